"""Weights between countries as weights between pairs: W Z, Z W' or W Z W' on the pairs that exist."""

import numpy as np
from scipy import sparse

from censar.common.errors import InputError
from censar.models.rows import Rows

# For each choice of ``over``, the ends of a pair that move to a neighbour: 0 is the exporter and 1 the importer.
OVER = {"exporter": (0,), "importer": (1,), "both": (0, 1)}
MOST_LINKS = 30_000_000  # making them takes some 60 bytes each
_NO_PAIR = -1


def between_pairs(W: sparse.csr_array, rows: Rows, over: str, name: str) -> sparse.csr_array:
    """Return the N x N weights that follow from W among the rows' countries. Links to absent pairs are left out."""
    neighbours = np.diff(W.indptr).astype(float)
    total = np.prod([neighbours[rows.ends[end]] for end in OVER[over]], axis=0).sum()
    if total > MOST_LINKS:
        raise InputError(
            f"{name} would link the pairs {total:,.0f} times with over={over!r}, beyond the limit of {MOST_LINKS:,}. "
            "Keep only each country's nearest neighbours."
        )
    origin = np.arange(rows.size)
    ends = np.array(rows.ends, dtype=np.int32)
    weight = np.ones(rows.size)
    for end in OVER[over]:
        step = W[ends[end]].tocoo()
        origin = origin[step.row]
        weight = weight[step.row] * step.data
        ends = ends[:, step.row]
        ends[end] = step.col
    positions = np.full((rows.n, rows.n), _NO_PAIR)
    positions[rows.ends] = np.arange(rows.size)
    target = positions[ends[0], ends[1]]
    exists = target != _NO_PAIR
    return sparse.csr_array((weight[exists], (origin[exists], target[exists])), shape=(rows.size, rows.size))
