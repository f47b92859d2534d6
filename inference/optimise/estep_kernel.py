"""The sweeps of one batch of the E-step, compiled."""

import math
from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.common.compiling import compiled
from censar.inference.sweeps import Layout
from censar.models.structures.sweep_kernel import conditional_means, measure, prepare, sweep
from censar.models.truncated_kernel import standardised_moments

PLAIN, SMOOTH = 0, 1  # the statistics of u itself, and their Rao-Blackwellised form


class Batch(NamedTuple):
    """What each draw gives. ``grams`` and ``products`` are PLAIN or SMOOTH x draws x ..."""

    grams: Array
    products: Array
    controls: Array


@compiled
def run_batch(
    lay: Layout,
    rho: Array,
    sigma: float,
    offset: Array,
    multiples: Array,
    column_products: Array,
    u: Array,
    batch: Batch,
    total: Array,
    rng: np.random.Generator,
) -> None:
    """Fill ``batch`` by equations (7) and (8) of docs/algorithms.md, and add each draw's m to ``total``."""
    latent = lay.latent
    conditionals = prepare(lay.kernel, latent, rho, sigma, offset)
    sds = np.empty(len(latent.row))
    for t in range(len(sds)):
        sds[t] = sigma / math.sqrt(conditionals.precision[min(t, len(conditionals.precision) - 1)])
    m = np.zeros(len(u))
    means = np.empty(len(sds))
    surprise = np.empty(len(sds))
    excess = np.empty(len(sds))  # E[u_k^2 | the rest] - m_k u_k
    for draw in range(len(batch.controls)):
        sweep(lay.kernel, latent, conditionals, lay.hiding, u, rng)
        measure(lay.kernel, u, u, batch.grams[PLAIN, draw], batch.products[PLAIN, draw])
        conditional_means(lay.kernel, latent, conditionals, u, means)
        for t, k in enumerate(latent.row):
            shift, variance = standardised_moments((latent.bound[t] - means[t]) / sds[t], latent.side[t])
            m[k] = means[t] + sds[t] * shift
            surprise[t] = u[k] - m[k]
            excess[t] = sds[t] * sds[t] * variance - m[k] * surprise[t]
            total[k] += m[k]
        measure(lay.kernel, m, u, batch.grams[SMOOTH, draw], batch.products[SMOOTH, draw])
        _add_squares(batch.grams[SMOOTH, draw], column_products, excess)
        for term in range(len(multiples)):
            batch.controls[draw, term] = np.dot(multiples[term], surprise)


@compiled
def _add_squares(gram: Array, column_products: Array, excess: Array) -> None:
    """Correct the entries of G in which a row meets itself."""
    summed = 0.0
    for value in excess:
        summed += value
    gram[0, 0] += summed
    for a in range(len(column_products)):
        for b in range(len(column_products)):
            products = column_products[a, b]
            gram[1 + a, 1 + b] += products[0] * summed if len(products) == 1 else np.dot(products, excess)
