"""What every estimator promises. The folder is listed, so a new one inherits these tests."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import censar
from censar import Prior
from censar.inference import methods
from tests.support import oracle
from tests.support.models import example

every_method = pytest.mark.parametrize("method", methods.names())
every_maximiser = pytest.mark.parametrize("method", [name for name in methods.names() if not methods.is_bayesian(name)])
every_sampler = pytest.mark.parametrize("method", list(filter(methods.is_bayesian, methods.names())))


def careful(method, target_accept):
    """On small networks NUTS diverges now and then at its default step, and advises this."""
    return {"target_accept": target_accept} if "target_accept" in methods.option_fields(method) else {}


def at_defaults_or_as_advised(model, method):
    """Fit at the defaults. A fit may fail there only by divergences, and must then converge as it advises."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", censar.FitWarning)
        fit = model.fit(method, seed=1)
    if fit.converged:
        return fit
    assert all("raise target_accept" in problem for problem in fit.problems), fit.problems
    return model.fit(method, seed=1, target_accept=0.9)


@cache
def small_fit(method):
    return oracle.small_model(3, n=12, unknown=0.1).fit(method, seed=1, **careful(method, 0.95))


@every_method
def test_options_are_described_and_bad_values_are_refused_by_name(method):
    model = oracle.small_model(3)
    for name, declared in methods.option_fields(method).items():
        assert declared.metadata["help"].endswith(".")
        for bad in (-1, "many", np.nan, True):
            with pytest.raises(censar.InputError, match=f"^{name} must"):
                model.fit(method, **{name: bad})
    with pytest.raises(censar.InputError, match=f"'{method}' has no option 'no_such'"):
        model.fit(method, no_such=1)


@every_method
def test_the_summary_covariance_and_trace_tell_one_story(method):
    fit = small_fit(method)
    summary = fit.summary(0.8)
    terms = list(fit.model.terms)
    assert type(fit.fitted.result) is methods.estimator(method).CAPABILITIES.result
    assert list(summary.index) == terms and list(summary)[:4] == ["estimate", "se", "lower", "upper"]
    assert summary["converged"].all() and summary["mcse"].between(0, summary["se"] / 10).all()
    np.testing.assert_allclose(summary["se"] ** 2, np.diag(fit.covariance))
    if methods.is_bayesian(method):
        expected = [fit.trace[terms].mean(), *fit.trace[terms].quantile([0.1, 0.9]).to_numpy()]
    else:
        estimate = fit.trace[terms].iloc[-1]
        expected = [estimate, *stats.norm(estimate, summary["se"]).interval(0.8)]
    np.testing.assert_allclose(summary[["estimate", "lower", "upper"]].T, expected)


@every_method
def test_a_saved_fit_has_its_numbers_and_the_options_that_make_it_again(method, tmp_path):
    fit = small_fit(method)
    fit.save(tmp_path / "fit.nc")
    loaded = censar.load(tmp_path / "fit.nc")
    again = loaded.model.fit(loaded.method, seed=loaded.seed, **loaded.options)
    assert loaded.fitted.revision == methods.estimator(method).CAPABILITIES.revision
    for other in (loaded, again):
        pd.testing.assert_frame_equal(other.summary(), fit.summary(), check_exact=True)
        pd.testing.assert_frame_equal(other.trace, fit.trace, check_exact=True)


@every_method
def test_a_seed_fixes_the_numbers_whatever_the_row_order_and_history(method):
    table, settings, _ = oracle.simulated(3, n=12)
    shuffled = table.sample(frac=1, random_state=1)
    untouched = shuffled.copy(deep=True)
    first = censar.Model("y ~ x1 + x2", table, **settings).fit(method, seed=7)
    oracle.small_model(4, n=14).fit(method, seed=1).forensic()
    second = censar.Model("y ~ x1 + x2", shuffled, **settings).fit(method, seed=7)
    second.check()
    assert first.summary().equals(second.summary()) and first.forensic().equals(second.forensic())
    pd.testing.assert_frame_equal(shuffled, untouched)


@every_maximiser
def test_censored_lag_model_matches_quadrature(method):
    model, found = oracle.reference("c_sartobit", effects=["exporter"])
    exact, fit = found["reference"]["mle"], model.fit(method, seed=1)
    oracle.assert_close(
        fit,
        [exact["rho"], *exact["beta"], exact["sigma"]],
        [exact["rho_se"], *exact["beta_se"], exact["sigma_se"]],
    )
    assert fit.loglik == pytest.approx(exact["loglik"], abs=0.05)


@pytest.mark.slow
@pytest.mark.stack
@every_sampler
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


@pytest.mark.slow
@pytest.mark.parametrize("method", [name for name in methods.names() if name != "ep"])
@pytest.mark.parametrize(("kind", "family"), [("incomplete", "hurdle"), ("places", "probit"), ("beside", "tobit")])
def test_a_method_agrees_with_ep_on_other_structures_and_families_or_refuses_them(method, kind, family):
    """EP is held to dense algebra and to exact likelihoods in its own tests."""
    model = example(kind, family, n=24).model
    if methods.refusal(method, model.specification.problems):
        with pytest.raises(censar.InputError, match=f"^'{method}' .* Fit by"):
            model.fit(method)
    else:
        check = censar.crosscheck(model.fit("ep"), at_defaults_or_as_advised(model, method))
        assert check.attrs["passed"], check.to_string()
