"""Categories that come and go between years, so that one term's name would stand for different contrasts."""

from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

from censar.common.errors import InputError
from censar.common.phrases import listing, quote, spans
from censar.data.design.expression import Expression
from censar.data.design.factors import Factor
from censar.data.design.formula import Parts
from censar.data.design.matrix import DesignMatrix, typed
from censar.data.panel import Panel
from censar.data.tables.cells import tidy

LevelsByYear = dict[int | None, tuple[Any, ...]]

# A run builds every year's design, and each would look at all the years again.
_LEVELS: WeakKeyDictionary[Panel, dict[tuple[Parts, str], LevelsByYear]] = WeakKeyDictionary()


def shifting_references(matrix: DesignMatrix, panel: Panel, names: dict[str, str]) -> list[str]:
    """Warn of each factor whose terms cannot be compared between the panel's years."""
    if len(panel.years) == 1:
        return []
    warnings = []
    known = _LEVELS.setdefault(panel, {})
    for text, factor in matrix.factors.items():
        expression = factor.expression
        has_reference = expression.coding == "first level" and any(f"{text}[T." in term for term in matrix.terms)
        if not factor.is_categorical or not (has_reference or expression.coding == "all levels"):
            continue
        key = (matrix.parts, text)
        if key not in known:
            known[key] = _levels_by_year(expression, matrix.parts, panel, names)
        if warning := _warning(expression, known[key]):
            warnings.append(warning)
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


def _warning(expression: Expression, by_year: LevelsByYear) -> str | None:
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
