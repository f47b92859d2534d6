"""How many flows are hidden, and which zeros probably hide one."""

from collections.abc import Iterator

import pandas as pd
from markupsafe import Markup

from censar.common.phrases import count, during, in_year, listed
from censar.report import cells, formatting, glossary
from censar.report.contract import TOP_ROWS, Block, Finding, NothingToShow, PageTable, Plot, Section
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


def _from_one_report(results: Results) -> Selection:
    if _is_superseded(results):
        raise NothingToShow("Both sides' reports answer this.")
    return select(results, "hidden", every_year=True)


def _flags_by_year(selection: Selection) -> pd.DataFrame:
    return selection.of("densities").query("definition == 'fdr' and kind == 'under'")[["year", "flags"]]


def discoveries(results: Results) -> Finding:
    """The flags at the false discovery rate."""
    selection = _from_one_report(results)
    flags = _flags_by_year(selection)["flags"]
    zeros = likely_hidden(select(results, "hidden", method=selection.methods[0]))
    scope = f"at a {glossary.fdr(results)} ({selection.source})"
    if flags.any():
        when = f" in {flags.gt(0).sum()} of {len(flags)} years" if len(flags) > 1 else ""
        answer = f"{count(flags.sum(), 'zero is', 'zeros are')} flagged{when} {scope}."
        if len(likeliest := zeros[zeros["flag"] == "under"].head(glossary.MAX_NAMED)):
            answer += f" The most likely{during(likeliest['year'])}: {glossary.pairs(results, likeliest)}."
        repeated = selection.of("persistence").query("definition == 'fdr' and kind == 'under' and years > 1")
        details = [f"Flagged most often: {glossary.leaders(results, repeated)}."] if len(repeated) else []
    else:
        answer = f"No zero can be flagged {scope}."
        details = [
            f"The highest chance that a zero hides a flow{during(zeros['year'].head(1))} is "
            f"{formatting.chance(zeros['p_hidden'].max())}. An empty list does not show that nothing is hidden, only "
            "that no list would be right often enough."
        ]
    details.append(
        "This is the recommended rule: unlike Youden's cut, it limits the share of false flags. The limit holds if "
        "flows are hidden at random."
    )
    warnings = [*selection.warnings, *glossary.withheld(results, selection.status)]
    return Finding("Which zeros probably hide a flow?", answer, details, warnings)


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
    every_year = _from_one_report(results)
    selection = select(results, "hidden", method=every_year.methods[0])
    totals = network_totals(every_year.rows)
    last = network_totals(selection.rows).iloc[0]
    counts = formatting.interval(last["hidden_lower"], last["hidden_upper"], formatting.whole)
    rate = with_interval(last["rate"], last["rate_lower"], last["rate_upper"], formatting.rate)
    answer = (
        f"About {last['hidden']:,.0f}{in_year(last['year'])} ({glossary.level(results)} interval "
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
    return Finding("How many flows are hidden?", answer, details, warnings)


def hidden_flows(results: Results) -> PageTable:
    """The number and rate of hidden flows in each year, and the flags at the false discovery rate."""
    selection = select(results, "hidden", every_year=True)
    rows = network_totals(selection.rows).merge(_flags_by_year(selection), on="year")
    labels = cells.years(rows) | ({"source": list(rows["source"])} if results.about["hidden"] else {})
    numbers = {
        "reported": cells.values(rows, "reported"),
        "hidden": cells.with_intervals(rows, "hidden", "hidden_", formatting.whole),
        "rate": cells.with_intervals(rows, "rate", "rate_", formatting.rate),
        "flagged": cells.values(rows, "flags"),
    }
    note = (
        f"Zeros are flagged at a {glossary.fdr(results)}. In brackets are "
        f"{glossary.level(results)} intervals. {glossary.sources(rows)}"
    )
    warnings = glossary.contradicted(results, rows)
    return selection.table("Hidden flows", labels | numbers, note, *warnings, labels=len(labels))


def likely_hidden_zeros(results: Results) -> PageTable:
    """The last year's zeros that most probably hide a flow."""
    selection = select(results, "hidden")
    zeros = likely_hidden(selection)
    rows = zeros.head(TOP_ROWS)
    columns = cells.keys(results, rows) | {"p_hidden": cells.values(rows, "p_hidden", formatting.chance)}
    note = (
        f"{zeros['flag'].eq('under').sum():,} of {count(len(zeros), 'zero')} are flagged at a {glossary.fdr(results)}."
    )
    if "size" in rows:
        columns["size"] = cells.values(rows, "size", formatting.short)
        columns["interval"] = cells.intervals(rows, "size_", formatting.short)
        note += f" size is the flow's median if it exists, with its {glossary.level(results)} interval."
    columns["flagged"] = ["yes" if flag == "under" else "no" for flag in rows["flag"]]
    warnings = glossary.contradicted(results, network_totals(selection.rows))
    return selection.table("Zeros most likely to hide a flow", columns, note, *warnings, labels=2)


def _content(results: Results) -> Iterator[Block]:
    selection = select(results, "hidden", every_year=True)
    flags = _flags_by_year(selection)["flags"]
    has_path = len(flags) > 1 and selection.rows["hidden"].any()
    if not (flags.any() or has_path or results.about["hidden"]):
        return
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
    if flags.any() or results.about["hidden"]:
        sizes = "A size is what the flow would be if it exists."
        yield Plot(
            "hidden", sizes if glossary.family(results).models_sizes else "This model gives no sizes.", reads="flags"
        )
    if flags.iloc[-1]:
        yield likely_hidden_zeros(results)
    yield hidden_flows(results)


TABLES = [ResultTable("hidden", _compute, needs=(ZEROS, ERRORS), flagging=True)]
SECTIONS = [Section("hidden", "Hidden flows", "hidden", 10, _content, [discoveries, hidden_count])]
