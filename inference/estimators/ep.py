"""Deterministic maximum likelihood on the approximation by expectation propagation (EP)."""

from dataclasses import dataclass, replace

import numpy as np

from censar.common.progress import Progress
from censar.inference.contract import BaseOptions, Capabilities, option
from censar.inference.maximum import Maximum
from censar.inference.optimise import newton, uncensored
from censar.inference.optimise.bfgs import climb
from censar.inference.optimise.ep import propagation
from censar.inference.optimise.start import start
from censar.inference.optimise.surface import FINE, ROUGH, evaluate, information, rough_covariance
from censar.models.problem import Problem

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
    equation, back = problem.equation.orthonormal()
    point = evaluate(equation, start(equation), None, ROUGH)
    path = [point]
    guess = rough_covariance(equation, point)
    # A climb judges its distance by a guessed covariance. If the measured one disagrees, another climb starts from it.
    for attempt in range(MAX_CLIMBS):
        steps_left = options.max_iterations + 1 - len(path)
        path += climb(equation, point, guess, steps_left, renew=attempt == 0)[1:]
        progress(1 - WORK_LEFT ** (attempt + 1))
        point = evaluate(equation, path[-1].theta, path[-1], CENTRE_TOLERANCE)
        rough = rough_covariance(equation, point)
        covariance = newton.covariance(information(equation, point, rough))
        distance = np.sqrt(point.score @ covariance @ point.score)
        if distance < CONVERGED or len(path) > options.max_iterations:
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
