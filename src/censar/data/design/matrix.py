"""The design matrix X of a formula: for the data of the fit, and alike for new data. This runs the user's code.

formulaic codes the categories, multiplies the factors and names the columns, and its ModelSpec keeps the levels. The
factors are evaluated here, because formulaic would compute a summary such as ``x.mean()`` again from the new data, and
would make all columns before they could be counted.
"""

import ast
import math
import operator
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sized
from functools import partial
from itertools import combinations
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec
from formulaic.errors import DataMismatchWarning
from formulaic.parser.types import Factor as Lookup
from formulaic.parser.types import Term

from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.notes import Note, caution
from censar.common.phrases import one_line, quote
from censar.data.design.expression import FUNCTIONS, Expression, called
from censar.data.design.formula import NO_QUOTIENT, Parts
from censar.data.messages import DesignError

_MAX_EXACT_INTEGER = 2**53  # that a float holds
_QUANTILES = ("quantile", "percentile", "nanquantile", "nanpercentile")
_WIDENING = ("poly", "bs", "cr", "cs", "cc", "hashed", "C")  # their arguments say how many columns to make
_WIDTH_KEYWORDS = ("degree", "df", "knots", "levels")
_OWN_SCOPE = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_HOOKS: dict[type, str] = {ast.Add: "_add_", ast.BitAnd: "_and_", ast.BitOr: "_or_"}
_LOGICAL: dict[str, Callable[..., Any]] = {"_and_": operator.and_, "_or_": operator.or_, "_not_": operator.invert}
_ROUNDING = 1e-9  # relative; a sum in another order differs by less
MAX_DESIGN_CELLS = 250_000_000


class DesignMatrix:
    """``X`` and the names of its columns, ``terms``, with the levels, centres and knots that the data gave."""

    def __init__(self, parts: Parts, columns: pd.DataFrame) -> None:
        self.parts = parts
        frame = typed(parts, columns)
        self.factors = {text: Factor(expression, frame) for text, expression in parts.factors.items()}
        _check_terms(parts.right, self.factors, len(frame))
        spec = ModelSpec(formula=_looked_up(parts.right), output="numpy", na_action="ignore")
        self.X, self._spec = _encode(spec, {text: factor.values for text, factor in self.factors.items()}, frame.index)
        self.terms: tuple[str, ...] = tuple(self._spec.column_names)

    def for_new(self, columns: pd.DataFrame) -> Array:
        """Return X for other values of the same columns. A pair that is as it was keeps its row."""
        frame = typed(self.parts, columns)
        values = {text: factor.values_for(frame) for text, factor in self.factors.items()}
        return _encode(self._spec, values, frame.index)[0]

    def factors_of(self, position: int) -> list["Factor"]:
        """Return the factors behind one column of X."""
        term = next(term for term, positions in self._spec.term_indices.items() if position in positions)
        return [self.factors[factor.expr] for factor in term.factors if factor.expr in self.factors]

    def columns_with(self, *variables: str) -> Array:
        """Mark the columns of X that hold one of the variables."""
        factors = map(self.factors_of, range(len(self.terms)))
        return np.array([any({*variables} & {*factor.expression.variables} for factor in each) for each in factors])

    def has_reference(self, text: str) -> bool:
        """Say whether some term leaves out a level of this factor as its reference."""
        coded = (factor for term in self._spec.structure for scoped in term.scoped_terms for factor in scoped.factors)
        return any(factor.reduced and factor.factor.expr == text for factor in coded)

    @property
    def warnings(self) -> list[Note]:
        """Where the formula may not say what was meant."""
        numeric = {text for text, factor in self.factors.items() if not factor.is_categorical}
        of_operators = [note for note in self.parts.warnings if note.kind != NO_QUOTIENT or numeric >= {*note.subject}]
        return [*of_operators, *(note for factor in self.factors.values() for note in factor.warnings)]


def typed(parts: Parts, columns: pd.DataFrame) -> pd.DataFrame:
    """Give each column the type that its use in the formula calls for."""
    categories = parts.categories
    computed = {name for text, factor in parts.factors.items() for name in factor.variables if name != text}
    data = {}
    for name, cells in columns.items():
        if cells.dtype.kind not in "biuf":
            cells = cells.astype("category").cat.remove_unused_categories()
            if name in computed and name not in categories:
                cells = cells.astype(object)  # so that exporter == importer, and the like, can be asked
        elif name in categories and (cells == cells.round()).all() and (cells.abs() < _MAX_EXACT_INTEGER).all():
            cells = cells.astype(np.int64)  # so that a level is named 2 and not 2.0
        data[name] = cells
    return pd.DataFrame(data, index=columns.index, copy=False)


def _looked_up(terms: Any) -> Any:
    """Return the same terms, with each factor to be looked up under its text."""

    def lookup(factor: Any) -> Any:
        return factor if factor.eval_method.value == "literal" else Lookup(factor.expr, eval_method="lookup")

    return Formula([Term(map(lookup, term.factors)) for term in terms])


def _encode(spec: Any, values: dict[str, Any], index: pd.Index) -> tuple[Array, Any]:
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            matrix = spec.get_model_matrix(pd.DataFrame(index=index), context=values)
            return np.array(matrix, dtype=float, order="C").reshape(len(index), -1), matrix.model_spec
    except MemoryError:
        raise
    except Exception as error:  # the user's code can give anything
        raise InputError(f"The formula cannot be evaluated: {one_line(error)}.") from None


class Factor:
    """A factor's ``values`` in the fit, and the means to compute it alike for other data.

    It keeps the state of each transform such as ``scale``, and each summary of a column such as ``x.mean()``.
    """

    def __init__(self, expression: Expression, frame: pd.DataFrame) -> None:
        self.expression = expression
        self.warnings: list[Note] = []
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
        scope |= {alias: frame[name] for name, alias in self.expression.aliases.items()}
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
            _check_width(width, rows, self.expression.text)
            if name == "hashed" or "levels" in keywords:
                self._declared_levels = width
            return FUNCTIONS[name](data, *arguments, **keywords)

        return transform

    def _add(self, left: Any, right: Any) -> Any:
        if self._learning and _kind(left) == _kind(right) == "b":
            finding = (
                f"In the term {quote(self.expression.text)}, + between two conditions means 'or', so it never gives "
                "2. To count them write 1*(a > 0) + 1*(b > 0); for 'or' write |."
            )
            self.warnings.append(caution("sum of conditions", finding, self.expression.text))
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


def _check_width(columns: int, rows: int, term: str, total: bool = False) -> None:
    """Refuse more columns than there are rows, or than memory holds. With ``total``, ``term`` is the widest."""
    if columns * rows > MAX_DESIGN_CELLS:
        reason = f"for {rows:,} rows pass the limit of {MAX_DESIGN_CELLS:,} values"
    elif columns > rows:
        reason = f"{rows:,} rows cannot decide"
    else:
        return
    subject = f"The formula, whose widest term is {quote(term)}," if total else f"The term {quote(term)}"
    raise DesignError(
        "too wide",
        f"{subject} gives {columns:,} columns, which {reason}. Take the term out, or give it fewer categories or "
        "degrees.",
        term,
    )


def _check_terms(terms: Any, factors: Mapping[str, Factor], rows: int) -> None:
    """Refuse a design that is too wide.

    With k - 1 contrasts for k levels, a term spans a block for each subset of its categorical factors. Terms
    share blocks, as g and g:h do, and each block counts once.
    """
    levels = {text: factor.width for text, factor in factors.items() if factor.is_categorical}
    columns = {text: factor.width for text, factor in factors.items() if not factor.is_categorical}
    blocks: dict[frozenset[str], int] = {}
    widths: dict[str, int] = {}
    for term in terms:
        names = [factor.expr for factor in term.factors]
        numeric = [name for name in names if name in columns]
        categorical = [name for name in names if levels.get(name, 1) > 1]
        numeric_width = math.prod(columns[name] for name in numeric)
        widths[str(term)] = numeric_width * math.prod(levels[name] for name in categorical)
        _check_width(widths[str(term)], rows, str(term))
        for size in range(len(categorical) + 1):
            for subset in combinations(categorical, size):
                blocks[frozenset([*numeric, *subset])] = numeric_width * math.prod(levels[name] - 1 for name in subset)
    if widths:
        _check_width(sum(blocks.values()), rows, max(widths, key=widths.__getitem__), total=True)
