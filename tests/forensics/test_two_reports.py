"""Who omits, and what is missing where nobody checks: on known reporters, on awkward evidence and on Comtrade."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import censar
from censar.data.simulated import draw_reports
from censar.forensics import probabilities, reporters, uncovered
from censar.forensics.crossed import CrossedDesign
from censar.forensics.two_reports import TwoReports
from censar.models.directed import Directed
from censar.models.flows import Flows
from censar.models.rows import Rows
from censar.models.undirected import Undirected

GRAVITY = "value ~ log(gdp_exporter) + log(gdp_importer) + log(distance)"


def flows_of(rows, figures):
    y = np.log(np.where(figures > 0, figures, np.nan))
    return Flows(rows, y, np.isnan(figures), np.zeros(rows.size), np.full(rows.size, np.inf))


def network(countries, rng):
    """Return rows, a score that tells which of them have a flow, and the flows."""
    rows = Directed.complete(tuple(f"C{number:02}" for number in range(countries)))
    score = rng.normal(size=rows.size)
    exists = score + rng.normal(size=rows.size) > 0
    return rows, score, np.where(exists, np.exp(10 + score + 2 * rng.normal(size=rows.size)), 0)


def simulated(countries=24, seed=0):
    """Return the exporters' flows with the importers' evidence, the score, and the truth."""
    rng = np.random.default_rng(seed)
    rows, score, true = network(countries, rng)
    drawn = draw_reports(rows, true, rng)
    return TwoReports(flows_of(rows, drawn.exporter), drawn.importer), score, drawn.truth


def without(reports, importers):
    return replace(reports, evidence=np.where(importers, np.nan, reports.evidence))


def with_own(reports, figures):
    return replace(reports, flows=flows_of(reports.flows.rows, figures))


def reporting(reports):
    return reporters.assess(reports, np.random.default_rng(1))


def missing(reports, score, X=None, **options):
    X = np.ones((len(score), 1)) if X is None else X
    return uncovered.assess(reports, score, X, np.random.default_rng(1), **options)


def cautions(result):
    return {note.kind for note in result.notes if note.level == "caution"}


@pytest.fixture
def short_chains(monkeypatch):
    monkeypatch.setattr(reporters, "GAP_DRAWS", 200)
    monkeypatch.setattr(uncovered, "DRAWS", 200)


def test_the_table_counts_each_sides_flows(short_chains):
    reports, _, _ = simulated()
    reports = without(reports, reports.flows.rows.importer == 3)
    table = reporting(reports).table().set_index(["side", "country"])
    assert " ".join(table) == "flows omitted omission omission_lower omission_upper gap gap_lower gap_upper"
    pairs = pd.DataFrame({**reports.flows.rows.columns, "sent": reports.own, "received": reports.evidence}).dropna()
    for side, own, other in (("exporter", "sent", "received"), ("importer", "received", "sent")):
        counts = pairs.query(f"{other} > 0").groupby(side)[own].agg(["size", lambda figures: sum(figures == 0)])
        assert table.loc[side].loc[counts.index, ["flows", "omitted"]].to_numpy().tolist() == counts.to_numpy().tolist()
    assert table.index[table.isna().any(axis=1)].tolist() == [("importer", "C03")]


def test_intervals_cover_the_known_reporters():
    """The 360 intervals of each kind share their networks' intercepts, so their coverage has an error near 2%."""
    cases = [simulated(30, seed) for seed in range(6)]
    table = pd.concat([reporting(reports).table() for reports, _, _ in cases], ignore_index=True)
    truth = pd.concat([truth for _, _, truth in cases], ignore_index=True)
    for name in ("omission", "gap"):
        assert 0.9 < truth[name].between(table[f"{name}_lower"], table[f"{name}_upper"]).mean() < 0.99
        for _, side in table.groupby("side"):
            assert side[name].corr(truth[name], "spearman") > 0.5


def test_an_outlier_leads_and_a_country_with_one_flow_does_not(short_chains):
    reports, _, _ = simulated(40)
    exporter = reports.flows.rows.exporter
    own, evidence = reports.own.copy(), reports.evidence.copy()
    own[np.flatnonzero((exporter == 0) & (own > 0))[::2]] = 0
    own[exporter == 1] /= 10
    own[exporter == 2] = evidence[exporter == 2] = 0
    evidence[np.argmax(exporter == 2)] = np.median(evidence[evidence > 0])
    table = reporting(replace(with_own(reports, own), evidence=evidence)).table().query("side == 'exporter'")
    assert table.loc[2, ["flows", "omitted"]].tolist() == [1, 1]
    assert {0, 2} & set(table["omission"].nlargest(3).index) == {0}
    assert table["gap"].idxmin() == 1
    assert table.loc[1, "gap"] < np.log(0.2)


def test_freight_and_the_fitted_side_change_nothing(short_chains):
    reports, _, _ = simulated()
    table = reporting(reports).table()
    turned = TwoReports(flows_of(reports.flows.rows, 1.1 * reports.evidence), reports.own, side="importer")
    pd.testing.assert_frame_equal(reporting(turned).table(), table, atol=1e-6)


def test_copied_figures_get_a_caution_and_stay_out_of_the_gaps(short_chains):
    reports, _, truth = simulated(40)
    assert not reporting(reports).notes
    half = reports.in_both & (np.random.default_rng(2).random(reports.flows.size) < 0.5)
    result = reporting(replace(reports, evidence=np.where(half, reports.own, reports.evidence)))
    assert cautions(result) == {"reports copied"}
    assert np.polyfit(result.table()["gap"], truth["gap"], 1)[0] == pytest.approx(1, abs=0.4)

    result = reporting(replace(reports, evidence=np.where(reports.in_both, reports.own, reports.evidence)))
    assert cautions(result) == {"reports copied", "few flows to compare"}
    assert result.table()["gap"].isna().all() and result.table()["omission"].notna().all()


def test_evidence_without_amounts_gives_no_gaps_and_no_sizes(short_chains):
    reports, score, _ = simulated()
    reports = without(replace(reports, evidence=np.sign(reports.evidence)), reports.flows.rows.importer < 4)
    assert reporting(reports).table()["gap"].isna().all()
    result = missing(reports, score, check=False)
    assert result.table()[result.uncovered].count()[["p_hidden", "size"]].tolist() == [result.uncovered.sum(), 0]


def test_unusable_reports_are_refused():
    reports, score, _ = simulated()
    flows = reports.flows
    with pytest.raises(censar.InputError, match="is a copy"):
        TwoReports(flows, reports.own)
    with pytest.raises(censar.InputError, match="covers none"):
        TwoReports(flows, np.full(flows.size, np.nan))
    with pytest.raises(censar.InputError, match=r"C00 → C\d\d is -\d"):
        TwoReports(replace(flows, y=-flows.y, transform="identity"), reports.evidence)
    with pytest.raises(censar.InputError, match="'places'"):
        TwoReports(flows_of(Rows.places(("a", "b")), np.array([1.0, 0])), np.ones(2))
    with pytest.raises(censar.InputError, match="'undirected'"):
        TwoReports(flows_of(Undirected.complete(("a", "b", "c")), np.array([1.0, 0, 2])), np.ones(3))
    with pytest.raises(censar.InputError, match="30 are needed"):
        missing(without(reports, flows.rows.importer > 0), score)


def test_weak_evidence_gets_cautions(short_chains):
    reports, score, _ = simulated()
    few = without(reports, reports.flows.rows.importer > 3)
    assert cautions(missing(few, score)) == {"few covered zeros", "self-check impossible"}
    assert "evidence without zeros" in cautions(missing(without(reports, reports.evidence == 0), score, check=False))
    quiet = replace(reports, evidence=reports.evidence * (np.random.default_rng(3).random(len(score)) < 0.4))
    assert cautions(missing(quiet, score, check=False)) == {"evidence more silent"}
    omission = reporting(quiet).table().groupby("side")["omission"].median()
    assert omission["exporter"] < 0.3 < 0.5 < omission["importer"]


def test_full_coverage_leaves_nothing_to_predict():
    reports, score, _ = simulated()
    result = missing(reports, score)
    found = np.sum((reports.own == 0) & (reports.evidence > 0))
    whole = result.hidden_flows().iloc[0]
    assert whole[["hidden", "hidden_lower", "hidden_upper", "confirmed"]].tolist() == [found] * 4
    assert whole["rate"] == found / (found + np.sum(reports.own > 0))
    assert not result.flagged(0.5).any()
    assert (result.check.found, result.check.reporters) == (found, 24)
    assert [(note.kind, note.level) for note in result.notes] == [("self-check", "information")]


def test_silent_importers_are_predicted_with_honest_intervals():
    """Here the regressions hold exactly. The formula has a dummy for each importer, which no silent one may upset."""
    rng = np.random.default_rng(4)
    rows, score, own = network(60, rng)
    chance = expit(0.5 + 1.5 * score + rng.normal(0, 1, 60)[rows.exporter] + rng.normal(0, 0.5, 60)[rows.importer])
    mirror = (rng.random(rows.size) < chance) * np.exp(5 + score + rng.standard_t(5, rows.size))
    reports = without(TwoReports(flows_of(rows, own), mirror), rows.importer < 20)
    result = missing(reports, score, np.eye(60)[rows.importer])
    table = result.table().assign(mirror=mirror, found=mirror > 0, chance=chance)
    silent = table[(own == 0) & (rows.importer < 20)]
    checked = table[(own == 0) & (rows.importer >= 20)]
    assert (checked["p_hidden"] == checked["found"]).all() and (checked["confirmed"] == checked["found"]).all()
    assert table["confirmed"].count() == len(checked) and table["p_hidden"].count() == np.sum(own == 0)

    assert np.polyfit(silent["p_hidden"], silent["chance"], 1) == pytest.approx([1, 0], abs=0.12)
    flagged = table[result.flagged(0.3)]
    assert len(flagged) > 100 and flagged.index.isin(silent.index).all()
    assert flagged["found"].mean() == pytest.approx(0.7, abs=0.1)
    found = silent[silent["found"]]
    assert 0.91 < found["mirror"].between(found["size_lower"], found["size_upper"]).mean() < 0.99

    counts = result.hidden_flows()
    true = table[own == 0].groupby("exporter")["found"].sum()
    held = pd.Series([true.sum(), *true]).between(counts["hidden_lower"], counts["hidden_upper"])
    assert held[0] and held.mean() > 0.9
    assert counts["hidden"][0] == pytest.approx(table["p_hidden"].sum()) == counts["hidden"][1:].sum()
    assert counts["confirmed"][0] == checked["found"].sum()


def test_the_self_check_does_not_see_the_withheld_importers():
    """Half of the importers have a flow at every zero and half at none. Only a leak could tell which are which."""
    rows = Directed.complete(tuple("ABCDEFGHIJKLMNOP"))
    design = CrossedDesign(np.ones((rows.size, 1)), rows)
    found = rows.importer % 2 == 0
    by_importers = uncovered.self_check(design, found, "importer", np.random.default_rng(5))
    by_exporters = uncovered.self_check(design, found, "exporter", np.random.default_rng(5))
    assert by_importers.top_confirmed < 15 and by_exporters.top_confirmed == 20
    assert uncovered.self_check_note(by_importers._replace(held=2), "importer", 2003).level == "caution"


def inputs(fit, table):
    fitted = fit.fitted
    mirror = pd.DataFrame(fitted.flows.rows.columns).merge(table, how="left")["mirror"].to_numpy(float)
    score = probabilities.mean_score(probabilities.scores(fitted.family, fitted.draws, "predictive"))
    return TwoReports(fitted.flows, mirror), score, fitted.family.covariates[0].X


@pytest.mark.filterwarnings("ignore::censar.FitWarning")
@pytest.mark.parametrize(("family", "method"), [("tobit", "gibbs"), ("probit", "ep"), ("hurdle", "mcem")])
def test_it_follows_any_fit(family, method, short_chains):
    data = censar.data.demo_panel(countries=24, years=1)
    table = data.panel.frame()
    rows = censar.Model(data.formula, table).specification.flows.rows
    drawn = draw_reports(rows, table["value"].to_numpy(), np.random.default_rng(6), silent_share=0.25)
    table = table.assign(value=np.where(rows.exporter == 0, np.nan, drawn.exporter), mirror=drawn.importer)
    panel = censar.read_flows(table, missing="unknown")
    options = {"chains": 1, "draws": 100, "thin": 1, "cores": 1} if method == "gibbs" else {}
    fit = censar.Model(GRAVITY, panel, family=family).fit(method, seed=1, progress=False, **options)
    reports, score, X = inputs(fit, table)
    assert reports.own == pytest.approx(table["value"].to_numpy(), nan_ok=True)
    assert reporting(reports).table()["gap"].isna().sum() == 1 + 6
    result = missing(reports, score, X, check=False)
    predicted = result.table()[table["value"].eq(0) & table["mirror"].isna()]
    assert predicted["p_hidden"].between(0, 1, "neither").all() and (predicted["size"] > 0).all()


def test_comtrade_predicts_withheld_importers_and_ranks_exporters_alike(shared):
    results = []
    correlations = []
    for commodity in ("arms", "gems", "cereals"):
        table = pd.read_csv(shared / f"data/mirror/{commodity}_2003.csv")
        reports, score, X = inputs(censar.Model(GRAVITY, table).fit("ep", seed=1, progress=False), table)
        result = missing(reports, score, X)
        assert not cautions(result) & {"reports copied", "evidence more silent", "few covered zeros"}
        results.append(result.check)
        rng = np.random.default_rng(1)
        halves = [without(reports, reports.flows.rows.importer % 2 == half) for half in (0, 1)]
        one, other = (pd.Series(np.median(reporters.omission(half, "exporter", rng), axis=0)) for half in halves)
        correlations.append(one.corr(other, "spearman"))
    total = pd.DataFrame(results).sum()
    assert total["found"] == 241 + 285 + 348
    assert total["expected"] == pytest.approx(total["found"], rel=0.12)
    assert total["held"] >= 0.9 * 12
    assert total["top_confirmed"] >= 0.72 * 60
    assert np.mean(correlations) >= 0.5
