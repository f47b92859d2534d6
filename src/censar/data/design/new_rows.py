"""The rows of a prediction: new covariates with the levels and scales of the fit, their limits and their neighbours."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import listing, quote
from censar.data.design.dependence import match_weights
from censar.data.design.formula import Parts, parse
from censar.data.design.limits import check_order, limit_by_row, to_latent
from censar.data.design.matrix import DesignMatrix
from censar.data.design.sources import covariates_only
from censar.data.design.variables import resolve
from censar.data.design.year_columns import YearColumns
from censar.data.tables.cells import find, tidy
from censar.data.weights.weights import Weights
from censar.models.families.contract import Covariates
from censar.models.flows import Flows
from censar.models.rows import Rows
from censar.models.specification import Limit, Specification
from censar.models.structures.choice import structure_for
from censar.models.structures.contract import EFFECTS, Structure

_NOT_FITTED = -1


class NewRows(NamedTuple):
    """What a family is made of, for rows of which nothing has been seen."""

    flows: Flows
    covariates: tuple[Covariates, ...]
    structure: Structure


def new_rows(
    fitted: Specification,
    formulas: Sequence[str],
    data: Any,
    year: int | None,
    unit: str | None,
    weights: Mapping[str, Weights],
) -> NewRows:
    """Lay out new data as the fit's were. ``formulas`` are run as Python.

    ``weights`` are the user's, between labels. A loaded fit has none, only the matrices among its own rows.
    """
    parts = [parse(formula) for formula in formulas]
    limits = [limit for limit in (fitted.threshold, fitted.upper) if isinstance(limit, str)]
    panel = covariates_only(parts, limits, data, fitted.flows.rows, unit)
    view = YearColumns(panel, panel.choose_year(year))
    covariates = tuple(new_covariates(view, each, fitted.columns) for each in parts)
    for new, old in zip(covariates, fitted.family.covariates, strict=True):
        if new.terms != old.terms:
            raise InputError(f"The formula gives the terms {new.terms}, but the fit has {old.terms}.")
    return NewRows(_unseen_flows(view, fitted), covariates, _structure(view, fitted.family.structure, weights))


def new_covariates(view: YearColumns, parts: Parts, trained_on: pd.DataFrame) -> Covariates:
    """Return X for new columns, with the levels and scales of ``trained_on``."""
    if lacking := [name for name in parts.variables if name not in trained_on]:
        raise InputError(f"The model was not fitted with {listing(lacking)}. Give the formula of the fit.")
    names = resolve(parts, view.panel)
    columns = view.columns(parts, names, fitting=False)
    for name in parts.variables:
        columns[name] = _as_in_the_fit(columns[name], trained_on[name], name in parts.categories)
    matrix = DesignMatrix(parts, trained_on[list(parts.variables)])
    X = matrix.for_new(columns)
    view.check_finite(X, matrix, names)
    return Covariates(X, matrix.terms)


def _as_in_the_fit(new: pd.Series, old: pd.Series, is_category: bool) -> pd.Series:
    """Return a new column as the kind of column that the fit had, or refuse it."""
    was_text = old.dtype.kind not in "biuf"
    is_text = new.dtype.kind not in "biuf"
    if was_text and not is_text:  # categories that look like numbers
        new = new.map(tidy)
    if is_text and not was_text:
        raise InputError(f"{quote(old.name)} held numbers in the fit, but holds text now. Give it as numbers.")
    if (is_category or was_text) and (unseen := sorted(set(new.unique()) - set(old.unique()))):
        raise InputError(
            f"{quote(old.name)} has {listing(map(tidy, unseen))}, which the fit never saw, so there is no "
            f"coefficient for it. The fit knows {listing(map(tidy, sorted(old.unique())))}."
        )
    return new


def _positions_in_fit(new: Rows, fitted: Rows) -> Array:
    return pd.Index(fitted.names).get_indexer(new.names)


def _unseen_flows(view: YearColumns, fitted: Specification) -> Flows:
    old = fitted.flows
    threshold = _limit(view, "threshold", fitted.threshold, old, old.threshold)
    cap = _limit(view, "upper", fitted.upper, old, old.cap)
    check_order(view, old.to_units(threshold), old.to_units(cap))
    size = view.rows.size
    return Flows(view.rows, np.full(size, np.nan), np.zeros(size, bool), threshold, cap, old.transform, view.year)


def _limit(view: YearColumns, argument: str, limit: Limit, old: Flows, as_fitted: Array) -> Array:
    """Return a limit on the latent scale. One that differs by row is the fit's, unless the new data have its column."""
    if not isinstance(limit, str):
        return np.full(view.rows.size, as_fitted[0])
    positions = _positions_in_fit(view.rows, old.rows)
    if find(limit, view.panel.columns) or (positions == _NOT_FITTED).any():
        return to_latent(limit_by_row(view, argument, limit, old.transform), old.transform)
    return as_fitted[positions]


def _structure(view: YearColumns, fitted: Structure, weights: Mapping[str, Weights]) -> Structure:
    if view.rows.same_as(fitted.rows):
        return fitted
    built_in = tuple(effect for effect in fitted.effects if effect in EFFECTS)
    if built_in == fitted.effects:
        return structure_for(view.rows, built_in, {})
    if weights:
        return structure_for(view.rows, built_in, match_weights(view, weights, also_known=fitted.rows.labels)[0])
    positions = _positions_in_fit(view.rows, fitted.rows)
    if (unseen := positions == _NOT_FITTED).any():
        raise InputError(
            f"A saved fit has its weights only among its own rows, so it has no neighbours for {view.whose(unseen)}. "
            "Leave those rows out, or build the model again with its weights and predict from that fit."
        )
    return fitted.restricted(np.isin(np.arange(fitted.size), positions))
