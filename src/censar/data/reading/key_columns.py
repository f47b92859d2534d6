"""Find the columns that hold a table's countries and years."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import listing, quote
from censar.data.messages import Log, option
from censar.data.reading import headings
from censar.data.reading.keys import KeyedTable
from censar.data.reading.options import ReadingOptions
from censar.data.reading.reshape import first_of, from_matrix, wide_covariates, wide_flows
from censar.data.reading.spellings import unpadded
from censar.data.reading.years import years_or_none
from censar.data.tables.cells import Table, distinct, find, fold, tidy

_MAX_YEAR_SPAN = 300  # numbers that lie further apart are something else, such as times of day


def pair_layout(table: Table, options: ReadingOptions, log: Log, values_name: str | None = None) -> KeyedTable:
    """Lay out a table of flows, whose values ``values_name`` names if it must be reshaped, or of pairs."""
    ends = _ends(table, options)
    if ends is None:
        return from_matrix(table, log, values_name)
    exporter, importer = ends
    if exporter == importer:
        raise InputError(f"{table.name}: the column {quote(exporter)} cannot be both exporter and importer.")
    if (fold(exporter), fold(importer)) != headings.ENDS[0]:
        log.notes.append(f"{table.name}: {quote(exporter)} is the exporter and {quote(importer)} the importer.")
    layout = KeyedTable(table, ends, _year_column(table, options))
    return wide_flows(layout, log, options.value_column) if values_name else wide_covariates(layout, log)


def node_layout(table: Table, options: ReadingOptions, countries: set[str], log: Log) -> KeyedTable:
    """Lay out a node table. Of several columns that could be the country, take the one that matches best."""
    column = first_of(table, options.country_column)
    if column is None:
        column = _country_column(table, set(map(unpadded, countries)), log)
    return wide_covariates(KeyedTable(table, (column,), _year_column(table, options)), log)


def _labels(table: Table, column: str) -> Array:
    codes, cells = distinct(table.cells[column])
    return np.array([unpadded(tidy(cell)) for cell in cells], dtype=object)[codes]


def _ends(table: Table, options: ReadingOptions) -> tuple[str, str] | None:
    """Return the first usual pair of headings. If two columns could be one end, prefer that with the other's labels."""
    candidates = []
    for usual_exporter, usual_importer in headings.ENDS:
        exporter = first_of(table, (*options.exporter_column, usual_exporter))
        importer = first_of(table, (*options.importer_column, usual_importer))
        if exporter and importer and (exporter, importer) not in candidates:
            candidates.append((exporter, importer))
    rivals = [(first, second) for first, second in candidates if first != second and {first, second} & {*candidates[0]}]
    for exporter, importer in rivals if len(rivals) > 1 else ():
        if set(_labels(table, exporter)).intersection(_labels(table, importer)):
            return exporter, importer
    return next(iter(candidates), None)


def _country_column(table: Table, countries: set[str], log: Log) -> str:
    usual = (find(name, table.cells.columns) for name in (*headings.COUNTRY, ""))
    labels = {column: _labels(table, column) for column in usual if column is not None}
    if not labels:
        raise InputError(
            f"{table.name} has no column that names the country. Its columns are "
            f"{listing(table.cells.columns)}. Name it with {option('country_column', ...)}."
        )
    matches = {column: len(countries.intersection(cells)) for column, cells in labels.items()}
    best = max(matches, key=matches.__getitem__)
    if fold(best) == "country":
        return best
    for rival in filter(None, labels):
        both = pd.Series(labels[rival]).isin(countries) & pd.Series(labels[best]).isin(countries)
        if matches[rival] > matches[best] / 2 and (labels[rival] != labels[best])[both].sum() > both.sum() / 2:
            raise InputError(
                f"{table.name}: both {quote(best)} and {quote(rival)} hold the labels of the flows, but in different "
                f"rows. Name the country's column with {option('country_column', ...)}."
            )
    if len(labels) > 1 and best:
        log.notes.append(f"{table.name}: the column {quote(best)} is the country.")
    return best


def _year_column(table: Table, options: ReadingOptions) -> str | None:
    if column := first_of(table, (*options.year_column, *headings.YEAR)):
        return column
    if len(alike := [column for column in table.cells.columns if fold(column) in headings.YEAR]) > 1:
        raise InputError(f"{table.name} has {listing(alike)}. Choose with {option('year_column', ...)}.")
    return None


def with_likely_year(layout: KeyedTable, log: Log, flow_years: Collection[int | None] = ()) -> KeyedTable:
    """Take a column such as 'date' or 't' for the year if a key comes back in another year, or it holds only one.

    In a table that lists only some pairs, no key need come back. There the ``flow_years`` decide.
    """
    table = layout.table
    if layout.year is not None:
        return layout
    columns = filter(None, (find(name, layout.columns) for name in headings.MAYBE_YEAR))
    dated = {column: years for column in columns if (years := years_or_none(table.cells[column])) is not None}
    likely = [column for column, years in dated.items() if _keys_come_back(layout, years)]
    if any((dated[column] != dated[likely[0]]).any() for column in likely):
        raise InputError(f"{table.name} has years in {listing(likely)}. Choose with {option('year_column', ...)}.")
    likely += [column for column, years in dated.items() if set(years) <= set(flow_years) or not np.ptp(years)]
    if likely:
        log.notes.append(f"{table.name}: the column {quote(likely[0])} is the year.")
        return replace(layout, year=likely[0])
    for column, years in dated.items():
        if not set(years).isdisjoint(flow_years):
            raise InputError(
                f"{table.name}: if each row holds only in the year of its {quote(column)}, use "
                f"{option('year_column', column)}. If it holds in all years, rename that column."
            )
    return layout


def _keys_come_back(layout: KeyedTable, years: Array) -> bool:
    keys = pd.DataFrame({end: distinct(layout.table.cells[end])[0] for end in layout.ends})
    n_keys = (~keys.duplicated()).sum()
    return bool(np.ptp(years) <= _MAX_YEAR_SPAN and (~keys.assign(**{"": years}).duplicated()).sum() > n_keys)
