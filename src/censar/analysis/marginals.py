"""The marginal distribution of each row's z, and how it answers a change in the covariates.

With S = A^-1, z_i has the mean (S X beta)_i and the standard deviation sigma |row i of S|. A change of b in X beta
moves the means by S b, of which S_ii b_i is the row's own doing. Country effects are integrated out, so they only widen
the distribution.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from censar.common.arrays import Array
from censar.models.conditionals import Normal
from censar.models.families.contract import Family, ReducedForm
from censar.models.structures.contract import NEGLIGIBLE, Structure
from censar.models.structures.polynomial import approximate

FINE_VALUES = 4_000_000  # probes times rows at the draws' centre; up to 2,000 rows the result is exact
MIN_FINE_PROBES = 32
DRAW_PROBES = 8  # at each draw
DRAW_VALUES = 10_000_000  # the budget of probes times rows times draws, which sets the number of draws
MIN_DRAWS, MAX_DRAWS = 200, 1000
MULTIPLIER_DEGREES, MULTIPLIER_TOLERANCE = (2, 4, 6), 2e-4
FEW_DRAWS = 250  # up to this many, exact multipliers cost less than fitting two more polynomials


class Marginal(NamedTuple):
    """Each row's distribution, the diagonal of S, and the product with S."""

    normal: Normal
    diagonal: Array
    solve: Callable[[Array], Array]


def affordable_draws(family: Family) -> int:
    """Return at how many draws to take the marginals."""
    return int(np.clip(DRAW_VALUES // (DRAW_PROBES * family.flows.size), MIN_DRAWS, MAX_DRAWS))


def _probes(size: int, count: int, rng: np.random.Generator) -> Array:
    """Return vectors v whose sum of v v' is I on average, and exactly so if there are as many as rows.

    The first is the constant, which S stretches most. Each other has random signs on its own share of the rows, less
    its mean.
    """
    count = min(count, size)
    signs = np.zeros((count, size))
    signs[rng.permutation(size) % count, np.arange(size)] = rng.choice([-1.0, 1.0], size)
    return np.vstack([np.full(size, size**-0.5), signs - signs.mean(axis=1, keepdims=True)])


def _diagonals(family: Family, form: ReducedForm, probes: Array, of_countries: Array | None) -> tuple[Array, Array]:
    """Estimate the diagonals of S and of S Omega S'."""
    solved = form.solve(probes)
    squares = np.sum(solved**2, axis=0)
    if form.ratios is not None:
        squares += np.sum(form.solve(family.existence.rows.scatter(form.ratios * of_countries)) ** 2, axis=0)
    return np.sum(probes * solved, axis=0), squares


def marginals_near(family: Family, part: int, centre: Array, rng: np.random.Generator) -> Callable[[Array], Marginal]:
    """Return a function from theta to the marginals of one equation.

    Without closed forms all draws share a few probes, whose error is measured at the ``centre`` and taken out.
    """
    form = family.reduced_form(part, centre)
    if form.diagonals is None:
        size = family.flows.size
        probes = _probes(size, DRAW_PROBES, rng)
        fine_probes = _probes(size, max(MIN_FINE_PROBES, FINE_VALUES // size), rng)
        of_countries = None if form.ratios is None else _probes(len(form.ratios), DRAW_PROBES, rng)
        each_country = None if form.ratios is None else np.eye(len(form.ratios))
        rough_diagonal, rough_squares = _diagonals(family, form, probes, of_countries)
        diagonal, squares = _diagonals(family, form, fine_probes, each_country)
        diagonal_error = rough_diagonal - diagonal
        squares_ratio = rough_squares / squares

    def marginal(theta: Array) -> Marginal:
        form = family.reduced_form(part, theta)
        if form.diagonals is None:
            diagonal, squares = _diagonals(family, form, probes, of_countries)
            diagonal -= diagonal_error
            squares /= squares_ratio
        else:
            diagonal, squares = form.diagonals
        return Marginal(Normal(form.mean, form.sigma * np.sqrt(squares)), diagonal, form.solve)

    return marginal


def multipliers_of_draws(structure: Structure, rho: Array) -> Array:
    """Return the multipliers for each row of ``rho``, from a polynomial through a few of them if that is accurate."""

    def without_pole(point: Array) -> Array:
        direct, total = structure.multipliers(centre + scale * point)
        return np.array([direct - total / structure.size, 1 / total])

    if structure.logdet_kernel() is not None:  # a closed form, which takes all draws at once
        return structure.multipliers(rho)
    centre = rho.mean(axis=0)
    scale = np.maximum(rho.std(axis=0), NEGLIGIBLE)
    points = (rho - centre) / scale
    outermost = np.argsort(-np.linalg.norm(points, axis=1))[: 2 * len(structure.effects)]
    order = pd.unique(np.append(outermost, np.random.default_rng(0).permutation(len(points))))
    polynomial = approximate(without_pole, points[order], MULTIPLIER_DEGREES, MULTIPLIER_TOLERANCE)
    if polynomial is None or np.any(polynomial.error > MULTIPLIER_TOLERANCE):
        return _multipliers_by_halves(structure, rho)
    rest_of_direct, inverse_total = polynomial.at(points).T
    return np.column_stack([rest_of_direct + 1 / (inverse_total * structure.size), 1 / inverse_total])


def _multipliers_by_halves(structure: Structure, rho: Array) -> Array:
    """Give the draws on each side of the widest rho's median their own polynomial. A few are taken one by one."""
    if len(rho) <= FEW_DRAWS:
        return np.array([structure.multipliers(each) for each in rho])
    widest = np.argmax(rho.std(axis=0) / structure.limits)
    multipliers = np.empty((len(rho), 2))
    for half in np.array_split(np.argsort(rho[:, widest]), 2):
        multipliers[half] = multipliers_of_draws(structure, rho[half])
    return multipliers
