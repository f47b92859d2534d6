"""The design matrix X of a formula: for the data of the fit, and alike for new data."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec
from formulaic.errors import DataMismatchWarning
from formulaic.parser.types import Factor as Lookup
from formulaic.parser.types import Term

from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import one_line
from censar.data.design.factors import Factor
from censar.data.design.formula import Parts
from censar.data.design.operators import quotient_warning
from censar.data.design.width import check_terms

_LARGEST_EXACT = 2**53  # whole number that a float holds


class DesignMatrix:
    """``X`` and the names of its columns, ``terms``, with what was learnt on the way: levels, centres, knots.

    The factors are computed here, and formulaic codes and multiplies them.
    """

    def __init__(self, parts: Parts, columns: pd.DataFrame) -> None:
        self.parts = parts
        frame = typed(parts, columns)
        self.factors = {text: Factor(expression, frame) for text, expression in parts.factors.items()}
        levels = {text: factor.width for text, factor in self.factors.items() if factor.is_categorical}
        widths = {text: factor.width for text, factor in self.factors.items() if not factor.is_categorical}
        check_terms(parts.right, levels, widths, len(frame))
        spec = ModelSpec(formula=_looked_up(parts.right), output="numpy", na_action="ignore")
        self.X, self._spec = _encode(spec, {text: factor.values for text, factor in self.factors.items()}, frame.index)
        self.terms: tuple[str, ...] = tuple(self._spec.column_names)

    def for_new(self, columns: pd.DataFrame) -> Array:
        """Return X for other values of the same columns. A pair that is as it was keeps its row."""
        frame = typed(self.parts, columns)
        values = {text: factor.values_for(frame) for text, factor in self.factors.items()}
        return _encode(self._spec, values, frame.index)[0]

    def factors_of(self, position: int) -> list[Factor]:
        """Return the factors behind one column of X."""
        term = next(term for term, positions in self._spec.term_indices.items() if position in positions)
        return [self.factors[factor.expr] for factor in term.factors if factor.expr in self.factors]

    def columns_with(self, variable: str) -> Array:
        """Mark the columns of X that hold a variable."""
        factors = map(self.factors_of, range(len(self.terms)))
        return np.array([any(variable in factor.expression.variables for factor in each) for each in factors])

    @property
    def warnings(self) -> list[str]:
        """Where the formula may not say what was meant."""
        numeric = {text for text, factor in self.factors.items() if not factor.is_categorical}
        quotients = [pair for pair in self.parts.pitfalls.quotients if {factor.expr for factor in pair} <= numeric]
        return [
            *self.parts.pitfalls.warnings,
            *(quotient_warning(*pair) for pair in quotients),
            *(warning for factor in self.factors.values() for warning in factor.warnings),
        ]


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
        elif name in categories and (cells == cells.round()).all() and (cells.abs() < _LARGEST_EXACT).all():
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
