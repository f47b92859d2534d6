"""Maximum likelihood by Monte Carlo EM (Wei and Tanner 1990), with Louis's (1982) errors and acceleration."""

import numpy as np

from censar.common.arrays import Array
from censar.inference import newton, tobit
from censar.inference.estep import BATCHES, Expectation, expectation
from censar.inference.results import Maximum, Progress, silent
from censar.models import likelihood
from censar.models.network import Network
from censar.models.propagation import Approximation, propagate

FIRST_DRAWS, SETTLED_DRAWS = 20, 300
MOST_DRAWS, MOST_UPDATES = 200_000, 100_000_000  # in one iteration; MCEM gives up after three such
NEAR = 0.1  # standard errors: this near the maximum, a last Newton step leaves only Monte Carlo error
PAPER_DRAWS, PAPER_STEP = 1000, 0.1
GUIDE = 1e-2  # EP's tolerance where it only guides the E-step


def _errors(step: Expectation, covariance: Array, back: Array) -> tuple[Array, float, float]:
    """Return the estimate's Monte Carlo covariance, its distance from the maximum, and the largest error.

    The last two are in standard errors. The error is of any estimate, or half that of any standard error.
    """
    to_terms = back @ covariance / np.sqrt(np.diag(back @ covariance @ back.T))[:, None]
    # Each batch's own Newton step, to first order in the noise of its score and of its information.
    scores = step.scores + (step.missing - step.missing.mean(axis=0)) @ covariance @ step.scores.mean(axis=0)
    distances = scores @ to_terms.T
    of_errors = np.diagonal(to_terms @ step.missing @ to_terms.T, axis1=1, axis2=2) / 4
    error = np.hstack([distances, of_errors]).std(axis=0, ddof=1).max() / np.sqrt(BATCHES)
    noise = np.cov(scores @ covariance, rowvar=False) / BATCHES
    return noise, float(np.abs(distances.mean(axis=0)).max()), float(error)


def _accelerated(
    network: Network, theta: Array, move: Array, plain: Array, guide: Approximation
) -> tuple[Array, Approximation]:
    """Take ``move``, or as much of it as does not clearly lower the likelihood, or else the plain EM step."""
    for trial in (theta + move, theta + move / 3, theta + move / 10, plain):
        after = propagate(network, trial, guide.sites, GUIDE)
        if after.loglik > guide.loglik - 0.5:
            break
    return trial, after


def _next_draws(draws: int, distance: float, error: float, tolerance: float, iteration: int) -> float:
    """Grow the sample as the noise comes to rival the distance left."""
    if np.isnan(distance):  # far from the maximum, or noise hides the curvature
        return draws * (1.5 if iteration > 6 else 1)
    if distance > 0.5:
        return draws * np.clip((8 * error / min(distance, 2)) ** 2, 1, 3)
    return max(draws * np.clip((1.15 * error / tolerance) ** 2, 1, 8), SETTLED_DRAWS)


def fit(
    network: Network,
    seed: int,
    progress: Progress = silent,
    *,
    tolerance: float = 0.02,
    stop: str = "mcse",
    max_iterations: int = 60,
) -> Maximum:
    """Iterate until the maximum is near and the Monte Carlo error below ``tolerance`` standard errors.

    ``stop="paper"`` takes plain EM steps of 1,000 draws until the squared step is below 0.1 instead.
    """
    network, back = likelihood.orthonormal(network)
    rng, paper = np.random.default_rng(seed), stop == "paper"
    theta, state, draws = tobit.start(network), np.zeros(network.size), PAPER_DRAWS if paper else FIRST_DRAWS
    guide = propagate(network, theta, tolerance=GUIDE)
    path, records, stopped = [theta], [(0, np.nan, np.nan)], False
    most = np.clip(MOST_UPDATES / network.size, 10 * PAPER_DRAWS, MOST_DRAWS)

    while not stopped and len(path) <= max_iterations and sum(each[0] >= most for each in records) < 3:
        step = expectation(network, theta, guide, state, draws, rng)
        plain = likelihood.maximise(network, step.statistics)
        observed = likelihood.information(network, theta, step.statistics) - step.missing.mean(axis=0)
        covariance = newton.covariance(observed)
        noise, distance, error = _errors(step, covariance, back)
        records.append((draws, distance, error))
        if paper:
            change = back @ (plain - theta)
            change[-1] = plain[-1] ** 2 - theta[-1] ** 2  # the paper's theta holds the variance
            stopped = change @ change < PAPER_STEP
        else:
            stopped = distance < NEAR and error <= tolerance and draws >= SETTLED_DRAWS
            wanted = min(_next_draws(draws, distance, error, tolerance, len(path)), most)
            draws = BATCHES * int(np.ceil(wanted / BATCHES))
        if paper or len(path) == 1 or not len(network.latent):
            theta, guide = plain, propagate(network, plain, guide.sites, GUIDE)
        else:
            # Louis's acceleration: EM's step is Newton's with the complete information; use the observed.
            complete = likelihood.information(network, plain, step.statistics)
            inverse = covariance if distance < 1 else newton.floored_inverse(observed, complete, 3.0 ** -len(path))
            move = newton.step(network, theta, inverse, step.scores.mean(axis=0))
            theta, guide = _accelerated(network, theta, move, plain, guide)
        state = step.state
        path.append(theta)
        progress(1 - 0.8 ** len(path))

    problems = []
    if np.isnan(covariance).any():
        problems.append(("the paper's rule stopped where " if paper and stopped else "") + newton.NO_MAXIMUM)
    elif paper and stopped and distance > NEAR:
        problems.append(f"the paper's rule stopped about {distance:.2g} standard errors short of the maximum")
    elif not stopped:
        problems.append(
            f"after {len(path) - 1} iterations the maximum is about {distance:.2g} standard errors away and "
            f"the Monte Carlo error is {error:.2g} of one; raise max_iterations or tolerance, or use 'ep'"
        )
    counts, distances, errors = np.array(records).T
    steps = {"draws": counts.astype(int), "distance": distances, "mc_error": errors}
    loglik = propagate(network, theta, guide.sites, paired=True).loglik
    found = Maximum(theta, covariance, noise, loglik, step.mean, np.array(path), steps, tuple(problems))
    return found.transformed(back)
