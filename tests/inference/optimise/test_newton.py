"""Newton's step with its barrier, against a general maximiser, and the guards around it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from censar.inference.optimise import newton
from tests.support import oracle
from tests.support.structures import KINDS, operator, random_equation

EQUATION, _ = oracle.small_equation(1)
THETA = np.array([0.1, 0.45, 0.4, 0.5, 1.0, -0.5, 1.0])  # delta is 0.05
IS_RHO = np.arange(len(THETA)) < 3


def positive_definite(rng, size=7):
    root = rng.normal(size=(size, 3 * size))
    return root @ root.T / (3 * size)


@pytest.mark.parametrize(("push", "plain_step_leaves"), [(-0.05, False), (0.04, False), (0.25, True)])
def test_one_step_maximises_a_parabola_plus_the_barrier(push, plain_step_leaves):
    precision = 2000 * positive_definite(np.random.default_rng(0))
    peak = THETA + push * IS_RHO / 3 + 0.02 * ~IS_RHO

    def objective(theta):
        delta = 1 - IS_RHO @ theta
        return (theta - peak) @ precision @ (theta - peak) / 2 - np.log(delta) if delta > 0 else 1e6

    best = minimize(objective, THETA, method="BFGS", jac="3-point", tol=1e-9).x
    delta = 1 - IS_RHO @ THETA
    score = precision @ (peak - THETA) - IS_RHO / delta
    inverse = np.linalg.inv(precision + np.outer(IS_RHO, IS_RHO) / delta**2)
    plain = THETA + inverse @ score
    assert (IS_RHO @ plain > 1) == plain_step_leaves and np.abs(plain - best).max() > 1e-4
    assert_allclose(THETA + newton.step(EQUATION, THETA, inverse, score), best, atol=1e-6)


def test_without_effects_the_step_is_newtons_own():
    equation, theta = oracle.small_equation(1, effects=())
    inverse = positive_definite(np.random.default_rng(0), 4)
    score = np.array([0.1, -0.2, 0.05, 0.1])
    assert_allclose(newton.step(equation, theta, inverse, score), inverse @ score)


@pytest.mark.parametrize("kind", KINDS)
@given(seed=st.integers(0, 999))
def test_a_wild_step_stays_inside_the_region_and_still_climbs(kind, seed):
    rng = np.random.default_rng(seed)
    equation, theta, weights = random_equation(kind, rng)
    score = 30 * rng.normal(size=len(theta))
    step = newton.step(equation, theta, positive_definite(rng, len(theta)), score)
    rho, _, sigma = equation.split(theta + step)
    assert step @ score > 0
    assert 1 / newton.OTHER_REACH < sigma < newton.OTHER_REACH
    assert np.linalg.det(operator(rho, weights)) > 0 and equation.structure.admissible(rho)


def test_the_floor_acts_only_where_the_observed_information_is_too_small():
    root = np.linalg.cholesky(positive_definite(np.random.default_rng(0), 3)) * np.array([[1e-6], [1], [1e6]])
    floored = newton.floored_inverse(root * [0.5, 0.001, -0.3] @ root.T, root @ root.T, 0.1)
    assert_allclose(root.T @ floored @ root, np.diag(1 / np.array([0.5, 0.1, 0.3])), atol=1e-8)


def test_only_a_maximum_has_a_covariance():
    assert_allclose(newton.covariance(np.array([[2.0, 1], [1, 2]])), np.array([[2, -1], [-1, 2]]) / 3)
    for observed in ([[1, 2], [2, 1]], [[1, 0], [0, 0]], [[1, 0], [0, np.nan]]):
        assert np.isnan(newton.covariance(np.array(observed, float))).all()
