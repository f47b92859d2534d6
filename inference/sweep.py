"""The compiled Gibbs sweep over the latent dyads, and the sums that follow from its state.

The state is u = z - centre, which is zero on reported dyads. With V = [X, L(centre)] and c = (beta, -w), the
residual is A u - V c, so one product of u with V gives all of the sufficient statistics.
"""

import math
from functools import partial
from typing import NamedTuple

import numba
import numpy as np

from censar.common.arrays import Array
from censar.models import operator
from censar.models.likelihood import Statistics, gram_weights, lag_stack, weights
from censar.models.network import Network

# No fastmath: with it a kernel rounds differently when just compiled and when read from the cache, and a seed would
# not fix the draws. Long sums go to BLAS instead.
compiled = partial(numba.njit, cache=True, nogil=True, error_model="numpy")
inlined = partial(compiled, inline="always")
_squared = compiled(operator.squared)


class Layout(NamedTuple):
    """A network around one centre, as the kernels read it."""

    n: int
    exporter: Array
    importer: Array
    reverse: Array
    latent: Array
    upper: Array  # the bound of u, for each latent dyad
    V: Array  # (p + 4) x N
    V_rows: Array
    V_columns: Array


def layout(network: Network, centre: Array) -> Layout:
    """Lay the network out around ``centre``, which must equal y on reported dyads."""
    V = np.ascontiguousarray(np.vstack([network.X.T, lag_stack(centre)]))
    # Unsigned indices spare numba its test for negative ones.
    exporter, importer, reverse, latent = (
        index.astype(np.uint32) for index in (*operator.dyads(network.n), network.latent)
    )
    upper = network.upper - centre[network.latent]
    return Layout(network.n, exporter, importer, reverse, latent, upper, V, *operator.margins(V))


def offsets(network: Network, theta: Array) -> tuple[Array, Array, float]:
    """Return rho, c and sigma, as the kernels take them."""
    rho, beta, sigma = network.split(theta)
    return rho, np.concatenate([beta, -weights(rho)]), float(sigma)


def assemble(lay: Layout, forms: Array, products: Array) -> Statistics:
    """Return the statistics of z from the six forms of u and from V'L(u), for each draw."""
    base, shared = lay.V @ lay.V[-4:].T, products[..., -4:, :]
    spread = np.tensordot(forms, gram_weights(lay.n), (-1, -1))
    return Statistics(base[-4:] + shared + shared.swapaxes(-1, -2) + spread, base[:-4] + products[..., :-4, :])


@inlined
def draw_below(rng: np.random.Generator, bound: float) -> float:
    """Draw a standard normal below ``bound``, exactly, however deep in the tail."""
    if not bound < 0:
        x = rng.standard_normal()
        while x > bound:
            x = rng.standard_normal()
        return x
    # Robert (1995): rejection from the best shifted exponential.
    rate = (math.sqrt(bound * bound + 4) - bound) / 2
    x = rng.standard_exponential() / rate - bound
    while (x - rate) ** 2 > 2 * rng.standard_exponential():
        x = rng.standard_exponential() / rate - bound
    return -x


@inlined
def cdf(x: float) -> float:
    return math.erfc(-x * math.sqrt(0.5)) / 2


@inlined
def mills(bound: float) -> float:
    """Return pdf / cdf at the bound."""
    if bound < -30:  # the cdf is about to underflow; its asymptotic series is exact here to 1e-14
        x = 1 / (bound * bound)
        return -bound / (1 - x * (1 - 3 * x * (1 - 5 * x * (1 - 7 * x * (1 - 9 * x)))))
    return math.exp(-bound * bound / 2) / (math.sqrt(2 * math.pi) * cdf(bound))


@compiled
def add_up(lay: Layout, u: Array, sums: Array) -> None:
    """Write the row sums and the column sums of u into ``sums`` (2 x n)."""
    n = lay.n
    columns = sums[1]
    for j in range(n):
        columns[j] = 0.0
    for i in range(n):
        row, total = u[i * (n - 1) : (i + 1) * (n - 1)], 0.0
        for j in range(n - 1):
            total += row[j]
        sums[0, i] = total
        for j in range(i):
            columns[j] += row[j]
        right, later = row[i:], columns[i + 1 :]
        for j in range(n - 1 - i):
            later[j] += right[j]


@compiled
def pull(lay: Layout, rho: Array, c: Array) -> Array:
    """Return A V c on the latent dyads: the part of their conditional means that u does not move."""
    n, mean, sums = lay.n, np.zeros(lay.V.shape[1]), np.empty((2, lay.n))
    for term in range(len(c)):
        weight, values = c[term], lay.V[term]
        for k in range(len(mean)):
            mean[k] += weight * values[k]
    add_up(lay, mean, sums)
    p, q = rho[1] / (n - 2), rho[2] / (n - 2)
    out = np.empty(len(lay.latent))
    for t in range(len(out)):
        k = lay.latent[t]
        pooled = p * sums[0, lay.exporter[k]] + q * sums[1, lay.importer[k]]
        out[t] = (1 + p + q) * mean[k] - rho[0] * mean[lay.reverse[k]] - pooled
    return out


@compiled
def sweep(
    lay: Layout,
    rho: Array,
    sigma: float,
    pulled: Array,
    hiding: Array,
    u: Array,
    sums: Array,
    rng: np.random.Generator,
) -> None:
    """Redraw each latent dyad from its full conditional, keeping ``sums`` in step with ``u``.

    A zero's latent value has weight 1 below its bound, and its exporter's entry of ``hiding`` above it.
    """
    own, mirror, row, column, cross, total, d = _squared(rho, lay.n)
    sd, grand = sigma / math.sqrt(d), 0.0
    per_d, per_sd = 1 / d, 1 / sd
    for i in range(lay.n):
        grand += sums[0, i]
    for t in range(len(lay.latent)):
        k = lay.latent[t]
        i, j, old = lay.exporter[k], lay.importer[k], u[k]
        settled = own * old + mirror * u[lay.reverse[k]] + column * sums[1, j] - pulled[t]
        settled += cross * (sums[1, i] + sums[0, j])
        mean = old - (settled + row * sums[0, i] + total * grand) * per_d
        bound, side = (lay.upper[t] - mean) * per_sd, 1.0
        if hiding[i] > 0:
            above = hiding[i] * cdf(-bound)
            if rng.random() * (above + 1 - above / hiding[i]) < above:
                side = -1.0
        u[k] = mean + sd * side * draw_below(rng, side * bound)
        change = u[k] - old
        sums[0, i] += change
        sums[1, j] += change
        grand += change


@compiled
def expect(lay: Layout, rho: Array, sigma: float, pulled: Array, u: Array, sums: Array, out: Array) -> float:
    """Write E[u_k | the rest] into ``out``, and return the sum of E[u_k^2 | the rest] - out_k u_k."""
    own, mirror, row, column, cross, total, d = _squared(rho, lay.n)
    sd, grand, excess = sigma / math.sqrt(d), 0.0, 0.0
    for i in range(lay.n):
        grand += sums[0, i]
    for t in range(len(lay.latent)):
        k = lay.latent[t]
        i, j = lay.exporter[k], lay.importer[k]
        pooled = row * sums[0, i] + column * sums[1, j] + cross * (sums[1, i] + sums[0, j]) + total * grand
        mean = u[k] - (own * u[k] + mirror * u[lay.reverse[k]] + pooled - pulled[t]) / d
        bound, variance = (lay.upper[t] - mean) / sd, 1.0
        if bound < 9:
            ratio = mills(bound)
            mean, variance = mean - sd * ratio, 1 - ratio * (ratio + bound)
        out[k] = mean
        excess += sd * sd * variance + mean * (mean - u[k])
    return excess


@compiled
def measure(lay: Layout, x: Array, x_sums: Array, u: Array, u_sums: Array, forms: Array, products: Array) -> None:
    """Write the six bilinear forms of x and u into ``forms``, and V'L(x) into ``products``."""
    n, mirrored = lay.n, np.empty(len(x))
    for k in range(len(x)):
        mirrored[k] = x[lay.reverse[k]]
    own, mirror = np.dot(x, u), np.dot(mirrored, u)
    rows = columns = cross = x_total = u_total = 0.0
    for i in range(n):
        rows += x_sums[0, i] * u_sums[0, i]
        columns += x_sums[1, i] * u_sums[1, i]
        cross += (x_sums[0, i] * u_sums[1, i] + x_sums[1, i] * u_sums[0, i]) / 2
        x_total += x_sums[0, i]
        u_total += u_sums[0, i]
    forms[0], forms[1], forms[2], forms[3] = own, mirror, rows, columns
    forms[4], forms[5] = cross, x_total * u_total
    for term in range(len(lay.V)):
        own, mirror = np.dot(lay.V[term], x), np.dot(lay.V[term], mirrored)
        rows = columns = 0.0
        for i in range(n):
            rows += lay.V_rows[term, i] * x_sums[0, i]
            columns += lay.V_columns[term, i] * x_sums[1, i]
        products[term, 0], products[term, 1] = own, mirror
        products[term, 2], products[term, 3] = (rows - own) / (n - 2), (columns - own) / (n - 2)


@compiled
def advance(lay: Layout, rho: Array, c: Array, sigma: float, u: Array, sweeps: int, rng: np.random.Generator) -> None:
    """Sweep ``sweeps`` times at fixed parameters."""
    sums, pulled, hiding = np.empty((2, lay.n)), pull(lay, rho, c), np.zeros(lay.n)
    add_up(lay, u, sums)
    for _ in range(sweeps):
        sweep(lay, rho, sigma, pulled, hiding, u, sums, rng)
