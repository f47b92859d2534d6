"""What both sides' reports say: how many flows are missing, and who omits them."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import pandas as pd

from censar.common.errors import InputError
from censar.common.notes import Note, caution
from censar.common.phrases import count, during, in_year, listed
from censar.forensics.two_reports import LIMITS, OTHER_SIDE
from censar.forensics.uncovered import MissingFlows, SelfCheck, self_check_note
from censar.report import cells, formatting, glossary
from censar.report.contract import TOP_ROWS, Block, Finding, Folded, NothingToShow, PageTable, Plot, Section, optional
from censar.report.formatting import percent, whole
from censar.report.selection import Selection, network_totals, select, worst_reporters, years_of
from censar.runs.results import Results, tables_of
from censar.runs.tables import ERRORS, EVIDENCE, TWO_SIDES, ZEROS, ResultTable, Tabulation

Compute = Callable[[Tabulation], Iterator[pd.DataFrame]]

NOTHING_LEARNT = "Nothing could be learnt from the second source; the fits' notes say why."


def _keep(fit: Tabulation, notes: Iterable[Note]) -> None:
    """Keep the problems and cautions, under a subject that places them beside these results."""
    grave = [note for note in notes if note.level != "information"]
    fit.notes += [Note(note, note.kind, note.level, (glossary.SECOND_SOURCE, *note.subject)) for note in grave]


def _unless_refused(compute: Compute, fit: Tabulation) -> Iterator[pd.DataFrame]:
    """Turn a refusal of one year's evidence into a note, so that the fit keeps its other tables."""
    try:
        yield from compute(fit)
    except InputError as refusal:
        _keep(fit, [caution("evidence refused", str(refusal))])


def _reporters(fit: Tabulation) -> Iterator[pd.DataFrame]:
    reporting = fit.examination.reporting(fit.evidence, fit.settings.reported_by)
    _keep(fit, reporting.notes)
    yield reporting.table(fit.level)


def _missing(fit: Tabulation) -> MissingFlows:
    return fit.examination.missing(fit.evidence, fit.settings.reported_by)


def _hidden(fit: Tabulation) -> Iterator[pd.DataFrame]:
    _keep(fit, _missing(fit).notes)
    yield _missing(fit).hidden_flows(fit.level)


def _zeros(fit: Tabulation) -> Iterator[pd.DataFrame]:
    missing = _missing(fit)
    yield missing.table(fit.level).assign(flagged=missing.flagged(fit.settings.fdr))[fit.flows.censored]


def _check(fit: Tabulation) -> Iterator[pd.DataFrame]:
    if check := _missing(fit).check:
        yield pd.DataFrame([check._asdict()])


def _uncovered(zeros: pd.DataFrame) -> pd.DataFrame:
    """Return the zeros that the second source does not cover, the most likely to hide a flow first."""
    return zeros[zeros["confirmed"].isna()].sort_values("p_hidden", ascending=False, kind="stable")


def _self_check(selection: Selection) -> list[Note]:
    """Say how well one fit predicted withheld countries. A check that failed is among its cautions instead."""
    side = OTHER_SIDE[selection.results.about["reported_by"]]
    checks = selection.of("evidence_check").reindex(columns=SelfCheck._fields).itertuples(index=False)
    notes = [self_check_note(SelfCheck(*check), side, selection.years[-1]) for check in checks]
    return [note for note in notes if note.level == "information"]


def _flagged(results: Results, uncovered: pd.DataFrame) -> str:
    if not len(uncovered):
        return "It covers every zero."
    flagged = uncovered[uncovered["flagged"]]
    likeliest = f", led by {glossary.pairs(results, flagged.head(glossary.MAX_NAMED))}" if len(flagged) else ""
    number = f"{len(flagged):,}" if len(flagged) else "none"
    return f"A {glossary.fdr(results)} flags {number} of the {count(len(uncovered), 'zero')} outside it{likeliest}."


def missing_count(results: Results) -> Finding:
    """The flows at the zeros, with every caution on the second source."""
    question = "How many flows are missing?"
    cautions = glossary.notes(results, results.status[::-1], on_evidence=True)
    try:
        every_year = select(results, "evidence_hidden", every_year=True)
    except NothingToShow:
        if not cautions:
            raise
        return Finding(question, "That could not be estimated.", warnings=cautions, tone="bad")
    selection = select(results, "evidence_hidden", method=every_year.methods[0])
    totals = network_totals(every_year.rows)
    last = selection.rows.iloc[0]
    uncovered = _uncovered(selection.of("evidence_zeros"))
    number = f"{whole(last['hidden'])}{in_year(last['year'])}"
    if len(uncovered):
        ends = formatting.interval(last["hidden_lower"], last["hidden_upper"], whole)
        number = f"About {number} ({glossary.level(results)} interval {ends})"
    answer = (
        f"{number}, beside {last['reported']:,} reported, and apart from any that both sides omit. The second source "
        f"shows {last['confirmed']:,}. {_flagged(results, uncovered)}"
    )
    details: list[str] = [*_self_check(selection)]
    if len(totals) > 1:
        extremes = formatting.interval(totals["hidden"].min(), totals["hidden"].max(), whole)
        details.append(f"Over the {len(totals)} years the number runs from {extremes}.")
    return Finding(question, answer, details, every_year.warnings + cautions)


def _worst(results: Results, rows: pd.DataFrame, side: str, measure: str, write: cells.Writer) -> str:
    worst = worst_reporters(rows, side, measure).head(glossary.MAX_NAMED)
    figures = cells.with_intervals(worst, measure, f"{measure}_", write)
    names = [glossary.country(results, label) for label in worst["country"]]
    return listed(map("{} {}".format, names, figures)) or "too few flows to compare"


def who_omits(results: Results) -> Finding:
    rows = select(results, "reporters", every_method=True).rows
    own = results.about["reported_by"]
    omits = {side: _worst(results, rows, side, "omission", percent) for side in OTHER_SIDE}
    answer = f"{own.capitalize()}s, by their chance of omitting a median flow{during(rows['year'])}: {omits[own]}."
    details = [f"{OTHER_SIDE[own].capitalize()}s: {omits[OTHER_SIDE[own]]}."]
    details += [
        f"The {side}s that declare least, as a log ratio to their partners' figures: "
        f"{_worst(results, rows, side, 'gap', formatting.signed)}."
        for side in OTHER_SIDE
    ]
    return Finding("Who omits flows?", answer, [*details, LIMITS])


def reporters_table(results: Results, side: str) -> PageTable:
    """The last year's countries that omit most on one side."""
    rows = worst_reporters(select(results, "reporters", every_method=True).rows, side, "omission").head(TOP_ROWS)
    columns = {
        **cells.countries(results, rows, {"country": side}),
        "omitted": [f"{row.omitted:,} of {row.flows:,}" for row in rows.itertuples()],
        "omission": cells.with_intervals(rows, "omission", "omission_", percent),
        "gap": cells.with_intervals(rows, "gap", "gap_", formatting.signed),
    }
    note = (
        f"omitted counts among the flows that the {OTHER_SIDE[side]}s report. {glossary.REPORTING} In brackets are "
        f"{glossary.level(results)} credible intervals."
    )
    return PageTable(f"The {side}s that omit most{during(rows['year'])}", columns, note)


def missing_table(results: Results) -> PageTable:
    """Each year's missing flows, and its self-check."""
    selection = select(results, "evidence_hidden", every_year=True)
    rows = network_totals(selection.rows)
    labels = cells.years(rows)
    numbers = {
        "reported": cells.values(rows, "reported"),
        "confirmed": cells.values(rows, "confirmed"),
        "hidden": cells.with_intervals(rows, "hidden", "hidden_", whole),
        "rate": cells.with_intervals(rows, "rate", "rate_", formatting.rate),
    }
    note = "hidden adds the flows expected at the uncovered zeros to those that the second source has confirmed."
    if len(checks := selection.of("evidence_check")):
        numbers["self-check"] = cells.values(rows[["year"]].merge(checks, how="left"), "expected", whole)
        note += (
            " The self-check is the number confirmed, as predicted with a quarter of the countries withheld in turn."
        )
    return selection.table("Missing flows", labels | numbers, note, labels=len(labels))


def uncovered_table(results: Results) -> PageTable:
    """The last year's uncovered zeros that most probably hide a flow."""
    selection = select(results, "evidence_zeros")
    rows = _uncovered(selection.rows).head(TOP_ROWS)
    columns = {
        **cells.keys(results, rows),
        "p_hidden": cells.values(rows, "p_hidden", formatting.chance),
        "size": cells.with_intervals(rows, "size", "size_", formatting.short),
        "flagged": ["yes" if flagged else "no" for flagged in rows["flagged"]],
    }
    note = (
        "p_hidden is the chance that the second source would have a flow here, and size that flow's median, with its "
        f"{glossary.level(results)} interval. Flags are at a {glossary.fdr(results)}."
    )
    return selection.table("Uncovered zeros most likely to hide a flow", columns, note, labels=2)


def _content(results: Results) -> Iterator[Block]:
    own = results.about["reported_by"]
    yield (
        f"The fitted flows are taken as the {own}s' reports, and {glossary.evidence(results)} as the "
        f"{OTHER_SIDE[own]}s'. Where both report, they show who leaves flows out and whose figures are low. A country "
        "with few flows is pulled towards the typical one. The zeros that the second source covers also teach which "
        "zeros hide a flow, and that predicts the zeros that it does not cover."
    )
    *earlier, last = years_of(tables_of(results)["reporters"])
    caption = "Where two intervals overlap widely, the countries' order says little."
    yield Plot("reporters", caption, reads="reporters", options={"year": last})
    if earlier:
        caption = "The countries with the highest mean omission and the lowest mean gap. Each year is estimated alone."
        yield Plot("reporter_paths", caption, "reporters", "plot_reporters")
    for side in OTHER_SIDE:
        yield from optional(reporters_table, results, side)
    yield from optional(missing_table, results)
    for table in optional(uncovered_table, results):
        yield (
            table
            if "yes" in table.columns["flagged"]
            else Folded("No uncovered zero is flagged. The likeliest:", [table])
        )


_of_two = partial(ResultTable, needs=(EVIDENCE, TWO_SIDES, ZEROS, ERRORS), if_empty=NOTHING_LEARNT)
TABLES = [
    _of_two("reporters", partial(_unless_refused, _reporters), needs=(EVIDENCE, TWO_SIDES), of_data=True, long=True),
    _of_two("evidence_hidden", partial(_unless_refused, _hidden), flagging=True),
    _of_two("evidence_zeros", partial(_unless_refused, _zeros), flagging=True, long=True),
    _of_two("evidence_check", partial(_unless_refused, _check)),
]
SECTIONS = [
    Section("reporters", "Two reports", "reporters", 5, _content, [missing_count, who_omits], findings_first=True)
]
