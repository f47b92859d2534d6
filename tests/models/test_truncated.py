"""Truncated normal draws and moments against SciPy and quadrature."""

import numpy as np
import pytest
from scipy import stats

from censar.models import truncated, truncated_kernel


@pytest.mark.parametrize("bound", [-40.0, -6.0, -0.01, 0.0, 2.0, np.inf])
def test_truncated_draw_is_exact(bound):
    rng = np.random.default_rng(1)
    draws = np.array([truncated_kernel.draw_below(rng, bound) for _ in range(5000)])
    assert draws.max() <= bound
    assert stats.kstest(np.exp(stats.norm.logcdf(draws) - stats.norm.logcdf(bound)), "uniform").pvalue > 1e-3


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
    np.testing.assert_allclose([truncated_kernel.mills(b) for b in bounds], truncated.mills(bounds), rtol=1e-11)


def test_the_tabled_moments_match_scipy_between_the_entries_and_beyond_them():
    limits = np.concatenate([np.random.default_rng(0).uniform(-12, 12, 2000), [-9, 9], np.nextafter([-9, 9], 0)])
    ours = [truncated_kernel.standardised_moments(limit, 1.0) for limit in limits]
    np.testing.assert_allclose(np.transpose(ours), truncated.mean_and_variance(limits), rtol=0, atol=1e-11)
