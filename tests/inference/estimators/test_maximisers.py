"""MCEM and EP against other programs, exact values and known truths."""

import numpy as np
import pytest
from scipy import stats

import censar
from tests.support import oracle

both = pytest.mark.parametrize("method", ["mcem", "ep"])


@both
def test_tobit_matches_aer(method):
    model, found = oracle.reference("a_tobit", effects=())
    aer, fit = found["peers"]["AER"], model.fit(method, seed=1)
    oracle.assert_close(fit, [*aer["beta"], aer["sigma"]], [*aer["beta_se"], aer["sigma_se"]])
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
def test_ep_matches_mcem_under_reciprocity(rho, monkeypatch):
    """The tolerance leaves MCEM's standard errors a Monte Carlo error of 2.5% at most, and they are its own."""
    monkeypatch.setattr("censar.inference.estimators.mcem._is_lost", lambda *_: False)
    model = oracle.reciprocal_model(60, rho)
    mcem = model.fit("mcem", seed=1, tolerance=0.0125)
    assert mcem.converged
    oracle.assert_close(model.fit("ep"), mcem.summary()["estimate"], mcem.summary()["se"])
    assert "ep_errors" not in mcem.trace
    estimate = mcem.summary()["estimate"].to_numpy()
    assert mcem.loglik == pytest.approx(model.loglik(estimate[:3], estimate[3:-1], estimate[-1]), abs=1e-6)
