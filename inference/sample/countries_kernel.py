"""The Gibbs sampler's moves of the country effects and their ratios, compiled: (C6) of docs/algorithms.md.

The state holds each effect over its side's ratio sd / sigma, so that its prior is N(0, sigma^2).
"""

import math
from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.common.compiling import internal
from censar.inference.sample.moves_kernel import Gaussians, LatentStatistics, Target, log_prior
from censar.models.country_kernel import CountryArrays, inverse_factor, lag_sums
from censar.models.update_kernel import Layout


class Integrated(NamedTuple):
    """One iteration's factorisation, at the ``ratios`` of all columns. ``sums`` holds V U and then L(u)'U."""

    ratios: Array
    factor: Array
    sums: Array
    whitened: Array  # the sums times R factor'


@internal
def integrate(lay: Layout, target: Target, u: Array, statistics: LatentStatistics) -> Integrated:
    """Put Omega^-1 between the factors of every product in ``statistics``."""
    countries = lay.countries
    ratios = np.dot(statistics.ratios, countries.on_side)
    factor, _ = inverse_factor(countries.gram, countries.diagonal, countries.alike, ratios)
    sums = np.concatenate((lay.country_sums, lag_sums(countries, u)))
    whitened = np.dot(sums * ratios, factor.T)
    removed = np.dot(whitened, whitened.T)
    p = len(statistics.XX)
    first_lag = len(lay.V)
    for i in range(first_lag):
        for a in range(first_lag - p):
            statistics.of_bounds[i, a] = target.of_bounds[i, a] - removed[i, p + a]
            statistics.products[i, a] -= removed[i, first_lag + a]
            if i >= p:
                statistics.gram[i - p, a] -= removed[first_lag + i - p, first_lag + a]
        for j in range(p if i < p else 0):
            statistics.XX[i, j] = (i == j) - removed[i, j]
    return Integrated(ratios, factor, sums, whitened)


@internal
def residual_weights(rho: Array, beta: Array, stretch: float) -> Array:
    """Return the weights of the rows of `Integrated.sums` that give U'e."""
    weights = np.empty(len(beta) + 2 * (1 + len(rho)))
    for j in range(len(beta)):
        weights[j] = -beta[j]
    for a in range(1 + len(rho)):
        weights[len(beta) + a] = -rho[a - 1] if a else 1.0
        weights[len(beta) + 1 + len(rho) + a] = stretch * weights[len(beta) + a]
    return weights


@internal
def deviations(gram: Array, integrated: Integrated, weights: Array, sigma: float, effects: Array) -> Array:
    """Return the effects in the standard units of their conditional distribution."""
    ratios = integrated.ratios
    by_precision = effects + ratios * np.dot(gram, ratios * effects)
    return (np.dot(integrated.factor, by_precision) - np.dot(weights, integrated.whitened)) / sigma


@internal
def from_deviations(integrated: Integrated, weights: Array, sigma: float, standardised: Array) -> Array:
    """Invert `deviations`."""
    return np.dot(np.dot(weights, integrated.whitened) + sigma * standardised, integrated.factor)


@internal
def move_ratios(
    countries: CountryArrays,
    priors: Gaussians,
    sums: Array,
    sigma: float,
    ratios: Array,
    effects: Array,
    rng: np.random.Generator,
) -> None:
    """Draw each ratio given its effects, and then given their standardised values (Yu and Meng 2011).

    The first move is quick where the countries differ much, and the second where they hardly do. ``sums`` is U'e.
    """
    for side in range(len(ratios)):
        own = countries.on_side[side] * (np.diag(countries.gram) > 0)
        sd = ratios[side] * sigma
        proposed = ratios[side] * math.sqrt(np.dot(own, effects * effects) / rng.chisquare(own.sum() - 1))
        if log_prior(priors, side, proposed) > log_prior(priors, side, sd) - rng.standard_exponential():
            for j in range(len(effects)):
                effects[j] *= sd / proposed if own[j] else 1.0
            ratios[side] = proposed / sigma

        pattern = own * effects / sigma  # the errors hold sd times U pattern
        overlaps = np.dot(countries.gram, pattern)
        squares = np.dot(pattern, overlaps)
        others = np.dot(overlaps, np.dot(ratios, countries.on_side) * effects) - ratios[side] * sigma * squares
        precision = squares / sigma**2 + priors.precision[side]
        mean = ((np.dot(pattern, sums) - others) / sigma**2 + priors.precision[side] * priors.mean[side]) / precision
        proposed = mean + rng.standard_normal() / math.sqrt(precision)
        if priors.lower[side] < proposed < priors.upper[side]:
            ratios[side] = proposed / sigma
