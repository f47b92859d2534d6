"""The keys of any table, be it of flows, covariates, places, evidence or weights: its labels and years as numbers."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from censar.common.arrays import Array
from censar.common.phrases import quote
from censar.data.messages import Log
from censar.data.reading.years import NO_YEAR, parse_years
from censar.data.tables.cells import Table, distinct, tidy


class Labels:
    """Gives every label of every table a number, after renaming."""

    def __init__(self, rename: Mapping[str, str]) -> None:
        self.rename = rename
        self.renamed: set[str] = set()  # the keys of ``rename`` that have been met
        self.in_tables: set[str] = set()
        self.numbers: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self.numbers)

    def number(self, label: str) -> int:
        return self.numbers.setdefault(label, len(self.numbers))

    def spell(self, numbers: Iterable[int]) -> list[str]:
        labels = list(self.numbers)
        return [labels[number] for number in numbers]

    def of_column(self, table: Table, column: str) -> tuple[Array, list[str]]:
        """Return each row's code and the label of each code."""
        codes, cells = distinct(table.cells[column])
        typed = [tidy(cell) for cell in cells]
        labels = [self.rename.get(label, label) for label in typed]
        self.renamed.update(self.rename.keys() & typed)
        self.in_tables.update(labels)
        return codes, labels

    def read(self, table: Table, column: str, log: Log, aliases: Mapping[str, str]) -> Array:
        """Return each row's number, or -1 where a problem has been logged. ``aliases`` hold in this table only."""
        codes, labels = self.of_column(table, column)
        empty = np.array([not label for label in labels], dtype=bool)
        garbled = np.array([bool(re.search(r"[\0-\x1f\x7f-\x9f]", label)) for label in labels], dtype=bool)
        if empty.any():
            hint = " pandas reads Namibia's NA as missing unless keep_default_na=False."
            log.problems.append(
                f"{table.place(empty[codes], column)}: the country is blank. Fill it in or, if the row holds "
                f"totals or units, delete it.{hint if table.cells[column].isna().any() else ''}"
            )
        if garbled.any():
            log.problems.append(
                f"{table.place(garbled[codes], column)}: {table.first(garbled[codes], column)} holds a line "
                "break, a tab or another control character. Remove it."
            )
        if error := table.spreadsheet_error(column, codes, labels):
            log.problems.append(error)
        self.in_tables.update(aliases.values())
        numbers = [self.number(aliases.get(label, label)) for label in labels]
        return np.where(empty | garbled, -1, np.array(numbers, dtype=np.int64))[codes]


@dataclass(frozen=True)
class KeyedTable:
    """A table with one row a key. ``ends`` names its country column, or its exporter and importer."""

    table: Table
    ends: tuple[str, ...]
    year: str | None
    matrix: bool = False
    uneven: str = ""  # describes the labels that a matrix has on one side only

    @property
    def columns(self) -> list[str]:
        return [name for name in self.table.cells.columns if name and name not in (*self.ends, self.year)]


@dataclass(frozen=True)
class Keyed:
    """Rows with their keys as numbers. In a node table ``first`` and ``second`` are the same."""

    table: Table
    first: Array
    second: Array
    years: Array | None

    def take(self, keep: Array) -> "Keyed":
        years = None if self.years is None else self.years[keep]
        return Keyed(self.table.take(keep), self.first[keep], self.second[keep], years)

    def countries(self) -> set[int]:
        return set(np.flatnonzero(np.bincount(np.concatenate([self.first, self.second]))).tolist())

    def involves(self, country: int) -> Array:
        return (self.first == country) | (self.second == country)

    def key(self, size: int, *, reverse: bool = False) -> Array:
        """One number for each year and pair, where ``size`` exceeds every country's number."""
        first, second = (self.second, self.first) if reverse else (self.first, self.second)
        return ((0 if self.years is None else self.years * size) + first) * size + second

    def listed_both_ways(self, size: int) -> Array:
        """Mark the rows of two countries whose reverse pair has a row in the same year."""
        return np.isin(self.key(size), self.key(size, reverse=True)) & (self.first != self.second)

    def year_slots(self) -> tuple[list[int | None], Array]:
        """Return the sorted years, and each row's position among them."""
        if self.years is None:
            return [None], np.zeros(len(self.first), dtype=np.intp)
        years = np.flatnonzero(np.bincount(self.years))
        return [*years.tolist()], np.searchsorted(years, self.years)

    def describe(self, at: int, labels: Labels, nodes: bool = False) -> str:
        first, second = map(quote, labels.spell([self.first[at], self.second[at]]))
        year = "" if self.years is None else f" in {self.years[at]}"
        return f"{first}{year}" if nodes else f"{first} to {second}{year}"


def read_keys(layout: KeyedTable, labels: Labels, log: Log, aliases: Mapping[str, str] | None = None) -> Keyed:
    """Number the countries and read the years. Rows with a bad key are logged as problems and left out."""
    ends = [labels.read(layout.table, column, log, aliases or {}) for column in layout.ends]
    good = (ends[0] >= 0) & (ends[-1] >= 0)
    years = None
    if layout.year is not None:
        years = parse_years(layout.table, layout.year, log)
        good &= years != NO_YEAR
    if not good.any():
        log.stop_if_problems()
    return Keyed(layout.table, ends[0], ends[-1], years).take(good)
