"""Maximum likelihood by Monte Carlo EM (Wei and Tanner 1990), with Louis's (1982) errors and acceleration.

Equation numbers are those of docs/algorithms.md. Distances and Monte Carlo errors are in standard errors.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from censar.common.arrays import Array
from censar.common.errors import check_choice, check_share
from censar.common.progress import Progress
from censar.inference.contract import BaseOptions, Capabilities, option
from censar.inference.estimators import ep
from censar.inference.maximum import Maximum
from censar.inference.optimise import estep, identification, mstep, newton, uncensored
from censar.inference.optimise.ep import propagation
from censar.inference.optimise.ep_correction import Correction
from censar.inference.optimise.start import start
from censar.models.equation import Equation
from censar.models.prior_set import Problem

CAPABILITIES = Capabilities(result=Maximum)

NEAR = 0.1  # this near the maximum, a last Newton step leaves only Monte Carlo error
CLOSING_IN = 0.5  # from here on the sample is sized for the tolerance, and no longer for the distance
TRUSTED = 1.0  # within this distance the observed information is taken as it is
FLOOR_DECAY = 3.0  # further out it is floored, at a share of the complete one that falls by this in each iteration
VETO = 0.5  # a step may lower the guide's log-likelihood by this much
STEP_SHARES = (1, 1 / 3, 1 / 10)  # tried in turn
GUIDE_TOLERANCE = 1e-2
WORK_LEFT = 0.8  # the share of the work that an iteration is taken to leave, for the progress bar

FIRST_DRAWS, SETTLED_DRAWS = 20, 300
MAX_UPDATES = 100_000_000  # rows times draws in one iteration, as far as the next two allow
LARGEST_SAMPLES = (10_000, 200_000)
MAX_FUTILE = 3  # iterations at the largest sample, or too noisy for it, after which MCEM gives up
FUTILE_ERROR = 0.05  # too noisy: the largest sample would leave this error
BLIND_ERROR = 0.25  # the least error of an information that noise has made indefinite
BLIND_ITERATIONS, BLIND_GROWTH = 6, 1.5  # after so many without standard errors, the sample grows by this
LOST_ITERATIONS = 6  # after so many far from the maximum, or one of SETTLED_DRAWS, MCEM goes on from EP's
AFFORDABLE_SHARE = 0.25  # of the largest sample, for Louis's formula
FIRST_CORRECTING_DRAWS, MAX_CORRECTING_DRAWS = 160, 10_000  # for the score at EP's maximum
CLEAR_ERRORS = 3.0  # Monte Carlo errors, beyond which a distance is not noise
FUTILE_EXCESS = 2.0  # of the draws that are needed over the limit
FAR_MARGIN, FAR_DISTANCE, FAR_GROWTH = 8.0, 2.0, 3.0  # the noise should be an eighth of the distance, or of 2
NEAR_MARGIN, NEAR_GROWTH = 1.15, 8.0

EP_ERRORS = "ep_errors"  # a column of the trace, if the standard errors are EP's
PAPER_DRAWS, PAPER_STEP = 1000, 0.1


@dataclass(frozen=True)
class Options(BaseOptions):
    tolerance: float = option(0.02, "The Monte Carlo error to reach, in standard errors.", check_share)
    stop: str = option("mcse", "The stopping rule: mcse or paper.", partial(check_choice, choices=("mcse", "paper")))
    max_iterations: int = option(60, "The most iterations.")


def refusal(problem: Problem) -> str | None:
    return "cannot fit hidden flows" if problem.hidden else None


class Iterations:
    """The state that both stopping rules share: theta, its guide, the chain of latent values, and the record."""

    expectation: estep.Expectation
    assessment: estep.Assessment

    def __init__(self, equation: Equation, seed: int, progress: Progress) -> None:
        self.equation, self.back = equation.orthonormal()
        self.rng = np.random.default_rng(seed)
        self.progress = progress
        self.theta = start(self.equation)
        self.guide = propagation.guide(self.equation, self.theta, tolerance=GUIDE_TOLERANCE)
        self.u = np.zeros(equation.size)
        self.information: Array | None = None  # EP's, once it has replaced Louis's
        self.path = [self.theta]
        self.steps: dict[str, list[float]] = {"draws": [0], "distance": [np.nan], "mc_error": [np.nan]}

    def e_step(self, draws: int, kept: int = 0) -> None:
        """Take an E-step, and judge it by Louis's formula (6).

        ``kept`` of the draws are those of the last E-step, which must have been at the same theta.
        """
        if self.information is None:
            fresh = estep.expectation(self.equation, self.theta, self.guide, self.u, draws - kept, self.rng)
        else:
            fresh = Correction(self.equation, self.theta, self.guide).expectation(self.u, draws - kept, self.rng)
        self.expectation = self.expectation.pooled(fresh, 1 - kept / draws) if kept else fresh
        self.assessment = estep.assess(self.equation, self.theta, self.expectation, self.back, self.information)
        self.u = self.expectation.u
        self.steps["draws"].append(draws)
        self.steps["distance"].append(self.assessment.distance)
        self.steps["mc_error"].append(self.assessment.error)

    def m_step(self) -> Array:
        """Return where the M-step (5) leads. Near the maximum it is not needed, and it costs values of log|A|."""
        return mstep.maximise(self.equation, self.expectation.statistics, self.theta)

    def move(self, trials: Iterable[Array]) -> None:
        """Go to the first trial that does not clearly lower the likelihood, or else to the last."""
        for theta in trials:
            guide = propagation.guide(self.equation, theta, self.guide.sites, GUIDE_TOLERANCE)
            if not guide.loglik <= self.guide.loglik - VETO:  # a guide without a likelihood has no veto
                break
        self.theta = theta
        self.guide = guide
        self.end_iteration()

    def go_on_from_ep(self) -> tuple[str, ...]:
        """Go to EP's maximum, and take its curvature from now on. Return its problems, if it has any."""
        found = ep.maximum(self.equation, ep.Options())
        self.move([found.theta])
        if not found.problems:
            self.information = np.linalg.inv(found.covariance)
        return found.problems

    def end_iteration(self) -> None:
        self.path.append(self.theta)
        self.progress(1 - WORK_LEFT ** len(self.path))

    def shortfall(self) -> str:
        if np.isnan(self.assessment.distance):
            return f"after {len(self.path) - 1} iterations {newton.NO_MAXIMUM}"
        return (
            f"after {len(self.path) - 1} iterations the maximum is about {self.assessment.distance:.2g} standard "
            f"errors away and the Monte Carlo error is {self.assessment.error:.2g} of one"
        )


def _trials(run: Iterations) -> Iterator[Array]:
    """Yield where shares of the step (9) lead, and at last where EM's does.

    EM's step is Newton's with the complete information, and (9) is Newton's with the observed one.
    """
    inverse = run.assessment.covariance
    if not run.assessment.distance < TRUSTED:
        complete = mstep.curvature(run.equation, run.expectation.statistics, run.m_step())
        inverse = newton.floored_inverse(run.assessment.observed, complete, FLOOR_DECAY ** -len(run.path))
    step = newton.step(run.equation, run.theta, inverse, run.expectation.scores.mean(axis=0))
    for share in STEP_SHARES:
        yield run.theta + share * step
    yield run.m_step()


def _wanted_draws(draws: int, assessment: estep.Assessment, tolerance: float, iteration: int) -> float:
    """Grow the sample as the noise comes to rival the distance left."""
    if np.isnan(assessment.distance):  # far from the maximum, or noise hides the curvature
        return draws * (BLIND_GROWTH if iteration > BLIND_ITERATIONS else 1)
    if assessment.distance > CLOSING_IN:
        excess_noise = FAR_MARGIN * assessment.error / min(assessment.distance, FAR_DISTANCE)
        return draws * np.clip(excess_noise**2, 1, FAR_GROWTH)
    excess_noise = NEAR_MARGIN * assessment.error / tolerance
    return max(draws * np.clip(excess_noise**2, 1, NEAR_GROWTH), SETTLED_DRAWS)


def _is_futile(draws: int, assessment: estep.Assessment, tolerance: float, largest: float) -> bool:
    """Say whether the sample can grow no further, or would still be far too noisy at its largest."""
    error = BLIND_ERROR if np.isnan(assessment.error) else assessment.error
    error_at_largest = error * np.sqrt(draws / largest)
    return draws >= largest or (draws >= SETTLED_DRAWS and error_at_largest > max(FUTILE_ERROR, tolerance))


def _is_lost(run: Iterations, draws: int, options: Options, largest: float) -> bool:
    """Say whether the iterations stay far from the maximum, or Louis's formula would need too many draws."""
    if identification.runaway(run.equation, run.theta) is not None:
        return True
    if not run.assessment.distance < TRUSTED:
        return len(run.path) > LOST_ITERATIONS or draws >= SETTLED_DRAWS
    return draws * (run.assessment.error / options.tolerance) ** 2 > AFFORDABLE_SHARE * largest


def _correct_ep(run: Iterations, options: Options) -> str | None:
    """Stay at EP's maximum and add to the sample until the exact score is precise, and then take Newton's step."""
    limit = MAX_CORRECTING_DRAWS
    draws = FIRST_CORRECTING_DRAWS
    kept = 0
    while len(run.path) <= options.max_iterations:
        run.e_step(draws, kept)
        _, covariance, _, distance, error = run.assessment
        if error <= options.tolerance or distance > NEAR + CLEAR_ERRORS * error:
            step = newton.step(run.equation, run.theta, covariance, run.expectation.scores.mean(axis=0))
            run.move([run.theta + step])
            if distance <= NEAR + CLEAR_ERRORS * error:
                return None
            kept = 0
            continue
        run.end_iteration()
        needed = draws * (error / options.tolerance) ** 2
        if draws >= limit or (draws > FIRST_CORRECTING_DRAWS and needed > FUTILE_EXCESS * limit):
            return _too_noisy(run, limit)
        kept = draws
        draws = _whole_batches(min(NEAR_MARGIN * needed, NEAR_GROWTH * draws, limit))
    return f"{run.shortfall()}; raise max_iterations"


def _whole_batches(draws: float) -> int:
    return estep.BATCHES * int(np.ceil(draws / estep.BATCHES))


def _too_noisy(run: Iterations, limit: float) -> str:
    others = "'gibbs'" if propagation.refusal(run.equation) else "'ep' or 'gibbs'"
    return (
        f"{run.shortfall()}, and the sample's limit of {limit:,.0f} draws an iteration is too few; nearly all the "
        f"information on some term lies in the unseen values, so fit by {others}"
    )


def _to_the_maximum(run: Iterations, options: Options) -> str | None:
    """Iterate until the maximum is near and the Monte Carlo error within the tolerance. Else say what stopped it."""
    largest = np.clip(MAX_UPDATES / run.equation.size, *LARGEST_SAMPLES)
    near = min(NEAR, np.sqrt(options.tolerance / 2))  # a Newton step misses by about the square of its length
    draws = FIRST_DRAWS
    kept = futile = 0
    for iteration in range(1, options.max_iterations + 1):
        run.e_step(draws, kept)
        futile += _is_futile(draws, run.assessment, options.tolerance, largest)
        if not propagation.refusal(run.equation) and (futile == MAX_FUTILE or _is_lost(run, draws, options, largest)):
            problems = run.go_on_from_ep()
            return problems[0] if problems else _correct_ep(run, options)
        is_near = run.assessment.distance < near and draws >= SETTLED_DRAWS
        is_precise = run.assessment.error <= options.tolerance
        kept = draws if is_near and not is_precise and draws < largest else 0
        if kept:  # only precision is lacking, so stay and add to the sample
            run.end_iteration()
        else:
            run.move([run.m_step()] if iteration == 1 else _trials(run))
        if is_near and is_precise:
            return None
        if futile == MAX_FUTILE:
            return _too_noisy(run, largest)
        draws = _whole_batches(min(_wanted_draws(draws, run.assessment, options.tolerance, iteration), largest))
    return f"{run.shortfall()}; raise max_iterations"


def _as_in_the_paper(run: Iterations, options: Options) -> str | None:
    """Take plain EM steps until the squared step is small. Say so if that is short of the maximum."""
    scale = run.equation.blocks.sigma
    for _ in range(options.max_iterations):
        run.e_step(PAPER_DRAWS)
        em_theta = run.m_step()
        change = run.back @ (em_theta - run.theta)
        change[scale] = em_theta[scale] ** 2 - run.theta[scale] ** 2  # the paper's theta holds the variance
        run.move([em_theta])
        if change @ change < PAPER_STEP:
            break
    else:
        return f"{run.shortfall()}; raise max_iterations"
    if run.assessment.distance > NEAR:
        return f"the paper's rule stopped about {run.assessment.distance:.2g} standard errors short of the maximum"
    return None


def fit(problem: Problem, options: Options, seed: int, progress: Progress) -> Maximum:
    if not len(problem.equation.latent):
        exact = uncensored.maximum(problem.equation)
        return replace(
            exact, steps={"draws": np.zeros(2, int), "distance": np.array([np.nan, 0]), "mc_error": np.zeros(2)}
        )
    run = Iterations(problem.equation, seed, progress)
    shortfall = (_as_in_the_paper if options.stop == "paper" else _to_the_maximum)(run, options)
    if options.stop == "paper" and np.isnan(run.assessment.covariance).any():
        shortfall = f"the paper's rule stopped where {newton.NO_MAXIMUM}"
    steps = {name: np.array(values) for name, values in run.steps.items()}
    if run.information is not None:
        steps[EP_ERRORS] = np.ones(len(run.path), bool)
    in_reach = not propagation.refusal(run.equation)
    back = run.back * run.equation.signs(run.theta)
    return Maximum(
        theta=back @ run.theta,
        covariance=back @ run.assessment.covariance @ back.T,
        mcse=np.sqrt(np.diag(back @ run.assessment.noise @ back.T)),
        loglik=propagation.propagate(run.equation, run.theta, run.guide.sites).loglik if in_reach else np.nan,
        expected=run.expectation.mean,
        path=np.array(run.path) @ back.T,
        steps=steps,
        problems=(shortfall,) if shortfall else (),
    )
