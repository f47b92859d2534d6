"""The latent sweep and the E-step against exact distributions."""

import numpy as np
import pytest
from scipy import stats

from censar.inference import sweep
from censar.inference.optimise import estep
from censar.inference.optimise.ep.propagation import propagate
from censar.models import likelihood
from tests.support import oracle


def swept(network, theta, count, seed, hiding=0.0):
    """Return the latent values after each of ``count`` sweeps at fixed parameters."""
    lay, (rho, c, sigma) = sweep.layout(network, network.filled), sweep.offsets(network, theta)
    u, sums, rng = np.zeros(network.size), np.zeros((2, network.n)), np.random.default_rng(seed)
    pulled, rates, rows = sweep.pull(lay, rho, c), np.full(network.n, hiding), []
    for _ in range(count + 100):
        sweep.sweep(lay, rho, sigma, pulled, rates, u, sums, rng)
        rows.append(network.anchor + u[network.latent])
    return np.array(rows[100:])


@pytest.mark.parametrize("bound", [-40.0, -6.0, -0.01, 0.0, 2.0, np.inf])
def test_truncated_draw_is_exact(bound):
    rng = np.random.default_rng(1)
    draws = np.array([sweep.draw_below(rng, bound) for _ in range(5000)])
    assert draws.max() <= bound
    assert stats.kstest(np.exp(stats.norm.logcdf(draws) - stats.norm.logcdf(bound)), "uniform").pvalue > 1e-3


@pytest.mark.parametrize("index", range(3))
def test_sweeps_give_the_reference_moments(index):
    model, found = oracle.reference("d_exact_n6")
    point = found["points"][index]
    exact = point["truncated_moments"]["TruncatedNormal"]
    assert model._network.latent.tolist() == found["censored_rows"]
    draws = swept(model._network, np.array([*point["rho"], *point["beta"], point["sigma"]]), 20_000, index)
    for values, name in ((draws, "mean"), ((draws - exact["mean"]) ** 2, "variance")):
        error = np.hypot(oracle.mcse(values), exact[f"{name}_se"])
        assert np.abs((values.mean(axis=0) - exact[name]) / error).max() < 4


def test_sweeps_give_the_reference_means_at_the_papers_size(shared):
    model, found = oracle.reference("e_paper_size", shared / "reference")
    truth, exact = found["fixture"]["truth"], found["at_truth"]
    draws = swept(model._network, np.array([*truth["rho"], *truth["beta"], truth["sigma"]]), 2000, 1)
    error = np.hypot(oracle.mcse(draws), np.sqrt(np.array(exact["truncated_variance"]) / 1000))
    scores = (draws.mean(axis=0) - exact["truncated_mean"]) / error
    assert np.abs(scores).max() < 4.6
    assert abs(scores.std() - 1) < 0.06


def test_unknown_dyads_have_no_bound():
    network, theta = oracle.small_network(2, n=6, censored=0.0001, unknown=0.3)
    mean, covariance = oracle.given(*oracle.moments(network, theta), network.reported, network.y)
    exact = np.random.default_rng(0).multivariate_normal(mean, covariance, 400_000)
    exact = exact[(exact < network.upper).all(axis=1)]
    draws = swept(network, theta, 20_000, 3)
    error = np.hypot(oracle.mcse(draws), oracle.mcse(exact))
    assert network.unknown.sum() > 3
    assert np.abs((draws.mean(axis=0) - exact.mean(axis=0)) / error).max() < 4


def test_variance_reduction_leaves_the_score_and_louis_information_unbiased():
    network, theta = oracle.small_network(5, n=7, unknown=0.1)
    network, _ = likelihood.orthonormal(network)
    z = network.complete(swept(network, theta, 60_000, 1))
    L = np.stack([z, *(z @ W.T for W in oracle.weights(7))], axis=-1)
    scores = likelihood.score(network, theta, likelihood.Statistics(L.swapaxes(1, 2) @ L, network.X.T @ L))
    centred = scores - scores.mean(axis=0)
    products = (centred[:, :, None] * centred[:, None]).reshape(len(z), -1)
    # A guide from other parameters may cost precision, but not accuracy.
    guide = propagate(network, theta * 0.8)
    step = estep.expectation(network, theta, guide, np.zeros(network.size), 20_000, np.random.default_rng(2))
    for ours, plain in ((step.scores, scores), (step.missing.reshape(20, -1), products)):
        error = np.hypot(oracle.mcse(ours, 20), oracle.mcse(plain))
        assert np.abs((ours.mean(axis=0) - plain.mean(axis=0)) / error).max() < 4
