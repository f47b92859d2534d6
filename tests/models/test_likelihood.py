"""The complete-data likelihood and the conditionals against a dense density, with any effects in any order."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime

from censar.models import conditionals, likelihood
from tests.support import oracle

subsets = st.permutations(oracle.EFFECTS).flatmap(lambda e: st.integers(0, 3).map(lambda k: tuple(e[:k])))


@given(st.integers(5, 8), subsets, st.integers(0, 99))
def test_score_information_and_conditional_match_dense_density(n, effects, seed):
    equation, theta = oracle.small_equation(seed, n=n, effects=effects, censored=0.3)
    equation, _ = equation.orthonormal()
    z = np.random.default_rng(seed).normal(size=equation.size)
    statistics = likelihood.statistics(equation, z)
    score = likelihood.score(equation, theta, statistics)
    numeric = approx_fprime(theta, lambda t: oracle.log_density(equation, t, z), 1e-7)
    np.testing.assert_allclose(score, numeric, atol=1e-3)
    curvature = approx_fprime(theta, lambda t: likelihood.score(equation, t, statistics), 1e-7)
    np.testing.assert_allclose(likelihood.information(equation, theta, statistics), -curvature, atol=1e-3)
    ours = np.broadcast_arrays(*conditionals.given_rest(equation, theta, z))
    np.testing.assert_allclose(ours, oracle.one_given_rest(equation, theta, z), atol=1e-10)
