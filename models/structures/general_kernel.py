"""Any structure in compiled code, as A = S - U K U'. An update costs the entries of one column of the sparse S.

U holds the exporter and importer indicators and K their weights, rho / (m - 1). S holds the rest: its diagonal is
1 + U K, and its other entries are those of reciprocity and of a user's weights. docs/model.md derives the updates.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.common.compiling import compiled, internal
from censar.models.structures import sweep_kernel
from censar.models.structures.sweep_kernel import Conditionals
from censar.models.truncated_kernel import Latent, draw_standardised

ABSENT = -1  # the slot of an effect that the model lacks


class Links(NamedTuple):
    """The entries of all sparse W together, by column: column k has the entries start[k] to start[k + 1]."""

    start: Array
    row: Array
    effect: Array
    weight: Array


class Groups(NamedTuple):
    """The exporters, or the importers: their effect's slot in rho, each row's group, and m and 1 / (m - 1) of each."""

    slot: int
    of_row: Array
    members: Array
    share: Array


class Kernel(NamedTuple):
    links: Links
    exporters: Groups
    importers: Groups
    first_row: Array  # the rows of exporter i are first_row[i] to first_row[i + 1]
    column_products: Array
    V: Array


@internal
def _sums(groups: Groups, values: Array) -> Array:
    sums = np.zeros(len(groups.members))
    for k in range(len(values)):
        sums[groups.of_row[k]] += values[k]
    return sums


@internal
def _group_weights(groups: Groups, rho: Array) -> Array:
    """Return the part of K that belongs to these groups."""
    weights = np.zeros(len(groups.members))
    for i in range(len(weights) if groups.slot != ABSENT else 0):
        weights[i] = rho[groups.slot] * groups.share[i]
    return weights


@internal
def link_stack(links: Links, x: Array, width: int) -> Array:
    """Return L(x)', with zeros for the lags that are means."""
    stack = np.zeros((width, len(x)))
    for k in range(len(x)):
        stack[0, k] = x[k]
        for entry in range(links.start[k], links.start[k + 1]):
            stack[1 + links.effect[entry], links.row[entry]] += links.weight[entry] * x[k]
    return stack


@internal
def lag_stack(kernel: Kernel, x: Array) -> Array:
    """Return L(x)'."""
    stack = link_stack(kernel.links, x, 1 + len(kernel.column_products))
    for groups in (kernel.exporters, kernel.importers):
        if groups.slot != ABSENT:
            sums = _sums(groups, x)
            for k in range(len(x)):
                group = groups.of_row[k]
                stack[1 + groups.slot, k] = (sums[group] - x[k]) * groups.share[group]
    return stack


@internal
def residual(stack: Array, conditionals: Conditionals) -> Array:
    """Return e = A u - V'c, in the place of u in L(u)'."""
    e = stack[0]
    for k in range(len(e)):
        e[k] -= conditionals.offset[k]
    for effect, rho in enumerate(conditionals.rho):
        for k in range(len(e)):
            e[k] -= rho * stack[1 + effect, k]
    return e


@internal
def prepare(kernel: Any, latent: Latent, rho: Array, sigma: float, offset: Array) -> Conditionals:
    precision = np.ones(len(latent.row))
    for a in range(len(rho)):
        for b in range(len(rho)):
            for t, k in enumerate(latent.row):
                precision[t] += rho[a] * rho[b] * kernel.column_products[a, b, k]
    return Conditionals(rho.copy(), sigma, offset, precision)


@internal
def sweep(
    kernel: Kernel, latent: Latent, conditionals: Conditionals, hiding: Array, u: Array, rng: np.random.Generator
) -> None:
    e = residual(lag_stack(kernel, u), conditionals)
    if kernel.exporters.slot == ABSENT and kernel.importers.slot == ABSENT:
        _sweep_links(kernel.links, latent, conditionals, hiding, u, e, rng)
    else:
        _sweep_groups(kernel, latent, conditionals, hiding, u, e, rng)


@internal
def _sweep_links(
    links: Links,
    latent: Latent,
    conditionals: Conditionals,
    hiding: Array,
    u: Array,
    e: Array,
    rng: np.random.Generator,
) -> None:
    """Sweep where A is sparse, keeping the residual e up to date."""
    rho = conditionals.rho
    for t in range(len(latent.row)):
        k = latent.row[t]
        gradient = e[k]  # becomes column k of A, times e
        for entry in range(links.start[k], links.start[k + 1]):
            gradient -= rho[links.effect[entry]] * links.weight[entry] * e[links.row[entry]]
        mean = u[k] - gradient / conditionals.precision[t]
        sd = conditionals.sigma / math.sqrt(conditionals.precision[t])
        rate = hiding[latent.exporter[t]]
        new = mean + sd * draw_standardised(rng, (latent.bound[t] - mean) / sd, latent.side[t], rate)
        change = new - u[k]
        u[k] = new
        e[k] += change
        for entry in range(links.start[k], links.start[k + 1]):
            e[links.row[entry]] -= rho[links.effect[entry]] * links.weight[entry] * change


@internal
def _sweep_groups(
    kernel: Kernel,
    latent: Latent,
    conditionals: Conditionals,
    hiding: Array,
    u: Array,
    f: Array,
    rng: np.random.Generator,
) -> None:
    """Sweep exporter by exporter. The residual of row ij is f_ij - p_i - q_j, where (p, q) = K U'(change in u).

    ``f`` starts as the residual and takes up the sparse part of each change.
    """
    links = kernel.links
    rho = conditionals.rho
    exporter = kernel.exporters.of_row
    importer = kernel.importers.of_row
    k_exporter = _group_weights(kernel.exporters, rho)
    k_importer = _group_weights(kernel.importers, rho)
    f_by_exporter = _sums(kernel.exporters, f)
    f_by_importer = _sums(kernel.importers, f)
    p = np.zeros(len(k_exporter))
    q = np.zeros(len(k_importer))
    p_by_importer = np.zeros(len(q))  # over the exporters that are done
    t = 0
    for i in range(len(p)):
        q_of_exporter = 0.0
        for k in range(kernel.first_row[i], kernel.first_row[i + 1]):
            q_of_exporter += q[importer[k]]
        while t < len(latent.row) and latent.row[t] < kernel.first_row[i + 1]:
            k = latent.row[t]
            j = importer[k]
            diagonal = 1 + k_exporter[i] + k_importer[j]
            e_by_exporter = f_by_exporter[i] - kernel.exporters.members[i] * p[i] - q_of_exporter
            e_by_importer = f_by_importer[j] - kernel.importers.members[j] * q[j] - p_by_importer[j] - p[i]
            gradient = diagonal * (f[k] - p[i] - q[j]) - k_exporter[i] * e_by_exporter - k_importer[j] * e_by_importer
            for entry in range(links.start[k], links.start[k + 1]):
                row = links.row[entry]
                e = f[row] - p[exporter[row]] - q[importer[row]]
                gradient -= rho[links.effect[entry]] * links.weight[entry] * e
            mean = u[k] - gradient / conditionals.precision[t]
            sd = conditionals.sigma / math.sqrt(conditionals.precision[t])
            new = mean + sd * draw_standardised(rng, (latent.bound[t] - mean) / sd, latent.side[t], hiding[i])
            change = new - u[k]
            u[k] = new
            p[i] += k_exporter[i] * change
            q[j] += k_importer[j] * change
            q_of_exporter += k_importer[j] * change
            f[k] += diagonal * change
            f_by_exporter[i] += diagonal * change
            f_by_importer[j] += diagonal * change
            for entry in range(links.start[k], links.start[k + 1]):
                row = links.row[entry]
                step = rho[links.effect[entry]] * links.weight[entry] * change
                f[row] -= step
                f_by_exporter[exporter[row]] -= step
                f_by_importer[importer[row]] -= step
            t += 1
        for k in range(kernel.first_row[i], kernel.first_row[i + 1]):
            p_by_importer[importer[k]] += p[i]


@internal
def transposed_links(links: Links, latent: Latent, rho: Array, e: Array, out: Array) -> None:
    """Write A'e on the latent rows, without the part of the means."""
    for t, k in enumerate(latent.row):
        out[t] = e[k]
        for entry in range(links.start[k], links.start[k + 1]):
            out[t] -= rho[links.effect[entry]] * links.weight[entry] * e[links.row[entry]]


@internal
def transposed(kernel: Kernel, latent: Latent, rho: Array, e: Array, out: Array) -> None:
    transposed_links(kernel.links, latent, rho, e, out)
    for groups in (kernel.exporters, kernel.importers):
        if groups.slot != ABSENT:
            sums = _sums(groups, e)
            weights = _group_weights(groups, rho)
            for t, k in enumerate(latent.row):
                out[t] -= weights[groups.of_row[k]] * (sums[groups.of_row[k]] - e[k])


@internal
def conditional_means(kernel: Any, latent: Latent, conditionals: Conditionals, u: Array, out: Array) -> None:
    e = residual(sweep_kernel.lag_stack(kernel, u), conditionals)
    sweep_kernel.transposed(kernel, latent, conditionals.rho, e, out)
    for t, k in enumerate(latent.row):
        out[t] = u[k] - out[t] / conditionals.precision[t]


@compiled
def measure(kernel: Any, x: Array, u: Array, gram: Array, products: Array) -> None:
    of_x = sweep_kernel.lag_stack(kernel, x)
    of_u = of_x if x is u else sweep_kernel.lag_stack(kernel, u)
    for a in range(len(gram)):
        for b in range(a + 1):
            gram[a, b] = gram[b, a] = (np.dot(of_x[a], of_u[b]) + np.dot(of_x[b], of_u[a])) / 2
    for term in range(len(kernel.V)):
        for a in range(len(gram)):
            products[term, a] = np.dot(kernel.V[term], of_x[a])
