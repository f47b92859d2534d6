"""Regression on pairs with crossed random effects: a normal effect for each exporter and each importer.

Both regressions return posterior draws, with the two standard deviations integrated out on a grid. A country
without a row gets its effect from the prior, so a prediction for it integrates that effect out.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.special import betaln, expit, log_expit, softmax

from censar.common.arrays import Array
from censar.models.rows import Rows

COEFFICIENT_SD = 5.0  # of the normal prior, for columns from `standardised`
SLOPE_SDS = 2 ** np.arange(-1, 3.5, 0.5)  # a logit's slopes get the prior that has the highest marginal likelihood
MAX_SD = 9.0
SD_GROWTH = 0.15  # the relative step between large standard deviations on a grid
NEGLIGIBLE_LOG_DENSITY = 5.0  # the grid is explored until the posterior is this far below its peak
MAX_NEWTON_STEPS = 100
NEWTON_TOLERANCE = 1e-3  # of the squared length of a step, in posterior standard deviations
WARMUP = 150
PRIOR_RESIDUAL = 0.1  # the prior of the errors' scale is one more residual of this size, so it cannot reach 0
DF_PRIOR_RATE = 0.1  # the errors' degrees of freedom have the prior Gamma(2, 0.1), above 1
DF_START = 4.0
DF_STEP = 5.0  # of the proposal for their logarithm, times the root of the number of rows


def _sd_grid(first_step: float) -> tuple[Array, Array]:
    """Return standard deviations in growing steps, and the log of their mass under an exponential prior of mean 1."""
    unit = first_step / SD_GROWTH
    edges = unit * np.sinh(np.arange(0, np.arcsinh(MAX_SD / unit), SD_GROWTH))
    sds = (edges[:-1] + edges[1:]) / 2
    return sds, np.log(np.diff(edges)) - sds


LOGIT_SDS, LOGIT_LOG_PRIOR = _sd_grid(first_step=0.1)
STUDENT_SDS, STUDENT_LOG_PRIOR = _sd_grid(first_step=0.03)


def standardised(columns: Array) -> Array:
    """Return an intercept and the columns that vary, centred at their medians.

    As in Gelman et al. (2008), a column is divided by two standard deviations, or by its range if it has two values.
    """
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    is_binary = ((columns == columns.min(axis=0)) | (columns == columns.max(axis=0))).all(axis=0)
    scale = np.where(is_binary, np.ptp(columns, axis=0), 2 * columns.std(axis=0))
    return np.column_stack([np.ones(len(columns)), (columns - np.median(columns, axis=0)) / scale])


@dataclass(frozen=True, eq=False)
class CrossedDesign:
    """Z = (X, U): covariates with the intercept first, and the indicators of exporters and of importers."""

    X: Array
    rows: Rows

    def take(self, kept: Array) -> "CrossedDesign":
        return CrossedDesign(self.X[kept], self.rows.take(kept))

    @cached_property
    def by_country(self) -> sparse.csr_array:
        """U', which sums over each exporter's rows and then over each importer's."""
        return self.rows.indicators.T.tocsr()

    def predictor(self, coefficients: Array) -> Array:
        """Return Z times the coefficients, which may have a row for each draw."""
        terms = self.X.shape[1]
        exporter, importer = terms + self.rows.memberships
        return coefficients[..., :terms] @ self.X.T + coefficients[..., exporter] + coefficients[..., importer]

    def effects(self, coefficients: Array, side: str) -> Array:
        """Return the countries' effects on one side."""
        first = self.X.shape[1] + self.rows.sides.index(side) * self.rows.n
        return coefficients[..., first : first + self.rows.n]

    def sums(self, values: Array) -> Array:
        """Return Z' times the values."""
        return np.concatenate([values @ self.X, self.by_country @ values])

    def gram(self, weights: Array) -> Array:
        """Return the lower triangle of Z' W Z."""
        terms = self.X.shape[1]
        weighted = weights[:, None] * self.X
        gram = np.diag(self.sums(weights))
        gram[:, :terms] = np.vstack([self.X.T @ weighted, self.by_country @ weighted])
        exporter, importer = terms + self.rows.memberships
        gram[importer, exporter] = weights
        return gram

    def variances(self, covariance: Array) -> Array:
        """Return the diagonal of Z C Z'."""
        terms = self.X.shape[1]
        exporter, importer = terms + self.rows.memberships
        with_beta = covariance[:, :terms]
        of_beta = self.X * (self.X @ with_beta[:terms] + 2 * with_beta[exporter] + 2 * with_beta[importer])
        own = np.diag(covariance)
        return of_beta.sum(axis=1) + own[exporter] + own[importer] + 2 * covariance[exporter, importer]


class Laplace(NamedTuple):
    """The posterior's mode at given standard deviations, its precision's Cholesky factor, and their log density."""

    mode: Array
    factor: Array
    log_density: float


def _laplace(design: CrossedDesign, y: Array, slope_sd: float, cell: tuple[int, int], start: Array) -> Laplace:
    """Approximate a logit's posterior at one cell of the grid, by Newton's method with step halving."""
    lengths = [1, design.X.shape[1] - 1, design.rows.n, design.rows.n]
    sds = np.repeat([COEFFICIENT_SD, slope_sd, *LOGIT_SDS[list(cell)]], lengths)
    sign = 2.0 * y - 1

    def log_joint(coefficients: Array) -> float:
        return log_expit(sign * design.predictor(coefficients)).sum() - np.sum((coefficients / sds) ** 2) / 2

    mode = start
    height = log_joint(mode)
    for _ in range(MAX_NEWTON_STEPS):
        chance = expit(design.predictor(mode))
        gradient = design.sums(y - chance) - mode / sds**2
        factor = cholesky(design.gram(chance * (1 - chance)) + np.diag(sds**-2), lower=True, check_finite=False)
        step = cho_solve((factor, True), gradient, check_finite=False)
        if step @ gradient < NEWTON_TOLERANCE:
            log_evidence = height - np.log(sds * np.diag(factor)).sum()
            return Laplace(mode, factor, log_evidence + LOGIT_LOG_PRIOR[list(cell)].sum())
        while (reached := log_joint(mode + step)) < height:
            step /= 2
        mode = mode + step
        height = reached
    raise np.linalg.LinAlgError("Newton's method found no mode of the logit")


def _explore(design: CrossedDesign, y: Array) -> list[Laplace]:
    """Search the grid of standard deviations best first, until the remaining cells have negligible density."""
    start = np.zeros(design.X.shape[1] + 2 * design.rows.n)
    middle = int(np.argmin(np.abs(LOGIT_SDS - 1)))
    first = (middle, middle)
    by_slope_sd = {sd: _laplace(design, y, sd, first, start) for sd in SLOPE_SDS}
    slope_sd = max(by_slope_sd, key=lambda sd: by_slope_sd[sd].log_density)
    visited = {first: by_slope_sd[slope_sd]}
    frontier = {first: visited[first].log_density}
    peak = -np.inf
    while frontier and max(frontier.values()) > peak - NEGLIGIBLE_LOG_DENSITY:
        row, column = highest = max(frontier, key=frontier.__getitem__)
        peak = max(peak, frontier.pop(highest))
        for cell in ((row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1)):
            if cell not in visited and min(cell) >= 0 and max(cell) < len(LOGIT_SDS):
                visited[cell] = _laplace(design, y, slope_sd, cell, visited[highest].mode)
                frontier[cell] = visited[cell].log_density
    return list(visited.values())


def _draw_near_mode(design: CrossedDesign, laplace: Laplace, count: int, rng: np.random.Generator) -> Array:
    """Draw from the normal approximation, moved from the mode to the mean by the likelihood's third derivative.

    A logit's posterior is skewed. Draws around the mode would expect too many of a rare event.
    """
    root = solve_triangular(laplace.factor, np.eye(len(laplace.mode)), lower=True, check_finite=False)
    covariance = root.T @ root
    chance = expit(design.predictor(laplace.mode))
    third_derivative = chance * (1 - chance) * (2 * chance - 1)
    mean = laplace.mode + covariance @ design.sums(third_derivative * design.variances(covariance)) / 2
    return mean + rng.standard_normal((count, len(mean))) @ root


def logit(design: CrossedDesign, y: Array, draws: int, rng: np.random.Generator) -> Array:
    """Return draws of a logit's coefficients, by nested Laplace approximations (Rue, Martino and Chopin 2009).

    The slopes are shrunk, as in ridge regression: those of countries' traits rest on only a few dozen countries.
    """
    cells = _explore(design, y)
    counts = rng.multinomial(draws, softmax([cell.log_density for cell in cells]))
    parts = [_draw_near_mode(design, cell, count, rng) for cell, count in zip(cells, counts, strict=True) if count]
    return rng.permutation(np.vstack(parts))


class StudentDraws(NamedTuple):
    """Draws of the coefficients, and of the errors' scale and degrees of freedom."""

    coefficients: Array
    scale: Array
    df: Array


def _draw_side(
    X: Array, by_country: sparse.csr_array, y: Array, precision: Array, beta: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draw one side's standard deviation and then beta, both with its effects integrated out, and then the effects."""
    weighted = precision[:, None] * X
    sum_x = by_country @ weighted
    sum_y = by_country @ (precision * y)
    variances = 1 / (sum_x[:, 0] + STUDENT_SDS[:, None] ** -2)
    log_density = (variances @ (sum_y - sum_x @ beta) ** 2 + np.log(variances).sum(axis=1)) / 2
    log_density += STUDENT_LOG_PRIOR - len(sum_y) * np.log(STUDENT_SDS)
    variance = variances[np.argmax(log_density + rng.gumbel(size=len(STUDENT_SDS)))]

    shrunk = variance * sum_x.T
    beta_precision = X.T @ weighted - shrunk @ sum_x + np.eye(len(beta)) / COEFFICIENT_SD**2
    noise = np.linalg.cholesky(beta_precision) @ rng.standard_normal(len(beta))
    beta = np.linalg.solve(beta_precision, y @ weighted - shrunk @ sum_y + noise)
    return beta, variance * (sum_y - sum_x @ beta) + np.sqrt(variance) * rng.standard_normal(len(variance))


def _draw_df(df: float, squares: Array, rng: np.random.Generator) -> float:
    """Take a Metropolis step in log df, given the squares of the standardised residuals."""

    def log_density(df: float) -> float:
        loglik = -(df + 1) / 2 * np.log1p(squares / df).sum() - len(squares) * (betaln(df / 2, 0.5) + np.log(df) / 2)
        return loglik + 2 * np.log(df) - DF_PRIOR_RATE * df

    proposal = df * np.exp(rng.normal() * DF_STEP / np.sqrt(len(squares)))
    return proposal if proposal > 1 and log_density(df) - log_density(proposal) < rng.exponential() else df


def student(design: CrossedDesign, y: Array, draws: int, rng: np.random.Generator) -> StudentDraws:
    """Return draws of a regression with Student's t errors, by Gibbs sampling of them as a scale mixture of normals.

    Its posterior can have several modes, so Laplace's approximation does not suit it.
    """
    X, rows = design.X, design.rows
    centre = np.median(y)
    y = y - centre
    by_side = design.by_country[: rows.n], design.by_country[rows.n :]
    beta = np.zeros(X.shape[1])
    effects = np.zeros((2, rows.n))
    weights = np.ones(len(y))
    variance = y.var() + PRIOR_RESIDUAL**2
    df = DF_START
    chain = []
    for _ in range(WARMUP + draws):
        for side, other in ((0, 1), (1, 0)):
            rest = y - effects[other][rows.ends[other]]
            beta, effects[side] = _draw_side(X, by_side[side], rest, weights / variance, beta, rng)
        coefficients = np.append(beta, effects)
        squares = (y - design.predictor(coefficients)) ** 2
        variance = (weights @ squares + PRIOR_RESIDUAL**2) / rng.chisquare(len(y) + 1)
        df = _draw_df(df, squares / variance, rng)
        weights = rng.chisquare(df + 1, len(y)) / (df + squares / variance)
        chain.append((coefficients, np.sqrt(variance), df))
    kept = StudentDraws(*map(np.array, zip(*chain[WARMUP:], strict=True)))
    kept.coefficients[:, 0] += centre
    return kept
