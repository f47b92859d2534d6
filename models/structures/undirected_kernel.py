"""A = S - F U K U' in compiled code, where both ends of a row lie in one set of countries. An update costs O(n).

With f = S u - V'c and s = K U'u, the residual is e = f - F U s. An update needs g = U'F e, which a change of u_k
moves by two columns of U'F^2 U.
"""

import math
from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.common.compiling import internal
from censar.models.structures import general_kernel
from censar.models.structures.general_kernel import Links
from censar.models.structures.sweep_kernel import Conditionals
from censar.models.truncated_kernel import Latent, draw_standardised


class Kernel(NamedTuple):
    links: Links
    slot: int  # of the mean in rho
    shares: Array  # K over that rho
    ends: Array  # 2 x rows
    row_weights: Array  # F
    weighted_gram: Array  # U'F^2 U
    column_products: Array
    V: Array


prepare = general_kernel.prepare
conditional_means = general_kernel.conditional_means
measure = general_kernel.measure


@internal
def _sums(kernel: Kernel, values: Array) -> Array:
    """Return U'values."""
    sums = np.zeros(len(kernel.shares))
    for k in range(len(values)):
        sums[kernel.ends[0, k]] += values[k]
        sums[kernel.ends[1, k]] += values[k]
    return sums


@internal
def _others(kernel: Kernel, x: Array) -> Array:
    """Return U K U'x without each row's own part, over rho."""
    sums = _sums(kernel, x)
    out = np.empty(len(x))
    for k in range(len(x)):
        i = kernel.ends[0, k]
        j = kernel.ends[1, k]
        out[k] = kernel.shares[i] * (sums[i] - x[k]) + kernel.shares[j] * (sums[j] - x[k])
    return out


@internal
def lag_stack(kernel: Kernel, x: Array) -> Array:
    """Return L(x)'."""
    stack = general_kernel.link_stack(kernel.links, x, 1 + len(kernel.column_products))
    others = _others(kernel, x)
    for k in range(len(x)):
        stack[1 + kernel.slot, k] = kernel.row_weights[k] * others[k]
    return stack


@internal
def sweep(
    kernel: Kernel, latent: Latent, conditionals: Conditionals, hiding: Array, u: Array, rng: np.random.Generator
) -> None:
    """``f`` starts as the residual, and ``s`` and ``f`` take up each change."""
    links = kernel.links
    rho = conditionals.rho
    F = kernel.row_weights
    K = rho[kernel.slot] * kernel.shares
    first = kernel.ends[0]
    second = kernel.ends[1]
    f = general_kernel.residual(lag_stack(kernel, u), conditionals)
    g = _sums(kernel, F * f)
    s = np.zeros(len(K))
    for t, k in enumerate(latent.row):
        i = first[k]
        j = second[k]
        diagonal = 1 + F[k] * (K[i] + K[j])
        gradient = diagonal * (f[k] - F[k] * (s[i] + s[j])) - K[i] * g[i] - K[j] * g[j]  # becomes (A'e)_k
        for entry in range(links.start[k], links.start[k + 1]):
            row = links.row[entry]
            e = f[row] - F[row] * (s[first[row]] + s[second[row]])
            gradient -= rho[links.effect[entry]] * links.weight[entry] * e
        mean = u[k] - gradient / conditionals.precision[t]
        sd = conditionals.sigma / math.sqrt(conditionals.precision[t])
        new = mean + sd * draw_standardised(rng, (latent.bound[t] - mean) / sd, latent.side[t], hiding[i])
        change = new - u[k]
        u[k] = new

        step_i = K[i] * change
        step_j = K[j] * change
        s[i] += step_i
        s[j] += step_j
        of_i = kernel.weighted_gram[i]
        of_j = kernel.weighted_gram[j]
        for country in range(len(g)):
            g[country] -= step_i * of_i[country] + step_j * of_j[country]
        f[k] += diagonal * change
        g[i] += F[k] * diagonal * change
        g[j] += F[k] * diagonal * change
        for entry in range(links.start[k], links.start[k + 1]):
            row = links.row[entry]
            step = rho[links.effect[entry]] * links.weight[entry] * change
            f[row] -= step
            g[first[row]] -= F[row] * step
            g[second[row]] -= F[row] * step


@internal
def transposed(kernel: Kernel, latent: Latent, rho: Array, e: Array, out: Array) -> None:
    general_kernel.transposed_links(kernel.links, latent, rho, e, out)
    others = _others(kernel, kernel.row_weights * e)
    for t, k in enumerate(latent.row):
        out[t] -= rho[kernel.slot] * others[k]
