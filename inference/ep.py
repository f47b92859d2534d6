"""Deterministic maximum likelihood on the approximation by expectation propagation (EP)."""

import numpy as np

from censar.inference import newton, tobit
from censar.inference.bfgs import climb
from censar.inference.results import Maximum, Progress, silent
from censar.inference.surface import FINE, ROUGH, evaluate, information, rough_covariance
from censar.models import likelihood
from censar.models.network import Network

CONVERGED = 0.01  # standard errors from the maximum
MOST_CLIMBS = 4
CENTRE_TOLERANCE = 1e-8  # EP's, at the point whose gradient enters every difference
WORK_LEFT = 0.3  # the share of the work that a climb is taken to leave, for the progress bar


def fit(network: Network, seed: int = 0, progress: Progress = silent, *, max_iterations: int = 200) -> Maximum:
    """Maximise EP's log-likelihood. Nothing is random, so ``seed`` has no effect."""
    network, to_original = likelihood.orthonormal(network)
    point = evaluate(network, tobit.start(network), None, ROUGH)
    path = [point]
    guess = rough_covariance(network, point)
    # A climb judges its distance by a guessed covariance. If the measured one disagrees, another climb starts from it.
    for attempt in range(MOST_CLIMBS):
        steps_left = max_iterations + 1 - len(path)
        path += climb(network, point, guess, steps_left, renew=attempt == 0)[1:]
        progress(1 - WORK_LEFT ** (attempt + 1))
        point = evaluate(network, path[-1].theta, path[-1], CENTRE_TOLERANCE)
        rough = rough_covariance(network, point)
        covariance = newton.covariance(information(network, point, rough))
        distance = np.sqrt(point.score @ covariance @ point.score)
        if distance < CONVERGED or len(path) > max_iterations:
            break
        guess = rough if np.isnan(distance) else covariance

    problems = []
    if not point.ep.converged:
        problems.append("expectation propagation did not settle")
    elif np.isnan(distance):
        problems.append(newton.NO_MAXIMUM)
    elif distance >= CONVERGED:
        problems.append(f"after {len(path) - 1} iterations the maximum is {distance:.2g} standard errors away")
    else:
        point = evaluate(network, point.theta + covariance @ point.score, point, FINE)  # a last Newton step
        path.append(point)

    thetas = np.array([each.theta for each in path])
    steps = {"loglik": np.array([each.ep.loglik for each in path])}
    no_noise = np.zeros_like(covariance)
    maximum = Maximum(point.theta, covariance, no_noise, point.ep.loglik, point.ep.mean, thetas, steps, tuple(problems))
    return maximum.transformed(to_original)
