"""The operator A(rho) = I - rho1 W1 - rho2 W2 - rho3 W3, without an N x N matrix.

Vectors hold the N = n(n-1) dyads on their last axis, row by row without the diagonal. ``rho`` always has
three entries here (reciprocity, exporter, importer); an effect that is left out is a zero. For rows of
draws with a rho each, ``apply`` and ``solve`` take rho as 3 x draws x 1.
``docs/model.md`` derives every formula.
"""

from functools import lru_cache
from math import isqrt
from typing import Any, NamedTuple

import numpy as np

from censar.common.arrays import Array

EFFECTS = ("reciprocity", "exporter", "importer")


class Dyads(NamedTuple):
    """For each dyad: its exporter, its importer and the position of the reverse dyad."""

    exporter: Array
    importer: Array
    reverse: Array


@lru_cache(maxsize=8)
def dyads(n: int) -> Dyads:
    """Index the dyads of ``n`` countries."""
    exporter, importer = np.divmod(np.flatnonzero(~np.eye(n, dtype=bool)), n)
    index = Dyads(exporter, importer, importer * (n - 1) + exporter - (exporter > importer))
    for array in index:
        array.flags.writeable = False
    return index


def countries_of(z: Array) -> int:
    """Return n for vectors of n(n-1) dyads."""
    return isqrt(z.shape[-1]) + 1


def to_matrix(z: Array) -> Array:
    """Lay dyads out as n x n, exporters in rows, with zeros on the diagonal."""
    n, batch = countries_of(z), z.shape[:-1]
    flat = np.zeros((*batch, n * n), dtype=z.dtype)
    # After the first cell, the diagonal is the last column of an (n-1) x (n+1) layout.
    flat[..., 1:].reshape(*batch, n - 1, n + 1)[..., :-1] = z.reshape(*batch, n - 1, n)
    return flat.reshape(*batch, n, n)


def margins(z: Array) -> tuple[Array, Array]:
    """Return each country's sum of exports and its sum of imports."""
    matrix = to_matrix(z)
    return matrix.sum(axis=-1), matrix.sum(axis=-2)


def lags(z: Array) -> Array:
    """Stack W1 z, W2 z and W3 z on a new first axis."""
    n = countries_of(z)
    index, (rows, columns) = dyads(n), margins(z)
    by_exporter, by_importer = rows.take(index.exporter, -1) - z, columns.take(index.importer, -1) - z
    return np.stack([z.take(index.reverse, -1), by_exporter / (n - 2), by_importer / (n - 2)])


def scalars(rho: Any, n: Any) -> tuple[Any, Any, Any]:
    """Return a, p and q of (A z)_ij = a z_ij - rho1 z_ji - p rowsum_i - q colsum_j."""
    p, q = rho[1] / (n - 2), rho[2] / (n - 2)
    return 1 + p + q, p, q


def apply(rho: Array, z: Array) -> Array:
    """Return A z. A is symmetric, so this is also A'z."""
    n = countries_of(z)
    index, (rows, columns), (a, p, q) = dyads(n), margins(z), scalars(rho, n)
    pooled = (p * rows).take(index.exporter, -1) + (q * columns).take(index.importer, -1)
    return a * z - rho[0] * z.take(index.reverse, -1) - pooled


def solve(rho: Array, v: Array) -> Array:
    """Return the z with A z = v."""
    n = countries_of(v)
    index, (rows, columns), (a, p, q) = dyads(n), margins(v), scalars(rho, n)
    # The margins of z solve a 2 x 2 system for each country; with them, each pair solves another.
    total = rows.sum(axis=-1, keepdims=True) / (1 - rho[0] - rho[1] - rho[2])
    rows, columns = rows + q * total, columns + p * total
    m11, m12, m21, m22 = 1 - rho[1] + q, p - rho[0], q - rho[0], 1 - rho[2] + p
    det = m11 * m22 - m12 * m21
    rows, columns = (m22 * rows - m21 * columns) / det, (m11 * columns - m12 * rows) / det
    w = v + (p * rows).take(index.exporter, -1) + (q * columns).take(index.importer, -1)
    return (a * w + rho[0] * w.take(index.reverse, -1)) / (a**2 - rho[0] ** 2)


def factors(rho: Any, n: Any) -> tuple[Any, Any, Any, Any, Any]:
    """Return the four factors of |A| (delta, det M, a - rho1, a + rho1), then the trace of M.

    Plain arithmetic, so that NumPy, numba and PyTensor share it. A is admissible where all are positive.
    """
    p, q = rho[1] / (n - 2), rho[2] / (n - 2)
    m11, m22 = 1 - rho[1] + q, 1 - rho[2] + p
    det = m11 * m22 - (p - rho[0]) * (q - rho[0])
    return 1 - rho[0] - rho[1] - rho[2], det, 1 + p + q - rho[0], 1 + p + q + rho[0], m11 + m22


def multiplicities(n: Any) -> tuple[Any, Any, Any, Any]:
    """Return the power of each factor in |A|."""
    return 1.0, n - 1.0, n * (n - 3) / 2, (n - 1) * (n - 2) / 2


def admissible(rho: Array, n: int) -> Any:
    """Say whether every eigenvalue of A is positive. ``rho`` may be 3 x draws."""
    return np.all(np.array(factors(rho, n)) > 0, axis=0)


def logdet(rho: Array, n: int) -> float:
    """Return log|A|, or minus infinity outside the admissible region."""
    if not admissible(rho, n):
        return -np.inf
    return float(np.dot(multiplicities(n), np.log(factors(rho, n)[:4])))


def logdet_derivatives(rho: Array, n: int) -> tuple[Array, Array]:
    """Return the gradient and the Hessian of log|A| in rho."""
    h = 1 / (n - 2)
    # The entries m11, m22, m12 and m21 of M are linear in rho.
    slopes = np.array([[0, -1, h], [0, h, -1], [-1, h, 0], [-1, 0, h]])
    m11, m22, m12, m21 = np.array([1, 1, 0, 0]) + slopes @ rho
    det_slope = np.array([m22, m11, -m21, -m12]) @ slopes
    half = np.outer(slopes[0], slopes[1]) - np.outer(slopes[2], slopes[3])
    value, power = np.array(factors(rho, n)[:4]), np.array(multiplicities(n))
    relative = np.array([[-1, -1, -1], det_slope, [-1, h, h], [1, h, h]]) / value[:, None]
    return power @ relative, power[1] * (half + half.T) / value[1] - (relative.T * power) @ relative


def squared(rho: Any, n: Any) -> tuple[Any, Any, Any, Any, Any, Any, Any]:
    """Return the coefficients of A'A, then its constant diagonal d.

    (A'A z)_ij = own z_ij + mirror z_ji + row R_i + column C_j + cross (C_i + R_j) + total S, where R, C
    and S are the row, column and grand sums of z.
    """
    p, q = rho[1] / (n - 2), rho[2] / (n - 2)
    a = 1 + p + q
    own, mirror = a * a + rho[0] * rho[0], -2 * a * rho[0]
    row, column = p * (p * (n - 1) - 2 * a), q * (q * (n - 1) - 2 * a)
    cross, total = rho[0] * (p + q) - p * q, 2 * p * q
    return own, mirror, row, column, cross, total, own + row + column + total


def inverse_diagonal(rho: Array, n: int, power: int = 1) -> Array:
    """Return the constant diagonal of the inverse of A (``power`` 1) or of A'A (2). ``rho`` may be 3 x draws."""
    delta, det, symmetric, antisymmetric, trace = factors(rho, n)
    of_m = trace / det if power == 1 else (trace**2 - 2 * det) / det**2
    parts = delta**-power, of_m, symmetric**-power, antisymmetric**-power
    return np.dot(multiplicities(n), parts) / (n * (n - 1))
