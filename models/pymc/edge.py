"""The edge of the admissible region, as the surface on which a cubic form in (1, rho) is 0: (N3) of docs/algorithms.md.

An edge is a symmetric array with three axes. Its form, the room, is positive inside and linear in the last rho.
"""

from itertools import permutations

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from censar.common.arrays import Array

DEGREE = 3
MIN_SLOPE = 1e-12  # of the room in the last rho: with less, the edge does not bound that rho


def symmetrised(form: Array) -> Array:
    """Return the symmetric array that has the same cubic form."""
    return np.mean([form.transpose(order) for order in permutations(range(DEGREE))], axis=0)


def flat(weights: Array) -> Array:
    """Return the edge whose room is 1 - weights'rho. With weights of 0 it bounds nothing."""
    form = np.zeros((1 + len(weights),) * DEGREE)
    form[0, 0] = np.append(1, -weights)
    return symmetrised(form)


def room(edge: Array, rho: Array) -> tuple[float, Array]:
    """Return the room at rho, and its gradient."""
    point = np.concatenate([[1.0], rho])
    third = edge @ point @ point
    return float(third @ point), DEGREE * third[1:]


def ceiling(edge: Array, rho: Array) -> float:
    """Return the last rho at which the room is 0, given the others."""
    value, gradient = room(edge, rho)
    return rho[-1] - value / gradient[-1] if gradient[-1] < -MIN_SLOPE else np.inf


def symbolic_ceiling(stacked_edge: TensorVariable, others: TensorVariable) -> TensorVariable:
    """Return `ceiling` for an edge whose first two axes are joined. ``others`` is (1, rho) with 0 for the last rho."""
    size = others.shape[0]
    third = pt.dot(pt.dot(stacked_edge, others).reshape((size, size)), others)
    slope = -DEGREE * third[-1]
    return pt.switch(slope > MIN_SLOPE, pt.sum(third * others) / pt.maximum(slope, MIN_SLOPE), np.inf)
