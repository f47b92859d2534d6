"""MCEM's Monte Carlo error, latent values, stopping rules and advice."""

import re

import numpy as np
import pytest

import censar
from censar.common.errors import FitWarning
from censar.inference.estimators import mcem
from censar.inference.optimise.ep import propagation
from tests.support import oracle
from tests.support.models import example, few_flows


def test_reported_monte_carlo_error_matches_the_spread_between_seeds():
    model = oracle.small_model(1, n=15)
    summaries = [model.fit("mcem", seed=seed).summary() for seed in range(25)]
    spread = np.std([each["estimate"] for each in summaries], axis=0, ddof=1)
    ratio = spread / np.sqrt(np.mean([each["mcse"] ** 2 for each in summaries], axis=0))
    assert ((ratio > 0.55) & (ratio < 1.7)).all()


def test_a_sample_that_grows_in_place_keeps_an_honest_monte_carlo_error():
    model = oracle.small_model(1, n=15)
    tolerance = model.fit("mcem", seed=0).trace["mc_error"].iloc[-1] / 2
    fits = [model.fit("mcem", seed=seed, tolerance=tolerance) for seed in range(25)]
    assert np.mean([fit.trace[list(model.terms)].duplicated().any() for fit in fits]) > 0.8
    assert all(fit.converged for fit in fits)
    spread = np.std([fit.summary()["estimate"] for fit in fits], axis=0, ddof=1)
    ratio = spread / np.sqrt(np.mean([fit.summary()["mcse"] ** 2 for fit in fits], axis=0))
    assert ((ratio > 0.55) & (ratio < 1.7)).all()


def test_mcem_gives_up_before_its_largest_sample_where_that_would_not_do(monkeypatch):
    monkeypatch.setattr(mcem, "MAX_CORRECTING_DRAWS", 3000)
    monkeypatch.setattr(mcem, "NEAR_GROWTH", 1.2)
    with pytest.warns(FitWarning, match="limit of 3,000 draws an iteration is too few"):
        assert few_flows().fit("mcem", seed=1, tolerance=1e-4).trace["draws"].max() < 3000


def test_where_louis_formula_is_too_noisy_mcem_corrects_eps_maximum_and_says_so(monkeypatch):
    model = oracle.small_model(1, n=15)
    by_louis = model.fit("mcem", seed=1)
    monkeypatch.setattr(mcem, "AFFORDABLE_SHARE", 0)
    fit = model.fit("mcem", seed=1)
    assert fit.converged and censar.crosscheck(by_louis, fit).attrs["passed"]
    assert fit.summary()["mcse"].min() > 0
    np.testing.assert_allclose(fit.covariance, model.fit("ep").covariance, rtol=1e-3, atol=1e-6)
    assert [{note.kind for note in each.notes} >= {"errors from EP"} for each in (by_louis, fit)] == [False, True]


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


def problem_of(model, **options):
    with pytest.warns(FitWarning, match="did not converge"):
        (problem,) = model.fit("mcem", seed=1, **options).problems
    return problem


def test_the_limit_of_iterations_is_named_and_raising_it_works():
    model = oracle.small_model(3, n=12)
    assert re.fullmatch("after 3 iterations .*; raise max_iterations", problem_of(model, max_iterations=3))
    assert model.fit("mcem", seed=1, max_iterations=30).converged


@pytest.mark.slow
def test_the_limit_of_the_sample_is_named_and_each_method_on_offer_works(monkeypatch):
    monkeypatch.setattr(mcem, "MAX_CORRECTING_DRAWS", 200)
    model = few_flows()
    problem = problem_of(model, max_iterations=600, tolerance=0.001)
    assert "limit of 200 draws" in problem and "max_iterations" not in problem
    offered = re.findall(r"'(\w+)'", problem)
    assert offered == ["ep", "gibbs"] and all(model.fit(method, seed=1).converged for method in offered)


def test_ep_is_not_offered_where_it_would_refuse(monkeypatch):
    monkeypatch.setattr(mcem, "LARGEST_SAMPLES", (400, 400))
    monkeypatch.setattr(propagation, "MAX_DENSE", 5)
    assert problem_of(example("places").model, tolerance=1e-4).endswith("so fit by 'gibbs'")
