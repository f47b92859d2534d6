"""Products with tall matrices that have a few entries in each row, where SciPy would fill in or be slow."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from censar.common.arrays import Array
from censar.common.compiling import compiled, internal


class Tall(NamedTuple):
    """A matrix by rows: row k has the entries start[k] to start[k + 1]."""

    start: Array
    column: Array
    value: Array
    width: int


def tall(matrix: sparse.sparray) -> Tall:
    by_row = matrix.tocsr()
    return Tall(by_row.indptr.astype(np.uint32), by_row.indices.astype(np.uint32), by_row.data, matrix.shape[1])


@compiled
def cross_product(left: Tall, right: Tall) -> Array:
    """Return left'right."""
    out = np.zeros((left.width, right.width))
    for k in range(len(left.start) - 1):
        for a in range(left.start[k], left.start[k + 1]):
            for b in range(right.start[k], right.start[k + 1]):
                out[left.column[a], right.column[b]] += left.value[a] * right.value[b]
    return out


@compiled
def row_products(matrix: Tall, core: Array, rows: Array, others: Array) -> Array:
    """Return the entries of matrix @ core @ matrix' that join each of ``rows`` to the same one of ``others``."""
    out = np.empty(len(rows))
    for t in range(len(rows)):
        total = 0.0
        for a in range(matrix.start[rows[t]], matrix.start[rows[t] + 1]):
            inner = 0.0
            for b in range(matrix.start[others[t]], matrix.start[others[t] + 1]):
                inner += core[matrix.column[a], matrix.column[b]] * matrix.value[b]
            total += matrix.value[a] * inner
        out[t] = total
    return out


@internal
def transposed_times(matrix: Tall, vector: Array) -> Array:
    """Return matrix'vector."""
    out = np.zeros(matrix.width)
    for k in range(len(vector)):
        for a in range(matrix.start[k], matrix.start[k + 1]):
            out[matrix.column[a]] += matrix.value[a] * vector[k]
    return out
