"""Running one factor of a formula, and keeping what it learnt from the data of the fit. This runs the user's code."""

import ast
import operator
from collections import defaultdict
from collections.abc import Callable, Sized
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import one_line, quote
from censar.data.design.expression import FUNCTIONS, Expression, called
from censar.data.design.width import check_width

_QUANTILES = ("quantile", "percentile", "nanquantile", "nanpercentile")
_WIDENING = ("poly", "bs", "cr", "cs", "cc", "hashed", "C")  # their arguments say how many columns to make
_WIDTH_KEYWORDS = ("degree", "df", "knots", "levels")
_OWN_SCOPE = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_HOOKS: dict[type, str] = {ast.Add: "_add_", ast.BitAnd: "_and_", ast.BitOr: "_or_"}
_LOGICAL: dict[str, Callable[..., Any]] = {"_and_": operator.and_, "_or_": operator.or_, "_not_": operator.invert}
_ROUNDING = 1e-9  # relative; a sum in another order differs by less


class Factor:
    """A factor's ``values`` in the fit, and the means to compute it alike for other data.

    It keeps the state of each transform such as ``scale``, and each summary of a column such as ``x.mean()``.
    """

    def __init__(self, expression: Expression, frame: pd.DataFrame) -> None:
        self.expression = expression
        self.warnings: list[str] = []
        self._frame = frame[list(expression.variables)]
        self._states: dict[int, dict[str, Any]] = defaultdict(dict)
        self._summaries: dict[int, Any] = {}
        self._declared_levels = 0
        tree = _Hooks().visit(ast.parse(expression.code, mode="eval"))
        self._code = compile(ast.fix_missing_locations(tree), "<formula>", "eval")
        self._learning = True
        self.values = self._run(self._frame)
        self._learning = False

    @property
    def is_categorical(self) -> bool:
        metadata = getattr(self.values, "__formulaic_metadata__", None)
        if metadata is not None and metadata.kind.value != "unknown":
            return metadata.kind.value == "categorical"
        return isinstance(self.values, pd.Series | pd.Categorical) and self.values.dtype.kind == "O"

    @property
    def levels(self) -> tuple[Any, ...]:
        """The categories in formulaic's order, in which the first is the default reference."""
        return tuple(pd.Series(_unwrapped(self.values)).astype("category").cat.categories.tolist())

    @property
    def width(self) -> int:
        """The number of its categories, or else of its columns."""
        if self.is_categorical:
            return self._declared_levels or len(self.levels)
        return _table(self.values).shape[1]

    def values_for(self, frame: pd.DataFrame) -> Any:
        """Compute it for new data, or refuse if a pair's value would depend on the other pairs."""
        frame = frame[list(self.expression.variables)]
        values = self._run(frame)
        if not _same(frame.to_numpy(), self._frame.to_numpy(), tolerance=0) and not self._is_rowwise(frame, values):
            raise InputError(
                f"The term {quote(self.expression.text)} depends on the other pairs' values, so in a prediction it "
                "would change for pairs that you left alone. Compute it as a column of the data, or use center(), "
                "scale(), poly(), bs() or a summary such as x.mean(), which keep their values from the fit."
            )
        return values

    def _is_rowwise(self, frame: pd.DataFrame, values: Any) -> bool:
        """Shuffle the old and the new rows together: each must keep the value that it had among its own."""
        order = np.random.default_rng(0).permutation(len(self._frame) + len(frame))
        mixed = pd.concat([self._frame, frame]).iloc[order].reset_index(drop=True)
        try:
            apart = np.concatenate([_table(self.values), _table(values)])[order]
            return _same(_table(self._run(mixed)), apart, tolerance=_ROUNDING)
        except (ValueError, IndexError):  # its shape, or whether it runs at all, depends on the rows
            return False

    def _run(self, frame: pd.DataFrame) -> Any:
        scope = dict(FUNCTIONS)
        scope |= {name: self._limited(name, len(frame)) for name in _WIDENING if self._learning}
        scope |= {alias: frame[name] for alias, name in self.expression.columns.items()}
        scope |= {"_states_": self._states, "_kept_": self._kept, "_add_": self._add}
        scope |= {hook: partial(_logical, operation) for hook, operation in _LOGICAL.items()}
        try:
            with np.errstate(all="ignore"):
                return eval(self._code, scope)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # a formula is the user's code, and can raise anything
            text = [name for name in frame if frame[name].dtype.kind not in "biuf"]
            hint = self.expression.hint or (f"Note that {text[0]!r} holds text, not numbers." if text else "")
            message = f"The term {quote(self.expression.text)} cannot be evaluated: {one_line(error)}. {hint}"
            raise InputError(message.rstrip()) from None

    def _kept(self, position: int, compute: Callable[[], Any], is_quantile: bool) -> Any:
        """Compute one part of the expression, unless it is a summary that the fit has settled."""
        if position in self._summaries:
            return self._summaries[position]
        value = compute()
        if self._learning:
            rows = len(self._frame)
            counts_rows = isinstance(value, Integral) and value == rows  # as in np.ones(len(x))
            if (np.isscalar(value) and not counts_rows) or (is_quantile and np.size(value) != rows):
                self._summaries[position] = value
        return value

    def _limited(self, name: str, rows: int) -> Callable[..., Any]:
        """Wrap a transform so that it refuses to make more columns than can be fitted."""

        def transform(data: Any, *arguments: Any, **keywords: Any) -> Any:
            requests = [*arguments[:1], *(keywords.get(keyword) for keyword in _WIDTH_KEYWORDS)]
            width = max(map(_requested_width, requests))
            check_width(width, rows, self.expression.text)
            if name == "hashed" or "levels" in keywords:
                self._declared_levels = width
            return FUNCTIONS[name](data, *arguments, **keywords)

        return transform

    def _add(self, left: Any, right: Any) -> Any:
        if self._learning and _kind(left) == _kind(right) == "b":
            self.warnings.append(
                f"In the term {quote(self.expression.text)}, + between two conditions means 'or', so it never gives "
                "2. To count them write 1*(a > 0) + 1*(b > 0); for 'or' write |."
            )
        return left + right


class _Hooks(ast.NodeTransformer):
    """Rewrites an expression to call `Factor`'s hooks. Each part is known by its position in the tree."""

    def __init__(self) -> None:
        self.position = 0

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, _OWN_SCOPE):  # run many times with other values, so nothing in it can be kept
            return node
        self.generic_visit(node)
        if not isinstance(node, ast.Call | ast.BinOp | ast.UnaryOp | ast.Subscript):
            return node
        self.position += 1
        is_quantile = isinstance(node, ast.Call) and getattr(node.func, "attr", "") in _QUANTILES
        compute = _code("lambda: None")
        compute.body = self._hooked(node)
        return _call("_kept_", ast.Constant(self.position), compute, ast.Constant(is_quantile))

    def _hooked(self, node: ast.expr) -> ast.expr:
        if isinstance(node, ast.Call) and hasattr(FUNCTIONS.get(called(node)), "__is_stateful_transform__"):
            node.keywords.append(ast.keyword("_state", _code(f"_states_[{self.position}]")))
        elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Invert):
            return _call("_not_", node.operand)
        elif isinstance(node, ast.BinOp) and type(node.op) in _HOOKS:
            return _call(_HOOKS[type(node.op)], node.left, node.right)
        return node


def _code(text: str) -> Any:
    return ast.parse(text, mode="eval").body


def _call(function: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(function, ast.Load()), list(arguments), [])


def _kind(value: Any) -> str:
    return getattr(getattr(value, "dtype", None), "kind", "")


def _logical(operation: Callable[..., Any], *operands: Any) -> Any:
    """Apply &, | or ~. A panel holds True and False as the floats 1 and 0, which these would refuse."""
    if any(_kind(operand) in ("b", "f") for operand in operands):
        # x > 1 & eu means x > (1 & eu), so a plain number beside a condition must fail.
        if any(type(operand) in (int, float) or not np.isin(operand, (0, 1)).all() for operand in operands):
            raise TypeError("it takes a number for a condition")
        operands = tuple(operand.astype(bool) if _kind(operand) == "f" else operand for operand in operands)
    return operation(*operands)


def _requested_width(argument: Any) -> int:
    if isinstance(argument, Sized):
        return len(argument)
    return int(argument) if isinstance(argument, Integral) else 0


def _unwrapped(values: Any) -> Any:
    return getattr(values, "__wrapped__", values)


def _table(values: Any) -> Array:
    """Return a factor's values with a row for each pair."""
    values = _unwrapped(values)
    return np.column_stack(list(values.values()) if isinstance(values, dict) else [np.asarray(values)])


def _same(first: Array, second: Array, tolerance: float) -> bool:
    if first.shape != second.shape:
        return False
    if first.dtype.kind != "f" or second.dtype.kind != "f":
        return bool((first == second).all())
    size = np.abs(second[np.isfinite(second)])
    typical = np.median(size) if size.size else 0.0
    return bool(np.allclose(first, second, rtol=tolerance, atol=tolerance * typical, equal_nan=True))
