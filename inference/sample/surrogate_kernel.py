"""log|A| for the Gibbs moves, or a surrogate for it, in compiled code: equation (15) of docs/algorithms.md."""

import math
from typing import Any, NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.common.compiling import compiled, internal
from censar.models.structures import complete_kernel

NO_CLOSED_FORM = complete_kernel.NO_EFFECTS._replace(n=0)


class Determinant(NamedTuple):
    """log(1 - edge'rho) plus a polynomial in t = whitening @ (rho - centre).

    Where |t| <= ``trusted_radius`` and 1 - edge'rho >= ``trusted_delta``, it is within ``error_bound`` of log|A|.
    ``exact`` gives log|A| itself, from the address of rho. A ``closed_form`` takes the place of all that.
    """

    centre: Array
    whitening: Array
    powers: Array
    coefficients: Array
    edge: Array
    least_delta: float  # the tangent may cross 0 inside the region, so below this the barrier goes on straight
    trusted_radius: float
    trusted_delta: float
    error_bound: float
    exact: Any
    closed_form: complete_kernel.ClosedForm = NO_CLOSED_FORM


@internal
def _place(determinant: Determinant, rho: Array) -> tuple[Array, float, float]:
    """Return t, |t| and 1 - edge'rho."""
    t = np.zeros(len(rho))
    square = 0.0
    delta = 1.0
    for a in range(len(rho)):
        for b in range(len(rho)):
            t[a] += determinant.whitening[a, b] * (rho[b] - determinant.centre[b])
        square += t[a] * t[a]
        delta -= determinant.edge[a] * rho[a]
    return t, math.sqrt(square), delta


@compiled
def logdet(determinant: Determinant, rho: Array) -> float:
    if determinant.closed_form.n:
        return complete_kernel.logdet(determinant.closed_form.n, determinant.closed_form.slots, rho)
    t, radius, delta = _place(determinant, rho)
    least = determinant.least_delta
    value = math.log(delta) if delta > least else math.log(least) + delta / least - 1
    for term in range(len(determinant.coefficients)):
        product = determinant.coefficients[term]
        degree = 0
        for a in range(len(t)):
            for _ in range(determinant.powers[term, a]):
                product *= t[a]
                degree += 1
        if degree > 2 and radius > 1:  # outside the ball of the fit, only the parabola goes on
            product /= radius**degree
        value += product
    return value


@compiled
def logdet_error(determinant: Determinant, rho: Array) -> float:
    return determinant.exact(rho.ctypes) - logdet(determinant, rho)


@compiled
def logdet_error_bound(determinant: Determinant, rho: Array) -> float:
    _, radius, delta = _place(determinant, rho)
    trusted = radius <= determinant.trusted_radius and delta >= determinant.trusted_delta
    return determinant.error_bound if trusted else np.inf
