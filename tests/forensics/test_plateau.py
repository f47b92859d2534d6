"""The check that tells a chance of a report that levels off through misfit from one that does so through hiding."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import censar
from censar.common.notes import caution
from censar.forensics import plateau
from censar.forensics.curve import Bins, Profile
from censar.models.directed import Directed
from censar.models.flows import Flows
from censar.report.sections import hidden
from tests.support import oracle

COUNTRIES = 60
ROWS = Directed.complete(tuple(f"C{number:02}" for number in range(COUNTRIES)))
LEVELS = np.linspace(-1.5, 1.5, COUNTRIES)
TRUE_SCORE = LEVELS[ROWS.ends[0]] + LEVELS[ROWS.ends[1]]


def flows_of(y):
    return Flows(ROWS, y, np.zeros(ROWS.size, bool), np.full(ROWS.size, -10.0), np.full(ROWS.size, np.inf))


def misfit(seed, chance_hidden=0.0, share_overrated=0.0):
    """Check a network with hidden flows, or with weak pairs whose scores are far too high."""
    rng = np.random.default_rng(seed)
    reported = rng.random(ROWS.size) < ndtr(2 * TRUE_SCORE) * (1 - chance_hidden)
    overrated = (TRUE_SCORE < 0) & (rng.random(ROWS.size) < share_overrated)
    score = np.where(overrated, rng.uniform(2, 6, ROWS.size), 2 * TRUE_SCORE)
    flows = flows_of(np.where(reported, 1.0, np.nan))
    curve = Profile(Bins.of(score, reported)).best
    assert curve.rate > 0.03
    return plateau.misfit(flows, score, curve)


@pytest.mark.parametrize("seed", range(5))
def test_overrated_pairs_fail_and_hiding_passes_whether_at_random_or_by_a_few_exporters(seed):
    assert misfit(seed, share_overrated=0.1).kind == plateau.MISFIT
    assert misfit(seed, chance_hidden=0.1) is None
    assert misfit(seed, chance_hidden=0.7 * (ROWS.ends[0] % 6 == 0)) is None


def test_a_plateau_of_weak_ties_that_are_not_returned_fails():
    rng = np.random.default_rng(0)
    one_way = np.less(*ROWS.ends)
    strength = rng.normal(size=ROWS.size)
    strength = np.where(one_way, strength, strength[ROWS.reverse])
    score = 4 * np.sign(TRUE_SCORE + 0.01) + rng.normal(size=ROWS.size)
    chance_of_zero = {"weak ties": 0.4 * (strength < 0), "at random": 0.2}
    found = {}
    for cause, chance in chance_of_zero.items():
        reported = (score > 0) & (rng.random(ROWS.size) > chance)
        flows = flows_of(np.where(reported, strength, np.nan))
        found[cause] = plateau.misfit(flows, score, Profile(Bins.of(score, reported)).best)
    assert "largest flows in return" in found["weak ties"]
    assert found["at random"] is None


def test_after_a_misfit_no_zero_is_flagged_and_the_fit_and_the_run_say_so(monkeypatch):
    model = oracle.model_of(censar.data.dgp2(0))
    before = model.fit("ep", seed=1).forensic(fdr=0.1)
    assert before["flag"].eq("under").any()
    note = caution(plateau.MISFIT, "The scores misfit.")
    monkeypatch.setattr(plateau, "misfit", lambda *_: note)
    fit = model.fit("ep", seed=1)
    with pytest.warns(censar.FitWarning, match=note):
        after = fit.forensic(fdr=0.1)
    assert after["flag"].equals(before["flag"].replace("under", "none"))
    assert not after.loc[~after["reported"], "flag_probability"].any()

    results = censar.collect([fit])
    assert note in results.notes[model.year, "ep"]
    for shown in (hidden.discoveries(results), hidden.hidden_count(results), hidden.hidden_flows(results)):
        assert "withheld" in shown.warnings[0]


@pytest.mark.slow
def test_the_world_wide_arms_network_gets_no_list_without_covariates(shared):
    table = pd.read_csv(shared / "data" / "mirror" / "arms_2003_world.csv")
    panel = censar.read_flows(table, value_column="exporter_report", missing="zero", reported_by="exporter")
    fit = censar.Model("exporter_report ~ 1", panel).fit("ep", seed=1)
    with pytest.warns(censar.FitWarning, match="No zero is flagged"):
        assert not fit.forensic(fdr=0.1)["flag"].eq("under").any()


@pytest.mark.slow
def test_airports_whose_flights_are_nearly_all_returned_get_no_list(shared):
    table = pd.read_csv(shared / "data" / "networks" / "usairports100.csv.gz")
    table.loc[table.query("passengers > 0").sample(frac=0.1, random_state=0).index, "passengers"] = 0
    fit = censar.Model("passengers ~ log(distance)", table, family="probit").fit("ep", seed=1)
    with pytest.warns(censar.FitWarning, match="with the highest scores"):
        assert not fit.forensic(fdr=0.1)["flag"].eq("under").any()
