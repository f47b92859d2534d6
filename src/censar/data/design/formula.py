"""Formulas: which columns one reads, and its terms' values. Evaluating a formula runs it as Python."""

import ast
import builtins
import re
import warnings
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec
from formulaic.errors import DataMismatchWarning
from formulaic.transforms import TRANSFORMS

from censar.common.arrays import Array
from censar.common.errors import InputError, nearest
from censar.common.phrases import one_line, quote
from censar.data.tables.cells import tidy

_FUNCTIONS = {"np": np, "log": np.log, "log1p": np.log1p, "sqrt": np.sqrt, "abs": np.abs, "exp": np.exp}
_KNOWN = {*_FUNCTIONS, *TRANSFORMS, *vars(builtins)} - {"lag"}
_EXAMPLE = "'value ~ log(distance)'"


@dataclass(frozen=True)
class Parts:
    """A formula taken apart, without evaluating any of it."""

    response: str
    right: Any
    variables: tuple[str, ...]  # as the formula spells them
    categories: frozenset[str]  # those that stand only in C(...)
    of_factor: dict[str, tuple[str, ...]]


def parse(formula: object) -> Parts:
    if not isinstance(formula, str):
        raise InputError(f"The formula must be text such as {_EXAMPLE}, not {type(formula).__name__}.")
    return _parse(formula)


@lru_cache(maxsize=32)
def _parse(formula: str) -> Parts:
    try:
        parsed = Formula(formula)
    except Exception as error:  # formulaic's own errors, and Python's for what stands inside a call
        raise InputError(
            f"The formula {formula!r} cannot be read: {one_line(error)}. Write it like {_EXAMPLE}, with "
            "`backticks` around a name that has spaces or signs."
        ) from None
    left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", None)
    if left is None or right is None or isinstance(left, tuple) or isinstance(right, tuple):
        raise InputError(f"The formula {formula!r} needs the flows, one ~ and the terms, as in {_EXAMPLE}.")
    factors = [factor for term in left for factor in term.factors]
    if len(factors) != 1 or factors[0].eval_method.value != "lookup":
        raise InputError(
            f"The left side of {formula!r} must be just the column of flows, as in {_EXAMPLE}. The model "
            "takes "
            'the logarithm itself, unless transform="identity" (--transform identity).'
        )
    uses = {
        factor.expr: _uses(factor.expr) if factor.eval_method.value == "python" else [(factor.expr, False)]
        for term in right
        for factor in term.factors
        if factor.eval_method.value != "literal"
    }
    every = [use for found in uses.values() for use in found]
    return Parts(
        response=tidy(factors[0].expr),
        right=right,
        variables=tuple(dict.fromkeys(name for name, _ in every)),
        categories=frozenset(name for name, _ in every if (name, False) not in every),
        of_factor={expr: tuple(dict.fromkeys(name for name, _ in found)) for expr, found in uses.items()},
    )


def _uses(expression: str) -> list[tuple[str, bool]]:
    """Return the columns in a Python expression, and whether each is the first argument of C()."""
    quoted = {f"_quoted{at}_": name for at, name in enumerate(re.findall(r"`([^`]*)`", expression))}
    code = expression
    for alias, name in quoted.items():
        code = code.replace(f"`{name}`", alias)
    try:
        nodes = list(ast.walk(ast.parse(code.strip(), mode="eval")))
    except SyntaxError as error:
        raise InputError(f"The formula's term {quote(expression)} cannot be read: {error.msg}.") from None
    tools: list[ast.AST] = [node.value for node in nodes if isinstance(node, ast.Attribute)]
    categories, uses = [], []
    for call in (node for node in nodes if isinstance(node, ast.Call)):
        tools += [call.func, *call.args[1:], *(keyword.value for keyword in call.keywords)][
            : None if getattr(call.func, "id", "") in ("C", "Q") or _is_cast(call) else 1
        ] + (call.args if _is_cast(call) else [])
        name = getattr(call.func, "id", None)
        if name == "lag":
            raise InputError(
                "lag() in a formula would shift rows, not years. Build the lag with censar.data.add_lag "
                "(--build 'lagged = lag()')."
            )
        if name is not None and name not in _KNOWN:
            raise InputError(f"The formula calls {name!r}, which is no function.{nearest(name, _KNOWN)}")
        if name == "C":
            categories += call.args[:1]
        if name == "Q" and call.args and isinstance(call.args[0], ast.Constant):
            uses.append((str(call.args[0].value), False))
    local = {node.arg for node in nodes if isinstance(node, ast.arg)}
    local |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    for node in nodes:
        if isinstance(node, ast.Name) and node.id not in local and not (node in tools and node.id in _KNOWN):
            uses.append((quoted.get(node.id, node.id), node in categories))
    return uses


def _is_cast(call: ast.Call) -> bool:
    return getattr(call.func, "attr", "") == "astype"


def evaluate(parts: Parts, columns: pd.DataFrame, spec: Any = None) -> tuple[Array, tuple[str, ...], Any]:
    """Return X, its terms and what was learnt (levels, centres), which ``spec`` applies to other data."""
    data = {}
    for name in parts.variables:
        cells = columns[name]
        if cells.dtype.kind not in "biuf":
            cells = cells.astype("category").cat.remove_unused_categories()
            cells = cells if name in parts.categories or _only_bare(parts, name) else cells.astype(object)
        elif name in parts.categories and (cells == cells.round()).all() and (cells.abs() < 2**53).all():
            cells = cells.astype(np.int64)  # so that a level is named 2 and not 2.0
        data[name] = cells
    frame = pd.DataFrame(data, index=columns.index, copy=False)
    spec = spec or ModelSpec(formula=parts.right, output="numpy", na_action="ignore")
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            matrix = spec.get_model_matrix(frame, context=dict(_FUNCTIONS))
            X = np.array(matrix, dtype=float, order="C").reshape(len(frame), -1)
    except MemoryError:
        raise
    except Exception as error:  # a formula is the user's code, and can raise anything
        text = [name for name in parts.variables if columns[name].dtype.kind not in "biuf"]
        hint = f" Note that {text[0]!r} holds text, not numbers." if text else ""
        raise InputError(f"The formula cannot be evaluated: {one_line(error)}.{hint}") from None
    return X, tuple(matrix.model_spec.column_names), matrix.model_spec


def _only_bare(parts: Parts, name: str) -> bool:
    return all(expr == name for expr, names in parts.of_factor.items() if name in names)


def variables_of(parts: Parts, spec: Any, position: int) -> list[str]:
    """Return the columns behind one column of X."""
    term = next(term for term, positions in spec.term_indices.items() if position in positions)
    return list(dict.fromkeys(name for factor in term.factors for name in parts.of_factor.get(factor.expr, ())))
