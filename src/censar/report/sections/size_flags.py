"""Reported flows whose size is a surprise."""

from collections.abc import Iterator

import pandas as pd

from censar.common.phrases import count, during, listed
from censar.forensics.sizes import size_flags
from censar.report import cells, formatting, glossary
from censar.report.contract import PAGE_ROWS, TERMINAL_ROWS, Block, Finding, PageTable, Plot, Section, optional
from censar.report.selection import by_surprise, select
from censar.runs.results import Results
from censar.runs.tables import ERRORS, Need, ResultTable, Tabulation

SIZES_APART = Need("size_flags", "Flags of size need {remedy}.", ("family", "hurdle"))


def _compute(fit: Tabulation) -> Iterator[pd.DataFrame]:
    yield size_flags(fit.fitted, fit.settings.fdr, fit.level)


def _sized(results: Results, flow: pd.DataFrame, with_year: bool) -> str:
    """Name one flow with its value and its expected size."""
    value, expected = (formatting.short(flow[name].iloc[0]) for name in ("value", "expected"))
    when = during(flow["year"]) if with_year else ""
    return f"{glossary.pairs(results, flow)}{when} ({value} against {expected} expected)"


def surprising_sizes(results: Results) -> Finding:
    selection = select(results, "size_flags", every_year=True)
    flagged = by_surprise(selection.rows[selection.rows["flagged"]])
    scope = f"at a {glossary.rule(results, 'fdr')} ({selection.source})"
    if len(flagged):
        answer = f"{count(len(flagged), 'flow is', 'flows are')} flagged among {len(selection.rows):,}, {scope}."
    else:
        answer = f"None of the {count(len(selection.rows), 'flow')} can be flagged {scope}."
    details = []
    for direction, rows in flagged.groupby("direction", sort=False):
        flows = [_sized(results, rows.iloc[[at]], len(selection.years) > 1) for at in range(len(rows))]
        details.append(f"Too {direction}: {listed(flows, glossary.MAX_NAMED)}.")
    details.append("Only a value that is off by orders of magnitude can stand out, and most such values do not.")
    return Finding("size-flags", "Which reported flows have a surprising size?", answer, details, selection.warnings)


def sizes_table(results: Results, top: int) -> PageTable:
    """The reported flows of the most surprising size, in any year."""
    selection = select(results, "size_flags", every_year=True)
    rows = by_surprise(selection.rows).head(top)
    labels = (cells.years(rows) if len(selection.years) > 1 else {}) | cells.keys(results, rows)
    numbers = {
        "value": cells.values(rows, "value", formatting.short),
        "expected": cells.with_intervals(rows, "expected", write=formatting.short),
        "q": cells.values(rows, "q_value", formatting.chance),
        "flagged": [f"too {row.direction}" if row.flagged else "no" for row in rows.itertuples()],
    }
    note = (
        f"{selection.rows['flagged'].sum():,} of {count(len(selection.rows), 'flow')} are flagged at a "
        f"{glossary.rule(results, 'fdr')}. expected is the median given the other flows, with its "
        f"{formatting.level(results.about['level'])} interval, and q the lowest rate that flags the flow."
    )
    return cells.flag_table("Flows of the most surprising size", selection, labels | numbers, note, len(labels))


def _introduction(results: Results) -> Iterator[Block]:
    yield (
        "A flow can be on record and still be declared too low. Each reported flow is compared with the size that its "
        "covariates and the other flows lead one to expect. Real flows scatter more widely than a normal distribution "
        "allows, so each is judged against the scatter of flows like it. In each year at most "
        f"{formatting.level(results.about['fdr'])} of the flags are expected to be false."
    )
    yield (
        "Flows vary so much that only one that is off by orders of magnitude stands out. A sample shipment, a single "
        "large order or a slip in the units does so too. An empty list does not show that the values are right."
    )


def _figures(results: Results) -> Iterator[Plot]:
    from censar.report.figures.size_flags import plot_size_flags

    caption = "Flows below the dashed line are smaller than expected."
    yield Plot("size_flags", plot_size_flags, caption, reads="size_flags")


TABLES = [ResultTable("size_flags", _compute, needs=(SIZES_APART, ERRORS), flagging=True, long=True)]
SECTIONS = [
    Section(
        name="size-flags",
        link="Sizes",
        title="Flows of a surprising size",
        table="size_flags",
        page_order=30,
        terminal_order=50,
        introduction=_introduction,
        figures=_figures,
        page_tables=lambda results: optional(sizes_table, results, PAGE_ROWS),
        terminal_tables=lambda results: optional(sizes_table, results, TERMINAL_ROWS),
        questions=(surprising_sizes,),
        names_flags=True,
    )
]
