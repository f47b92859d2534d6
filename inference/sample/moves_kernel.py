"""The Gibbs sampler's move of the parameters, compiled: equations (11) to (13) and (15) of docs/algorithms.md.

With beta integrated out, x = (rho, log sigma, log g) moves along fixed axes, where g stretches all latent values
about their anchors (Liu and Sabatti 2000). That stretch is the direction in which plain data augmentation crawls.
The columns of X are orthonormal, and beta's prior is diagonal in them.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.common.compiling import compiled
from censar.models.structures.sweep_kernel import logdet, logdet_error, logdet_error_bound

LOG_SIGMA, LOG_STRETCH = -2, -1  # places in x, after rho
SLICE_WIDTH = 8.0  # an axis is this many conditional standard deviations long; shrinking a slice is cheap
MOST_SHRINKS = 200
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
    of_anchors: Array  # V L(anchors)
    determinant: Any
    coverage: Array  # delta = 1 - coverage'rho
    scalar_priors: Gaussians  # of each rho, then sigma
    beta_priors: Gaussians
    on_level: bool  # whether the prior of the last coefficient narrows with delta


class Shape(NamedTuple):
    """The latent values up to their stretch, as L(u)'L(u) and V L(u)."""

    gram: Array
    products: Array


class Moves(NamedTuple):
    """How x moves. ``duals`` @ x is the position along each of ``axes``.

    ``centre`` is a typical x, with log |u| in place of log g. ``reflecting`` is the share of iterations that
    over-relax, along all but the first ``sliced`` axes. With ``delayed`` acceptance, the true log|A| has the last word
    on a move made with a stand-in.
    """

    axes: Array
    duals: Array
    centre: Array
    reflecting: float
    sliced: int
    delayed: bool


class Trial(NamedTuple):
    """Room for a point x and its X'A z."""

    x: Array
    fitted: Array


@compiled
def _delta(target: Target, x: Array) -> float:
    delta = 1.0
    for a in range(len(target.coverage)):
        delta -= target.coverage[a] * x[a]
    return delta


@compiled
def _beta_precision(target: Target, j: int, x: Array) -> float:
    precision = target.beta_priors.precision[j]
    is_level = target.on_level and j == len(target.beta_priors.precision) - 1
    return precision / _delta(target, x) ** 2 if is_level else precision


@compiled
def _collapsed(target: Target, shape: Shape, trial: Trial) -> float:
    """Return the log-density (11) of ``trial.x``, and write X'A z into ``trial.fitted``."""
    x = trial.x
    k = len(target.coverage)
    p = len(trial.fitted)
    sigma = math.exp(x[LOG_SIGMA])
    g = math.exp(x[LOG_STRETCH])
    value = target.latent_rows * x[LOG_STRETCH] + (1 + p - target.rows) * x[LOG_SIGMA]
    priors = target.scalar_priors
    for j in range(k + 1):
        parameter = x[j] if j < k else sigma
        if not priors.lower[j] < parameter < priors.upper[j]:
            return -np.inf
        value -= priors.precision[j] * (parameter - priors.mean[j]) ** 2 / 2
    value += logdet(target.determinant, x[:k])
    if target.on_level:
        value -= math.log(abs(_delta(target, x)))

    squares = 0.0  # of A z, and then of what X leaves of it
    for a in range(k + 1):
        w_a = -x[a - 1] if a else 1.0
        for b in range(k + 1):
            w_b = -x[b - 1] if b else 1.0
            G_ab = target.of_anchors[p + a, b] + g * (2 * shape.products[p + a, b] + g * shape.gram[a, b])
            squares += w_a * w_b * G_ab
    for j in range(p):
        fitted = target.of_anchors[j, 0] + g * shape.products[j, 0]
        for a in range(k):
            fitted -= x[a] * (target.of_anchors[j, 1 + a] + g * shape.products[j, 1 + a])
        trial.fitted[j] = fitted
        squares -= fitted * fitted
        precision = _beta_precision(target, j, x)
        shrinkage = 1 + precision * sigma * sigma
        value -= (precision * (fitted - target.beta_priors.mean[j]) ** 2 / shrinkage + math.log(shrinkage)) / 2
    return value - squares / (2 * sigma * sigma)


@compiled
def _along(target: Target, shape: Shape, x: Array, axis: Array, step: float, trial: Trial) -> float:
    """Make x + step * axis the trial, and return its log-density."""
    for j in range(len(x)):
        trial.x[j] = x[j] + step * axis[j]
    return _collapsed(target, shape, trial)


@compiled
def _reflect(target: Target, shape: Shape, moves: Moves, index: int, x: Array, trial: Trial) -> float:
    """Try the mirror image (12) of x about the mode along one axis.

    The parabola is fitted at a place on the line that does not depend on where x lies on it. So the reflection is
    its own inverse, and Metropolis's rule keeps the target exact.
    """
    axis = moves.axes[index]
    place = -moves.duals[index, LOG_STRETCH] * math.log(shape.gram[0, 0] + TINY) / 2
    for j in range(len(x)):
        place += moves.duals[index, j] * (moves.centre[j] - x[j])
    middle = _along(target, shape, x, axis, place, trial)
    left = _along(target, shape, x, axis, place - 1 / SLICE_WIDTH, trial) - middle
    right = _along(target, shape, x, axis, place + 1 / SLICE_WIDTH, trial) - middle
    mode = place + (left - right) / (left + right) / (2 * SLICE_WIDTH)
    return _along(target, shape, x, axis, 2 * mode, trial)


@compiled
def _slice(
    target: Target, shape: Shape, axis: Array, x: Array, level: float, trial: Trial, rng: np.random.Generator
) -> float:
    """Try points along the axis until one lies above ``level`` (Neal 2003)."""
    low = -rng.random()
    high = low + 1
    for _ in range(MOST_SHRINKS):
        step = low + rng.random() * (high - low)
        value = _along(target, shape, x, axis, step, trial)
        if value > level:
            break
        if step < 0:
            low = step
        else:
            high = step
    return value


@compiled
def _beta_given(target: Target, j: int, trial: Trial) -> tuple[float, float]:
    """Return the conditional mean and standard deviation (13) of one coefficient."""
    of_data = math.exp(-2 * trial.x[LOG_SIGMA])
    of_prior = _beta_precision(target, j, trial.x)
    mean = (of_data * trial.fitted[j] + of_prior * target.beta_priors.mean[j]) / (of_data + of_prior)
    return mean, 1 / math.sqrt(of_data + of_prior)


@compiled
def _confirm(determinant: Any, old: Array, new: Array, error: float, rng: np.random.Generator) -> tuple[bool, float]:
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


@compiled
def move_parameters(
    target: Target, shape: Shape, moves: Moves, x: Array, beta: Array, error: float, rng: np.random.Generator
) -> float:
    """Move x along each axis, then beta. Take and return the ``error`` of the stand-in for log|A|, or NaN."""
    trial = Trial(np.empty(len(x)), np.empty(len(beta)))
    reflecting = rng.random() < moves.reflecting
    x[LOG_STRETCH] = 0.0
    before = x.copy()
    value = _along(target, shape, x, x, 0.0, trial)
    deviations = np.empty(len(beta))  # beta in standard units, which stay as they are while x moves
    for j in range(len(beta)):
        mean, sd = _beta_given(target, j, trial)
        deviations[j] = (mean - beta[j]) / sd if reflecting else rng.standard_normal()

    backwards = moves.delayed and rng.random() < 0.5  # delayed acceptance needs a reversible proposal
    for turn in range(len(moves.axes)):
        index = len(moves.axes) - 1 - turn if backwards else turn
        level = value - rng.standard_exponential()
        if reflecting and index >= moves.sliced:
            proposed = _reflect(target, shape, moves, index, x, trial)
        else:
            proposed = _slice(target, shape, moves.axes[index], x, level, trial, rng)
        if proposed > level:
            value = proposed
            assign(x, trial.x)
    if moves.delayed:
        accepted, error = _confirm(target.determinant, before[:LOG_SIGMA], x[:LOG_SIGMA], error, rng)
        if not accepted:
            assign(x, before)

    _along(target, shape, x, x, 0.0, trial)
    for j in range(len(beta)):
        mean, sd = _beta_given(target, j, trial)
        beta[j] = mean + sd * deviations[j]
    return error


@compiled
def assign(target: Array, source: Array) -> None:
    """Copy a vector. numba takes seconds to compile the assignment of a slice."""
    for j in range(len(target)):
        target[j] = source[j]
