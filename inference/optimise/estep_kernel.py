"""The sweeps of one batch of the E-step, compiled."""

import math
from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.common.compiling import compiled, internal
from censar.models.country_kernel import lag_sums
from censar.models.shift_kernel import shift_density
from censar.models.structures.sweep_kernel import conditional_means, measure, prepare
from censar.models.truncated_kernel import standardised_moments
from censar.models.update_kernel import Layout, SweepParameters, draw_effects, given_effects, update, whitened_sums

PLAIN, SMOOTH = 0, 1  # the statistics of u itself, and their Rao-Blackwellised form


class Batch(NamedTuple):
    """What each draw gives. All but the ``controls`` are PLAIN or SMOOTH x draws x ..."""

    grams: Array
    products: Array
    lag_sums: Array  # L(u)'U and L(m)'U
    controls: Array


class RowWeights(NamedTuple):
    """What each latent row enters the sums with. The last axis is 1 long where all rows agree."""

    multiples: Array  # of u - m, for each parameter
    square_multiples: Array  # of u^2 - E[u^2 | the rest], for each parameter or for none
    column_products: Array
    country_quadratics: Array  # for each parameter, if there are country effects
    precision: Array  # d


@compiled
def run_batch(
    lay: Layout,
    at: SweepParameters,
    weights: RowWeights,
    u: Array,
    batch: Batch,
    total: Array,
    rng: np.random.Generator,
) -> None:
    """Fill ``batch`` by equations (7) and (8) of docs/algorithms.md, and add each draw's m to ``total``.

    A sweep is given drawn country effects, but m has them integrated out.
    """
    latent = lay.latent
    countries = lay.countries
    conditionals = prepare(lay.kernel, latent, at.rho, at.sigma, at.offset)
    sds = np.empty(len(latent.row))
    widening = np.empty(len(sds))  # of the variance given the rest, by integrating the effects out
    for t in range(len(sds)):
        precision = weights.precision[min(t, len(weights.precision) - 1)]
        sds[t] = at.sigma / math.sqrt(precision)
        widening[t] = conditionals.precision[min(t, len(conditionals.precision) - 1)] / precision
    m = np.zeros(len(u))
    means = np.empty(len(sds))
    surprise = np.empty(len(sds))
    excess = np.empty(len(sds))  # E[u_k^2 | the rest] - m_k u_k
    square_surprise = np.empty(len(sds))
    effects = np.zeros(len(at.root))
    whitened = whitened_sums(at, lag_sums(countries, u)) if len(effects) else effects
    of_shifts = shift_density(lay.shifts, at.rho, countries.gram, at.ratios)

    for draw in range(len(batch.controls)):
        if len(effects):
            effects = draw_effects(at, whitened, rng)
            conditionals = given_effects(lay, at, effects)
        update(lay, at, conditionals, of_shifts, lay.hiding, effects, u, rng)
        measure(lay.kernel, u, u, batch.grams[PLAIN, draw], batch.products[PLAIN, draw])
        if len(effects):
            _keep(batch.lag_sums[PLAIN, draw], lag_sums(countries, u))
            whitened = whitened_sums(at, batch.lag_sums[PLAIN, draw])
            conditionals = given_effects(lay, at, np.dot(whitened, at.root))
        conditional_means(lay.kernel, latent, conditionals, u, means)
        for t, k in enumerate(latent.row):
            mean = u[k] + widening[t] * (means[t] - u[k]) if len(effects) else means[t]
            shift, variance = standardised_moments((latent.bound[t] - mean) / sds[t], latent.side[t])
            m[k] = mean + sds[t] * shift
            surprise[t] = u[k] - m[k]
            excess[t] = sds[t] * sds[t] * variance - m[k] * surprise[t]
            square_surprise[t] = u[k] * surprise[t] - excess[t]
            total[k] += m[k]
        measure(lay.kernel, m, u, batch.grams[SMOOTH, draw], batch.products[SMOOTH, draw])
        if len(effects):
            _keep(batch.lag_sums[SMOOTH, draw], lag_sums(countries, m))
        for term in range(len(weights.multiples)):
            batch.controls[draw, term] = np.dot(weights.multiples[term], surprise)
        for term in range(len(weights.square_multiples)):
            batch.controls[draw, term] += np.dot(weights.square_multiples[term], square_surprise)
        _add_squares(batch.grams[SMOOTH, draw], batch.controls[draw], weights, excess)


@internal
def _keep(target: Array, source: Array) -> None:
    for a in range(len(source)):
        for column in range(source.shape[1]):
            target[a, column] = source[a, column]


@internal
def _add_squares(gram: Array, controls: Array, weights: RowWeights, excess: Array) -> None:
    """Correct the entries of G in which a row meets itself, and likewise the country effects' part of the score."""
    summed = 0.0
    for value in excess:
        summed += value
    gram[0, 0] += summed
    for a in range(len(weights.column_products)):
        for b in range(len(weights.column_products)):
            products = weights.column_products[a, b]
            gram[1 + a, 1 + b] += products[0] * summed if len(products) == 1 else np.dot(products, excess)
    for term in range(len(weights.country_quadratics)):
        products = weights.country_quadratics[term]
        controls[term] -= products[0] * summed if len(products) == 1 else np.dot(products, excess)
