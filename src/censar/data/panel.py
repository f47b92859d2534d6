"""The panel: validated flows and covariates for one or more years."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Real

import pandas as pd

from censar.common.arguments import argument, setting
from censar.common.arrays import Array
from censar.common.errors import InputError, nearest
from censar.common.notes import Note
from censar.common.phrases import count, listing, quote, spans
from censar.data.columns import ENDS, Column, Pairs, TableKeys
from censar.data.tables.cells import find
from censar.models.directed import Directed
from censar.models.rows import Rows

UNIT = "unit"  # the key of places


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """Flows between countries and their covariates, checked and ready for a model.

    Make one with `read_flows`. It never changes: builders return a new one.

    Attributes
    ----------
    years : tuple of int
        In order; ``(None,)`` for a table with no year.
    value : str
        The name of the column of flows, which is a formula's left side.
    notes : tuple of str
        All that was assumed, summed, dropped or filled. Each also has a ``kind``, a ``level`` and a ``subject``.
    sources : dict
        The SHA-256 of each file that was read, by its base name.
    names : dict
        The name of each country's code, if a publisher's file has shown that the codes are ISO's.

    Examples
    --------
    >>> import pandas as pd
    >>> import censar
    >>> flows = pd.DataFrame({"exporter": list("ABCD"), "importer": list("BCDA"), "value": [5, 2, 7, 1]})
    >>> panel = censar.read_flows(flows)
    >>> panel
    <Panel of 'value': 4 countries, no year, no covariates>
    >>> panel.frame().head(2)
      exporter importer  value
    0        A        B    5.0
    1        A        C    0.0
    """

    value: str
    notes: tuple[Note, ...]
    # The rest is for censar's own modules, and is not part of the documented interface.
    labels: tuple[str, ...]
    members: dict[int | None, Array]  # each year's countries, as sorted positions in the labels
    columns: dict[str, Column]  # the flows first
    hashes: dict[str, str] = field(default_factory=dict)
    withheld: dict[str, str] = field(default_factory=dict)  # columns that were left out, with the reason
    zeros_assumed: bool = False  # absent pairs are zeros, and the user did not say so
    # For a year in which not every pair exists: the exporters and importers of those that do, in the order of
    # the rows, as positions in the labels. Each of the year's members is in some pair.
    possible: dict[int | None, tuple[Array, Array]] = field(default_factory=dict)
    bipartite: bool = False  # no country is both an exporter and an importer
    country_names: dict[str, str] = field(default_factory=dict)
    kind: type[Rows] = Directed
    unit: str | None = None  # if the rows are places: the source's column of their labels
    left_out: frozenset[str] = frozenset()  # the labels that the tables have, but that were not chosen

    @property
    def key_columns(self) -> tuple[str, ...]:
        return self.kind.key_columns

    @property
    def years(self) -> tuple[int | None, ...]:
        return tuple(self.members)

    @property
    def sources(self) -> dict[str, str]:
        return dict(self.hashes)

    @property
    def names(self) -> dict[str, str]:
        return dict(self.country_names)

    def frame(self, year: int | None = None) -> pd.DataFrame:
        """Return a fresh table of a year's pairs, sorted by exporter and then importer.

        These are all n(n-1) ordered pairs, unless the network is bipartite or absent pairs are impossible. An
        undirected network has each pair once. Places have a row each, and the column
        ``unit`` in place of ``exporter`` and ``importer``.

        Parameters
        ----------
        year : int, default None
            May be left out if the panel has one year or none.

        Returns
        -------
        DataFrame
            ``exporter``, ``importer``, the flows (0 for zero, NaN for unknown) and the covariates.
        """
        return self.select(self.choose_year(year), (*self.key_columns, *self.columns))

    def choose_year(self, year: object) -> int | None:
        """Return the year that the user means."""
        if year is None and len(self.members) == 1:
            return self.years[0]
        if year is None:
            raise InputError(f"The data hold the years {spans(self.years)}. Choose one, as in year={self.years[-1]}.")
        if self.years == (None,):
            raise InputError(
                f"The data have no year, so there is no year {year!r}. Leave out {argument('year')}, or name "
                f"the column with {setting('year_column', ...)}."
            )
        if not isinstance(year, Real) or year not in self.members:
            raise InputError(f"The data have no year {year!r}; they hold {spans(self.years)}.")
        return int(float(year))

    def countries(self, year: int | None) -> tuple[str, ...]:
        """Return the countries, or the places, of one year.

        Parameters
        ----------
        year : int or None
            One of ``years``.

        Returns
        -------
        tuple of str
            Their labels, sorted.
        """
        return tuple(self.labels[member] for member in self.members[year].tolist())

    def find_column(self, name: str) -> str:
        """Return the column that the user means by ``name``, in any letter case."""
        names = (*self.key_columns, *self.columns)
        if column := find(name, names):
            return column
        if column := find(name, self.withheld):
            raise InputError(self.withheld[column])
        hint = nearest(name, names)
        if sided := [f"'{name}_{end}'" for end in ENDS if find(f"{name}_{end}", names)]:
            hint = f" A country's variable is used as {' or '.join(sided)}."
        raise InputError(f"The data have no column {quote(name)}.{hint} The columns are {listing(names, 25)}.")

    def pairs(self, year: int | None) -> Pairs:
        """Return the rows of a year's network, sorted by exporter and then importer."""
        members = self.members[year]
        labels = self.countries(year)
        if year not in self.possible:
            return Pairs(self.kind.complete(labels), members)
        exporter, importer = self.possible[year]
        return Pairs(self.kind(labels, members.searchsorted(exporter), members.searchsorted(importer)), members)

    def select(self, year: int | None, names: Iterable[str]) -> pd.DataFrame:
        """Return some of the columns of `frame`, under the panel's own names."""
        pairs = self.pairs(year)
        located: dict[tuple[TableKeys, str], Array] = {}
        data: dict[str, object] = {}
        for name in names:
            if name in self.key_columns:
                data[name] = pairs.rows.columns[name]
                continue
            column = self.columns[name]
            key = (column.rows, column.side)
            if key not in located:
                located[key] = column.rows.locate(year, pairs, column.side)
            values = column.for_pairs(year, pairs, located[key])
            data[name] = values if column.levels is None else pd.Categorical(values, column.levels)
        return pd.DataFrame(data, index=pd.RangeIndex(len(pairs)), copy=False)

    def __repr__(self) -> str:
        sizes = [len(members) for members in self.members.values()]
        countries = count(max(sizes), self.kind.nouns.member, self.kind.nouns.members)
        if min(sizes) < max(sizes):
            countries = f"{min(sizes)} to {countries}"
        if self.possible:
            countries += " (bipartite)" if self.bipartite else " (incomplete)"
        if len(self.kind.key_orders) > 1:
            countries += f" ({self.kind.kind})"
        names = list(self.columns)[1:]
        covariates = f"covariates {listing(names, quoted=False)}" if names else "no covariates"
        return f"<Panel of {self.value!r}: {countries}, {spans(self.years) or 'no year'}, {covariates}>"
