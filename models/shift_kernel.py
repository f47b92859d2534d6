"""The move that shifts a country's latent values together, compiled: equation (C7) of docs/algorithms.md."""

from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.common.compiling import internal
from censar.models.structures.products_kernel import Tall
from censar.models.truncated_kernel import Latent, narrowed, slice_step


class Shifts(NamedTuple):
    """The directions D, one for each of some columns of U."""

    columns: Array  # two rows: each one's own, and that of the same country on the other side
    companion: Array  # the shift of that other column, or the shift itself if there is none
    members: Tall  # D' on the latent rows
    squares: Array  # each D'W_a'W_b D
    with_countries: Array  # each D'W_a'U


class ShiftDensity(NamedTuple):
    """The precision of the shifts times sigma^2, and how far the effects of their two columns move along."""

    precision: Array
    following: Array


@internal
def shift_density(shifts: Shifts, rho: Array, gram: Array, ratios: Array) -> ShiftDensity:
    """``gram`` is U'U. Without country effects, it and ``ratios`` are empty."""
    count = len(shifts.companion)
    following = np.zeros((2, count))
    if not count:
        return ShiftDensity(np.zeros((0, 0)), following)
    w = np.array([-rho[a - 1] if a else 1.0 for a in range(1 + len(rho))])
    products = np.array([w[ab // len(w)] * w[ab % len(w)] for ab in range(len(shifts.squares))])
    precision = np.dot(products, shifts.squares.reshape((-1, count * count))).reshape((count, count))
    if not len(ratios):
        return ShiftDensity(precision, following)

    overlaps = np.dot(w, shifts.with_countries.reshape((len(w), -1))).reshape((count, -1))  # D'A'U
    for c in range(count):
        for end in range(1 + (shifts.columns[1, c] != shifts.columns[0, c])):
            j = shifts.columns[end, c]
            following[end, c] = overlaps[c, j] * ratios[j] ** 2 / (1 + gram[j, j] * ratios[j] ** 2)
    for c in range(count):
        left = overlaps[c]  # becomes what is left of the overlaps, with half of the effects' own move taken off
        for end in range(2):
            j = shifts.columns[end, c]
            if following[end, c]:
                left[j] -= following[end, c] / ratios[j] ** 2 / 2
                for other in range(len(left)):
                    left[other] -= following[end, c] * gram[j, other] / 2
        for d in range(count):
            shared = following[0, d] * left[shifts.columns[0, d]] + following[1, d] * left[shifts.columns[1, d]]
            precision[c, d] -= shared
            precision[d, c] -= shared
    return ShiftDensity(precision, following)


@internal
def _room(members: Tall, latent: Latent, c: int, u: Array) -> tuple[float, float]:
    """Return the shifts between which no row crosses its bound."""
    low = -np.inf
    high = np.inf
    for t in members.column[members.start[c] : members.start[c + 1]]:
        low, high = narrowed(low, high, latent.bound[t] - u[latent.row[t]])
    return low, high


@internal
def shift(
    shifts: Shifts, latent: Latent, precision: Array, gradient: Array, sigma: float, u: Array, rng: np.random.Generator
) -> Array:
    """Draw each shift in turn by slice sampling, move u, and return the shifts.

    Reciprocity ties a country's exports to its imports, so a companion follows by its regression. ``gradient`` is that
    of e'e / 2 along each direction, and is kept up to date.
    """
    members = shifts.members
    steps = np.zeros(len(gradient))
    for c, d in enumerate(shifts.companion):
        slope = 0.0 if d == c else -precision[c, d] / precision[d, d]
        curvature = precision[c, c] + slope * precision[c, d]
        mean = -(gradient[c] + slope * gradient[d]) / curvature
        low, high = _room(members, latent, c, u)
        if slope:
            one, other = _room(members, latent, d, u)
            low = max(low, min(one / slope, other / slope))
            high = min(high, max(one / slope, other / slope))
        step = slice_step(rng, mean, sigma * sigma / curvature, low, high)
        for which, size in ((c, step), (d, slope * step)):
            if size:
                steps[which] += size
                for t in members.column[members.start[which] : members.start[which + 1]]:
                    u[latent.row[t]] += size
                for j in range(len(steps)):
                    gradient[j] += size * precision[which, j]
    return steps
