"""Deterministic maximum likelihood on the EP approximation, and profile-likelihood intervals."""

from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.inference import newton, tobit
from censar.inference.results import Maximum, Progress, silent
from censar.models import likelihood, truncated
from censar.models.network import Network
from censar.models.propagation import Approximation, propagate

CLOSE = 2e-3  # standard errors from the maximum at which the search ends


class _Point(NamedTuple):
    theta: Array
    ep: Approximation
    statistics: likelihood.Statistics
    score: Array


def _evaluate(network: Network, theta: Array, near: _Point | None, tolerance: float) -> _Point:
    """Run EP, and take the gradient from its moments by Fisher's identity."""
    ep = propagate(network, theta, near.ep.sites if near else None, tolerance)
    stats = likelihood.statistics(network, ep.mean, ep.forms)
    return _Point(theta, ep, stats, likelihood.score(network, theta, stats))


def _rough_covariance(network: Network, point: _Point) -> Array:
    """Invert Louis's formula with the latent dyads taken as independent: enough to aim a step."""
    moments = truncated.moments(point.ep.cavity_mean, point.ep.cavity_sd, network.upper)
    slopes, bend = likelihood.score_slopes(network, point.theta, point.ep.mean)
    slopes = slopes.take(network.latent, 1)
    missing = likelihood.local_covariance(slopes, slopes, bend, moments)
    observed = likelihood.information(network, point.theta, point.statistics) - missing
    complete = likelihood.information(network, likelihood.maximise(network, point.statistics), point.statistics)
    return newton.floored_inverse(observed, complete, 0.01)


def _information(network: Network, point: _Point, covariance: Array) -> Array:
    """Difference the gradient along the axes of a rough covariance, a small step on each."""
    scale = np.sqrt(np.diag(covariance))
    axes = 0.005 * scale[:, None] * np.linalg.cholesky(covariance / np.outer(scale, scale))
    axes = np.array([newton.shortened(network, point.theta, axis) for axis in axes.T])
    changes = [point.score - _evaluate(network, point.theta + axis, point, 2e-6).score for axis in axes]
    observed = np.linalg.solve(axes, changes)
    return (observed + observed.T) / 2


def _climb(network: Network, point: _Point, inverse: Array, limit: int, aim: bool) -> list[_Point]:
    """Run BFGS from ``inverse``, whose null space stays fixed. ``aim`` renews it while the maximum is far."""
    path = [point]
    while len(path) <= limit:
        distance = np.sqrt(max(point.score @ inverse @ point.score, 0))
        if not distance > CLOSE / 2:
            break
        tolerance = float(np.clip(distance * 2e-3, 1e-7, 1e-2))
        step = newton.step(network, point.theta, inverse, point.score)
        for _ in range(20):
            trial = _evaluate(network, point.theta + step, point, tolerance)
            if trial.ep.converged and trial.ep.loglik > point.ep.loglik - tolerance:
                break
            step = step / 3
        else:
            break
        change = point.score - trial.score
        if aim and distance > 4:
            inverse = _rough_covariance(network, trial)
        if step @ change > 0 and not (aim and distance > 15):
            mix = np.eye(len(step)) - np.outer(step, change) / (step @ change)
            inverse = mix @ inverse @ mix.T + np.outer(step, step) / (step @ change)
        point = trial
        path.append(point)
    return path


def fit(network: Network, seed: int = 0, progress: Progress = silent, *, max_iterations: int = 200) -> Maximum:
    """Maximise EP's log-likelihood. Nothing is random, so ``seed`` has no effect."""
    network, back = likelihood.orthonormal(network)
    point = _evaluate(network, tobit.start(network), None, 1e-2)
    path, aim = [point], _rough_covariance(network, point)
    for attempt in range(4):
        path += _climb(network, point, aim, max_iterations + 1 - len(path), aim=attempt == 0)[1:]
        progress(1 - 0.3 ** (attempt + 1))
        point = _evaluate(network, path[-1].theta, path[-1], 1e-8)
        aim = _rough_covariance(network, point)
        covariance = newton.covariance(_information(network, point, aim))
        distance = np.sqrt(point.score @ covariance @ point.score)
        if distance < 5 * CLOSE or len(path) > max_iterations:
            break
        aim = aim if np.isnan(distance) else covariance

    theta, problems = point.theta, []
    if not point.ep.converged:
        problems.append("expectation propagation did not settle")
    elif np.isnan(distance):
        problems.append(newton.NO_MAXIMUM)
    elif distance >= 5 * CLOSE:
        problems.append(f"after {len(path) - 1} iterations the maximum is {distance:.2g} standard errors away")
    else:
        point = _evaluate(network, theta + covariance @ point.score, point, 1e-5)
        path.append(point)
    thetas, steps = np.array([each.theta for each in path]), {"loglik": np.array([p.ep.loglik for p in path])}
    noise = np.zeros_like(covariance)
    found = Maximum(point.theta, covariance, noise, point.ep.loglik, point.ep.mean, thetas, steps, tuple(problems))
    return found.transformed(back)


def profile_limit(network: Network, maximum: Maximum, index: int, root: float) -> float:
    """Return the value of one rho at which the signed root of the profile deviance equals ``root``.

    The result is NaN if the search fails.
    """
    network, back = likelihood.orthonormal(network)
    forth = np.linalg.inv(back)
    covariance = forth @ maximum.covariance @ forth.T
    point = _evaluate(network, forth @ maximum.theta, None, 1e-6)
    point = _climb(network, point, covariance, 50, aim=False)[-1]
    top, origin = point.ep.loglik, point.theta[index]
    target = origin + root * np.sqrt(covariance[index, index])
    for _ in range(60):
        # Move along the ridge of the likelihood, then climb with this rho held.
        ridge = covariance[:, index] / covariance[index, index]
        step = newton.shortened(network, point.theta, ridge * (target - point.theta[index]))
        point = _evaluate(network, point.theta + step, point, 1e-5)
        covariance = _rough_covariance(network, point)
        held = covariance - np.outer(covariance[index], covariance[index]) / covariance[index, index]
        held[index] = held[:, index] = 0
        point = _climb(network, point, held, 100, aim=False)[-1]
        value = point.theta[index]
        reached = np.sign(value - origin) * np.sqrt(max(2 * (top - point.ep.loglik), 1e-12))
        if abs(reached - root) < 1e-3:
            return float(value)
        target = value + (root - reached) * reached / -point.score[index]  # Newton's step on the root
    return np.nan


def mean_shift(network: Network, maximum: Maximum) -> Array:
    """Return how far the posterior mean under flat priors lies from the maximum, to the first order of Laplace.

    That is half the covariance times the third derivatives, contracted with the covariance.
    """
    network, back = likelihood.orthonormal(network)
    forth, se = np.linalg.inv(back), np.sqrt(np.diag(maximum.covariance))
    root = forth @ (se[:, None] * np.linalg.cholesky(maximum.covariance / np.outer(se, se)))
    point, third = _evaluate(network, forth @ maximum.theta, None, 1e-6), np.zeros(len(se))
    for axis in root.T:
        size = 0.25
        while not likelihood.feasible(network, point.theta + 2 * size * np.array([axis, -axis])).all():
            size /= 2
        sides = [_evaluate(network, point.theta + side * axis, point, 1e-5).score for side in (size, -size)]
        third += (sides[0] + sides[1] - 2 * point.score) / size**2
    return back @ root @ root.T @ third / 2
