"""The fixed point of expectation propagation (EP), for a normal distribution with a bound on some of its rows.

A Gaussian site stands in for each bound, or for both bounds of a pair. Vectors here run over the bounded rows, and
nothing is known of the normal distribution but its marginals. Equation numbers are those of ``docs/algorithms.md``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr

from censar.common.arrays import Array
from censar.inference.optimise.ep import quadrant
from censar.inference.optimise.ep.blocks import Blocks
from censar.inference.optimise.ep.contract import Gaussian, Marginals, Sites
from censar.models import truncated

MAX_ITERATIONS = 500
DAMPING_FACTOR = 0.7  # the step shrinks by this whenever the mismatch grows
MIN_STEP = 0.1
NO_PAIRS = np.empty((2, 0), np.intp)


@dataclass(frozen=True, eq=False)
class Constraints:
    """Each row lies below its ``bound`` where ``side`` is +1, and above it where ``side`` is -1.

    Each column of ``pairs`` (2 x pairs) names two rows that share a site.
    """

    bound: Array
    side: Array
    pairs: Array

    @cached_property
    def singles(self) -> Array:
        """The rows that have a site to themselves."""
        return np.delete(np.arange(len(self.bound)), self.pairs.ravel())


@dataclass(frozen=True, eq=False)
class FixedPoint:
    """Where the iteration ended. ``gaussian`` has ``sites``; ``next_sites`` are the better start for another run."""

    gaussian: Gaussian
    sites: Sites
    next_sites: Sites
    cavity: Marginals
    log_scale: float
    converged: bool


def iterate(
    with_sites: Callable[[Sites], Gaussian], constraints: Constraints, sites: Sites, tolerance: float
) -> FixedPoint:
    """Update all sites at once until no marginal moment is further than ``tolerance`` from its target."""
    step = 1.0
    last_mismatch = np.inf
    for iteration in range(1, MAX_ITERATIONS + 1):
        gaussian = with_sites(sites)
        marginals = gaussian.marginals()
        cavity_factor = _divided(_factor(marginals), sites)  # (E4)
        cavity = _moments(cavity_factor)
        tilted, log_probability = tilted_moments(cavity, constraints)  # (E5)
        target = _divided(_factor(tilted), cavity_factor)  # (E7)
        mismatch = _mismatch(tilted, marginals)
        if mismatch <= tolerance or np.isnan(mismatch) or iteration == MAX_ITERATIONS:
            break
        if mismatch > last_mismatch:
            step = max(step * DAMPING_FACTOR, MIN_STEP)
        last_mismatch = mismatch
        precision = sites.precision + step * (target.precision - sites.precision)
        sites = Sites(precision, sites.shift + step * (target.shift - sites.shift))

    log_scale = log_probability + _log_integral(cavity) - _log_integral(marginals)  # (E8)
    return FixedPoint(gaussian, sites, target, cavity, log_scale, converged=mismatch <= tolerance)


def first_sites(mean: Array, variance: Array, constraints: Constraints) -> Sites:
    """Return the sites that would be right if the rows were independent, with these moments before their bounds."""
    cavity = Marginals(mean, Blocks(variance, np.empty(0), NO_PAIRS))
    tilted, _ = tilted_moments(cavity, Constraints(constraints.bound, constraints.side, NO_PAIRS))
    return regrouped(_divided(_factor(tilted), _factor(cavity)), constraints.pairs)


def regrouped(sites: Sites, pairs: Array) -> Sites:
    """Return sites for ``pairs``, from those of a run that may have paired the rows otherwise."""
    if np.array_equal(sites.precision.pairs, pairs):
        return sites
    return Sites(Blocks(sites.precision.diagonal, np.zeros(pairs.shape[1]), pairs), sites.shift)


def row_cavities(cavity: Marginals, sites: Sites) -> tuple[Array, Array]:
    """Return the mean and variance of a normal for each row that, cut at the row's bound, is near its marginal.

    For a single row that is its cavity. For a row of a pair, the partner's share of the site is kept in.
    """
    cavity_factor = _factor(cavity)
    mean = (cavity_factor.precision + sites.precision).inverse() @ (cavity_factor.shift + sites.shift)
    uncoupled = Blocks(sites.precision.diagonal, np.zeros_like(sites.precision.off_diagonal), sites.precision.pairs)
    row_precision = 1 / (cavity_factor.precision + uncoupled).inverse().diagonal - uncoupled.diagonal
    site_slope = sites.shift - sites.precision @ mean
    return mean - site_slope / row_precision, 1 / row_precision


def tilted_moments(cavity: Marginals, constraints: Constraints) -> tuple[Marginals, float]:
    """Return the moments of the cavities cut at their bounds, and the sum of the log-probabilities of those."""
    singles = constraints.singles
    pairs = constraints.pairs
    # In units of this signed scale, every bound is an upper bound on a standard normal.
    scale = constraints.side * np.sqrt(cavity.covariance.diagonal)
    bound = (constraints.bound - cavity.mean) / scale
    pair_scale = scale[pairs[0]] * scale[pairs[1]]

    mean = np.empty(len(bound))
    variance = np.empty(len(bound))
    mean[singles], variance[singles] = truncated.mean_and_variance(bound[singles])
    joint = quadrant.moments(bound[pairs], cavity.covariance.off_diagonal / pair_scale)
    mean[pairs] = joint.mean
    variance[pairs] = joint.variance

    covariance = Blocks(cavity.covariance.diagonal * variance, pair_scale * joint.covariance, pairs)
    log_probability = log_ndtr(bound[singles]).sum() + joint.log_probability.sum()
    return Marginals(cavity.mean + scale * mean, covariance), float(log_probability)


def _factor(marginals: Marginals) -> Sites:
    """Go from moments to natural parameters."""
    precision = marginals.covariance.inverse()
    return Sites(precision, precision @ marginals.mean)


def _moments(factor: Sites) -> Marginals:
    """Go from natural parameters to moments."""
    covariance = factor.precision.inverse()
    return Marginals(covariance @ factor.shift, covariance)


def _divided(numerator: Sites, denominator: Sites) -> Sites:
    return Sites(numerator.precision - denominator.precision, numerator.shift - denominator.shift)


def _log_integral(marginals: Marginals) -> float:
    """Return the log-integral of the factor that has these moments, without the powers of 2 pi."""
    return float(marginals.covariance.logdet() + marginals.mean @ _factor(marginals).shift) / 2


def _mismatch(tilted: Marginals, marginals: Marginals) -> float:
    """Return the largest difference in a row's mean and variance together, or in a pair's covariance."""
    difference = tilted.covariance - marginals.covariance
    by_row = np.abs(tilted.mean - marginals.mean) + np.abs(difference.diagonal)
    return float(np.max(np.concatenate([by_row, np.abs(difference.off_diagonal)]), initial=0))
