"""The column of flows, or of the values of places: which one it is, and its cells as numbers."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from censar.common.arguments import setting
from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.notes import Note, problem
from censar.common.phrases import count, listing, quote
from censar.data.messages import Log
from censar.data.reading import headings
from censar.data.reading.keys import KeyedTable, check_values
from censar.data.reading.options import ReadingOptions
from censar.data.tables.cells import Table, distinct, find, fold, tidy
from censar.data.tables.filters import number_of
from censar.data.tables.numbers import Parsed, parse_columns

_BOUNDS = {"threshold": re.compile(r"[<≤][^>]*"), "upper": re.compile(r"[>≥].*")}  # such as <0.5, but not <NA>


def value_column(layout: KeyedTable, options: ReadingOptions, log: Log) -> str:
    table = layout.table
    if options.value_column is not None:
        if (name := table.column(options.value_column)) not in layout.columns:
            raise InputError(f"{table.name}: the column {quote(name)} is a key, so it cannot be the flows.")
        return name
    reverse = options.reverse_column and find(options.reverse_column, layout.columns)
    columns = [column for column in layout.columns if column != reverse]
    if name := find("value", columns) or "":
        return name
    candidates = [column for column in columns if fold(column) in headings.VALUE] or columns
    if len(candidates) != 1:
        raise InputError(
            f"{table.name}: which column holds the flows? Its columns are {listing(table.cells.columns)}. "
            f"Name it with {setting('value_column', ...)}."
        )
    if len(columns) > 1:
        log.inform("value column", f"{table.name}: the column {quote(candidates[0])} holds the flows.", table.name)
    return candidates[0]


def read_values(
    table: Table, columns: list[str], name: str, options: ReadingOptions, log: Log
) -> tuple[Array, Array, dict[str, Parsed]]:
    """Return the numbers in the column ``name``, the rows in which it could not be read, and the other columns."""
    table = _as_stored(_without_codes(table, name, options, log), name, log)
    others = parse_columns(table, columns, options.decimal, log, numeric=name)
    column = others.pop(name)
    if column.numbers is None or column.bad is None:
        return column.values, np.zeros(len(column.values), dtype=bool), others
    if censored := _bounds(table, name):
        log.problems += censored
    else:
        log.problem("bad value", _unreadable(table, name, column, column.numbers, column.bad), table.name, name)
    return column.numbers, column.bad, others


def checked_values(
    table: Table,
    name: str,
    values: Array,
    faulty: Array,
    whose: Callable[[Array], str],
    options: ReadingOptions,
    log: Log,
) -> tuple[Array, Array]:
    """Return the values, NaN where unknown or faulty, and the faulty rows. ``whose`` names a marked row's value."""
    infinite = np.isinf(values)
    negative = (values < 0) & ~infinite & (not options.allow_negative)
    faults = {
        "infinite. Correct it, or leave it blank if it is unknown.": infinite,
        f"negative. Correct it; if it marks a missing value, use {setting('missing_codes', ...)}; if values can be "
        f"negative, use {setting('allow_negative')} and {setting('transform', 'identity')}.": negative,
    }
    check_values(table, name, whose, faults, log)
    faulty = faulty | infinite | negative
    values = np.where(faulty, np.nan, values)
    blanks = np.isnan(values) & ~faulty
    if options.missing is not None and blanks.any():
        noun = "flows" if options.unit is None else "values"
        meaning = "zeros" if options.missing == "zero" else "unknown"
        log.inform(
            "blank values", f"{table.name}: blank {noun} are {meaning} ({count(blanks.sum(), 'row')}).", table.name
        )
    return np.where(blanks & (options.missing == "zero"), 0.0, values), faulty


def _without_codes(table: Table, name: str, options: ReadingOptions, log: Log) -> Table:
    if not options.missing_codes:
        return table
    numbers = set(map(number_of, options.missing_codes)) - {None}
    coded = table.map(name, lambda cell: cell in options.missing_codes or _number_in(cell) in numbers, bool)
    note = f"{table.name}: {count(coded.sum(), 'flow')} coded {listing(options.missing_codes)} count as blank."
    if any(bound.fullmatch(code) for code in options.missing_codes for bound in _BOUNDS.values()):
        bias = f"Values beyond a limit are censored, and blanking them biases the fit: see {setting('threshold', ...)}."
        log.caution("censored values blanked", f"{note} {bias}", table.name)
    else:
        log.inform("missing codes", note, table.name)
    return replace(table, cells=table.cells.assign(**{name: table.cells[name].mask(coded)}))


def _number_in(cell: str) -> object:
    """Return a cell's number, also if it is written like 999,0."""
    return number_of(re.sub(r",00?$", "", cell))


def _as_stored(table: Table, name: str, log: Log) -> Table:
    """Take the 0 and 1 behind Stata's labels. Other numbers with labels are codes, and no amounts."""
    stored = {tidy(label): number for label, number in table.stored.get(name, {}).items() if number in (0, 1)}
    if not stored:
        return table
    positions, cells = distinct(table.cells[name])
    labels = [tidy(cell) for cell in cells]
    if not set(labels) <= {*stored, "", "0", "1"}:
        return table
    meanings = listing((f"{quote(label)} is {number}" for label, number in sorted(stored.items())), quoted=False)
    log.inform(
        "stored numbers", f"{table.name}, column {quote(name)} was read as stored: {meanings}.", table.name, name
    )
    numbers = np.array([float(stored.get(label, label or np.nan)) for label in labels])
    return replace(table, cells=table.cells.assign(**{name: numbers[positions]}))


def _bounds(table: Table, name: str) -> list[Note]:
    """Say how to give cells such as <0.5, which are neither measured nor missing."""
    problems = []
    for bound, unlimited in (("threshold", "-inf"), ("upper", "inf")):
        where = table.map(name, _BOUNDS[bound].fullmatch).astype(bool)
        if where.any():
            problems.append(
                problem(
                    "censored cells",
                    f"{table.place(where, name)}: {table.first(where, name)} is a censored value. Write the limit in "
                    f"its place and in a new column, with {unlimited} there for rows that have no such limit, and name "
                    f"that column in {setting(bound, ...)}. Without it, the limits would count as measured.",
                    table.name,
                    bound,
                )
            )
    return problems


def _unreadable(table: Table, name: str, column: Parsed, numbers: Array, bad: Array) -> str:
    if column.is_ambiguous or table.spreadsheet_error(name, *distinct(table.cells[name])):
        return str(column.fault)
    words = sorted({tidy(cell) for cell in table.cells[name][bad]})
    if np.isnan(numbers).all() and not any(re.search(r"\d", word) for word in words):
        return (
            f"{table.place(bad, name)} holds words ({listing(words, 5)}), and no numbers. Recode a yes as 1 and a no "
            f"as 0, or name another column. If a word marks a missing value, use {setting('missing_codes', ...)}."
        )
    return (
        f"{column.fault} If it marks a missing value, use {setting('missing_codes', ...)}. A value below a limit is "
        f"not missing: write the limit, and give that as {setting('threshold', ...)} too."
    )
