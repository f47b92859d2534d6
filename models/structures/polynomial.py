"""A polynomial in rho as the surrogate for a function which costs a factorisation."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.common.compiling import brief

POINTS_PER_TERM = 2
SPARE_POINTS = 4
MAX_TERMS = 500


class Polynomial(NamedTuple):
    """Each row of ``powers`` is a term. ``error`` is the largest by which it missed a point that it was not given."""

    powers: Array
    coefficients: Array
    error: Array

    def at(self, points: Array) -> Array:
        return _terms(np.ascontiguousarray(points), self.powers) @ self.coefficients


@brief
def _terms(points: Array, powers: Array) -> Array:
    terms = np.ones((len(points), len(powers)))
    table = np.ones(powers.max() + 1 if powers.size else 1)
    for point in range(len(points)):
        for a in range(points.shape[1]):
            for power in range(1, len(table)):
                table[power] = table[power - 1] * points[point, a]
            for term in range(len(powers)):
                terms[point, term] *= table[powers[term, a]]
    return terms


def ball_points(count: int, dimensions: int) -> Array:
    """Return Chebyshev-distributed points in the unit ball: those of a sphere, with one coordinate dropped."""
    sphere = np.random.default_rng(0).normal(size=(count, dimensions + 1))
    return (sphere / np.linalg.norm(sphere, axis=1, keepdims=True))[:, :-1]


def approximate(
    function: Callable[[Array], Array | float], points: Array, degrees: tuple[int, ...], tolerance: Array | float
) -> Polynomial | None:
    """Fit the first of ``degrees`` that is within ``tolerance``, or else the last that can be fitted, by least squares.

    It takes as few of ``points`` as it needs, in their order, and passes over those where the function is not finite.
    """
    remaining = iter(points)
    used: list[Array] = []
    values: list[Array | float] = []
    polynomial = None
    for degree in degrees:
        exponents = product(range(degree + 1), repeat=points.shape[1])
        powers = np.array([each for each in exponents if sum(each) <= degree], int)
        if polynomial is not None and len(powers) > MAX_TERMS:
            break
        while len(used) < POINTS_PER_TERM * len(powers) + SPARE_POINTS:
            if (point := next(remaining, None)) is None:
                return polynomial
            if np.isfinite(value := function(point)).all():
                used.append(point)
                values.append(value)
        polynomial = _least_squares(np.array(used), np.array(values), powers)
        if np.all(polynomial.error <= tolerance):
            break
    return polynomial


def _least_squares(points: Array, values: Array, powers: Array) -> Polynomial:
    terms = _terms(points, powers)
    inverse = np.linalg.pinv(terms)
    coefficients = inverse @ values
    leverage = np.einsum("ij,ji->i", terms, inverse)
    left_out = (values - terms @ coefficients).T / (1 - leverage)
    return Polynomial(powers, coefficients, np.abs(left_out).max(axis=-1))
