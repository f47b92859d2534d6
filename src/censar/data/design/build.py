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
from censar.data.design.formula import Parts, evaluate, parse
from censar.data.design.year_columns import YearColumns, constant_terms
from censar.data.messages import Log, option
from censar.data.panel import KEYS, Panel
from censar.data.reading import headings as known
from censar.data.reading.read import read_flows
from censar.data.tables.cells import fold, tidy
from censar.models.network import Network
from censar.models.operator import EFFECTS
from censar.models.separation import null_space, terms_in, unit_columns

_RESERVED = {"sigma", "hidden_rate", *(f"rho_{effect}" for effect in EFFECTS)}


@dataclass(frozen=True, eq=False)
class Design:
    """One year's arrays, and the raw ``columns`` behind them under the formula's names, in dyad order.

    ``notes`` are the panel's or, for a DataFrame, those of reading it.
    """

    network: Network
    columns: pd.DataFrame
    notes: tuple[str, ...] = ()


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
    view, log = YearColumns(panel, panel.choose_year(year)), Log()
    names = check_variables(parts, panel)
    if not view.pairs.is_complete:
        raise InputError(f"{view.source} is not a complete network{in_year(view.year)}, which the models need.")
    with log.attempt():
        y, unknown, bound = _response(view, transform, threshold)
    with log.attempt():
        columns = view.columns(parts, names)
        X, terms, spec = evaluate(parts, columns)
        view.check_finite(parts, names, X, terms, spec)
        _check_terms(X, terms, view.year)
    log.stop_if_problems()
    network = Network(view.countries, y, unknown, X, terms, bound, effects, transform, view.year)
    check_estimable(network, view.source, panel.value)
    return Design(network, columns, panel.notes)


def as_panel(parts: Parts, data: Panel | pd.DataFrame, transform: str) -> Panel:
    """Return the panel that a model with this formula reads."""
    return data if isinstance(data, Panel) else _read(data, parts, allow_negative=transform == "identity")


def new_design(
    formula: str, trained_on: pd.DataFrame, data: Panel | pd.DataFrame, *, year: int | None = None
) -> tuple[tuple[str, ...], Array, tuple[str, ...]]:
    """Return the countries, X and terms of new covariates, with the levels and scales of ``trained_on``."""
    parts = parse(formula)
    if lacking := [name for name in parts.variables if name not in trained_on]:
        raise InputError(f"The model was not fitted with {listing(lacking)}. Give the formula of the fit.")
    panel = data if isinstance(data, Panel) else _read(data, parts, with_response=False)
    view = YearColumns(panel, panel.choose_year(year))
    names = _resolve(parts, panel)
    columns = view.columns(parts, names, fitting=False)
    for name in parts.variables:
        old, new = trained_on[name], columns[name]
        if old.dtype.kind not in "biuf" and new.dtype.kind in "biuf":  # categories that look like numbers
            columns[name] = new = new.map(tidy)
        if old.dtype.kind in "biuf" and new.dtype.kind not in "biuf":
            raise InputError(f"{quote(name)} held numbers in the fit, but holds text now. Give it as numbers.")
        is_category = name in parts.categories or old.dtype.kind not in "biuf"
        if is_category and (unseen := sorted(set(new.unique()) - set(old.unique()))):
            raise InputError(
                f"{quote(name)} has {listing(map(tidy, unseen))}, which the fit never saw, so there is no "
                f"coefficient for it. The fit knows {listing(map(tidy, sorted(old.unique())))}."
            )
    X, terms, spec = evaluate(parts, columns, evaluate(parts, trained_on)[2])
    view.check_finite(parts, names, X, terms, spec)
    return view.countries, X, terms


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


def check_variables(parts: Parts, panel: Panel) -> dict[str, str]:
    """Refuse a formula that suits no year of the panel. Return the panel's name for each variable."""
    log = Log()
    with log.attempt():
        if panel.find_column(parts.response) != panel.value:
            raise InputError(
                f"The formula's left side is {quote(parts.response)}, but the flows were read from "
                f"{quote(panel.value)}. Change it, or read them with "
                f"{option('value_column', parts.response)}."
            )
    with log.attempt():
        names = _resolve(parts, panel)
        if panel.value in names.values():
            raise InputError(
                f"{quote(panel.value)} is on both sides of the formula. For earlier years' flows use "
                "censar.data.add_lag (--build 'lagged = lag()')."
            )
    log.stop_if_problems()
    return names


def _resolve(parts: Parts, panel: Panel) -> dict[str, str]:
    log, names = Log(), {}
    for variable in parts.variables:
        with log.attempt():
            names[variable] = name = panel.find_column(tidy(variable))
            fault = None if name in KEYS else panel.columns[name].fault
            if fault and variable not in parts.categories:
                raise InputError(f"{fault} If the column holds categories, write C({variable}).")
    log.stop_if_problems()
    return names


def _read(data: Any, parts: Parts, *, allow_negative: bool = False, with_response: bool = True) -> Panel:
    """Take a DataFrame along the same path as a file."""
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"data must be a Panel or a DataFrame, not {type(data).__name__}. Read files with censar.read_flows."
        )
    wanted = {fold(name) for name in (parts.response, *parts.variables)}
    if wanted - set(KEYS) <= set(map(fold, data.columns)) and set(KEYS) <= set(data.columns):
        wanted |= {*KEYS, *known.YEAR, *known.MAYBE_YEAR}  # the other columns need not be parsed
        data = data.loc[:, [fold(column) in wanted for column in data.columns]]
    if with_response:
        return read_flows(data, value_column=parts.response, allow_negative=allow_negative)
    data = data.loc[:, [fold(column) != fold(parts.response) for column in data.columns]]
    return read_flows(data.assign(**{parts.response: 0.0}), value_column=parts.response, absent="zero")


def _response(view: YearColumns, transform: str, threshold: float | None) -> tuple[Array, Array, float]:
    """Return y, which dyads are unknown, and the threshold on the latent scale."""
    panel, when = view.panel, in_year(view.year)
    column = panel.columns[panel.value]
    values = column.spread(view.year, view.pairs)
    limit = 0.0 if threshold is None else float(threshold)
    if transform == "log" and (wrong := (values < 0) | (values == 0) & (limit < 0)).any():
        at = int(np.argmax(wrong))
        remedy = 'Use transform="identity" (--transform identity).' if values[at] else "Leave out threshold=-inf."
        raise InputError(
            f"The flow from {view.whose(wrong)}{when} is {'negative' if values[at] else 'zero'} and has no "
            f"logarithm ({view.origin(panel.value, at)}). {remedy}"
        )
    if limit < 0 and panel.zeros_assumed and (absent := column.rows.locate(view.year, view.pairs, "pair") < 0).any():
        raise InputError(
            f"{view.source} has no row for {view.whose(absent)}{when}, and with a threshold below 0 these "
            f"would count as measured zeros. Choose with read_flows' {option('absent', 'zero')} or "
            f"{option('absent', 'unknown')}."
        )
    reported = values > limit
    if not reported.any():
        what = "zero or unknown" if threshold is None else f"at or below the threshold (--threshold) of {limit:g}"
        raise InputError(
            f"{view.source}: all flows{when} are {what}, so there is nothing to fit. Check the column "
            f"{quote(panel.value)}, or leave that year out (--years)."
        )
    y = np.where(reported, values, np.nan)
    if transform == "identity":
        return y, np.isnan(values), limit
    y = np.log(y)
    bound = np.nanmin(y) if threshold is None else np.log(limit) if limit > 0 else -np.inf
    return y, np.isnan(values), float(bound)


def _check_terms(X: Array, terms: tuple[str, ...], year: int | None) -> None:
    log = Log()
    if not terms:
        raise InputError("The formula has no terms. Keep at least the intercept, as in 'value ~ 1'.")
    for position, term in enumerate(terms):
        posing = term == "Intercept" and (X[:, position] != 1).any()
        if term in _RESERVED or term.startswith("hidden_rate[") or posing:
            log.problems.append(
                f"The covariate {term!r} has the name of one of the model's parameters. Rename the column, "
                f"or write I({term})."
            )
    flat = (X[0] == X).all(axis=0)
    # One constant that is not zero may serve as the intercept.
    flat[np.flatnonzero(flat & (X[0] != 0))[:1]] = False
    if flat.any():
        log.problems.append(constant_terms([terms[position] for position in np.flatnonzero(flat)], year))
    others = tuple(term for term, is_flat in zip(terms, flat, strict=True) if not is_flat)
    if others and (tied := terms_in(null_space(unit_columns(X[:, ~flat])), others)):
        log.problems.append(
            f"The terms {listing(tied)} are collinear{in_year(year)}: one is a combination of the others, so "
            "their effects cannot be told apart. Take one out of the formula."
        )
    log.stop_if_problems()
