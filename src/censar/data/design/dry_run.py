"""All that can be said about a panel and a formula without fitting, for ``censar check``."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from censar.common.phrases import spans
from censar.data.design.build import build_design
from censar.data.design.formula import parse
from censar.data.design.problems import Fault, Faults
from censar.data.design.separation import find_separation
from censar.data.design.variables import check_variables
from censar.data.messages import Log
from censar.data.panel import Panel


def summarise(panel: Panel, years: Iterable[int | None], threshold: float | None = None) -> pd.DataFrame:
    """Count each year's countries and its reported, censored and unknown flows."""
    rows = []
    for year in years:
        values = panel.columns[panel.value].spread(year, panel.pairs(year))
        seen = values[values > (threshold or 0.0)]
        unknown = int(np.isnan(values).sum())
        sizes = (seen.min(), np.median(seen), seen.max()) if len(seen) else (np.nan,) * 3
        counts = (len(values), len(seen), len(values) - len(seen) - unknown, unknown)
        rows.append(("-" if year is None else year, len(panel.members[year]), *counts, *sizes))
    columns = ["year", "countries", "pairs", "reported", "censored", "unknown", "smallest", "median", "largest"]
    return pd.DataFrame(rows, columns=columns)


def survey(formula: str, panel: Panel, years: Iterable[int | None], log: Log, **settings: Any) -> None:
    """Build each year's design. Problems go to ``log.problems``, and warnings to ``log.notes``."""
    general = Faults()
    with general.attempt():
        check_variables(parse(formula), panel)
    if general.all:
        log.problems += [fault.message for fault in general.all]
        return
    problems: dict[int | None, list[Fault]] = {}
    separations: dict[int | None, list[Fault]] = {}
    warnings: list[str] = []
    for year in years:
        faults = Faults()
        with faults.attempt():
            design = build_design(formula, panel, year=year, **settings)
            warnings += design.warnings
            if separation := find_separation(design.network):
                separations[year] = [separation.fault()]
        problems[year] = faults.all
    log.problems += _merge_years(problems)
    log.notes += [*dict.fromkeys(warnings), *_merge_years(separations)]


def _merge_years(by_year: dict[int | None, list[Fault]]) -> list[str]:
    """Say once what holds in many years."""
    first_message: dict[Hashable, str] = {}
    later_years: dict[Hashable, list[int | None]] = {}
    for year, faults in by_year.items():
        for kind, message in dict(faults).items():
            if kind in first_message:
                later_years.setdefault(kind, []).append(year)
            else:
                first_message[kind] = message
    return [
        f"{message} Likewise in {spans(later_years[kind])}." if kind in later_years else message
        for kind, message in first_message.items()
    ]
