"""The moments of a truncated bivariate normal against direct integration."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import brentq

from censar.inference.optimise.ep import quadrant
from tests.support.quadrature import integrated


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
