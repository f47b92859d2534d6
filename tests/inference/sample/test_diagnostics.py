"""The autocorrelation time that sets Gibbs's thinning, against its value for an AR(1) chain."""

import numpy as np
import pytest
from scipy.signal import lfilter

from censar.inference.sample.diagnostics import autocorrelation_time


def chain(phi, seed=0):
    return lfilter([1], [1, -phi], np.random.default_rng(seed).normal(size=101_000))[1000:]


@pytest.mark.parametrize("phi", [0, 0.5, 0.9])
def test_the_slowest_column_decides_whatever_its_scale(phi):
    draws = np.column_stack([1e6 * chain(0, seed=1), 1e-18 * (chain(phi) + 50)])
    assert autocorrelation_time(draws) == pytest.approx((1 + phi) / (1 - phi), rel=0.15)


def test_an_antithetic_chain_is_judged_by_its_absolute_deviations():
    r = 0.9 ** np.arange(1, 200)
    of_absolute_values = (np.sqrt(1 - r**2) + r * np.arcsin(r) - 1) / (np.pi / 2 - 1)
    assert autocorrelation_time(chain(-0.9)[:, None]) == pytest.approx(1 + 2 * of_absolute_values.sum(), rel=0.15)
