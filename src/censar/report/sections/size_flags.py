"""Reported flows whose size is a surprise."""

from collections.abc import Iterator

import pandas as pd

from censar.common.phrases import count, in_year, listed
from censar.forensics.sizes import size_flags
from censar.report import cells, formatting, glossary
from censar.report.contract import TOP_ROWS, Block, Finding, PageTable, Plot, Section
from censar.report.selection import by_surprise, select, years_of
from censar.runs.results import Results
from censar.runs.tables import ERRORS, Need, ResultTable, Tabulation

SIZES_APART = Need("size_flags", "Flags of size need {remedy}.", ("family", "hurdle"))


def _compute(fit: Tabulation) -> pd.DataFrame:
    return size_flags(fit.fitted, fit.settings.fdr, fit.level)


def _sized(results: Results, flows: pd.DataFrame, with_year: bool) -> str:
    """Name the first flows, each with its value and its expected size."""
    names = []
    for _, flow in flows.head(glossary.MAX_NAMED).iterrows():
        value, expected = map(formatting.short, flow[["value", "expected"]])
        when = in_year(flow["year"]) if with_year else ""
        names.append(f"{glossary.pairs(results, pd.DataFrame([flow]))}{when} ({value} against {expected} expected)")
    rest = [f"{len(flows) - len(names):,} more"] if len(flows) > len(names) else []
    return listed(names + rest)


def surprising_sizes(results: Results) -> Finding:
    selection = select(results, "size_flags", every_year=True)
    flagged = by_surprise(selection.rows[selection.rows["flagged"]])
    number = f"{len(flagged):,}" if len(flagged) else "None"
    answer = f"{number} of {count(len(selection.rows), 'flow')}, at a {glossary.fdr(results)} ({selection.source})."
    details = [
        f"Too {direction}: {_sized(results, rows, len(selection.years) > 1)}."
        for direction, rows in flagged.groupby("direction", sort=False)
    ]
    details.append("A wrong value stands out only if it lies far beyond the scatter of flows like it.")
    return Finding("Any surprising sizes?", answer, details, selection.warnings)


def sizes_table(results: Results) -> PageTable:
    """The reported flows of the most surprising size, in any year."""
    selection = select(results, "size_flags", every_year=True)
    rows = by_surprise(selection.rows).head(TOP_ROWS)
    labels = (cells.years(rows) if len(selection.years) > 1 else {}) | cells.keys(results, rows)
    numbers = {
        "value": cells.values(rows, "value", formatting.short),
        "expected": cells.with_intervals(rows, "expected", write=formatting.short),
        "q": cells.values(rows, "q_value", formatting.chance),
        "flagged": [f"too {row.direction}" if row.flagged else "no" for row in rows.itertuples()],
    }
    note = (
        f"{selection.rows['flagged'].sum():,} of {count(len(selection.rows), 'flow')} are flagged at a "
        f"{glossary.fdr(results)}. expected is the median given the other flows, with its "
        f"{glossary.level(results)} interval, and q the lowest rate that flags the flow."
    )
    return selection.table("Flows of the most surprising size", labels | numbers, note, labels=len(labels))


def _content(results: Results) -> Iterator[Block]:
    flagged = select(results, "size_flags", every_year=True).rows.query("flagged")
    if not len(flagged):
        return
    yield (
        "A flow can be on record and still be declared too low. Each reported flow is compared with the size that its "
        "covariates and the other flows lead one to expect. Real flows scatter more widely than a normal distribution "
        "allows, so each is judged against the scatter of flows like it. In each year at most "
        f"{formatting.level(results.about['fdr'])} of the flags are expected to be false."
    )
    yield (
        "In trade, flows vary so much that mostly only an error of orders of magnitude stands out. A sample "
        "shipment, a single large order or a slip in the units does so too. An empty list does not show that the "
        "values are right."
    )
    fit = {"year": years_of(flagged)[-1], "method": flagged["method"].iloc[0]}
    yield Plot("size_flags", "Flows below the dashed line are smaller than expected.", "size_flags", options=fit)
    yield sizes_table(results)


TABLES = [ResultTable("size_flags", _compute, needs=(SIZES_APART, ERRORS), flagging=True, long=True)]
SECTIONS = [
    Section("size-flags", "Flows of a surprising size", "size_flags", 30, _content, [surprising_sizes], "Sizes")
]
