"""From a formula and one year of data to the arrays of a model, refusing what cannot be fitted."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from censar.data import names as known
from censar.data.formula import Parts, evaluate, parse, variables_of
from censar.data.messages import Log, count, in_year, listing, option, quote, spans
from censar.data.options import MIN_COUNTRIES
from censar.data.panel import KEYS, Panel
from censar.data.reading import read_flows
from censar.data.table import fold, tidy
from censar.models.errors import InputError, check_choice
from censar.models.network import Network
from censar.models.operator import EFFECTS, Array, dyads
from censar.models.separation import null_space, terms_in, unit_columns

MAX_DESIGN_CELLS = 250_000_000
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
    panel = data if isinstance(data, Panel) else _read(data, parts, allow_negative=transform == "identity")
    view, log = _Year(panel, panel._year(year)), Log()
    names = check_variables(parts, panel)
    with log.attempt():
        y, unknown, bound = _response(view, transform, threshold)
    with log.attempt():
        columns = view.columns(parts, names)
        X, terms, spec = evaluate(parts, columns)
        view.check_finite(parts, names, X, terms, spec)
        _check_terms(X, terms, view.year)
    log.stop_if_problems()
    network = Network(view.countries, y, unknown, X, terms, bound, effects, transform, view.year)
    if (reported := int(network.reported.sum())) < len(network.parameters):
        raise InputError(
            f"{view.source} has only {count(reported, 'positive flow')} above the "
            f"threshold{in_year(view.year)}, too few for {len(network.parameters)} parameters. Use more "
            "countries or fewer terms."
        )
    if np.nanmin(y) == np.nanmax(y):
        raise InputError(
            f"{view.source}: every reported flow{in_year(view.year)} has the same size. The model needs the "
            f"flows' sizes, not a 0/1 indicator; check that {quote(panel.value)} is the right column."
        )
    return Design(network, columns, panel.notes)


def new_design(
    formula: str, trained_on: pd.DataFrame, data: Panel | pd.DataFrame, *, year: int | None = None
) -> tuple[tuple[str, ...], Array, tuple[str, ...]]:
    """Return the countries, X and terms of new covariates, with the levels and scales of ``trained_on``."""
    parts = parse(formula)
    if lacking := [name for name in parts.variables if name not in trained_on]:
        raise InputError(f"The model was not fitted with {listing(lacking)}. Give the formula of the fit.")
    panel = data if isinstance(data, Panel) else _read(data, parts, with_response=False)
    view = _Year(panel, panel._year(year))
    names = _resolve(parts, panel)
    columns = view.columns(parts, names)
    for name in parts.variables:
        old, new = trained_on[name], columns[name]
        if old.dtype.kind not in "biuf" and new.dtype.kind in "biuf":  # categories that look like numbers
            columns[name] = new = new.map(tidy)
        if old.dtype.kind in "biuf" and new.dtype.kind not in "biuf":
            raise InputError(
                f"{quote(name)} held numbers in the fit, but holds text now. Give it as numbers."
            )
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
        raise InputError(
            f"effects must be a list of some of {listing(EFFECTS)}, or () for none, not {effects!r}."
        )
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
        if panel._find(parts.response) != panel.value:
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
            names[variable] = name = panel._find(tidy(variable))
            fault = None if name in KEYS else panel._columns[name].fault
            if fault and variable not in parts.categories:
                raise InputError(f"{fault} If the column holds categories, write C({variable}).")
    log.stop_if_problems()
    return names


def _read(data: object, parts: Parts, *, allow_negative: bool = False, with_response: bool = True) -> Panel:
    """Take a DataFrame along the same path as a file."""
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"data must be a Panel or a DataFrame, not {type(data).__name__}. Read files with "
            "censar.read_flows."
        )
    wanted = {fold(name) for name in (parts.response, *parts.variables)}
    if wanted - set(KEYS) <= set(map(fold, data.columns)) and set(KEYS) <= set(data.columns):
        wanted |= {*KEYS, *known.YEAR, *known.MAYBE_YEAR}  # the other columns need not be parsed
        data = data.loc[:, [fold(column) in wanted for column in data.columns]]
    if with_response:
        return read_flows(data, value_column=parts.response, allow_negative=allow_negative)
    data = data.loc[:, [fold(column) != fold(parts.response) for column in data.columns]]
    return read_flows(data.assign(**{parts.response: 0.0}), value_column=parts.response, absent="zero")


class _Year:
    """One year of a panel, which can say where each of its values came from."""

    def __init__(self, panel: Panel, year: int | None) -> None:
        self.panel, self.year = panel, year
        self.members, self.countries = panel._members[year], panel._countries(year)
        self.source = panel._columns[panel.value].rows.source
        if len(self.countries) < MIN_COUNTRIES:
            raise InputError(
                f"{self.source} has only {len(self.countries)} countries{in_year(year)}; the model needs at "
                f"least {MIN_COUNTRIES}. Leave that year out (--years), or use {option('balanced')}."
            )

    def whose(self, where: Array, side: str = "pair") -> str:
        """Name the marked dyads, or their countries if the variable is a country's."""
        index = dyads(len(self.countries))
        if side != "pair":
            return listing([self.countries[c] for c in np.unique(getattr(index, side)[where])], 6)
        at, others = np.argmax(where), int(where.sum()) - 1
        pair = f"{quote(self.countries[index.exporter[at]])} to {quote(self.countries[index.importer[at]])}"
        return pair + (f" and {count(others, 'more pair')}" if others else "")

    def origin(self, name: str, dyad: int) -> str:
        column = self.panel._columns[name]
        if column.advice is not None:
            return f"the built column {quote(name)}"
        row = column.rows.locate(self.year, self.members, column.side)[dyad]
        place = "no row" if row < 0 else f"row {column.rows.numbers[row]}"
        return f"{column.rows.source}, column {quote(column.heading)}, {place}"

    def columns(self, parts: Parts, names: dict[str, str]) -> pd.DataFrame:
        """Return the raw columns of the right side, none of them with a missing value."""
        frame, log = self.panel._frame(self.year, dict.fromkeys(names.values())), Log()
        width = len(names)
        for variable, name in names.items():
            cells = frame[name]
            if name not in KEYS and (lacking := cells.isna().to_numpy()).any():
                log.problems.append(self._missing(name, lacking))
            elif variable in parts.categories or cells.dtype.kind != "f":
                width += (levels := cells.nunique())
                if width * len(frame) > MAX_DESIGN_CELLS or levels > max(len(frame) / 2, len(self.countries)):
                    log.problems.append(
                        f"{quote(variable)} has {levels:,} categories{in_year(self.year)}, too many to give "
                        "each a term. If it is a quantity, write it as plain numbers; otherwise group the "
                        "categories."
                    )
                elif levels == 1 and (variable in parts.of_factor or variable in parts.categories):
                    log.problems.append(_constant([variable], self.year))
        log.stop_if_problems()
        return frame[list(names.values())].set_axis(list(names), axis=1)

    def _missing(self, name: str, lacking: Array) -> str:
        column = self.panel._columns[name]
        rows = column.rows
        if not rows.covers(self.year):
            usable = spans(year for year in self.panel.years if rows.covers(year))
            source = "No earlier year feeds" if column.advice else f"{rows.source} has nothing for"
            remedy = f"Fit other years (--years {usable})" if usable else "Check the years"
            return f"{source} {quote(column.heading)}{in_year(self.year)}. {remedy}, or extend the data."
        remedy = column.advice or (
            f"Supply it, leave countries out with {option('exclude', ...)}, or keep a complete subnetwork "
            f"with read_flows' {option('complete')}."
        )
        if (
            column.advice is None
            and column.side == "pair"
            and not (rows.locate(self.year, self.members, "pair")[lacking] >= 0).any()
        ):
            own = rows is self.panel._columns[self.panel.value].rows
            remedy += (
                " A table of pairs=... (--pairs) can give it for pairs that have no flow."
                if own
                else " If absent pairs have 0, give the table as sparse_pairs=... (--sparse-pairs)."
            )
        return (
            f"{quote(column.heading)} is missing{in_year(self.year)} for {self.whose(lacking, column.side)} "
            f"({self.origin(name, int(np.argmax(lacking)))}). {remedy}"
        )

    def check_finite(
        self, parts: Parts, names: dict[str, str], X: Array, terms: tuple[str, ...], spec: Any
    ) -> None:
        log, seen = Log(), set()
        broken = ~(np.abs(X) < 1e150)  # beyond this, a square overflows
        for position in np.flatnonzero(broken.any(axis=0)):
            used = [names[v] for v in variables_of(parts, spec, position) if names[v] not in KEYS]
            if tuple(used) in seen:
                continue
            seen.add(tuple(used))
            raw, where = self.panel._frame(self.year, used), broken[:, position]
            at = int(np.argmax(where))
            values = "; ".join(f"{self.origin(name, at)} gives {tidy(raw[name].iloc[at])}" for name in used)
            sides = {self.panel._columns[name].side for name in used}
            remedy = "Correct the value or change the term."
            if "log" in terms[position] and any(raw[name].iloc[at] == 0 for name in used):
                remedy = "The log of zero does not exist: correct the value, or use log1p()."
            log.problems.append(
                f"The term {quote(terms[position])} is not finite{in_year(self.year)} for "
                f"{self.whose(where, sides.pop() if len(sides) == 1 else 'pair')} ({values}). {remedy}"
            )
        log.stop_if_problems()


def _response(view: _Year, transform: str, threshold: float | None) -> tuple[Array, Array, float]:
    """Return y, which dyads are unknown, and the threshold on the latent scale."""
    panel, when = view.panel, in_year(view.year)
    column = panel._columns[panel.value]
    values = column.spread(view.year, view.members)
    limit = 0.0 if threshold is None else float(threshold)
    if transform == "log" and (wrong := (values < 0) | (values == 0) & (limit < 0)).any():
        at = int(np.argmax(wrong))
        remedy = (
            'Use transform="identity" (--transform identity).' if values[at] else "Leave out threshold=-inf."
        )
        raise InputError(
            f"The flow from {view.whose(wrong)}{when} is {'negative' if values[at] else 'zero'} and has no "
            f"logarithm ({view.origin(panel.value, at)}). {remedy}"
        )
    if (
        limit < 0
        and panel._zeros_assumed
        and (absent := column.rows.locate(view.year, view.members, "pair") < 0).any()
    ):
        raise InputError(
            f"{view.source} has no row for {view.whose(absent)}{when}, and with a threshold below 0 these "
            f"would count as measured zeros. Choose with read_flows' {option('absent', 'zero')} or "
            f"{option('absent', 'unknown')}."
        )
    reported = values > limit
    if not reported.any():
        what = (
            "zero or unknown"
            if threshold is None
            else f"at or below the threshold (--threshold) of {limit:g}"
        )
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


def _constant(terms: list[str], year: int | None) -> str:
    return (
        f"{listing(terms)} {'is' if len(terms) == 1 else 'are'} constant{in_year(year)}, so no effect can be "
        "estimated. Take it out of the formula, or leave that year out (--years)."
    )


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
        log.problems.append(_constant([terms[position] for position in np.flatnonzero(flat)], year))
    others = tuple(term for term, is_flat in zip(terms, flat, strict=True) if not is_flat)
    if others and (tied := terms_in(null_space(unit_columns(X[:, ~flat])), others)):
        log.problems.append(
            f"The terms {listing(tied)} are collinear{in_year(year)}: one is a combination of the others, so "
            "their effects cannot be told apart. Take one out of the formula."
        )
    log.stop_if_problems()
