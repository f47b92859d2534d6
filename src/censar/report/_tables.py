"""Small tables of text, for the page and the terminal."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from censar.common.caution import CAUTION
from censar.report import _words as words
from censar.report._choice import Choice, choose, in_years, ranked, years_of
from censar.runs.results import Results

_DIAGNOSTICS = {
    "countries": ("countries", words.number),
    "flows": ("flows", words.number),
    "zeros": ("zeros", words.number),
    "unknown": ("unknown", words.number),
    "threshold": ("threshold", words.number),
    "loglik": ("log-lik.", "{:,.1f}".format),
    "aic": ("AIC", "{:,.1f}".format),
    "iterations": ("iterations", words.number),
    "min_ess": ("least ESS", "{:,.0f}".format),
    "max_r_hat": ("most R-hat", "{:.4f}".format),
    "divergences": ("divergences", words.number),
}


class Table(NamedTuple):
    """Cells of text by column heading. The first ``labels`` columns are words and the rest are numbers."""

    title: str
    columns: dict[str, list[str]]
    labels: int = 1
    note: str = ""
    warnings: Sequence[str] = ()
    caution: str = ""

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*self.columns.values(), strict=True))


def _cells(rows: pd.DataFrame, column: str, write: Any = words.number) -> list[str]:
    return [write(value) for value in rows[column]]


def _bands(rows: pd.DataFrame, prefix: str, write: Any = words.number) -> list[str]:
    ends = zip(rows[f"{prefix}lower"], rows[f"{prefix}upper"], strict=True)
    return [words.MISSING if pd.isna(low) else f"{write(low)} to {write(high)}" for low, high in ends]


def _pairs(rows: pd.DataFrame) -> dict[str, list[str]]:
    return {end: _cells(rows, end, words.plain) for end in ("exporter", "importer")}


def _years(rows: pd.DataFrame) -> dict[str, list[str]]:
    return {"year": [words.years([year]) for year in rows["year"]]} if rows["year"].notna().any() else {}


def _flagging(title: str, columns: dict[str, list[str]], labels: int, note: str, choice: Choice) -> Table:
    return Table(f"{title} ({choice.source})", columns, labels, note, choice.warnings, CAUTION)


def status(results: Results) -> Table:
    """A row for each fit."""
    rows = results.status
    outcome = [
        "failed" if failed else "converged" if converged else "did not converge"
        for failed, converged in zip(rows["failed"], rows["converged"], strict=True)
    ]
    columns = {**_years(rows), "method": list(rows["method"]), "outcome": outcome}
    labels = len(columns)
    for name, (heading, write) in _DIAGNOSTICS.items():
        if name in rows and (name != "unknown" or rows[name].any()):
            columns[heading] = ["" if pd.isna(value) else write(value) for value in rows[name]]
    return Table("Every fit", columns, labels)


def estimates(results: Results, year: int | None = None, intervals: bool = False) -> Table:
    """One year's estimates, with the methods side by side."""
    choice = choose(results, "coefficients", year, every_method=True)
    terms = list(choice.rows["term"].unique())
    columns = {"term": list(map(words.plain, terms))}
    for method, own in choice.rows.groupby("method", sort=False):
        rows = list(own.set_index("term").reindex(terms).itertuples())
        heading = f"{method}{'' if own['converged'].all() else ' (not converged)'}"
        columns[heading] = [f"{words.measured(r.estimate, r.se)} ({words.measured(r.se, r.se)})" for r in rows]
        if intervals:
            columns[f"{words.band([str(method)], results.about['level'])} interval, {method}"] = [
                words.MISSING
                if pd.isna(r.lower)
                else f"{words.measured(r.lower, r.se)} to {words.measured(r.upper, r.se)}"
                for r in rows
            ]
    note = "In brackets: the standard error, or for a Bayesian fit the posterior standard deviation."
    return Table(f"Estimates{words.during(choice.years)}", columns, 1, note, choice.warnings)


def paths(results: Results) -> Table:
    """Many years' estimates by one method, condensed to a row for each term."""
    choice = choose(results, "coefficients", every_year=True)
    rows = choice.rows.assign(above=choice.rows["lower"] > 0, below=choice.rows["upper"] < 0)
    groups = rows.groupby("term", sort=False)
    error, values = groups["se"].median(), groups["estimate"].agg(["median", "min", "max"])
    columns = {"term": list(map(words.plain, values.index))}
    for heading, name in (("median", "median"), ("lowest", "min"), ("highest", "max")):
        columns[heading] = list(map(words.measured, values[name], error))
    columns["se"] = list(map(words.measured, error, error))
    for heading, name in (("above 0", "above"), ("below 0", "below")):
        counts = groups[name].sum().items()
        columns[heading] = ["" if term in ("sigma", "hidden_rate") else str(n) for term, n in counts]
    note = (
        "se is the median standard error. The last two columns count the years whose "
        f"{choice.band} interval lies above or below zero."
    )
    title = f"Estimates over {len(years_of(rows))} years ({choice.source})"
    return Table(title, columns, 1, note, choice.warnings)


def impacts(results: Results) -> Table:
    """The last year's direct, indirect and total impacts."""
    choice = choose(results, "impacts")
    columns = {"term": list(map(words.plain, choice.rows["term"].unique()))}
    for name, own in choice.rows.groupby("impact", sort=False):
        cells = zip(_cells(own, "estimate"), _bands(own, ""), strict=True)
        columns[str(name)] = [f"{estimate} ({band})" for estimate, band in cells]
    note = f"Average effects on the latent flow, with {choice.band} intervals."
    return Table(f"Impacts ({choice.source})", columns, 1, note, choice.warnings)


def flags(results: Results, kind: str, top: int) -> Table:
    """The last year's most surprising flags."""
    choice = choose(results, "flags", definition="predictive")
    found = ranked(choice.rows, kind)
    rows = found.head(top)
    columns = _pairs(rows) | {
        "pi": _cells(rows, "pi", words.chance),
        "band": _bands(rows, "pi_", words.chance),
    }
    columns["draws"] = _cells(rows, "flag_probability", words.percent)
    note = (
        f"{len(rows)} of {len(found):,} flagged {words.MEANINGS[kind]}. pi is the chance of a flow, with its "
        f"{choice.band} band; draws is the share of draws that flag the pair."
    )
    return _flagging(f"Top {words.KINDS[kind]} flags", columns, 2, note, choice)


def persistent(results: Results, kind: str, top: int) -> Table:
    """The pairs that are flagged in the most years."""
    choice = choose(results, "densities", definition="predictive", every_year=True)
    table = results.persistence
    table = table[(table["method"] == choice.methods[0]) & (table["kind"] == kind)]
    ours = table[table["definition"] == "predictive"]
    rows = ours.head(top)
    papers = rows[["exporter", "importer"]].merge(table[table["definition"] == "paper"], how="left")
    counts = [f"{n} of {most}" for n, most in zip(rows["years"], rows["possible"], strict=True)]
    columns = _pairs(rows) | {"years": counts, "interval": _bands(rows, "")}
    columns["paper"] = _cells(papers.fillna({"years": 0}), "years")
    note = (
        f"Years flagged, of those in which the pair had a {'zero' if kind == 'under' else 'flow'}. The "
        f"{choice.band} interval counts each draw's own flags, so it can miss the count. paper is the count "
        f"under the paper's definition.{words.ties(ours['years'], top, kind)}"
    )
    return _flagging(f"Most persistent {words.KINDS[kind]} flags", columns, 2, note, choice)


def hidden(results: Results) -> Table:
    """The number and rate of hidden flows in each year."""
    choice = choose(results, "hidden", every_year=True)
    rows, counts = choice.rows[choice.rows["exporter"].isna()], choice.of("densities")
    counts = counts[(counts["definition"] == "fdr") & (counts["kind"] == "under")]
    columns = _years(rows) | {"reported": _cells(rows, "reported")}
    for name, write in (("hidden", "{:,.0f}".format), ("rate", "{:.1%}".format)):
        cells = zip(_cells(rows, name, write), _bands(rows, f"{name}_", write), strict=True)
        columns[name] = [f"{mean} ({band})" for mean, band in cells]
    columns["flagged"] = [words.number(in_years(counts, [y])["flags"].sum()) for y in years_of(rows)]
    note = f"Means with {choice.band} intervals. Flags follow the {words.rule('fdr', results.about['fdr'])}."
    return _flagging("Hidden flows", columns, int("year" in columns), note, choice)


def likely_hidden(results: Results, top: int) -> Table:
    """The last year's zeros that most probably hide a flow."""
    choice = choose(results, "hidden")
    zeros = choice.of("flags").query("definition == 'fdr'").dropna(subset="p_hidden")
    rows = zeros.nlargest(top, "p_hidden")
    columns = _pairs(rows) | {"p_hidden": _cells(rows, "p_hidden", words.chance)}
    columns |= {"size": _cells(rows, "size", words.short), "interval": _bands(rows, "size_", words.short)}
    columns["flagged"] = ["yes" if flag == "under" else "no" for flag in rows["flag"]]
    note = f"size is the flow's median if it exists, in the data's units, with its {choice.band} interval."
    return _flagging("Zeros most likely to hide a flow", columns, 2, note, choice)
