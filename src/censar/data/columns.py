"""How a panel stores a variable: only the listed rows, expanded to a year's pairs on request."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from censar.common.arrays import Array
from censar.models.rows import Rows

End = Literal["exporter", "importer"]
Side = Literal["exporter", "importer", "pair"]
ENDS: tuple[End, End] = ("exporter", "importer")
POSITION = "position in the table"  # a column that is added to the table of a prediction


@dataclass(frozen=True, eq=False)
class Pairs:
    """The rows of one year's network, with the place of their labels in the panel."""

    rows: Rows
    members: Array  # for each of the rows' labels, its position in the panel's labels

    def __len__(self) -> int:
        return self.rows.size

    def in_panel(self, end: End) -> Array:
        """Return each row's exporter or importer as a position in the panel's labels. A place is at both ends."""
        return self.members[getattr(self.rows, end) if self.rows.are_pairs else self.rows.exporter]


@dataclass(frozen=True, eq=False)
class TableKeys:
    """The keys of one table, which its columns share. Countries are positions in the panel's labels."""

    source: str
    first: Array
    second: Array
    numbers: Array  # where each row stands in the source
    by_year: dict[int | None, Array]  # positions of each year's rows; the key None serves every year
    unmatched: tuple[str, ...] = ()  # the source's labels that the flows do not have

    @classmethod
    def of(cls, source: str, first: Array, second: Array, years: Array | None, numbers: Array) -> "TableKeys":
        by_year: dict[int | None, Array] = {None: np.arange(len(first))}
        if years is not None:
            order = np.argsort(years, kind="stable")
            listed, starts = np.unique(years[order], return_index=True)
            by_year = dict(zip(listed.tolist(), np.split(order, starts[1:]), strict=False))
        return cls(source, first.astype(np.int32), second.astype(np.int32), numbers, by_year)

    def covers(self, year: int | None) -> bool:
        return year in self.by_year or None in self.by_year

    def of_year(self, year: int | None) -> Array:
        """Return the positions of the rows that hold in a year."""
        return self.by_year.get(year, self.by_year.get(None, np.zeros(0, dtype=np.intp)))

    def locate(self, year: int | None, pairs: Pairs, side: Side) -> Array:
        """Return the row that serves each of the ``pairs``, or -1 where there is none."""
        rows = self.of_year(year)
        first = self.first[rows]
        second = self.second[rows]
        n = len(pairs.members)
        # Countries outside the network go to a spare last row and column.
        local = np.full(max(pairs.members[-1], first.max(initial=0), second.max(initial=0)) + 1, n)
        local[pairs.members] = np.arange(n)
        if side != "pair" or not pairs.rows.are_pairs:
            by_country = np.full(n + 1, -1)
            by_country[local[first]] = rows
            return by_country[pairs.rows.importer if side == "importer" else pairs.rows.exporter]
        by_pair = np.full((n + 1, n + 1), -1)
        by_pair[local[first], local[second]] = rows
        return by_pair[pairs.rows.ends]


@dataclass(frozen=True, eq=False)
class Reporters:
    """The end of a pair that reports its flow, and the countries that did report in each year."""

    end: End
    by_year: dict[int | None, Array]  # positions in the panel's labels

    def unreported(self, year: int | None, pairs: Pairs) -> Array:
        """Mark the pairs whose reporting country gave no figure at all in the year."""
        return ~np.isin(pairs.in_panel(self.end), self.by_year.get(year, []))


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a panel's frames."""

    rows: TableKeys
    values: Array
    heading: str  # its name in the source
    side: Side = "pair"
    absent: float = np.nan  # the value of a pair without a row, in the years that the source covers
    fault: str | None = None  # why a formula cannot take it as it is
    levels: tuple[str, ...] | None = None
    advice: str | None = None  # for a built column: what to do about its missing values
    zero_up_to: float | None = None
    reporters: Reporters | None = None  # for the flows, if those of other countries are unknown

    @property
    def is_text(self) -> bool:
        return self.values.dtype == object

    def for_pairs(self, year: int | None, pairs: Pairs, located: Array | None = None) -> Array:
        """Return a fresh array with a value for each pair. ``located`` saves locating the rows again."""
        if located is None:
            located = self.rows.locate(year, pairs, self.side)
        absent = self.absent if self.rows.covers(year) else np.nan
        values = np.full(len(located), None if self.is_text else absent, dtype=self.values.dtype)
        listed = located >= 0
        values[listed] = self.values[located[listed]]
        if self.zero_up_to is not None:
            values[(values > 0) & (values <= self.zero_up_to)] = 0.0
        if self.reporters is not None:
            values[self.unreported(year, pairs)] = np.nan
        return values

    def unreported(self, year: int | None, pairs: Pairs) -> Array:
        """Mark the pairs that are unknown because their country did not report."""
        return np.zeros(len(pairs), dtype=bool) if self.reporters is None else self.reporters.unreported(year, pairs)
