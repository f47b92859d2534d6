"""Errors that hold when rows that share a country depend on one another: "Robust errors" in docs/methods.md."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.special import chdtri

from censar.common.arguments import flagged
from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.notes import Note, caution, information
from censar.common.phrases import in_year, listed
from censar.common.threads import one_blas_thread
from censar.inference.fitted import Fitted
from censar.inference.maximum import Maximum, with_t_tails
from censar.inference.optimise.ep.propagation import guide
from censar.inference.optimise.newton import axes_of
from censar.inference.posterior import Posterior, Stretch
from censar.models import sweeps
from censar.models.equation import Equation, blocks_of
from censar.models.rows import Rows
from censar.models.specification import Specification

BURN_IN = 20
DRAWS = 60  # in each of the two samples of the latent values
SWEEPS = 2  # for each draw
GUIDE_TOLERANCE = 1e-4
MAX_HALVINGS = 10  # of the move of a stretched draw that left the region
MUCH_WIDER = 1.5  # times the model's error
FALSE_ALARMS = 0.05  # the share of correct models that chance may give the note
ARE_ROBUST = "robust errors"  # the kind of the note that says so


def _floored_power(matrix: Array, power: float) -> Array:
    """Return a power of a symmetric matrix, with every eigenvalue first raised to at least 1."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 1) ** power @ vectors.T


class Sandwich(NamedTuple):
    """The model's covariance is axes' axes, and the sandwich is axes' relative axes. Each equation has a block."""

    axes: Array
    relative: Array
    blocks: list[slice]
    countries: int

    @property
    def robust_axes(self) -> Array:
        """The axes of the robust covariance: in each principal direction, the larger of the two.

        Taking the larger turns the sandwich's noise into extra width, which grows with the number of terms. So each
        equation is floored alone, and only the correlation between equations comes from flooring them together.
        """
        joint = _floored_power(self.relative, 1)
        to_own = [
            _floored_power(joint[block, block], -1 / 2) @ _floored_power(self.relative[block, block], 1 / 2)
            for block in self.blocks
        ]
        return _floored_power(joint, 1 / 2) @ block_diag(*to_own) @ self.axes

    @property
    def covariance(self) -> Array:
        return self.robust_axes.T @ self.robust_axes


def _products(equation: Equation, theta: Array, vectors: Array) -> Array:
    """Multiply Omega^-1 of each vector by that of the last: for each row, and then summed for each column of U."""
    left = equation.without_countries(theta, vectors)
    if equation.sides:
        left = np.hstack([left, equation.rows.gather(left)])
    return left * left[-1]


def _expected_products(equation: Equation, theta: Array, rng: np.random.Generator) -> Array:
    """Return two estimates of the products of the lags, X and e with e, given the data.

    The means of z come from EP. Only what their covariance adds is simulated, by a sample for each estimate.
    """
    z = guide(equation, theta, tolerance=GUIDE_TOLERANCE).mean if len(equation.latent) else equation.filled
    at_mean = _products(equation, theta, np.vstack([equation.lags(z), equation.X.T, equation.residual(theta, z)]))
    estimates = np.array([at_mean, at_mean])
    if not len(equation.latent):
        return estimates
    rho = equation.split(theta).rho
    random = [*range(len(rho)), -1]
    lay = sweeps.layout(equation, z)
    at = sweeps.kernel_parameters(equation, lay, theta)
    u = np.zeros(equation.size)
    for estimate in estimates:
        sweeps.advance(lay, at, u, BURN_IN, rng)
        total = np.zeros_like(estimate[random])
        for _ in range(DRAWS):
            sweeps.advance(lay, at, u, SWEEPS, rng)
            lags = equation.structure.lags(u)
            total += _products(equation, theta, np.vstack([lags, u - rho @ lags]))
        estimate[random] += total / DRAWS
    return estimates


def _row_scores(equation: Equation, theta: Array, products: Array) -> Array:
    """Return each row's part of the score. Centring stands for each row's share of the log-determinants' gradient."""
    sigma = equation.split(theta).sigma
    of_rows = products[:, : equation.size].T / sigma**2
    scores = equation.join(of_rows[:, equation.blocks.rho], of_rows[:, equation.blocks.beta], of_rows[:, -1] / sigma)
    return scores - scores.mean(axis=0)


def _country_scores(equation: Equation, theta: Array, products: Array) -> Array:
    """Return the part of the score that comes from each country's own effects, centred on each side."""
    rows = equation.structure.rows
    scores = np.zeros((rows.n, len(theta)))
    if not equation.sides:
        return scores
    blocks = equation.blocks
    sigma = equation.split(theta).sigma
    errors = equation.errors(theta)
    on_side = equation.countries.on_side
    of_sums = products[:, equation.size :].T / sigma**2
    slopes = errors.ratios[:, None] ** 2 * of_sums
    excess = of_sums[:, -1] - np.einsum("ij,ji->i", errors.J, equation.countries.gram)
    in_sd = (errors.ratios * excess * on_side).T / sigma
    by_column = equation.join(slopes[:, blocks.rho], slopes[:, blocks.beta], 0.0, in_sd)
    for side in on_side:
        columns = np.flatnonzero(side * rows.counts)
        scores[columns % rows.n] += by_column[columns] - by_column[columns].mean(axis=0)
    return scores


def _sums(groups: Array, count: int, values: Array) -> Array:
    """Add up the rows of ``values`` in each of ``count`` groups."""
    size = len(groups)
    return sparse.csc_array((np.ones(size), groups, np.arange(size + 1)), (count, size)) @ values


def _pair_keys(rows: Rows) -> Array:
    """Return a number for each row that it shares with its reverse alone."""
    return np.minimum(*rows.ends).astype(np.int64) * rows.n + np.maximum(*rows.ends)


def check_has_robust_errors(specification: Specification) -> None:
    """Refuse a model of which no fit has robust errors."""
    rows = specification.flows.rows
    if not rows.are_pairs:
        raise InputError(
            f"Robust errors are for networks, whose pairs share countries. These rows are {rows.description}."
        )
    if specification.hidden:
        raise InputError("There are no robust errors for a model with hidden flows. Fit it without them.")


@one_blas_thread()
def sandwich(fitted: Fitted) -> Sandwich:
    """Return the dyadic sandwich of a fit that has the model's own errors.

    Each product takes one factor from each estimate of the scores, so that their noise adds nothing on average.
    """
    check_has_robust_errors(fitted.specification)
    if not np.isfinite(fitted.result.covariance).all():
        raise InputError("This fit did not converge and has no standard errors, so it has no robust ones.")
    rows = fitted.flows.rows
    equations = fitted.family.equations
    estimates = fitted.summary()["estimate"].to_numpy()
    rng = fitted.rng("robust")
    pairs = np.unique(_pair_keys(rows))
    by_country = np.zeros((2, rows.n, len(estimates)))
    by_pair = np.zeros((2, len(pairs), len(estimates)))
    try:
        axes = axes_of(fitted.result.covariance)
        for equation, block in zip(equations, blocks_of(equations), strict=True):
            theta = estimates[block]
            own = equation.structure.rows
            pair = np.searchsorted(pairs, _pair_keys(own))
            for sample, products in enumerate(_expected_products(equation, theta, rng)):
                scores = _row_scores(equation, theta, products)
                of_effects = _country_scores(equation, theta, products)
                by_country[sample, :, block] = of_effects + sum(_sums(end, rows.n, scores) for end in own.ends)
                by_pair[sample, :, block] = _sums(pair, len(pairs), scores)
    except np.linalg.LinAlgError as error:
        raise InputError(f"This fit is too poorly determined to have robust errors ({error}).") from error
    g, h = by_country @ axes.T, by_pair @ axes.T
    meat = g[0].T @ g[1] - h[0].T @ h[1]
    n = len(np.union1d(*rows.ends))
    return Sandwich(axes, (meat + meat.T) / 2 * n / (n - 1), blocks_of(equations), n)


def _kept_inside(equation: Equation, limits: tuple[Array, Array], draws: Array, stretched: Array) -> Array:
    """Mirror each negative sd, in which the likelihood is even, and move draws that left the region back in."""
    lower = np.minimum(limits[0], draws.min(axis=0))  # a user's own draws may have had another prior
    upper = np.maximum(limits[1], draws.max(axis=0))
    theta = stretched * equation.signs(stretched)
    outside = np.arange(len(theta))
    for _ in range(MAX_HALVINGS):
        tried = theta[outside]
        outside = outside[~(equation.feasible(tried) & np.all((lower <= tried) & (tried <= upper), axis=1))]
        if not len(outside):
            break
        theta[outside] = (theta[outside] + draws[outside]) / 2
    theta[outside] = draws[outside]
    return theta


def _stretched(fitted: Fitted, posterior: Posterior, wide: Sandwich) -> Posterior:
    """Stretch the draws about their mean, which keeps the posterior's skew."""
    draws = posterior.terms
    mean = draws.mean(axis=0)
    deviations = (draws - mean) @ np.linalg.solve(wide.axes, wide.robust_axes)
    theta = mean + with_t_tails(deviations, wide.countries - 1, fitted.rng("robust tails"))
    for problem, block in zip(fitted.specification.problems, wide.blocks, strict=True):
        limits = problem.priors.lower, problem.priors.upper
        theta[:, block] = _kept_inside(problem.equation, limits, draws[:, block], theta[:, block])
    return replace(posterior, theta=theta.reshape(posterior.theta.shape), stretch=Stretch(mean, wide.covariance))


@one_blas_thread()
def robust(fitted: Fitted) -> Fitted:
    """Return the fit with the same estimates, and with errors, intervals and draws from the robust covariance."""
    if fitted.is_robust:
        return fitted
    wide = sandwich(fitted)
    if isinstance(fitted.result, Maximum):
        maximum = replace(fitted.result, covariance=wide.covariance, df=wide.countries - 1)
        return replace(fitted, result=maximum, original=fitted)
    return replace(fitted, result=_stretched(fitted, fitted.result, wide), original=fitted)


def too_narrow(fitted: Fitted) -> Note | None:
    """Return a caution if the sandwich of some term is much wider than the model's error, and not by chance.

    Under the model, the sum over n countries is about 2 chi^2_n / n times the variance, and the pairs take off 1.
    """
    if fitted.is_robust or not fitted.converged:
        return None
    try:
        wide = sandwich(fitted)
    except InputError:
        return None
    variances = fitted.result.covariance.diagonal()
    by_chance = 2 * chdtri(wide.countries, FALSE_ALARMS / len(variances)) / wide.countries - 1
    of_sandwich = np.diag(wide.axes.T @ wide.relative @ wide.axes)
    if not np.any(of_sandwich > max(by_chance, MUCH_WIDER**2) * variances):
        return None
    ratios = np.sqrt(wide.covariance.diagonal() / variances)
    terms = fitted.specification.terms
    named = listed(f"{ratios[j]:.1f} for {terms[j]}" for j in np.argsort(-ratios) if ratios[j] > MUCH_WIDER)
    sentence = (
        f"The model's standard errors{in_year(fitted.flows.year)} are too small. Errors that allow for unequal "
        f"variances, and for dependence between pairs that share a country, are larger by a factor of {named}. "
        f"Take intervals and tests from {flagged('robust()', 'robust', True)}."
    )
    return caution("errors too small", sentence)


def notes(fitted: Fitted) -> tuple[Note, ...]:
    """Say that the errors are robust, or that they should be."""
    if fitted.is_robust:
        sentence = "The errors and intervals are robust to dependence between pairs that share a country."
        return (information(ARE_ROBUST, sentence),)
    note = too_narrow(fitted)
    return () if note is None else (note,)
