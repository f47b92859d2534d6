"""The one reader of keyed tables, which flows, covariates, places, evidence and weights all use."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from censar.common.arrays import Array
from censar.common.phrases import count, listing, quote
from censar.data.columns import TableKeys
from censar.data.reading.years import NO_YEAR, parse_years
from censar.data.tables.cells import SPREADSHEET_ERRORS, Table, distinct, tidy
from censar.data.tables.numbers import Parsed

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

    def marked(self, chosen: Iterable[str]) -> Array:
        """Say for each label's number whether it is among the ``chosen`` labels."""
        return pd.Index(self.numbers, dtype=object).isin(list(chosen))

    def positions(self, chosen: Iterable[str]) -> Array:
        """Return, for each label's number, its position among the ``chosen`` labels, or -1."""
        return pd.Index(chosen, dtype=object).get_indexer(list(self.numbers))

    def of_column(self, table: Table, column: str) -> tuple[Array, list[str]]:
        """Return each row's code and the label of each code."""
        codes, cells = distinct(table.cells[column])
        typed = [tidy(cell) for cell in cells]
        labels = [self.rename.get(label, label) for label in typed]
        self.renamed.update(self.rename.keys() & typed)
        self.in_tables.update(labels)
        return codes, labels

    def read(self, table: Table, column: str, aliases: Mapping[str, str] | None = None) -> Array:
        """Return each row's number, or -1 where a problem has been logged. ``aliases`` hold in this table only."""
        codes, labels = self.of_column(table, column)
        blank = np.array([not label for label in labels], dtype=bool)[codes]
        if blank.any():
            hint = " pandas reads NA, such as Namibia's code, as missing unless keep_default_na=False."
            table.at(blank, column).problem(
                "blank label",
                f"the {self.noun} is blank. Fill it in or, if the row holds totals or units, delete it."
                f"{hint if table.cells[column].isna().any() else ''}",
            )
        garbled = np.array([bool(_CONTROL.search(label)) for label in labels], dtype=bool)[codes]
        if garbled.any():
            fault = "holds a line break, a tab or another control character. Remove it."
            table.at(garbled, column).problem("garbled label", f"{table.first(garbled, column)} {fault}")
        if not SPREADSHEET_ERRORS.isdisjoint(labels):
            table.log.general.problem("spreadsheet error", str(table.spreadsheet_error(column)), table.name, column)
        if aliases:
            self.in_tables.update(aliases.values())
            labels = [aliases.get(label, label) for label in labels]
        return np.where(blank | garbled, -1, np.array(list(map(self.number, labels)), dtype=np.int64)[codes])


@dataclass(frozen=True)
class Keyed:
    """A table's rows with their keys as numbers. Unless they are pairs, ``first`` and ``second`` are the same."""

    table: Table
    first: Array
    second: Array
    years: Array | None
    labels: Labels
    columns: dict[str, Parsed] = field(default_factory=dict)  # the variables, once they are parsed
    withheld: dict[str, str] = field(default_factory=dict)  # those that were left out, with the reason

    @property
    def is_self_pair(self) -> Array:
        return self.first == self.second

    def take(self, keep: Array) -> "Keyed":
        if keep.dtype == bool and keep.all():
            return self
        years = None if self.years is None else self.years[keep]
        columns = {name: column.take(keep) for name, column in self.columns.items()}
        table = self.table.take(keep)
        return Keyed(table, self.first[keep], self.second[keep], years, self.labels, columns, self.withheld)

    def assign(self, name: str, column: Parsed) -> "Keyed":
        return replace(self, columns=self.columns | {name: column})

    def without(self, *names: str) -> "Keyed":
        return replace(self, columns={name: column for name, column in self.columns.items() if name not in names})

    def withhold(self, reasons: dict[str, str]) -> "Keyed":
        return replace(self.without(*reasons), withheld=reasons | self.withheld)

    def among(self, marked: Array) -> Array:
        """Mark the rows whose labels are all ``marked``."""
        return marked[self.first] & marked[self.second]

    def occurring(self) -> list[str]:
        """Return the labels that have a row, the commonest first."""
        times = np.bincount(np.concatenate([self.first, self.second]))
        return self.labels.spell(np.argsort(-times, kind="stable")[: np.count_nonzero(times)])

    def rows_of(self, label: str) -> Array:
        return ~self.among(~self.labels.marked([label]))

    def key(self, *, reverse: bool = False) -> Array:
        """Return one number for each year and pair."""
        size = len(self.labels)
        first, second = (self.second, self.first) if reverse else (self.first, self.second)
        return ((0 if self.years is None else self.years * size) + first) * size + second

    def listed_both_ways(self) -> Array:
        """Mark the rows of two countries whose reverse pair has a row in the same year."""
        return np.isin(self.key(), self.key(reverse=True)) & ~self.is_self_pair

    def with_reverse_rows(self) -> tuple[Array, Array]:
        """Return the positions of the two rows of each pair that is listed both ways, the earlier row first."""
        _, rows, reverses = np.intersect1d(self.key(), self.key(reverse=True), return_indices=True)
        return rows[rows < reverses], reverses[rows < reverses]

    def both_ways(self) -> "Keyed":
        """Add the reverse of each pair that lacks it."""
        single = np.flatnonzero(~self.listed_both_ways() & ~self.is_self_pair)
        first = np.concatenate([self.first, self.second[single]])
        second = np.concatenate([self.second, self.first[single]])
        return replace(self.take(np.concatenate([np.arange(len(self.first)), single])), first=first, second=second)

    def year_slots(self) -> tuple[list[int | None], Array]:
        """Return the sorted years, and each row's position among them."""
        if self.years is None:
            return [None], np.zeros(len(self.first), dtype=np.intp)
        years = np.flatnonzero(np.bincount(self.years))
        return [*years.tolist()], np.searchsorted(years, self.years)

    def for_panel(self, labels: Iterable[str]) -> TableKeys:
        """Return the keys as positions among a panel's labels."""
        place = self.labels.positions(labels)
        numbers = self.table.cells.index.to_numpy(copy=True)
        return TableKeys.of(self.table.name, place[self.first], place[self.second], self.years, numbers)

    def describe(self, where: Array | int) -> str:
        """Name the key of a row, or of the first of the marked rows."""
        at = np.argmax(where) if isinstance(where, np.ndarray) else where
        first, second = map(quote, self.labels.spell([self.first[at], self.second[at]]))
        year = "" if self.years is None else f" in {self.years[at]}"
        return f"{first} to {second}{year}" if len(self.table.ends) > 1 else f"{first}{year}"

    def repeated(self, noun: str) -> str | None:
        """Name the first key that several rows have, with those rows. ``noun`` is what the other keys are called."""
        key = self.key()
        repeated = pd.Index(key).duplicated(keep=False)
        if not repeated.any():
            return None
        rows = listing(self.table.cells.index[key == key[np.argmax(repeated)]], 5, quoted=False)
        others = len(np.unique(key[repeated])) - 1
        more = f" (and {count(others, f'other {noun}')})" if others else ""
        column = f", column {quote(*self.table.ends)}" if len(self.table.ends) == 1 else ""
        return f"{self.table.name}{column}, rows {rows}: {self.describe(repeated)} is repeated{more}."

    def check_values(self, column: str | None, noun: str, faults: Mapping[str, Array], quoting: bool = False) -> None:
        """Log the first row of each fault. ``faults`` marks the rows for each text, such as "negative. Correct it."."""
        whose = "from" if len(self.table.ends) > 1 else "of"
        for fault, where in faults.items():
            if where.any():
                cell = f" {self.table.first(where, column)}" if column and quoting else ""
                value = f"the {noun}{cell} {whose} {self.describe(where)}"
                self.table.at(where, column).problem("bad value", f"{value} is {fault}")


def read_keys(table: Table, labels: Labels, aliases: Mapping[str, str] | None = None) -> Keyed:
    """Number the labels and read the years. Rows with a bad key are logged as problems and left out."""
    ends = [labels.read(table, column, aliases) for column in table.ends]
    good = (ends[0] >= 0) & (ends[-1] >= 0)
    years = None
    if table.year is not None:
        years = parse_years(table, table.year)
        good &= years != NO_YEAR
    if not good.any():
        table.log.stop_if_problems()
    return Keyed(table, ends[0], ends[-1], years, labels).take(good)
