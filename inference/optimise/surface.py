"""EP's log-likelihood as a function of theta: its value, gradient, curvature and skew.

X must be orthonormal wherever a `Point` is taken or given.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from censar.common.arrays import Array, shrunk
from censar.inference.maximum import Maximum
from censar.inference.optimise import mstep, newton
from censar.inference.optimise.ep.propagation import Approximation, propagate
from censar.inference.optimise.newton import axes_of
from censar.inference.optimise.score_noise import local_covariance, score_slopes
from censar.models import likelihood
from censar.models.equation import Equation

# EP's tolerances: for a first step, for a value or gradient that is used as it is, and for one that is differenced.
ROUGH = 1e-2
FINE = 1e-5
FINER = 1e-6
MIN_INFORMATION = 0.01  # the share of the complete information that a rough covariance takes as observed, at least
DIFFERENCE_STEP = 0.005  # standard errors
DIFFERENCE_TOLERANCE = 2e-6
SKEW_STEP = 0.25  # standard errors, for third derivatives; halved until twice the step stays inside the region
GRID_STEP = 0.2  # of the standard error of one country's mean
MAX_GRID_POINTS = 200
NEGLIGIBLE_LOGLIK = 8.0


class Point(NamedTuple):
    """EP's answer at ``theta``, with the expected statistics and the gradient of the log-likelihood."""

    theta: Array
    ep: Approximation
    statistics: likelihood.Statistics
    score: Array


def evaluate(equation: Equation, theta: Array, near: Point | None, tolerance: float) -> Point:
    """Run EP from the sites of ``near``, and take the gradient by Fisher's identity, (E10) of docs/algorithms.md."""
    ep = propagate(equation, theta, near.ep.sites if near else None, tolerance)
    statistics = ep.statistics()
    return Point(theta, ep, statistics, likelihood.score(equation, theta, statistics))


def rough_covariance(equation: Equation, point: Point) -> Array:
    """Invert Louis's formula with the latent rows taken as independent: enough to aim a step."""
    slopes = score_slopes(equation, point.theta, point.ep.mean)
    missing = local_covariance(slopes, slopes, point.ep.moments)
    observed = likelihood.information(equation, point.theta, point.statistics) - missing
    em_theta = mstep.maximise(equation, point.statistics, point.theta)
    complete = mstep.curvature(equation, point.statistics, em_theta)
    return newton.floored_inverse(observed, complete, MIN_INFORMATION)


def information(equation: Equation, point: Point, covariance: Array) -> Array:
    """Return the observed information, by differences of the gradient along the axes of a rough ``covariance``."""
    steps = np.array([newton.shortened(equation, point.theta, DIFFERENCE_STEP * axis) for axis in axes_of(covariance)])
    scores = np.array([evaluate(equation, point.theta + step, point, DIFFERENCE_TOLERANCE).score for step in steps])
    observed = np.linalg.solve(steps, point.score - scores)
    return (observed + observed.T) / 2


def moments_near_zero(equation: Equation, maximum: Maximum, index: int) -> tuple[float, float]:
    """Return the mean and the standard deviation of an sd under a flat prior, with the other terms at the maximum.

    Near 0 the likelihood of an sd is far from normal, so it is integrated by the midpoint rule.
    """
    theta = maximum.theta.copy()
    step = GRID_STEP * equation.split(theta).sigma / np.sqrt(equation.size / equation.rows.n)
    grid: list[float] = []
    logliks: list[float] = []
    sites = None
    while len(grid) < MAX_GRID_POINTS and (not grid or logliks[-1] > max(logliks) - NEGLIGIBLE_LOGLIK):
        theta[index] = (len(grid) + 0.5) * step
        ep = propagate(equation, theta, sites, ROUGH)
        sites = ep.sites
        grid.append(theta[index])
        logliks.append(ep.loglik)
    weights = softmax(logliks)
    mean = weights @ grid
    return mean, np.sqrt(weights @ (grid - mean) ** 2)


def mean_shift(equation: Equation, maximum: Maximum, held: Sequence[int] = ()) -> Array:
    """Return the posterior mean under flat priors less the maximum, to the first order of Laplace's expansion.

    That is (E13) of docs/algorithms.md. Second differences of the gradient along the axes of the covariance sum to the
    third derivatives contracted with it. The parameters at the positions ``held`` stay at the maximum.
    """
    equation, to_original = equation.orthonormal()
    to_orthonormal = np.linalg.inv(to_original)
    order = [*held, *np.delete(np.arange(len(maximum.theta)), list(held))]
    axes = axes_of(maximum.covariance[np.ix_(order, order)])[len(held) :]  # only the first axes move the first entries
    axes = axes[:, np.argsort(order)] @ to_orthonormal.T
    centre = evaluate(equation, to_orthonormal @ maximum.theta, None, FINER)

    contracted = np.zeros(len(centre.theta))
    for axis in axes:
        move = shrunk(SKEW_STEP * axis, lambda move: equation.feasible(centre.theta + np.outer([2, -2], move)).all())
        step = np.linalg.norm(move) / np.linalg.norm(axis)
        ahead = evaluate(equation, centre.theta + move, centre, FINE)
        behind = evaluate(equation, centre.theta - move, centre, FINE)
        contracted += (ahead.score + behind.score - 2 * centre.score) / step**2
    return to_original @ axes.T @ axes @ contracted / 2
