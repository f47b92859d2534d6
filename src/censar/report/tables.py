"""Small tables of text, for the page and the terminal."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from censar.common.caution import CAUTION
from censar.common.phrases import count, during, period
from censar.report import formatting, glossary
from censar.report.glossary import METHOD_PAIR
from censar.report.selection import (
    NothingToShow,
    Selection,
    by_surprise,
    largest_unreported,
    likely_hidden,
    network_totals,
    ranked,
    select,
    years_of,
)
from censar.report.terms import is_positive
from censar.runs.results import Results

Writer = Callable[[Any], str]
Columns = dict[str, list[str]]

DIAGNOSTICS: dict[str, tuple[str, Writer]] = {
    "countries": ("countries", formatting.number),
    "places": ("places", formatting.number),
    "flows": ("flows", formatting.number),
    "zeros": ("zeros", formatting.number),
    "unknown": ("unknown", formatting.number),
    "at_upper": ("at upper limit", formatting.number),
    "threshold": ("threshold", formatting.number),
    "loglik": ("log-lik.", "{:,.1f}".format),
    "aic": ("AIC", "{:,.1f}".format),
    "iterations": ("iterations", formatting.number),
    "min_ess": ("least ESS", formatting.whole),
    "max_r_hat": ("most R-hat", "{:.4f}".format),
    "divergences": ("divergences", formatting.number),
}


class PageTable(NamedTuple):
    """Cells of text by column heading. The first ``labels`` columns are words and the rest are numbers."""

    title: str
    columns: Columns
    labels: int = 1
    note: str = ""
    warnings: Sequence[str] = ()
    caution: str = ""

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*self.columns.values(), strict=True))


def optional(make: Callable[..., PageTable], *arguments: Any) -> list[PageTable]:
    """Return a list of the table, or an empty one if the results give it no rows."""
    try:
        table = make(*arguments)
    except NothingToShow:
        return []
    return [table] if table.rows else []


def _cells(rows: pd.DataFrame, column: str, write: Writer = formatting.number) -> list[str]:
    return [write(value) for value in rows[column]]


def _intervals(rows: pd.DataFrame, prefix: str = "", write: Writer = formatting.number) -> list[str]:
    return list(map(partial(formatting.interval, write=write), rows[f"{prefix}lower"], rows[f"{prefix}upper"]))


def _with_intervals(rows: pd.DataFrame, column: str, prefix: str = "", write: Writer = formatting.number) -> list[str]:
    cell = partial(formatting.with_interval, write=write)
    return list(map(cell, rows[column], rows[f"{prefix}lower"], rows[f"{prefix}upper"]))


def _countries(results: Results, rows: pd.DataFrame, sides: list[str]) -> Columns:
    return {side: [glossary.country(results, label) for label in rows[side]] for side in sides}


def _years(rows: pd.DataFrame) -> Columns:
    return {"year": [period([year]) for year in rows["year"]]} if rows["year"].notna().any() else {}


def _of_flags(
    title: str, selection: Selection, columns: Columns, note: str, labels: int = 2, warnings: Sequence[str] = ()
) -> PageTable:
    return PageTable(f"{title} ({selection.source})", columns, labels, note, [*selection.warnings, *warnings], CAUTION)


def status(results: Results) -> PageTable:
    """A row for each fit."""
    rows = results.status
    outcomes = rows["converged"].map({True: "converged", False: "did not converge"}).mask(rows["failed"], "failed")
    labels = {**_years(rows), "method": list(rows["method"]), "outcome": list(outcomes)}
    numbers = {
        heading: ["" if pd.isna(value) else write(value) for value in rows[name]]
        for name, (heading, write) in DIAGNOSTICS.items()
        if name in rows
        and rows[name].notna().any()
        and rows[name].notna().any()
        and (name != "unknown" or rows[name].any())
    }
    return PageTable("Every fit", labels | numbers, len(labels))


def crosscheck(results: Results) -> PageTable:
    """A row for each pair of methods."""
    selection = select(results, "crosscheck", every_year=True, every_method=True)
    pairs = selection.rows.groupby(METHOD_PAIR, sort=False)
    columns = {"methods": [f"{first} and {second}" for (first, second), _ in pairs]}
    headings = {"": "agree", "estimates": "estimates differ", "errors": "errors differ", "unconverged": "not compared"}
    for cause, heading in headings.items():
        columns[heading] = [formatting.number(rows["cause"].eq(cause).sum()) for _, rows in pairs]
    note = "Numbers of estimates, over all terms and years. A fit that did not converge is not compared."
    warnings = [*glossary.disagreements(selection.rows), *selection.warnings]
    return PageTable("Each pair of methods", columns, 1, note, warnings)


def estimates(results: Results, year: int | None = None, intervals: bool = False) -> PageTable:
    """One year's estimates, with the methods side by side."""
    selection = select(results, "coefficients", year, every_method=True)
    terms = list(selection.rows["term"].unique())
    columns = {"term": list(map(formatting.plain, terms))}
    for method, fit in selection.rows.groupby("method", sort=False):
        rows = list(fit.set_index("term").reindex(terms).itertuples())
        heading = str(method) if fit["converged"].all() else f"{method} (not converged)"
        columns[heading] = [
            f"{formatting.measured(row.estimate, row.se)} ({formatting.measured(row.se, row.se)})" for row in rows
        ]
        if intervals:
            columns[f"{glossary.band(results, [str(method)])} interval, {method}"] = [
                formatting.interval(row.lower, row.upper, partial(formatting.measured, error=row.se)) for row in rows
            ]
    note = "In brackets: the standard error, or for a Bayesian fit the posterior standard deviation."
    note += glossary.parts(results)
    return PageTable(f"Estimates{during(selection.years)}", columns, 1, note, selection.warnings)


def paths(results: Results) -> PageTable:
    """Many years' estimates by one method, condensed to a row for each term."""
    selection = select(results, "coefficients", every_year=True)
    rows = selection.rows.assign(above=selection.rows["lower"] > 0, below=selection.rows["upper"] < 0)
    by_term = rows.groupby("term", sort=False)
    errors = by_term["se"].median()
    terms = list(errors.index)
    columns = {"term": list(map(formatting.plain, terms))}
    for heading, statistic in {"median": "median", "lowest": "min", "highest": "max"}.items():
        columns[heading] = list(map(formatting.measured, by_term["estimate"].agg(statistic), errors))
    columns["se"] = list(map(formatting.measured, errors, errors))
    for side in ("above", "below"):
        years = by_term[side].sum()
        columns[f"{side} 0"] = ["" if is_positive(term, terms) else str(years[term]) for term in terms]
    note = (
        "se is the median standard error. The last two columns count the years whose "
        f"{selection.band} interval lies above or below zero.{glossary.parts(results)}"
    )
    title = f"Estimates over {count(len(years_of(rows)), 'year')} ({selection.source})"
    return PageTable(title, columns, 1, note, selection.warnings)


def impacts(results: Results, on: str = "latent") -> PageTable:
    """The last year's direct, indirect and total impacts on one scale, with that fit's notes."""
    selection = select(results, "impacts")
    on_scale = selection.rows[selection.rows["on"] == on]
    by = "variable" if "variable" in on_scale else "term"
    columns = {by: list(map(formatting.plain, on_scale[by].unique()))}
    for name, rows in on_scale.groupby("impact", sort=False):
        columns[str(name)] = _with_intervals(rows, "estimate")
    if on == "latent":
        title = "Impacts"
        note = f"Average effects on the latent flow, with {selection.band} intervals.{glossary.parts(results)}"
    else:
        title = {"probability": "Impacts on the probability of a flow", "response": "Impacts on the expected flow"}[on]
        steps = " or, for a category or a 0/1 column, average changes" if by == "variable" else ""
        note = f"Average derivatives{steps}, with {selection.band} intervals."
    warnings = [*selection.warnings, *glossary.notes(selection.status)]
    return PageTable(f"{title} ({selection.source})", columns, 1, note, warnings)


def flags(results: Results, kind: str, top: int) -> PageTable:
    """The last year's most surprising flags at Youden's cut."""
    selection = select(results, "flags", definition="predictive")
    flagged = ranked(selection.rows, kind)
    rows = flagged.head(top)
    columns = {
        **_countries(results, rows, glossary.keys(results)),
        "pi": _cells(rows, "pi", formatting.chance),
        "band": _intervals(rows, "pi_", formatting.chance),
        "draws": _cells(rows, "flag_probability", formatting.percent),
    }
    note = (
        f"{len(rows)} of {len(flagged):,} {glossary.MEANINGS[kind]}, flagged at Youden's cut. pi is the chance of a "
        f"flow, with its {selection.band} band; draws is the share of draws that flag the {glossary.row(results)}."
    )
    return _of_flags(f"Top {glossary.KINDS[kind]} flags", selection, columns, note)


def persistent(results: Results, kind: str, top: int) -> PageTable:
    """The pairs that are flagged in the most years."""
    selection = select(results, "densities", definition="predictive", every_year=True)
    table = results.persistence
    table = table[(table["method"] == selection.methods[0]) & (table["kind"] == kind)]
    predictive = table[table["definition"] == "predictive"]
    rows = predictive.head(top)

    def years_under(definition: str) -> list[str]:
        matched = rows[glossary.keys(results)].merge(table[table["definition"] == definition], how="left")
        return _cells(matched.fillna({"years": 0}), "years")

    columns = {
        **_countries(results, rows, glossary.keys(results)),
        "years": [f"{row.years} of {row.possible}" for row in rows.itertuples()],
        "interval": _intervals(rows),
        "paper": years_under("paper"),
    }
    note = (
        f"Years flagged, of those in which the {glossary.row(results)} had a "
        f"{'zero' if kind == 'under' else 'flow'}. The "
        f"{selection.band} interval counts each draw's own flags, so it can miss the count. paper is the count "
        "under the paper's definition"
    )
    if kind == "under":
        columns["fdr"] = years_under("fdr")
        note += f", and fdr that at a {glossary.rule(results, 'fdr')}"
    note += f".{glossary.ties(results, predictive['years'], top, kind)}"
    return _of_flags(f"Most persistent {glossary.KINDS[kind]} flags", selection, columns, note)


def hidden_flows(results: Results) -> PageTable:
    """The number and rate of hidden flows in each year, and the flags at the false discovery rate."""
    selection = select(results, "hidden", every_year=True)
    densities = selection.of("densities").query("definition == 'fdr' and kind == 'under'")
    rows = network_totals(selection.rows).merge(densities[["year", "flags"]], on="year")
    labels = _years(rows) | ({"source": list(rows["source"])} if results.about["hidden"] else {})
    numbers = {
        "reported": _cells(rows, "reported"),
        "hidden": _with_intervals(rows, "hidden", "hidden_", formatting.whole),
        "rate": _with_intervals(rows, "rate", "rate_", formatting.rate),
        "flagged": _cells(rows, "flags"),
    }
    note = (
        f"Zeros are flagged at a {glossary.rule(results, 'fdr')}. In brackets are "
        f"{formatting.level(results.about['level'])} intervals. {glossary.sources(rows)}"
    )
    warnings = glossary.contradicted(results, rows)
    return _of_flags("Hidden flows", selection, labels | numbers, note, len(labels), warnings)


def likely_hidden_zeros(results: Results, top: int) -> PageTable:
    """The last year's zeros that most probably hide a flow."""
    selection = select(results, "hidden")
    zeros = likely_hidden(selection)
    rows = zeros.head(top)
    columns = {
        **_countries(results, rows, glossary.keys(results)),
        "p_hidden": _cells(rows, "p_hidden", formatting.chance),
    }
    note = (
        f"{zeros['flag'].eq('under').sum():,} of {count(len(zeros), 'zero')} are flagged at a "
        f"{glossary.rule(results, 'fdr')}."
    )
    if "size" in rows:
        columns["size"] = _cells(rows, "size", formatting.short)
        columns["interval"] = _intervals(rows, "size_", formatting.short)
        note += (
            " size is the flow's median if it exists, in the data's units, with its "
            f"{formatting.level(results.about['level'])} interval."
        )
    columns["flagged"] = ["yes" if flag == "under" else "no" for flag in rows["flag"]]
    note += glossary.order_of_zeros(zeros)
    warnings = glossary.contradicted(results, network_totals(selection.rows))
    return _of_flags("Zeros most likely to hide a flow", selection, columns, note, warnings=warnings)


def size_flags(results: Results, top: int) -> PageTable:
    """The reported flows of the most surprising size, in any year."""
    selection = select(results, "size_flags", every_year=True)
    rows = by_surprise(selection.rows).head(top)
    labels = (_years(rows) if len(selection.years) > 1 else {}) | _countries(results, rows, glossary.keys(results))
    numbers = {
        "value": _cells(rows, "value", formatting.short),
        "expected": _with_intervals(rows, "expected", write=formatting.short),
        "q": _cells(rows, "q_value", formatting.chance),
        "flagged": [f"too {row.direction}" if row.flagged else "no" for row in rows.itertuples()],
    }
    note = (
        f"{selection.rows['flagged'].sum():,} of {count(len(selection.rows), 'flow')} are flagged at a "
        f"{glossary.rule(results, 'fdr')}. expected is the median given the other flows, with its "
        f"{formatting.level(results.about['level'])} interval, and q the lowest rate that flags the flow."
    )
    return _of_flags("Flows of the most surprising size", selection, labels | numbers, note, len(labels))


def validation(results: Results, year: int | None = None) -> PageTable:
    """One year's rules against the second source."""
    selection = select(results, "validation", year)
    rows = selection.rows
    columns = {
        "rule": [glossary.validated_rule(results, rule) for rule in rows["rule"]],
        "flags": _cells(rows, "flags"),
        "confirmed": _cells(rows, "confirmed"),
        "precision": _with_intervals(rows, "precision", write=formatting.percent),
        "base rate": _cells(rows, "base_rate", formatting.percent),
        "recall": _cells(rows, "recall", formatting.percent),
    }
    note = (
        f"Only zeros that the second source, {glossary.evidence(results)}, covers count. Precision is the share "
        f"of flags that it confirms, with a {formatting.level(results.about['level'])} Wilson interval, and the base "
        "rate that of all these zeros. Recall is the share of its flows at them that a rule flags."
    )
    return _of_flags("The flags against the second source", selection, columns, note, labels=1)


def recall_by_size(results: Results) -> PageTable:
    """The last year's flows that only the second source has, by size, and the share that each rule flags."""
    selection = select(results, "validation")
    rows = selection.of("validation_sizes")
    if not len(rows):
        raise NothingToShow("The second source has no flow at any zero.")
    classes = rows.drop_duplicates("size_from")
    columns = {
        "size": list(map(glossary.size_class, classes["size_from"], classes["size_to"])),
        "flows": _cells(classes, "flows"),
    }
    for rule, group in rows.groupby("rule", sort=False):
        columns[glossary.validated_rule(results, str(rule))] = _cells(group, "recall", formatting.percent)
    note = "Flows that only the second source has, by their size in its units, and the share that each rule flags."
    return _of_flags("Recall by size of flow", selection, columns, note, labels=1)


def unreported(results: Results, top: int) -> PageTable:
    """The last year's exporters with the most value that only the second source reports."""
    selection = select(results, "unreported", every_method=True)
    exporters = largest_unreported(selection.rows)
    rows = exporters.head(top)
    columns = {
        **_countries(results, rows, ["exporter"]),
        "value": _cells(rows, "value", formatting.short),
        "flows": _cells(rows, "count"),
        "of zeros": _cells(rows, "zeros"),
        "own flows": _cells(rows, "reported"),
    }
    note = (
        f"{len(rows)} of {count(len(exporters), 'exporter')} with such flows: their total value and number, the "
        "exporter's zeros that the second source covers, and the flows that it reports itself. No model is "
        f"involved. unreported.csv names the importers. {glossary.ONE_SIDED}"
    )
    return PageTable(f"Exports that only the second source has{during(selection.years)}", columns, 1, note, (), CAUTION)
