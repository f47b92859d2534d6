"""The rows of a prediction: new covariates with the levels and scales of the fit, their limits and their neighbours."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from censar.common.arrays import Array
from censar.common.errors import InputError, warn
from censar.common.phrases import count, listing, quote
from censar.data.columns import POSITION
from censar.data.design.covariates import check_finite, check_variables, missing_values
from censar.data.design.dependence import built_in_effects, match_weights
from censar.data.design.formula import Parts, parse
from censar.data.design.hints import spell
from censar.data.design.matrix import DesignMatrix
from censar.data.design.response import check_order, limit_by_row, to_latent
from censar.data.design.sources import NAMES_SHOWN, YearColumns, covariates_only
from censar.data.messages import refuse
from censar.data.spellings import padded_matches
from censar.data.tables.cells import find, tidy
from censar.data.tables.frames import as_pandas
from censar.data.weights.weights import Weights
from censar.models.families.contract import Covariates, Family
from censar.models.flows import Flows
from censar.models.rows import Rows
from censar.models.specification import Limit, Specification
from censar.models.structures.choice import structure_for
from censar.models.structures.contract import Structure

_ABSENT = -1


class NewRows(NamedTuple):
    """A family of which nothing has been seen, whose rows are those asked for and their neighbours from the fit.

    ``asked`` has the positions of the former, in the order of the user's data. ``labels`` has their labels and index.
    """

    family: Family
    asked: Array
    labels: pd.DataFrame


class _Joined(NamedTuple):
    """All rows of a prediction, with the position of each among the new rows and among the fit's, or _ABSENT."""

    rows: Rows
    in_new: Array
    in_fit: Array

    def values(self, new: Array, fitted: Array) -> Array:
        """Take each row's value from the new data or else from the fit."""
        values = new[self.in_new]
        only_fitted = self.in_new == _ABSENT
        values[only_fitted] = fitted[self.in_fit[only_fitted]]
        return values

    @property
    def of_new(self) -> Array:
        """The position of each new row among all."""
        positions = np.flatnonzero(self.in_new != _ABSENT)
        return positions[np.argsort(self.in_new[positions])]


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
    table = as_pandas(data)
    panel = covariates_only(parts, limits, data if table is None else table, fitted.flows.rows, unit)
    view = YearColumns(panel, panel.choose_year(year))
    joined = _join(view.rows, fitted.family.structure)

    covariates = []
    for each, old in zip(parts, fitted.family.covariates, strict=True):
        X = _new_covariates(view, each, trained_matrix(each, fitted.columns, old), fitted.columns)
        covariates.append(old._replace(X=joined.values(X, old.X)))
    structure = _structure(view, joined, fitted.family.structure, weights)
    _warn_of_neighbours(view, joined, structure, fitted.flows.year)
    flows = _unseen_flows(view, joined, fitted)
    family = type(fitted.family)(flows, tuple(covariates), structure, fitted.family.padding)

    labels = pd.DataFrame(view.rows.columns)
    if table is None:
        return NewRows(family, joined.of_new, labels)
    positions = view.values(POSITION).astype(int)
    order = np.argsort(positions)
    return NewRows(family, joined.of_new[order], labels.iloc[order].set_axis(table.index[positions[order]]))


def trained_matrix(parts: Parts, columns: pd.DataFrame, fitted: Covariates) -> DesignMatrix:
    """Run a formula on the fit's raw columns, and refuse it unless it gives the fit's covariates."""
    if lacking := [name for name in parts.variables if name not in columns]:
        raise InputError(f"The model was not fitted with {listing(lacking)}. Give the formula of the fit.")
    matrix = DesignMatrix(parts, columns[list(parts.variables)])
    if matrix.terms != fitted.terms:
        raise InputError(f"The formula gives the terms {matrix.terms}, but the fit has {fitted.terms}.")
    if set(parts.sides) != set(fitted.sides):
        raise InputError(f"The fit has {spell(*fitted.sides) or 'no country effects'}. Give the formula of the fit.")
    return matrix


def _new_covariates(view: YearColumns, parts: Parts, matrix: DesignMatrix, trained_on: pd.DataFrame) -> Array:
    check_variables(parts, view.panel)
    columns = view.frame(parts.variables)
    refuse(missing_values(view, columns))
    for name in parts.variables:
        columns[name] = _as_in_the_fit(columns[name], trained_on[name], name in parts.categories)
    X = matrix.for_new(columns)
    check_finite(view, X, matrix)
    return X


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


def _join(new: Rows, fitted: Structure) -> _Joined:
    """Add the fit's other rows to the new ones, unless these are a network of other countries."""
    old = fitted.rows
    aliases = padded_matches(old.labels, new.labels)
    new_labels = [aliases.get(label, label) for label in new.labels]
    if new.are_pairs and not fitted.user_weights and set(old.labels).isdisjoint(new_labels):
        return _Joined(new, np.arange(new.size), np.full(new.size, _ABSENT))
    labels = tuple(sorted({*old.labels, *new_labels}))
    new_cells = pd.Index(replace(new, labels=tuple(new_labels)).cells(labels))
    old_cells = pd.Index(old.cells(labels))
    union = np.union1d(new_cells, old_cells)
    return _Joined(old.of_cells(labels, union), new_cells.get_indexer(union), old_cells.get_indexer(union))


def _unseen_flows(view: YearColumns, joined: _Joined, fitted: Specification) -> Flows:
    old = fitted.flows
    threshold = _limit(view, joined, "threshold", fitted.threshold, old.transform, old.threshold)
    cap = _limit(view, joined, "upper", fitted.upper, old.transform, old.cap)
    check_order(view, old.to_units(threshold[joined.of_new]), old.to_units(cap[joined.of_new]))
    size = joined.rows.size
    return Flows(joined.rows, np.full(size, np.nan), np.zeros(size, bool), threshold, cap, old.transform, view.year)


def _limit(view: YearColumns, joined: _Joined, argument: str, limit: Limit, transform: str, as_fitted: Array) -> Array:
    """Return a limit on the latent scale. One that differs by row is the fit's, unless the new data have its column."""
    if not isinstance(limit, str):
        return np.full(joined.rows.size, as_fitted[0])
    if find(limit, view.panel.columns) or (joined.in_fit == _ABSENT).any():
        return joined.values(to_latent(limit_by_row(view, argument, limit, transform), transform), as_fitted)
    return as_fitted[joined.in_fit]


def _structure(view: YearColumns, joined: _Joined, fitted: Structure, weights: Mapping[str, Weights]) -> Structure:
    unseen = joined.in_fit[joined.of_new] == _ABSENT
    if not unseen.any():
        return fitted
    if fitted.user_weights and not weights:
        raise InputError(
            f"A saved fit has its weights only among its own rows, so it has no neighbours for {view.whose(unseen)}. "
            "Leave those rows out, or build the model again with its weights and predict from that fit."
        )
    return structure_for(joined.rows, built_in_effects(fitted), match_weights(view, weights, joined.rows)[0])


def _warn_of_neighbours(view: YearColumns, joined: _Joined, structure: Structure, fitted_year: int | None) -> None:
    names = joined.rows.names
    only_fitted = joined.in_new == _ABSENT
    if structure.effects and only_fitted.any() and None not in (view.year, fitted_year) and view.year != fitted_year:
        warn(
            f"{count(only_fitted.sum(), 'row')} of the fit that the data of {view.year} lack stay as neighbours, with "
            f"their covariates of {fitted_year}: {listing(names[only_fitted], NAMES_SHOWN)}."
        )
    for effect, row_sums in zip(structure.effects, structure.row_sums, strict=True):
        if (alone := (row_sums == 0) & (joined.in_fit == _ABSENT)).any():
            warn(
                f"Under {quote(effect)} there is no neighbour, among the new rows or the fit's, for "
                f"{count(alone.sum(), 'new row')}: {listing(names[alone], NAMES_SHOWN)}."
            )
