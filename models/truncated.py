"""Moments of the standard normal truncated to values below a bound."""

from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

from censar.common.arrays import Array

NO_BOUND = 30.0  # a bound this high cuts off nothing that double precision can hold


def mills(bound: Array) -> Array:
    """Return pdf / cdf at the bound, which is minus the truncated mean."""
    return np.sqrt(2 / np.pi) / erfcx(np.minimum(bound, NO_BOUND) / -np.sqrt(2))


def mean_and_variance(bound: Array) -> tuple[Array, Array]:
    """Return the truncated mean and variance."""
    ratio = mills(bound)
    return -ratio, np.maximum(1 - ratio * (ratio + np.minimum(bound, NO_BOUND)), 1e-10)


class Moments(NamedTuple):
    """A mean and the next three central moments."""

    mean: Array
    second: Array
    third: Array
    fourth: Array


def moments(centre: Array, scale: Array | float, upper: Array) -> Moments:
    """Return the moments of N(centre, scale^2) truncated to values below ``upper``."""
    bound = np.minimum((upper - centre) / scale, NO_BOUND)
    mean, variance = mean_and_variance(bound)
    gap = bound - mean
    # Integration by parts gives each central moment from the two before it.
    third = mean * (gap * gap - variance)
    fourth = 3 * variance + mean * (gap * gap * gap - third)
    return Moments(centre + scale * mean, scale**2 * variance, scale**3 * third, scale**4 * fourth)
