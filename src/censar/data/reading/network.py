"""Which countries and which pairs are in each year's network."""

from dataclasses import replace

import numpy as np

from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import count, listing, spans
from censar.data.columns import ENDS, Column, End, Reporters, TableKeys
from censar.data.messages import Log
from censar.data.panel import Panel
from censar.data.reading.flows import FlowTable
from censar.data.reading.keys import Keyed
from censar.data.reading.labels import Labels
from censar.data.reading.options import ReadingOptions


def panel_of_flows(
    flows: FlowTable,
    labels: Labels,
    options: ReadingOptions,
    min_countries: int,
    log: Log,
    *,
    may_be_bipartite: bool = True,
) -> Panel:
    """Return a panel with the flows as its only column."""
    chosen = tuple(sorted(labels.spell(np.unique(np.concatenate(list(flows.members.values()))))))
    place = places(chosen, labels)
    members = {year: np.sort(place[numbers]) for year, numbers in flows.members.items()}
    rows = index_rows(flows.keyed, place)
    column = Column(
        rows,
        flows.values,
        flows.name,
        absent=0.0 if flows.absent == "zero" else np.nan,
        zero_up_to=options.zero_up_to,
        reporters=None if options.reported_by is None else reporters(flows, options.reported_by, place),
    )
    panel = Panel(flows.name, (), chosen, members, {flows.name: column}, withheld=flows.withheld)
    if may_be_bipartite and flows.roles.is_bipartite and len(flows.values):
        panel = _bipartite(panel, flows, place, options, log)
    if flows.absent == "impossible":
        panel = replace(panel, possible={year: _listed_pairs(rows, year) for year in members})
    return _without_empty_years(among(panel, members), min_countries, log)


def places(chosen: tuple[str, ...], labels: Labels) -> Array:
    """Return, for each label's number, its position among the ``chosen`` labels, or -1."""
    place = np.full(len(labels), -1)
    place[[labels.numbers[label] for label in chosen]] = np.arange(len(chosen))
    return place


def index_rows(keyed: Keyed, place: Array) -> TableKeys:
    numbers = keyed.table.cells.index.to_numpy(copy=True)
    return TableKeys.of(keyed.table.name, place[keyed.first], place[keyed.second], keyed.years, numbers)


def reporters(flows: FlowTable, end: End, place: Array) -> Reporters:
    """Return the countries that have a figure on one side, by year."""
    return Reporters(end, {year: place[np.flatnonzero(counts)] for year, counts in flows.roles.partners[end].items()})


def among(panel: Panel, members: dict[int | None, Array]) -> Panel:
    """Return the panel with only these countries in each year, less those that are left without a pair."""
    members = dict(members)
    possible = {}
    for year in members.keys() & panel.possible.keys():
        exporter, importer = panel.possible[year]
        inside = np.isin(exporter, members[year]) & np.isin(importer, members[year])
        members[year] = np.union1d(exporter[inside], importer[inside])
        n = len(members[year])
        if inside.sum() < n * (n - 1):
            possible[year] = (exporter[inside], importer[inside])
    return replace(panel, members=members, possible=possible)


def _listed_pairs(rows: TableKeys, year: int | None) -> tuple[Array, Array]:
    listed = rows.of_year(year)
    listed = listed[np.lexsort((rows.second[listed], rows.first[listed]))]
    return rows.first[listed], rows.second[listed]


def _bipartite(panel: Panel, flows: FlowTable, place: Array, options: ReadingOptions, log: Log) -> Panel:
    """Keep only the pairs from a country that exports to one that imports."""
    source = flows.keyed.table.name
    exporters, importers = (np.setdiff1d(place[list(flows.roles.sides[end])], [-1]) for end in ENDS)
    if sideless := np.setdiff1d(np.arange(len(panel.labels)), np.union1d(exporters, importers)).tolist():
        log.notes.append(
            f"Left out {listing(panel.labels[at] for at in sideless)}: without a row, a country is on neither side."
        )
    possible = {}
    for year, members in panel.members.items():
        senders = np.intersect1d(members, exporters)
        receivers = np.intersect1d(members, importers)
        possible[year] = (senders.repeat(len(receivers)), np.tile(receivers, len(senders)))
    extent = f"its pairs run from {count(len(exporters), 'exporter')} to {count(len(importers), 'importer')}"
    if options.bipartite:
        log.notes.append(f"{source} is bipartite: {extent}. Labels have their side in front: {panel.labels[0]!r}.")
    else:
        log.notes.append(
            f"In {source} no country is on both sides, so the network is bipartite: {extent}, and none has a reverse. "
            "If all countries could trade with each other, add a row with 0 for one reverse pair."
        )
    return replace(panel, possible=possible, bipartite=True)


def _without_empty_years(panel: Panel, min_countries: int, log: Log) -> Panel:
    """A single thin year is refused only if it is fitted; it may still serve for lags."""
    largest = max(len(members) for members in panel.members.values())
    if largest < min_countries:
        raise InputError(
            f"{panel.columns[panel.value].rows.source} gives a network of only "
            f"{count(largest, 'country', 'countries')}; the model needs at least {min_countries}. Add countries, or "
            "choose more of them."
        )
    if empty := [year for year, members in panel.members.items() if len(members) < 2]:
        log.notes.append(f"Left out {spans(empty)}, with fewer than two of the chosen countries.")
    return among(panel, {year: members for year, members in panel.members.items() if year not in empty})
