"""EP against dense algebra and exact probabilities."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from censar.inference.optimise.ep.blocks import Blocks
from censar.inference.optimise.ep.complete import Untruncated
from censar.inference.optimise.ep.contract import Marginals, Sites
from censar.inference.optimise.ep.propagation import guide, propagate
from censar.inference.optimise.ep.sites import NO_PAIRS, Constraints, first_sites, iterate
from censar.inference.optimise.surface import evaluate
from tests.support import oracle
from tests.support.quadrature import integrated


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
    equation, theta = oracle.small_equation(seed, n=7, rho=(0.4, -0.2, 0.3), unknown=0.15)
    latent = equation.latent
    bounded = np.flatnonzero(equation.bounded)
    pairs = propagate(equation, theta).sites.precision.pairs
    site_precision = Blocks(rng.uniform(1, 3, len(bounded)), rng.uniform(-1, 1, pairs.shape[1]), pairs)
    sites = Sites(site_precision, rng.normal(size=len(bounded)))
    shift = rng.normal(size=len(latent))
    gaussian = Untruncated(equation.structure, theta[:3], latent, bounded, shift, None).with_sites(sites)

    a = oracle.operator(theta[:3], equation.structure.rows.n)
    precision = (a.T @ a)[np.ix_(latent, latent)]
    precision[np.ix_(bounded, bounded)] += dense(site_precision)
    covariance = np.linalg.inv(precision)
    shift[bounded] += sites.shift
    np.testing.assert_allclose(gaussian.means(), covariance @ shift)
    np.testing.assert_allclose(gaussian.solve(shift), covariance @ shift)
    np.testing.assert_allclose(gaussian.variances(), np.diag(covariance))
    np.testing.assert_allclose(gaussian.marginals().covariance.off_diagonal, covariance[tuple(bounded[pairs])])
    assert gaussian.logdet() == pytest.approx(np.linalg.slogdet(precision)[1])
    lags = np.array([np.eye(equation.size), *oracle.weights(equation.structure.rows.n)])[:, :, latent]
    gram = np.einsum("aki,bki->ab", lags @ covariance, lags)
    np.testing.assert_allclose(gaussian.lag_traces(), gram)


@pytest.mark.parametrize("reciprocity", [-0.6, 0.3, 0.9])
def test_with_reciprocity_alone_the_paired_likelihood_is_exact(reciprocity):
    equation, theta = oracle.small_equation(1, n=6, rho=(reciprocity, 0, 0), effects=("reciprocity",))
    mean, covariance = oracle.moments(equation, theta)
    exact = 0.0
    for pair in np.argwhere(np.triu(oracle.weights(equation.structure.rows.n)[0])):
        seen = equation.seen[pair]
        pair_covariance = covariance[np.ix_(pair, pair)]
        if seen.any():
            density = stats.multivariate_normal(mean[pair][seen], pair_covariance[np.ix_(seen, seen)])
            exact += density.logpdf(equation.lower[pair][seen])
        centre, spread = oracle.given(mean[pair], pair_covariance, seen, equation.lower[pair])
        limit = (equation.typical_bound - centre) / np.sqrt(np.diag(spread))
        if seen.any():
            exact += stats.norm.logcdf(limit).sum()
        else:
            exact += integrated(*limit, spread[0, 1] / spread[0, 0])[0]
    assert propagate(equation, theta).loglik == pytest.approx(exact, abs=1e-6)
    assert abs(guide(equation, theta).loglik - exact) > 1e-3


@pytest.mark.parametrize("rho", [(0.6, 0.15, 0.2), (-0.5, 0.3, 0.1), (0.05, 0.45, 0.45)])
def test_the_gradient_is_that_of_the_log_likelihood(rho):
    equation, theta = oracle.small_equation(2, n=10, rho=rho, censored=0.67, unknown=0.1)
    equation, to_original = equation.orthonormal()
    point = evaluate(equation, np.linalg.solve(to_original, theta), None, 1e-10)
    step = 1e-5
    differences = [
        evaluate(equation, point.theta + move, point, 1e-10).ep.loglik
        - evaluate(equation, point.theta - move, point, 1e-10).ep.loglik
        for move in step * np.eye(len(theta))
    ]
    np.testing.assert_allclose(point.score, np.array(differences) / (2 * step), rtol=1e-5, atol=1e-6)


def test_only_reciprocity_pairs_the_dyads():
    equation, theta = oracle.small_equation(1, effects=("exporter", "importer"))
    assert np.array_equal(propagate(equation, theta).sites.precision.pairs, NO_PAIRS)


def test_a_run_can_start_from_the_other_kind_of_sites():
    equation, theta = oracle.small_equation(1, rho=(0.5, 0.2, 0.1))
    for run, other in ((guide, propagate), (propagate, guide)):
        warm = run(equation, theta, other(equation, theta).sites)
        assert warm.loglik == pytest.approx(run(equation, theta).loglik, abs=1e-8)


@pytest.mark.parametrize("intercept", [-30, 30])
def test_parameters_far_from_the_data_still_give_a_likelihood(intercept):
    equation, theta = oracle.small_equation(1, rho=(0.6, 0.1, 0.1))
    theta[3] = intercept
    paired = propagate(equation, theta)
    assert paired.converged
    assert paired.loglik == pytest.approx(guide(equation, theta).loglik, abs=0.1)
