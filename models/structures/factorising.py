"""Sparse LU factorisation: an order that keeps the factors sparse, what they will cost, and the factors."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spilu, splu

from censar.common.arrays import Array
from censar.common.compiling import compiled

HUB_FACTOR = 10  # a hub has this many times more links than both the mean row and the root of the number of rows
HEAVY = 5e9  # multiplications in one factorisation, which take a few seconds
MAX_COUNTED = 250_000_000  # entries of one factor, at which the count stops because it would itself be slow
MAX_LINK_ROWS = 4_000_000  # in `_approximate_order`; each takes 300 bytes, so more links get a rougher order
NO_PARENT = -1


class Cost(NamedTuple):
    """The entries of both factors, and the multiplications that make them."""

    entries: int
    multiplications: float


def _without_pivoting(factorise: Callable[..., Any], matrix: sparse.csc_array, **settings: Any) -> Any:
    """Return SuperLU's factors, or None if a pivot is 0."""
    try:
        return factorise(matrix, diag_pivot_thresh=0.0, options={"SymmetricMode": True}, **settings)
    except RuntimeError as error:  # SuperLU also reports a failed allocation in this way
        if "singular" in str(error):
            return None
        raise MemoryError(f"The weights could not be factorised: {error}") from error


def factors(matrix: sparse.csc_array) -> Any:
    """Factorise in the given order, so that the pivots are the ratios of the leading minors. None if one is 0."""
    # Column by column is up to twice as quick as in panels where the factors are sparse, and little slower elsewhere.
    return _without_pivoting(splu, matrix, permc_spec="NATURAL", panel_size=1)


def _order_by(method: str, links: sparse.csr_array) -> Array:
    """scipy gives an order only with factors, so ask for incomplete ones that drop every entry."""
    dominant = sparse.csc_array(links + sparse.diags_array(1 + links.sum(axis=1)))
    incomplete = _without_pivoting(spilu, dominant, permc_spec=method, drop_tol=np.inf, fill_factor=1, panel_size=1)
    return np.argsort(incomplete.perm_c)


def _hubs_last(links: sparse.csr_array, order_of: Callable[[sparse.csr_array], Array]) -> Array:
    """Order the other rows only, because the search grows with the square of a row's links."""
    degrees = np.diff(sparse.csr_array(links + links.T).indptr)
    is_hub = degrees > HUB_FACTOR * max(degrees.mean(), np.sqrt(len(degrees)))
    others = np.flatnonzero(~is_hub)
    return np.append(others[order_of(links[others][:, others])], np.flatnonzero(is_hub))


def fill_reducing_order(links: sparse.csr_array) -> Array:
    """Return the minimum degree order."""
    return _hubs_last(links, partial(_order_by, "MMD_AT_PLUS_A"))


def _approximate_order(symmetric: sparse.csr_array) -> Array:
    """Return the approximate minimum degree order, which is quick to find even where the factors are dense.

    COLAMD orders for M'M. That has the pattern of the links if M has a further row for each, which marks its ends.
    """
    size = symmetric.shape[0]
    links = sparse.tril(symmetric, -1)
    if links.nnz > MAX_LINK_ROWS:
        return _order_by("COLAMD", symmetric)
    rows = size + np.tile(np.arange(links.nnz), 2)
    M = sparse.csr_array((np.ones(len(rows)), (rows, np.append(links.row, links.col))), (size + links.nnz,) * 2)
    order = _order_by("COLAMD", M)
    return order[order < size]


def cost_if_heavy(pattern: sparse.csr_array) -> Cost | None:
    """Estimate what factorising takes, if that is above HEAVY. Each link counts as if it held both ways."""
    group_sizes = np.bincount(connected_components(pattern, directed=False)[1]).astype(float)
    if np.sum(group_sizes**3) / 3 < HEAVY:  # what dense factors would take
        return None
    symmetric = sparse.csr_array(pattern + pattern.T)
    order = _hubs_last(symmetric, _approximate_order)
    ordered = symmetric[order][:, order]
    counts = _column_counts(ordered.indptr.astype(np.int64), ordered.indices.astype(np.int64), MAX_COUNTED)
    cost = Cost(int(2 * counts.sum()) + len(counts), float(counts @ counts))
    return cost if cost.multiplications > HEAVY else None


@compiled
def _column_counts(indptr: Array, indices: Array, max_entries: int) -> Array:
    """Count the entries below the diagonal in each column of a Cholesky factor, by walking the elimination tree."""
    size = len(indptr) - 1
    parent = np.full(size, NO_PARENT)
    last_row = np.arange(size)  # that had an entry in each column
    counts = np.zeros(size)
    entries = 0
    for row in range(size):
        for column in indices[indptr[row] : indptr[row + 1]]:
            while last_row[column] < row:
                if parent[column] == NO_PARENT:
                    parent[column] = row
                last_row[column] = row
                counts[column] += 1
                entries += 1
                column = parent[column]
        if entries > max_entries:
            break
    return counts
