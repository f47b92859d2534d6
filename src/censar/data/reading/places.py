"""A table whose rows are places or firms, each with a label, and not pairs of countries."""

from dataclasses import replace

import numpy as np

from censar.common.arguments import argument, setting
from censar.common.errors import InputError
from censar.common.phrases import listing, quote
from censar.data.columns import Column
from censar.data.panel import UNIT, Panel
from censar.data.reading.covariates import columns_of
from censar.data.reading.flows import chosen_rows, read_values, value_column, with_checked_values
from censar.data.reading.keys import Keyed, Labels
from censar.data.reading.layout import YEAR
from censar.data.reading.options import DECLARED, ReadingOptions
from censar.data.reading.totals import check_total_places
from censar.data.reading.years import years_or_none
from censar.data.tables.cells import fold
from censar.data.tables.files import Reader
from censar.models.rows import Places

# The arguments of `read_flows` that mean something for places.
_ARGUMENTS = (
    *("flows", "unit", "value_column", "year_column", "encoding", "decimal"),
    *("missing", "missing_codes", "allow_negative", "where", "where_not"),
)


def read_places(options: ReadingOptions, unit: str, reader: Reader) -> Panel:
    """Return a panel with a row for each place and year. ``unit`` names the column of labels."""
    if others := [argument(name) for name in DECLARED if name not in _ARGUMENTS and options.is_given(name)]:
        raise InputError(
            f"With {setting('unit', ...)} the rows are places, in one table, so {listing(others, quoted=False)} cannot "
            f"be used. Rows can be chosen with {setting('where', ...)} or {setting('where_not', ...)}."
        )
    table = reader.open(options.flows, "places", lambda row: fold(unit) in map(fold, row))
    unit = table.column(unit)
    # A date is not taken for the year unasked, since among places it is often a variable, such as that of a sale.
    year = table.column(options.year_column[0]) if options.year_column else table.first_of(YEAR)
    if year == unit:
        raise InputError(f"{table.name}: the column {quote(year)} cannot be both the unit and the year.")
    labels = Labels(noun="label")
    table = chosen_rows(replace(table, ends=(unit,), year=year), labels, options)
    name = value_column(table, options)
    if name == UNIT:
        raise InputError(f"{table.name}: the column {UNIT!r} has the name that tables give to the labels. Rename it.")
    keyed = read_values(table, name, labels, options)
    if len(keyed.first) < len(table.cells):
        table.log.stop_if_problems()
    _check_repeats(keyed)
    keyed = with_checked_values(keyed, name, "value", options)
    response = keyed.columns[name]
    if options.missing is None and response.blanks.any():
        table.at(response.blanks, name).problem(
            "blank values",
            f"the value of {keyed.describe(response.blanks)} is blank. If it is below a limit, write the limit, and "
            f"give that as {setting('threshold', ...)} too. If it is unknown, read the table with read_flows(table, "
            f"unit=...) and {setting('missing', 'unknown')}, which keeps the row as a neighbour.",
        )
    check_total_places(keyed, response.values, options)

    chosen = tuple(sorted(labels.numbers))
    rows = keyed.for_panel(chosen)
    columns = {name: Column(rows, response.values, name), **dict(columns_of(keyed.without(name), rows))}
    if columns.pop(UNIT, None):
        note = f"the column {UNIT!r} is not used; another is the unit. To use it, rename it."
        table.log.inform("column not used", note)
    members = {year: np.unique(rows.first[listed]).astype(np.intp) for year, listed in rows.by_year.items()}
    withheld = {unit: f"{quote(unit)} labels the rows, so it cannot be a variable."}
    left_out = frozenset(labels.in_tables.difference(chosen))
    return Panel(name, (), chosen, members, columns, withheld=withheld, kind=Places, unit=unit, left_out=left_out)


def _check_repeats(keyed: Keyed) -> None:
    table = keyed.table
    if keyed.years is not None and len(keyed.labels) == len(keyed.years) and np.ptp(keyed.years):
        remedy = f"If {quote(table.year)} is a variable, rename that column."
        table.log.caution("perhaps no year", f"each year is fitted alone, though no unit is in two years. {remedy}")
    if repeated := keyed.repeated("unit"):
        remedy = "Keep one row for each unit, or give each row its own label."
        for column in table.variables if keyed.years is None else ():
            years = years_or_none(table.cells[column])
            if years is not None and not replace(keyed, years=years).repeated("unit"):
                remedy = f"If {quote(column)} is the year, use read_flows' {setting('year_column', column)}."
        raise InputError(f"{repeated} {remedy}")
