"""NUTS and Gibbs against exact posteriors and each other."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import censar
from censar import Prior
from censar.common.errors import FitWarning
from tests.support import oracle

both = pytest.mark.parametrize("method", ["gibbs", "nuts"])


TIGHT = {
    "rho_reciprocity": Prior("Normal", mu=0.3, sigma=0.1),
    "rho_importer": Prior("Uniform", lower=0.1, upper=0.35),
    "Intercept": Prior("Normal", mu=1, sigma=0.3),
    "x2": Prior("Normal", mu=0.2, sigma=0.1),
    "sigma": Prior("TruncatedNormal", mu=1.2, sigma=0.2, lower=0.9, upper=np.inf),
}


@pytest.mark.parametrize(
    "design",
    [{"unknown": 0.15}, {"priors": TIGHT}, {"effects": ()}, {"rho": (0.1, 0.45, 0.448)}, {"censored": 0.001}],
    ids=["unknown", "priors", "tobit", "edge", "one zero"],
)
def test_gibbs_and_nuts_have_the_same_posterior(design):
    model = oracle.small_model(3, n=12, **design)
    nuts, gibbs = model.fit("nuts", seed=1, target_accept=0.9), model.fit("gibbs", seed=1)
    assert nuts.converged and gibbs.converged
    assert oracle.in_mcse(nuts.summary(), gibbs.summary()) < 4
    assert censar.crosscheck(nuts, gibbs).attrs["passed"]
    latent = oracle.equation_of(model).latent
    difference = (nuts.latent()["expected"] - gibbs.latent()["expected"])[latent]
    error = np.hypot(*(oracle.mcse(fit.fitted.draws.distances) for fit in (nuts, gibbs)))
    assert np.abs(difference / error).max() < stats.t(39).isf(0.001 / (2 * len(latent)))


@pytest.mark.slow
@pytest.mark.stack
def test_nuts_honours_a_prior_that_gibbs_refuses():
    wide = oracle.small_model(3, n=10).fit("gibbs", seed=1, draws=5000).trace["x1"].to_numpy()
    fit = oracle.small_model(3, n=10, priors={"x1": Prior("Exponential", lam=4)}).fit("nuts", seed=1)
    weights, summary = stats.expon(0, 1 / 4).pdf(wide), fit.summary().loc["x1"]
    reweighted = np.average(wide, weights=weights)
    error = oracle.mcse(weights * (wide - reweighted) / weights.mean())
    assert abs(summary["estimate"] - reweighted) < 4 * np.hypot(summary["mcse"], error) < wide.mean() - reweighted


def test_nuts_on_the_papers_first_design():
    model = oracle.model_of(censar.data.dgp1(1))
    fit = model.fit("nuts", seed=1)
    summary, check = fit.summary(), censar.crosscheck(model.fit("mcem", seed=1), fit)
    assert not fit.trace["diverging"].any() and summary["r_hat"].max() <= 1.01 and summary["ess"].min() >= 400
    assert check.attrs["passed"]
    assert "rightly differs" in check.loc["sigma", "note"]


@pytest.mark.slow
def test_nuts_does_not_diverge_where_the_prior_of_the_level_makes_a_funnel(shared):
    table = pd.read_csv(shared / "data" / "paper" / "authors_design.csv.gz").query("year == 2014")
    model = censar.Model(censar.data.paper.FORMULA, table.assign(value=np.exp(table["y"]).where(table["y"] > 0, 0)))
    fit = model.fit("nuts", seed=1)
    assert fit.converged
    assert (1 - fit.trace[list(model.terms[:3])].sum(axis=1)).min() < 0.002
    assert oracle.in_mcse(fit.summary(), model.fit("gibbs", seed=1).summary()) < 4


@both
def test_cores_do_not_change_the_draws(method):
    model = oracle.small_model(3, n=10)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        one, two, other = (model.fit(method, seed=s, cores=c, draws=50) for s, c in ((1, 1), (1, 2), (2, 2)))
        assert one.forensic().equals(two.forensic()) and one.trace.equals(two.trace)
        assert not one.trace.equals(other.trace)
