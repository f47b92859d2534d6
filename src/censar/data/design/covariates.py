"""From the right side of a formula and a panel to one year's covariates, refusing those that cannot be fitted."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from censar.common.arguments import argument, flagged, setting
from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.notes import Note, caution, problem
from censar.common.phrases import in_year, listing, quote, spans
from censar.data.design import hints
from censar.data.design.country_effects import sides_among
from censar.data.design.dependence import reserved_effects
from censar.data.design.expression import Expression
from censar.data.design.formula import Parts
from censar.data.design.matrix import DesignMatrix, Factor, typed
from censar.data.design.sources import YearColumns
from censar.data.design.undirected import check_symmetric
from censar.data.messages import Log
from censar.data.panel import Panel
from censar.data.tables.cells import find, tidy
from censar.models.families.contract import Covariates
from censar.models.rows import Rows
from censar.models.separation import null_space, terms_in, unit_columns

_MAX_TERM = 1e150  # beyond this, a square overflows
LevelsByYear = dict[int | None, tuple[Any, ...]]

# A run builds every year's design, and each would look at all the years again.
_LEVELS: WeakKeyDictionary[Panel, dict[tuple[Parts, str], LevelsByYear]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class RightSide:
    """One formula's covariates, the raw ``columns`` behind them, and where it may not say what was meant."""

    covariates: Covariates
    columns: pd.DataFrame
    warnings: list[Note]


def right_side(view: YearColumns, parts: Parts, names: dict[str, str]) -> RightSide:
    """Compute and check one year's covariates. ``names`` has the panel's name for each variable."""
    columns = raw_columns(view, parts, names)
    matrix = DesignMatrix(parts, columns)
    check_finite(view, matrix.X, matrix, names)
    check_symmetric(view, matrix, columns, names)
    covariates = Covariates(matrix.X, matrix.terms, sides_among(view.rows, parts.sides))
    _check_names(covariates, view.rows)
    check_independent(covariates, in_year(view.year))
    return RightSide(covariates, columns, [*matrix.warnings, *_shifting_references(matrix, view.panel, names)])


def check_variables(parts: Parts, panel: Panel) -> dict[str, str]:
    """Refuse a formula that suits no year of the panel. Return the panel's name for each variable."""
    log = Log()
    with log.attempt():
        if panel.find_column(parts.response) != panel.value:
            raise InputError(
                f"The formula's left side is {quote(parts.response)}, but the flows were read from "
                f"{quote(panel.value)}. Change it, or read them with {setting('value_column', parts.response)}."
            )
    with log.attempt():
        names = resolve(parts, panel)
        if panel.value in names.values():
            raise InputError(f"{quote(panel.value)} is on both sides of the formula. {hints.lag_advice()}")
    log.stop_if_problems()
    return names


def resolve(parts: Parts, panel: Panel) -> dict[str, str]:
    """Return the panel's name for each variable of the right side."""
    for dotted in parts.dotted:
        if find(dotted, panel.columns):
            raise InputError(f"Inside a function, a name with a dot needs backticks. Write `{dotted}`.")
    log = Log()
    names = {}
    for variable in parts.variables:
        with log.attempt():
            names[variable] = _column_of(variable, panel, as_categories=variable in parts.categories)
    log.stop_if_problems()
    return names


def _column_of(variable: str, panel: Panel, as_categories: bool) -> str:
    hint = hints.unknown_column(variable, has_years=panel.years != (None,))
    if hint and not find(variable, [*panel.columns, *panel.withheld]):
        raise InputError(hint)
    name = panel.find_column(tidy(variable))
    fault = None if name in panel.key_columns else panel.columns[name].fault
    if fault and not as_categories:
        raise InputError(f"{fault} If the column holds categories, write C({hints.as_written(variable)}).")
    return name


def raw_columns(view: YearColumns, parts: Parts, names: dict[str, str], *, fitting: bool = True) -> pd.DataFrame:
    """Return the raw columns of the right side, none of them with a missing value."""
    frame = view.panel.select(view.year, dict.fromkeys(names.values()))
    log = Log()
    categories = parts.categories
    for variable, name in names.items():
        cells = frame[name]
        if name not in view.panel.key_columns and (lacking := cells.isna().to_numpy()).any():
            covered = view.panel.columns[name].rows.covers(view.year)
            log.problem("missing" if covered else "year not covered", _missing_message(view, name, lacking), name)
        elif fitting and (variable in categories or (variable in parts.factors and cells.dtype.kind != "f")):
            levels = cells.nunique()
            if levels > max(len(frame) / 2, len(view.countries) if view.rows.are_pairs else 0):
                log.problem(
                    "too many categories",
                    f"{quote(variable)} has {levels:,} categories{in_year(view.year)}, too many to give "
                    "each a term. If it is a quantity, write it as plain numbers; otherwise group the "
                    "categories.",
                    variable,
                )
            elif levels == 1:
                log.problems.append(_constant_terms([variable], in_year(view.year)))
    log.stop_if_problems()
    return frame[list(names.values())].set_axis(list(names), axis=1)


def _missing_message(view: YearColumns, name: str, lacking: Array) -> str:
    column = view.panel.columns[name]
    rows = column.rows
    if not rows.covers(view.year):
        usable = spans(year for year in view.panel.years if rows.covers(year))
        source = "Too few other years feed" if column.advice else f"{rows.source} has nothing for"
        remedy = flagged(f"Fit the years {usable}", "years", usable) if usable else "Check the years"
        return f"{source} {quote(column.heading)}{in_year(view.year)}. {remedy}, or extend the data."
    remedy = column.advice or (
        f"Supply it, leave countries out with {setting('exclude', ...)}, or keep a complete subnetwork "
        f"with read_flows' {setting('complete')}."
    )
    if column.advice is None and not view.rows.are_pairs:
        remedy = "Supply it, or leave the row out of the table and of the weights."
    elif column.advice is None and (rows.locate(view.year, view.pairs, column.side)[lacking] < 0).any():
        if rows is view.panel.columns[view.panel.value].rows:
            remedy += f" A table of {setting('pairs', ...)} can give it for pairs that have no flow."
        elif column.side == "pair":
            remedy += f" If absent pairs have 0, give the table as {setting('sparse_pairs', ...)}."
        if rows.unmatched:
            remedy += (
                f" {rows.source} has labels that the flows lack: {listing(rows.unmatched)}; "
                f"{setting('rename', ...)} can match them."
            )
    return (
        f"{quote(column.heading)} is missing{in_year(view.year)} for {view.whose(lacking, column.side)} "
        f"({view.origin(name, int(np.argmax(lacking)))}). {remedy}"
    )


def check_finite(view: YearColumns, X: Array, matrix: DesignMatrix, names: dict[str, str]) -> None:
    """Refuse this year's X where it is not finite. ``matrix`` says which columns lie behind each term."""
    log = Log()
    reported = set()
    keys = view.panel.key_columns
    broken = ~(np.abs(X) < _MAX_TERM)
    for position in np.flatnonzero(broken.any(axis=0)).tolist():
        variables = [variable for factor in matrix.factors_of(position) for variable in factor.expression.variables]
        used = tuple(dict.fromkeys(names[variable] for variable in variables if names[variable] not in keys))
        if used not in reported:
            reported.add(used)
            term = matrix.terms[position]
            in_logarithm = any(factor.expression.takes_logarithm for factor in matrix.factors_of(position))
            log.problem("not finite", _not_finite_message(view, term, used, broken[:, position], in_logarithm), term)
    log.stop_if_problems()


def _not_finite_message(view: YearColumns, term: str, used: tuple[str, ...], where: Array, in_logarithm: bool) -> str:
    at = int(np.argmax(where))
    raw = view.panel.select(view.year, used).iloc[at]
    values = "; ".join(f"{view.origin(name, at)} gives {tidy(raw[name])}" for name in used)
    sides = {view.panel.columns[name].side for name in used}
    remedy = "Correct the value or change the term."
    if in_logarithm and any(raw[name] == 0 for name in used):
        remedy = "The log of zero does not exist: correct the value, or use log1p()."
    return (
        f"The term {quote(term)} is not finite{in_year(view.year)} for "
        f"{view.whose(where, sides.pop() if len(sides) == 1 else 'pair')} ({values}). {remedy}"
    )


def _check_names(covariates: Covariates, rows: Rows) -> None:
    X, terms, _ = covariates
    if not terms:
        raise InputError("The formula has no terms. Keep at least the intercept, as in 'value ~ 1'.")
    reserved = {"sigma", "hidden_rate", *(f"rho_{effect}" for effect in reserved_effects(rows))}
    reserved |= {f"sd_{side}" for side in covariates.sides}
    log = Log()
    for term, column in zip(terms, X.T, strict=True):
        is_false_intercept = term == "Intercept" and (column != 1).any()
        if term in reserved or term.startswith("hidden_rate[") or is_false_intercept:
            log.problems.append(_name_taken(term))
    log.stop_if_problems()


def check_unique(parameters: Iterable[str]) -> None:
    """Refuse a covariate that is named like the rho of some weights, or like a parameter of the hurdle's size."""
    log = Log()
    for name, times in Counter(parameters).items():
        if times > 1:
            log.problems.append(_name_taken(name))
    log.stop_if_problems()


def _name_taken(term: str) -> Note:
    return problem(
        "reserved",
        f"The covariate {term!r} has the name of one of the model's parameters. Rename the column, or write I({term}).",
        term,
    )


def _constant_terms(terms: list[str], where: str, formula: str = "the formula") -> Note:
    return problem(
        "constant",
        f"{listing(terms)} {'is' if len(terms) == 1 else 'are'} constant{where}, so no effect can be estimated. "
        f"Take it out of {formula}, or leave that year out of {argument('years')}.",
        formula,
        *terms,
    )


def check_independent(covariates: Covariates, where: str, formula: str = "the formula") -> None:
    """Refuse constant and collinear terms. ``where`` says among which rows, and ``formula`` what holds them."""
    X, terms, _ = covariates
    log = Log()
    flat = (X[0] == X).all(axis=0)
    # One constant that is not zero may serve as the intercept.
    flat[np.flatnonzero(flat & (X[0] != 0))[:1]] = False
    if flat.any():
        log.problems.append(_constant_terms([terms[position] for position in np.flatnonzero(flat)], where, formula))
    others = tuple(term for term, is_flat in zip(terms, flat, strict=True) if not is_flat)
    if others and (tied := terms_in(null_space(unit_columns(X[:, ~flat])), others)):
        log.problem(
            "collinear",
            f"The terms {listing(tied)} are collinear{where}: one is a combination of the others, so their effects "
            f"cannot be told apart. Take one out of {formula}.",
            formula,
            *tied,
        )
    log.stop_if_problems()


def _shifting_references(matrix: DesignMatrix, panel: Panel, names: dict[str, str]) -> list[Note]:
    """Warn of each factor whose categories differ between years, so that one name stands for different contrasts."""
    if len(panel.years) == 1:
        return []
    warnings = []
    known = _LEVELS.setdefault(panel, {})
    for text, factor in matrix.factors.items():
        expression = factor.expression
        has_reference = expression.coding == "first level" and matrix.has_reference(text)
        if not factor.is_categorical or not (has_reference or expression.coding == "all levels"):
            continue
        key = (matrix.parts, text)
        if key not in known:
            known[key] = _levels_by_year(expression, matrix.parts, panel, names)
        if warning := _reference_warning(expression, known[key]):
            warnings.append(caution("shifting reference", warning, text))
    return warnings


def _levels_by_year(expression: Expression, parts: Parts, panel: Panel, names: dict[str, str]) -> LevelsByYear:
    """Return the factor's levels in each year in which it could be a term."""
    variables = list(expression.variables)
    wanted = [names[variable] for variable in variables]
    by_year = {}
    for year in panel.years:
        columns = panel.select(year, dict.fromkeys(wanted))[wanted].set_axis(variables, axis=1)
        if columns.isna().any(axis=None):
            continue
        with suppress(InputError):  # which that year's own design reports
            if len(levels := Factor(expression, typed(parts, columns)).levels) > 1:
                by_year[year] = levels
    return by_year


def _reference_warning(expression: Expression, by_year: LevelsByYear) -> str | None:
    years_of: dict[Any, list[int | None]] = {}
    for year, levels in by_year.items():
        years_of.setdefault(levels[0] if expression.coding == "first level" else levels, []).append(year)
    if len(years_of) < 2:
        return None
    if expression.coding == "first level":
        references = [f"{quote(tidy(level))} in {spans(years)}" for level, years in years_of.items()]
        change = f"The reference level of {quote(expression.text)} is {listing(references, 4, quoted=False)}"
    else:
        change = f"The categories of {quote(expression.text)} differ between years"
    first, *others = by_year.values()
    always = [level for level in first if all(level in levels for levels in others)]
    remedy = "No category occurs in every year: merge some, or compare terms only within a year."
    if always:
        remedy = f"To compare years write C({expression.subject}, Treatment({always[0]!r}))."
    return f"{change}, so a term of one name is not the same contrast in every year. {remedy}"
