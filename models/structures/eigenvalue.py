"""The largest eigenvalue of a matrix that has no negative entry.

For any positive x it lies between the least and the greatest of the ratios (W x) / x (Collatz and Wielandt).
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from censar.common.arrays import Array
from censar.models.structures.factorising import factors, fill_reducing_order

TOLERANCE = 1e-9  # relative
MAX_POWER_STEPS = 300
MAX_INVERSE_STEPS = 100
MIN_ENTRY = 1e-280  # keeps x positive


def largest_eigenvalue(W: sparse.csr_array) -> float:
    """Return it, approached from above. It is 0 if no chain of links leads back to its start.

    The power method suits random links, whose factors are dense. Where it is slow, as on a map, they are sparse.
    """
    _, group = connected_components(W, connection="strong")
    links = W.tocoo()
    on_cycle = group[links.row] == group[links.col]  # the other links change no eigenvalue
    if not on_cycle.any():
        return 0.0
    W = sparse.csr_array((links.data * on_cycle, (links.row, links.col)), W.shape)
    x = np.ones(W.shape[0])
    for _ in range(MAX_POWER_STEPS):
        ratios = W @ x / x
        upper = ratios.max()
        if ratios[group == group[ratios.argmax()]].min() > (1 - TOLERANCE) * upper:
            return float(upper)
        x = _rescaled(x * (ratios + upper / 2))  # the shift keeps the iteration from cycling
    order = fill_reducing_order(W)
    return _by_inverse_iteration(W[order][:, order], x[order])


def _by_inverse_iteration(W: sparse.csr_array, x: Array) -> float:
    """Shift each step by the last upper bound, which converges quadratically (Noda's iteration)."""
    upper = np.max(W @ x / x)
    for _ in range(MAX_INVERSE_STEPS):
        shifted = factors(sparse.csc_array((1 + TOLERANCE) * sparse.eye_array(len(x)) - W / upper))
        x = _rescaled(shifted.solve(x))
        previous = upper
        upper = min(np.max(W @ x / x), previous)
        if upper > (1 - TOLERANCE) * previous:
            break
    return float(upper)


def _rescaled(x: Array) -> Array:
    return np.maximum(x / x.max(), MIN_ENTRY)
