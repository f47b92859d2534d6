"""Safe Newton steps on the observed likelihood, shared by the two maximisers."""

import numpy as np
from scipy.linalg import eigh

from censar.common.arrays import Array
from censar.models.equation import Equation

NO_MAXIMUM = "the observed information is not positive definite, so there are no standard errors"
MIN_CURVATURE = 0.01  # the share of the curvature in delta that is not put down to the barrier, at least
MAX_APPROACH = 8.0  # the barrier step divides delta by at most this
EDGE_REACH, OTHER_REACH = 10.0, 3.0  # any step divides delta, and each other barrier, by at most these
SHORTENING = 0.7
MAX_SHORTENINGS = 200


def axes_of(covariance: Array) -> Array:
    """Return rows that are each one standard error long, and whose outer products sum to ``covariance``."""
    se = np.sqrt(np.diag(covariance))
    return np.linalg.cholesky(covariance / np.outer(se, se)).T * se


def floored_inverse(observed: Array, complete: Array, floor: float) -> Array:
    """Invert the observed information, taking it as at least ``floor`` of the complete one in each direction.

    ``complete`` must be positive definite.
    """
    if not np.isfinite([observed, complete]).all():
        raise np.linalg.LinAlgError("the information is not finite")
    scale = 1 / np.sqrt(np.diag(complete))
    shares, axes = eigh(observed * np.outer(scale, scale), complete * np.outer(scale, scale))
    axes *= scale[:, None]
    return axes / np.maximum(np.abs(shares), floor) @ axes.T


def covariance(observed: Array) -> Array:
    """Invert the observed information, or return NaN if it is not that of a maximum."""
    scale = np.sqrt(np.abs(np.outer(np.diag(observed), np.diag(observed))))
    if not np.all(np.isfinite(observed)) or not scale.all() or np.linalg.eigvalsh(observed / scale)[0] <= 0:
        return np.full_like(observed, np.nan)
    return np.linalg.inv(observed / scale) / scale


def edge_gradient(equation: Equation, theta: Array) -> Array:
    """Return the g for which the edge's barrier is 1 - g'theta, near ``theta``."""
    gradient = np.zeros(len(theta))
    gradient[equation.blocks.rho] = equation.structure.edge(equation.split(theta).rho)
    return gradient


def step(equation: Equation, theta: Array, inverse: Array, score: Array) -> Array:
    """Return Newton's step with the barrier log(delta) taken exactly: equation (10) of docs/algorithms.md."""
    move = inverse @ score
    towards_edge = edge_gradient(equation, theta)
    ridge = inverse @ towards_edge  # how the rest best follows a fall of delta
    variance = towards_edge @ ridge
    if variance > 0:
        delta = 1 - towards_edge @ theta
        planned = -towards_edge @ move
        change = _best_delta(delta, planned, variance) - delta
        move = move + ridge * (planned - change) / variance
    return shortened(equation, theta, move)


def _best_delta(delta: float, planned: float, variance: float) -> float:
    """Maximise b x - a x^2 / 2 + log x, which has the slope and curvature at ``delta`` that Newton's plan implies."""
    a = max(1 / variance - 1 / delta**2, MIN_CURVATURE / variance)
    b = planned / variance - 1 / delta + a * delta
    root = np.hypot(b, 2 * np.sqrt(a))
    best = (b + root) / (2 * a) if b > 0 else 2 / (root - b)
    return float(np.clip(best, delta / MAX_APPROACH, 2 * delta + abs(planned)))


def shortened(equation: Equation, theta: Array, step: Array) -> Array:
    """Shorten a step until it stays in the region, with sigma and each barrier within reach of their present values."""
    near = equation.split(theta).rho

    def barriers(point: Array) -> Array:
        rho, _, sigma = equation.split(point)
        scales = sigma + np.abs(point[equation.blocks.sd])
        return np.array([*equation.structure.barriers(rho, near), sigma, 1 / sigma, *1 / scales])

    present = barriers(theta)
    floor = present / OTHER_REACH
    floor[0] = present[0] / EDGE_REACH
    for _ in range(MAX_SHORTENINGS):
        if np.all(barriers(theta + step) > floor) and equation.feasible(theta + step):
            return step
        step = SHORTENING * step
    return np.zeros_like(theta)
