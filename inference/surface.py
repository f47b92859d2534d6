"""EP's log-likelihood as a function of theta: its value, gradient and curvature. X must be orthonormal."""

from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.inference import newton
from censar.models import likelihood, truncated
from censar.models.network import Network
from censar.models.propagation import Approximation, propagate

# EP's tolerances: for a first step, for a value or gradient that is used as it is, and for one that is differenced.
ROUGH = 1e-2
FINE = 1e-5
FINER = 1e-6
LEAST_INFORMATION = 0.01  # the share of the complete information that a rough covariance takes as observed, at least
DIFFERENCE_STEP = 0.005  # standard errors
DIFFERENCE_TOLERANCE = 2e-6


class Point(NamedTuple):
    """EP's answer at ``theta``, with the expected statistics and the gradient of the log-likelihood."""

    theta: Array
    ep: Approximation
    statistics: likelihood.Statistics
    score: Array


def evaluate(network: Network, theta: Array, near: Point | None, tolerance: float) -> Point:
    """Run EP from the sites of ``near``, and take the gradient by Fisher's identity, (E10) of docs/algorithms.md."""
    ep = propagate(network, theta, near.ep.sites if near else None, tolerance, paired=True)
    statistics = likelihood.statistics(network, ep.mean, ep.forms)
    return Point(theta, ep, statistics, likelihood.score(network, theta, statistics))


def rough_covariance(network: Network, point: Point) -> Array:
    """Invert Louis's formula with the latent dyads taken as independent: enough to aim a step."""
    moments = truncated.moments(point.ep.cavity_mean, point.ep.cavity_sd, network.upper)
    slopes, curvature = likelihood.score_slopes(network, point.theta, point.ep.mean)
    slopes = slopes.take(network.latent, 1)
    missing = likelihood.local_covariance(slopes, slopes, curvature, moments)
    observed = likelihood.information(network, point.theta, point.statistics) - missing
    # The complete information is sure to be positive definite only at the complete likelihood's own maximum.
    complete = likelihood.information(network, likelihood.maximise(network, point.statistics), point.statistics)
    return newton.floored_inverse(observed, complete, LEAST_INFORMATION)


def axes_of(covariance: Array) -> Array:
    """Return rows that are each one standard error long, and whose outer products sum to ``covariance``."""
    se = np.sqrt(np.diag(covariance))
    return np.linalg.cholesky(covariance / np.outer(se, se)).T * se


def information(network: Network, point: Point, covariance: Array) -> Array:
    """Return the observed information, by differences of the gradient along the axes of a rough ``covariance``."""
    steps = np.array([newton.shortened(network, point.theta, DIFFERENCE_STEP * axis) for axis in axes_of(covariance)])
    scores = np.array([evaluate(network, point.theta + step, point, DIFFERENCE_TOLERANCE).score for step in steps])
    observed = np.linalg.solve(steps, point.score - scores)
    return (observed + observed.T) / 2
