"""Which countries and which pairs are in each year's network."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from censar.common.arguments import flagged
from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import count, listing, quote, spans
from censar.data.columns import ENDS, Column
from censar.data.messages import with_years
from censar.data.panel import Panel
from censar.data.reading.absent import reporters, unsettled_flows
from censar.data.reading.flows import FlowTable
from censar.data.reading.options import MIN_COUNTRIES
from censar.data.tables.cells import find
from censar.models.rows import Rows


def panel_of_flows(flows: FlowTable, min_countries: int) -> Panel:
    """Return a panel with the flows as its only column."""
    keyed = flows.keyed
    options = flows.options
    chosen = tuple(sorted(keyed.labels.spell(np.unique(np.concatenate(list(flows.members.values()))))))
    place = keyed.labels.positions(chosen)
    members = {year: np.sort(place[numbers]) for year, numbers in flows.members.items()}
    rows = keyed.for_panel(chosen)
    column = Column(
        rows,
        keyed.columns[flows.name].values,
        flows.name,
        absent=0.0 if flows.absent == "zero" else np.nan,
        zero_up_to=options.zero_up_to,
        reporters=None if options.reported_by is None else reporters(flows, options.reported_by, chosen),
    )
    panel = Panel(
        flows.name, (), chosen, members, {flows.name: column}, withheld=keyed.withheld, kind=flows.listing.kind
    )
    if not flows.is_published and flows.sides["exporter"].isdisjoint(flows.sides["importer"]) and len(rows.first):
        panel = _bipartite(panel, flows)
    if flows.absent == "impossible":
        listed = {year: rows.of_year(year) for year in members}
        ordered = {year: at[np.lexsort((rows.second[at], rows.first[at]))] for year, at in listed.items()}
        panel = replace(panel, possible={year: (rows.first[at], rows.second[at]) for year, at in ordered.items()})

    # A single thin year is refused only if it is fitted; it may still serve for lags.
    panel = _among(panel, members)
    if (largest := max(map(len, panel.members.values()))) < min_countries:
        raise InputError(
            f"{rows.source} gives a network of only {count(largest, 'country', 'countries')}; the model needs at "
            f"least {min_countries}. Add countries, or choose more of them."
        )
    kept = _among(panel, panel.members, min_countries=2)
    if empty := spans(members.keys() - kept.years):
        note = f"Left out {empty}, with fewer than two of the chosen countries."
        keyed.table.log.general.caution("years left out", note)
    return kept


def _among(panel: Panel, members: dict[int | None, Array], min_countries: int = 0) -> Panel:
    """Return the panel with only these countries, less those without a pair and the years that have too few."""
    members = dict(members)
    possible = {}
    for year in members.keys() & panel.possible.keys():
        exporter, importer = panel.possible[year]
        inside = np.isin(exporter, members[year]) & np.isin(importer, members[year])
        members[year] = np.union1d(exporter[inside], importer[inside])
        complete = panel.kind.complete(tuple(panel.labels[at] for at in members[year]))
        if inside.sum() < complete.size and len(members[year]) >= min_countries:
            possible[year] = (exporter[inside], importer[inside])
    members = {year: countries for year, countries in members.items() if len(countries) >= min_countries}
    return replace(panel, members=members, possible=possible)


def _bipartite(panel: Panel, flows: FlowTable) -> Panel:
    """Keep only the pairs from a country that exports to one that imports."""
    log = flows.keyed.table.log
    exporters, importers = (np.flatnonzero([label in flows.sides[end] for label in panel.labels]) for end in ENDS)
    if sideless := listing(sorted(set(panel.labels).difference(*flows.sides.values()))):
        log.inform("countries without side", f"left out {sideless}: without a row, a country is on neither side.")
    possible = {}
    for year, members in panel.members.items():
        senders = np.intersect1d(members, exporters)
        receivers = np.intersect1d(members, importers)
        possible[year] = (senders.repeat(len(receivers)), np.tile(receivers, len(senders)))
    extent = f"its pairs run from {count(len(exporters), 'exporter')} to {count(len(importers), 'importer')}"
    if flows.options.bipartite:
        log.it.inform("bipartite", f"is bipartite: {extent}. Labels have their side in front: {panel.labels[0]!r}.")
    else:
        log.caution(
            "bipartite",
            f"no country is on both sides, so the network is bipartite: {extent}, and none has a reverse. If all "
            "countries could trade with each other, add a row with 0 for one reverse pair.",
        )
    return replace(panel, possible=possible, bipartite=True)


def volumes(panel: Panel, *years: int | None) -> Array:
    """Return the exports plus imports in these years of each of the panel's labels."""
    total = np.zeros(len(panel.labels))
    for year in years:
        pairs = panel.pairs(year)
        flows = np.nan_to_num(panel.columns[panel.value].for_pairs(year, pairs)).clip(0)
        total += sum(np.bincount(pairs.in_panel(end), flows, len(total)) for end in ENDS)
    return total


def keep_complete(panel: Panel, flows: FlowTable, optional: Collection[str]) -> Panel:
    """Keep, in each year, countries whose flows are all settled and whose covariates are all there.

    The ``optional`` columns count only if the user lists them.
    """
    log = flows.keyed.table.log.general
    names = _needed_columns(panel, flows.options.complete, optional)
    times_missing: Counter[str] = Counter()
    members = {}
    for year in panel.years:
        pairs = panel.pairs(year)
        missing = panel.select(year, names).isna()
        times_missing.update(missing.sum().to_dict())
        lacking = unsettled_flows(panel, flows, year) | missing.any(axis=1).to_numpy(dtype=bool)
        members[year] = pairs.members[_complete_subnetwork(pairs.rows, lacking, volumes(panel, year)[pairs.members])]
    kept = _among(panel, members, MIN_COUNTRIES)

    worst = f" {quote(times_missing.most_common(1)[0][0])} is missing most often." if times_missing.total() else ""
    remedy = f"Name only the covariates that you need, with {flagged('complete=[...]', 'complete_in')}."
    if not kept.years:
        raise InputError(f"{flows.keyed.table.name}: no {MIN_COUNTRIES} countries have complete data.{worst} {remedy}")
    gaps = ""
    if flows.options.complete is True and times_missing.total():
        gaps = f" There are gaps in {listing(+times_missing, 6)}. {remedy}"
    if lost := spans(members.keys() - kept.years):
        note = f"Left out {lost}: no {MIN_COUNTRIES} countries have complete data then.{worst}"
        log.caution("incomplete years left out", f"{note} {remedy}" if gaps else note)
    dropped = {(year, label) for year in kept.years for label in {*panel.countries(year)} - {*kept.countries(year)}}
    if dropped:
        sizes = [len(countries) for countries in kept.members.values()]
        size = " to ".join(map(str, sorted({min(sizes), max(sizes)})))
        share = volumes(kept, *kept.years).sum() / (volumes(panel, *panel.years).sum() or 1.0)
        log.caution(
            "complete subnetwork",
            f"Kept a complete subnetwork of {size} of {len(panel.labels)} countries, with {share:.1%} of their "
            f"volume. Left out: {with_years(dropped, kept.years, 6)}.{gaps}",
        )
    return kept


def _needed_columns(panel: Panel, complete: bool | Collection[str], optional: Collection[str]) -> list[str]:
    covariates = list(panel.columns)[1:]
    if isinstance(complete, bool):
        return [name for name in covariates if name not in optional]
    needed = []
    for name in complete:
        sided = [column for end in ENDS if (column := find(f"{name}_{end}", covariates))]
        needed += sided if sided and not find(name, covariates) else [panel.find_column(name)]
    return needed


def _complete_subnetwork(rows: Rows, lacking: Array, volume: Array) -> Array:
    """Mark countries among which no pair is ``lacking`` data, given each country's ``volume``.

    The largest such set is a maximum clique, so the search is greedy: drop the country with the most such pairs,
    the smaller trader in a tie, until none is left; then take back any that fit after all.
    """
    clash = rows.to_matrix(lacking)
    clash = clash | clash.T
    by_size = np.argsort(volume, kind="stable")
    kept = np.ones(rows.n, dtype=bool)
    clashes = clash.sum(axis=1)
    while (clashes * kept).any():
        worst = by_size[np.argmax((clashes * kept)[by_size])]
        kept[worst] = False
        clashes -= clash[worst]
    for country in by_size[::-1]:
        kept[country] |= not clash[country, kept].any()
    return kept
