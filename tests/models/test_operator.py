"""The O(N) algebra against dense matrices."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import approx_fprime, minimize

from censar.inference import sweep
from censar.models import likelihood, operator, truncated
from tests.support import oracle

sizes = st.integers(4, 11)
rhos = st.tuples(*[st.one_of(st.just(0.0), st.floats(-0.95, 0.95))] * 3).map(np.array)
subsets = st.permutations(oracle.EFFECTS).flatmap(lambda e: st.integers(0, 3).map(lambda k: tuple(e[:k])))


@given(sizes, rhos)
def test_operator_matches_dense_algebra(n, rho):
    A, W = oracle.operator(rho, n), oracle.weights(n)
    assume(np.linalg.eigvalsh(A)[0] > 0.02)
    z, inverse = np.random.default_rng(n).normal(size=(2, len(A))), np.linalg.inv(A)
    gradient, hessian = operator.logdet_derivatives(rho, n)
    pairs = [
        (operator.apply(rho, z), z @ A.T),
        (operator.solve(rho, z), z @ inverse.T),
        (operator.lags(z), np.einsum("kab,db->kda", W, z)),
        (operator.logdet(rho, n), np.linalg.slogdet(A)[1]),
        (gradient, -np.einsum("ab,kba->k", inverse, W)),
        (hessian, -np.einsum("kab,lba->kl", inverse @ W, inverse @ W)),
        (likelihood.diagonal(rho, n), np.diag(A.T @ A)),
        (operator.inverse_diagonal(rho, n), np.diag(inverse)),
        (operator.inverse_diagonal(rho, n, 2), np.diag(inverse @ inverse)),
    ]
    for ours, dense in pairs:
        np.testing.assert_allclose(ours, dense, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("n", [4, 5, 9])
def test_region_is_where_all_eigenvalues_are_positive(n):
    points = np.random.default_rng(n).uniform(-3, 3, (500, 3))
    dense = [np.linalg.eigvalsh(oracle.operator(rho, n))[0] > 0 for rho in points]
    assert 0 < np.mean(dense) < 1
    np.testing.assert_array_equal(operator.admissible(points.T, n), dense)
    assert operator.logdet(np.array([0.5, 0.3, 0.3]), n) == -np.inf


@given(st.integers(5, 8), subsets, st.integers(0, 99))
def test_score_information_and_conditional_match_dense_density(n, effects, seed):
    network, theta = oracle.small_network(seed, n=n, effects=effects, censored=0.3)
    network, _ = likelihood.orthonormal(network)
    z = np.random.default_rng(seed).normal(size=network.size)
    statistics = likelihood.statistics(network, z)
    score = likelihood.score(network, theta, statistics)
    numeric = approx_fprime(theta, lambda t: oracle.log_density(network, t, z), 1e-7)
    np.testing.assert_allclose(score, numeric, atol=1e-3)
    curvature = approx_fprime(theta, lambda t: likelihood.score(network, t, statistics), 1e-7)
    np.testing.assert_allclose(likelihood.information(network, theta, statistics), -curvature, atol=1e-3)
    slopes = approx_fprime(z, lambda v: likelihood.score(network, theta, likelihood.statistics(network, v)), 1e-7)
    np.testing.assert_allclose(likelihood.score_slopes(network, theta, z)[0], slopes, atol=1e-4)
    ours = np.broadcast_arrays(*likelihood.conditional(network, theta, z))
    np.testing.assert_allclose(ours, oracle.one_given_rest(network, theta, z), atol=1e-10)


@given(sizes, st.integers(0, 99))
def test_compiled_statistics_match_dense_products(n, seed):
    network, _ = oracle.small_network(seed, n=n, censored=0.3)
    rng = np.random.default_rng(seed)
    centre, u = rng.normal(size=(2, network.size))
    lay = sweep.layout(network, centre)
    sums = np.empty((2, n))
    forms = np.empty(6)
    products = np.empty((7, 4))
    sweep.add_up(lay, u, sums)
    sweep.measure(lay, u, sums, u, sums, forms, products)
    L = np.vstack([centre + u, oracle.weights(n) @ (centre + u)]).T
    G, P = sweep.assemble(lay, forms, products)
    np.testing.assert_allclose(G, L.T @ L, atol=1e-10)
    np.testing.assert_allclose(P, network.X.T @ L, atol=1e-10)


def test_m_step_finds_the_dense_maximum():
    network, _ = oracle.small_network(3, censored=0.01)
    network, _ = likelihood.orthonormal(network)
    found = likelihood.maximise(network, likelihood.statistics(network, network.filled))
    dense = minimize(lambda t: -oracle.log_density(network, t, network.filled), 0.9 * found, tol=1e-7)
    np.testing.assert_allclose(found, dense.x, atol=1e-4)


@pytest.mark.parametrize("bound", [-8.0, -2.0, 0.0, 1.5, 7.0, np.inf])
def test_truncated_moments_match_quadrature(bound):
    top = min(bound, 12)
    x = np.linspace(min(top, 0) - 12, top, 400_001)
    density = stats.norm.pdf(x) / stats.norm.cdf(top)
    mean = np.trapezoid(x * density, x)
    central = [2.0**k * np.trapezoid((x - mean) ** k * density, x) for k in (2, 3, 4)]
    ours = truncated.moments(np.array(1.0), 2.0, np.array(1 + 2 * bound))
    np.testing.assert_allclose(ours, [1 + 2 * mean, *central], rtol=1e-5, atol=1e-6)


def test_compiled_mills_ratio_matches_scipy_far_into_the_tail():
    bounds = np.array([-500, -40, -30.01, -29.99, -5, 0, 8.0])
    np.testing.assert_allclose([sweep.mills(b) for b in bounds], truncated.mills(bounds), rtol=1e-11)
