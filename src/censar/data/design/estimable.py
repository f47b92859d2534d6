"""Models whose likelihood has no maximum, or none that double precision could find.

Most are refused. Separation is only reported, since a Bayesian fit is still possible.
"""

from dataclasses import dataclass

import numpy as np

from censar.common.arguments import argument, setting
from censar.common.arrays import Array
from censar.common.notes import Note, caution
from censar.common.phrases import count, in_year, listing, quote
from censar.data.design.covariates import check_independent, check_unique
from censar.data.design.dependence import built_in_effects, check_distinct, effects_option
from censar.data.design.hints import spell
from censar.data.design.sources import YearColumns
from censar.data.messages import DesignError
from censar.models.equation import Equation
from censar.models.families.contract import Family
from censar.models.flows import Flows
from censar.models.rows import NO_PARTNER
from censar.models.separation import separated_terms, unit_columns

MIN_RELATIVE_SD = 1e-5  # of the residuals, relative to the values; below it, sums of squares lose too many digits
MIN_COUNTRIES_ON_SIDE = 3
_SPANNED = 1e-8  # residuals below this share are rounding errors

BySide = dict[str, list[str]]


def check_estimable(family: Family, view: YearColumns) -> None:
    """Refuse what no method can fit."""
    check_unique(name for equation in family.equations for name in equation.parameters)
    for equation, covariates in zip(family.equations, family.covariates, strict=True):
        is_size = equation is not family.existence
        if equation.has_sigma:
            _check_count(equation, family.flows, view)
        else:
            _check_both_outcomes(equation, family.flows, view)
        if is_size:
            where = f" among the positive {view.nouns.values}{view.when}"
            check_independent(equation.X, equation.terms, where, f"{argument('size')}, which by default is the formula")
            check_distinct(equation.structure, where)
        if equation.has_sigma:
            _check_variation(equation, view)
        _check_asymmetric(equation, view)
        _check_not_absorbed(equation)
        for side in covariates.sides:
            _check_country_effect(equation, side, view, is_size)


def symmetry_warnings(family: Family, view: YearColumns) -> list[Note]:
    """Warn that a symmetric network holds each observation twice."""
    if not _is_symmetric(family.equations[-1]):
        return []
    finding = (
        f"{view.source} is symmetric{view.when}, but the model takes the two directions of a pair as two "
        "observations. So its standard errors are too small, by a factor of about 1.4. Use "
        f"{setting('undirected')}."
    )
    return [caution("symmetric flows", finding, view.source)]


def _countries_on(equation: Equation, side: str, among: Array | bool = True) -> Array:
    """Return the positions of the countries that are on a side in one of the marked rows."""
    return np.flatnonzero((among * np.ones(equation.size)) @ equation.structure.rows.indicators_of(side))


def _has_fixed_effects(equation: Equation, side: str) -> bool:
    """Say whether the terms give each country a level of its own on a side."""
    if not 1 < len(_countries_on(equation, side)) <= len(equation.terms):
        return False
    rows = equation.structure.rows
    arbitrary = np.random.default_rng(0).normal(size=rows.n)  # only a full set of dummies spans such a vector
    return bool(_unexplained(equation.X, rows.indicators_of(side) @ arbitrary) < _SPANNED)


def _unexplained(X: Array, values: Array) -> Array:
    """Return the size of each column's residuals on X, against the column's own."""
    X = unit_columns(X)
    residuals = values - X @ np.linalg.lstsq(X, values, rcond=None)[0]
    return np.linalg.norm(residuals, axis=0) / np.linalg.norm(values, axis=0)


def _check_count(equation: Equation, flows: Flows, view: YearColumns) -> None:
    if (seen := int(equation.seen.sum())) < len(equation.parameters):
        between = "between the threshold and upper" if flows.capped.any() else "above the threshold"
        raise DesignError(
            "too few flows",
            f"{view.source} has only {count(seen, f'positive {view.nouns.value}')} {between}{view.when}, too "
            f"few for {len(equation.parameters)} parameters. Use more {view.nouns.members} or fewer terms.",
        )


def _check_both_outcomes(equation: Equation, flows: Flows, view: YearColumns) -> None:
    """A probit has nothing to explain unless there are zeros beside the flows."""
    if not flows.censored.any():
        raise DesignError(
            "no zeros",
            f"{view.source}: every known {view.nouns.value}{view.when} is positive, so a probit has nothing to "
            "explain. Check that the zeros were read as zeros, or model the sizes alone with "
            f"{setting('family', 'tobit')}.",
        )
    if (known := int((~flows.unknown).sum())) <= len(equation.parameters):
        raise DesignError(
            "too few rows",
            f"{view.source} has only {count(known, f'known {view.nouns.value}')}{view.when}, too few for "
            f"{len(equation.parameters)} parameters. Use more {view.nouns.members} or fewer terms.",
        )


def _check_variation(equation: Equation, view: YearColumns) -> None:
    """Refuse sizes that leave nothing for sigma to measure."""
    value = quote(view.panel.value)
    seen = equation.lower[equation.seen]
    if np.ptp(seen) == 0:
        raise DesignError(
            "one size",
            f"{view.source}: every reported {view.nouns.value}{view.when} has the same size. This model needs "
            f"sizes; check that {value} is the right column, or fit a 0/1 indicator with "
            f"{setting('family', 'probit')}.",
        )
    if seen.std() < 10 * MIN_RELATIVE_SD * abs(seen.mean()):
        raise DesignError(
            "little variation",
            f"{view.source}: {value} varies too little{view.when} for its level of {seen.mean():.6g}. "
            "Subtract a constant from it and from the threshold.",
        )
    if _unexplained(equation.X[equation.seen], seen) < MIN_RELATIVE_SD:
        raise DesignError(
            "exact fit",
            f"{view.source}: the formula gives every reported {view.nouns.value}{view.when} exactly, so sigma "
            f"would be 0. Take out the term that is computed from {value}.",
        )


def _is_symmetric(equation: Equation) -> bool:
    """Say whether the equation sees the same of ij as of ji, wherever it sees something of both."""
    rows = equation.structure.rows
    reverse = rows.partners(tuple(rows.effects))
    known = np.isfinite(equation.lower) | np.isfinite(equation.upper)
    paired = (reverse != NO_PARTNER) & known & known[reverse]
    lower = equation.lower[paired]
    return bool(np.isfinite(lower).any() and np.array_equal(lower, equation.lower[reverse[paired]]))


def _check_asymmetric(equation: Equation, view: YearColumns) -> None:
    if "reciprocity" not in equation.effects or not _is_symmetric(equation):
        return
    others = effects_option(tuple(effect for effect in built_in_effects(equation.structure) if effect != "reciprocity"))
    fault = f"a flow{view.when} exists exactly where its reverse does"
    remedy = f"Otherwise leave reciprocity out, with {others}."
    if equation.has_sigma:
        fault = f"every flow{view.when} equals its reverse"
        remedy = f"Otherwise give exports, not the sum of both directions, or leave it out with {others}."
    undirected = f"If a pair has one flow for both directions, use {setting('undirected')}."
    raise DesignError(
        "symmetric", f"{view.source}: {fault}, so reciprocity would explain everything. {undirected} {remedy}"
    )


def _check_country_effect(equation: Equation, side: str, view: YearColumns, is_size: bool) -> None:
    formula = argument("size") if is_size else "the formula"
    if (countries := len(_countries_on(equation, side))) < MIN_COUNTRIES_ON_SIDE:
        among = " among the positive flows" if is_size else ""
        raise DesignError(
            "too few countries on a side",
            f"{spell(side)} needs at least {MIN_COUNTRIES_ON_SIDE} countries to estimate a variance, and has "
            f"{countries}{among}{view.when}. Take it out of {formula}, or add countries.",
            formula,
            side,
        )
    if _has_fixed_effects(equation, side):
        raise DesignError(
            "fixed and random effects",
            f"The terms already give each {side} a fixed effect, as C({side}) does, which leaves nothing for "
            f"{spell(side)} to measure. Keep one of the two in {formula}.",
            formula,
            side,
        )


def _check_not_absorbed(equation: Equation) -> None:
    """Refuse an effect whose lags the terms already hold, as a fixed effect for each group holds the group's mean."""
    built_in = built_in_effects(equation.structure)
    for side, effect in equation.structure.rows.side_effects.items():
        if effect in built_in and _has_fixed_effects(equation, side):
            raise DesignError(
                "fixed effects",
                f"The formula gives each {side} a fixed effect, which leaves nothing for {equation.prefix}rho_{effect} "
                f"to measure. Take those terms out, or leave {effect!r} out of {argument('effects')}.",
                side,
            )
    if not equation.structure.user_weights or equation.size <= len(equation.terms) + 1:
        return
    arbitrary = np.random.default_rng(0).normal(size=equation.size)
    shares = _unexplained(np.column_stack([equation.X, arbitrary]), equation.structure.lags(arbitrary).T)
    for effect, share in zip(equation.effects, shares, strict=True):
        if share < _SPANNED:
            raise DesignError(
                "fixed effects",
                f"The weights {quote(effect)} link all rows, or all within groups that have fixed effects, equally. "
                f"That leaves nothing for {equation.prefix}rho_{effect} to measure. Keep only the nearest neighbours, "
                "or take the groups out of the formula.",
                effect,
            )


def _flows_of(side: str) -> str:
    return {"exporter": "exports", "importer": "imports"}.get(side, "flows")


@dataclass(frozen=True)
class Separation:
    """The causes of an estimate that runs to infinity."""

    year: int | None
    idle: BySide  # for a side with fixed effects: the countries without a flow
    full: BySide  # and those whose flows are all known only to lie above a bound
    terms: tuple[str, ...]  # the other causes
    sees_sizes: bool

    def fault(self, *, bayesian: bool = False) -> Note:
        """Say what follows for a Bayesian fit, or else for maximum likelihood, and the remedy."""
        causes = []
        remedies = []
        for side, countries in self.idle.items():
            causes.append(f"the {side} fixed effect of {listing(countries)} (no reported {_flows_of(side)})")
        for side, countries in self.full.items():
            reason = f"all {_flows_of(side)} at upper" if self.sees_sizes else f"no zero among the {_flows_of(side)}"
            causes.append(f"the {side} fixed effect of {listing(countries)} ({reason})")
        if countries := sorted({name for each in (*self.idle.values(), *self.full.values()) for name in each}):
            remedies.append(f"Leave {listing(countries)} out with {setting('exclude', countries)}.")
        if self.terms:
            causes.append(f"the effect of {listing(self.terms)}")
            remedies.append("Take the term out of the formula, or merge its category with another.")
        outcome = "the prior decides it" if bayesian else "no maximum-likelihood estimate exists"
        if not bayesian:
            remedies.append('A fit by "gibbs" or "nuts" is possible, but there the prior decides it.')
        limit = "no reported flow limits" if self.sees_sizes else "zeros and flows do not overlap enough to limit"
        message = f"Separation{in_year(self.year)}: {limit} {' or '.join(causes)}, so {outcome}."
        return caution("separation", " ".join([message, *remedies]), *countries, *self.terms)


def find_separation(family: Family) -> Separation | None:
    """Return what has no maximum-likelihood estimate; usually nothing. Only the first equation has latent rows."""
    equation = family.existence
    terms = separated_terms(equation)
    if not terms:
        return None
    rows = family.flows.rows
    idle: BySide = {}
    full: BySide = {}
    for side in rows.sides:
        with_floor = _countries_on(equation, side, np.isfinite(equation.lower))
        with_ceiling = _countries_on(equation, side, np.isfinite(equation.upper))
        without_floor = np.setdiff1d(_countries_on(equation, side), with_floor)
        without_ceiling = np.setdiff1d(with_floor, with_ceiling)
        if not (len(without_floor) or len(without_ceiling)) or not _has_fixed_effects(equation, side):
            continue
        for by_side, countries in ((idle, without_floor), (full, without_ceiling)):
            if len(countries):
                by_side[side] = [rows.labels[at] for at in countries]
        # If the reference country is one of them, the intercept and all the other dummies are separated with it.
        dummies = rows.indicators_of(side)[:, _countries_on(equation, side)].toarray()
        varies = dict(zip(equation.terms, _unexplained(dummies, equation.X) > _SPANNED, strict=True))
        terms = tuple(term for term in terms if varies[term])
    return Separation(family.flows.year, idle, full, terms, equation.has_sigma)
