"""Where the model misfits: predictive checks, the sizes of flows, and the calibration of pi."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from censar.analysis import checks
from censar.common.phrases import in_year
from censar.forensics.probabilities import DEFINITIONS
from censar.report import formatting, glossary
from censar.report.contract import Block, Finding, Plot, Section
from censar.report.selection import last_year, select, years_of
from censar.runs.results import Results
from censar.runs.tables import ERRORS, SIZES, ZEROS, ResultTable, Tabulation, labelled

RARE = 1 / 4  # of the years: a rarer misfit is only counted
LARGEST_LOG = 700  # exp overflows a little above this


def _statistics(fit: Tabulation) -> Iterator[pd.DataFrame]:
    yield checks.statistics(fit.fitted.family, fit.replicated, fit.level)


def _sizes(fit: Tabulation) -> Iterator[pd.DataFrame]:
    yield checks.sizes(fit.flows, fit.replicated, fit.level)


def _calibration(fit: Tabulation) -> Iterator[pd.DataFrame]:
    not_hidden = 1 - fit.fitted.draws.hiding.mean(axis=0)[fit.flows.rows.exporter]
    for definition in DEFINITIONS:
        pi = fit.flags[definition].columns["pi"]
        yield labelled(checks.calibration(fit.flows, pi * not_hidden, fit.level), definition=definition)


def _misfit_of(results: Results, rows: pd.DataFrame, span: int) -> str:
    """Describe the failures of one statistic in one direction, with the last year's figures."""
    last = last_year(rows).iloc[0]
    statistic = glossary.STATISTICS[last["statistic"]]
    error = statistic.too_high if last["verdict"] == "predicts too high" else statistic.too_low
    values = last[["predicted", "observed"]].to_numpy(float)
    if statistic.is_flow and results.about["transform"] == "log":
        predicted, observed = map(formatting.short, np.exp(np.minimum(values, LARGEST_LOG)))
    else:
        predicted, observed = map(formatting.number, values)
    figures = f"{predicted} against {observed} observed"
    if span == 1:
        return f"It predicts {error}: {figures}."
    return f"It predicts {error} in {len(rows)} of {span} years: {figures}{in_year(last['year'])}."


def _sizes_misfit(failures: pd.DataFrame, span: int) -> bool:
    """Say whether a check of size fails too often to be only counted."""
    statistics = failures["statistic"]
    return bool((statistics[statistics.isin(glossary.SIZE_CHECKS)].value_counts() >= RARE * span).any())


def misfit(results: Results) -> Finding:
    question = "Where does the model misfit?"
    selection = select(results, "checks", every_year=True)
    statistics = selection.rows
    span = len(years_of(statistics))
    failures = statistics[statistics["verdict"] != "fits"]
    if not len(failures):
        answer = f"It passes all {len(statistics):,} predictive checks ({selection.source})."
        return Finding("checks", question, answer, warnings=selection.warnings, tone="good")
    groups = [rows for _, rows in failures.groupby(["statistic", "verdict"], sort=False)]
    # The most frequent come first, and among equals the tiny flows, which bear most on the flags.
    groups.sort(key=lambda rows: (-len(rows), rows["statistic"].iloc[0] != "tiny_flows"))
    details = [_misfit_of(results, rows, span) for rows in groups if len(rows) >= RARE * span]
    rare = sum(len(rows) for rows in groups if len(rows) < RARE * span)
    if rare:
        details.append(f"Misfits seen in under a quarter of the years account for {rare} of the failures.")
    advice = results.about["family_words"]["size_advice"]
    if advice and _sizes_misfit(failures, span):
        details.append(advice)
    answer = f"It fails {len(failures):,} of {len(statistics):,} predictive checks ({selection.source})."
    return Finding("checks", question, answer, details, selection.warnings, "bad")


def _introduction(results: Results) -> Iterator[Block]:
    yield (
        "Data are simulated from the fitted model and compared with the observed ones. A check fails if its two-sided "
        "tail probability is below 5%, so an occasional failure is to be expected. Flags are only as good as the "
        "model that makes them."
    )


def _figures(results: Results) -> Iterator[Plot]:
    from censar.report.figures.checks import plot_calibration, plot_checks, plot_sizes

    caption = "Tiny flows are those below the 5% quantile of the observed ones."
    if not glossary.models_sizes(results):
        caption = f"A {results.about['family']} is checked only on which flows exist."
    yield Plot("checks", plot_checks, caption)
    yield Plot("sizes", plot_sizes, results.about["family_words"]["size_misfit"])
    row = glossary.row(results)
    caption = f"Points below the diagonal are {row}s that have a flow less often than the model expects."
    yield Plot("calibration", plot_calibration, caption)


TABLES = [
    ResultTable("checks", _statistics),
    ResultTable("sizes", _sizes, needs=(SIZES, ERRORS)),
    ResultTable("calibration", _calibration, needs=(ZEROS, ERRORS)),
]
SECTIONS = [
    Section(
        name="checks",
        link="Checks of fit",
        title="Checks of fit",
        table="checks",
        page_order=80,
        terminal_order=30,
        introduction=_introduction,
        figures=_figures,
        questions=(misfit,),
    )
]
