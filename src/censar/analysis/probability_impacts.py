"""What turns a slope into its average impact on the marginal probability of a flow.

With S = A^-1 and mu = S X beta, z_i has the standard deviation s_i = sigma |row i of S|, and a flow has the probability
Phi((mu_i - cut_i) / s_i). Its derivative in a covariate of row j is g_i S_ij beta, with g_i = phi(...) / s_i.
"""

from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.models.conditionals import Normal, unconditional_mean
from censar.models.families.contract import Family
from censar.models.structures.contract import Structure

FINE_VALUES = 4_000_000  # probes times rows at the centre of the draws, which is exact up to 2,000 rows
FEWEST_FINE_PROBES = 32
DRAW_PROBES = 8  # at each draw
DRAW_VALUES = 10_000_000  # probes times rows times draws, as far as the next allows
FEWEST_DRAWS = 200


class Inverse(NamedTuple):
    """Of each row of S: its diagonal entry, its sum, and its sum of squares."""

    diagonal: Array
    sums: Array
    squares: Array


def _probes(size: int, count: int, rng: np.random.Generator) -> Array:
    """Return vectors v whose sum of v v' is I on average, and exactly so if there are as many as rows.

    The first is the constant, which S stretches most. Each other has random signs on its own share of the rows, less
    its mean.
    """
    count = min(count, size)
    signs = np.zeros((count, size))
    signs[rng.permutation(size) % count, np.arange(size)] = rng.choice([-1.0, 1.0], size)
    return np.vstack([np.full(size, size**-0.5), signs - signs.mean(axis=1, keepdims=True)])


def _inverse(structure: Structure, rho: Array, probes: Array | None) -> Inverse:
    """Without ``probes`` all rows are alike, and the structure has closed forms."""
    if probes is None:
        direct, total = structure.multipliers(rho)
        return Inverse(direct, total, np.asarray(structure.marginal_variances(rho)))
    solved = structure.solve(rho, probes)
    return Inverse(np.sum(probes * solved, axis=0), solved[0] / probes[0], np.sum(solved**2, axis=0))


def _at(family: Family, theta: Array, probes: Array | None) -> Array:
    equation = family.existence
    rho, _, sigma = equation.split(theta)
    inverse = _inverse(equation.structure, rho, probes)
    marginal = Normal(unconditional_mean(equation, theta), sigma * np.sqrt(inverse.squares))
    density = np.exp(marginal.log_density(family.cut))
    return np.array([np.mean(density * inverse.diagonal), np.mean(density * inverse.sums)])


def affordable_draws(family: Family) -> int:
    """Return how many draws to give `multipliers`."""
    return max(FEWEST_DRAWS, DRAW_VALUES // (DRAW_PROBES * family.flows.size))


def multipliers(family: Family, theta: Array, centre: Array, rng: np.random.Generator) -> Array:
    """Return the direct and the total multiplier for each row of ``theta``.

    Without closed forms all draws share a few probes, whose error is measured at the ``centre`` and divided out.
    """
    structure = family.structure
    if structure.marginal_variances(family.existence.split(centre).rho) is not None:
        return np.array([_at(family, each, None) for each in theta])
    few = _probes(structure.size, DRAW_PROBES, rng)
    many = _probes(structure.size, max(FEWEST_FINE_PROBES, FINE_VALUES // structure.size), rng)
    correction = _at(family, centre, many) / _at(family, centre, few)
    return correction * np.array([_at(family, each, few) for each in theta])
