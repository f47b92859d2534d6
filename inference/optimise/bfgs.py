"""The climb to the maximum of EP's log-likelihood, by BFGS.

SciPy's BFGS does not serve. Its line search knows nothing of the edge of the region, where real networks have their
maximum and beyond which there is no likelihood; `newton.step` takes that barrier exactly. It needs exact values, while
here EP starts from the last point's sites and runs only as far as the distance left deserves. And it refuses the
singular covariance by which a profile holds one parameter. Distances are in standard errors.
"""

from collections.abc import Callable

import numpy as np

from censar.common.arrays import Array
from censar.inference.optimise import newton
from censar.inference.optimise.surface import ROUGH, Point, evaluate, rough_covariance
from censar.models.equation import Equation

ARRIVED = 1e-3  # the distance from the maximum at which the climb ends
FAR = 4.0  # beyond this distance, a fresh rough covariance is better than one that BFGS has carried along
VERY_FAR = 15.0  # beyond this one, even the last step says nothing of the curvature ahead
TOLERANCE_PER_DISTANCE = 2e-3
MIN_TOLERANCE = 1e-7
MAX_BACKTRACKS = 20
BACKTRACK = 3.0  # a step that fails is divided by this


def climb(
    equation: Equation,
    start: Point,
    covariance: Array,
    most_steps: int,
    *,
    renew: bool = False,
    give_up: Callable[[Point], bool] = lambda _: False,
) -> list[Point]:
    """Return the path from ``start``, with ``covariance`` as the first inverse of the information.

    Directions in which it has no variance stay fixed, unless ``renew`` replaces it while the maximum is far. The climb
    also ends at a point for which ``give_up`` is true.
    """
    path = [start]
    for _ in range(most_steps):
        point = path[-1]
        distance = np.sqrt(max(point.score @ covariance @ point.score, 0))
        if distance <= ARRIVED or np.isnan(distance) or give_up(point):
            break
        tolerance = float(np.clip(distance * TOLERANCE_PER_DISTANCE, MIN_TOLERANCE, ROUGH))
        step = newton.step(equation, point.theta, covariance, point.score)
        reached = _backtrack(equation, point, step, tolerance)
        if reached is None:
            break
        if renew and distance > FAR:
            covariance = rough_covariance(equation, reached)
        if not (renew and distance > VERY_FAR):
            covariance = _updated(covariance, reached.theta - point.theta, point.score - reached.score)
        path.append(reached)
    return path


def _backtrack(equation: Equation, point: Point, step: Array, tolerance: float) -> Point | None:
    """Shorten the step until the log-likelihood does not fall by more than EP's tolerance."""
    for _ in range(MAX_BACKTRACKS):
        trial = evaluate(equation, point.theta + step, point, tolerance)
        if trial.ep.converged and trial.ep.loglik > point.ep.loglik - tolerance:
            return trial
        step = step / BACKTRACK
    return None


def _updated(covariance: Array, step: Array, score_drop: Array) -> Array:
    """Return the BFGS update, or the same covariance if the log-likelihood was not concave along the step."""
    curvature = step @ score_drop
    if not curvature > 0:
        return covariance
    projection = np.eye(len(step)) - np.outer(step, score_drop) / curvature
    return projection @ covariance @ projection.T + np.outer(step, step) / curvature
