"""From the right side of a formula and a panel to one year's covariates, refusing those that cannot be fitted."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from censar.common.arguments import argument, flagged, setting
from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.notes import Note, caution, problem
from censar.common.phrases import listing, quote, spans
from censar.data.design import hints
from censar.data.design.dependence import reserved_effects
from censar.data.design.expression import Expression
from censar.data.design.formula import Parts
from censar.data.design.hints import spell
from censar.data.design.matrix import DesignMatrix, Factor, typed
from censar.data.design.sources import YearColumns
from censar.data.design.undirected import check_symmetric
from censar.data.messages import Log, refuse
from censar.data.panel import Panel
from censar.data.tables.cells import find, tidy
from censar.models.families.contract import Covariates
from censar.models.rows import Rows
from censar.models.separation import null_space, terms_in, unit_columns

_MAX_TERM = 1e150  # beyond this, a square overflows
LevelsByYear = dict[int | None, tuple[Any, ...]]

# A run builds every year's design, and each would look at all the years again.
_LEVELS: WeakKeyDictionary[Panel, dict[tuple[Parts, str], LevelsByYear]] = WeakKeyDictionary()


def right_side(view: YearColumns, parts: Parts) -> tuple[Covariates, list[Note]]:
    """Compute and check one year's covariates. The warnings say where the formula may not say what was meant."""
    columns = view.frame(parts.variables)
    refuse([*missing_values(view, columns), *_unusable_categories(view, parts, columns)])
    matrix = DesignMatrix(parts, columns)
    check_finite(view, matrix.X, matrix)
    check_symmetric(view, matrix, columns)
    covariates = Covariates(matrix.X, matrix.terms, _sides_among(view.rows, parts.sides))
    _check_names(covariates, view.rows)
    check_independent(matrix.X, matrix.terms, view.when)
    return covariates, [*matrix.warnings, *_shifting_references(matrix, view.panel)]


def _sides_among(rows: Rows, sides: tuple[str, ...]) -> tuple[str, ...]:
    """Return a formula's sides in the order of the rows' own, and refuse one that the rows lack."""
    if lacking := [side for side in sides if side not in rows.sides]:
        remedy = f"They can have {spell(*rows.sides)}." if rows.sides else "C(group) gives each group a fixed effect."
        raise InputError(f"These rows are {rows.description}, which cannot have {spell(*lacking)}. {remedy}")
    return tuple(side for side in rows.sides if side in sides)


def check_response(parts: Parts, panel: Panel) -> None:
    """Refuse a formula whose left side is not the flows, or whose right side has them."""
    if panel.find_column(parts.response) != panel.value:
        raise InputError(
            f"The formula's left side is {quote(parts.response)}, but the flows were read from "
            f"{quote(panel.value)}. Change it, or read them with {setting('value_column', parts.response)}."
        )
    if any(find(tidy(variable), panel.columns) == panel.value for variable in parts.variables):
        raise InputError(f"{quote(panel.value)} is on both sides of the formula. {hints.lag_advice()}")


def check_variables(parts: Parts, panel: Panel) -> None:
    """Refuse the variables of the right side that the panel lacks, or has in a form that cannot be used."""
    for dotted in parts.dotted:
        if find(dotted, panel.columns):
            raise InputError(f"Inside a function, a name with a dot needs backticks. Write `{dotted}`.")
    log = Log()
    for variable in parts.variables:
        with log.attempt():
            hint = hints.unknown_column(variable, has_years=panel.years != (None,))
            if hint and not find(variable, [*panel.columns, *panel.withheld]):
                raise InputError(hint)
            column = panel.columns.get(panel.find_column(tidy(variable)))
            if column and column.fault and variable not in parts.categories:
                as_written = hints.as_written(variable)
                raise InputError(f"{column.fault} If the column holds categories, write C({as_written}).")
    log.stop_if_problems()


def missing_values(view: YearColumns, columns: pd.DataFrame) -> Iterator[Note]:
    """Yield a problem for each of the raw columns that lacks a value."""
    for variable in columns.columns[columns.isna().any()]:
        name = view.name(variable)
        yield _missing(view, name, columns[variable].isna().to_numpy())


def _unusable_categories(view: YearColumns, parts: Parts, columns: pd.DataFrame) -> Iterator[Note]:
    for variable, cells in columns.dropna(axis=1).items():
        if variable in parts.categories or (variable in parts.factors and cells.dtype.kind != "f"):
            levels = cells.nunique()
            if levels > max(len(cells) / 2, view.rows.n if view.rows.are_pairs else 0):
                sentence = (
                    f"{quote(variable)} has {levels:,} categories{view.when}, too many to give each a term. If it is a "
                    "quantity, write it as plain numbers; otherwise group the categories."
                )
                yield problem("too many categories", sentence, str(variable))
            elif levels == 1:
                yield _constant_terms([str(variable)], view.when)


def _missing(view: YearColumns, name: str, lacking: Array) -> Note:
    column = view.panel.columns[name]
    rows = column.rows
    if not rows.covers(view.year):
        usable = spans(year for year in view.panel.years if rows.covers(year))
        source = "Too few other years feed" if column.advice else f"{rows.source} has nothing for"
        remedy = flagged(f"Fit the years {usable}", "years", usable) if usable else "Check the years"
        sentence = f"{source} {quote(column.heading)}{view.when}. {remedy}, or extend the data."
        return problem("year not covered", sentence, name)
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
    return problem("missing", f"{quote(column.heading)} is missing{view.place(name, lacking)}. {remedy}", name)


def check_finite(view: YearColumns, X: Array, matrix: DesignMatrix) -> None:
    """Refuse this year's X where it is not finite. Of the terms with the same raw columns, the first is named."""
    problems: dict[tuple[str, ...], Note] = {}
    broken = ~(np.abs(X) < _MAX_TERM)
    for position in np.flatnonzero(broken.any(axis=0)).tolist():
        expressions = [factor.expression for factor in matrix.factors_of(position)]
        names = dict.fromkeys(view.name(variable) for each in expressions for variable in each.variables)
        used = tuple(name for name in names if name in view.panel.columns)
        if used not in problems:
            in_logarithm = any(each.takes_logarithm for each in expressions)
            problems[used] = _not_finite(view, matrix.terms[position], used, broken[:, position], in_logarithm)
    refuse(problems.values())


def _not_finite(view: YearColumns, term: str, used: tuple[str, ...], where: Array, in_logarithm: bool) -> Note:
    raw = view.frame(used).iloc[int(np.argmax(where))]
    values = "; ".join(f"{view.origin(name, where)} gives {tidy(raw[name])}" for name in used)
    sides = {view.panel.columns[name].side for name in used}
    whose = view.whose(where, sides.pop() if len(sides) == 1 else "pair")
    remedy = "Correct the value or change the term."
    if in_logarithm and (raw == 0).any():
        remedy = "The log of zero does not exist: correct the value, or use log1p()."
    sentence = f"The term {quote(term)} is not finite{view.when} for {whose}{values and f' ({values})'}. {remedy}"
    return problem("not finite", sentence, term)


def _check_names(covariates: Covariates, rows: Rows) -> None:
    X, terms, sides = covariates
    if not terms:
        raise InputError("The formula has no terms. Keep at least the intercept, as in 'value ~ 1'.")
    reserved = {"sigma", "hidden_rate", *(f"rho_{effect}" for effect in reserved_effects(rows))}
    reserved |= {f"sd_{side}" for side in sides}
    if "Intercept" in terms and (X[:, terms.index("Intercept")] != 1).any():
        reserved.add("Intercept")
    refuse(_name_taken(term) for term in terms if term in reserved or term.startswith("hidden_rate["))


def check_unique(parameters: Iterable[str]) -> None:
    """Refuse a covariate that is named like the rho of some weights, or like a parameter of the hurdle's size."""
    refuse(_name_taken(name) for name, times in Counter(parameters).items() if times > 1)


def _name_taken(term: str) -> Note:
    sentence = f"The covariate {term!r} has the name of one of the model's parameters. Rename the column, or write"
    return problem("reserved", f"{sentence} I({term}).", term)


def _constant_terms(terms: list[str], where: str, formula: str = "the formula") -> Note:
    sentence = (
        f"{listing(terms)} {'is' if len(terms) == 1 else 'are'} constant{where}, so no effect can be estimated. "
        f"Take it out of {formula}, or leave that year out of {argument('years')}."
    )
    return problem("constant", sentence, formula, *terms)


def check_independent(X: Array, terms: tuple[str, ...], where: str, formula: str = "the formula") -> None:
    """Refuse constant and collinear terms. ``where`` says among which rows, and ``formula`` what holds them."""
    log = Log()
    flat = (X[0] == X).all(axis=0)
    # One constant that is not zero may serve as the intercept.
    flat[np.flatnonzero(flat & (X[0] != 0))[:1]] = False
    if flat.any():
        log.problems.append(_constant_terms([terms[position] for position in np.flatnonzero(flat)], where, formula))
    others = tuple(term for term, is_flat in zip(terms, flat, strict=True) if not is_flat)
    if others and (tied := terms_in(null_space(unit_columns(X[:, ~flat])), others)):
        sentence = (
            f"The terms {listing(tied)} are collinear{where}: one is a combination of the others, so their effects "
            f"cannot be told apart. Take one out of {formula}."
        )
        log.problem("collinear", sentence, formula, *tied)
    log.stop_if_problems()


def _shifting_references(matrix: DesignMatrix, panel: Panel) -> list[Note]:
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
            known[key] = _levels_by_year(expression, matrix.parts, panel)
        if warning := _reference_warning(expression, known[key]):
            warnings.append(caution("shifting reference", warning, text))
    return warnings


def _levels_by_year(expression: Expression, parts: Parts, panel: Panel) -> LevelsByYear:
    """Return the factor's levels in each year in which it could be a term."""
    by_year = {}
    for year in panel.years:
        columns = YearColumns(panel, year).frame(expression.variables)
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
