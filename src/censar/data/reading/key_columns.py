"""Find a table's keys, and bring matrices and tables that are wide by year to one row a key."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import listing, quote
from censar.data.messages import Log, option
from censar.data.reading import headings as known
from censar.data.reading.headings import Names, year_of_heading
from censar.data.reading.labels import Labels
from censar.data.reading.years import parse_years, years_or_none
from censar.data.tables.cells import Table, blank, distinct, find, fold, tidy


@dataclass(frozen=True)
class Layout:
    """A table with one row a key. ``ends`` names its country column, or its exporter and importer."""

    table: Table
    ends: tuple[str, ...]
    year: str | None
    matrix: bool = False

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

    def key(self, size: int, *, reverse: bool = False) -> Array:
        """One number for each year and pair, where ``size`` exceeds every country's number."""
        first, second = (self.second, self.first) if reverse else (self.first, self.second)
        return ((0 if self.years is None else self.years * size) + first) * size + second

    def describe(self, at: int, labels: Labels, nodes: bool = False) -> str:
        first, second = map(quote, labels.spell([self.first[at], self.second[at]]))
        year = "" if self.years is None else f" in {self.years[at]}"
        return f"{first}{year}" if nodes else f"{first} to {second}{year}"


def read_keys(layout: Layout, labels: Labels, log: Log) -> Keyed:
    """Number the countries and read the years. Rows with a bad key are logged as problems and left out."""
    ends = [labels.read(layout.table, column, log) for column in layout.ends]
    years = None if layout.year is None else parse_years(layout.table, layout.year, log)
    good = (ends[0] >= 0) & (ends[-1] >= 0) & (True if years is None else years >= 0)
    if not good.any():
        log.stop_if_problems()
    return Keyed(layout.table, ends[0], ends[-1], years).take(good)


def _first_of(table: Table, names: tuple[str, ...]) -> str | None:
    return next(filter(None, (find(name, table.cells.columns) for name in names)), None)


def _year_column(table: Table, names: Names, log: Log) -> str | None:
    if column := _first_of(table, (*names.year, *known.YEAR)):
        return column
    if len(alike := [column for column in table.cells.columns if fold(column) in known.YEAR]) > 1:
        raise InputError(f"{table.name} has {listing(alike)}. Choose with {option('year_column', alike[0])}.")
    for name in known.MAYBE_YEAR:
        if (column := find(name, table.cells.columns)) and years_or_none(table.cells[column]) is not None:
            log.notes.append(f"{table.name}: the column {quote(column)} is the year.")
            return column
    return None


def pair_layout(table: Table, names: Names, log: Log, matrix_name: str | None = None) -> Layout:
    """Lay out a table of flows, whose values ``matrix_name`` names if it must be reshaped, or of pairs."""
    exporter, importer = _first_of(table, names.exporter), _first_of(table, names.importer)
    for usual in known.ENDS:
        ends = (exporter or _first_of(table, usual[:1]), importer or _first_of(table, usual[1:]))
        if ends[0] and ends[1]:
            break
    else:
        return _from_matrix(table, log, matrix_name)
    if ends[0] == ends[1]:
        raise InputError(f"{table.name}: the column {quote(ends[0])} cannot be both exporter and importer.")
    if (fold(ends[0]), fold(ends[1])) != known.ENDS[0]:
        log.notes.append(f"{table.name}: {quote(ends[0])} is the exporter and {quote(ends[1])} the importer.")
    return _from_wide(Layout(table, (ends[0], ends[1]), _year_column(table, names, log)), log, matrix_name)


def node_layout(table: Table, names: Names, countries: set[str], log: Log) -> Layout:
    """Lay out a node table. Of several columns that could be the country, take the one that matches best."""
    column = _first_of(table, names.country)
    if column is None:
        candidates = [found for name in (*known.COUNTRY, "") if (found := find(name, table.cells.columns)) is not None]
        if not candidates:
            raise InputError(
                f"{table.name} has no column that names the country. Its columns are "
                f"{listing(table.cells.columns)}. Name it with {option('country_column', ...)}."
            )
        column = max(candidates, key=lambda c: len(countries & set(map(tidy, distinct(table.cells[c])[1]))))
        if len(candidates) > 1 and column and fold(column) != "country":
            log.notes.append(f"{table.name}: the column {quote(column)} is the country.")
    return _from_wide(Layout(table, (column,), _year_column(table, names, log)), log, None)


def _values_name(table: Table, kind: str) -> str:
    if not table.stem:
        raise InputError(
            f"{table.name} is {kind}, so its values need a name. Pass it in a dict, as in {{'gdp': table}}."
        )
    return table.stem


def _stack(table: Table, keys: list[str], columns: list[str], across: str, heads: list, name: str) -> Table:
    """Put ``columns`` below one another as ``name``, with their ``heads`` in the column ``across``."""
    rows = np.tile(np.arange(len(table.cells)), len(columns))
    which = np.arange(len(columns)).repeat(len(table.cells))
    cells = table.cells[keys].iloc[rows].copy()
    cells[across] = np.array(heads, dtype=object)[which]
    values = table.cells[columns].to_numpy().ravel(order="F")
    cells[name] = pd.Series(values, index=cells.index, dtype=values.dtype)
    origin = pd.Series(np.array(columns, dtype=object)[which], name=name, dtype=object)
    return replace(table, cells=cells, origin=origin)


def _from_matrix(table: Table, log: Log, name: str | None) -> Layout:
    corner, *columns = table.cells.columns
    rows = set(map(tidy, distinct(table.cells[corner])[1]))
    if len(rows.intersection(columns)) < max(2, len(columns) / 2):
        raise InputError(
            f"{table.name} has no columns that name the exporter and the importer. Its columns are "
            f"{listing(table.cells.columns)}. Name them with {option('exporter_column', ...)} and "
            f"{option('importer_column', ...)}. A matrix needs the same labels on its rows and columns."
        )
    if rows != set(columns):
        raise InputError(
            f"{table.name} is a matrix whose labels differ. Only on rows: "
            f"{listing(sorted(rows - set(columns))) or 'none'}. Only on columns: "
            f"{listing(sorted(set(columns) - rows)) or 'none'}. Make them the same."
        )
    name = name or _values_name(table, "a matrix")
    turned = re.split(r"_?[\\/]", fold(corner))[0] in {importer for _, importer in known.ENDS}
    down, across = ("importer", "exporter") if turned else ("exporter", "importer")
    log.notes.append(f"{table.name} is a matrix of {quote(name)}, with {down}s in rows and {across}s in columns.")
    labelled = replace(table, cells=table.cells.rename(columns={corner: f" {down}"}))
    long = _stack(labelled, [f" {down}"], columns, f" {across}", columns, name)
    return Layout(long, (" exporter", " importer"), None, matrix=True)


def _from_wide(layout: Layout, log: Log, name: str | None) -> Layout:
    """Reshape a table that has a column for each year; leave any other as it is."""
    table = layout.table
    wide = {column: year for column in layout.columns if (year := year_of_heading(column))}
    if layout.year is not None or not wide:
        return layout
    others = [column for column in layout.columns if column not in wide]
    indicator = None if name else _first_of(table, known.INDICATOR)
    series = [tidy(cell) for cell in distinct(table.cells[indicator])[1]] if indicator else []
    if len(series) > 1 and table.named:
        raise InputError(f"{table.name} holds several series ({listing(series)}), so give it without a name.")
    name = name or (_identifier(series[0]) if series and not table.named else _values_name(table, "wide by year"))
    keys = [*layout.ends, *(column for column in others if column != name)]
    long = _stack(table, keys, list(wide), " year", list(wide.values()), name)
    if indicator and len(series) > 1:
        long = _side_by_side(long, [*layout.ends, " year"], indicator, name)
    made = listing(map(_identifier, series)) if len(series) > 1 else quote(name)
    log.notes.append(f"{table.name} has a column for each year, read as {made}.")
    return Layout(long, layout.ends, " year")


def _identifier(series: str) -> str:
    return re.sub(r"\W+", "_", series).strip("_")


def _side_by_side(long: Table, keys: list[str], indicator: str, name: str) -> Table:
    """Give each series of a long table a column of its own."""
    if (unnamed := blank(long.cells[indicator])).any():
        raise InputError(f"{long.place(unnamed, indicator)}: the series has no name. Fill it in.")
    cells = long.cells.assign(**{indicator: long.cells[indicator].map(tidy).map(_identifier).to_numpy()})
    if (repeated := cells.duplicated([*keys, indicator]).to_numpy()).any():
        raise InputError(f"{long.place(repeated)} repeats a country's series. Keep one row for each.")
    rows = pd.Series(cells.index, dtype=str).groupby([cells[key].to_numpy() for key in keys]).agg("/".join)
    spread = cells.pivot(index=keys, columns=indicator, values=name).reindex(rows.index.set_names(keys))
    return replace(long, cells=spread.reset_index().set_axis(rows.to_numpy()), origin=None)
