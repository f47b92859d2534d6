"""Find the columns that hold a table's countries and years."""

from censar.common.errors import InputError
from censar.common.phrases import listing, quote
from censar.data.messages import Log, option
from censar.data.reading import headings
from censar.data.reading.keys import KeyedTable
from censar.data.reading.options import ReadingOptions
from censar.data.reading.reshape import first_of, from_matrix, from_wide
from censar.data.reading.spellings import unpadded
from censar.data.reading.years import years_or_none
from censar.data.tables.cells import Table, distinct, find, fold, tidy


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
    return from_wide(KeyedTable(table, ends, _year_column(table, options, log)), log, values_name)


def node_layout(table: Table, options: ReadingOptions, countries: set[str], log: Log) -> KeyedTable:
    """Lay out a node table. Of several columns that could be the country, take the one that matches best."""
    column = first_of(table, options.country_column)
    if column is None:
        column = _country_column(table, set(map(unpadded, countries)), log)
    return from_wide(KeyedTable(table, (column,), _year_column(table, options, log)), log, None)


def _ends(table: Table, options: ReadingOptions) -> tuple[str, str] | None:
    for usual_exporter, usual_importer in headings.ENDS:
        exporter = first_of(table, (*options.exporter_column, usual_exporter))
        importer = first_of(table, (*options.importer_column, usual_importer))
        if exporter and importer:
            return exporter, importer
    return None


def _country_column(table: Table, countries: set[str], log: Log) -> str:
    def matches(column: str) -> int:
        return len(countries.intersection(unpadded(tidy(cell)) for cell in distinct(table.cells[column])[1]))

    usual = (find(name, table.cells.columns) for name in (*headings.COUNTRY, ""))
    candidates = [column for column in usual if column is not None]
    if not candidates:
        raise InputError(
            f"{table.name} has no column that names the country. Its columns are "
            f"{listing(table.cells.columns)}. Name it with {option('country_column', ...)}."
        )
    column = max(candidates, key=matches)
    if len(candidates) > 1 and column and fold(column) != "country":
        log.notes.append(f"{table.name}: the column {quote(column)} is the country.")
    return column


def _year_column(table: Table, options: ReadingOptions, log: Log) -> str | None:
    if column := first_of(table, (*options.year_column, *headings.YEAR)):
        return column
    if len(alike := [column for column in table.cells.columns if fold(column) in headings.YEAR]) > 1:
        raise InputError(f"{table.name} has {listing(alike)}. Choose with {option('year_column', ...)}.")
    for name in headings.MAYBE_YEAR:
        if (column := find(name, table.cells.columns)) and years_or_none(table.cells[column]) is not None:
            log.notes.append(f"{table.name}: the column {quote(column)} is the year.")
            return column
    return None
