"""A formula taken apart into its response, terms and columns, without running any of it."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from formulaic import Formula
from formulaic.parser import DefaultFormulaParser

from censar.common.errors import InputError
from censar.common.phrases import one_line
from censar.data.design import hints
from censar.data.design.expression import Expression
from censar.data.design.operators import Pitfalls, find_pitfalls
from censar.data.tables.cells import tidy

_EXAMPLE = "'value ~ log(distance)'"

_ENCLOSED = re.compile(r"`[^`]*`|\([^()`]*\)|\{[^{}`]*\}")
_TWO_PARTS = re.compile(r"([^~|]+)~([^~|]+)\|([^~|]+)")


@dataclass(frozen=True, eq=False)
class Parts:
    """``right`` holds formulaic's terms, each a product of factors; ``factors`` has each by its text."""

    response: str
    right: Any
    factors: dict[str, Expression]
    pitfalls: Pitfalls

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns, as the formula spells them."""
        return tuple(dict.fromkeys(name for factor in self.factors.values() for name in factor.variables))

    @property
    def categories(self) -> frozenset[str]:
        """The columns that stand only in C(...)."""
        return frozenset(self.variables).difference(*(factor.quantities for factor in self.factors.values()))

    @property
    def as_categories(self) -> frozenset[str]:
        """The columns that stand in C(...), and perhaps elsewhere too."""
        return frozenset(name for each in self.factors.values() for name in set(each.variables) - each.quantities)

    @property
    def dotted(self) -> tuple[str, ...]:
        return tuple(name for factor in self.factors.values() for name in factor.dotted)


def parse(formula: object) -> Parts:
    if not isinstance(formula, str):
        raise InputError(f"The formula must be text such as {_EXAMPLE}, not {type(formula).__name__}.")
    return _parse(formula)


def refuse_two_parts(formula: str) -> None:
    """Answer a hurdle's formula that is written as in R's pscl: "response ~ sizes | zeros"."""
    outside = formula
    while _ENCLOSED.search(outside):
        outside = _ENCLOSED.sub(lambda enclosed: " " * len(enclosed[0]), outside)
    if parts := _TWO_PARTS.fullmatch(outside):
        response, sizes, zeros = (formula[slice(*parts.span(part))].strip() for part in (1, 2, 3))
        raise InputError(hints.hurdle_parts(response, sizes, zeros))


@lru_cache(maxsize=32)
def _parse(formula: str) -> Parts:
    try:
        tree = DefaultFormulaParser().get_ast(formula)
        if not hasattr(tree, "operator") or tree.operator.symbol != "~" or len(tree.args) != 2:
            raise InputError(f"The formula {formula!r} needs the flows, one ~ and the terms, as in {_EXAMPLE}.")
        pitfalls = find_pitfalls(tree.args[1])
        parsed = Formula(formula)
    except InputError:
        raise
    except Exception as error:  # formulaic's own errors, and Python's for what stands inside a call
        raise InputError(
            f"The formula {formula!r} cannot be read: {one_line(error)}. {hints.unreadable(formula)}"
        ) from None
    left = [] if isinstance(parsed.lhs, tuple) else [factor for term in parsed.lhs for factor in term.factors]
    if len(left) != 1 or left[0].eval_method.value != "lookup":
        raise InputError(
            f"The left side of {formula!r} must be just the column of flows, as in {_EXAMPLE}. The model takes "
            'the logarithm itself, unless transform="identity" (--transform identity).'
        )
    readers = {"lookup": Expression.of_column, "python": Expression.of_code}
    factors = {
        factor.expr: readers[factor.eval_method.value](factor.expr)
        for factor in dict.fromkeys(factor for term in parsed.rhs for factor in term.factors)
        if factor.eval_method.value in readers
    }
    return Parts(tidy(left[0].expr), parsed.rhs, factors, pitfalls)
