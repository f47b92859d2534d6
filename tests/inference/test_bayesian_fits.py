"""NUTS and Gibbs against exact posteriors and each other."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import censar
from censar import Prior
from censar.common.errors import FitWarning
from censar.inference.compat import arviz, pointwise_loo
from censar.models import priors
from censar.models.operator import admissible
from tests.support import oracle

both = pytest.mark.parametrize("method", ["gibbs", "nuts"])
TIGHT = {
    "rho_reciprocity": Prior("Normal", mu=0.3, sigma=0.1),
    "rho_importer": Prior("Uniform", lower=0.1, upper=0.35),
    "Intercept": Prior("Normal", mu=1, sigma=0.3),
    "x2": Prior("Normal", mu=0.2, sigma=0.1),
    "sigma": Prior("TruncatedNormal", mu=1.2, sigma=0.2, lower=0.9, upper=np.inf),
}


@both
def test_posterior_matches_importance_sampling_on_the_exact_likelihood(method):
    flat = {term: Prior("Normal", mu=0, sigma=1000) for term in ("Intercept", "x1", "x2", "x3")}
    chosen = flat | {"sigma": Prior("HalfNormal", sigma=10)}
    model, found = oracle.reference("c_sartobit", effects=["exporter"], priors=chosen)
    exact, fit = found["reference"]["posterior_halfnormal10_sigma"], model.fit(method, seed=1, draws=4000)
    limit = stats.t(39).isf(0.001 / 24)  # a right sampler fails one of 12 two-sided tests once in 1,000 runs
    draws = fit.trace.assign(sigma2=lambda t: t["sigma"] ** 2)[[*flat, "sigma2", "rho_exporter"]].to_numpy()
    assert fit.converged
    assert np.abs((draws.mean(axis=0) - exact["mean"]) / np.hypot(oracle.mcse(draws), exact["mcse"])).max() < limit
    squares = (draws - exact["mean"]) ** 2
    error = np.hypot(oracle.mcse(squares), np.square(exact["sd"]) * np.sqrt(2 / exact["importance_ess"]))
    assert np.abs((squares.mean(axis=0) - np.square(exact["sd"])) / error).max() < limit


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
    latent = model._network.latent
    difference = (nuts.latent()["expected"] - gibbs.latent()["expected"])[latent]
    error = np.hypot(*(oracle.mcse(fit._draws.gaps) for fit in (nuts, gibbs)))
    assert np.abs(difference / error).max() < stats.t(39).isf(0.001 / (2 * len(latent)))


@pytest.mark.slow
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


def test_crosscheck_explains_the_edge_and_can_fail():
    design = {"n": 25, "rho": (0.1, 0.45, 0.448), "censored": 0.7}
    model = oracle.small_model(1, **design)
    maximum = model.fit("ep")
    on_level = censar.crosscheck(maximum, model.fit("gibbs", seed=1))
    assert on_level.attrs["passed"] and abs(on_level.loc["rho_importer", "expected"]) < 0.2
    flat = oracle.small_model(1, prior_on="intercept", **design)
    check = censar.crosscheck(maximum, flat.fit("gibbs", seed=1))
    assert check.attrs["passed"] and "near the edge" in check.loc["rho_importer", "note"]
    assert "near the edge" not in check.loc["sigma", "note"]
    pulled = oracle.small_model(1, priors={"x1": Prior("Normal", mu=0.8, sigma=0.05)}, **design).fit("gibbs", seed=1)
    check = censar.crosscheck(pulled, maximum)
    assert not check.attrs["passed"] and check.loc["x1", "verdict"] == "fail" and check.loc["x1", "difference"] > 1


@both
def test_cores_do_not_change_the_draws(method):
    model = oracle.small_model(3, n=10)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        one, two, other = (model.fit(method, seed=s, cores=c, draws=50) for s, c in ((1, 1), (1, 2), (2, 2)))
        assert one.forensic().equals(two.forensic()) and one.trace.equals(two.trace)
        assert not one.trace.equals(other.trace)


def test_psis_loo_matches_exact_refits():
    fixed = {term: Prior("Normal", mu=0, sigma=2) for term in ("Intercept", "x1", "x2")}
    fixed["sigma"] = Prior("HalfNormal", sigma=2)
    table, settings, _ = oracle.simulated(2, n=8, censored=0.5)
    model = censar.Model("y ~ x1 + x2", table, priors=fixed, **settings)
    fit, network = model.fit("gibbs", seed=1), model._network
    psis, k, _ = pointwise_loo(fit.idata)
    terms = np.concatenate(fit.idata.log_likelihood["y"].values)
    weights = np.exp(-terms) / np.exp(-terms).mean(axis=0)
    for dyad in np.flatnonzero(k < 0.5)[::4]:
        without = table.assign(y=table["y"].mask(table.index == dyad))
        panel = censar.read_flows(without, value_column="y", allow_negative=True, missing="unknown")
        refit = censar.Model("y ~ x1 + x2", panel, priors=fixed, **settings).fit("gibbs", seed=int(dyad))
        densities = []
        for theta, z, _ in refit._draws.each(refit._network):
            mean, variance = oracle.given(*oracle.moments(network, theta), np.arange(len(z)) != dyad, z)
            score = (network.filled[dyad] - mean[0]) / np.sqrt(variance[0, 0])
            densities.append((score, np.sqrt(variance[0, 0])))
        score, sd = np.transpose(densities)
        exact = stats.norm.pdf(score) / sd if network.reported[dyad] else stats.norm.cdf(score)
        error = np.hypot(oracle.mcse(exact / exact.mean()), oracle.mcse(weights[:, dyad]))
        assert abs(psis[dyad] - np.log(exact.mean())) < 4 * error


def test_loo_prefers_the_true_model_also_after_loading(tmp_path):
    fits = {
        "tobit": oracle.small_model(1, n=15, rho=(0.3, 0.3, 0.3), effects=()),
        "true": oracle.small_model(1, n=15, rho=(0.3, 0.3, 0.3)),
    }
    for name, model in fits.items():
        model.fit("gibbs", seed=1).save(tmp_path / name)
    loaded = {name: censar.load(tmp_path / name) for name in fits}
    table = censar.compare(loaded)
    assert table.index[0] == arviz().compare({name: fit.idata for name, fit in loaded.items()}).index[0] == "true"
    assert table.loc["tobit", "elpd_difference"] < -2 * table.loc["tobit", "difference_se"]


def test_prior_draws_are_uniform_on_the_admissible_region():
    model, rng = oracle.small_model(1), np.random.default_rng(1)
    theta, box = priors.draw(model._network, model._priors, 4000, rng), rng.uniform(-1, 1, (8000, 3))
    dense = box[[np.linalg.eigvalsh(oracle.operator(rho, 8))[0] > 0 for rho in box]]
    assert admissible(theta[:, :3].T, 8).all()
    assert min(stats.ks_2samp(theta[:, j], dense[:, j]).pvalue for j in range(3)) > 1e-3


@pytest.mark.parametrize("family", priors._FAMILIES)
def test_each_family_means_the_same_in_scipy_and_pymc(family):
    import pymc as pm

    values = {
        "mu": 0.3,
        "sigma": 1.5,
        "lower": -1,
        "upper": 2,
        "nu": 4,
        "alpha": 2,
        "beta": 3,
        "b": 2,
        "lam": 3,
    }
    prior = Prior(family, **{name: values[name] for name in priors._FAMILIES[family][0]})
    in_pymc = pm.logp(getattr(pm, family).dist(**prior.parameters), 0.4).eval(mode="FAST_COMPILE")
    assert priors.distribution(prior).logpdf(0.4) == pytest.approx(in_pymc, rel=1e-5)


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        (lambda: {"sigm": Prior("HalfNormal", sigma=1)}, "no term 'sigm'. Did you mean 'sigma'"),
        (lambda: {"sigma": 3}, "must be a censar.Prior"),
        (lambda: {"sigma": Prior("Normal", sd=1)}, "takes mu, sigma"),
        (lambda: {"sigma": Prior("Uniform", lower=-2, upper=-1)}, "no weight to values above 0"),
        (
            lambda: {"x1": Prior("StudentT", nu=3, mu=0, sigma=1)},
            r'cannot honour .* of x1\. Use Normal, or fit with "nuts"',
        ),
        (lambda: {"sigma": Prior("Gamma", alpha=2, beta=1)}, "cannot honour .* of sigma"),
    ],
)
def test_bad_priors_are_refused(chosen, message):
    with pytest.raises(censar.InputError, match=message):
        oracle.small_model(1, priors=chosen()).fit("gibbs")


def test_prior_sensitivity_finds_the_prior_that_matters():
    assert set(oracle.small_model(3, n=12).fit("gibbs", seed=1).prior_sensitivity()["verdict"]) == {"robust"}
    fit = oracle.small_model(3, n=12, priors={"x2": Prior("Normal", mu=0, sigma=0.25)}).fit("gibbs", seed=1)
    local = fit.prior_sensitivity().loc["x2"]
    doubled = fit.prior_sensitivity({"x2": Prior("Normal", mu=0, sigma=0.25 / np.sqrt(2))}).loc["x2"]
    assert local["verdict"] == doubled["verdict"] == "sensitive"
    assert local["shift"] == pytest.approx(doubled["shift"], rel=0.35)
