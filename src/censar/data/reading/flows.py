"""Read and check the table of flows: one value for each listed pair, and each year's countries."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from censar.common.arguments import argument, setting
from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import count, listing, quote
from censar.data.columns import ENDS, End
from censar.data.messages import Log
from censar.data.reading import undirected
from censar.data.reading.directions import note_backward_flows
from censar.data.reading.keys import Keyed, KeyedTable, Labels, read_keys
from censar.data.reading.layout import pair_layout, with_likely_year, with_reverse, with_sides
from censar.data.reading.options import ReadingOptions
from censar.data.reading.repeats import Repeats, objection_to_sum
from censar.data.reading.selection import choose_countries
from censar.data.reading.values import checked_values, read_values, value_column
from censar.data.reading.years import years_or_none
from censar.data.tables.cells import Table, differ, find
from censar.data.tables.numbers import Parsed


@dataclass(frozen=True)
class Roles:
    """Who exports and who imports in the whole table, before countries are chosen."""

    sides: dict[End, set[int]]  # the countries with a row on each side
    partners: dict[End, dict[int | None, Array]]  # by side and year: for how many partners each country has a figure

    @property
    def is_bipartite(self) -> bool:
        return self.sides["exporter"].isdisjoint(self.sides["importer"])


@dataclass(frozen=True)
class FlowTable:
    """The flows, one row a year and pair. Countries are numbered by `Labels`."""

    keyed: Keyed
    layout: KeyedTable
    name: str
    values: Array  # NaN where blank
    faulty: Array  # rows whose problem has been logged
    covariates: dict[str, Parsed]
    withheld: dict[str, str]  # columns that were left out, with the reason
    members: dict[int | None, Array]
    listed: set[int]  # every country of the table, chosen or not
    roles: Roles
    only_positive: bool
    absent: str | None  # what a pair without a row is; None if the user must say

    def take(self, keep: Array) -> "FlowTable":
        covariates = {name: replace(column, values=column.values[keep]) for name, column in self.covariates.items()}
        return replace(
            self, keyed=self.keyed.take(keep), values=self.values[keep], faulty=self.faulty[keep], covariates=covariates
        )

    def withhold(self, reasons: dict[str, str]) -> "FlowTable":
        covariates = {name: column for name, column in self.covariates.items() if name not in reasons}
        return replace(self, covariates=covariates, withheld=reasons | self.withheld)


def read_flow_table(table: Table, labels: Labels, options: ReadingOptions, log: Log) -> FlowTable:
    layout, name = _lay_out(table, labels, options, log)
    keyed = read_keys(layout, labels, log)
    values, faulty, covariates = read_values(keyed.table, layout.columns, name, options, log)
    directed, origins = keyed.both_ways() if options.undirected else (keyed, slice(None))
    members = choose_countries(directed, values[origins], labels, options, log)

    is_self_flow = keyed.first == keyed.second
    is_zero_or_less = (values == 0) | ((values < 0) & options.allow_negative)
    only_positive = not is_zero_or_less[~is_self_flow].any() and not layout.uneven
    flows = FlowTable(
        keyed=keyed,
        layout=layout,
        name=name,
        values=values,
        faulty=faulty,
        covariates=covariates,
        withheld={},
        members=members,
        listed=keyed.countries(),
        roles=_roles(directed, values[origins], options),
        only_positive=only_positive,
        absent=options.absent or ("zero" if only_positive else options.missing),
    )
    chosen = np.zeros(len(labels), dtype=bool)
    chosen[np.concatenate(list(members.values()))] = True
    inside = chosen[keyed.first] & chosen[keyed.second]
    _check_self_flows(flows, is_self_flow & inside, options, log)
    _note_separate_numbering(flows, log)
    flows = flows.take(inside & ~is_self_flow)
    if options.undirected:
        flows = _each_pair_once(flows, options, log)
    flows = _check_values(flows, options, log)
    flows = _merge_repeats(flows, options, log)
    if options.reverse_column is not None:
        flows = _withhold_one_way_columns(flows, options, log)
    if options.zero_up_to is not None:
        small = count(int(np.sum((flows.values > 0) & (flows.values <= options.zero_up_to))), "flow")
        log.inform(
            "small flows",
            f"Flows of at most {options.zero_up_to:g} count as zeros ({small}), though lags take them as read.",
        )
    return flows


def _lay_out(table: Table, labels: Labels, options: ReadingOptions, log: Log) -> tuple[KeyedTable, str]:
    """Return the chosen rows, one for each flow, and the name of the column of flows."""
    layout = pair_layout(table, options, log, options.value_column or "value")
    if options.where or options.where_not:
        whole = with_sides(layout) if options.bipartite else layout
        for end in layout.ends:
            labels.of_column(whole.table, end)  # a label stays known if its rows are dropped
        layout = layout.filtered(options, log)
    if options.bipartite:
        layout = with_sides(layout)
    layout = with_likely_year(layout, log)
    name = value_column(layout, options, log)
    note_backward_flows(layout, name, log)
    if layout.year is None and not layout.matrix:
        _note_yearless(layout, name, log)
    if options.reverse_column is None:
        return layout, name
    reverse = layout.table.column(options.reverse_column)
    if reverse == name or reverse not in layout.columns or layout.table.origin is not None:
        raise InputError(
            f"{table.name}: {setting('reverse_column', reverse)} must name a second column of flows, in a table with "
            "a row for each pair and year."
        )
    keyed = read_keys(layout, labels, Log())
    if (twice := keyed.listed_both_ways()).any():
        raise InputError(
            f"{keyed.table.place(twice)}: {keyed.describe_first(twice)} is listed in both "
            f"directions, so {quote(reverse)} would give its flow a second time. List each pair once or, if all are "
            f"listed both ways, leave out {argument('reverse_column')}."
        )
    exporter, importer = map(quote, layout.ends)
    log.inform(
        "reverse column",
        f"{table.name}: {quote(name)} is the flow from {exporter} to {importer}, and {quote(reverse)} the flow back.",
        table.name,
        name,
    )
    return with_reverse(layout, name, reverse), name


def _note_yearless(layout: KeyedTable, value: str, log: Log) -> None:
    note = f"{layout.table.name} has no year column, so it is one network."
    for column in layout.columns:
        years = None if column == value else years_or_none(layout.table.cells[column])
        if years is not None and years.min() < years.max():
            note += f" If {quote(column)} is the year of the flow, use {setting('year_column', column)}."
    log.inform("no year", note, layout.table.name)


def _roles(keyed: Keyed, values: Array, options: ReadingOptions) -> Roles:
    """Count by side, without self-flows and without the excluded labels, which may be totals."""
    labels = keyed.labels
    size = len(labels)
    excluded = [labels.numbers[label] for label in options.exclude if label in labels.numbers]
    counted = (keyed.first != keyed.second) & ~np.isin(keyed.first, excluded) & ~np.isin(keyed.second, excluded)
    with_figure = np.flatnonzero(counted & ~np.isnan(values))
    with_figure = with_figure[~pd.Index(keyed.key()[with_figure]).duplicated()]
    years, slot = keyed.year_slots()
    sides = {}
    partners = {}
    for end, countries in zip(ENDS, (keyed.first, keyed.second), strict=True):
        sides[end] = set(np.flatnonzero(np.bincount(countries[counted])).tolist())
        counts = np.bincount((slot * size + countries)[with_figure], minlength=len(years) * size)
        partners[end] = dict(zip(years, counts.reshape(len(years), size), strict=True))
    return Roles(sides, partners)


def _check_self_flows(flows: FlowTable, is_self_flow: Array, options: ReadingOptions, log: Log) -> None:
    """The model has no diagonal. An empty one, as in a matrix, needs no permission to be dropped."""
    table = flows.keyed.table
    filled = is_self_flow & (np.nan_to_num(flows.values) != 0)
    if filled.any() and not options.drop_self_flows:
        log.problem(
            "self-flows",
            f"{table.place(filled)}: {flows.keyed.describe_first(filled)} is a self-flow, which "
            f"the model has no place for. If exporters and importers are two separate sets of units, such as "
            f"suppliers and buyers, use read_flows' {setting('bipartite')}. Otherwise drop such rows with "
            f"{setting('drop_self_flows')}.",
            table.name,
        )
    elif filled.any():
        log.inform("self-flows dropped", f"{table.name}: dropped {count(is_self_flow.sum(), 'self-flow')}.", table.name)
    elif is_self_flow.any():
        log.inform(
            "self-flows dropped",
            f"{table.name}: dropped {count(is_self_flow.sum(), 'self-flow')}, all zero or blank.",
            table.name,
        )


def _note_separate_numbering(flows: FlowTable, log: Log) -> None:
    """Point out sides that are each numbered from 1, and to different ends."""
    sides = [set(flows.keyed.labels.spell(flows.roles.sides[end])) for end in ENDS]
    if sides[0] != sides[1] and all(side == {str(number + 1) for number in range(len(side))} for side in sides):
        log.caution(
            "perhaps bipartite",
            f"{flows.keyed.table.name} numbers its exporters from 1 to {len(sides[0])} and its importers from 1 to "
            f"{len(sides[1])}. If the same number means different units on the two sides, use {setting('bipartite')}.",
            flows.keyed.table.name,
        )


def _each_pair_once(flows: FlowTable, options: ReadingOptions, log: Log) -> FlowTable:
    if flows.layout.matrix:
        flows = flows.take(undirected.outside_blank_triangle(flows.keyed, flows.values))
    if options.sum_repeats:
        undirected.check_summable(flows.keyed)
    single = undirected.single_pairs(
        flows.keyed, {flows.name: Parsed(flows.values), **flows.covariates}, log, flows.name
    )
    for name, refusal in single.unequal.items():
        log.problem("unequal directions", refusal, flows.keyed.table.name, name)
    if flows.name in single.one_sided:
        raise InputError(f"{flows.keyed.table.name}: {quote(flows.name)} is named for one end of a pair. Rename it.")
    if single.one_sided:
        finding = f"{flows.keyed.table.name}: left out {listing(single.one_sided)}, which only one end of a pair has."
        log.inform("one-sided columns", finding, *single.one_sided)
    covariates = {name: column for name, column in single.columns.items() if name != flows.name}
    return replace(flows.take(single.kept), keyed=single.keyed, covariates=covariates).withhold(single.one_sided)


def _check_values(flows: FlowTable, options: ReadingOptions, log: Log) -> FlowTable:
    table = flows.keyed.table

    def whose(where: Array) -> str:
        return f"the flow {table.first(where, flows.name)} from {flows.keyed.describe_first(where)}"

    values, faulty = checked_values(table, flows.name, flows.values, flows.faulty, whose, options, log)
    return replace(flows, values=values, faulty=faulty)


def _merge_repeats(flows: FlowTable, options: ReadingOptions, log: Log) -> FlowTable:
    """Add up the rows of each year and pair. Unless that is asked for and sound, it only serves to go on checking."""
    source = flows.keyed.table.name
    key = flows.keyed.key()
    repeats = Repeats.of(flows.keyed)
    if repeats is None:
        return flows
    # By value too, so that rounding does not depend on row order. A blank comes first, so messages name its row.
    order = np.lexsort((np.nan_to_num(flows.values, nan=-np.inf), key))
    starts = np.flatnonzero(np.diff(key[order], prepend=-1))
    merged = replace(
        flows.take(order[starts]),
        values=np.add.reduceat(flows.values[order], starts),
        faulty=np.logical_or.reduceat(flows.faulty[order], starts),
    )
    objection = objection_to_sum(repeats, flows.layout, flows.name, flows.values[repeats.rows])
    warning = "" if objection is None else f" {objection.text}"
    if objection is not None and objection.decisive:
        log.problem("repeats", repeats.describe(flows.name) + warning, source)
        return merged
    if not options.sum_repeats:
        log.problem("repeats", f"{repeats.describe(flows.name)} {_how_to_merge(repeats, flows.name)}{warning}", source)
        return merged

    leaders = np.repeat(order[starts], np.diff(starts, append=len(order)))
    varying = [
        name for name, column in flows.covariates.items() if differ(column.values[order], column.values[leaders]).any()
    ]
    note = f"{source}: summed {len(key):,} rows to {count(len(starts), 'flow')}.{warning}"
    if not repeats.differing:
        note += " The summed rows were alike in every column; if they are copies, delete them instead."
    if np.isnan(flows.values).any():
        note += " A sum with an unknown part is unknown."
    if varying:
        note += f" Left out, since they differ within a pair: {listing(varying)}."
    is_plain = objection is None and repeats.differing and not varying
    (log.inform if is_plain else log.caution)("repeats summed", note, source)
    reason = (
        "differs among the rows that were summed, so a pair has no one value of it. Give it in a table of "
        f"{setting('pairs', ...)}."
    )
    return merged.withhold({name: f"{source}: the column {quote(name)} {reason}" for name in varying})


def _how_to_merge(repeats: Repeats, value: str) -> str:
    add_up = f"read_flows' {setting('sum_repeats')}"
    if not repeats.differing:
        return f"Delete the copies. Only if they are separate shipments of the same size, add them up with {add_up}."
    if [column.name for column in repeats.differing] == [value]:
        return (
            f"If they are parts of one flow, such as shipments, add them up with {add_up}. If they are of different "
            "years, or versions of one figure, add a column 'year' or keep one row."
        )
    return (
        f"If they are parts of one flow, add them up with {add_up}; otherwise choose rows with {setting('where', ...)}."
    )


def _withhold_one_way_columns(flows: FlowTable, options: ReadingOptions, log: Log) -> FlowTable:
    """A row's other columns serve its reverse flow only if they are symmetric, as distance is and gdp1 is not."""
    source = flows.keyed.table.name
    one_way = [name for name in flows.covariates if not find(name, options.symmetric)]
    if one_way:
        log.caution(
            "one-way columns",
            f"{source}: left out {listing(one_way)}, which may not hold for the reverse flow. Name those that do in "
            f"{setting('symmetric', ...)}.",
            source,
        )
    return flows.withhold(
        {
            name: f"{source} gives {quote(name)} once for both flows of a pair. If it is the same both ways, use "
            f"{setting('symmetric', [name])}; otherwise give it in a table of nodes or of pairs."
            for name in one_way
        }
    )
