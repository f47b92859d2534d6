"""From a formula and one year of data to the arrays of a model, refusing what cannot be fitted."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from censar.common.arrays import Array
from censar.common.errors import InputError, check_choice
from censar.common.phrases import in_year, listing, quote
from censar.data.design.estimable import check_estimable
from censar.data.design.formula import parse
from censar.data.design.matrix import DesignMatrix
from censar.data.design.problems import Faults, refusal
from censar.data.design.reference_levels import shifting_references
from censar.data.design.sources import as_panel, covariates_only
from censar.data.design.variables import check_variables, resolve
from censar.data.design.year_columns import YearColumns, constant_terms
from censar.data.messages import option
from censar.data.panel import Panel
from censar.data.tables.cells import tidy
from censar.models.network import Network
from censar.models.operator import EFFECTS
from censar.models.separation import null_space, terms_in, unit_columns

_RESERVED = {"sigma", "hidden_rate", *(f"rho_{effect}" for effect in EFFECTS)}


@dataclass(frozen=True, eq=False)
class Design:
    """One year's arrays, and the raw ``columns`` behind them under the formula's names, in dyad order.

    ``notes`` are the panel's or, for a DataFrame, those of reading it. ``warnings`` say where the formula may not
    mean what it seems to.
    """

    network: Network
    columns: pd.DataFrame
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def build_design(
    formula: str,
    data: Panel | pd.DataFrame,
    *,
    year: int | None = None,
    effects: Iterable[str] = EFFECTS,
    transform: str = "log",
    threshold: float | None = None,
) -> Design:
    """Build one year's network, or refuse with every problem found. The formula is run as Python."""
    effects = check_settings(effects, transform, threshold)
    parts = parse(formula)
    panel = as_panel(parts, data, transform)
    view = YearColumns(panel, panel.choose_year(year))
    names = check_variables(parts, panel)
    faults = Faults()
    with faults.attempt():
        y, unknown, bound = _response(view, transform, threshold)
    with faults.attempt():
        columns = view.columns(parts, names)
        matrix = DesignMatrix(parts, columns)
        view.check_finite(matrix.X, matrix, names)
        _check_terms(matrix.X, matrix.terms, view.year)
    faults.stop_if_any()
    _refuse_incomplete(view)
    network = Network(view.countries, y, unknown, matrix.X, matrix.terms, bound, effects, transform, view.year)
    check_estimable(network, view.source, panel.value)
    warnings = [*matrix.warnings, *shifting_references(matrix, panel, names)]
    return Design(network, columns, panel.notes, tuple(dict.fromkeys(warnings)))


def _refuse_incomplete(view: YearColumns) -> None:
    if not view.pairs.is_complete:
        raise InputError(f"{view.source} is not a complete network{in_year(view.year)}, which the models need.")


def new_design(
    formula: str, trained_on: pd.DataFrame, data: Panel | pd.DataFrame, *, year: int | None = None
) -> tuple[tuple[str, ...], Array, tuple[str, ...]]:
    """Return the countries, X and terms of new covariates, with the levels and scales of ``trained_on``."""
    parts = parse(formula)
    if lacking := [name for name in parts.variables if name not in trained_on]:
        raise InputError(f"The model was not fitted with {listing(lacking)}. Give the formula of the fit.")
    panel = covariates_only(parts, data)
    view = YearColumns(panel, panel.choose_year(year))
    _refuse_incomplete(view)
    names = resolve(parts, panel)
    columns = view.columns(parts, names, fitting=False)
    for name in parts.variables:
        columns[name] = _as_in_the_fit(columns[name], trained_on[name], name in parts.categories)
    matrix = DesignMatrix(parts, trained_on[list(parts.variables)])
    X = matrix.for_new(columns)
    view.check_finite(X, matrix, names)
    return view.countries, X, matrix.terms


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


def check_settings(effects: Any, transform: str, threshold: Any) -> tuple[str, ...]:
    """Refuse settings that are wrong whatever the data, and return the effects as a tuple."""
    if not isinstance(effects, Iterable):
        raise InputError(f"effects must be a list of some of {listing(EFFECTS)}, or () for none, not {effects!r}.")
    chosen = (effects,) if isinstance(effects, str) else tuple(effects)
    if isinstance(effects, set | frozenset):
        chosen = tuple(sorted(chosen, key=lambda effect: (*EFFECTS, effect).index(effect)))
    for effect in chosen:
        check_choice("Each of effects (--effects)", effect, EFFECTS)
        if chosen.count(effect) > 1:
            raise InputError(f"effects (--effects) names {effect!r} more than once.")
    check_choice("transform (--transform)", transform, ("log", "identity"))
    if threshold is None:
        if transform == "identity":
            raise InputError(
                'transform="identity" needs a threshold (--threshold): values at or below it are censored. '
                "Use threshold=0 for zeros, or -inf to censor nothing."
            )
    elif isinstance(threshold, bool) or not isinstance(threshold, Real) or not float(threshold) < np.inf:
        raise InputError(f"threshold (--threshold) must be a number in the data's units, not {threshold!r}.")
    elif transform == "log" and -np.inf < float(threshold) <= 0:
        raise InputError(
            'With transform="log" the threshold (--threshold) is in the data\'s units and must be positive, '
            "not "
            f"{threshold!r}. Leave it out to censor just the zeros."
        )
    return chosen


def _response(view: YearColumns, transform: str, threshold: float | None) -> tuple[Array, Array, float]:
    """Return y, which dyads are unknown, and the threshold on the latent scale."""
    panel = view.panel
    when = in_year(view.year)
    column = panel.columns[panel.value]
    values = column.spread(view.year, view.pairs)
    limit = 0.0 if threshold is None else float(threshold)
    if transform == "log" and (wrong := (values < 0) | (values == 0) & (limit < 0)).any():
        at = int(np.argmax(wrong))
        remedy = 'Use transform="identity" (--transform identity).' if values[at] else "Leave out threshold=-inf."
        raise refusal(
            "no logarithm",
            f"The flow from {view.whose(wrong)}{when} is {'negative' if values[at] else 'zero'} and has no "
            f"logarithm ({view.origin(panel.value, at)}). {remedy}",
        )
    if limit < 0 and panel.zeros_assumed and (absent := column.rows.locate(view.year, view.pairs, "pair") < 0).any():
        raise refusal(
            "absent pairs",
            f"{view.source} has no row for {view.whose(absent)}{when}, and with a threshold below 0 these "
            f"would count as measured zeros. Choose with read_flows' {option('absent', 'zero')} or "
            f"{option('absent', 'unknown')}.",
        )
    reported = values > limit
    if not reported.any():
        what = "zero or unknown" if threshold is None else f"at or below the threshold (--threshold) of {limit:g}"
        raise refusal(
            "no flows",
            f"{view.source}: all flows{when} are {what}, so there is nothing to fit. Check the column "
            f"{quote(panel.value)}, or leave that year out (--years).",
        )
    y = np.where(reported, values, np.nan)
    if transform == "identity":
        return y, np.isnan(values), limit
    y = np.log(y)
    bound = np.nanmin(y) if threshold is None else np.log(limit) if limit > 0 else -np.inf
    return y, np.isnan(values), float(bound)


def _check_terms(X: Array, terms: tuple[str, ...], year: int | None) -> None:
    faults = Faults()
    if not terms:
        raise InputError("The formula has no terms. Keep at least the intercept, as in 'value ~ 1'.")
    for position, term in enumerate(terms):
        posing = term == "Intercept" and (X[:, position] != 1).any()
        if term in _RESERVED or term.startswith("hidden_rate[") or posing:
            faults.add(
                ("reserved", term),
                f"The covariate {term!r} has the name of one of the model's parameters. Rename the column, "
                f"or write I({term}).",
            )
    flat = (X[0] == X).all(axis=0)
    # One constant that is not zero may serve as the intercept.
    flat[np.flatnonzero(flat & (X[0] != 0))[:1]] = False
    if flat.any():
        faults.add(*constant_terms([terms[position] for position in np.flatnonzero(flat)], year))
    others = tuple(term for term, is_flat in zip(terms, flat, strict=True) if not is_flat)
    if others and (tied := terms_in(null_space(unit_columns(X[:, ~flat])), others)):
        faults.add(
            ("collinear", *tied),
            f"The terms {listing(tied)} are collinear{in_year(year)}: one is a combination of the others, so "
            "their effects cannot be told apart. Take one out of the formula.",
        )
    faults.stop_if_any()
