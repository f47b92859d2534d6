"""Which countries and which pairs are in each year's network."""

from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from censar.common.arguments import flagged
from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import count, listing, quote, spans
from censar.data.columns import ENDS, Column, End, Reporters, TableKeys
from censar.data.messages import Log
from censar.data.panel import Panel
from censar.data.reading.flows import FlowTable
from censar.data.reading.keys import Keyed, Labels
from censar.data.reading.options import MIN_COUNTRIES, ReadingOptions
from censar.data.tables.cells import find
from censar.models.directed import Directed
from censar.models.rows import Rows
from censar.models.undirected import Undirected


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
    place = labels.positions(chosen)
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
    kind = Undirected if options.undirected else Directed
    panel = Panel(flows.name, (), chosen, members, {flows.name: column}, withheld=flows.withheld, kind=kind)
    if may_be_bipartite and flows.roles.is_bipartite and len(flows.values):
        panel = _bipartite(panel, flows, place, options, log)
    if flows.absent == "impossible":
        panel = replace(panel, possible={year: _listed_pairs(rows, year) for year in members})
    return _without_empty_years(among(panel, members), min_countries, log)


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
        if inside.sum() < panel.kind.complete(tuple(panel.labels[at] for at in members[year])).size:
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
        log.inform(
            "countries without side",
            f"Left out {listing(panel.labels[at] for at in sideless)}: without a row, a country is on neither side.",
        )
    possible = {}
    for year, members in panel.members.items():
        senders = np.intersect1d(members, exporters)
        receivers = np.intersect1d(members, importers)
        possible[year] = (senders.repeat(len(receivers)), np.tile(receivers, len(senders)))
    extent = f"its pairs run from {count(len(exporters), 'exporter')} to {count(len(importers), 'importer')}"
    if options.bipartite:
        log.inform(
            "bipartite",
            f"{source} is bipartite: {extent}. Labels have their side in front: {panel.labels[0]!r}.",
            source,
        )
    else:
        log.caution(
            "bipartite",
            f"In {source} no country is on both sides, so the network is bipartite: {extent}, and none has a reverse. "
            "If all countries could trade with each other, add a row with 0 for one reverse pair.",
            source,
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
        log.caution("years left out", f"Left out {spans(empty)}, with fewer than two of the chosen countries.")
    return among(panel, {year: members for year, members in panel.members.items() if year not in empty})


def keep_complete(
    panel: Panel, flows: FlowTable, options: ReadingOptions, log: Log, optional: Collection[str] = ()
) -> Panel:
    """Keep, in each year, countries whose flows are all settled and whose covariates are all there.

    The ``optional`` columns count only if the user lists them.
    """
    names = _needed_columns(panel, options, optional)
    times_missing: Counter[str] = Counter()
    members = {}
    for year in panel.years:
        pairs = panel.pairs(year)
        missing = panel.select(year, names).isna()
        times_missing.update(missing.sum().to_dict())
        lacking = _unsettled_flows(panel, year, flows, options) | missing.any(axis=1).to_numpy(dtype=bool)
        members[year] = pairs.members[_complete_subnetwork(pairs.rows, lacking, _volume(panel, year))]
    members = among(panel, members).members
    kept = among(panel, {year: numbers for year, numbers in members.items() if len(numbers) >= MIN_COUNTRIES})

    worst = f" {quote(times_missing.most_common(1)[0][0])} is missing most often." if times_missing.total() else ""
    if not kept.years:
        raise InputError(
            f"{flows.keyed.table.name}: no {MIN_COUNTRIES} countries have complete data.{worst} "
            f"Name only the covariates that you need, with {flagged('complete=[...]', 'complete_in')}."
        )
    if lost := [year for year in panel.years if year not in kept.years]:
        log.caution(
            "incomplete years left out",
            f"Left out {spans(lost)}: no {MIN_COUNTRIES} countries have complete data then.{worst}",
        )
    gaps = ""
    if options.complete is True and times_missing.total():
        gaps = (
            f" There are gaps in {listing(+times_missing, 6)}; name only what the model uses in "
            f"{flagged('complete=[...]', 'complete_in')}."
        )
    _note_dropped(panel, kept, gaps, log)
    return kept


def _complete_subnetwork(rows: Rows, lacking: Array, volume: Array) -> Array:
    """Mark countries among which no pair is ``lacking`` data, given each pair's ``volume``.

    The largest such set is a maximum clique, so the search is greedy: drop the country with the most such pairs,
    the smaller trader in a tie, until none is left; then take back any that fit after all.
    """
    n = rows.n
    exporter, importer = rows.ends
    clash = np.zeros((n, n), dtype=bool)
    clash[exporter[lacking], importer[lacking]] = True
    clash = clash | clash.T
    trade = np.bincount(exporter, volume, n) + np.bincount(importer, volume, n)
    by_size = np.argsort(trade, kind="stable")
    kept = np.ones(n, dtype=bool)
    clashes = clash.sum(axis=1)
    while (clashes * kept).any():
        worst = by_size[np.argmax((clashes * kept)[by_size])]
        kept[worst] = False
        clashes -= clash[worst]
    for country in by_size[::-1]:
        kept[country] |= not clash[country, kept].any()
    return kept


def _needed_columns(panel: Panel, options: ReadingOptions, optional: Collection[str]) -> list[str]:
    covariates = list(panel.columns)[1:]
    if isinstance(options.complete, bool):
        return [name for name in covariates if name not in optional]
    needed = []
    for name in options.complete:
        sided = [column for end in ENDS if (column := find(f"{name}_{end}", covariates))]
        needed += sided if sided and not find(name, covariates) else [panel.find_column(name)]
    return needed


def _unsettled_flows(panel: Panel, year: int | None, flows: FlowTable, options: ReadingOptions) -> Array:
    """Mark the absent and blank flows of which the user has not said what they are."""
    column = panel.columns[panel.value]
    pairs = panel.pairs(year)
    located = column.rows.locate(year, pairs, "pair")
    blank = np.isnan(column.for_pairs(year, pairs, located))
    unsettled = np.where(located < 0, flows.absent is None, blank & (options.missing is None))
    return unsettled & ~column.unreported(year, pairs)


def _volume(panel: Panel, year: int | None) -> Array:
    return np.nan_to_num(panel.columns[panel.value].for_pairs(year, panel.pairs(year))).clip(0)


def _note_dropped(panel: Panel, kept: Panel, gaps: str, log: Log) -> None:
    dropped = defaultdict(list)
    for year, members in kept.members.items():
        for position in np.setdiff1d(panel.members[year], members):
            dropped[panel.labels[position]].append(year)
    if not dropped:
        return
    sizes = sorted({len(members) for members in kept.members.values()})
    size = f"{sizes[0]}" if len(sizes) == 1 else f"{sizes[0]} to {sizes[-1]}"
    volume_before = sum(_volume(panel, year).sum() for year in panel.years)
    volume_after = sum(_volume(kept, year).sum() for year in kept.years)
    left = [
        quote(label) + (f" ({spans(years)})" if len(years) < len(kept.years) else "")
        for label, years in sorted(dropped.items())
    ]
    log.caution(
        "complete subnetwork",
        f"Kept a complete subnetwork of {size} of {len(panel.labels)} countries, with "
        f"{volume_after / (volume_before or 1.0):.1%} of their volume. "
        f"Left out: {listing(left, 6, quoted=False)}.{gaps}",
    )
