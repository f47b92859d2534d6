"""Where the model misfits, and what the analysis lacks of the recommended one."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from censar.analysis import checks
from censar.common.arguments import flagged
from censar.common.phrases import in_year, listed
from censar.forensics.probabilities import DEFINITIONS
from censar.report import formatting, glossary
from censar.report.contract import Block, Finding, NothingToShow, Plot, Section
from censar.report.selection import last_year, select, years_of
from censar.runs.results import Results
from censar.runs.tables import ERRORS, PAIRS, SIZES, ZEROS, ResultTable, Tabulation, labelled

RARE = 1 / 4  # of the years: a rarer misfit is only counted
MAX_LOG = 700  # exp overflows a little above this
SIZE_CHECKS = ("tiny_flows", "flow_q10", "flow_median", "flow_q90")


def _calibration(fit: Tabulation) -> Iterator[pd.DataFrame]:
    not_hidden = 1 - fit.fitted.draws.hiding.mean(axis=0)[fit.flows.rows.exporter]
    for definition in DEFINITIONS:
        pi = fit.flags[definition].columns["pi"]
        yield labelled(checks.calibration(fit.flows, pi * not_hidden, fit.level), definition=definition)


def _error(failures: pd.DataFrame) -> str:
    """Say what the model predicts, from the failures of one statistic in one direction."""
    statistic = glossary.STATISTICS[failures["statistic"].iloc[0]]
    return statistic.too_high if failures["verdict"].iloc[0] == "predicts too high" else statistic.too_low


def _with_figures(results: Results, failures: pd.DataFrame, span: int) -> str:
    """Describe such failures with the last year's figures."""
    last = last_year(failures).iloc[0]
    values = last[["predicted", "observed"]].to_numpy(float)
    if glossary.STATISTICS[last["statistic"]].is_flow and results.about["transform"] == "log":
        predicted, observed = map(formatting.short, np.exp(np.minimum(values, MAX_LOG)))
    else:
        predicted, observed = map(formatting.number, values)
    figures = f"{predicted} against {observed} observed"
    if span == 1:
        return f"It predicts {_error(failures)}: {figures}."
    return f"It predicts {_error(failures)} in {len(failures)} of {span} years: {figures}{in_year(last['year'])}."


def misfit(results: Results) -> Finding:
    question = "Does the model fit?"
    selection = select(results, "checks", every_year=True)
    statistics = selection.rows
    span = len(years_of(statistics))
    failures = statistics[statistics["verdict"] != "fits"]
    if not len(failures):
        answer = f"It passes all {len(statistics):,} predictive checks ({selection.source})."
        return Finding(question, answer, warnings=selection.warnings, tone="good")
    groups = [rows for _, rows in failures.groupby(["statistic", "verdict"], sort=False)]
    # The most frequent come first, and among equals the tiny flows, which bear most on the flags.
    groups.sort(key=lambda rows: (-len(rows), rows["statistic"].iloc[0] != "tiny_flows"))
    common = [rows for rows in groups if len(rows) >= RARE * span]
    details = [_with_figures(results, rows, span) for rows in common]
    if rare := len(failures) - sum(map(len, common)):
        details.append(f"Misfits seen in under a quarter of the years account for {rare} of the failures.")
    size_advice = glossary.family(results).words.size_advice
    if size_advice and any(rows["statistic"].iloc[0] in SIZE_CHECKS for rows in common):
        details.append(size_advice)
    answer = (
        f"It fails {len(failures):,} of {len(statistics):,} predictive checks ({selection.source})"
        f"{', such as' if len(groups) > 1 else ''} by predicting {_error(groups[0])}."
    )
    return Finding(question, answer, details, selection.warnings, "bad")


def advice(results: Results) -> Finding:
    """The parts of the recommended analysis that the run lacks, of those that its data and model allow."""
    about = results.about
    is_usual = len(results.flags) and not about["hidden"]
    sides = glossary.kind_of_row(results).sides
    lacking = []
    if is_usual and glossary.family(results).uses_threshold and not about["upper"]:
        lacking.append(flagged("the hurdle family", "family", "hurdle"))
    if is_usual and sides and not glossary.country_effects(results):
        lacking.append(f"{' + '.join(f'(1 | {side})' for side in sides)} in the formula")
    if is_usual and glossary.has(results, PAIRS) and not about["robust"]:
        lacking.append(flagged("robust errors", "robust", True))
    if len(results.flags) and not about["evidence"]:
        lacking.append(f"{flagged('a second source', 'evidence')}, if there is one")
    if not lacking:
        raise NothingToShow("This is the recommended analysis.")
    return Finding("What else?", f"The recommended analysis also has {listed(lacking)}.")


def _content(results: Results) -> Iterator[Block]:
    yield (
        "Data are simulated from the fitted model and compared with the observed ones. A check fails if its two-sided "
        f"tail probability is below {formatting.level(checks.SURPRISE)}, so an occasional failure is to be expected. "
        "Flags are only as good as the model that makes them."
    )
    if glossary.family(results).models_sizes:
        yield Plot("checks", "Tiny flows are those below the 5% quantile of the observed ones.")
        yield Plot("sizes", glossary.family(results).words.size_misfit)
    else:
        yield Plot("checks", f"A {results.about['family']} is checked only on which flows exist.")
    rows = f"{glossary.row(results)}s"
    yield Plot("calibration", f"Points below the diagonal are {rows} that have a flow less often than expected.")


TABLES = [
    ResultTable("checks", lambda fit: checks.statistics(fit.fitted.family, fit.replicated, fit.level)),
    ResultTable("sizes", lambda fit: checks.sizes(fit.flows, fit.replicated, fit.level), needs=(SIZES, ERRORS)),
    ResultTable("calibration", _calibration, needs=(ZEROS, ERRORS)),
]
SECTIONS = [Section("checks", "Checks of fit", "checks", 80, _content, [misfit, advice])]
