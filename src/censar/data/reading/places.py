"""A table whose rows are places or firms, each with a label, and not pairs of countries."""

from dataclasses import fields, replace

import numpy as np
import pandas as pd

from censar.common.arguments import argument, setting
from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import listing, quote
from censar.data.columns import Column
from censar.data.messages import Log
from censar.data.panel import UNIT, Panel
from censar.data.reading.covariates import columns_of
from censar.data.reading.headings import YEAR
from censar.data.reading.keys import Keyed, KeyedTable, Labels, read_keys, repeated_key
from censar.data.reading.network import index_rows
from censar.data.reading.options import ReadingOptions
from censar.data.reading.totals import check_total_places
from censar.data.reading.values import checked_values, read_values, value_column
from censar.data.reading.years import years_or_none
from censar.data.tables.cells import Table, fold
from censar.data.tables.files import Reader
from censar.models.rows import Places

# The arguments of `read_flows` that mean something for places.
_ARGUMENTS = (
    *("flows", "unit", "value_column", "year_column", "encoding", "decimal"),
    *("missing", "missing_codes", "allow_negative", "where", "where_not"),
)


def read_places(options: ReadingOptions, unit: str, reader: Reader) -> Panel:
    """Return a panel with a row for each place and year. ``unit`` names the column of labels."""
    log = reader.log
    _refuse_other_arguments(options)
    table = reader.open(options.flows, "places", lambda row: fold(unit) in map(fold, row))
    layout = KeyedTable(table, (table.column(unit),), _year_column(table, unit, options))
    labels = Labels(noun="label")
    if options.where or options.where_not:
        labels.of_column(table, layout.ends[0])  # a label stays known if its rows are dropped
        layout = layout.filtered(options, log)
    value = value_column(layout, options, log)
    keyed = read_keys(layout, labels, log)
    log.stop_if_problems()
    _check_repeats(keyed, layout, log)
    values, unreadable, parsed = read_values(keyed.table, layout.columns, value, options, log)
    values = _checked_values(keyed, value, values, unreadable, options, log)
    check_total_places(keyed, layout.ends[0], values, options, log)
    chosen = tuple(sorted(labels.numbers))
    rows = index_rows(keyed, labels.positions(chosen))
    columns = {value: Column(rows, values, value), **dict(columns_of(rows, parsed, log))}
    withheld = {name: f"{quote(name)} labels the rows, so it cannot be a variable." for name in layout.ends}
    if value == UNIT:
        raise InputError(f"{table.name}: the column {UNIT!r} has the name that tables give to the labels. Rename it.")
    if columns.pop(UNIT, None):
        log.inform(
            "column not used",
            f"{table.name}: the column {UNIT!r} is not used; another is the unit. To use it, rename it.",
            table.name,
        )
    members = {year: np.unique(rows.first[listed]).astype(np.intp) for year, listed in rows.by_year.items()}
    left_out = frozenset(labels.in_tables.difference(chosen))
    return Panel(
        value, (), chosen, members, columns, withheld=withheld, kind=Places, unit=layout.ends[0], left_out=left_out
    )


def _refuse_other_arguments(options: ReadingOptions) -> None:
    given = [argument.name for argument in fields(options) if _is_given(getattr(options, argument.name))]
    if options.side == ReadingOptions.side:
        given.remove("side")
    if others := [argument(name) for name in given if name not in _ARGUMENTS]:
        raise InputError(
            f"With {setting('unit', ...)} the rows are places, in one table, so {listing(others, quoted=False)} cannot "
            f"be used. Rows can be chosen with {setting('where', ...)} or {setting('where_not', ...)}."
        )


def _is_given(value: object) -> bool:
    return not (value is None or value is False or (isinstance(value, tuple | list | dict) and not value))


def _year_column(table: Table, unit: str, options: ReadingOptions) -> str | None:
    """A date is not taken for the year unasked, since among places it is often a variable, such as that of a sale."""
    column = table.column(options.year_column[0]) if options.year_column else table.first_of(YEAR)
    if column == table.column(unit):
        raise InputError(f"{table.name}: the column {quote(column)} cannot be both the unit and the year.")
    return column


def _check_repeats(keyed: Keyed, layout: KeyedTable, log: Log) -> None:
    table = keyed.table
    if keyed.years is not None and len(keyed.labels) == len(keyed.years) and np.ptp(keyed.years):
        log.caution(
            "perhaps no year",
            f"{table.name}: each year is fitted alone, though no unit is in two years. If {quote(layout.year)} is a "
            "variable, rename that column.",
            table.name,
        )
    repeated = repeated_key(table, keyed.key(), keyed.describe_first, "unit", layout.ends[0])
    if repeated is None:
        return
    remedy = "Keep one row for each unit, or give each row its own label."
    for column in layout.columns if keyed.years is None else ():
        years = years_or_none(table.cells[column])
        if years is not None and not pd.Index(replace(keyed, years=years).key()).has_duplicates:
            remedy = f"If {quote(column)} is the year, use read_flows' {setting('year_column', column)}."
    raise InputError(f"{repeated} {remedy}")


def _checked_values(
    keyed: Keyed, name: str, values: Array, unreadable: Array, options: ReadingOptions, log: Log
) -> Array:
    """Return the response, with NaN where it is unknown or faulty."""
    table = keyed.table

    def whose(where: Array) -> str:
        return f"the value of {keyed.describe_first(where)}"

    values, faulty = checked_values(table, name, values, unreadable, whose, options, log)
    if options.missing is None and (blanks := np.isnan(values) & ~faulty).any():
        log.problem(
            "blank values",
            f"{table.place(blanks, name)}: {whose(blanks)} is blank. If it is below a limit, write the limit, and give "
            f"that as {setting('threshold', ...)} too. If it is unknown, read the table with read_flows(table, "
            f"unit=...) and {setting('missing', 'unknown')}, which keeps the row as a neighbour.",
            table.name,
        )
    return values
