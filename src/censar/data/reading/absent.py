"""Flows that the table does not give: absent pairs, countries that did not report, and blank cells."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from censar.common.arguments import setting
from censar.common.arrays import Array
from censar.common.phrases import count, in_year, quote
from censar.data.columns import ENDS, End, Reporters
from censar.data.messages import with_years
from censar.data.panel import Panel
from censar.data.reading.flows import FlowTable

_MIN_REGULAR_PARTNERS = 3
_REGULAR_PARTNERS = 10  # a country that has this many in one year hardly has none in the next


def reporters(flows: FlowTable, end: End, labels: Iterable[str]) -> Reporters:
    """Return the countries that have a figure on one side, by year, as positions in a panel's labels."""
    place = flows.keyed.labels.positions(labels)
    return Reporters(end, {year: place[np.flatnonzero(counts)] for year, counts in flows.partners[end].items()})


def _locate(panel: Panel, year: int | None) -> tuple[Array, Array]:
    """Return each pair's row among the flows, or -1, and mark the pairs whose country did report."""
    column = panel.columns[panel.value]
    pairs = panel.pairs(year)
    return column.rows.locate(year, pairs, "pair"), ~column.unreported(year, pairs)


def unsettled_flows(panel: Panel, flows: FlowTable, year: int | None) -> Array:
    """Mark the pairs whose flow is absent or blank, where the user has not said what that means."""
    located, reported = _locate(panel, year)
    is_blank = np.isnan(panel.columns[panel.value].for_pairs(year, panel.pairs(year), located))
    return reported & np.where(located < 0, flows.absent is None, is_blank & (flows.options.missing is None))


def explain_missing_flows(panel: Panel, flows: FlowTable) -> int:
    """Say what the flows that the table does not give are taken for, or ask. Return how many pairs have no row."""
    n_absent = 0
    n_pairs = 0
    example = ""
    is_used = np.zeros(len(flows.keyed.first), dtype=bool)
    for year in panel.years:
        located, reported = _locate(panel, year)
        is_used[located[(located >= 0) & reported]] = True
        absent = (located < 0) & reported
        n_absent += int(absent.sum())
        n_pairs += len(located)
        if absent.any() and not example:
            ends = panel.pairs(year).rows.take(absent).columns.values()
            example = " to ".join(quote(labels[0]) for labels in ends) + in_year(year)
    _explain_absent(panel, flows, n_absent, n_pairs, example)
    if not flows.is_published:  # a publisher's reader has settled these
        for end in ENDS:
            if end in panel.kind.sides and flows.options.reported_by in (None, end):
                _explain_non_reporters(panel, flows, end)
        _check_blanks(flows, is_used)
    return n_absent


def _explain_absent(panel: Panel, flows: FlowTable, n_absent: int, n_pairs: int, example: str) -> None:
    log = flows.keyed.table.log
    options = flows.options
    share = f"{n_absent:,} of {n_pairs:,}"
    n_unordered = sum(len(members) * (len(members) - 1) // 2 for members in panel.members.values())
    advice = None if panel.bipartite else flows.listing.reverse_advice(flows.keyed, flows.name, n_unordered)
    if flows.absent is None and n_absent:
        log.it.problem("absent pairs", _ask_about_absent(flows, f"{share} pairs are absent, such as {example}", advice))
        return
    if flows.absent == "impossible":
        log.inform("absent pairs", f"pairs without a row are not in the network, which has {count(n_pairs, 'pair')}.")
    elif n_absent:
        note = f"absent pairs are {'zeros' if flows.absent == 'zero' else 'unknown'} ({share})."
        if flows.absent == "zero" and options.missing == "unknown" and options.absent is None:
            note += f" If they too are unknown, use {setting('absent', 'unknown')}."
        if flows.only_positive and options.absent is None:
            log.it.inform("absent pairs", f"lists only positive flows, so {note}")
        else:
            log.inform("absent pairs", note)
    if advice:
        log.it.caution("one direction", f"lists no pair in both directions, so each reverse flow is absent. {advice}")


def _ask_about_absent(flows: FlowTable, finding: str, reverse_advice: str | None) -> str:
    zero, unknown, impossible = (setting("absent", choice) for choice in ("zero", "unknown", "impossible"))
    if reverse_advice:
        remedy = f"Only if no flow goes the other way, use {zero}."
        return f"lists each pair in one direction only, so {finding}. {reverse_advice} {remedy}"
    choices = f"read_flows' {zero}, {unknown} or {impossible}"
    if uneven := flows.keyed.table.uneven:
        return (
            f"is a matrix whose labels differ, so {finding}. {uneven} If all of these are different countries, say "
            f"what the absent pairs are with {choices}; otherwise correct the labels."
        )
    otherwise = "Or keep"
    if len(flows.keyed.columns) > 1:
        otherwise = (
            "The table's covariates are lacking for those pairs too, so unless they are impossible or the covariates "
            "come from other tables, keep"
        )
    return (
        f"lists zeros{' or negative values' if flows.options.allow_negative else ''}, yet {finding}. Say what they are "
        f"with {choices}. {otherwise} a complete subnetwork with {setting('complete')}."
    )


def _explain_non_reporters(panel: Panel, flows: FlowTable, end: End) -> None:
    """Name the countries that have no figure on one side, and say what their flows are taken for."""
    is_guess = flows.options.reported_by is None
    reported = reporters(flows, end, panel.labels)
    members = set()
    n_flows = 0
    for year in panel.years:
        pairs = panel.pairs(year)
        unreported = reported.unreported(year, pairs)
        if is_guess and unreported.any():
            unreported &= _likely_non_reporters(panel, flows, end, year)[pairs.in_panel(end)]
            unreported &= panel.columns[panel.value].for_pairs(year, pairs) == 0
        n_flows += int(unreported.sum())
        members |= {(year, panel.labels[at]) for at in np.unique(pairs.in_panel(end)[unreported])}
    log = flows.keyed.table.log.it
    trade = end.removesuffix("er")
    countries = count(len({label for _, label in members}), "country", "countries")
    finding = (
        f"has no {trade}s of {countries}: {with_years(members, panel.years)}. Their {count(n_flows, f'{trade} flow')}"
    )
    if n_flows and is_guess:
        log.caution(
            f"no {trade}s",
            f"{finding} are taken as true zeros. If the {end}s are the reporters and these did not report, make just "
            f"their flows unknown with {setting('reported_by', end)}.",
        )
    elif n_flows:
        log.inform("not reported", f"{finding} are unknown, as they did not report.")


def _likely_non_reporters(panel: Panel, flows: FlowTable, end: End, year: int | None) -> Array:
    """Mark the countries that never have a figure on a side, or that have many in the years next to this one."""
    numbers = [flows.keyed.labels.numbers[label] for label in panel.labels]
    partners = {other: counts[numbers] for other, counts in flows.partners[end].items()}
    never = (sum(partners.values()) == 0) & np.isin(panel.labels, flows.listed)
    neighbours = [] if year is None else [partners[other] for other in (year - 1, year + 1) if other in partners]
    many = np.clip(len(numbers) / 2, _MIN_REGULAR_PARTNERS, _REGULAR_PARTNERS)
    return never | (np.min(neighbours, axis=0) >= many) if neighbours else never


def _check_blanks(flows: FlowTable, is_used: Array) -> None:
    """Ask what the blank flows in the network's rows are, unless the user has said."""
    blanks = flows.keyed.columns[flows.name].blanks & is_used
    if flows.options.missing is None and blanks.any():
        cell = flows.keyed.table.cells[flows.name].iloc[int(np.argmax(blanks))]
        shown = "NaN" if pd.isna(cell) else quote(cell) if str(cell).strip() else "blank"
        flows.keyed.table.at(blanks, flows.name).problem(
            "blank values",
            f"the flow from {flows.keyed.describe(blanks)} is missing ({shown}). Say what that means with read_flows' "
            f"{setting('missing', 'zero')} or {setting('missing', 'unknown')}.",
        )
