"""Deterministic maximum likelihood on the approximation by expectation propagation (EP)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from censar.common.arrays import Array
from censar.common.progress import Progress, silent
from censar.inference.contract import BaseOptions, Capabilities, option
from censar.inference.maximum import Maximum
from censar.inference.optimise import identification, newton, uncensored
from censar.inference.optimise.bfgs import climb
from censar.inference.optimise.ep import propagation
from censar.inference.optimise.start import start
from censar.inference.optimise.surface import FINE, ROUGH, Point, evaluate, information, rough_covariance
from censar.models.equation import Equation
from censar.models.prior_set import Problem

CAPABILITIES = Capabilities(result=Maximum, revision=2)

CONVERGED = 0.01  # standard errors from the maximum
MAX_CLIMBS = 4
CENTRE_TOLERANCE = 1e-8  # EP's, at the point whose gradient enters every difference
WORK_LEFT = 0.3  # the share of the work that a climb is taken to leave, for the progress bar


@dataclass(frozen=True)
class Options(BaseOptions):
    max_iterations: int = option(200, "The most iterations.")


def refusal(problem: Problem) -> str | None:
    return "cannot fit hidden flows" if problem.hidden else propagation.refusal(problem.equation)


def fit(problem: Problem, options: Options, seed: int, progress: Progress) -> Maximum:
    """Maximise EP's log-likelihood. Nothing is random, so ``seed`` has no effect."""
    if not len(problem.equation.latent):
        exact = uncensored.maximum(problem.equation)
        return replace(exact, steps={"loglik": np.array([np.nan, exact.loglik])})
    return maximum(problem.equation, options, progress)


def maximum(equation: Equation, options: Options, progress: Progress = silent) -> Maximum:
    """Climb, and stop early where a rho runs away that the data do not hold."""
    logliks_without: dict[int, float] = {}

    def deviance(position: int, loglik: float) -> float:
        if position not in logliks_without:
            logliks_without[position] = maximum(identification.without(equation, position), options).loglik
        return 2 * (loglik - logliks_without[position])

    def is_lost(point: Point) -> bool:
        position = identification.runaway(equation, point.theta)
        return position is not None and not identification.is_held(deviance(position, point.ep.loglik))

    found = _climbed(equation, options, progress, is_lost)
    if (position := identification.runaway(equation, found.theta)) is not None:
        z_value = np.nan_to_num(found.theta[position] / np.sqrt(found.covariance[position, position]), nan=np.inf)
        worth = deviance(position, found.loglik)
        is_cut_short = len(found.path) > options.max_iterations  # then its own problem says more
        if not is_cut_short and (found.problems or not identification.is_held(worth, z_value)):
            return replace(found, problems=(identification.problem(equation, found.theta, position, worth),))
    return found


def _climbed(equation: Equation, options: Options, progress: Progress, is_lost: Callable[[Point], bool]) -> Maximum:
    equation, back = equation.orthonormal()
    point = evaluate(equation, start(equation), None, ROUGH)
    path = [point]
    guess = rough_covariance(equation, point)
    covariance: Array = np.full_like(guess, np.nan)
    distance = np.nan
    # A climb judges its distance by a guessed covariance. If the measured one disagrees, another climb starts from it.
    for attempt in range(MAX_CLIMBS):
        steps_left = options.max_iterations + 1 - len(path)
        path += climb(equation, point, guess, steps_left, renew=attempt == 0, give_up=is_lost)[1:]
        progress(1 - WORK_LEFT ** (attempt + 1))
        point = evaluate(equation, path[-1].theta, path[-1], CENTRE_TOLERANCE)
        if is_lost(point):
            covariance = np.full_like(guess, np.nan)
            break
        rough = rough_covariance(equation, point)
        covariance = newton.covariance(information(equation, point, rough))
        distance = np.sqrt(point.score @ covariance @ point.score)
        if distance < CONVERGED or len(path) > options.max_iterations:
            break
        guess = rough if np.isnan(distance) else covariance

    problems = []
    if not point.ep.converged:
        problems.append("expectation propagation did not settle")
    elif np.isnan(covariance).any():
        problems.append(newton.NO_MAXIMUM)
    elif distance >= CONVERGED:
        problems.append(f"after {len(path) - 1} iterations the maximum is {distance:.2g} standard errors away")
    else:
        point = evaluate(equation, point.theta + covariance @ point.score, point, FINE)  # a last Newton step
        path.append(point)

    back = back * equation.signs(point.theta)
    return Maximum(
        theta=back @ point.theta,
        covariance=back @ covariance @ back.T,
        mcse=np.zeros(len(point.theta)),
        loglik=point.ep.loglik,
        expected=point.ep.mean,
        path=np.array([each.theta for each in path]) @ back.T,
        steps={"loglik": np.array([each.ep.loglik for each in path])},
        problems=tuple(problems),
    )
