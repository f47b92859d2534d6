"""How the design matrices change with each of the data's variables, through every term that holds it."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from censar.common.arrays import Array
from censar.common.notes import Note, caution
from censar.common.phrases import count, listing, quote
from censar.data.design.formula import parse
from censar.data.design.matrix import DesignMatrix
from censar.data.design.new_rows import trained_matrix
from censar.data.design.undirected import changed_together
from censar.data.tables.cells import tidy
from censar.models.specification import Specification

RELATIVE_STEP = 1e-6
KINK = 1e-2  # the share by which a term's slopes on the two sides of a value differ if it has no derivative there

Matrices = tuple[sparse.csr_array, ...]  # one of the shape of X for each equation


class Change(NamedTuple):
    """The derivative of X in a variable or, with a ``baseline``, the step from one of its values to another.

    For a step, both hold X with that value in all rows, less X as it is. ``equations`` are those that have the
    variable. A variable that ``only_jumps`` has neither a derivative nor two values to compare.
    """

    name: str
    equations: tuple[int, ...]
    shift: Matrices
    baseline: Matrices | None = None
    only_jumps: bool = False
    caution: Note | None = None


def changes(specification: Specification, formulas: Sequence[str]) -> list[Change]:
    """Return a change for each quantity, and for each category but its reference. ``formulas`` are run as Python."""
    columns = specification.columns
    fitted = zip(formulas, specification.family.covariates, strict=True)
    matrices = [trained_matrix(parse(formula), columns, covariates) for formula, covariates in fitted]
    found = []
    variables = list(dict.fromkeys(name for matrix in matrices for name in matrix.parts.variables))
    for name, together in changed_together(specification.flows.rows, variables).items():
        design = _Design(matrices, columns, name, together)
        found += list(_steps(design)) if design.is_discrete else [_derivative(design)]
    return found


class _Design(NamedTuple):
    """The design matrices as functions of one variable. Its ``members`` are one column, or one for each end."""

    matrices: Sequence[DesignMatrix]
    columns: pd.DataFrame
    variable: str
    members: tuple[str, ...]

    @property
    def values(self) -> pd.Series:
        return pd.concat([self.columns[member] for member in self.members])

    @property
    def equations(self) -> tuple[int, ...]:
        return tuple(k for k, matrix in enumerate(self.matrices) if self.members[0] in matrix.parts.variables)

    @property
    def is_category(self) -> bool:
        is_text = self.values.dtype.kind not in "biuf"
        return is_text or any(self.members[0] in matrix.parts.as_categories for matrix in self.matrices)

    @property
    def is_discrete(self) -> bool:
        return self.is_category or bool(self.values.isin([0, 1]).all())

    def at(self, values: Any, members: Sequence[str] = ()) -> Array:
        """Return the matrices side by side, with these values in some of the variable's columns or in all."""
        columns = self.columns.copy()
        for member in members or self.members:
            columns[member] = pd.Series(values, columns.index, self.values.dtype if self.is_discrete else float)
        return np.hstack(
            [
                matrix.for_new(columns[list(matrix.parts.variables)]) if k in self.equations else matrix.X
                for k, matrix in enumerate(self.matrices)
            ]
        )

    def by_equation(self, side_by_side: Array) -> Matrices:
        ends = np.cumsum([len(matrix.terms) for matrix in self.matrices])
        return tuple(map(sparse.csr_array, np.split(side_by_side, ends[:-1], axis=1)))


def _steps(design: _Design) -> Iterator[Change]:
    """Yield the step from the reference, which is the first value that has no dummy of its own, to each other value."""
    X = np.hstack([matrix.X for matrix in design.matrices])
    terms = [term for matrix in design.matrices for term in matrix.terms]
    levels = design.values.astype("category").cat.remove_unused_categories().cat.categories
    dummies = {}
    for level in levels if design.is_category and len(design.members) == 1 else ():
        is_dummy = (design.values.eq(level).to_numpy()[:, None] == X).all(axis=0)
        if is_dummy.any():
            dummies[level] = terms[is_dummy.argmax()]
    reference = next((level for level in levels if level not in dummies), levels[0])
    baseline = design.by_equation(design.at(reference) - X)
    for level in levels.drop(reference):
        name = dummies.get(level, f"{design.variable}[T.{tidy(level)}]") if design.is_category else design.variable
        yield Change(name, design.equations, design.by_equation(design.at(level) - X), baseline)


def _one_sided_slopes(design: _Design, member: str) -> tuple[Array, Array]:
    """Differentiate from the left and from the right, inside the column's range, beyond which a term may not exist."""
    values = design.columns[member].to_numpy(float)
    smallest = np.abs(values[values != 0]).min(initial=1)
    sizes = np.where(values == 0, smallest, np.abs(values))
    step = RELATIVE_STEP * np.minimum(sizes, np.ptp(values) or np.inf)
    centre = np.clip(values, values.min() + 2 * step, values.max() - 2 * step)
    below, middle, above = (design.at(centre + side * step, [member]) for side in (-1, 0, 1))
    return (middle - below) / step[:, None], (above - middle) / step[:, None]


def _derivative(design: _Design) -> Change:
    left, right = np.swapaxes([_one_sided_slopes(design, member) for member in design.members], 0, 1)
    slopes = np.median([left, right, np.zeros_like(left)], axis=0)  # the flatter side, since the other may hold a jump

    typical = np.abs(slopes).mean(axis=(0, 1))
    rough_rows = (np.abs(left - right) > KINK * (np.abs(slopes) + typical)).any(axis=(0, 2))
    holders = np.concatenate([matrix.columns_with(design.members[0]) for matrix in design.matrices])
    terms = np.array([term for matrix in design.matrices for term in matrix.terms])
    name = quote(design.variable)
    note = None
    if len(flat := pd.unique(terms[holders & (typical == 0)])):
        note = caution(
            "jumps left out",
            f"The impact of {name} is a derivative, so it leaves out the jumps of {listing(flat)}. For the impact of "
            "a jump, give its condition as a 0/1 column of the data.",
            design.variable,
        )
    elif rough_rows.any():
        finding = f"A term has no derivative in {name} at {count(rough_rows.sum(), 'row')}; the flatter side is used."
        note = caution("no derivative", finding, design.variable)
    shift = design.by_equation(slopes.sum(axis=0))
    return Change(design.variable, design.equations, shift, only_jumps=not slopes.any(), caution=note)
