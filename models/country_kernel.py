"""Country effects in compiled code: equations (C2) to (C4) of docs/algorithms.md."""

import math
from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.common.compiling import compiled, internal
from censar.models.structures.products_kernel import Tall, transposed_times


class CountryArrays(NamedTuple):
    """What `CountryEffects` holds. Without country effects, ``gram`` is empty."""

    basis: Tall
    maps: Array  # take basis'z to U'W_a z, for one a after another
    ends: Array  # the columns of U in which each row has a 1
    gram: Array  # U'U
    diagonal: int  # so many of its first rows and columns form a diagonal matrix
    alike: int  # the number of countries if the network is complete, and else 0
    on_side: Array  # marks the columns of each side that has effects


@compiled
def inverse_factor(gram: Array, diagonal: int, alike: int, ratios: Array) -> tuple[Array, float]:
    """Return an F with F'F the inverse of I + R U'U R, and that matrix's log-determinant."""
    if not alike:
        return _inverse_cholesky(gram, diagonal, ratios)

    # All countries are alike, so the matrix has one small block for their mean and another for each contrast.
    n = alike
    sides = len(gram) // n
    of_contrasts = np.empty((sides, sides))
    of_mean = np.empty((sides, sides))
    for a in range(sides):
        for b in range(sides):
            of_contrasts[a, b] = gram[a * n, b * n] - gram[a * n, b * n + 1]
            of_mean[a, b] = of_contrasts[a, b] + n * gram[a * n, b * n + 1]
    by_side = ratios[::n].copy()
    contrasts, contrast_logdet = _inverse_cholesky(of_contrasts, sides - 1, by_side)
    mean, mean_logdet = _inverse_cholesky(of_mean, sides - 1, by_side)
    inverse = np.empty_like(gram)
    for i in range(len(gram)):
        for b in range(sides):
            block = inverse[i, b * n : (b + 1) * n]
            shared = (mean[i // n, b] - contrasts[i // n, b]) / n
            for j in range(n):
                block[j] = shared
            block[i % n] += contrasts[i // n, b]
    return inverse, mean_logdet + (n - 1) * contrast_logdet


@internal
def _inverse_cholesky(gram: Array, diagonal: int, ratios: Array) -> tuple[Array, float]:
    """Do what `inverse_factor` does for any network. Only the Schur complement of the diagonal block is factorised."""
    rest = len(ratios) - diagonal
    inverse = np.zeros_like(gram)
    logdet = 0.0
    for j in range(diagonal):
        pivot = 1 + ratios[j] ** 2 * gram[j, j]
        inverse[j, j] = 1 / math.sqrt(pivot)
        logdet += math.log(pivot)
    below = np.empty((rest, diagonal))
    for i in range(rest):
        for j in range(diagonal):
            below[i, j] = ratios[diagonal + i] * gram[diagonal + i, j] * ratios[j] * inverse[j, j]
    complement = np.dot(below, below.T)
    for i in range(rest):
        for j in range(rest):
            entry = ratios[diagonal + i] * gram[diagonal + i, diagonal + j] * ratios[diagonal + j]
            complement[i, j] = (i == j) + entry - complement[i, j]
    corner = _inverse_of_triangle(np.linalg.cholesky(complement))
    coupling = np.dot(corner, below)
    for i in range(rest):
        logdet -= 2 * math.log(corner[i, i])
        for j in range(diagonal):
            inverse[diagonal + i, j] = -coupling[i, j] * inverse[j, j]
        for j in range(rest):
            inverse[diagonal + i, diagonal + j] = corner[i, j]
    return inverse, logdet


@internal
def _inverse_of_triangle(lower: Array) -> Array:
    """Invert a lower triangular matrix row by row. numba's own inverse would take it as full."""
    inverse = np.zeros(lower.shape)
    for i in range(len(lower)):
        row = inverse[i]
        for k in range(i):
            factor = lower[i, k] / lower[i, i]
            earlier = inverse[k]
            for j in range(k + 1):
                row[j] -= factor * earlier[j]
        row[i] = 1 / lower[i, i]
    return inverse


@internal
def gather(countries: CountryArrays, values: Array) -> Array:
    """Return U'values."""
    sums = np.zeros(len(countries.gram))
    for k in range(len(values)):
        sums[countries.ends[0, k]] += values[k]
        sums[countries.ends[1, k]] += values[k]
    return sums


@internal
def lag_sums(countries: CountryArrays, u: Array) -> Array:
    """Return L(u)'U."""
    return np.dot(countries.maps, transposed_times(countries.basis, u)).reshape((-1, len(countries.gram)))


@internal
def residual_sums(of_lags: Array, rho: Array, of_offset: Array) -> Array:
    """Return t = U'e, for e = A u - offset, from `lag_sums` and U'offset."""
    sums = of_lags[0] - of_offset
    for a in range(len(rho)):
        for column in range(len(sums)):
            sums[column] -= rho[a] * of_lags[1 + a, column]
    return sums


@internal
def shifted(countries: CountryArrays, offset: Array, effects: Array) -> Array:
    """Return offset + U effects."""
    out = np.empty(len(offset))
    for k in range(len(out)):
        out[k] = offset[k] + effects[countries.ends[0, k]] + effects[countries.ends[1, k]]
    return out
