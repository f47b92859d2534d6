"""Read and check the table of flows: one value for each listed pair, and each year's countries."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from censar.common.arguments import setting
from censar.common.arrays import Array
from censar.common.phrases import count, quote
from censar.data.columns import ENDS, End
from censar.data.reading.directed import DirectedListing, note_backward_flows, with_reverse_flows
from censar.data.reading.keys import Keyed, Labels
from censar.data.reading.layout import pair_layout, with_likely_year, with_sides
from censar.data.reading.options import ReadingOptions
from censar.data.reading.repeats import with_repeats_summed
from censar.data.reading.selection import choose_countries
from censar.data.reading.values import chosen_rows, read_values, value_column, with_checked_values
from censar.data.reading.years import years_or_none
from censar.data.tables.cells import Table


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
        small = count(np.count_nonzero((values > 0) & (values <= options.zero_up_to)), "flow")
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
