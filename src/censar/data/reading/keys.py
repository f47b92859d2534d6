"""A table's keys: which columns hold them, and each row's countries and year as numbers."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from censar.common.arrays import Array
from censar.common.phrases import quote
from censar.data.messages import Log
from censar.data.reading.labels import Labels
from censar.data.reading.years import NO_YEAR, parse_years
from censar.data.tables.cells import Table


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
