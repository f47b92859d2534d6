"""A formula taken apart into its response, terms, columns and country effects, without running any of it.

Its operators combine terms, not numbers. Where they seem meant as arithmetic, the formula is refused or warned of.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from formulaic import Formula
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import ASTNode

from censar.common.arguments import setting
from censar.common.errors import InputError
from censar.common.notes import Note, caution
from censar.common.phrases import one_line, quote
from censar.data.design import hints
from censar.data.design.expression import Expression
from censar.data.tables.cells import fold, tidy
from censar.models.kinds import KINDS

_EXAMPLE = "'value ~ log(distance)'"

_ENCLOSED = re.compile(r"`[^`]*`|\([^()`]*\)|\{[^{}`]*\}")
_TWO_PARTS = re.compile(r"([^~|]+)~([^~|]+)\|([^~|]+)")
MAX_TERMS = 15_000  # more would need more pairs than terms, and so pass the limit on their product
MAX_PRODUCTS = 1_000_000  # that (a + b + ...)**k tries before it drops the repeats
_POWERS = ("**", "^")
NO_QUOTIENT = "no quotient"  # the kind of a warning
_SIDES = tuple(dict.fromkeys(side for kind in KINDS.values() for side in kind.sides))


@dataclass(frozen=True, eq=False)
class Parts:
    """A formula taken apart."""

    response: str
    right: Any  # formulaic's terms, each a product of factors
    factors: dict[str, Expression]  # by their text
    sides: tuple[str, ...]  # of the country effects, which are not among the terms
    warnings: list[Note]  # of operators that may be meant as arithmetic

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
        fixed_part, sides = _without_country_effects(formula)
        if any(token.token == "." for token in tokenize(fixed_part)):
            raise InputError("A dot cannot stand for all the other columns, which include the labels. Name each term.")
        tree = DefaultFormulaParser().get_ast(fixed_part)
        if not hasattr(tree, "operator") or tree.operator.symbol != "~" or len(tree.args) != 2:
            raise InputError(f"The formula {formula!r} needs the flows, one ~ and the terms, as in {_EXAMPLE}.")
        warnings = _check_operators(tree.args[1])
        parsed = Formula(fixed_part)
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
            f"the logarithm itself, unless {setting('transform', 'identity')}."
        )
    factors = {
        factor.expr: Expression(factor.expr, is_column=factor.eval_method.value == "lookup")
        for term in parsed.rhs
        for factor in term.factors
        if factor.eval_method.value != "literal"
    }
    return Parts(tidy(left[0].expr), parsed.rhs, factors, sides, warnings)


def _check_operators(right: Any) -> list[Note]:
    """Look through the syntax tree of a formula's right side. Refuse what can only be a slip, and warn of the rest."""
    if isinstance(right, ASTNode) and right.operator.symbol == "|":
        groups = [leaf.token for leaf in _leaves(right.args[1]) if leaf.kind.value == "name"]
        raise InputError(hints.fixed_effects(list(dict.fromkeys(groups))))
    nodes = _operations(right)
    _check_expansion(nodes)
    checks = {"**": _power, "^": _power, ":": _lost_squares, "*": _lost_squares, "-": _nothing_removed, "/": _quotient}
    return [note for node in nodes if node.operator.symbol in checks for note in checks[node.operator.symbol](node)]


def _operations(tree: Any) -> list[Any]:
    """List the tree's operations, each after those inside it. A long sum is too deep for recursion."""
    nodes = [tree] if isinstance(tree, ASTNode) else []
    for node in nodes:
        nodes.extend(operand for operand in node.args if isinstance(operand, ASTNode))
    return nodes[::-1]


def _leaves(tree: Any) -> list[Any]:
    operands = [operand for node in _operations(tree) for operand in node.args] or [tree]
    return [operand for operand in operands if not isinstance(operand, ASTNode)]


def _check_expansion(nodes: list[Any]) -> None:
    """Bound the number of terms before any is made: a*b*c*... doubles them with each factor."""
    max_terms: dict[int, int] = {}
    for node in nodes:
        symbol = node.operator.symbol
        sizes = [max_terms.get(id(operand), 1) for operand in node.args]
        too_many_products = False
        if symbol in _POWERS:
            order = _exponent(node)
            too_many_products = order * math.log(max(sizes[0], 2)) > math.log(MAX_PRODUCTS)
            size = 0 if too_many_products else sum(math.comb(sizes[0], k) for k in range(1, order + 1))
        elif symbol == "*":
            size = sum(sizes) + math.prod(sizes)
        elif symbol == ":":
            size = math.prod(sizes)
        else:
            size = sum(sizes)
        if too_many_products or size > MAX_TERMS:
            raise InputError(
                f"The formula's {symbol} expands to more terms than can be fitted (the limit is {MAX_TERMS:,}). "
                "Write out the interactions that you need, as in a + b + a:b."
            )
        max_terms[id(node)] = size


def _exponent(node: Any) -> int:
    exponent = getattr(node.args[1], "token", "")
    if not exponent.isdecimal() or int(exponent) < 1:
        raise InputError(
            f"In a formula {node.operator.symbol} makes interactions, and needs a positive whole number after it. "
            "For a power of a column write I(x**0.5); for the interaction of two, a:b."
        )
    return int(exponent)


def _spell(factor: Any) -> str:
    """Write a factor as it would stand inside I()."""
    if factor.eval_method.value == "lookup":
        return hints.as_written(factor.expr)
    is_call = factor.expr.endswith(")") and factor.expr.partition("(")[0].replace(".", "").isidentifier()
    return factor.expr if is_call or factor.eval_method.value == "literal" else f"({factor.expr})"


def _product(term: Any) -> str:
    return "*".join(map(_spell, term.factors))


def _is_number(term: Any) -> bool:
    return all(factor.eval_method.value == "literal" for factor in term.factors)


def _power(node: Any) -> list[Note]:
    terms = list(node.args[0].to_terms())
    order = _exponent(node)
    if len(terms) == 1 and order > 1:
        base = _product(terms[0]) if len(terms[0].factors) == 1 else f"({_product(terms[0])})"
        raise InputError(
            f"The term {quote(f'{base}{node.operator.symbol}{order}')} gives just {base}, because in a formula "
            f"{node.operator.symbol} makes interactions. For the power write I({base}**{order})."
        )
    return []


def _lost_squares(node: Any) -> list[Note]:
    left, right = (operand.to_terms() for operand in node.args)
    if len(left) > 1 and len(right) > 1:  # (a + b):(a + b) is a usual way to ask for all pairs
        return []
    on_left = {factor for term in left for factor in term.factors}
    on_both = [factor for term in right if not _is_number(term) for factor in term.factors if factor in on_left]
    symbol = node.operator.symbol
    return [
        caution("no square", f"In a formula {x}{symbol}{x} is just {x}. For the square write I({x}**2).", x)
        for x in dict.fromkeys(map(_spell, on_both))
    ]


def _nothing_removed(node: Any) -> list[Note]:
    removed = [term for term in node.args[-1].to_terms() if not _is_number(term)]
    if not removed:
        return []
    present = list(node.args[0].to_terms()) if len(node.args) == 2 else []
    minuend = "" if not present or _is_number(present[-1]) else f"{_product(present[-1])} "
    return [
        caution(
            "nothing removed",
            f"In a formula a minus sign removes a term, and there is no {term} to remove, so it is not in the model. "
            f"To subtract it write I({minuend}- {_product(term)}).",
            str(term),
        )
        for term in removed
        if term not in present
    ]


def _quotient(node: Any) -> list[Note]:
    """The warning is about the two factors. It stands only if both hold numbers, which `DesignMatrix` finds out."""
    above, below = (list(operand.to_terms()) for operand in node.args)
    if len(above) == len(below) == 1 and (_is_number(above[0]) or _is_number(below[0])):
        ratio = f"{_product(above[0])}/{_product(below[0])}"
        raise InputError(f"In a formula {ratio} does not divide, because / nests terms. Write I({ratio}).")
    if not above or not below:
        return []
    factors = above[-1].factors[-1], below[0].factors[0]
    a, b = map(_spell, factors)
    sentence = f"In a formula {a}/{b} does not divide: it gives {a} and the product {a}:{b}. For the ratio write"
    return [caution(NO_QUOTIENT, f"{sentence} I({a}/{b}).", *(factor.expr for factor in factors))]


def _without_country_effects(formula: str) -> tuple[str, tuple[str, ...]]:
    """Return the formula without its terms such as ``(1 | exporter)``, which formulaic refuses, and their sides."""
    tokens = list(tokenize(formula))
    sides: list[str] = []
    rest = formula
    for opening, closing in reversed(list(_brackets_with_a_bar(tokens))):
        start = tokens[opening].source_start
        end = tokens[closing].source_start + 1
        side = _side(formula[start:end], tokens[opening + 1 : closing])
        if side in sides:
            raise InputError(f"The formula has {hints.spell(side)} twice. Take one out.")
        before = tokens[opening - 1]
        if not _is_summand(tokens, opening, closing):
            term = hints.spell(side)
            raise InputError(f"{term} must be a term of its own, as in 'value ~ log(distance) + {term}'.")
        sides.insert(0, side)
        # After the ~ it gives way to the intercept, which stands there anyway.
        rest = f"{rest[:start]}1{rest[end:]}" if before.token == "~" else rest[: before.source_start] + rest[end:]
    return rest, tuple(sides)


def _brackets_with_a_bar(tokens: list[Any]) -> Iterator[tuple[int, int]]:
    """Yield the positions of each outermost pair of brackets around a |. A call such as I(a | b) is one token."""
    opened = []
    for position, token in enumerate(tokens):
        if token.kind.value == "context" and token.token == "(":
            opened.append(position)
        elif token.kind.value == "context" and token.token == ")" and opened:
            opening = opened.pop()
            if not opened and any(map(_is_bar, tokens[opening:position])):
                yield opening, position


def _is_bar(token: Any) -> bool:
    return token.kind.value == "operator" and "|" in token.token


def _is_summand(tokens: list[Any], opening: int, closing: int) -> bool:
    is_on_the_right = any(token.token.startswith("~") for token in tokens[:opening])
    ends_there = closing + 1 == len(tokens) or tokens[closing + 1].token in ("+", "-")
    return is_on_the_right and tokens[opening - 1].token in ("~", "+") and ends_there


def _side(written: str, inside: list[Any]) -> str:
    """Return the side of one term in brackets, or refuse the term."""
    bar = next(position for position, token in enumerate(inside) if _is_bar(token))
    effects = [token.token for token in inside[:bar]]
    group = fold("".join(token.token for token in inside[bar + 1 :]))
    if "(" in effects:
        raise InputError(f"Each country effect must be a term of its own. Take the outer brackets off {written}.")
    if group not in _SIDES:
        raise InputError(
            f"{written} groups by {quote(group)}, but only countries can have random effects. Write "
            "(1 | exporter) and (1 | importer), whatever your table calls them, or (1 | country) in an undirected "
            "network. C(group) gives a fixed effect for each group, and I(a | b) means 'a or b'."
        )
    if effects != ["1"]:
        raise InputError(f"{written} has a random slope, and only intercepts can be random. Write (1 | {group}).")
    if inside[bar].token != "|":
        raise InputError(f"{written} has {inside[bar].token}, which is for random slopes. Write (1 | {group}).")
    return group
