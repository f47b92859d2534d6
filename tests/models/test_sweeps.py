"""The latent sweep against exact distributions."""

import numpy as np
import pytest

from tests.support import oracle


@pytest.mark.parametrize("index", range(3))
def test_sweeps_give_the_reference_moments(index):
    model, found = oracle.reference("d_exact_n6")
    point = found["points"][index]
    exact = point["truncated_moments"]["TruncatedNormal"]
    assert oracle.equation_of(model).latent.tolist() == found["censored_rows"]
    draws = oracle.swept(
        oracle.equation_of(model), np.array([*point["rho"], *point["beta"], point["sigma"]]), 20_000, index
    )
    for values, name in ((draws, "mean"), ((draws - exact["mean"]) ** 2, "variance")):
        error = np.hypot(oracle.mcse(values), exact[f"{name}_se"])
        assert np.abs((values.mean(axis=0) - exact[name]) / error).max() < 4


def test_sweeps_give_the_reference_means_at_the_papers_size(shared):
    model, found = oracle.reference("e_paper_size", shared / "reference")
    truth, exact = found["fixture"]["truth"], found["at_truth"]
    draws = oracle.swept(oracle.equation_of(model), np.array([*truth["rho"], *truth["beta"], truth["sigma"]]), 2000, 1)
    error = np.hypot(oracle.mcse(draws), np.sqrt(np.array(exact["truncated_variance"]) / 1000))
    scores = (draws.mean(axis=0) - exact["truncated_mean"]) / error
    assert np.abs(scores).max() < 4.6
    assert abs(scores.std() - 1) < 0.06


def test_unknown_dyads_have_no_bound():
    equation, theta = oracle.small_equation(2, n=6, censored=0.0001, unknown=0.3)
    mean, covariance = oracle.given(*oracle.moments(equation, theta), equation.seen, equation.lower)
    exact = np.random.default_rng(0).multivariate_normal(mean, covariance, 400_000)
    exact = exact[(exact < equation.bound).all(axis=1)]
    draws = oracle.swept(equation, theta, 20_000, 3)
    error = np.hypot(oracle.mcse(draws), oracle.mcse(exact))
    assert np.sum(~equation.known) > 3
    assert np.abs((draws.mean(axis=0) - exact.mean(axis=0)) / error).max() < 4
