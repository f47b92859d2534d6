"""The move that shifts a country's latent values together, compiled: equation (C7) of docs/algorithms.md."""

import math
from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.common.compiling import compiled
from censar.models.structures.products_kernel import Tall
from censar.models.truncated_kernel import Latent


class Shifts(NamedTuple):
    """The directions D, one for each of some ``columns`` of U."""

    columns: Array
    members: Tall  # D' on the latent rows
    squares: Array  # each D'W_a'W_b D
    with_countries: Array  # each D'W_a'U


@compiled
def shift_precision(shifts: Shifts, rho: Array, country_gram: Array, ratios: Array) -> Array:
    """Return the precision of the shifts times sigma^2. With country effects, each one's effect moves along."""
    count = len(shifts.columns)
    if not count:
        return np.zeros((0, 0))
    w = np.concatenate((np.ones(1), -rho))
    precision = np.dot(np.outer(w, w).ravel(), shifts.squares.reshape((-1, count * count))).reshape((count, count))
    for c in range(count if len(ratios) else 0):
        column = shifts.columns[c]
        precision[c, c] += 1 / ratios[column] ** 2
        for d in range(count):
            precision[c, d] += country_gram[column, shifts.columns[d]]
            for a in range(len(w)):
                overlap = w[a] * shifts.with_countries[a, c, shifts.columns[d]]
                precision[c, d] -= overlap
                precision[d, c] -= overlap
    return precision


@compiled
def shift(
    shifts: Shifts, latent: Latent, precision: Array, gradient: Array, sigma: float, u: Array, rng: np.random.Generator
) -> Array:
    """Draw each shift in turn by slice sampling, move u, and return the shifts.

    ``gradient`` is that of e'e / 2 along each direction, and is kept up to date.
    """
    members = shifts.members
    steps = np.empty(len(gradient))
    for c in range(len(steps)):
        mean = -gradient[c] / precision[c, c]
        reach = math.sqrt(mean * mean + 2 * rng.standard_exponential() * sigma * sigma / precision[c, c])
        low = mean - reach
        high = mean + reach
        own = members.column[members.start[c] : members.start[c + 1]]
        for t in own:
            room = latent.bound[t] - u[latent.row[t]]
            if latent.side[t] > 0:
                high = min(high, room)
            else:
                low = max(low, room)
        step = steps[c] = low + rng.random() * (high - low)
        for t in own:
            u[latent.row[t]] += step
        for d in range(len(steps)):
            gradient[d] += step * precision[c, d]
    return steps
