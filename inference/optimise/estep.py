"""MCEM's E-step: expected statistics and Louis's information, equations (6) to (8) of docs/algorithms.md.

Two devices cut the noise and keep every expectation exact. With u = z - centre and m_k = E[u_k | the rest],
u_k gives way to m_k and u_k u_l to m_k u_l (Rao-Blackwellisation). Then a multiple of u - m, whose mean is
zero, comes off the score (a control variate). The guide supplies the centre and the multiple; poor values of
either cost precision only.
"""

from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.common.compiling import boxed
from censar.inference.optimise import newton
from censar.inference.optimise.ep.propagation import Approximation
from censar.inference.optimise.estep_kernel import PLAIN, SMOOTH, Batch, RowWeights, run_batch
from censar.inference.optimise.score_noise import (
    ScoreSlopes,
    country_quadratics,
    local_covariance,
    score_slopes,
    square_multiples,
)
from censar.models import likelihood, sweeps, truncated
from censar.models.conditionals import given_rest
from censar.models.equation import Equation
from censar.models.likelihood import Statistics

BATCHES = 20  # Monte Carlo errors come from the spread between this many batches of draws
BURN_IN = 15
WEAK_RECIPROCITY = 0.1  # below this, the pairs' control variate is not worth its time
# The explained part varies little between states, so it is taken about once in this many draws,
DRAWS_PER_EXPLAINED, MIN_DRAWS_PER_EXPLAINED = 25, 20
SWEEPS_BEFORE_EXPLAINED = 2  # each time at a state that no batch has used


class Expectation(NamedTuple):
    """One E-step. ``scores`` and ``missing`` hold a value for each batch, and ``u`` is the chain's last state."""

    statistics: Statistics
    scores: Array
    missing: Array
    mean: Array
    u: Array

    def pooled(self, later: "Expectation", share: float) -> "Expectation":
        """Join an E-step at the same theta, batch by batch. ``share`` is its part of all the draws."""

        def average(first: Array, second: Array) -> Array:
            return first + share * (second - first)

        return Expectation(
            statistics=Statistics(*map(average, self.statistics, later.statistics)),
            scores=average(self.scores, later.scores),
            missing=average(self.missing, later.missing),
            mean=average(self.mean, later.mean),
            u=later.u,
        )


def _explained(
    equation: Equation, theta: Array, z: Array, centre: Array, at_centre: ScoreSlopes, weights: RowWeights
) -> Array:
    """Return Cov(score, score - smoothed score | the rest of z), summed over the rows: the last term of (8)."""
    latent = equation.latent
    moments = truncated.moments(*given_rest(equation, theta, z).take(latent), equation.bound, equation.side)
    linear, quadratic = at_centre.moved(equation, theta, z)
    at_mean = linear + 2 * quadratic * (moments.mean - z[latent])
    m = moments.mean - centre[latent]
    removed = ScoreSlopes((at_mean + at_centre.linear) / 2 + weights.multiples + quadratic * m, quadratic)
    if len(weights.square_multiples):
        removed = ScoreSlopes(removed.linear + 2 * weights.square_multiples * m, quadratic + weights.square_multiples)
    return local_covariance(ScoreSlopes(at_mean, quadratic), removed, moments)


def _row_weights(equation: Equation, theta: Array, guide: Approximation, slopes: ScoreSlopes) -> RowWeights:
    none = np.empty((0, 0))
    regression = slopes.regression(guide.moments)
    multiples = guide.amplify(regression) - regression
    of_squares = none
    rho = dict(zip(equation.effects, equation.split(theta).rho, strict=True))
    if abs(rho.get("reciprocity", 0)) > WEAK_RECIPROCITY:
        of_squares = square_multiples(equation, theta, slopes.quadratic, guide.precision)
        multiples -= of_squares * (guide.moments.third / guide.moments.second)
    of_countries = country_quadratics(equation, theta) if equation.sides else none
    products = equation.structure.products_of(equation.latent)
    precision = equation.precision_diagonal(theta, equation.latent)
    return RowWeights(*map(np.ascontiguousarray, (multiples, of_squares, products, of_countries, precision)))


def _country_scores(equation: Equation, theta: Array, centre: Array, lag_sums: Array) -> Array:
    """Return the country effects' part q of each draw's score, plain and smoothed.

    For a quadratic q, the form (7) is q((m + u) / 2) - q((u - m) / 2) + q(0), but for the squares of single rows.
    """

    def q(sums: Array) -> Array:
        rows = sums.reshape(-1, *centre.shape)
        return likelihood.country_score(equation, theta, centre + rows).reshape(*sums.shape[:-2], -1)

    of_u = lag_sums[:, PLAIN]
    of_m = lag_sums[:, SMOOTH]
    return np.stack([q(of_u), q((of_m + of_u) / 2) - q((of_u - of_m) / 2) + q(0 * centre)], axis=1)


def expectation(
    equation: Equation, theta: Array, guide: Approximation, u: Array, draws: int, rng: np.random.Generator
) -> Expectation:
    """Continue the chain from ``guide.mean + u`` for ``draws`` sweeps. X must be orthonormal."""
    length = int(np.ceil(draws / BATCHES))
    lay = sweeps.layout(equation, guide.mean)
    parameters = sweeps.kernel_parameters(equation, lay, theta)
    u = u.copy()
    sweeps.advance(lay, parameters, u, BURN_IN + length, rng)

    slopes = score_slopes(equation, theta, guide.mean)
    weights = _row_weights(equation, theta, guide, slopes)

    width = 1 + len(equation.effects)
    grams = np.empty((BATCHES, 2, length, width, width))
    products = np.empty((BATCHES, 2, length, len(lay.V), width))
    lag_sums = np.empty((BATCHES, 2, length, width, len(lay.countries.gram)))
    controls = np.empty((BATCHES, length, len(theta)))
    explained = np.zeros((BATCHES, len(theta), len(theta)))
    total = np.zeros(equation.size)
    repeats = max(1, length // DRAWS_PER_EXPLAINED)
    shared_by = max(1, MIN_DRAWS_PER_EXPLAINED // length)  # batches
    box = boxed(lay)
    for index in range(BATCHES):
        batch = Batch(grams[index], products[index], lag_sums[index], controls[index])
        run_batch(box, parameters, weights, u, batch, total, rng)
        for _ in range(repeats if index % shared_by == 0 else 0):
            sweeps.advance(lay, parameters, u, SWEEPS_BEFORE_EXPLAINED, rng)
            part = _explained(equation, theta, guide.mean + u, guide.mean, slopes, weights)
            explained[index : index + shared_by] += part / repeats

    stats = sweeps.statistics(lay, grams, products)
    scores = likelihood.score(equation, theta, stats)
    expected = Statistics(stats.G[:, SMOOTH].mean(axis=(0, 1)), stats.P[:, SMOOTH].mean(axis=(0, 1)))
    if equation.sides:
        centre = lay.country_sums[-width:]
        scores += _country_scores(equation, theta, centre, lag_sums)
        covariance = np.cov(lag_sums[:, PLAIN].reshape(-1, centre.size), rowvar=False, bias=True)
        mean = centre + lag_sums[:, PLAIN].mean(axis=(0, 1))
        expected = expected._replace(T=mean, T_covariance=covariance.reshape(2 * centre.shape))
    smooth = scores[:, SMOOTH] - controls
    average = smooth.mean(axis=(0, 1))
    missing = (scores[:, PLAIN] - average).swapaxes(1, 2) @ (smooth - average) / length + explained
    return Expectation(
        statistics=expected,
        scores=smooth.mean(axis=1),
        missing=(missing + missing.swapaxes(1, 2)) / 2,
        mean=guide.mean + total / (BATCHES * length),
        u=u,
    )


class Assessment(NamedTuple):
    """``noise`` is the estimate's Monte Carlo covariance. ``distance`` and ``error`` are in standard errors.

    ``error`` is the largest Monte Carlo error of any estimate, or half that of any standard error.
    """

    observed: Array
    covariance: Array
    noise: Array
    distance: float
    error: float


def assess(
    equation: Equation, theta: Array, expectation: Expectation, back: Array, observed: Array | None = None
) -> Assessment:
    """Apply Louis's formula, unless the ``observed`` information is given.

    ``back`` takes theta to the user's terms, in which the errors are judged.
    """
    if observed is None:
        observed = likelihood.information(equation, theta, expectation.statistics) - expectation.missing.mean(axis=0)
    missing = expectation.missing.mean(axis=0)
    covariance = newton.covariance(observed)
    to_steps = back @ covariance / np.sqrt(np.diag(back @ covariance @ back.T))[:, None]
    # Each batch's own Newton step, to first order in the noise of its score and of its information.
    scores = expectation.scores + (expectation.missing - missing) @ covariance @ expectation.scores.mean(axis=0)
    steps = scores @ to_steps.T
    half_of_se_changes = np.diagonal(to_steps @ expectation.missing @ to_steps.T, axis1=1, axis2=2) / 4
    error = np.hstack([steps, half_of_se_changes]).std(axis=0, ddof=1).max() / np.sqrt(BATCHES)
    noise = np.atleast_2d(np.cov(scores @ covariance, rowvar=False)) / BATCHES
    return Assessment(observed, covariance, noise, float(np.abs(steps.mean(axis=0)).max()), float(error))
