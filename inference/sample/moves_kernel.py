"""The Gibbs sampler's move of the parameters, compiled: equations (11) to (13) and (15) of docs/algorithms.md.

With beta integrated out, x = (rho, log sigma, log g) moves along fixed axes, where g stretches all latent values
about their censoring points (Liu and Sabatti 2000). Plain data augmentation crawls in that direction.
The columns of X are orthonormal, and beta's prior is diagonal in them.
"""

import math
from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.common.compiling import internal
from censar.inference.sample.surrogate_kernel import Determinant, logdet, logdet_error, logdet_error_bound

LOG_SIGMA, LOG_STRETCH = -2, -1  # places in x, after rho
SLICE_WIDTH = 8.0  # an axis is this many conditional standard deviations long; shrinking a slice is cheap
MAX_SHRINKS = 200
TINY = 1e-300


class Gaussians(NamedTuple):
    """Independent normal densities, each on an interval."""

    mean: Array
    precision: Array
    lower: Array
    upper: Array


class Target(NamedTuple):
    """What the density of the parameters needs, and what stays fixed while sampling."""

    rows: int
    latent_rows: int
    of_bounds: Array  # V L(filled)
    determinant: Determinant
    coverage: Array  # delta = 1 - coverage'rho
    scalar_priors: Gaussians  # of each rho, then sigma
    beta_priors: Gaussians
    sd_priors: Gaussians  # of the country effects
    on_level: bool  # whether the prior of the last coefficient narrows with delta


class LatentStatistics(NamedTuple):
    """The latent values up to their stretch, as L(u)'L(u) and V L(u), and the products of the fixed columns.

    With country effects, Omega^-1 at the ``ratios`` stands between the factors of all but ``squares``, which is u'u.
    """

    gram: Array
    products: Array
    squares: Array
    of_bounds: Array
    XX: Array
    ratios: Array


class Moves(NamedTuple):
    """How x moves. ``duals`` @ x is the position along each of ``axes``.

    ``centre`` is a typical x, with log |u| in place of log g. ``reflecting`` is the share of iterations that
    over-relax, along all but the first ``sliced`` axes. With ``delayed`` acceptance, the true log|A| has the last word
    on a move made with a surrogate.
    """

    axes: Array
    duals: Array
    centre: Array
    reflecting: float
    sliced: int
    delayed: bool


class Proposal(NamedTuple):
    """Room for a point x and beta's conditional (13) there, which is centre + factor'^-1 N(whitened, sigma^2 I)."""

    x: Array
    centre: Array
    factor: Array
    whitened: Array


@internal
def _delta(target: Target, x: Array) -> float:
    delta = 1.0
    for a in range(len(target.coverage)):
        delta -= target.coverage[a] * x[a]
    return delta


@internal
def _beta_precision(target: Target, j: int, x: Array) -> float:
    precision = target.beta_priors.precision[j]
    is_level = target.on_level and j == len(target.beta_priors.precision) - 1
    return precision / _delta(target, x) ** 2 if is_level else precision


@internal
def log_prior(priors: Gaussians, j: int, value: float) -> float:
    if not priors.lower[j] < value < priors.upper[j]:
        return -np.inf
    return -priors.precision[j] * (value - priors.mean[j]) ** 2 / 2


@internal
def _bandwidth(statistics: LatentStatistics) -> int:
    """Return how far from the diagonal X'X has entries."""
    return len(statistics.XX) if len(statistics.ratios) else 0


@internal
def _over_beta(target: Target, statistics: LatentStatistics, proposal: Proposal) -> tuple[float, float]:
    """Integrate beta out. Return what that takes off |A z|^2 and half the log-determinant of its precision.

    beta is measured from a centre near the prior's mean where the prior is tight and near 0 elsewhere, to keep digits.
    """
    x, centre, factor, whitened = proposal
    p = len(centre)
    band = _bandwidth(statistics)
    variance = math.exp(2 * x[LOG_SIGMA])
    g = math.exp(x[LOG_STRETCH])
    for j in range(p):
        factor[j, j] = variance * _beta_precision(target, j, x)  # the prior's weight, until the factor takes its place
        centre[j] = target.beta_priors.mean[j] * factor[j, j] / (1 + factor[j, j])
    explained = 0.0
    half_logdet = 0.0
    for j in range(p):
        weight = factor[j, j]
        first = max(j - band, 0)
        fitted = statistics.of_bounds[j, 0] + g * statistics.products[j, 0]
        for a in range(len(target.coverage)):
            fitted -= x[a] * (statistics.of_bounds[j, 1 + a] + g * statistics.products[j, 1 + a])
        left = fitted
        for i in range(first, min(j + band + 1, p)):
            left -= statistics.XX[j, i] * centre[i]
        to_prior = target.beta_priors.mean[j] - centre[j]
        entry_of_mean = left + weight * to_prior
        for i in range(first, j + 1):  # row j of the Cholesky factor of X'X plus the weights
            entry = statistics.XX[j, i] + (weight if i == j else 0.0)
            for column in range(first, i):
                entry -= factor[j, column] * factor[i, column]
            factor[j, i] = math.sqrt(entry) if i == j else entry / factor[i, i]
            if i < j:
                entry_of_mean -= factor[j, i] * whitened[i]
        whitened[j] = entry_of_mean / factor[j, j]
        explained += centre[j] * (fitted + left) - weight * to_prior**2 + whitened[j] ** 2
        half_logdet += math.log(factor[j, j])
    return explained, half_logdet


@internal
def _collapsed(target: Target, statistics: LatentStatistics, proposal: Proposal) -> float:
    """Return the log-density (11) of ``proposal.x``, and fill in the rest of the proposal."""
    x = proposal.x
    k = len(target.coverage)
    p = len(proposal.centre)
    sigma = math.exp(x[LOG_SIGMA])
    g = math.exp(x[LOG_STRETCH])
    value = target.latent_rows * x[LOG_STRETCH] + (1 + p - target.rows) * x[LOG_SIGMA]
    for j in range(k + 1):
        value += log_prior(target.scalar_priors, j, x[j] if j < k else sigma)
    for side, ratio in enumerate(statistics.ratios):
        value += log_prior(target.sd_priors, side, ratio * sigma) + x[LOG_SIGMA]
    if value == -np.inf:
        return value
    value += logdet(target.determinant, x[:k])
    if target.on_level:
        value -= math.log(abs(_delta(target, x)))

    squares = 0.0  # of A z
    for a in range(k + 1):
        w_a = -x[a - 1] if a else 1.0
        for b in range(k + 1):
            w_b = -x[b - 1] if b else 1.0
            G_ab = statistics.of_bounds[p + a, b] + g * (2 * statistics.products[p + a, b] + g * statistics.gram[a, b])
            squares += w_a * w_b * G_ab
    explained, half_logdet = _over_beta(target, statistics, proposal)
    return value - half_logdet - (squares - explained) / (2 * sigma * sigma)


@internal
def _along(
    target: Target, statistics: LatentStatistics, x: Array, axis: Array, step: float, proposal: Proposal
) -> float:
    """Make x + step * axis the proposal, and return its log-density."""
    for j in range(len(x)):
        proposal.x[j] = x[j] + step * axis[j]
    return _collapsed(target, statistics, proposal)


@internal
def _reflect(
    target: Target, statistics: LatentStatistics, moves: Moves, index: int, x: Array, proposal: Proposal
) -> float:
    """Try the mirror image (12) of x about the mode along one axis.

    The parabola is fitted at a place on the line that does not depend on where x lies on it. So the reflection is
    its own inverse, and Metropolis's rule keeps the target exact.
    """
    axis = moves.axes[index]
    place = -moves.duals[index, LOG_STRETCH] * math.log(statistics.squares[0] + TINY) / 2
    for j in range(len(x)):
        place += moves.duals[index, j] * (moves.centre[j] - x[j])
    middle = _along(target, statistics, x, axis, place, proposal)
    left = _along(target, statistics, x, axis, place - 1 / SLICE_WIDTH, proposal) - middle
    right = _along(target, statistics, x, axis, place + 1 / SLICE_WIDTH, proposal) - middle
    mode = place + (left - right) / (left + right) / (2 * SLICE_WIDTH)
    return _along(target, statistics, x, axis, 2 * mode, proposal)


@internal
def _slice(
    target: Target,
    statistics: LatentStatistics,
    axis: Array,
    x: Array,
    level: float,
    proposal: Proposal,
    rng: np.random.Generator,
) -> float:
    """Try points along the axis until one lies above ``level`` (Neal 2003)."""
    low = -rng.random()
    high = low + 1
    for _ in range(MAX_SHRINKS):
        step = low + rng.random() * (high - low)
        value = _along(target, statistics, x, axis, step, proposal)
        if value > level:
            break
        if step < 0:
            low = step
        else:
            high = step
    return value


@internal
def _standardise(proposal: Proposal, band: int, beta: Array) -> Array:
    """Return beta in the standard units of its conditional."""
    deviations = -proposal.whitened
    for j in range(len(beta)):
        for i in range(max(j - band, 0), j + 1):
            deviations[i] += proposal.factor[j, i] * (beta[j] - proposal.centre[j])
    return deviations * math.exp(-proposal.x[LOG_SIGMA])


@internal
def _unstandardise(proposal: Proposal, band: int, deviations: Array, beta: Array) -> None:
    """Write the beta that has these standard units."""
    left = proposal.whitened + math.exp(proposal.x[LOG_SIGMA]) * deviations
    for j in range(len(beta) - 1, -1, -1):
        from_centre = left[j] / proposal.factor[j, j]
        beta[j] = proposal.centre[j] + from_centre
        for i in range(max(j - band, 0), j):
            left[i] -= proposal.factor[j, i] * from_centre


@internal
def _confirm(
    determinant: Determinant, old: Array, new: Array, error: float, rng: np.random.Generator
) -> tuple[bool, float]:
    """Accept a move of rho with the probability (15). Return the verdict, and the error at the rho that stands.

    An error is NaN until it is needed. Mostly the slack exceeds the bounds on both errors, and neither is.
    """
    slack = rng.standard_exponential()
    old_bound = logdet_error_bound(determinant, old) if math.isnan(error) else abs(error)
    if slack > old_bound + logdet_error_bound(determinant, new):
        return True, np.nan
    old_error = logdet_error(determinant, old) if math.isnan(error) else error
    new_error = logdet_error(determinant, new)
    return (True, new_error) if new_error > old_error - slack else (False, old_error)


@internal
def move_parameters(
    target: Target,
    statistics: LatentStatistics,
    moves: Moves,
    x: Array,
    beta: Array,
    reflecting: bool,
    error: float,
    rng: np.random.Generator,
) -> float:
    """Move x along each axis, then beta. Take and return the ``error`` of the surrogate for log|A|, or NaN."""
    proposal = Proposal(np.empty(len(x)), np.empty(len(beta)), np.empty((len(beta), len(beta))), np.empty(len(beta)))
    band = _bandwidth(statistics)
    x[LOG_STRETCH] = 0.0
    before = x.copy()
    value = _along(target, statistics, x, x, 0.0, proposal)
    deviations = _standardise(proposal, band, beta)  # these stay as they are while x moves
    for j in range(len(beta)):
        deviations[j] = -deviations[j] if reflecting else rng.standard_normal()

    backwards = moves.delayed and rng.random() < 0.5  # delayed acceptance needs a reversible proposal
    for turn in range(len(moves.axes)):
        index = len(moves.axes) - 1 - turn if backwards else turn
        level = value - rng.standard_exponential()
        if reflecting and index >= moves.sliced:
            proposed = _reflect(target, statistics, moves, index, x, proposal)
        else:
            proposed = _slice(target, statistics, moves.axes[index], x, level, proposal, rng)
        if proposed > level:
            value = proposed
            assign(x, proposal.x)
    if moves.delayed:
        accepted, error = _confirm(target.determinant, before[:LOG_SIGMA], x[:LOG_SIGMA], error, rng)
        if not accepted:
            assign(x, before)

    _along(target, statistics, x, x, 0.0, proposal)
    _unstandardise(proposal, band, deviations, beta)
    return error


@internal
def assign(target: Array, source: Array) -> None:
    """Copy a vector. numba takes seconds to compile the assignment of a slice."""
    for j in range(len(target)):
        target[j] = source[j]
