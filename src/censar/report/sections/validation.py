"""The flags against a second source."""

from collections.abc import Callable, Iterator
from functools import partial

import pandas as pd

from censar.common.phrases import count, during, listed
from censar.forensics import validation
from censar.report import cells, formatting, glossary
from censar.report.contract import TOP_ROWS, Block, Finding, NothingToShow, PageTable, Plot, Section, optional
from censar.report.formatting import percent, with_interval
from censar.report.selection import largest_unreported, select, unreported_flows, years_of
from censar.runs.results import Results
from censar.runs.tables import ERRORS, EVIDENCE, SIDES, ZEROS, ResultTable, Tabulation

SILENT = "The second source covers none of the zeros."


def _score(by: Callable[..., pd.DataFrame], fit: Tabulation) -> pd.DataFrame:
    at_cut = fit.flags["predictive"]
    at_fdr = fit.flags["fdr"]
    rules = validation.flagging_rules(fit.flows, fit.evidence, at_cut.columns["pi"], at_cut.flagged, at_fdr.flagged)
    return by(fit.flows, fit.evidence, rules, fit.level)


def _by_country(fit: Tabulation) -> pd.DataFrame:
    return validation.by_country(fit.flows, fit.evidence)


def _confirmed(results: Results, rule: pd.Series) -> str:
    """Say how one rule fares against the second source."""
    name = glossary.validated_rule(results, rule["rule"])
    if not rule["flags"]:
        return f"{name}: no flags to check."
    precision = with_interval(rule["precision"], rule["lower"], rule["upper"], percent)
    if rule["lower"] > rule["base_rate"]:
        verdict = "better than chance"
    else:
        verdict = "worse than chance" if rule["upper"] < rule["base_rate"] else "not clearly better than chance"
    return f"{name}: {rule['confirmed']:,} of {rule['flags']:,} confirmed, {precision}, {verdict}."


def _innocent(results: Results) -> str:
    """Say that reports differ innocently, unless the findings on both reports do."""
    return "" if glossary.compares_reports(results) else f" {glossary.ONE_SIDED}"


def _broken_promises(results: Results) -> list[str]:
    """Warn where the second source confirms clearly fewer flags than the false discovery rate promises."""
    rows = results.validation
    broken = rows[(rows["rule"] == "fdr") & (rows["upper"] < 1 - results.about["fdr"])]
    if not len(broken):
        return []
    return [f"The second source confirms fewer flags than a {glossary.fdr(results)} promises: {glossary.fits(broken)}."]


def confirmation(results: Results) -> Finding:
    selection = select(results, "validation")
    unreported = selection.of("unreported")
    base_rate = selection.rows["base_rate"].iloc[0]
    kind = glossary.kind_of_row(results)
    times_counted = len(kind.key_orders)  # a row is in the sum of each country that its names begin with
    zeros = count(unreported["zeros"].sum() // times_counted, "zero") if len(unreported) else "zeros"
    rules = selection.rows.set_index("rule", drop=False)
    main = "fdr" if rules.at["fdr", "flags"] else "youden"
    answer = (
        f"{_confirmed(results, rules.loc[main])} Flagging at random would be right {percent(base_rate)} of the time."
    )
    details = [
        f"{glossary.evidence(results)} has a flow at {unreported_flows(selection):,} of the {zeros} that it covers "
        f"({selection.source}).",
        *(_confirmed(results, rule) for _, rule in rules.drop(main).iterrows()),
    ]
    largest = largest_unreported(unreported).head(glossary.MAX_NAMED)
    if len(largest):
        leaders = listed(
            f"{glossary.country(results, name)} ({formatting.short(value)} in {count(flows, 'flow')})"
            for name, value, flows in zip(largest[kind.sides[0]], largest["value"], largest["count"], strict=True)
        )
        details.append(f"The largest totals of {kind.role.flows} that only it has: {leaders}.{_innocent(results)}")
    broken = _broken_promises(results)
    question = "Are the flags confirmed?"
    return Finding(question, answer, details, selection.warnings + broken, "bad" if broken else "plain")


def validation_table(results: Results, year: int | None = None) -> PageTable:
    """One year's rules against the second source."""
    selection = select(results, "validation", year)
    rows = selection.rows
    columns = {
        "rule": [glossary.validated_rule(results, rule) for rule in rows["rule"]],
        "flags": cells.values(rows, "flags"),
        "confirmed": cells.values(rows, "confirmed"),
        "precision": cells.with_intervals(rows, "precision", write=formatting.percent),
        "base rate": cells.values(rows, "base_rate", formatting.percent),
        "recall": cells.values(rows, "recall", formatting.percent),
    }
    note = (
        f"Only zeros that the second source, {glossary.evidence(results)}, covers count. Precision is the share "
        f"of flags that it confirms, with a {glossary.level(results)} Wilson interval, and the base "
        "rate that of all these zeros. Recall is the share of its flows at them that a rule flags."
    )
    return selection.table("The flags against the second source", columns, note)


def recall_by_size(results: Results) -> PageTable:
    """The last year's flows that only the second source has, by size, and the share that each rule flags."""
    selection = select(results, "validation")
    rows = selection.of("validation_sizes")
    if not len(rows):
        raise NothingToShow("The second source has no flow at any zero.")
    classes = rows.drop_duplicates("size_from")
    columns = {
        "size": list(map(glossary.size_class, classes["size_from"], classes["size_to"])),
        "flows": cells.values(classes, "flows"),
    }
    for rule, group in rows.groupby("rule", sort=False):
        if group["flags"].any():
            columns[glossary.validated_rule(results, str(rule))] = cells.values(group, "recall", formatting.percent)
    note = "Flows that only the second source has, by their size in its units, and the share that each rule flags."
    return selection.table("Recall by size of flow", columns, note)


def unreported(results: Results) -> PageTable:
    """The last year's countries with the most value that only the second source reports."""
    selection = select(results, "unreported", every_method=True)
    kind = glossary.kind_of_row(results)
    role = kind.role
    countries = largest_unreported(selection.rows)
    rows = countries.head(TOP_ROWS)
    columns = {
        **cells.countries(results, rows, {kind.sides[0]: role.one}),
        "value": cells.values(rows, "value", formatting.short),
        "flows": cells.values(rows, "count"),
        "of zeros": cells.values(rows, "zeros"),
        "own flows": cells.values(rows, "reported"),
    }
    note = (
        f"{len(rows)} of {count(len(countries), role.one, role.many)} with such flows: their total value and number, "
        f"the {role.one}'s zeros that the second source covers, and the flows that it reports itself. No model is "
        f"involved. unreported.csv names the {role.partners}.{_innocent(results)}"
    )
    title = f"{role.flows.capitalize()} that only the second source has{during(selection.years)}"
    return PageTable(title, columns, note)


def _content(results: Results) -> Iterator[Block]:
    if not results.validation["base_rate"].any():
        return
    yield (
        "The second source took no part in the fit. A flagged zero is confirmed if that source has a flow there. A "
        "rule beats chance if its precision lies above the base rate, which is what flagging zeros at random would "
        "reach. The second source can be wrong too, so an unconfirmed flag need not be false."
    )
    yield Plot("validation", "A rule that flags more zeros finds more flows, so read recall together with precision.")
    by_year = [validation_table(results, year) for year in years_of(results.validation)]
    yield from cells.last_and_earlier(by_year, "The same in the earlier years")
    yield from optional(recall_by_size, results)
    yield from optional(unreported, results)


_of_evidence = partial(ResultTable, needs=(EVIDENCE, ZEROS, ERRORS), if_empty=SILENT, flagging=True)
TABLES = [
    _of_evidence("validation", partial(_score, validation.by_rule)),
    _of_evidence("validation_sizes", partial(_score, validation.by_size)),
    _of_evidence("unreported", _by_country, needs=(SIDES, EVIDENCE), of_data=True),
]
SECTIONS = [Section("validation", "Second source", "validation", 20, _content, [confirmation])]
