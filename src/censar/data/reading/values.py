"""From a table of flows or of places to its chosen rows, with their values as numbers."""

import re
from dataclasses import replace

import numpy as np

from censar.common.arguments import setting
from censar.common.errors import InputError
from censar.common.phrases import count, listing, quote
from censar.data.reading.keys import Keyed, Labels, read_keys
from censar.data.reading.layout import VALUE, with_sides
from censar.data.reading.options import ReadingOptions
from censar.data.tables.cells import Table, find, fold, tidy
from censar.data.tables.filters import RowFilter, number_of
from censar.data.tables.numbers import Parsed, parse_columns

_BOUNDS = {"threshold": re.compile(r"[<≤][^>]*"), "upper": re.compile(r"[>≥].*")}  # such as <0.5, but not <NA>


def chosen_rows(table: Table, labels: Labels, options: ReadingOptions) -> Table:
    """Keep the rows that ``where`` and ``where_not`` choose. A label stays known if its rows are dropped."""
    if not options.where and not options.where_not:
        return table
    for end in table.ends:
        labels.of_column(with_sides(table) if options.bipartite else table, end)
    conditions = RowFilter(options.where, options.where_not)
    table = conditions.apply(table, table.column)
    conditions.report(table.log, country_columns=table.ends)
    return table


def value_column(table: Table, options: ReadingOptions) -> str:
    if options.value_column is not None:
        if (name := table.column(options.value_column)) not in table.variables:
            raise InputError(f"{table.name}: the column {quote(name)} is a key, so it cannot be the flows.")
        return name
    reverse = options.reverse_column and find(options.reverse_column, table.variables)
    columns = [column for column in table.variables if column != reverse]
    if name := find("value", columns) or "":
        return name
    candidates = [column for column in columns if fold(column) in VALUE] or columns
    if len(candidates) != 1:
        raise InputError(
            f"{table.name}: which column holds the flows? Its columns are {listing(table.cells.columns)}. "
            f"Name it with {setting('value_column', ...)}."
        )
    if len(columns) > 1:
        table.log.inform("value column", f"the column {quote(candidates[0])} holds the flows.")
    return candidates[0]


def read_values(table: Table, name: str, labels: Labels, options: ReadingOptions) -> Keyed:
    """Read the keys and parse every variable. Cells of ``name`` that are no number are logged, and marked as bad."""
    keyed = read_keys(table, labels)
    table = _as_stored(_without_codes(keyed.table, name, options.missing_codes), name)
    columns = parse_columns(table, table.variables, numeric=name)
    _check_readable(table, name, columns[name])
    return replace(keyed, columns=columns)


def with_checked_values(keyed: Keyed, name: str, noun: str, options: ReadingOptions) -> Keyed:
    """Mark the infinite and the negative values as bad, and make blanks what the user says that they are."""
    column = keyed.columns[name]
    infinite = np.isinf(column.values)
    negative = (column.values < 0) & ~infinite & (not options.allow_negative)
    faults = {
        "infinite. Correct it, or leave it blank if it is unknown.": infinite,
        f"negative. Correct it; if it marks a missing value, use {setting('missing_codes', ...)}; if values can be "
        f"negative, use {setting('allow_negative')} and {setting('transform', 'identity')}.": negative,
    }
    keyed.check_values(name, noun, faults, quoting=options.unit is None)
    blanks = column.blanks
    if options.missing is not None and blanks.any():
        meaning = "zeros" if options.missing == "zero" else "unknown"
        keyed.table.log.inform("blank values", f"blank {noun}s are {meaning} ({count(blanks.sum(), 'row')}).")
    values = np.select([infinite | negative, blanks & (options.missing == "zero")], [np.nan, 0.0], column.values)
    return keyed.assign(name, Parsed(values, bad=np.isnan(values) & ~blanks))


def _without_codes(table: Table, name: str, codes: tuple[str, ...]) -> Table:
    """Blank the user's codes for a missing value. A number matches however it is written, even as 999,0."""
    if not codes:
        return table
    numbers = set(map(number_of, codes)) - {None}
    coded = table.map(name, lambda cell: cell in codes or number_of(re.sub(r",00?$", "", cell)) in numbers, bool)
    note = f"{count(coded.sum(), 'flow')} coded {listing(codes)} count as blank."
    if any(bound.fullmatch(code) for code in codes for bound in _BOUNDS.values()):
        bias = f"Values beyond a limit are censored, and blanking them biases the fit: see {setting('threshold', ...)}."
        table.log.caution("censored values blanked", f"{note} {bias}")
    else:
        table.log.inform("missing codes", note)
    return table.assign({name: table.cells[name].mask(coded)})


def _as_stored(table: Table, name: str) -> Table:
    """Take the 0 and 1 behind Stata's labels. Other numbers with labels are codes, and no amounts."""
    stored = {tidy(label): number for label, number in table.stored.get(name, {}).items() if number in (0, 1)}
    if not stored or not set(table.words(name)) <= {*stored, "", "0", "1"}:
        return table
    meanings = listing((f"{quote(label)} is {number}" for label, number in sorted(stored.items())), quoted=False)
    table.log.of_column(name).it.inform("stored numbers", f"was read as stored: {meanings}.")
    return table.assign({name: table.map(name, lambda label: float(stored.get(label, label or np.nan)), float)})


def _check_readable(table: Table, name: str, column: Parsed) -> None:
    """Say what to do about cells that are no number. Those such as <0.5 are neither measured nor missing."""
    if column.bad is None:
        return
    censored = {bound: table.map(name, pattern.fullmatch).astype(bool) for bound, pattern in _BOUNDS.items()}
    for (bound, where), unlimited in zip(censored.items(), ("-inf", "inf"), strict=True):
        if where.any():
            table.at(where, name).problem(
                "censored cells",
                f"{table.first(where, name)} is a censored value. Write the limit in its place and in a new column, "
                f"with {unlimited} there for rows that have no such limit, and name that column in "
                f"{setting(bound, ...)}. Without it, the limits would count as measured.",
            )
    if any(where.any() for where in censored.values()):
        return
    words = sorted(set(table.take(column.bad).words(name)))
    as_missing = f"marks a missing value, use {setting('missing_codes', ...)}."
    if column.is_ambiguous or table.spreadsheet_error(name):
        fault = str(column.fault)
    elif np.isnan(column.values).all() and not re.search(r"\d", "".join(words)):
        fault = (
            f"{table.place(column.bad, name)} holds words ({listing(words, 5)}), and no numbers. Recode a yes as 1 "
            f"and a no as 0, or name another column. If a word {as_missing}"
        )
    else:
        fault = (
            f"{column.fault} If it {as_missing} A value below a limit is not missing: write the limit, and give that "
            f"as {setting('threshold', ...)} too."
        )
    table.log.general.problem("bad value", fault, table.name, name)
