"""Read and check the table of flows, or of the values of places: its chosen rows, and their values as numbers."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from censar.common.arguments import setting
from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import count, listing, quote
from censar.data.columns import ENDS, End
from censar.data.reading.directed import DirectedListing, note_backward_flows, with_reverse_flows
from censar.data.reading.keys import Keyed, Labels, read_keys
from censar.data.reading.layout import VALUE, pair_layout, with_likely_year, with_sides
from censar.data.reading.options import ReadingOptions
from censar.data.reading.repeats import with_repeats_summed
from censar.data.reading.selection import choose_countries
from censar.data.reading.years import years_or_none
from censar.data.tables.cells import Table, find, fold, tidy
from censar.data.tables.filters import RowFilter, number_of
from censar.data.tables.numbers import Parsed, parse_columns

_BOUNDS = {"threshold": re.compile(r"[<≤][^>]*"), "upper": re.compile(r"[>≥].*")}  # such as <0.5, but not <NA>


@dataclass(frozen=True)
class FlowTable:
    """The flows, in the column ``name``, with one row a year and pair of the chosen countries."""

    keyed: Keyed
    name: str
    listing: DirectedListing
    is_published: bool
    members: dict[int | None, Array]  # the numbers of each year's countries
    # The rest describes the whole table, before countries are chosen.
    listed: list[str]
    sides: dict[End, set[str]]  # the countries with a row on each side
    partners: dict[End, dict[int | None, Array]]  # by side and year: for how many partners each country has a figure
    only_positive: bool

    @property
    def options(self) -> ReadingOptions:
        return self.listing.options

    @property
    def absent(self) -> str | None:
        """What a pair without a row is; None if the user must say."""
        return self.options.absent or ("zero" if self.only_positive else self.options.missing)


def read_flow_table(table: Table, labels: Labels, listing: DirectedListing, is_published: bool) -> FlowTable:
    options = listing.options
    table, name = _lay_out(table, labels, options)
    whole = read_values(table, name, labels, options)
    by_direction = listing.by_direction(whole)
    members = choose_countries(by_direction, by_direction.columns[name].values, options)
    values = whole.columns[name].values[~whole.is_self_pair]
    only_positive = not ((values == 0) | ((values < 0) & options.allow_negative)).any() and not table.uneven

    inside = whole.among(np.isin(np.arange(len(labels)), np.concatenate(list(members.values()))))
    _check_self_flows(whole.take(inside & whole.is_self_pair), name, options)
    sides, partners = _count_by_side(by_direction, name, options)
    keyed = listing.flow_rows(whole.take(inside & ~whole.is_self_pair), name)
    keyed = with_repeats_summed(with_checked_values(keyed, name, "flow", options), name, options.sum_repeats)
    if options.zero_up_to is not None:
        values = keyed.columns[name].values
        small = count(int(np.sum((values > 0) & (values <= options.zero_up_to))), "flow")
        note = f"Flows of at most {options.zero_up_to:g} count as zeros ({small}), though lags take them as read."
        table.log.general.inform("small flows", note)
    return FlowTable(keyed, name, listing, is_published, members, whole.occurring(), sides, partners, only_positive)


def _lay_out(table: Table, labels: Labels, options: ReadingOptions) -> tuple[Table, str]:
    """Return the chosen rows, one for each flow, and the name of the column of flows."""
    table = chosen_rows(pair_layout(table, options, options.value_column or "value"), labels, options)
    table = with_likely_year(with_sides(table) if options.bipartite else table)
    name = value_column(table, options)
    note_backward_flows(table, name)
    if table.year is None and not table.matrix:
        note = "has no year column, so it is one network."
        for column in table.variables:
            if column != name and (years := years_or_none(table.cells[column])) is not None and np.ptp(years):
                note += f" If {quote(column)} is the year of the flow, use {setting('year_column', column)}."
        table.log.it.inform("no year", note)
    if options.reverse_column is not None:
        table = with_reverse_flows(table, name, table.column(options.reverse_column), labels)
    return table, name


def _check_self_flows(own: Keyed, name: str, options: ReadingOptions) -> None:
    """The model has no diagonal. An empty one, as in a matrix, needs no permission to be dropped."""
    filled = np.nan_to_num(own.columns[name].values) != 0
    if filled.any() and not options.drop_self_flows:
        own.table.at(filled).problem(
            "self-flows",
            f"{own.describe(filled)} is a self-flow, which the model has no place for. If exporters and importers are "
            f"two separate sets of units, such as suppliers and buyers, use read_flows' {setting('bipartite')}. "
            f"Otherwise drop such rows with {setting('drop_self_flows')}.",
        )
    elif len(filled):
        empty = "" if filled.any() else ", all zero or blank"
        own.table.log.inform("self-flows dropped", f"dropped {count(len(filled), 'self-flow')}{empty}.")


def _count_by_side(flows: Keyed, name: str, options: ReadingOptions) -> tuple[dict[End, set[str]], dict[End, dict]]:
    """Return `FlowTable`'s sides and partners, without self-flows and the excluded labels, which may be totals."""
    size = len(flows.labels)
    counted = ~flows.is_self_pair & flows.among(~flows.labels.marked(options.exclude))
    with_figure = np.flatnonzero(counted & ~np.isnan(flows.columns[name].values))
    with_figure = with_figure[~pd.Index(flows.key()[with_figure]).duplicated()]
    years, slot = flows.year_slots()
    sides = {}
    partners = {}
    for end, countries in zip(ENDS, (flows.first, flows.second), strict=True):
        sides[end] = set(flows.labels.spell(pd.unique(countries[counted])))
        counts = np.bincount((slot * size + countries)[with_figure], minlength=len(years) * size)
        partners[end] = dict(zip(years, counts.reshape(len(years), size), strict=True))
    exporters, importers = sides.values()
    if exporters != importers and all(side == set(map(str, range(1, len(side) + 1))) for side in sides.values()):
        flows.table.log.it.caution(
            "perhaps bipartite",
            f"numbers its exporters from 1 to {len(exporters)} and its importers from 1 to {len(importers)}. If the "
            f"same number means different units on the two sides, use {setting('bipartite')}.",
        )
    return sides, partners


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
