"""Rows that share a key: which they are, and how they differ."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from censar.common.arrays import Array
from censar.common.phrases import count, listing, quote
from censar.data.messages import option
from censar.data.reading.filters import code_of
from censar.data.reading.keys import Keyed
from censar.data.reading.labels import Labels
from censar.data.reading.years import years_or_none
from censar.data.tables.cells import distinct

MAX_CODES = 20_000  # a column with more distinct cells holds amounts or serial numbers


@dataclass(frozen=True)
class Codes:
    """A column in which rows of one key differ."""

    name: str
    codes: list[str]
    positions: Array  # of each row's code

    @property
    def cells(self) -> Array:
        return np.array(self.codes, dtype=object)[self.positions]


@dataclass(frozen=True)
class Repeats:
    """The rows whose key another row has too."""

    keyed: Keyed
    group: Array  # the same number for rows of the same key
    rows: Array  # their positions in the whole table
    n_keys: int  # of the whole table

    @classmethod
    def of(cls, keyed: Keyed, key: Array) -> "Repeats | None":
        group, keys = pd.factorize(key)
        if len(keys) == len(key):
            return None
        rows = np.flatnonzero(np.bincount(group)[group] > 1)
        return cls(keyed.take(rows), pd.factorize(group[rows])[0], rows, len(keys))

    @cached_property
    def differing(self) -> list[Codes]:
        """The columns in which two rows of one key differ, with the codes of all repeated rows."""
        columns = [self.codes(name) for name in self.keyed.table.cells.columns if name]
        return [column for column in columns if self._unlike_leader(column).any()]

    @cached_property
    def _leaders(self) -> Array:
        """For each row, the first row of its key."""
        return np.unique(self.group, return_index=True)[1][self.group]

    def _unlike_leader(self, column: Codes) -> Array:
        return column.positions != column.positions[self._leaders]

    def _example(self, column: Codes) -> str:
        """Name a column with its cells in the first key whose rows differ in it."""
        rows = self.group == self.group[np.argmax(self._unlike_leader(column))]
        cells = sorted(set(map(code_of, self.keyed.table.cells[column.name][rows])))
        return f"{quote(column.name.strip())} ({listing(cells, 5)})"

    def codes(self, name: str) -> Codes:
        positions, cells = distinct(self.keyed.table.cells[name])
        if len(cells) > MAX_CODES:
            return Codes(name, [code_of(cell) for cell in cells[:MAX_CODES]], positions)
        merged, codes = pd.factorize(np.array([code_of(cell) for cell in cells], dtype=object))
        return Codes(name, codes.tolist(), merged[positions])

    def describe(self, labels: Labels, value: str | None = None, nodes: bool = False) -> str:
        """Name the first repeated key and its rows, and the columns in which the rows of a key differ."""
        table = self.keyed.table
        rows = listing(table.cells.index[self.group == 0], 5, quoted=False)
        others = f" (so are {count(self.group.max(), 'other key')})" if self.group.max() else ""
        columns = [column for column in self.differing if column.name != value]
        if columns:
            how = f"differ in {listing(map(self._example, columns), 6, quoted=False)}"
        else:
            how = f"differ only in {quote(value)}" if self.differing else "are alike in every column"
        return (
            f"{table.name}, rows {rows}: {self.keyed.describe(0, labels, nodes)} is repeated{others}. The rows {how}."
        )

    def year_remedy(self, value: str | None = None) -> str | None:
        """Name the column that would tell the rows apart as their year."""
        for column in self.differing if self.keyed.years is None else ():
            years = None if column.name == value else years_or_none(self.keyed.table.cells[column.name])
            if years is not None and years.min() < years.max():
                return f"The column {quote(column.name)} looks like the year: use {option('year_column', column.name)}."
        return None
