"""All that can be said about a panel and a formula without fitting, for ``censar check``."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from censar.common.phrases import in_year, listing, spans
from censar.data.design.build import build_design, check_variables
from censar.data.design.formula import parse
from censar.data.messages import Log
from censar.data.panel import Panel
from censar.models.separation import separated_terms


def summarise(panel: Panel, years: Iterable[int | None], threshold: float | None = None) -> pd.DataFrame:
    """Count each year's countries and its reported, censored and unknown flows."""
    rows = []
    for year in years:
        values = panel.columns[panel.value].spread(year, panel.pairs(year))
        seen, unknown = values[values > (threshold or 0.0)], int(np.isnan(values).sum())
        sizes = (seen.min(), np.median(seen), seen.max()) if len(seen) else (np.nan,) * 3
        counts = (len(values), len(seen), len(values) - len(seen) - unknown, unknown)
        rows.append(("-" if year is None else year, len(panel.members[year]), *counts, *sizes))
    columns = [
        "year",
        "countries",
        "pairs",
        "reported",
        "censored",
        "unknown",
        "smallest",
        "median",
        "largest",
    ]
    return pd.DataFrame(rows, columns=columns)


def survey(formula: str, panel: Panel, years: Iterable[int | None], log: Log, **settings: Any) -> None:
    """Build each year's design. Problems go to ``log.problems``, and separation to ``log.notes``."""
    general = Log()
    with general.attempt():
        check_variables(parse(formula), panel)
    if general.problems:
        log.problems += general.problems
        return
    found: dict[int | None, Log] = {}
    for year in years:
        with found.setdefault(year, Log()).attempt():
            if terms := separated_terms(build_design(formula, panel, year=year, **settings).network):
                found[year].notes.append(
                    f"Separation: the flows put no bound on the effect of {listing(terms)}{in_year(year)}, "
                    "as when a dummy is 1 only on zeros. No maximum-likelihood estimate exists, and in a "
                    "Bayesian fit the prior decides it. Take the term out, or merge its category with "
                    "another."
                )
    log.problems += _merge_years({year: one.problems for year, one in found.items()})
    log.notes += _merge_years({year: one.notes for year, one in found.items()})


def _merge_years(messages: dict[int | None, list[str]]) -> list[str]:
    """Say once what holds in many years."""
    groups: dict[str, tuple[str, list[int | None]]] = {}
    for year, texts in messages.items():
        for text in texts:
            key = text if year is None else text.partition(in_year(year))[0]  # what is wrong comes before the year
            groups.setdefault(key, (text, []))[1].append(year)
    return [text + (f" Likewise in {spans(years[1:])}." if years[1:] else "") for text, years in groups.values()]
