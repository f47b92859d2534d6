"""A table whose rows are places or firms, each with a label, and not pairs of countries."""

from dataclasses import fields, replace

import numpy as np
import pandas as pd

from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import count, in_year, listing, quote
from censar.data.columns import Column, TableKeys
from censar.data.messages import Log, flag, option
from censar.data.panel import UNIT, Panel
from censar.data.reading.covariates import columns_of
from censar.data.reading.headings import YEAR
from censar.data.reading.keys import Keyed, KeyedTable
from censar.data.reading.layout import first_of
from censar.data.reading.options import ReadingOptions
from censar.data.reading.totals import EXACT, ROUNDING, is_named_total
from censar.data.reading.values import checked_values, read_values, value_column
from censar.data.reading.years import parse_years, years_or_none
from censar.data.tables.cells import Table, fold
from censar.data.tables.files import Reader
from censar.data.tables.filters import filter_rows
from censar.data.tables.unit_labels import read_labels

# The arguments of `read_flows` that mean something for places.
_ARGUMENTS = (
    *("flows", "unit", "value_column", "year_column", "encoding", "decimal"),
    *("missing", "missing_codes", "allow_negative", "where", "where_not"),
)
# Distinct values that a total must stand beside, to be noted and to be refused. A few small counts add up by chance.
_MIN_PARTS = 4
_MIN_SURE_PARTS = 10


def read_places(options: ReadingOptions, unit: str, reader: Reader) -> Panel:
    """Return a panel with a row for each place and year. ``unit`` names the column of labels."""
    log = reader.log
    _refuse_other_arguments(options)
    table = reader.open(options.flows, "places", lambda row: fold(unit) in map(fold, row))
    layout = KeyedTable(table, (table.column(unit),), _year_column(table, unit, options))
    in_table: frozenset[str] = frozenset()
    if options.where or options.where_not:
        in_table = frozenset(read_labels(table, layout.ends, Log())[0])
        layout = replace(layout, table=filter_rows(layout, options, log))
    value = value_column(layout, options, log)
    table = layout.table

    labels, (codes,) = read_labels(table, layout.ends, log)
    years = None if layout.year is None else parse_years(table, layout.year, log)
    log.stop_if_problems()
    keyed = Keyed(table, codes, codes, years)
    _check_repeats(keyed, labels, layout, log)

    values, unreadable, parsed = read_values(table, layout.columns, value, options, log)
    values = _checked_values(keyed, labels, value, values, unreadable, options, log)
    _check_totals(keyed, labels, layout.ends[0], values, options, log)
    rows = TableKeys.of(table.name, codes, codes, years, table.cells.index.to_numpy(copy=True))
    columns = {value: Column(rows, values, value), **dict(columns_of(rows, parsed, log))}
    withheld = {name: f"{quote(name)} labels the rows, so it cannot be a variable." for name in layout.ends}
    if value == UNIT:
        raise InputError(f"{table.name}: the column {UNIT!r} has the name that tables give to the labels. Rename it.")
    if columns.pop(UNIT, None):
        log.notes.append(f"{table.name}: the column {UNIT!r} is not used; another is the unit. To use it, rename it.")
    members = {year: np.unique(codes[listed]) for year, listed in rows.by_year.items()}
    left_out = in_table.difference(labels)
    return Panel(value, (), tuple(labels), members, columns, withheld=withheld, unit=layout.ends[0], left_out=left_out)


def _refuse_other_arguments(options: ReadingOptions) -> None:
    given = [argument.name for argument in fields(options) if _is_given(getattr(options, argument.name))]
    if options.side == ReadingOptions.side:
        given.remove("side")
    if others := [f"{name} ({flag(name)})" for name in given if name not in _ARGUMENTS]:
        raise InputError(
            f"With unit= (--unit) the rows are places, in one table, so {listing(others, quoted=False)} cannot be "
            f"used. Rows can be chosen with {option('where', ...)} or {option('where_not', ...)}."
        )


def _is_given(value: object) -> bool:
    return not (value is None or value is False or (isinstance(value, tuple | list | dict) and not value))


def _year_column(table: Table, unit: str, options: ReadingOptions) -> str | None:
    """A date is not taken for the year unasked, since among places it is often a variable, such as that of a sale."""
    column = table.column(options.year_column[0]) if options.year_column else first_of(table, YEAR)
    if column == table.column(unit):
        raise InputError(f"{table.name}: the column {quote(column)} cannot be both the unit and the year.")
    return column


def _check_repeats(keyed: Keyed, labels: Array, layout: KeyedTable, log: Log) -> None:
    table = keyed.table
    key = keyed.key(len(labels))
    again = pd.Index(key).duplicated()
    if keyed.years is not None and len(labels) == len(key) and np.ptp(keyed.years):
        log.notes.append(
            f"{table.name}: each year is fitted alone, though no unit is in two years. If {quote(layout.year)} is a "
            "variable, rename that column."
        )
    if not again.any():
        return
    at = int(np.argmax(again))
    others = len(np.unique(key[again])) - 1
    remedy = "Keep one row for each unit, or give each row its own label."
    for column in layout.columns if keyed.years is None else ():
        years = years_or_none(table.cells[column])
        if years is not None and not pd.Index(replace(keyed, years=years).key(len(labels))).has_duplicates:
            remedy = f"If {quote(column)} is the year, use read_flows' {option('year_column', column)}."
    rows = listing(table.cells.index[key == key[at]], 5, quoted=False)
    more = f" (and {count(others, 'other unit')})" if others else ""
    raise InputError(
        f"{table.name}, column {quote(layout.ends[0])}, rows {rows}: {_unit_at(keyed, labels, at)} is repeated{more}. "
        f"{remedy}"
    )


def _check_totals(keyed: Keyed, labels: Array, unit: str, values: Array, options: ReadingOptions, log: Log) -> None:
    """Refuse a row that is named as a total or is the sum of its year's other rows, and note one that nearly is."""
    slot = keyed.year_slots()[1]
    amounts = np.nan_to_num(values)
    others = np.bincount(slot, amounts)[slot] - amounts
    n_distinct = pd.Series(amounts).groupby(slot).transform("nunique").to_numpy()
    near = (n_distinct > _MIN_PARTS) & (amounts != 0) & np.isclose(others, amounts, rtol=ROUNDING, atol=0)
    exact = near & (n_distinct > _MIN_SURE_PARTS) & np.isclose(others, amounts, rtol=EXACT, atol=0)
    is_named = [label[-1].isalpha() and is_named_total(label) for label in labels]  # W00 may well be a ward
    named = np.array(is_named)[keyed.first] & amounts.any()  # the rows of a prediction have no amounts
    chosen = {label for name, kept in (options.where or {}).items() if fold(name) == fold(unit) for label in kept}
    for code in np.unique(keyed.first[near | named]):
        rows = keyed.first == code
        finding = f"{keyed.table.place(rows, unit)}: {quote(labels[code])}"
        leave_out = f"leave it out with read_flows' {option('where_not', {unit: [labels[code]]})}"
        if labels[code] not in chosen and (named | exact)[rows].all():
            reason = "is the sum of the other rows" if near[rows].all() else "is named like a total"
            otherwise = "rename it" if not exact[rows].all() else f"list all labels in {option('where', ...)}"
            log.problems.append(f"{finding} {reason}. Delete it, or {leave_out}. If it is no total, {otherwise}.")
        elif near[rows].mean() >= 1 / 2:
            log.notes.append(f"{finding} is about the sum of the other rows. If it is a total, {leave_out}.")


def _unit_at(keyed: Keyed, labels: Array, at: int) -> str:
    return quote(labels[keyed.first[at]]) + in_year(None if keyed.years is None else keyed.years[at])


def _checked_values(
    keyed: Keyed, labels: Array, name: str, values: Array, unreadable: Array, options: ReadingOptions, log: Log
) -> Array:
    """Return the response, with NaN where it is unknown or faulty."""
    table = keyed.table

    def whose(where: Array) -> str:
        return f"the value of {_unit_at(keyed, labels, int(np.argmax(where)))}"

    values, faulty = checked_values(table, name, values, unreadable, whose, options, log)
    if options.missing is None and (blanks := np.isnan(values) & ~faulty).any():
        log.problems.append(
            f"{table.place(blanks, name)}: {whose(blanks)} is blank. If it is below a limit, write the limit, and give "
            f"that as {option('threshold', ...)} too. If it is unknown, read the table with read_flows(table, "
            f"unit=...) and {option('missing', 'unknown')}, which keeps the row as a neighbour."
        )
    return values
