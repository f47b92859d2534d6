"""The admissible region as NUTS needs it: where its edge lies, and a quick log|A| within it.

Numbers such as (N1) are equations of ``docs/algorithms.md``.
"""

import math
from dataclasses import dataclass

import numpy as np

from censar.common.arrays import Array
from censar.models.pymc.maps import ExactLogDeterminant, Region, flat_edge, symmetrised
from censar.models.pymc.parameters_kernel import DEGREE, MIN_SLOPE, ceiling, room
from censar.models.structures.contract import NEGLIGIBLE, Structure
from censar.models.structures.polynomial import Polynomial, approximate, ball_points

FAR = 15  # posterior standard deviations: an edge this far away needs no clamp
APPROACHES = 5  # steps towards the edge, each with one of inverse iteration
APPROACH_SHARE = 0.8  # of the distance that is left
CHECKED_DRAWS = 60  # pilot draws, beside each of which the edge is checked
CHECK_STRETCH = (0.5, 1.0, 3.0)  # of their distances from the mean
MARGINS = np.geomspace(1e-10, 1e-2, 17)  # of the room, tried in turn
SAFETY = 10  # the margin is this many times the least that passes the check

RADII = (5.0, 3.5)  # posterior standard deviations
DEGREES = (4, 6, 8, 12, 16)  # the highest are only tried with one or two effects
CANDIDATES = 3000  # points, of which a fit takes the first few that it can use
VALUE_TOLERANCE = 1e-5  # a polynomial with this error in the log-density gives the value
GRADIENT_TOLERANCE = 0.1  # one with this error gives the gradient, which only steers the trajectories
GRADIENT_REACH = 1.3  # radii of the fit, up to which it does so
NEAR_EDGE = 0.1  # of the room at the centre: nearer than this to a curved edge, the polynomial gives no value


def find_region(structure: Structure, rho: Array) -> Region:
    """Fit the edge and log|A| to rough posterior draws of rho."""
    exact = ExactLogDeterminant(structure)
    is_flat = np.ptp(structure.row_sums, axis=-1).max(initial=0) < NEGLIGIBLE  # the constant is the eigenvector
    if not structure.effects or structure.logdet_kernel() is not None:
        return Region(flat_edge(structure.coverage), exact)
    centre = rho.mean(axis=0)
    axes = np.linalg.cholesky(np.atleast_2d(np.cov(rho, rowvar=False))).T
    edge = flat_edge(structure.coverage) if is_flat else _curved_edge(structure, rho, axes)
    least_room = 0.0 if is_flat else NEAR_EDGE * room(edge, centre)[0]
    surrogates = []
    for radius in RADII:
        surrogate = _surrogate(exact, edge, centre, radius * axes, least_room)
        if surrogate is not None and surrogate.error <= VALUE_TOLERANCE:
            return Region(edge, surrogate)
        if surrogate is not None and surrogate.error <= GRADIENT_TOLERANCE:
            surrogates.append(surrogate)
    return Region(edge, surrogates[0] if surrogates else exact)


def _curved_edge(structure: Structure, rho: Array, axes: Array) -> Array:
    """Return the edge whose room is left'A right (N14), or none if it is far away or cannot be trusted."""
    centre = rho.mean(axis=0)
    k = len(centre)
    no_edge = flat_edge(np.zeros(k))
    distances = 1 - rho @ structure.edge(centre)
    if distances.mean() > FAR * distances.std():
        return no_edge

    # The null vectors of A on the edge, as linear functions of the other rho.
    points = np.array([centre, *(centre + axes[:-1]), *(centre - axes[:-1])])
    regressors = np.column_stack([np.ones(len(points)), points[:, :-1]])
    vectors = np.array([_null_vectors(structure, point) for point in points])
    if not np.isfinite(vectors).all():
        return no_edge
    left, right = np.einsum("ap,psn->san", np.linalg.pinv(regressors), vectors)
    form = np.zeros((1 + k,) * DEGREE)
    form[0, :k, :k] = left @ right.T
    form[1:, :k, :k] = -np.einsum("an,jbn->jab", left, structure.lags(right))
    form /= np.mean(np.sum(vectors[:, 0] * vectors[:, 1], axis=-1))

    # For a symmetric A, the room is positive in all of the region. Otherwise it may need a margin, wider further out.
    to_distance = np.linalg.inv(np.linalg.qr(regressors / np.sqrt(len(points)))[1])
    widening = np.zeros_like(form)
    widening[0, :k, :k] = to_distance @ to_distance.T
    sample = rho[:: max(1, len(rho) // CHECKED_DRAWS)]
    checks = centre + np.resize(CHECK_STRETCH, len(sample))[:, None] * (sample - centre)
    for margin in MARGINS:
        edge = symmetrised(form + margin * widening)
        if not any(_is_cut_off(structure, edge, point) for point in checks):
            return symmetrised(form + SAFETY * margin * widening)
    return no_edge


def _null_vectors(structure: Structure, rho: Array) -> Array:
    """Raise the last rho almost to the edge, and return the left and the right null vector of A there."""
    left = right = np.ones(structure.size)
    for _ in range(APPROACHES):
        left = _unit(structure.solve(rho, left, transpose=True))
        right = _unit(structure.solve(rho, right))
        weights = structure.lags(right) @ left / (left @ right)
        if weights[-1] < MIN_SLOPE:  # the last rho does not lead to the edge
            return np.full((2, structure.size), np.nan)
        step = np.eye(len(rho))[-1] * APPROACH_SHARE * (1 - weights @ rho) / weights[-1]
        if structure.admissible(rho + step):
            rho = rho + step
    return np.array([left, right])


def _unit(vector: Array) -> Array:
    return vector / np.copysign(np.linalg.norm(vector), vector.sum())


def _is_cut_off(structure: Structure, edge: Array, rho: Array) -> bool:
    """Say whether the region goes on beyond the edge, at these values of the other rho."""
    last = ceiling(edge, rho.copy())
    return bool(last < structure.limits[-1] and structure.admissible(np.append(rho[:-1], last)))


@dataclass(frozen=True, eq=False)
class Surrogate:
    """log|A| as log(room) plus a polynomial in t = whitening @ (rho - centre), wherever that is accurate: (N15).

    ``polynomial`` gives its own value and then its gradient in rho. It was fitted where |t| <= 1 and the room is
    above ``least_room``, and missed no point that it was not given by more than ``error``.
    """

    exact: ExactLogDeterminant
    edge: Array
    centre: Array
    whitening: Array
    polynomial: Polynomial
    least_room: float
    error: float

    def __call__(self, rho: Array) -> tuple[float, Array]:
        t = self.whitening @ (rho - self.centre)
        delta, delta_gradient = room(self.edge, rho)
        radius = math.sqrt(t @ t)
        if not (radius <= GRADIENT_REACH and delta > 0):
            return self.exact(rho)
        rest = self.polynomial.at(t[None])[0]
        is_accurate = radius <= 1 and self.error <= VALUE_TOLERANCE and delta > self.least_room
        value = math.log(delta) + rest[0] if is_accurate else self.exact.structure.logdet(rho)
        return value, delta_gradient / delta + rest[1:]


def _surrogate(
    exact: ExactLogDeterminant, edge: Array, centre: Array, axes: Array, least_room: float
) -> Surrogate | None:
    """Fit on the points centre + t @ axes with |t| <= 1. Return None if the region ends among them."""
    left_region = False

    def beyond_barrier(t: Array) -> float:
        nonlocal left_region
        rho = centre + t @ axes
        delta = room(edge, rho)[0]
        if left_region or delta <= least_room:
            return np.nan
        value = exact.structure.logdet(rho)
        left_region = value == -np.inf
        return value - np.log(delta)

    polynomial = approximate(beyond_barrier, ball_points(CANDIDATES, len(centre)), DEGREES, VALUE_TOLERANCE)
    if polynomial is None or left_region:
        return None
    whitening = np.linalg.inv(axes).T
    columns = np.column_stack([polynomial.coefficients, _derivatives(polynomial) @ whitening])
    with_gradient = polynomial._replace(coefficients=columns)
    return Surrogate(exact, edge, centre, whitening, with_gradient, least_room, float(polynomial.error))


def _derivatives(polynomial: Polynomial) -> Array:
    """Return the coefficients of each partial derivative, as terms x variables."""
    powers = polynomial.powers
    is_next = np.all(powers[:, None, None] + np.eye(powers.shape[1])[:, None] == powers, axis=-1)
    return (powers + 1) * (is_next @ polynomial.coefficients)
