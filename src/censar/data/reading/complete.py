"""Cut each year down to countries among which nothing is lacking."""

from collections import Counter, defaultdict
from collections.abc import Collection

import numpy as np

from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import listing, quote, spans
from censar.data.columns import Pairs
from censar.data.messages import Log
from censar.data.panel import KEYS, Panel
from censar.data.reading.flows import FlowTable
from censar.data.reading.network import among
from censar.data.reading.options import MIN_COUNTRIES, ReadingOptions
from censar.data.tables.cells import find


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
        gaps = _unsettled_flows(panel, year, flows, options) | missing.any(axis=1).to_numpy(dtype=bool)
        members[year] = pairs.members[complete_subnetwork(pairs, gaps, _volume(panel, year))]
    members = among(panel, members).members
    kept = among(panel, {year: numbers for year, numbers in members.items() if len(numbers) >= MIN_COUNTRIES})

    worst = f" {quote(times_missing.most_common(1)[0][0])} is missing most often." if times_missing.total() else ""
    if not kept.years:
        raise InputError(
            f"{flows.keyed.table.name}: no {MIN_COUNTRIES} countries have complete data.{worst} "
            "Name only the covariates that you need, with complete=[...] (--complete-in)."
        )
    if lost := [year for year in panel.years if year not in kept.years]:
        log.notes.append(f"Left out {spans(lost)}: no {MIN_COUNTRIES} countries have complete data then.{worst}")
    _note_dropped(panel, kept, log)
    if options.complete is True and times_missing.total():
        log.notes.append(
            f"Countries were left out for gaps in {listing(+times_missing)}. If the model does not use all of these, "
            "name those that it does in complete=[...] (--complete-in)."
        )
    return kept


def complete_subnetwork(pairs: Pairs, gaps: Array, volume: Array) -> Array:
    """Mark countries among which no pair has a gap, given each pair's ``gaps`` and ``volume``.

    The largest such set is a maximum clique, so the search is greedy: drop the country with the most gaps,
    the smaller trader in a tie, until none is left; then take back any that fit after all.
    """
    n = len(pairs.labels)
    clash = np.zeros((n, n), dtype=bool)
    clash[pairs.exporter[gaps], pairs.importer[gaps]] = True
    clash = clash | clash.T
    trade = np.bincount(pairs.exporter, volume, n) + np.bincount(pairs.importer, volume, n)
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
        sided = [column for end in KEYS if (column := find(f"{name}_{end}", covariates))]
        needed += sided if sided and not find(name, covariates) else [panel.find_column(name)]
    return needed


def _unsettled_flows(panel: Panel, year: int | None, flows: FlowTable, options: ReadingOptions) -> Array:
    """Mark the absent and blank flows of which the user has not said what they are."""
    column = panel.columns[panel.value]
    pairs = panel.pairs(year)
    located = column.rows.locate(year, pairs, "pair")
    blank = np.isnan(column.spread(year, pairs, located))
    unsettled = np.where(located < 0, flows.absent is None, blank & (options.missing is None))
    return unsettled & ~column.unreported(year, pairs)


def _volume(panel: Panel, year: int | None) -> Array:
    return np.nan_to_num(panel.columns[panel.value].spread(year, panel.pairs(year))).clip(0)


def _note_dropped(panel: Panel, kept: Panel, log: Log) -> None:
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
    log.notes.append(
        f"Kept a complete subnetwork of {size} of {len(panel.labels)} countries, with "
        f"{volume_after / (volume_before or 1.0):.1%} of their volume. Left out: {listing(left, quoted=False)}."
    )
