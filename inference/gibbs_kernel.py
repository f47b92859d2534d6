"""One iteration of the data-augmentation sampler, compiled.

After each sweep, beta is integrated out and x = (rho, log sigma, log g) moves along fixed axes, where g
stretches all latent values about the threshold (Liu and Sabatti 2000). That stretch is the direction in which
plain data augmentation crawls. Most moves are over-relaxed, which halves the rest of the autocorrelation.
The columns of X are orthonormal, and beta's prior is diagonal in them.
"""

import math
from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.inference.sweep import Layout, add_up, compiled, measure, pull, sweep
from censar.models import operator
from censar.models.priors import POOLING

_factors, _multiplicities = compiled(operator.factors), compiled(operator.multiplicities)
POOLED, BY_EXPORTER = 1, 2
SLICE_WIDTH = 8.0  # an axis is this many conditional standard deviations long; shrinking a slice is cheap


class Target(NamedTuple):
    """What stays fixed while sampling. ``scalars`` has the rows mean, precision, lower and upper."""

    n: int
    latent: int
    base: Array  # V'L(centre)
    gram: Array  # from the six forms to G
    scalars: Array  # the priors of three rho and sigma
    beta_mean: Array
    beta_precision: Array
    on_level: bool  # whether the last coefficient's prior narrows with delta
    hidden: int  # 0, POOLED or BY_EXPORTER
    rate_prior: Array
    reported: Array  # flows of each exporter


class Moves(NamedTuple):
    """How x moves. ``duals`` @ x gives the position along each of ``axes``, and ``centre`` is a typical x.

    There the last entry is log |u|. ``reflecting`` is the share of iterations that over-relax.
    """

    axes: Array
    duals: Array
    centre: Array
    reflecting: float


class Chain(NamedTuple):
    """What changes. ``hyper`` holds the logit of the mean hidden rate."""

    u: Array
    x: Array
    beta: Array
    hiding: Array
    hyper: Array


@compiled
def _beta_precision(target: Target, j: int, x: Array) -> float:
    if target.on_level and j == len(target.beta_precision) - 1:
        return target.beta_precision[j] / (1 - x[0] - x[1] - x[2]) ** 2
    return target.beta_precision[j]


@compiled
def _collapsed(target: Target, spread: Array, products: Array, x: Array, fitted: Array) -> float:
    """Return the log-density of x given the shape of u, and write X'A z into ``fitted``."""
    sigma, g, p = math.exp(x[3]), math.exp(x[4]), len(fitted)
    value = target.latent * x[4] + (1 + p - target.n * (target.n - 1)) * x[3]
    for j in range(4):
        at = sigma if j == 3 else x[j]
        if not target.scalars[2, j] < at < target.scalars[3, j]:
            return -np.inf
        value -= target.scalars[1, j] * (at - target.scalars[0, j]) ** 2 / 2
    factors, powers = _factors(x, target.n), _multiplicities(target.n)
    if not min(factors) > 0:
        return -np.inf
    for j in range(4):
        value += powers[j] * math.log(factors[j])
    w, squares = (1.0, -x[0], -x[1], -x[2]), 0.0
    for a in range(4):
        for b in range(4):
            squares += w[a] * w[b] * (target.base[p + a, b] + g * (2 * products[p + a, b] + g * spread[a, b]))
    for j in range(p):
        total = 0.0
        for a in range(4):
            total += w[a] * (target.base[j, a] + g * products[j, a])
        precision = _beta_precision(target, j, x)
        fitted[j], shrink = total, 1 + precision * sigma * sigma
        squares -= total * total
        value -= (precision * (total - target.beta_mean[j]) ** 2 / shrink + math.log(shrink)) / 2
    if target.on_level:
        value -= math.log(factors[0])
    return value - squares / (2 * sigma * sigma)


@compiled
def _along(target: Target, spread: Array, products: Array, x: Array, axis: Array, at: float, work: Array) -> float:
    """Return the log-density at x + at * axis. ``work`` gets that point, and then X'A z."""
    for j in range(5):
        work[j] = x[j] + at * axis[j]
    return _collapsed(target, spread, products, work[:5], work[5:])


@compiled
def _move_parameters(
    target: Target, chain: Chain, forms: Array, products: Array, moves: Moves, rng: np.random.Generator
) -> None:
    """Move x along each axis, then beta: by reflection about the conditional mode, or else afresh."""
    x, beta, work, spread = chain.x, chain.beta, np.empty(5 + len(chain.beta)), np.zeros((4, 4))
    for a in range(4):
        for b in range(4):
            for form in range(6):
                spread[a, b] += target.gram[a, b, form] * forms[form]
    x[4], reflect = 0.0, rng.random() < moves.reflecting
    value = _along(target, spread, products, x, x, 0.0, work)
    for j in range(len(beta)):  # while x moves, beta is held as a standard normal deviation
        mean, sd = _beta_given(target, j, work[5 + j], x)
        beta[j] = (mean - beta[j]) / sd if reflect else rng.standard_normal()
    for index in range(len(moves.axes)):
        axis, level = moves.axes[index], value - rng.standard_exponential()
        if reflect:
            # The parabola is fitted at a place on the line that does not depend on where x lies on it, so the
            # reflection is its own inverse and Metropolis's rule keeps the target exact.
            place = -moves.duals[index, 4] * math.log(forms[0] + 1e-300) / 2
            for j in range(5):
                place += moves.duals[index, j] * (moves.centre[j] - x[j])
            middle = _along(target, spread, products, x, axis, place, work)
            left = _along(target, spread, products, x, axis, place - 1 / SLICE_WIDTH, work) - middle
            right = _along(target, spread, products, x, axis, place + 1 / SLICE_WIDTH, work) - middle
            at = 2 * place + (left - right) / (left + right) / SLICE_WIDTH
            proposed = _along(target, spread, products, x, axis, at, work)
        else:  # slice sampling (Neal 2003)
            low = -rng.random()
            high = low + 1
            for _ in range(200):
                at = low + rng.random() * (high - low)
                proposed = _along(target, spread, products, x, axis, at, work)
                if proposed > level:
                    break
                low, high = (at, high) if at < 0 else (low, at)
        if proposed > level:
            value = proposed
            for j in range(5):
                x[j] = work[j]
    _along(target, spread, products, x, x, 0.0, work)
    for j in range(len(beta)):
        mean, sd = _beta_given(target, j, work[5 + j], x)
        beta[j] = mean + sd * beta[j]


@compiled
def _beta_given(target: Target, j: int, fitted: float, x: Array) -> tuple[float, float]:
    """Return the conditional mean and standard deviation of one coefficient."""
    data, prior = math.exp(-2 * x[3]), _beta_precision(target, j, x)
    return (data * fitted + prior * target.beta_mean[j]) / (data + prior), 1 / math.sqrt(data + prior)


@compiled
def _pooling(target: Target, hidden: Array, logit: float) -> float:
    """Return the log-density of the mean rate's logit, with the exporters' own rates integrated out."""
    a = POOLING * math.exp(logit)
    value = target.rate_prior[0] * logit - (target.rate_prior[0] + target.rate_prior[1]) * math.log1p(math.exp(logit))
    value -= target.n * (math.lgamma(a) - math.lgamma(a + POOLING))
    for i in range(target.n):
        value += math.lgamma(a + hidden[i]) - math.lgamma(a + POOLING + hidden[i] + target.reported[i])
    return value


@compiled
def _move_rates(lay: Layout, target: Target, chain: Chain, rng: np.random.Generator) -> None:
    """Draw the hidden rates given which zeros lie above the threshold."""
    hidden, hyper = np.zeros(lay.n), chain.hyper
    a, b = target.rate_prior[0], target.rate_prior[1]
    for t in range(len(lay.latent)):
        k = lay.latent[t]
        if chain.u[k] > lay.upper[t]:
            hidden[lay.exporter[k]] += 1
    if target.hidden == POOLED:
        for i in range(lay.n):
            a, b = a + hidden[i], b + target.reported[i]
        rate = rng.beta(a, b)
        hyper[0] = math.log(rate / (1 - rate))
        for i in range(lay.n):
            chain.hiding[i] = rate
        return
    value = _pooling(target, hidden, hyper[0])
    for _ in range(3):  # Metropolis steps whose size varies, since the density's width does
        logit = hyper[0] + (0.1 + rng.random()) * rng.standard_normal()
        proposed = _pooling(target, hidden, logit)
        if proposed > value - rng.standard_exponential():
            value, hyper[0] = proposed, logit
    for i in range(lay.n):
        chain.hiding[i] = rng.beta(POOLING * math.exp(hyper[0]) + hidden[i], POOLING + target.reported[i])


@compiled
def run(
    lay: Layout,
    target: Target,
    chain: Chain,
    moves: Moves,
    thin: int,
    out: Array,
    slots: Array,
    gaps: Array,
    rng: np.random.Generator,
) -> None:
    """Fill each row of ``out`` with (x, beta, hyper, hiding) after ``thin`` iterations.

    A draw whose entry of ``slots`` is not negative also writes -u into that row of ``gaps``.
    """
    u, x, p = chain.u, chain.x, len(chain.beta)
    sums, forms, products, c = np.empty((2, lay.n)), np.empty(6), np.empty((p + 4, 4)), np.empty(p + 4)
    for draw in range(len(out)):
        for _ in range(thin):
            for j in range(p):
                c[j] = chain.beta[j]
            c[p], c[p + 1], c[p + 2], c[p + 3] = -1.0, x[0], x[1], x[2]
            add_up(lay, u, sums)
            sweep(lay, x, math.exp(x[3]), pull(lay, x, c), chain.hiding, u, sums, rng)
            measure(lay, u, sums, u, sums, forms, products)
            _move_parameters(target, chain, forms, products, moves, rng)
            g = math.exp(x[4])
            for k in range(len(u)):
                u[k] *= g
            if target.hidden:
                _move_rates(lay, target, chain, rng)
        column = 0
        for part in (x, chain.beta, chain.hyper, chain.hiding):
            for j in range(len(part)):
                out[draw, column] = part[j]
                column += 1
        if slots[draw] >= 0:
            for t in range(len(lay.latent)):
                gaps[slots[draw], t] = -u[lay.latent[t]]
