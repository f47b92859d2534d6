"""EP's parts against direct integration, dense algebra and exact probabilities."""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

from censar.inference.optimise.ep import quadrant
from censar.inference.optimise.ep.blocks import Blocks
from censar.inference.optimise.ep.complete import Untruncated
from censar.inference.optimise.ep.propagation import propagate
from censar.inference.optimise.ep.sites import NO_PAIRS, Constraints, Marginals, Sites, first_sites, iterate
from censar.inference.optimise.surface import evaluate
from censar.models import likelihood
from tests.support import oracle


def integrated(a, b, r):
    """Return the log-probability, means, variances and covariance from a grid that is finest at the mode."""

    def log_density(x, y):
        return -(x * x - 2 * r * x * y + y * y) / (2 * (1 - r * r)) - np.log(2 * np.pi * np.sqrt(1 - r * r))

    def rule(centre, bound):
        offsets = np.concatenate([[0], np.geomspace(1e-4, 0.5, 13), np.arange(1, 10, 0.5)])
        edges = np.unique(np.minimum(np.concatenate([centre - offsets, centre + offsets]), bound))
        nodes, weights = np.polynomial.legendre.leggauss(10)
        half = np.diff(edges)[:, None] / 2
        return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()

    candidates = [(min(a, 0), min(b, 0)), (a, min(b, r * a)), (min(a, r * b), b)]
    mode = max(candidates, key=lambda point: log_density(*point))
    x, x_weights = rule(mode[0], a)
    y, y_weights = rule(mode[1], b)
    mass = np.outer(x_weights, y_weights) * np.exp(log_density(x[:, None], y) - log_density(*mode))
    log_probability = log_density(*mode) + np.log(mass.sum())
    mass /= mass.sum()
    x_mean = mass.sum(axis=1) @ x
    y_mean = mass.sum(axis=0) @ y
    variances = mass.sum(axis=1) @ (x - x_mean) ** 2, mass.sum(axis=0) @ (y - y_mean) ** 2
    return log_probability, x_mean, y_mean, *variances, (x - x_mean) @ mass @ (y - y_mean)


def assert_same_moments(ours, exact, tolerance):
    """Compare rows as `integrated` orders them, on the scale of the truncated distribution."""
    sd = np.sqrt(exact[3:5])
    scale = np.vstack([np.ones_like(exact[0]), sd, sd**2, sd[0] * sd[1]])
    assert np.abs((ours - exact) / scale).max() < tolerance


@pytest.mark.parametrize("r", [-0.98, -0.95, -0.6, 0, 0.3, 0.88, 0.95, 0.98])
def test_quadrant_moments_match_direct_integration(r):
    bounds = np.array(list(product([-30, -8, -3.5, -1, 0, 0.7, 4, 40], repeat=2))).T
    ours = np.vstack(quadrant.moments(bounds, np.full(bounds.shape[1], r)))
    exact = np.array([integrated(a, b, r) for a, b in bounds.T]).T
    moderate = bounds.min(axis=0) > -4
    assert_same_moments(ours[:, moderate], exact[:, moderate], 1e-7)
    assert_same_moments(ours, exact, 1e-4)


@pytest.mark.parametrize("r", [-0.95, -0.5, 0.2, 0.95])
@pytest.mark.parametrize("gap", [0, 1, 5])
def test_quadrant_moments_do_not_jump_where_quadrature_takes_over(r, gap):
    def moments(a):
        return np.vstack(quadrant.moments(np.array([[a], [a + gap]]), np.array([r])))

    switch = brentq(lambda a: moments(a)[0, 0] - np.log(quadrant.SMALL_PROBABILITY), -6, 1, xtol=1e-13)
    assert_same_moments(moments(switch - 1e-11), moments(switch + 1e-11), 1e-8)


def dense(blocks):
    matrix = np.diag(blocks.diagonal)
    first, second = blocks.pairs
    matrix[first, second] = matrix[second, first] = blocks.off_diagonal
    return matrix


class DenseGaussian:
    """A normal distribution times sites, with every row bounded."""

    def __init__(self, mean, covariance, sites):
        precision = np.linalg.inv(covariance)
        shift = precision @ mean + sites.shift
        self.pairs = sites.precision.pairs
        self.covariance = np.linalg.inv(precision + dense(sites.precision))
        self.mean = self.covariance @ shift
        log_ratio = np.linalg.slogdet(self.covariance @ precision)[1]
        self.log_integral = (shift @ self.mean - mean @ precision @ mean + log_ratio) / 2

    def marginals(self):
        return Marginals(self.mean, Blocks(np.diag(self.covariance), self.covariance[tuple(self.pairs)], self.pairs))


@pytest.mark.parametrize("sides", list(product([1, -1], repeat=2)))
def test_a_pair_and_an_independent_row_are_exact_on_either_side_of_their_bounds(sides):
    mean = np.array([0.3, -1.0, 0.5])
    covariance = np.array([[2.0, 0, 1.1], [0, 0.5, 0], [1.1, 0, 1.0]])
    side = np.array([sides[0], -1, sides[1]])
    constraints = Constraints(np.array([1.0, -0.5, -0.2]), side, pairs=np.array([[2], [0]]))
    start = first_sites(mean, np.diag(covariance), constraints)
    fixed = iterate(lambda sites: DenseGaussian(mean, covariance, sites), constraints, start, 1e-10)

    scale = side * np.sqrt(np.diag(covariance))
    limit = (constraints.bound - mean) / scale
    pair = integrated(limit[0], limit[2], covariance[0, 2] / (scale[0] * scale[2]))
    single = stats.truncnorm(-np.inf, limit[1])
    assert fixed.converged
    assert fixed.gaussian.log_integral + fixed.log_scale == pytest.approx(pair[0] + stats.norm.logcdf(limit[1]))
    np.testing.assert_allclose(fixed.gaussian.mean, mean + scale * [pair[1], single.mean(), pair[2]])
    np.testing.assert_allclose(np.diag(fixed.gaussian.covariance), scale**2 * [pair[3], single.var(), pair[4]])
    assert fixed.gaussian.covariance[0, 2] == pytest.approx(scale[0] * scale[2] * pair[5])


@pytest.mark.parametrize("seed", range(3))
def test_woodbury_matches_dense_algebra(seed):
    rng = np.random.default_rng(seed)
    network, theta = oracle.small_network(seed, n=7, rho=(0.4, -0.2, 0.3), unknown=0.15)
    latent = network.latent
    bounded = np.flatnonzero(network.censored[latent])
    pairs = propagate(network, theta, paired=True).sites.precision.pairs
    site_precision = Blocks(rng.uniform(1, 3, len(bounded)), rng.uniform(-1, 1, pairs.shape[1]), pairs)
    sites = Sites(site_precision, rng.normal(size=len(bounded)))
    shift = rng.normal(size=len(latent))
    gaussian = Untruncated(theta[:3], ~network.reported, bounded, shift).with_sites(sites)

    a = oracle.operator(theta[:3], network.n)
    precision = (a.T @ a)[np.ix_(latent, latent)]
    precision[np.ix_(bounded, bounded)] += dense(site_precision)
    covariance = np.linalg.inv(precision)
    shift[bounded] += sites.shift
    np.testing.assert_allclose(gaussian.means(), covariance @ shift)
    np.testing.assert_allclose(gaussian.solve(shift), covariance @ shift)
    np.testing.assert_allclose(gaussian.variances(), np.diag(covariance))
    np.testing.assert_allclose(gaussian.marginals().covariance.off_diagonal, covariance[tuple(bounded[pairs])])
    assert gaussian.logdet() == pytest.approx(np.linalg.slogdet(precision)[1])
    lags = np.array([np.eye(network.size), *oracle.weights(network.n)])[:, :, latent]
    gram = np.einsum("aki,bki->ab", lags @ covariance, lags)
    np.testing.assert_allclose(likelihood.gram_weights(network.n) @ gaussian.traces(), gram)


@pytest.mark.parametrize("reciprocity", [-0.6, 0.3, 0.9])
def test_with_reciprocity_alone_the_paired_likelihood_is_exact(reciprocity):
    network, theta = oracle.small_network(1, n=6, rho=(reciprocity, 0, 0), effects=("reciprocity",))
    mean, covariance = oracle.moments(network, theta)
    exact = 0.0
    for pair in np.argwhere(np.triu(oracle.weights(network.n)[0])):
        seen = network.reported[pair]
        pair_covariance = covariance[np.ix_(pair, pair)]
        if seen.any():
            density = stats.multivariate_normal(mean[pair][seen], pair_covariance[np.ix_(seen, seen)])
            exact += density.logpdf(network.y[pair][seen])
        centre, spread = oracle.given(mean[pair], pair_covariance, seen, network.y[pair])
        limit = (network.threshold - centre) / np.sqrt(np.diag(spread))
        if seen.any():
            exact += stats.norm.logcdf(limit).sum()
        else:
            exact += integrated(*limit, spread[0, 1] / spread[0, 0])[0]
    assert propagate(network, theta, paired=True).loglik == pytest.approx(exact, abs=1e-6)
    assert abs(propagate(network, theta).loglik - exact) > 1e-3


@pytest.mark.parametrize("rho", [(0.6, 0.15, 0.2), (-0.5, 0.3, 0.1), (0.05, 0.45, 0.45)])
def test_the_gradient_is_that_of_the_log_likelihood(rho):
    network, theta = oracle.small_network(2, n=10, rho=rho, censored=0.67, unknown=0.1)
    network, to_original = likelihood.orthonormal(network)
    point = evaluate(network, np.linalg.solve(to_original, theta), None, 1e-10)
    step = 1e-5
    differences = [
        evaluate(network, point.theta + move, point, 1e-10).ep.loglik
        - evaluate(network, point.theta - move, point, 1e-10).ep.loglik
        for move in step * np.eye(len(theta))
    ]
    np.testing.assert_allclose(point.score, np.array(differences) / (2 * step), rtol=1e-5, atol=1e-6)


def test_only_reciprocity_pairs_the_dyads():
    network, theta = oracle.small_network(1, effects=("exporter", "importer"))
    assert np.array_equal(propagate(network, theta, paired=True).sites.precision.pairs, NO_PAIRS)


def test_a_run_can_start_from_the_other_kind_of_sites():
    network, theta = oracle.small_network(1, rho=(0.5, 0.2, 0.1))
    for paired in (False, True):
        start = propagate(network, theta, paired=not paired).sites
        warm = propagate(network, theta, start, paired=paired)
        assert warm.loglik == pytest.approx(propagate(network, theta, paired=paired).loglik, abs=1e-8)


@pytest.mark.parametrize("intercept", [-30, 30])
def test_parameters_far_from_the_data_still_give_a_likelihood(intercept):
    network, theta = oracle.small_network(1, rho=(0.6, 0.1, 0.1))
    theta[3] = intercept
    paired = propagate(network, theta, paired=True)
    assert paired.converged
    assert paired.loglik == pytest.approx(propagate(network, theta).loglik, abs=0.1)
