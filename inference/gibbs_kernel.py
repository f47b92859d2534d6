"""One iteration of the data-augmentation sampler, compiled.

After each sweep, beta is integrated out and x = (rho, log sigma, log g) moves by slice sampling, where g
stretches all latent values about the threshold (Liu and Sabatti 2000). That stretch is the direction in which
plain data augmentation crawls. The columns of X are orthonormal, and beta's prior is diagonal in them.
"""

import math
from typing import NamedTuple

import numpy as np

from censar.inference.sweep import Layout, add_up, compiled, measure, pull, sweep
from censar.models import operator
from censar.models.operator import Array

_factors, _multiplicities = compiled(operator.factors), compiled(operator.multiplicities)
POOLED, BY_EXPORTER = 1, 2
# The concentration of exporters' rates about their mean is log-normal with this median and log-scale.
CONCENTRATION, CONCENTRATION_SCALE = 5.0, 1.0


class Target(NamedTuple):
    """What stays fixed while sampling. ``scalars`` has the rows mean, precision, lower and upper."""

    n: int
    latent: int
    base: Array  # V'L(centre)
    gram: Array  # from the six forms to G
    scalars: Array  # the priors of three rho and sigma
    beta_mean: Array
    beta_precision: Array
    hidden: int  # 0, POOLED or BY_EXPORTER
    rate_prior: Array
    reported: Array  # flows of each exporter


class Chain(NamedTuple):
    """What changes. ``hyper`` holds the logit of the mean hidden rate and the log of the concentration."""

    u: Array
    x: Array
    beta: Array
    hiding: Array
    hyper: Array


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
        fitted[j], shrink = total, 1 + target.beta_precision[j] * sigma * sigma
        squares -= total * total
        value -= (
            target.beta_precision[j] * (total - target.beta_mean[j]) ** 2 / shrink + math.log(shrink)
        ) / 2
    return value - squares / (2 * sigma * sigma)


@compiled
def _move_parameters(
    target: Target, chain: Chain, forms: Array, products: Array, axes: Array, rng: np.random.Generator
) -> None:
    """Slice-sample x along each of ``axes`` (Neal 2003), then draw beta."""
    x, trial, fitted, spread = chain.x, np.empty(5), np.empty(len(chain.beta)), np.zeros((4, 4))
    for a in range(4):
        for b in range(4):
            for form in range(6):
                spread[a, b] += target.gram[a, b, form] * forms[form]
    x[4] = 0.0
    value = _collapsed(target, spread, products, x, fitted)
    for axis in range(len(axes)):
        level, low = value - rng.standard_exponential(), -rng.random()
        high = low + 1
        for _ in range(200):
            at = low + rng.random() * (high - low)
            for j in range(5):
                trial[j] = x[j] + at * axes[axis, j]
            proposed = _collapsed(target, spread, products, trial, fitted)
            if proposed > level:
                value = proposed
                for j in range(5):
                    x[j] = trial[j]
                break
            low, high = (at, high) if at < 0 else (low, at)
    _collapsed(target, spread, products, x, fitted)
    for j in range(len(fitted)):
        precision = math.exp(-2 * x[3]) + target.beta_precision[j]
        pulled = fitted[j] * math.exp(-2 * x[3]) + target.beta_precision[j] * target.beta_mean[j]
        chain.beta[j] = pulled / precision + rng.standard_normal() / math.sqrt(precision)


@compiled
def _pooling(target: Target, hidden: Array, logit: float, log_concentration: float) -> float:
    """Return the log-density of the hyperparameters, with the exporters' own rates integrated out."""
    size = math.exp(log_concentration)
    rate, rest = 1 / (1 + math.exp(-logit)), 1 / (1 + math.exp(logit))
    a, b = rate * size, rest * size
    value = target.rate_prior[0] * math.log(rate) + target.rate_prior[1] * math.log(rest)
    value -= ((log_concentration - math.log(CONCENTRATION)) / CONCENTRATION_SCALE) ** 2 / 2
    value -= target.n * (math.lgamma(a) + math.lgamma(b) - math.lgamma(size))
    for i in range(target.n):
        value += math.lgamma(a + hidden[i]) + math.lgamma(b + target.reported[i])
        value -= math.lgamma(size + hidden[i] + target.reported[i])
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
    value = _pooling(target, hidden, hyper[0], hyper[1])
    for _ in range(3):  # Metropolis steps whose size varies, since the density's width does
        width = 0.1 + rng.random()
        logit, log_size = hyper[0] + width * rng.standard_normal(), hyper[1] + width * rng.standard_normal()
        proposed = _pooling(target, hidden, logit, log_size)
        if proposed > value - rng.standard_exponential():
            value, hyper[0], hyper[1] = proposed, logit, log_size
    a, b = math.exp(hyper[1]) / (1 + math.exp(-hyper[0])), math.exp(hyper[1]) / (1 + math.exp(hyper[0]))
    for i in range(lay.n):
        chain.hiding[i] = rng.beta(a + hidden[i], b + target.reported[i])


@compiled
def run(
    lay: Layout,
    target: Target,
    chain: Chain,
    axes: Array,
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
            _move_parameters(target, chain, forms, products, axes, rng)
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
