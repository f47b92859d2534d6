"""A table as it was found: its cells, its name, and the row that each cell came from."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from censar.common.arrays import Array
from censar.common.errors import InputError, nearest
from censar.common.phrases import count, listing, quote
from censar.data.messages import Log

MAX_CELLS = 200_000_000
UNCALCULATED = "#UNCALCULATED"  # stands for a workbook's formula that was saved without its result
# Not #N/A, which says that a value is missing.
SPREADSHEET_ERRORS = frozenset(
    {UNCALCULATED, "#REF!", "#DIV/0!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!", "#ERROR!"}
)
_PADDING = " \t\r\n\0\u00a0\u2007\u2009\u200b\u200e\u200f\u202f\u2060\u3000\ufeff"


def check_cells(cells: int, name: str) -> None:
    """Refuse a table that spans too many cells. Even a small file can, by one cell far from the others."""
    if cells > MAX_CELLS:
        raise InputError(
            f"{name} spans more than the limit of {MAX_CELLS:,} cells. Keep only the rows and columns that "
            "you need, and delete stray cells far from the table."
        )


def tidy(cell: object) -> str:
    """Return a cell as text, without padding, with composed accents, and with 4.0 as "4"."""
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell.strip(_PADDING))
    if isinstance(cell, bytes):  # as some programs write text to Parquet
        return tidy(cell.decode(errors="backslashreplace"))
    if cell is None or pd.isna(cell) is True:
        return ""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    return str(cell)


def differ(first: Array, second: Array) -> Array:
    """Compare cells, of which two missing ones are alike."""
    return (first != second) & ~(pd.isna(first) & pd.isna(second))


def fold(name: object) -> str:
    """Reduce a column's name to what matters: "Country Code" and "country_code" are the same."""
    return re.sub(r"[\s_]+", "_", tidy(name).casefold())


def identifier(text: str) -> str:
    """Turn the name of a file or a series into one that a formula can use."""
    return re.sub(r"\W+", "_", text).strip("_")


def find(name: str, names: Iterable[str]) -> str | None:
    """Return the name as typed or, failing that, the only one that differs in case or spacing."""
    candidates = list(names)
    if name in candidates:
        return name
    alike = [candidate for candidate in candidates if fold(candidate) == fold(name)]
    return alike[0] if len(alike) == 1 else None


def distinct(cells: pd.Series) -> tuple[Array, list]:
    """Return each cell's code and the distinct cells, so that each spelling is parsed only once."""
    try:
        codes, uniques = pd.factorize(cells)
    except TypeError:  # cells that hold lists or dicts
        codes, uniques = pd.factorize(cells.map(str))
    values = uniques.tolist()
    if (codes < 0).any():
        codes = np.where(codes < 0, len(values), codes)
        values.append("")
    return codes, values


def blank(cells: pd.Series) -> Array:
    """Mark the empty cells."""
    if cells.dtype.kind in "biuf":
        return cells.isna().to_numpy()
    codes, values = distinct(cells)
    return np.array([not tidy(value) for value in values], dtype=bool)[codes]


@dataclass(frozen=True)
class Table:
    """``cells`` is indexed by row: as a spreadsheet numbers a file's rows, or by a DataFrame's index."""

    cells: pd.DataFrame
    log: Log  # about this table
    decimal: str | None = None  # the mark that the user or the format gives
    comma_separated: bool = False
    stem: str | None = None  # what to call the values of a matrix or a wide table
    named: bool = False  # the user chose ``stem``
    stored: dict[str, dict[str, int]] = field(default_factory=dict)  # by column, the numbers behind Stata's labels
    # The rest is known once the table is laid out with one row a key.
    ends: tuple[str, ...] = ()  # the column of countries or places, or those of the exporter and the importer
    year: str | None = None
    origin: pd.Series | None = None  # after reshaping, the column that each value stood in
    matrix: bool = False
    uneven: str = ""  # describes the labels that a matrix has on one side only

    @property
    def name(self) -> str:
        return self.log.name

    @property
    def variables(self) -> list[str]:
        """The columns that are no keys."""
        return [name for name in self.cells.columns if name and name not in (*self.ends, self.year)]

    def take(self, keep: Array) -> "Table":
        if keep.dtype == bool and keep.all():
            return self
        origin = None if self.origin is None else self.origin.iloc[keep]
        return replace(self, cells=self.cells.iloc[keep], origin=origin)

    def assign(self, columns: Mapping[str, Any]) -> "Table":
        return replace(self, cells=self.cells.assign(**columns))

    def column(self, name: str) -> str:
        """Return the column that the user means by ``name``."""
        heading = find(name, self.cells.columns)
        if heading is None:
            raise InputError(
                f"{self.name} has no column {quote(name)}.{nearest(name, self.cells.columns)} "
                f"Its columns are {listing(self.cells.columns)}."
            )
        return heading

    def first_of(self, names: Iterable[str]) -> str | None:
        """Return the column for the first of the names that the table has."""
        return next(filter(None, (find(name, self.cells.columns) for name in names)), None)

    def words(self, column: str) -> list[str]:
        """Return a column's distinct cells as text."""
        return [tidy(cell) for cell in distinct(self.cells[column])[1]]

    def map(self, column: str, read: Callable[[str], Any] = str, dtype: Any = object) -> Array:
        """Apply ``read`` to a column's cells as text, once for each distinct cell."""
        codes, cells = distinct(self.cells[column])
        return np.array([read(tidy(cell)) for cell in cells], dtype=dtype)[codes]

    def first(self, where: Array, column: str) -> str:
        """Quote the first of the marked cells."""
        return quote(tidy(self.cells[column].iloc[int(np.argmax(where))]))

    def place(self, where: Array, column: str | None = None) -> str:
        """Name the first of the marked rows and count the others."""
        positions = np.flatnonzero(where)
        if column is not None and self.origin is not None and column == self.origin.name:
            column = self.origin.iloc[positions[0]]
        named = "" if column is None else f", column {quote(column)}"
        others = f" (and {count(len(positions) - 1, 'more row')})" if len(positions) > 1 else ""
        return f"{self.name}{named}, row {self.cells.index[positions[0]]}{others}"

    def at(self, where: Array, column: str | None = None) -> Log:
        """Return the log for a sentence about the marked rows."""
        log = self.log if column is None else self.log.of_column(column)
        return replace(log, prefix=f"{self.place(where, column)}: ")

    def cell(self, where: Array, column: str) -> str:
        """Name and quote the first of the marked cells."""
        return f"{self.place(where, column)}: {self.first(where, column)}"

    def refuse(self, where: Array, column: str, fault: str) -> None:
        """Refuse the marked cells, if there are any. ``fault`` goes on from the cell, as in "is not a year."."""
        if where.any():
            raise InputError(f"{self.cell(where, column)} {fault}")

    def spreadsheet_error(self, column: str) -> str | None:
        """Describe the first cell such as #REF!, if there is one."""
        where = self.map(column, SPREADSHEET_ERRORS.__contains__, bool)
        if not where.any():
            return None
        if self.first(where, column) == quote(UNCALCULATED):
            return (
                f"{self.place(where, column)} holds a formula that was never calculated. Open the workbook in a "
                "spreadsheet program, recalculate it and save it."
            )
        return f"{self.cell(where, column)} is a spreadsheet's error. Correct the cell."
