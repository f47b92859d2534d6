"""The coefficients and the impacts."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from censar.analysis import impacts
from censar.common.phrases import count, during
from censar.data.design.changes import changes
from censar.report import cells, formatting, glossary
from censar.report.contract import Block, PageTable, Plot, Section, optional
from censar.report.selection import (
    SIGNED_BLOCKS,
    in_years,
    last_year,
    positive_terms,
    select,
    with_chosen_intervals,
    years_of,
)
from censar.runs.results import Results
from censar.runs.tables import ResultTable, Tabulation

IMPACT_SCALES = {
    "response": "the expected flow",
    "probability": "the probability of a flow",
    "latent": "the latent flow",
}
BLOCKS = {
    "rho": "Each rho says how far a flow follows its neighbours of one kind.",
    "sd": "Each sd_ term is the standard deviation of the countries' own effects.",
    "sigma": "Sigma is the standard deviation of what the model leaves unexplained.",
}
ROBUST_COLUMNS = {name: f"robust_{name}" for name in ("se", "lower", "upper", "p_value")}
EDGE_KINDS = ("at the edge", "edge not ruled out")
NEAR_THE_EDGE = (
    "Caution: this fit may lie at the edge of the region, so total and indirect impacts can be wrong at both ends, and "
    "impacts on the probability suffer too. The findings say why, and what to do."
)


def _coefficients(fit: Tabulation) -> Iterator[pd.DataFrame]:
    """Give each term its ``part`` and ``block``. A term of no equation is the rate of hiding."""
    table = fit.summary.assign(part="hiding", block="rate")
    family = fit.fitted.family
    for part, equation in zip(family.parts, family.equations, strict=True):
        table.loc[list(equation.parameters), "part"] = part
        for block, positions in equation.blocks._asdict().items():
            table.loc[list(equation.parameters[positions]), "block"] = block
        kinds = ["intercept" if term == "Intercept" else "slope" for term in equation.terms]
        table.loc[list(equation.parameters[equation.blocks.beta]), "block"] = kinds
    if fit.settings.robust:
        robust = fit.for_intervals.summary(fit.level) if fit.for_intervals else fit.summary * float("nan")
        table = table.join(robust.filter(list(ROBUST_COLUMNS)).rename(columns=ROBUST_COLUMNS))
    yield table


def _added_columns_last(coefficients: pd.DataFrame) -> pd.DataFrame:
    last = [name for name in ("part", "block", *ROBUST_COLUMNS.values()) if name in coefficients]
    return coefficients[[*coefficients.columns.drop(last), *last]]


def _impacts(fit: Tabulation) -> Iterator[pd.DataFrame]:
    """Yield the impacts on each scale, and note their cautions."""
    fitted = fit.for_intervals
    if fitted is None:
        return
    specification = fitted.specification
    of_variables = changes(specification, specification.formulas) if fit.settings.by == "variable" else None
    usual = ["latent"] if fitted.family.latent_has_units else ["latent", "probability"]
    for on in dict.fromkeys([*usual, fit.settings.on or "latent"]):
        yield impacts.impacts(fitted, fit.level, on, of_variables).assign(on=on)
        fit.notes += impacts.cautions(fitted, on, of_variables)


def _with_errors(row: Any, robust: bool) -> str:
    """Write "estimate (se)", and then "[robust se]"."""
    write = partial(formatting.measured, error=row.se)
    return f"{write(row.estimate)} ({write(row.se)})" + (f" [{write(row.robust_se)}]" if robust else "")


def estimates(results: Results, year: int | None = None) -> PageTable:
    """One year's estimates, with the methods side by side."""
    selection = select(results, "coefficients", year, every_method=True)
    terms = list(selection.rows["term"].unique())
    columns = {"term": list(map(formatting.plain, terms))}
    robust = results.about["robust"]
    for method, fit in with_chosen_intervals(selection).groupby("method", sort=False):
        rows = list(fit.set_index("term").reindex(terms).itertuples())
        heading = str(method) if fit["converged"].all() else f"{method} (not converged)"
        columns[heading] = [_with_errors(row, robust) for row in rows]
        columns[f"{glossary.band_of_terms(results, [str(method)])} interval, {method}"] = [
            formatting.interval(row.lower, row.upper, partial(formatting.measured, error=row.se)) for row in rows
        ]
    note = "In brackets: the standard error, or for a Bayesian fit the posterior standard deviation."
    if robust:
        note += " In square brackets: the robust error, by which to judge a term."
    note += glossary.parts(results)
    return PageTable(f"Estimates{during(selection.years)}", columns, note, selection.warnings)


def brief_estimates(results: Results) -> PageTable:
    """The last year's estimates by one method, with the model's parts side by side and the range over the years."""
    selection = select(results, "coefficients", every_year=True)
    rows = with_chosen_intervals(selection)
    rows = rows.assign(part=rows["part"].mask(rows["block"] == "rate", rows["part"].iloc[0]))
    errors = "robust_se" if results.about["robust"] else "se"
    columns: dict[str, dict[str, str]] = {}
    for number, (part, of_part) in enumerate(rows.groupby("part", sort=False)):
        heading = str(part) if rows["part"].nunique() > 1 else "estimate"
        for term, years in of_part.groupby("term", sort=False):
            name = formatting.plain(str(term).removeprefix(f"{part}_" if number else ""))
            write = partial(formatting.measured, error=years[errors].median())
            for last in in_years(years, years_of(rows)[-1:]).itertuples():
                is_clear = last.block in SIGNED_BLOCKS and (last.lower > 0 or last.upper < 0)
                cell = f"{write(last.estimate)} ({write(getattr(last, errors))}){'*' if is_clear else ' '}"
                columns.setdefault(heading, {})[name] = cell
            if len(years_of(rows)) > 1:
                extremes = formatting.interval(years["estimate"].min(), years["estimate"].max(), write)
                columns.setdefault(f"{heading}, range", {})[name] = extremes
    table = pd.DataFrame(columns).fillna("").reset_index(names="term")
    title = f"Estimates{during(years_of(rows)[-1:])} by {selection.methods[0]}"
    title += "" if last_year(rows)["converged"].all() else ", which did not converge"
    kind = "robust errors" if results.about["robust"] else "standard errors"
    note = f"({kind} in brackets; * if the {glossary.level(results)} interval excludes 0)"
    return PageTable(title, {str(name): list(column) for name, column in table.items()}, note)


def paths(results: Results) -> PageTable:
    """Many years' estimates by one method, condensed to a row for each term."""
    selection = select(results, "coefficients", every_year=True)
    rows = with_chosen_intervals(selection)
    by_term = rows.assign(above=rows["lower"] > 0, below=rows["upper"] < 0).groupby("term", sort=False)
    errors = by_term["se"].median()
    terms = list(errors.index)
    columns = {"term": list(map(formatting.plain, terms))}
    for heading, statistic in {"median": "median", "lowest": "min", "highest": "max"}.items():
        columns[heading] = list(map(formatting.measured, by_term["estimate"].agg(statistic), errors))
    columns["se"] = list(map(formatting.measured, errors, errors))
    if results.about["robust"]:
        columns["robust se"] = list(map(formatting.measured, by_term["robust_se"].median(), errors))
    positive = positive_terms(rows)
    for side in ("above", "below"):
        years = by_term[side].sum()
        columns[f"{side} 0"] = ["" if term in positive else str(years[term]) for term in terms]
    note = (
        "se is the median standard error. The last two columns count the years whose "
        f"{glossary.band_of_terms(results, selection.methods)} interval lies above or below zero."
        f"{glossary.parts(results)}"
    )
    return selection.table(f"Estimates over {count(len(years_of(rows)), 'year')}", columns, note)


def impacts_table(results: Results, on: str = "latent", with_notes: bool = True) -> PageTable:
    """The last year's direct, indirect and total impacts on one scale, with that fit's notes.

    The findings have the note on the edge in full, and every table has its gist.
    """
    selection = select(results, "impacts")
    on_scale = selection.rows[selection.rows["on"] == on]
    by = "variable" if "variable" in on_scale else "term"
    columns = {by: list(map(formatting.plain, on_scale[by].unique()))}
    for name, rows in on_scale.groupby("impact", sort=False):
        if on == "response":  # flows can run to billions
            columns[str(name)] = cells.with_intervals(rows, "estimate", write=formatting.short)
        else:  # an interval can be very skewed, and its nearer end lies about two errors away
            to_ends = rows[["lower", "upper"]].sub(rows["estimate"], axis=0).abs()
            columns[str(name)] = cells.measured(rows, to_ends.min(axis=1) / 2)
    steps = " or, for a category or a 0/1 column, average changes" if by == "variable" else ""
    note = f"Average derivatives{steps}, with {glossary.band_of_terms(results, selection.methods)} intervals."
    note += glossary.parts(results) if on == "latent" else ""
    notes = glossary.notes(results, selection.status)
    warnings = [NEAR_THE_EDGE] if any(note.kind in EDGE_KINDS for note in notes) else []
    if with_notes:
        warnings += [note for note in notes if note.kind not in EDGE_KINDS]
    return selection.table(f"Impacts on {IMPACT_SCALES[on]}", columns, note, *warnings)


def _content(results: Results) -> Iterator[Block]:
    blocks = set(results.coefficients["block"])
    yield Plot("coefficients", " ".join(sentence for block, sentence in BLOCKS.items() if block in blocks))
    years = years_of(results.coefficients)
    if len(years) > 1:
        yield paths(results)
    yield from cells.last_and_earlier([estimates(results, year) for year in years], "Estimates in the earlier years")


def _impacts_content(results: Results) -> Iterator[Block]:
    row = glossary.row(results)
    yield (
        "A coefficient leaves out what comes back through the network; an impact has it. If a covariate rises by one "
        f"for one {row}, the direct impact is the change for that {row}. If it rises for all, the total impact is the "
        f"change for a {row}, and the indirect one is the part of this that comes from the others. On the probability, "
        "0.01 is one percentage point. A latent flow is on the model's scale, such as the logarithm."
    )
    shown: list[PageTable] = []
    for on in IMPACT_SCALES:
        shown += optional(impacts_table, results, on, not shown)  # the notes stand under the first only
    yield from shown


TABLES = [
    ResultTable("coefficients", _coefficients, needs=(), tidy=_added_columns_last),
    ResultTable("impacts", _impacts),
]
SECTIONS = [
    Section("estimates", "Estimates", "coefficients", 70, _content),
    Section("impacts", "Impacts", "impacts", 72, _impacts_content),
]
