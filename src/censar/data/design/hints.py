"""What to write here for what R, fixest, lme4 or Stata would take."""

import keyword
import re
from collections.abc import Iterable

import numpy as np

from censar.common.arguments import flagged, setting
from censar.common.errors import nearest
from censar.common.phrases import listed, quote
from censar.models.directed import Directed

_EQUIVALENTS = {
    "ln": "log(x)",
    "asinh": "np.arcsinh(x)",
    "ihs": "np.arcsinh(x)",
    "acosh": "np.arccosh(x)",
    "atanh": "np.arctanh(x)",
    "asin": "np.arcsin(x)",
    "acos": "np.arccos(x)",
    "atan": "np.arctan(x)",
    "factor": "C(x)",
    "as_factor": "C(x)",
    "i": "C(x)",
    "c": "C(x) for categories, or [1, 2] for a list",
    "relevel": "C(x, Treatment('level'))",
    "ifelse": "np.where(condition, a, b)",
    "pmax": "np.maximum(a, b)",
    "pmin": "np.minimum(a, b)",
    "ceiling": "np.ceil(x)",
    "sd": "np.std(x, ddof=1)",
    "ns": "cr(x, df=4, constraints='center')",
    "s": "bs(x, df=4), a spline without a penalty",
    "cut": "C(np.digitize(x, [10, 100]))",
}


def as_written(column: str) -> str:
    """Spell a column's name as a formula needs it."""
    return column if column.isidentifier() and not keyword.iskeyword(column) else f"`{column}`"


def spell(*sides: str) -> str:
    """Spell the country effects of these sides, as lme4 and bambi do."""
    return listed(f"(1 | {side})" for side in sides)


def lag_advice() -> str:
    return flagged("Build the lag with censar.data.add_lag", "build", "lagged = lag()") + "."


def unknown_function(name: str, known: Iterable[str]) -> str:
    if name == "lag":
        return f"lag() in a formula would shift rows, not years. {lag_advice()}"
    if name == "offset":
        return (
            "offset() is not supported: no coefficient can be fixed at 1. Write it as an ordinary term, and to hold "
            f"it near 1 in a Bayesian fit, give it a narrow {flagged('prior', 'priors')}."
        )
    hint = nearest(name, known)
    if name in _EQUIVALENTS:
        hint = f" Write {_EQUIVALENTS[name]}."
    elif callable(vars(np).get(name)):
        hint = f" Write np.{name}(x)."
    return f"The formula calls {name!r}, which is no function.{hint}"


def fixed_effects(groups: list[str]) -> str:
    """Answer "x | exporter + importer"."""
    dummies = " + ".join(f"C({as_written(group)})" for group in groups if group.casefold() != "year")
    message = "A formula cannot have a second part after |."
    if dummies:
        message += f" For fixed effects, add the terms {dummies}."
    if absorbed := [side for side in Directed.sides if side in map(str.casefold, groups)]:
        kept = ["reciprocity", *(side for side in Directed.sides if side not in absorbed)]
        message += f" They take the place of the {' and '.join(absorbed)} effect, so set {setting('effects', kept)}."
        message += f" For random effects, add {spell(*absorbed)}."
    elif "country" in map(str.casefold, groups):
        message += f" For random effects in an undirected network, add {spell('country')}."
    if "year" in map(str.casefold, groups):
        message += " Each year is fitted alone, so the year needs no term."
    return message


def hurdle_parts(response: str, sizes: str, zeros: str) -> str:
    """Answer "y ~ x | z" for a hurdle."""
    return (
        "A formula cannot have a second part after |. A hurdle's formula is for whether a value is positive, and its "
        f"size is for how large. For the model that R's pscl would fit, write {f'{response} ~ {zeros}'!r} with "
        f"{setting('size', sizes)}. If fixed effects were meant, write each group as a term C(group); random ones "
        f"are {spell(*Directed.sides)}."
    )


def unreadable(formula: str) -> str:
    """Say what might be meant by a formula that cannot be parsed."""
    if "as.factor" in formula:
        return "Write C(x) for as.factor(x)."
    if "#" in formula:
        return "Write a:b for Stata's a#b, and a*b for a##b."
    return "Write it like 'value ~ log(distance)', with `backticks` around a name that has spaces or signs."


def unknown_column(variable: str, has_years: bool) -> str | None:
    """Explain a name that is no column, if it is one that other programs would take."""
    if has_years and variable.casefold() in ("year", "yr"):
        return (
            f"{quote(variable)} cannot be a term: each year is fitted alone, so it has its own intercept and slopes "
            "already. Take it out of the formula."
        )
    stata = re.fullmatch(r"([icL])\.(\w+)", variable)
    if stata is None:
        return None
    prefix, column = stata.groups()
    remedy = {"i": f"Write C({column}).", "c": f"Write {column}.", "L": lag_advice()}[prefix]
    return f"The data have no column {quote(variable)}, which looks like Stata's notation. {remedy}"
