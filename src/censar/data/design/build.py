"""From a formula and one year of data to a family with its arrays, refusing what cannot be fitted."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import pandas as pd

from censar.common.arguments import argument, setting
from censar.common.notes import Note, caution, information
from censar.data.design.covariates import check_response, check_variables, right_side
from censar.data.design.dependence import build_structure, cost_warnings
from censar.data.design.estimable import check_estimable, symmetry_warnings
from censar.data.design.response import limit_column, limit_warnings, observed_flows
from censar.data.design.settings import Settings
from censar.data.design.sources import YearColumns, as_panel
from censar.data.messages import DesignError, Log
from censar.data.panel import Panel
from censar.data.reading.options import MIN_COUNTRIES
from censar.models.families.contract import Family

PADDED = (
    "Where a row has no neighbour, or fewer than others under weights that are not standardised, the mean of the "
    "logarithms on record takes their place. So no result but the intercept depends on the unit."
)
TEXT_ORDER = (
    "Labels are text, so results list the places in the order 1, 10, 11, and only a prediction keeps the order of "
    "your table. Join other results to it on the column 'unit', with your own labels as text."
)


@dataclass(frozen=True, eq=False)
class Design:
    """One year's arrays, and the raw ``columns`` behind them under the names that the user typed, in row order.

    ``notes`` are those of reading the data and of matching the weights. ``warnings`` say where the model may not
    mean what it seems to. ``sources`` has the hash of each file.
    """

    panel: Panel
    family: Family
    columns: pd.DataFrame
    notes: tuple[Note, ...]
    warnings: tuple[Note, ...]
    sources: dict[str, str]


def build_design(settings: Settings, data: Any, year: int | None = None) -> Design:
    """Build one year's model, or refuse with every problem found. The formulas are run as Python."""
    panel = as_panel(settings, data)
    view = YearColumns(panel, panel.choose_year(year))
    if view.rows.are_pairs and view.rows.n < MIN_COUNTRIES:
        raise DesignError(
            "too few countries",
            f"{view.source} has only {view.rows.n} countries{view.when}; the model needs at least {MIN_COUNTRIES}. "
            f"Leave that year out of {argument('years')}, or use {setting('balanced')}.",
        )
    check_columns(settings, panel)
    log = Log()
    with log.attempt():
        flows = observed_flows(view, settings)
    with log.attempt():
        structure, notes = build_structure(view, settings)
    covariates = {}
    warnings = []
    for parts in dict.fromkeys(settings.parts):
        with log.attempt():
            covariates[parts], of_formula = right_side(view, parts)
            warnings += of_formula
    log.stop_if_problems()

    family = settings.family(flows, tuple(covariates[parts] for parts in settings.parts), structure)
    check_estimable(family, view)
    if family.equations[-1].is_padded:
        notes.append(information("padded lags", PADDED))
    if not view.rows.are_pairs and _are_numbers_out_of_order(view.rows.labels):
        notes.append(caution("order of labels", TEXT_ORDER))
    warnings += symmetry_warnings(family, view)
    warnings += limit_warnings(view, settings, flows)
    warnings += cost_warnings(structure, view.when)
    columns = view.frame([*(name for parts in settings.parts for name in parts.variables), *settings.limits.values()])
    sources = _sources(panel, settings)
    return Design(panel, family, columns, (*panel.notes, *notes), tuple(dict.fromkeys(warnings)), sources)


def _are_numbers_out_of_order(labels: tuple[str, ...]) -> bool:
    return all(map(str.isdecimal, labels)) and sorted(labels, key=int) != list(labels)


def check_columns(settings: Settings, panel: Panel) -> None:
    """Refuse formulas and limits that suit no year of the panel."""
    log = Log()
    for parts, check in product(settings.parts, (check_response, check_variables)):
        with log.attempt():
            check(parts, panel)
    for bound, typed in settings.limits.items():
        with log.attempt():
            limit_column(panel, bound, typed)
    log.stop_if_problems()


def _sources(panel: Panel, settings: Settings) -> dict[str, str]:
    """Return each file's hash by its name. Weights whose file has the name of another get their own name too."""
    sources = panel.sources
    for name, weights in settings.weights.items():
        for file, digest in weights.sources.items():
            sources[file if sources.get(file, digest) == digest else f"{file} ({name})"] = digest
    return sources
