"""The complete network in compiled code: running sums of rows (R), columns (C) and all (S) make each update O(1).

The first four functions are plain arithmetic on all three rho, so that NumPy, numba and PyTensor share them.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from censar.common.arrays import Array
from censar.common.compiling import brief, compiled, internal
from censar.models.structures.sweep_kernel import Conditionals
from censar.models.truncated_kernel import Latent, draw_standardised, narrowed, slice_step

FORMS = 6  # the quadratic forms of z that make up L'L
STEP = 1e-20j
STRONG_RECIPROCITY = 0.35  # the two values of a pair then have a correlation above 0.6, given the rest


class Kernel(NamedTuple):
    n: int
    slots: Array
    exporter: Array
    importer: Array
    reverse: Array
    gram_weights: Array
    V: Array
    V_rows: Array
    V_columns: Array


class ClosedForm(NamedTuple):
    """What `logdet` needs to know of the network."""

    n: int
    slots: Array


NO_EFFECTS = ClosedForm(n=4, slots=np.zeros(0, np.intp))  # A is the identity, whatever the rows
# For an equation without latent rows. It is never swept, so any kernel serves, and this one is mostly compiled already.
_INDEX, _MATRIX = np.zeros(0, np.uint32), np.zeros((0, 0))
UNUSED = Kernel(0, NO_EFFECTS.slots, _INDEX, _INDEX, _INDEX, np.zeros((0, 0, 0)), _MATRIX, _MATRIX, _MATRIX)


@register_jitable
def scalars(rho: Any, n: Any) -> tuple[Any, Any, Any]:
    """Return a, p and q of (A z)_ij = a z_ij - rho1 z_ji - p R_i - q C_j."""
    p = rho[1] / (n - 2)
    q = rho[2] / (n - 2)
    return 1 + p + q, p, q


@register_jitable
def factors(rho: Any, n: Any) -> tuple[Any, Any, Any, Any, Any]:
    """Return the four factors of |A| (delta, det M, a - rho1, a + rho1), then tr M. All are positive in the region."""
    a, p, q = scalars(rho, n)
    m11 = 1 - rho[1] + q
    m22 = 1 - rho[2] + p
    det = m11 * m22 - (p - rho[0]) * (q - rho[0])
    return 1 - rho[0] - rho[1] - rho[2], det, a - rho[0], a + rho[0], m11 + m22


@register_jitable
def multiplicities(n: Any) -> tuple[Any, Any, Any, Any]:
    """Return the power of each factor in |A|."""
    return 1.0, n - 1.0, n * (n - 3) / 2, (n - 1) * (n - 2) / 2


@register_jitable
def squared(rho: Any, n: Any) -> tuple[Any, Any, Any, Any, Any, Any]:
    """Return the coefficients of A'A.

    (A'A z)_ij = own z_ij + mirror z_ji + row R_i + column C_j + cross (C_i + R_j) + total S
    """
    a, p, q = scalars(rho, n)
    own = a * a + rho[0] * rho[0]
    mirror = -2 * a * rho[0]
    row = p * (p * (n - 1) - 2 * a)
    column = q * (q * (n - 1) - 2 * a)
    cross = rho[0] * (p + q) - p * q
    total = 2 * p * q
    return own, mirror, row, column, cross, total


@internal
def _padded(slots: Array, rho: Array) -> tuple[float, float, float]:
    reciprocity = exporter = importer = 0.0
    for effect, slot in enumerate(slots):
        reciprocity += rho[effect] * (slot == 0)
        exporter += rho[effect] * (slot == 1)
        importer += rho[effect] * (slot == 2)
    return reciprocity, exporter, importer


@internal
def _margins(n: int, u: Array) -> tuple[Array, Array, float]:
    """Return R, C and S."""
    R = np.dot(u.reshape((n, n - 1)), np.ones(n - 1))
    C = np.zeros(n)
    S = 0.0
    for i in range(n):
        row = u[i * (n - 1) : (i + 1) * (n - 1)]
        S += R[i]
        for j in range(i):
            C[j] += row[j]
        right_of_diagonal = row[i:]
        later_columns = C[i + 1 :]
        for j in range(n - 1 - i):
            later_columns[j] += right_of_diagonal[j]
    return R, C, S


@brief
def apply(n: int, exporter: Array, importer: Array, reverse: Array, rho: Array, z: Array) -> Array:
    """Return A z for each row of all three rho and of z. Either may have one row that stands for all."""
    out = np.empty((len(rho) if len(z) == 1 else len(z), z.shape[1]))
    for draw in range(len(out)):
        three = rho[min(draw, len(rho) - 1)]
        x = z[min(draw, len(z) - 1)]
        a, p, q = scalars(three, n)
        reciprocity = three[0]
        R, C, _ = _margins(n, x)
        for k in range(len(x)):
            out[draw, k] = a * x[k] - reciprocity * x[reverse[k]] - (p * R[exporter[k]] + q * C[importer[k]])
    return out


@internal
def prepare(kernel: Kernel, latent: Latent, rho: Array, sigma: float, offset: Array) -> Conditionals:
    """Keep A V'c on the latent rows as the offset."""
    three = np.empty(3)
    three[0], three[1], three[2] = _padded(kernel.slots, rho)
    pulled = np.empty(len(latent.row))
    transposed(kernel, latent, rho, offset, pulled)
    own, _, row, column, _, total = squared(three, kernel.n)
    precision = np.empty(1)
    precision[0] = own + row + column + total
    return Conditionals(three, sigma, pulled, precision)


@internal
def sweep(
    kernel: Kernel, latent: Latent, conditionals: Conditionals, hiding: Array, u: Array, rng: np.random.Generator
) -> None:
    own, mirror, row, column, cross, total = squared(conditionals.rho, kernel.n)
    per_d = 1 / conditionals.precision[0]
    sd = conditionals.sigma / math.sqrt(conditionals.precision[0])
    per_sd = 1 / sd
    R, C, S = _margins(kernel.n, u)
    for t in range(len(latent.row)):
        k = latent.row[t]
        i = kernel.exporter[k]
        j = kernel.importer[k]
        old = u[k]
        # The terms that the last update did not touch come first, so the processor need not wait for it.
        settled = own * old + mirror * u[kernel.reverse[k]] + column * C[j] - conditionals.offset[t]
        settled += cross * (C[i] + R[j])
        mean = old - (settled + row * R[i] + total * S) * per_d
        u[k] = mean + sd * draw_standardised(rng, (latent.bound[t] - mean) * per_sd, latent.side[t], hiding[i])
        change = u[k] - old
        R[i] += change
        C[j] += change
        S += change
    if conditionals.rho[0] > STRONG_RECIPROCITY:
        _shift_pairs(kernel, latent, conditionals, u, rng)


@internal
def _shift_pairs(
    kernel: Kernel, latent: Latent, conditionals: Conditionals, u: Array, rng: np.random.Generator
) -> None:
    """Move the two latent values of each pair together, which a sweep hardly does where they are tightly tied."""
    own, mirror, row, column, cross, total = squared(conditionals.rho, kernel.n)
    curvature = 2 * (conditionals.precision[0] + mirror + 2 * cross + total)
    R, C, S = _margins(kernel.n, u)
    for t, other in enumerate(latent.partner):
        if other <= t:
            continue
        k = latent.row[t]
        reverse = latent.row[other]
        i = kernel.exporter[k]
        j = kernel.importer[k]
        gradient = (own + mirror) * (u[k] + u[reverse]) - conditionals.offset[t] - conditionals.offset[other]
        gradient += (row + cross) * (R[i] + R[j]) + (column + cross) * (C[i] + C[j]) + 2 * total * S
        low, high = narrowed(-np.inf, np.inf, latent.bound[t] - u[k])
        low, high = narrowed(low, high, latent.bound[other] - u[reverse])
        step = slice_step(rng, -gradient / curvature, conditionals.sigma**2 / curvature, low, high)
        u[k] += step
        u[reverse] += step
        for country in (i, j):
            R[country] += step
            C[country] += step
        S += 2 * step


@internal
def conditional_means(kernel: Kernel, latent: Latent, conditionals: Conditionals, u: Array, out: Array) -> None:
    own, mirror, row, column, cross, total = squared(conditionals.rho, kernel.n)
    per_d = 1 / conditionals.precision[0]
    R, C, S = _margins(kernel.n, u)
    for t in range(len(latent.row)):
        k = latent.row[t]
        i = kernel.exporter[k]
        j = kernel.importer[k]
        pooled = row * R[i] + column * C[j] + cross * (C[i] + R[j]) + total * S
        out[t] = u[k] - (own * u[k] + mirror * u[kernel.reverse[k]] + pooled - conditionals.offset[t]) * per_d


@internal
def lag_stack(kernel: Kernel, x: Array) -> Array:
    stack = np.empty((1 + len(kernel.slots), len(x)))
    R, C, _ = _margins(kernel.n, x)
    share = 1 / (kernel.n - 2)
    for k in range(len(x)):
        stack[0, k] = x[k]
    for effect, slot in enumerate(kernel.slots):
        lag = stack[1 + effect]
        if slot == 0:
            for k in range(len(x)):
                lag[k] = x[kernel.reverse[k]]
        elif slot == 1:
            for k in range(len(x)):
                lag[k] = (R[kernel.exporter[k]] - x[k]) * share
        else:
            for k in range(len(x)):
                lag[k] = (C[kernel.importer[k]] - x[k]) * share
    return stack


@internal
def transposed(kernel: Kernel, latent: Latent, rho: Array, e: Array, out: Array) -> None:
    three = _padded(kernel.slots, rho)
    a, p, q = scalars(three, kernel.n)
    R, C, _ = _margins(kernel.n, e)
    for t in range(len(latent.row)):
        k = latent.row[t]
        out[t] = a * e[k] - three[0] * e[kernel.reverse[k]] - (p * R[kernel.exporter[k]] + q * C[kernel.importer[k]])


@compiled
def measure(kernel: Kernel, x: Array, u: Array, gram: Array, products: Array) -> None:
    n = kernel.n
    both_ways = np.empty((2, len(x)))
    mirrored = both_ways[1]
    for k in range(len(x)):
        both_ways[0, k] = x[k]
        mirrored[k] = x[kernel.reverse[k]]
    with_V = np.dot(both_ways, kernel.V.T)
    x_rows, x_columns, x_total = _margins(n, x)
    u_rows, u_columns, u_total = (x_rows, x_columns, x_total) if x is u else _margins(n, u)
    forms = (
        np.dot(x, u),
        np.dot(mirrored, u),
        np.dot(x_rows, u_rows),
        np.dot(x_columns, u_columns),
        (np.dot(x_rows, u_columns) + np.dot(x_columns, u_rows)) / 2,
        x_total * u_total,
    )
    for a in range(len(gram)):
        for b in range(len(gram)):
            gram[a, b] = 0.0
            for form in range(FORMS):
                gram[a, b] += kernel.gram_weights[a, b, form] * forms[form]
    for term in range(len(kernel.V)):
        own = with_V[0, term]
        with_lags = (
            with_V[1, term],
            (np.dot(kernel.V_rows[term], x_rows) - own) / (n - 2),
            (np.dot(kernel.V_columns[term], x_columns) - own) / (n - 2),
        )
        products[term, 0] = own
        for effect, slot in enumerate(kernel.slots):
            products[term, 1 + effect] = with_lags[slot]


@internal
def logdet(n: int, slots: Array, rho: Array) -> float:
    values = factors(_padded(slots, rho), n)
    if not min(values) > 0:
        return -np.inf
    total = 0.0
    for j, power in enumerate(multiplicities(n)):
        total += power * math.log(values[j])
    return total


@internal
def logdet_with_gradient(n: int, slots: Array, rho: Array, gradient: Array) -> float:
    """Return `logdet`, and add its slopes to ``gradient``. A complex step gives those of the factors exactly."""
    first, second, third = _padded(slots, rho)
    for effect, slot in enumerate(slots):
        moved = factors((first + STEP * (slot == 0), second + STEP * (slot == 1), third + STEP * (slot == 2)), n)
        for j, power in enumerate(multiplicities(n)):
            gradient[effect] += power * moved[j].imag / (STEP.imag * moved[j].real)
    return logdet(n, slots, rho)
