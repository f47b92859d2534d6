"""Flows that the table does not give: absent pairs, countries that did not report, and blank cells."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from censar.common.arguments import setting
from censar.common.arrays import Array
from censar.common.phrases import count, in_year, listing, quote, spans
from censar.data.columns import ENDS, End
from censar.data.messages import Log
from censar.data.panel import Panel
from censar.data.reading.flows import FlowTable
from censar.data.reading.network import reporters
from censar.data.reading.options import ReadingOptions
from censar.data.tables.cells import fold

_MIN_ONE_WAY_PAIRS = 20  # fewer may all lack their reverse by chance
_REGULAR_PARTNERS = 10  # a country that has this many in one year hardly has none in the next
_OPPOSITES = (("1", "2"), ("12", "21"), ("ab", "ba"), ("ij", "ji"), ("export", "import"), ("out", "in"))


def explain_absent(panel: Panel, flows: FlowTable, options: ReadingOptions, log: Log) -> int:
    """Say what the network's pairs without a row are taken for, or ask. Return how many there are."""
    column = panel.columns[panel.value]
    source = column.rows.source
    n_absent = 0
    n_pairs = 0
    example = ""
    for year in panel.years:
        pairs = panel.pairs(year)
        absent = (column.rows.locate(year, pairs, "pair") < 0) & ~column.unreported(year, pairs)
        n_absent += int(absent.sum())
        n_pairs += len(pairs)
        if absent.any() and not example:
            exporter, importer = (quote(panel.labels[pairs.in_panel(end)[np.argmax(absent)]]) for end in ENDS)
            example = f"{exporter} to {importer}{in_year(year)}"
    share = f"{n_absent:,} of {n_pairs:,}"
    one_way = None if options.undirected else _one_way(panel, flows)
    if flows.absent is None and n_absent:
        log.problem(
            "absent pairs", _ask_about_absent(flows, f"{share} pairs are absent, such as {example}", one_way, options)
        )
        return n_absent
    if flows.absent == "impossible":
        log.inform(
            "absent pairs",
            f"{source}: pairs without a row are not in the network, which has {count(n_pairs, 'pair')}.",
            source,
        )
    elif n_absent:
        reason = " lists only positive flows, so" if flows.only_positive and options.absent is None else ":"
        note = f"{source}{reason} absent pairs are {'zeros' if flows.absent == 'zero' else 'unknown'} ({share})."
        if flows.absent == "zero" and options.missing == "unknown" and options.absent is None:
            note += f" If they too are unknown, use {setting('absent', 'unknown')}."
        log.inform("absent pairs", note, source)
    if one_way:
        log.caution(
            "one direction",
            f"{source} lists no pair in both directions, so each reverse flow is absent. {one_way}",
            source,
        )
    return n_absent


def _ask_about_absent(flows: FlowTable, finding: str, one_way: str | None, options: ReadingOptions) -> str:
    source = flows.keyed.table.name
    if one_way:
        return (
            f"{source} lists each pair in one direction only, so {finding}. {one_way} Only if no flow goes the other "
            f"way, use {setting('absent', 'zero')}."
        )
    choices = (
        f"read_flows' {setting('absent', 'zero')}, {setting('absent', 'unknown')} or {setting('absent', 'impossible')}"
    )
    if flows.layout.uneven:
        return (
            f"{source} is a matrix whose labels differ, so {finding}. {flows.layout.uneven} If all of these are "
            f"different countries, say what the absent pairs are with {choices}; otherwise correct the labels."
        )
    otherwise = "Or keep"
    if flows.covariates:
        otherwise = (
            "The table's covariates are lacking for those pairs too, so unless they are impossible or the covariates "
            "come from other tables, keep"
        )
    return (
        f"{source} lists zeros{' or negative values' if options.allow_negative else ''}, yet {finding}. Say what "
        f"they are with {choices}. {otherwise} a complete subnetwork with {setting('complete')}."
    )


def _one_way(panel: Panel, flows: FlowTable) -> str | None:
    """If the table seems to list each pair once, say where the reverse flows may be."""
    keyed = flows.keyed
    if panel.bipartite or keyed.listed_both_ways().any():
        return None
    numeric = [name for name, column in flows.covariates.items() if column.values.dtype != object]
    if opposites := [name for name in numeric if _are_opposite(flows.name, name)]:
        return f"If {quote(opposites[0])} is the reverse flow, use {setting('reverse_column', opposites[0])}."
    every_pair = sum(len(members) * (len(members) - 1) // 2 for members in panel.members.values())
    if len(flows.values) < min(_MIN_ONE_WAY_PAIRS, every_pair):
        return None
    second = (
        f"If a second column holds the reverse flow, name it with {setting('reverse_column', ...)}. " if numeric else ""
    )
    return f"{second}If a row holds for both directions, use {setting('undirected')}."


def _are_opposite(first: str, second: str) -> bool:
    """Say whether two headings differ as flow1 and flow2, or exports and imports, do."""
    return any(
        re.sub(f"{old}(?!.*{old})", new, fold(first)) == fold(second)
        for opposite in _OPPOSITES
        for old, new in (opposite, opposite[::-1])
    )


def explain_non_reporters(panel: Panel, flows: FlowTable, options: ReadingOptions, log: Log) -> None:
    """Name the countries that have no figure on one side, and say what their flows are taken for."""
    if options.undirected:
        return
    source = flows.keyed.table.name
    column = panel.columns[panel.value]
    for end in ENDS if options.reported_by is None else (options.reported_by,):
        reported = reporters(flows, end, flows.keyed.labels.positions(panel.labels))
        years_of = defaultdict(list)
        n_flows = 0
        for year in panel.years:
            pairs = panel.pairs(year)
            unreported = reported.unreported(year, pairs)
            if options.reported_by is None and unreported.any():
                likely = _likely_non_reporters(panel, flows, end, year)
                unreported &= likely[pairs.in_panel(end)] & (column.for_pairs(year, pairs) == 0)
            n_flows += int(unreported.sum())
            for position in np.unique(pairs.in_panel(end)[unreported]):
                years_of[panel.labels[position]].append(year)
        if not n_flows:
            continue
        named = [
            quote(label) + (f" ({spans(years)})" if len(years) < len(panel.years) else "")
            for label, years in sorted(years_of.items())
        ]
        direction = end.removesuffix("er")
        finding = (
            f"{source} has no {direction}s of {count(len(named), 'country', 'countries')}: "
            f"{listing(named, quoted=False)}. Their {count(n_flows, f'{direction} flow')}"
        )
        if options.reported_by is None:
            log.caution(
                "non-reporters taken as zeros",
                f"{finding} are taken as true zeros. If the {end}s are the reporters and these did not report, make "
                f"just their flows unknown with {setting('reported_by', end)}.",
                source,
                end,
            )
        else:
            log.inform("not reported", f"{finding} are unknown, as they did not report.", source, end)


def _likely_non_reporters(panel: Panel, flows: FlowTable, end: End, year: int | None) -> Array:
    """Mark the countries that never have a figure on a side, or that have many in a year next to this one."""
    numbers = [flows.keyed.labels.numbers[label] for label in panel.labels]
    partners = {other: counts[numbers] for other, counts in flows.roles.partners[end].items()}
    never = (sum(partners.values()) == 0) & np.isin(numbers, list(flows.listed))
    neighbours = [] if year is None else [partners[other] for other in (year - 1, year + 1) if other in partners]
    many = max(3, min(_REGULAR_PARTNERS, len(numbers) / 2))
    return never | (np.min(neighbours, axis=0) >= many) if neighbours else never


def check_blanks(panel: Panel, flows: FlowTable, options: ReadingOptions, log: Log) -> None:
    """Ask what the network's blank flows are, unless the user has said."""
    blanks = np.isnan(flows.values) & ~flows.faulty
    if options.missing is not None or not blanks.any():
        return
    column = panel.columns[panel.value]
    used = np.zeros(len(blanks), dtype=bool)
    for year in panel.years:
        pairs = panel.pairs(year)
        located = column.rows.locate(year, pairs, "pair")
        used[located[(located >= 0) & ~column.unreported(year, pairs)]] = True
    blanks &= used
    if blanks.any():
        table = flows.keyed.table
        at = int(np.argmax(blanks))
        cell = table.cells[flows.name].iloc[at]
        shown = "NaN" if pd.isna(cell) else quote(cell) if str(cell).strip() else "blank"
        log.problem(
            "blank values",
            f"{table.place(blanks, flows.name)}: the flow from {flows.keyed.describe(at)} is missing "
            f"({shown}). Say what that means with read_flows' {setting('missing', 'zero')} or "
            f"{setting('missing', 'unknown')}.",
            table.name,
        )
