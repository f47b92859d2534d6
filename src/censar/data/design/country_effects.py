"""Country effects in a formula, written as in lme4 and bambi: ``(1 | exporter)``."""

from collections.abc import Iterator
from typing import Any

from formulaic.parser.algos.tokenize import tokenize

from censar.common.errors import InputError
from censar.common.phrases import quote
from censar.data.design.hints import spell
from censar.data.tables.cells import fold
from censar.models.kinds import KINDS

_SIDES = tuple(dict.fromkeys(side for kind in KINDS.values() for side in kind.sides))


def split_off(formula: str) -> tuple[str, tuple[str, ...]]:
    """Return the formula without its country effects, and their sides."""
    tokens = list(tokenize(formula))
    sides: list[str] = []
    rest = formula
    for opening, closing in reversed(list(_brackets_with_a_bar(tokens))):
        start = tokens[opening].source_start
        end = tokens[closing].source_start + 1
        side = _side(formula[start:end], tokens[opening + 1 : closing])
        if side in sides:
            raise InputError(f"The formula has {spell(side)} twice. Take one out.")
        before = tokens[opening - 1]
        if not _is_summand(tokens, opening, closing):
            raise InputError(f"{spell(side)} must be a term of its own, as in 'value ~ log(distance) + {spell(side)}'.")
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
            f"{spell('exporter', 'importer')}, whatever your table calls them, or (1 | country) in an undirected "
            "network. C(group) gives a fixed effect for each group, and I(a | b) means 'a or b'."
        )
    if effects != ["1"]:
        raise InputError(f"{written} has a random slope, and only intercepts can be random. Write {spell(group)}.")
    if inside[bar].token != "|":
        raise InputError(f"{written} has {inside[bar].token}, which is for random slopes. Write {spell(group)}.")
    return group
