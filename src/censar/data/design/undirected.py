"""In an undirected network, a model must not change when a pair's two ends are swapped."""

from contextlib import suppress

import numpy as np
import pandas as pd

from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import listing, quote
from censar.data.design.matrix import DesignMatrix
from censar.data.design.sources import YearColumns
from censar.data.messages import DesignError
from censar.data.reading.undirected import other_end, symmetric_terms
from censar.data.tables.cells import find, fold
from censar.models.rows import Rows
from censar.models.undirected import Undirected

_ROUNDING = 1e-9  # against a term's largest value; a sum in another order differs by less


def check_symmetric(view: YearColumns, matrix: DesignMatrix, columns: pd.DataFrame) -> None:
    """Refuse the terms that tell the two ends apart. ``columns`` are the raw ones behind the matrix."""
    of_an_end = [variable for variable in columns if other_end(variable)]
    if not isinstance(view.rows, Undirected) or not of_an_end:
        return
    swapped = columns.copy()
    changes = np.zeros(len(matrix.terms), dtype=bool)
    for variable in of_an_end:
        if other := find(str(other_end(variable)), [*view.panel.key_columns, *view.panel.columns]):
            swapped[variable] = view.frame([other])[other]
        else:
            changes |= matrix.columns_with(variable)
    X = _matrix_for(matrix, swapped)
    if X.shape == matrix.X.shape:
        changes |= ~(np.abs(X - matrix.X) <= _ROUNDING * np.abs(matrix.X).max(axis=0)).all(axis=0)
    else:
        changes |= matrix.columns_with(*of_an_end)
    if changes.any():
        terms = [matrix.terms[position] for position in np.flatnonzero(changes)]
        culprit = next(variable for variable in of_an_end if (matrix.columns_with(variable) & changes).any())
        raise DesignError(
            "asymmetric terms",
            f"In an undirected network either country of a pair may be called its exporter, and that would change "
            f"{listing(terms)}. Treat both ends alike, as in {symmetric_terms(culprit)}; (1 | country) gives each "
            "country an effect.",
            *terms,
        )


def _matrix_for(matrix: DesignMatrix, swapped: pd.DataFrame) -> Array:
    with suppress(InputError):  # a category that one end lacks, or a term such as a rank that needs all rows
        return matrix.for_new(swapped)
    with suppress(InputError):
        return DesignMatrix(matrix.parts, swapped).X
    return np.empty((0, 0))


def changed_together(rows: Rows, variables: list[str]) -> dict[str, tuple[str, ...]]:
    """Return the columns that each impact changes. That of one end alone would depend on the labels' order."""
    groups = {}
    for variable in variables:
        other = find(other_end(variable) or "", variables) if isinstance(rows, Undirected) else None
        members = tuple(sorted({variable, other or variable}, key=fold))
        groups[" and ".join(members)] = members
    return groups


def check_limit(view: YearColumns, name: str) -> None:
    if isinstance(view.rows, Undirected) and other_end(name):
        raise InputError(f"The limit {quote(name)} belongs to one end, but an undirected pair needs one for both.")
