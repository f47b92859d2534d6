"""Which countries' latent values are shifted together after a sweep: equation (C7) of docs/algorithms.md.

A sweep moves one row at a time, so it barely changes the common level of a country that has few flows or reports none.
"""

from functools import lru_cache
from itertools import product

import numpy as np
from scipy import sparse

from censar.common.arrays import Array
from censar.models.equation import Equation
from censar.models.shift_kernel import Shifts
from censar.models.structures.contract import Structure
from censar.models.structures.products_kernel import tall
from censar.models.structures.remembering import remembered

MAX_MINORITY = 0.1  # with country effects: the share of a country's rows that lie on the rarer side of their bounds
MIN_UNKNOWN = 0.25  # without: the share of its rows that are unknown
NO_SHIFTS = Shifts(
    np.zeros((2, 0), np.intp),
    np.zeros(0, np.intp),
    tall(sparse.csr_array((0, 0))),
    np.zeros((0, 0, 0)),
    np.zeros((0, 0, 0)),
)


@lru_cache(maxsize=1)
def shifts(equation: Equation) -> Shifts:
    """Choose the countries with few flows if they have effects, and otherwise those with many unknown rows."""
    structure = equation.structure
    rows = structure.rows
    if structure.user_weights or not rows.sides or not (equation.sides or structure.effects):
        return NO_SHIFTS
    gather = equation.rows.gather
    moving = ~equation.seen
    if equation.sides:
        above, below = gather(np.isfinite([equation.lower, equation.upper]).astype(float))
        is_slow = (np.minimum(above, below) <= MAX_MINORITY * rows.counts) & equation.countries.on_side.any(axis=0)
    else:
        is_unknown = gather(1.0 - equation.known) > MIN_UNKNOWN * rows.counts
        is_slow = np.tile(is_unknown.reshape(-1, rows.n).any(axis=0), len(rows.sides))
    is_slow &= gather(moving.astype(float)) > 0
    if not is_slow.any():
        return NO_SHIFTS
    columns = np.flatnonzero(is_slow)
    directions = sparse.csr_array(rows.indicators[:, columns] * moving[:, None])
    directions.eliminate_zeros()
    products = _products(structure, np.concatenate([moving, is_slow]))
    other_side = (columns + rows.n) % len(is_slow)
    companion = np.where(is_slow[other_side], np.searchsorted(columns, other_side), np.arange(len(columns)))
    return Shifts(np.array([columns, other_side]), companion, tall(directions[equation.latent].T), *products)


@remembered
def _products(structure: Structure, marks: Array) -> tuple[Array, Array]:
    """Return each D'W_a'W_b D and each D'W_a'U, where D is U on the rows and then the columns that are marked."""
    rows = structure.rows
    moving, is_slow = np.split(marks, [rows.size])
    U = rows.indicators
    FU = U * rows.row_weights[:, None]
    D = sparse.csr_array(U[:, np.flatnonzero(is_slow)] * moving[:, None])
    sums = (U.T @ D).toarray()
    sparse_parts = [D]  # W_a D is its sparse part plus F U times its pooled part
    pooled_parts = [0 * sums]
    for neighbours in map(rows.neighbours, structure.effects):
        sparse_parts.append(neighbours.sparse_part(rows) @ D)
        pooled_parts.append(neighbours.shares[:, None] * sums)

    def against(matrix: sparse.csr_array, a: int) -> Array:
        """Return matrix'W_a D."""
        return (matrix.T @ sparse_parts[a]).toarray() + (matrix.T @ FU) @ pooled_parts[a]

    lags = range(len(sparse_parts))
    with_weighted = [against(FU, a) for a in lags]
    squares = [against(sparse_parts[a], b) + pooled_parts[a].T @ with_weighted[b] for a, b in product(lags, repeat=2)]
    return np.array(squares), np.ascontiguousarray([against(U, a).T for a in lags])
