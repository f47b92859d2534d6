"""MCEM and EP against other programs, exact values and known truths."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize

import censar
from censar.common.errors import FitWarning
from censar.inference.optimise.skew import mean_shift
from tests.support import oracle

both = pytest.mark.parametrize("method", ["mcem", "ep"])


def assert_close(fit, estimates, errors):
    summary = fit.summary()
    assert fit.converged
    assert np.abs((summary["estimate"] - estimates) / errors).max() < 0.1
    np.testing.assert_allclose(summary["se"], errors, rtol=0.05)


@both
def test_tobit_matches_aer(method):
    model, found = oracle.reference("a_tobit", effects=())
    aer, fit = found["peers"]["AER"], model.fit(method, seed=1)
    assert_close(fit, [*aer["beta"], aer["sigma"]], [*aer["beta_se"], aer["sigma_se"]])
    assert model.loglik([], aer["beta"], aer["sigma"]) == pytest.approx(aer["loglik"], abs=1e-6)
    assert fit.aic == pytest.approx(10 - 2 * aer["loglik"], abs=0.01)
    assert fit.bic == pytest.approx(5 * np.log(870) - 2 * aer["loglik"], abs=0.01)
    wald = 2 * stats.norm.sf(aer["beta"][3] / aer["beta_se"][3])
    assert fit.summary().loc["x3", "p_value"] == pytest.approx(wald, rel=0.1)


@both
def test_uncensored_lag_model_matches_spatialreg(method):
    model, found = oracle.reference("b_lag_exporter", effects=["exporter"])
    peer, fit = found["peers"]["spatialreg"], model.fit(method, seed=1)
    sigma = np.sqrt(peer["sigma2"])
    assert fit.converged
    np.testing.assert_allclose(fit.summary()["estimate"], [peer["rho"], *peer["beta"], sigma], atol=1e-5, rtol=0)
    assert model.loglik([peer["rho"]], peer["beta"], sigma) == pytest.approx(peer["loglik"], abs=1e-6)
    impacts = fit.impacts()
    for kind, values in peer["impacts"].items():
        np.testing.assert_allclose(impacts["estimate"].xs(kind, level="impact"), values, atol=1e-5)
    assert (impacts["lower"] < impacts["estimate"]).all() and (impacts["estimate"] < impacts["upper"]).all()
    with pytest.raises(censar.InputError, match="no zeros"):
        fit.forensic()


@both
def test_censored_lag_model_matches_quadrature(method):
    model, found = oracle.reference("c_sartobit", effects=["exporter"])
    exact, fit = found["reference"]["mle"], model.fit(method, seed=1)
    assert_close(
        fit,
        [exact["rho"], *exact["beta"], exact["sigma"]],
        [exact["rho_se"], *exact["beta_se"], exact["sigma_se"]],
    )
    assert fit.loglik == pytest.approx(exact["loglik"], abs=0.05)


def test_loglik_matches_mvtnorm():
    model, found = oracle.reference("d_exact_n6")
    for point in found["points"]:
        assert model.loglik(point["rho"], point["beta"], point["sigma"]) == pytest.approx(point["loglik"], abs=0.005)
    assert model.loglik([0.5, 0.4, 0.3], [0, 0, 0], 1) == model.loglik([0, 0, 0], [0, 0, 0], 0) == -np.inf
    with pytest.raises(censar.InputError, match=r"beta needs .* Intercept, x1, x2"):
        model.loglik([0, 0, 0], [1, 2], 1)


def test_loglik_matches_the_reference_at_the_papers_size(shared):
    model, found = oracle.reference("e_paper_size", shared / "reference")
    assert model.loglik(**found["fixture"]["truth"]) == pytest.approx(found["at_truth"]["loglik"], abs=0.005)


def test_loglik_integrates_unknown_dyads_out_exactly():
    table, _, theta = oracle.simulated(1, censored=0, unknown=0.3)
    panel = censar.read_flows(table, value_column="y", allow_negative=True, missing="unknown")
    model = censar.Model("y ~ x1 + x2", panel, transform="identity", threshold=-np.inf)
    seen, (mean, covariance) = table["y"].notna().to_numpy(), oracle.moments(model._network, theta)
    exact = stats.multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)]).logpdf(table["y"][seen])
    assert model.loglik(theta[:3], theta[3:-1], theta[-1]) == pytest.approx(exact, abs=1e-8)


def test_effects_follow_the_users_order():
    table, settings, _ = oracle.simulated(4, n=12)
    one, other = (
        censar.Model("y ~ x1 + x2", table, **settings | {"effects": effects})
        for effects in (("reciprocity", "importer"), ("importer", "reciprocity"))
    )
    assert one.loglik([0.1, 0.3], [0, 1, 0], 1) == pytest.approx(other.loglik([0.3, 0.1], [0, 1, 0], 1))
    pd.testing.assert_frame_equal(one.fit("ep").summary(), other.fit("ep").summary(), check_like=True, atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("formula", ["y ~ x1 + x2", "y ~ 0 + x3 + x2"])
def test_both_maximisers_converge_at_the_edge(seed, formula):
    table, settings, _ = oracle.simulated(seed, n=25, rho=(0.1, 0.45, 0.448), censored=0.7)
    # The true intercept is 0.5. As a fixed part of x3 it pins delta down, so the estimate is at the very edge.
    table["x3"] = table["x1"] + 0.5
    model = censar.Model(formula, table, **settings)
    ep, mcem = model.fit("ep"), model.fit("mcem", seed=seed)
    assert ep.converged and censar.crosscheck(ep, mcem).attrs["passed"]
    total, se = ep.summary()["estimate"].iloc[:3].sum(), np.sqrt(ep.covariance.iloc[:3, :3].sum().sum())
    assert total < 1 and abs(total - 0.998) < 3.5 * se


@pytest.mark.parametrize("rho", [(0.33, 0.3, 0.2), (0.6, 0.1, 0.1)])
def test_ep_matches_mcem_under_reciprocity(rho):
    model = oracle.reciprocal_model(60, rho)
    mcem = model.fit("mcem", seed=1, tolerance=0.04)
    assert mcem.converged
    assert_close(model.fit("ep"), mcem.summary()["estimate"], mcem.summary()["se"])
    estimate = mcem.summary()["estimate"].to_numpy()
    assert mcem.loglik == pytest.approx(model.loglik(estimate[:3], estimate[3:-1], estimate[-1]), abs=1e-6)


def test_mean_shift_is_that_of_a_posterior_on_a_grid():
    table, settings, _ = oracle.simulated(1, n=14, rho=(0.5, 0, 0), effects=("reciprocity",))
    model = censar.Model("y ~ 1", table, **settings)
    fit = model.fit("ep")
    estimate, se = fit.summary()[["estimate", "se"]].to_numpy().T
    # Gauss-Hermite nodes for the asymptotic normal, weighted by the likelihood's ratio to it.
    nodes, weights = np.polynomial.hermite_e.hermegauss(7)
    grid = np.array(list(product(nodes, repeat=3)))
    thetas = estimate + grid @ np.linalg.cholesky(fit.covariance).T
    loglik = np.array([model.loglik(theta[:1], theta[1:2], theta[2]) for theta in thetas])
    mass = np.prod(list(product(weights, repeat=3)), axis=1) * np.exp(loglik - fit.loglik + (grid**2).sum(axis=1) / 2)
    exact = (mass @ thetas / mass.sum() - estimate) / se
    assert np.abs(exact).max() > 0.2
    np.testing.assert_allclose(mean_shift(fit._network, fit._result) / se, exact, atol=0.03)


def test_reported_monte_carlo_error_matches_the_spread_between_seeds():
    model = oracle.small_model(1, n=15)
    summaries = [model.fit("mcem", seed=seed).summary() for seed in range(25)]
    spread = np.std([each["estimate"] for each in summaries], axis=0, ddof=1)
    ratio = spread / np.sqrt(np.mean([each["mcse"] ** 2 for each in summaries], axis=0))
    assert ((ratio > 0.55) & (ratio < 1.7)).all()


def test_expected_latent_values_track_the_truth():
    data = censar.data.dgp1(1)
    latent = oracle.model_of(data).fit("mcem", seed=1).latent()
    zero, truth = ~latent["reported"], data.truth["latent"]
    np.testing.assert_allclose(latent["expected"][~zero], truth[~zero])
    assert latent["expected"][zero].max() < data.threshold
    assert np.corrcoef(latent["expected"][zero], truth[zero])[0, 1] > 0.97


def test_the_papers_rule_stops_early_and_says_so():
    model = oracle.model_of(censar.data.dgp1(1))
    with pytest.warns(FitWarning, match="paper's rule stopped"):
        fit = model.fit("mcem", seed=1, stop="paper")
    with pytest.warns(FitWarning):
        path = fit.trace[list(model.terms)].assign(sigma=lambda table: table["sigma"] ** 2)
    steps = (path.diff() ** 2).sum(axis=1).iloc[1:]
    assert steps.iloc[-1] < 0.1 <= steps.iloc[:-1].min()


def test_profile_interval_ends_where_the_deviance_reaches_chi_squared():
    model = oracle.small_model(2, n=12, rho=(0.1, 0.45, 0.4))
    fit = model.fit("ep")
    start, limits = fit.summary()["estimate"].to_numpy(), fit.profile(0.9).loc["rho_importer"]
    for limit in limits[["lower", "upper"]]:
        free = np.delete(start, 2) - [0, max(limit - start[2], 0), 0, 0, 0, 0]
        best = minimize(
            lambda x, r=limit: min(-model.loglik([*x[:2], r], x[2:5], x[5]), 1e5),
            free,
            method="BFGS",
            tol=1e-2,
        )
        assert 2 * (fit.loglik + best.fun) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=0.03)


def test_likelihood_ratio_test_and_comparison():
    table, settings, _ = oracle.simulated(1, n=15)
    full, other = (censar.Model(f, table, **settings).fit("ep") for f in ("y ~ x1 + x2", "y ~ x1 + I(x2**2)"))
    small = censar.Model("y ~ I(2 * x1)", table, **settings | {"effects": ["importer"]}).fit("ep")
    test = censar.lr_test(small, full)
    assert test["df"] == 3
    assert test["p_value"] == pytest.approx(stats.chi2.sf(2 * (full.loglik - small.loglik), 3))
    assert censar.compare({"small": small, "full": full, "other": other}).index[0] == "full"
    with pytest.raises(censar.InputError, match=r"lacks I\(x2 \*\* 2\)"):
        censar.lr_test(other, full)
    with pytest.raises(censar.InputError, match="same flows"):
        censar.compare([full, oracle.small_model(2, n=15).fit("ep")])


@pytest.mark.parametrize("method", ["mcem", "ep", "gibbs"])
def test_wild_scales_only_rescale_the_estimates(method):
    table, settings, _ = oracle.simulated(1, n=12)
    tame = censar.Model("y ~ x1 + x2", table, **settings).fit(method, seed=1)
    table = table.assign(x1=table["x1"] * 1e13, x2=table["x2"] * 1e-9, y=table["y"] * 1e6)
    wild = censar.Model("y ~ x1 + x2", table, **settings | {"threshold": settings["threshold"] * 1e6}).fit(
        method, seed=1
    )
    scale = np.array([1, 1, 1, 1e6, 1e-7, 1e15, 1e6])
    assert wild.converged
    assert np.abs((wild.summary()["estimate"] / scale - tame.summary()["estimate"]) / tame.summary()["se"]).max() < 0.1
    assert wild.forensic()["pi"].corr(tame.forensic()["pi"]) > 0.999
