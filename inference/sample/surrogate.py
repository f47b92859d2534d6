"""Fitting the surrogate for log|A| that the Gibbs moves use where a value costs a factorisation."""

import ctypes
from typing import Any

import numpy as np
from scipy.special import chdtrc

from censar.common.arrays import Array
from censar.inference.sample.surrogate_kernel import Determinant
from censar.models.structures.complete_kernel import ClosedForm
from censar.models.structures.contract import Structure
from censar.models.structures.polynomial import approximate, ball_points

TOLERANCE = 0.001  # an error, in log-density, so small that a better polynomial would save little
DEGREES = (3, 4, 6, 8)
RADII = (5.0, 3.5, 2.5)  # posterior standard deviations
LOCAL_RADIUS = 1e-3  # as a share of rho's range
LOCAL_ROOM = 0.02  # the least delta at which the parabola is taken
NEAR_EDGE = 0.3  # the fit stays where delta is at least this share of its value at the centre
MIN_DELTA = 1e-3  # as a share of that value
CANDIDATES = 2000  # points, of which a fit takes the first few that it can use


def _callback(structure: Structure) -> Any:
    """Return log|A| as a C function, which compiled code can call. It cannot raise, so it keeps its ``errors``."""
    errors: list[BaseException] = []

    @ctypes.CFUNCTYPE(ctypes.c_double, ctypes.POINTER(ctypes.c_double))
    def exact(address: Any) -> float:
        try:
            return -np.inf if errors else structure.logdet(np.array(address[: len(structure.effects)]))
        except BaseException as error:
            errors.append(error)
            return -np.inf

    exact.errors = errors  # type: ignore[attr-defined]
    return exact


def _fit(
    structure: Structure, centre: Array, axes: Array, degrees: tuple[int, ...], tolerance: float
) -> Determinant | None:
    """Fit on the points centre + t @ axes with |t| <= 1. Return None if too few of them are admissible."""
    edge = structure.edge(centre)
    delta = 1 - edge @ centre

    def beyond_barrier(t: Array) -> float:
        rho = centre + t @ axes
        return structure.logdet(rho) - np.log(1 - edge @ rho) if 1 - edge @ rho >= NEAR_EDGE * delta else np.nan

    polynomial = approximate(beyond_barrier, ball_points(CANDIDATES, len(centre)), degrees, tolerance)
    if polynomial is None:
        return None
    return Determinant(
        centre=centre.copy(),
        whitening=np.ascontiguousarray(np.linalg.inv(axes).T),
        powers=polynomial.powers,
        coefficients=polynomial.coefficients,
        edge=edge,
        least_delta=float(MIN_DELTA * delta),
        trusted_radius=1.0,
        trusted_delta=float(NEAR_EDGE * delta),
        error_bound=float(polynomial.error),
        exact=_callback(structure),
    )


def closed(structure: Structure, closed_form: ClosedForm) -> Determinant:
    """Return a closed form in the surrogate's type, so that the moves are compiled only once."""
    vector = np.zeros(0)
    matrix = np.zeros((0, 0))
    numbers = (0.0,) * 4
    return Determinant(vector, matrix, matrix.astype(int), vector, vector, *numbers, _callback(structure), closed_form)


def local(structure: Structure, centre: Array) -> Determinant:
    """Return the parabola that touches log|A|, less its barrier, near ``centre``. It is trusted nowhere."""
    # At the very edge, the barrier's tangent is too rough for so small a ball.
    inside = centre * (1 - max(LOCAL_ROOM - (1 - structure.edge(centre) @ centre), 0))
    radius = LOCAL_RADIUS
    while (determinant := _fit(structure, inside, radius * np.diag(structure.limits), (2,), TOLERANCE)) is None:
        radius *= LOCAL_RADIUS
    return determinant._replace(trusted_radius=-1.0)


def around(structure: Structure, centre: Array, axes: Array, tolerance: float = TOLERANCE) -> Determinant:
    """Return the polynomial that leaves the fewest moves to the true log|A|: a wider one has the larger error."""
    best = None
    least_share = np.inf
    for radius in RADII:
        outside = chdtrc(len(centre), radius**2)
        if outside > least_share:
            break
        determinant = _fit(structure, centre, radius * axes, DEGREES, tolerance)
        if determinant is not None and outside + determinant.error_bound < least_share:
            best = determinant
            least_share = outside + determinant.error_bound
    return best or local(structure, centre)


def lies_outside(determinant: Determinant, rho: Array) -> bool:
    """Say whether the surrogate has a ball in which it is trusted, and rho is not in it."""
    radius = np.linalg.norm(determinant.whitening @ (rho - determinant.centre))
    return bool(0 < determinant.trusted_radius < radius)


def uncorrected(determinant: Determinant) -> Determinant:
    """Return the surrogate as one that is trusted everywhere, for tuning and warming up."""
    return determinant._replace(trusted_radius=np.inf, trusted_delta=-np.inf, error_bound=0.0)
