"""Moments of a normal distribution that is cut off at a bound."""

from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

from censar.common.arrays import Array

NO_BOUND = 30.0  # a bound this high cuts off nothing that double precision can hold
MIN_VARIANCE = 1e-10


def mills(bound: Array) -> Array:
    """Return pdf / cdf at the bound, which is minus the mean of a standard normal below it."""
    return np.sqrt(2 / np.pi) / erfcx(np.minimum(bound, NO_BOUND) / -np.sqrt(2))


def mean_and_variance(bound: Array) -> tuple[Array, Array]:
    """Return the mean and the variance of a standard normal below the bound."""
    ratio = mills(bound)
    return -ratio, np.maximum(1 - ratio * (ratio + np.minimum(bound, NO_BOUND)), MIN_VARIANCE)


class Moments(NamedTuple):
    """A mean and the next three central moments."""

    mean: Array
    second: Array
    third: Array
    fourth: Array


def moments(centre: Array, sd: Array | float, bound: Array, side: Array | float = 1.0) -> Moments:
    """Return the moments of N(centre, sd^2) below ``bound`` where ``side`` is 1, and above it where it is -1."""
    scale = side * sd
    limit = np.minimum((bound - centre) / scale, NO_BOUND)
    mean, variance = mean_and_variance(limit)
    gap = limit - mean
    # Integration by parts gives each central moment from the two before it.
    third = mean * (gap * gap - variance)
    fourth = 3 * variance + mean * (gap * gap * gap - third)
    square = scale * scale
    return Moments(centre + scale * mean, square * variance, square * scale * third, square * square * fourth)
