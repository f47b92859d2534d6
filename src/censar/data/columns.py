"""How a panel stores a variable: only the listed rows, spread over a year's dyads on request."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from censar.common.arrays import Array
from censar.models.operator import dyads

Side = Literal["exporter", "importer", "pair"]


@dataclass(frozen=True, eq=False)
class Rows:
    """The keys of one table, which its columns share. Countries are positions in the panel's labels."""

    source: str
    first: Array
    second: Array
    numbers: Array  # where each row stands in the source
    by_year: dict[int | None, Array]  # positions of each year's rows; the key None serves every year
    strangers: tuple[str, ...] = ()  # the source's labels that the flows do not have

    @classmethod
    def of(cls, source: str, first: Array, second: Array, years: Array | None, numbers: Array) -> "Rows":
        by_year: dict[int | None, Array] = {None: np.arange(len(first))}
        if years is not None:
            order = np.argsort(years, kind="stable")
            listed, starts = np.unique(years[order], return_index=True)
            by_year = dict(zip(listed.tolist(), np.split(order, starts[1:]), strict=False))
        return cls(source, first.astype(np.int32), second.astype(np.int32), numbers, by_year)

    def covers(self, year: int | None) -> bool:
        return year in self.by_year or None in self.by_year

    def locate(self, year: int | None, members: Array, side: Side) -> Array:
        """Return the row of each dyad among the sorted ``members``, or -1 where it has none."""
        at = self.by_year.get(year, self.by_year.get(None, np.zeros(0, dtype=np.intp)))
        n, index = len(members), dyads(len(members))
        # Countries outside the network go to a spare last row and column.
        local = np.full(max(members[-1], self.first[at].max(initial=0), self.second[at].max(initial=0)) + 1, n)
        local[members] = np.arange(n)
        if side != "pair":
            found = np.full(n + 1, -1)
            found[local[self.first[at]]] = at
            return found[getattr(index, side)]
        found = np.full((n + 1, n + 1), -1)
        found[local[self.first[at]], local[self.second[at]]] = at
        return found[index.exporter, index.importer]


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a panel's frames."""

    rows: Rows
    values: Array
    heading: str  # its name in the source
    side: Side = "pair"
    absent: float = np.nan  # the value of a pair without a row, in the years that the source covers
    fault: str | None = None  # why a formula cannot take it as it is
    levels: tuple[str, ...] | None = None
    advice: str | None = None  # for a built column: what to do about its missing values
    zero_up_to: float | None = None

    @property
    def is_text(self) -> bool:
        return self.values.dtype == object

    def spread(self, year: int | None, members: Array, found: Array | None = None) -> Array:
        """Return a fresh array with a value for each dyad. ``found`` saves locating the rows again."""
        found = self.rows.locate(year, members, self.side) if found is None else found
        absent = None if self.is_text else self.absent if self.rows.covers(year) else np.nan
        values = np.full(len(found), absent, dtype=self.values.dtype)
        listed = found >= 0
        values[listed] = self.values[found[listed]]
        if self.zero_up_to is not None:
            values[(values > 0) & (values <= self.zero_up_to)] = 0.0
        return values
