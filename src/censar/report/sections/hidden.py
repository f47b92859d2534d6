"""How many flows are hidden, and which zeros probably hide one."""

from collections.abc import Callable, Iterator
from functools import partial

import pandas as pd
from markupsafe import Markup

from censar.common.phrases import count, during, in_year, listed
from censar.report import cells, formatting, glossary
from censar.report.contract import (
    PAGE_ROWS,
    TERMINAL_ROWS,
    Block,
    Finding,
    NothingToShow,
    PageTable,
    Plot,
    Section,
    optional,
)
from censar.report.formatting import percent, with_interval
from censar.report.selection import Selection, likely_hidden, network_totals, select, unreported_flows, years_of
from censar.runs.results import Results, tables_of
from censar.runs.tables import ERRORS, ZEROS, ResultTable, Tabulation


def _compute(fit: Tabulation) -> Iterator[pd.DataFrame]:
    yield fit.examination.hidden_flows(fit.level)
    if misfit := fit.examination.hiding.misfit:
        fit.notes.append(misfit)


def _is_superseded(results: Results) -> bool:
    """Say whether both sides' reports give a better answer for the last year."""
    return bool(set(years_of(results.hidden)[-1:]) & set(years_of(tables_of(results)["evidence_hidden"])))


def _unless_superseded(question: Callable[[Results], Finding], results: Results) -> Finding:
    if _is_superseded(results):
        raise NothingToShow("Both sides' reports answer this.")
    return question(results)


def discoveries(results: Results) -> Finding:
    """The flags at the false discovery rate."""
    selection = select(results, "hidden", every_year=True)
    densities = selection.of("densities").query("definition == 'fdr' and kind == 'under'")
    flagged_years = densities[densities["flags"] > 0]
    zeros = likely_hidden(select(results, "hidden", method=selection.methods[0]))
    scope = f"at a {glossary.rule(results, 'fdr')} ({selection.source})"
    if not len(flagged_years):
        answer = f"No zero can be flagged {scope}."
        details = [
            f"The highest chance that a zero hides a flow{during(zeros['year'].head(1))} is "
            f"{formatting.chance(zeros['p_hidden'].max())}. An empty list does not show that nothing is hidden, only "
            "that no list would be right often enough."
        ]
    else:
        total = flagged_years["flags"].sum()
        when = f" in {len(flagged_years)} of {len(densities)} years" if len(densities) > 1 else ""
        answer = f"{count(total, 'zero is', 'zeros are')} flagged{when} {scope}."
        details = []
        likeliest = zeros[zeros["flag"] == "under"].head(glossary.MAX_NAMED)
        if len(likeliest):
            details.append(f"The most likely{during(likeliest['year'])}: {glossary.pairs(results, likeliest)}.")
        repeated = selection.of("persistence").query("definition == 'fdr' and kind == 'under' and years > 1")
        if len(repeated):
            details.append(f"Flagged most often: {glossary.leaders(results, repeated)}.")
    details.append(
        "This is the recommended rule: unlike Youden's cut, it limits the share of false flags. The limit holds if "
        "flows are hidden at random."
    )
    warnings = [*selection.warnings, *glossary.withheld(results, selection.status)]
    return Finding("hidden", "Which zeros probably hide a flow?", answer, details, warnings)


def _highest_rates(results: Results, rows: pd.DataFrame) -> str:
    highest = rows.dropna(subset="exporter").nlargest(glossary.MAX_NAMED, "rate")
    return listed(
        f"{glossary.country(results, row.exporter)} {with_interval(row.rate, row.rate_lower, row.rate_upper, percent)}"
        for row in highest.itertuples()
    )


def _outnumbered(selection: Selection, most_hidden: float) -> list[str]:
    """Warn if a second source has more flows at the zeros than the estimate allows."""
    flows = unreported_flows(selection)
    if flows <= most_hidden:
        return []
    return [
        f"The second source has a flow at {count(flows, 'zero')}{during(selection.years)}, more than this interval "
        "allows. The estimate counts only flows that are hidden at random, so do not quote it as the number unreported."
    ]


def hidden_count(results: Results) -> Finding:
    every_year = select(results, "hidden", every_year=True)
    selection = select(results, "hidden", method=every_year.methods[0])
    totals = network_totals(every_year.rows)
    last = network_totals(selection.rows).iloc[0]
    counts = formatting.interval(last["hidden_lower"], last["hidden_upper"], formatting.whole)
    rate = with_interval(last["rate"], last["rate_lower"], last["rate_upper"], formatting.rate)
    answer = (
        f"About {last['hidden']:,.0f}{in_year(last['year'])} ({formatting.level(results.about['level'])} interval "
        f"{counts}), beside {last['reported']:,} reported flows: a rate of {rate}."
    )
    details = []
    if len(totals) > 1:
        extremes = formatting.interval(totals["rate"].min(), totals["rate"].max(), formatting.rate)
        details.append(f"Over the {len(totals)} years the rate runs from {extremes}.")
    if results.about["hidden"] == "exporter" and last["source"] == "model":
        details.append(f"The highest rates of hiding: {_highest_rates(results, selection.rows)}.")
    details.append(
        "A low count is no proof of complete reporting: a small flow that goes unreported, or a "
        f"{glossary.row(results)} that never reports, looks like a true zero."
    )
    warnings = [*every_year.warnings, *glossary.contradicted(results, totals)]
    warnings += _outnumbered(selection, last["hidden_upper"])
    return Finding("hidden", "How many flows are hidden?", answer, details, warnings)


def hidden_flows(results: Results) -> PageTable:
    """The number and rate of hidden flows in each year, and the flags at the false discovery rate."""
    selection = select(results, "hidden", every_year=True)
    densities = selection.of("densities").query("definition == 'fdr' and kind == 'under'")
    rows = network_totals(selection.rows).merge(densities[["year", "flags"]], on="year")
    labels = cells.years(rows) | ({"source": list(rows["source"])} if results.about["hidden"] else {})
    numbers = {
        "reported": cells.values(rows, "reported"),
        "hidden": cells.with_intervals(rows, "hidden", "hidden_", formatting.whole),
        "rate": cells.with_intervals(rows, "rate", "rate_", formatting.rate),
        "flagged": cells.values(rows, "flags"),
    }
    note = (
        f"Zeros are flagged at a {glossary.rule(results, 'fdr')}. In brackets are "
        f"{formatting.level(results.about['level'])} intervals. {glossary.sources(rows)}"
    )
    warnings = glossary.contradicted(results, rows)
    return cells.flag_table("Hidden flows", selection, labels | numbers, note, len(labels), warnings)


def likely_hidden_zeros(results: Results, top: int) -> PageTable:
    """The last year's zeros that most probably hide a flow."""
    selection = select(results, "hidden")
    zeros = likely_hidden(selection)
    rows = zeros.head(top)
    columns = {
        **cells.keys(results, rows),
        "p_hidden": cells.values(rows, "p_hidden", formatting.chance),
    }
    note = (
        f"{zeros['flag'].eq('under').sum():,} of {count(len(zeros), 'zero')} are flagged at a "
        f"{glossary.rule(results, 'fdr')}."
    )
    if "size" in rows:
        columns["size"] = cells.values(rows, "size", formatting.short)
        columns["interval"] = cells.intervals(rows, "size_", formatting.short)
        note += (
            " size is the flow's median if it exists, in the data's units, with its "
            f"{formatting.level(results.about['level'])} interval."
        )
    columns["flagged"] = ["yes" if flag == "under" else "no" for flag in rows["flag"]]
    note += glossary.order_of_zeros(zeros)
    warnings = glossary.contradicted(results, network_totals(selection.rows))
    return cells.flag_table("Zeros most likely to hide a flow", selection, columns, note, warnings=warnings)


def _introduction(results: Results) -> Iterator[Block]:
    row = glossary.row(results)
    if _is_superseded(results):
        yield "This section uses one side's reports alone. Quote the number from both reports instead."
    yield Markup(
        f"If some flows go unreported, even the {row}s that the model is surest of will sometimes show a zero. How "
        "often they do gives the rate of hiding, and from it <code>p_hidden</code>, the chance that a zero hides a "
        "flow. The rule flags the longest list from the top in which at most "
        f"{formatting.level(results.about['fdr'])} of the flags are expected to be false. Prefer it to Youden's cut, "
        f"which flags {row}s whether or not anything is hidden."
    )
    own_rate = " This run's model has a rate of hiding of its own, which is used where the scores bear it out."
    yield (
        "It assumes that flows are hidden at random. It misses small flows, which look like true zeros, and can miss "
        f"a {row} that is hidden in every year. So its list may be empty though flows go unreported."
        f"{own_rate if results.about['hidden'] else ''}"
    )


def _figures(results: Results) -> Iterator[Plot]:
    from censar.report.figures.hidden import plot_hidden

    caption = "A size is what the flow would be if it exists."
    if not glossary.models_sizes(results):
        caption = f"A {results.about['family']} gives no sizes."
    yield Plot("hidden", plot_hidden, caption, reads="flags")


def _page_tables(results: Results) -> Iterator[PageTable]:
    yield from optional(likely_hidden_zeros, results, PAGE_ROWS)
    yield from optional(hidden_flows, results)


def _terminal_tables(results: Results) -> Iterator[PageTable]:
    if _is_superseded(results):
        return
    if len(years_of(results.coefficients)) > 1:
        yield from optional(hidden_flows, results)
    yield from optional(likely_hidden_zeros, results, TERMINAL_ROWS)


TABLES = [ResultTable("hidden", _compute, needs=(ZEROS, ERRORS), flagging=True)]
SECTIONS = [
    Section(
        name="hidden",
        link="Hidden flows",
        title="Hidden flows",
        table="hidden",
        page_order=10,
        terminal_order=60,
        introduction=_introduction,
        figures=_figures,
        page_tables=_page_tables,
        terminal_tables=_terminal_tables,
        questions=[partial(_unless_superseded, question) for question in (discoveries, hidden_count)],
        names_flags=True,
    )
]
