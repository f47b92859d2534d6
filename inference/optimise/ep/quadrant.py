"""Moments of the standard bivariate normal truncated to a quadrant: each coordinate below its own bound.

The closed form (Tallis 1961) divides by the quadrant's probability, which Owen's formula gives only to an absolute
error of rounding. Where that probability is small, quadrature takes over. The two agree to about 1e-9 where they
meet, so differences of the moments are safe. Equation numbers are those of ``docs/algorithms.md``.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, owens_t

from censar.common.arrays import Array
from censar.models import truncated

SMALL_PROBABILITY = 1e-4  # below this the closed form has lost too many digits
NEAR_ZERO = 1e-100  # stands in for a bound of 0, by which Owen's formula would divide
NEGLIGIBLE = 40.0  # the quadrature ends where the log-density has fallen by this much
NODES, WEIGHTS = np.polynomial.legendre.leggauss(48)
ROOT_TWO_PI = np.sqrt(2 * np.pi)


class Quadrant(NamedTuple):
    """A value for each pair. ``mean`` and ``variance`` have a row for each of the two coordinates."""

    log_probability: Array
    mean: Array
    variance: Array
    covariance: Array


def moments(bounds: Array, correlation: Array) -> Quadrant:
    """Return the probability that both coordinates lie below ``bounds`` (2 x pairs), and their moments if they do.

    The bounds must be finite, and the correlations strictly between -1 and 1.
    """
    bounds = np.where(np.abs(bounds) < NEAR_ZERO, NEAR_ZERO, bounds)
    probability = _probability(bounds, correlation)
    result = _closed_form(bounds, correlation, np.maximum(probability, SMALL_PROBABILITY))
    in_tail = probability < SMALL_PROBABILITY
    if in_tail.any():
        for whole, part in zip(result, _by_quadrature(bounds[:, in_tail], correlation[in_tail]), strict=True):
            whole[..., in_tail] = part
    return result


def _partner_bounds(bounds: Array, correlation: Array) -> Array:
    """Return the other coordinate's bound, standardised given that this one is at its own."""
    return (bounds[::-1] - correlation * bounds) / np.sqrt(1 - correlation**2)


def _probability(bounds: Array, correlation: Array) -> Array:
    """Return the quadrant's probability by Owen's (1956) T function."""
    halves = ndtr(bounds) / 2 - owens_t(bounds, _partner_bounds(bounds, correlation) / bounds)
    opposite_signs = bounds[0] * bounds[1] < 0
    return halves[0] + halves[1] - opposite_signs / 2


def _closed_form(bounds: Array, correlation: Array, probability: Array) -> Quadrant:
    """Return the moments from the truncated density along the two edges and at the corner (E6)."""
    residual_variance = 1 - correlation**2
    partner_bounds = _partner_bounds(bounds, correlation)
    density = np.exp(-(bounds**2) / 2) / (ROOT_TWO_PI * probability)
    edge = density * ndtr(partner_bounds)
    corner = density[0] * np.exp(-(partner_bounds[0] ** 2) / 2) / (ROOT_TWO_PI * np.sqrt(residual_variance))

    mean = -edge - correlation * edge[::-1]
    moment = bounds * edge
    square = 1 - moment - correlation**2 * moment[::-1] + correlation * residual_variance * corner
    product = correlation * (1 - moment[0] - moment[1]) + residual_variance * corner
    return Quadrant(np.log(probability), mean, square - mean**2, product - mean[0] * mean[1])


def _by_quadrature(bounds: Array, correlation: Array) -> Quadrant:
    """Integrate over x, the coordinate with the lower bound. Given x, the other one, y, is a truncated normal."""
    x_bound, y_bound = np.sort(bounds, axis=0)
    residual_sd = np.sqrt(1 - correlation**2)
    reach = _reach(x_bound, (y_bound - correlation * x_bound) / residual_sd, correlation / residual_sd)
    x = x_bound - reach * (1 + NODES[:, None]) / 2
    residual_bound = (y_bound - correlation * x) / residual_sd

    log_density = log_ndtr(residual_bound) - x**2 / 2
    peak = log_density.max(axis=0)
    weights = WEIGHTS[:, None] * np.exp(log_density - peak)
    log_probability = peak + np.log(weights.sum(axis=0) * reach / (2 * ROOT_TWO_PI))
    weights /= weights.sum(axis=0)

    residual_mean, residual_variance = truncated.mean_and_variance(residual_bound)
    given_x = np.array([x, correlation * x + residual_sd * residual_mean])
    mean = np.sum(weights * given_x, axis=1)
    deviations = given_x - mean[:, None]
    variance = np.sum(weights * deviations**2, axis=1)
    variance[1] += residual_sd**2 * np.sum(weights * residual_variance, axis=0)
    covariance = np.sum(weights * deviations[0] * deviations[1], axis=0)

    swapped = bounds[0] > bounds[1]
    mean = np.where(swapped, mean[::-1], mean)
    variance = np.where(swapped, variance[::-1], variance)
    return Quadrant(log_probability, mean, variance, covariance)


def _reach(x_bound: Array, residual_bound: Array, slope: Array) -> Array:
    """Return a depth t below x's bound beyond which the density is negligible.

    That density is pdf(x_bound - t) cdf(residual_bound + slope t). Its logarithm is concave, so it lies under the
    parabola that has its rate of decay at t = 0 and its least curvature.
    """
    mean, variance = truncated.mean_and_variance(residual_bound)
    decay = slope * mean - x_bound
    curvature = 1 + np.minimum(slope, 0) ** 2 * (1 - variance)
    by_parabola = 2 * NEGLIGIBLE / (decay + np.sqrt(decay**2 + 2 * curvature * NEGLIGIBLE))
    # With a negative slope the cdf can end the density sooner, in a cliff that the parabola does not see.
    by_cliff = (np.maximum(residual_bound, 0) + np.sqrt(2 * NEGLIGIBLE)) / np.maximum(-slope, NEAR_ZERO)
    return np.minimum(by_parabola, by_cliff)
