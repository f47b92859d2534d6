"""The paper's real networks against the authors' results."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import censar
from censar.data import paper
from censar.forensics import flags, probabilities
from tests.support import oracle


@pytest.fixture(scope="module")
def design(shared):
    table = pd.read_csv(shared / "data" / "paper" / "authors_design.csv.gz")
    table["value"] = np.exp(table["y"]).where(table["y"] > 0, 0)
    return table.sort_values(["year", "exporter", "importer"])


@pytest.fixture(scope="module")
def models(design):
    return {year: censar.Model(paper.FORMULA, table) for year, table in design.groupby("year")}


@pytest.fixture(scope="module")
def published(shared):
    table = pd.read_csv(shared / "data" / "paper" / "authors_estimates.csv")
    return {year: np.append(v[:-1], np.sqrt(v.iloc[-1])) for year, v in table.groupby("year")["estimate"]}


@pytest.fixture(scope="module")
def fits(models):
    return {year: model.fit("mcem", seed=1) for year, model in models.items()}


@pytest.mark.parametrize("year", paper.YEARS)
def test_maximisers_agree_with_each_other_and_with_the_published_rho(models, fits, published, year):
    first = fits[year].summary()
    for other in (models[year].fit("mcem", seed=2), models[year].fit("ep")):
        assert fits[year].converged and other.converged
        assert ((other.summary()["estimate"] - first["estimate"]).abs() / first["se"]).max() < 0.15
        np.testing.assert_allclose(other.summary()["se"], first["se"], rtol=0.1)
    np.testing.assert_allclose(first["estimate"][:3], published[year][:3], atol=0.015, rtol=0)
    assert first.loc["sigma", "estimate"] < published[year][-1]


def test_sigma_at_the_maximum_stays_as_the_replication_reports_it(fits):
    """These are censar's own figures. The authors stopped EM early, and have larger ones."""
    sigmas = [fits[year].summary().loc["sigma", "estimate"] for year in (1993, 2014)]
    np.testing.assert_allclose(sigmas, [3.30, 6.69], atol=0.01)


def test_the_papers_definition_ranks_dyads_as_the_authors_do(design, models, published):
    for year, table in design.groupby("year"):
        score = probabilities.score(oracle.family_of(models[year]), published[year])
        assert stats.spearmanr(score, table["prob"]).statistic > 1 - 1e-9


def test_flags_overlap_the_authors(design, fits):
    overlaps, counts = [], 0
    for year, table in design.groupby("year"):
        family = oracle.family_of(fits[year])
        flows = family.flows
        theirs = flags.surprising(flows, table["prob"].to_numpy()) & flows.censored
        ours = flags.surprising(flows, probabilities.score(family, fits[year].fitted.result.theta)) & flows.censored
        overlaps.append((ours & theirs).sum() / (ours | theirs).sum())
        counts += pd.Series(ours, flows.rows.names).astype(int)
    assert np.median(overlaps) >= 0.95
    assert counts[["RUS → CYP", "RUS → BEL", "RUS → DNK", "BRA → RUS"]].min() >= 20


@pytest.mark.slow
@pytest.mark.parametrize("year", [1993, pytest.param(1995, marks=pytest.mark.stack), 2014])
def test_samplers_converge_and_agree(models, fits, year):
    nuts, gibbs = models[year].fit("nuts", seed=1), models[year].fit("gibbs", seed=1)
    summary = nuts.summary()
    assert not nuts.trace["diverging"].any() and summary["r_hat"].max() <= 1.01 and summary["ess"].min() >= 400
    assert censar.crosscheck(fits[year], nuts).attrs["passed"]
    assert gibbs.converged and oracle.in_mcse(summary, gibbs.summary()) < 4


def test_checks_show_the_excess_of_tiny_flows(fits):
    assert fits[2014].check().loc["tiny_flows", "verdict"] == "predicts too high"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*did not converge")
def test_rates_by_exporter_do_not_run_away_with_the_zeros(design):
    model = censar.Model(paper.FORMULA, design[design["year"] == 2005], hidden="exporter")
    fit = model.fit("gibbs", seed=1, draws=150)
    rates = fit.hidden_flows()
    assert set(rates["source"]) == {"model"} and rates["rate"].max() < 0.5
