"""The countries' own effects."""

from collections.abc import Iterator

import pandas as pd

from censar.analysis.prediction import country_effects
from censar.common.phrases import count, listed
from censar.report import formatting, glossary
from censar.report.contract import Block, Finding, Plot, Section
from censar.report.selection import by_part_and_side, select
from censar.runs.results import Results
from censar.runs.tables import ERRORS, SIDES, ResultTable, Tabulation


def _compute(fit: Tabulation) -> Iterator[pd.DataFrame]:
    if fit.fitted.family.has_country_effects:
        yield country_effects(fit.fitted, fit.level)


def _named(results: Results, rows: pd.DataFrame) -> str:
    rows = rows.head(glossary.MAX_NAMED)
    return listed(
        f"{glossary.country(results, row.country)} {formatting.number(row.estimate)}" for row in rows.itertuples()
    )


def differences(results: Results) -> Finding:
    selection = select(results, "country_effects")
    rows = selection.rows
    clear = (rows["lower"] > 0) | (rows["upper"] < 0)
    answer = (
        f"The {selection.band} interval leaves out zero for {clear.sum():,} of {count(len(rows), 'country effect')} "
        f"({selection.source})."
    )
    details = [
        f"{name}: highest {_named(results, effects)}; lowest {_named(results, effects[::-1])}."
        for name, effects in by_part_and_side(rows).items()
    ]
    question = "Which countries differ from what their covariates predict?"
    return Finding(question, answer, details, selection.warnings, is_main=False)


def _content(results: Results) -> Iterator[Block]:
    yield (
        "A country's effect is how far its latent flows lie above or below what the covariates predict. The effects "
        "are normal around zero, so that of a country with little information is pulled towards zero. Each sd_ term "
        "among the estimates is their standard deviation on one side."
    )
    caption = "A low effect does not show under-reporting: the country may simply trade little."
    yield Plot("country_effects", caption, reads="country_effects")


TABLES = [ResultTable("country_effects", _compute, (SIDES, ERRORS), "This model has no country effects.", long=True)]
SECTIONS = [Section("country-effects", "Country effects", "country_effects", 75, _content, [differences])]
