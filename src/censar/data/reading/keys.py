"""The labels and years of a table, as numbers. Flows, covariates, places, evidence and weights all use them."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from censar.common.arrays import Array
from censar.common.phrases import count, listing, quote
from censar.data.messages import Log
from censar.data.reading.options import ReadingOptions
from censar.data.reading.years import NO_YEAR, parse_years
from censar.data.tables.cells import SPREADSHEET_ERRORS, Table, distinct, tidy
from censar.data.tables.filters import RowFilter

_CONTROL = re.compile(r"[\0-\x1f\x7f-\x9f]")


class Labels:
    """Gives every label of every table a number, after renaming. ``noun`` is what messages call a label."""

    def __init__(self, rename: Mapping[str, str] | None = None, noun: str = "country") -> None:
        self.rename = rename or {}
        self.noun = noun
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

    def positions(self, chosen: Iterable[str]) -> Array:
        """Return, for each label's number, its position among the ``chosen`` labels, or -1."""
        numbers = [self.numbers[label] for label in chosen]
        positions = np.full(len(self), -1)
        positions[numbers] = np.arange(len(numbers))
        return positions

    def of_column(self, table: Table, column: str) -> tuple[Array, list[str]]:
        """Return each row's code and the label of each code."""
        codes, cells = distinct(table.cells[column])
        typed = [tidy(cell) for cell in cells]
        labels = [self.rename.get(label, label) for label in typed]
        self.renamed.update(self.rename.keys() & typed)
        self.in_tables.update(labels)
        return codes, labels

    def read(self, table: Table, column: str, log: Log, aliases: Mapping[str, str] | None = None) -> Array:
        """Return each row's number, or -1 where a problem has been logged. ``aliases`` hold in this table only."""
        codes, labels = self.of_column(table, column)
        invalid = np.array(labels, dtype=object) == ""
        if invalid.any():
            hint = " pandas reads NA, such as Namibia's code, as missing unless keep_default_na=False."
            log.problem(
                "blank label",
                f"{table.place(invalid[codes], column)}: the {self.noun} is blank. Fill it in or, if the row holds "
                f"totals or units, delete it.{hint if table.cells[column].isna().any() else ''}",
                table.name,
                column,
            )
        if _CONTROL.search("".join(labels)):
            garbled = np.array([bool(_CONTROL.search(label)) for label in labels])
            invalid |= garbled
            log.problem(
                "garbled label",
                f"{table.place(garbled[codes], column)}: {table.first(garbled[codes], column)} holds a line "
                "break, a tab or another control character. Remove it.",
                table.name,
                column,
            )
        if not SPREADSHEET_ERRORS.isdisjoint(labels):
            log.problem("spreadsheet error", str(table.spreadsheet_error(column, codes, labels)), table.name, column)
        if aliases:
            self.in_tables.update(aliases.values())
            labels = [aliases.get(label, label) for label in labels]
        return np.where(invalid, -1, np.array(list(map(self.number, labels)), dtype=np.int64))[codes]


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

    def filtered(self, options: ReadingOptions, log: Log) -> "KeyedTable":
        """Keep the rows that ``where`` and ``where_not`` choose."""
        conditions = RowFilter(options.where, options.where_not)
        table = conditions.apply(self.table, self.table.column)
        conditions.report(table.name, log, country_columns=self.ends)
        return replace(self, table=table)


@dataclass(frozen=True)
class Keyed:
    """Rows with their keys as numbers. Unless they are pairs, ``first`` and ``second`` are the same."""

    table: Table
    first: Array
    second: Array
    years: Array | None
    labels: Labels
    are_pairs: bool

    def take(self, keep: Array) -> "Keyed":
        years = None if self.years is None else self.years[keep]
        return replace(self, table=self.table.take(keep), first=self.first[keep], second=self.second[keep], years=years)

    def countries(self) -> set[int]:
        return set(np.flatnonzero(np.bincount(np.concatenate([self.first, self.second]))).tolist())

    def place_of(self, label: str) -> str:
        """Name the first row that has a label, and count the others."""
        number = self.labels.numbers[label]
        return self.table.place((self.first == number) | (self.second == number))

    def key(self, *, reverse: bool = False) -> Array:
        """One number for each year and pair."""
        size = len(self.labels)
        first, second = (self.second, self.first) if reverse else (self.first, self.second)
        return ((0 if self.years is None else self.years * size) + first) * size + second

    def listed_both_ways(self) -> Array:
        """Mark the rows of two countries whose reverse pair has a row in the same year."""
        return np.isin(self.key(), self.key(reverse=True)) & (self.first != self.second)

    def both_ways(self) -> tuple["Keyed", Array]:
        """Add the reverse of each pair that lacks it. Also return the row that each row now comes from."""
        single = np.flatnonzero(~self.listed_both_ways() & (self.first != self.second))
        origins = np.concatenate([np.arange(len(self.first)), single])
        first = np.concatenate([self.first, self.second[single]])
        second = np.concatenate([self.second, self.first[single]])
        return replace(self.take(origins), first=first, second=second), origins

    def year_slots(self) -> tuple[list[int | None], Array]:
        """Return the sorted years, and each row's position among them."""
        if self.years is None:
            return [None], np.zeros(len(self.first), dtype=np.intp)
        years = np.flatnonzero(np.bincount(self.years))
        return [*years.tolist()], np.searchsorted(years, self.years)

    def describe(self, at: int) -> str:
        first, second = map(quote, self.labels.spell([self.first[at], self.second[at]]))
        year = "" if self.years is None else f" in {self.years[at]}"
        return f"{first} to {second}{year}" if self.are_pairs else f"{first}{year}"

    def describe_first(self, where: Array) -> str:
        """Name the key of the first of the marked rows."""
        return self.describe(int(np.argmax(where)))


def read_keys(layout: KeyedTable, labels: Labels, log: Log, aliases: Mapping[str, str] | None = None) -> Keyed:
    """Number the countries and read the years. Rows with a bad key are logged as problems and left out."""
    ends = [labels.read(layout.table, column, log, aliases) for column in layout.ends]
    good = (ends[0] >= 0) & (ends[-1] >= 0)
    years = None
    if layout.year is not None:
        years = parse_years(layout.table, layout.year, log)
        good &= years != NO_YEAR
    if not good.any():
        log.stop_if_problems()
    return Keyed(layout.table, ends[0], ends[-1], years, labels, are_pairs=len(ends) > 1).take(good)


def repeated_key(
    table: Table, key: Array, describe: Callable[[Array], str], noun: str, column: str | None = None
) -> str | None:
    """Name the first key that several rows have, with those rows. ``describe`` names the key of marked rows."""
    repeated = pd.Index(key).duplicated(keep=False)
    if not repeated.any():
        return None
    alike = key == key[np.argmax(repeated)]
    others = len(np.unique(key[repeated])) - 1
    more = f" (and {count(others, f'other {noun}')})" if others else ""
    place = table.name if column is None else f"{table.name}, column {quote(column)}"
    return f"{place}, rows {listing(table.cells.index[alike], 5, quoted=False)}: {describe(alike)} is repeated{more}."


def check_values(
    table: Table, column: str | None, describe: Callable[[Array], str], faults: Mapping[str, Array], log: Log
) -> None:
    """Log the first row of each fault. ``faults`` marks the rows for each text, such as "negative. Correct it."."""
    for fault, where in faults.items():
        if where.any():
            log.problem("bad value", f"{table.place(where, column)}: {describe(where)} is {fault}", table.name)
