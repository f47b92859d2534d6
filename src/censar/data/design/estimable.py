"""Refusing models whose likelihood has no maximum, or none that double precision could find."""

import numpy as np

from censar.common.arrays import Array
from censar.common.phrases import count, in_year, quote
from censar.data.design.dependence import check_distinct, effects_option
from censar.data.design.problems import refusal
from censar.data.design.terms import check_independent, check_unique
from censar.data.design.year_columns import YearColumns
from censar.data.messages import option
from censar.models.equation import Equation
from censar.models.families.contract import Covariates, Family
from censar.models.flows import Flows
from censar.models.rows import NO_REVERSE
from censar.models.separation import unit_columns
from censar.models.structures.contract import EFFECTS

SMALLEST_SPREAD = 1e-5  # of the residuals, against the size of the values: sums of squares lose its square
_SPANNED = 1e-8  # residuals below this share are rounding errors
_SIZE_FORMULA = "size (--size), which by default is the formula"


def check_estimable(family: Family, view: YearColumns) -> None:
    """Refuse what no method can fit."""
    check_unique(name for equation in family.equations for name in equation.parameters)
    for equation in family.equations:
        if equation.has_sigma:
            _check_count(equation, family.flows, view)
        else:
            _check_both_outcomes(equation, family.flows, view)
        if equation is not family.existence:
            where = f" among the positive {view.noun}s{in_year(view.year)}"
            check_independent(Covariates(equation.X, equation.terms), where, _SIZE_FORMULA)
            check_distinct(equation.structure, where)
        if equation.has_sigma:
            _check_variation(equation, view)
        _check_asymmetric(equation, view)
        if equation.has_sigma:
            _check_residuals(equation, view)
        _check_not_absorbed(equation)


def symmetry_warnings(family: Family, view: YearColumns) -> list[str]:
    """Warn that a symmetric network holds each observation twice."""
    if not family.flows.rows.are_pairs or not _is_symmetric(family.equations[-1]):
        return []
    return [
        f"{view.source} is symmetric{in_year(view.year)}, but the model takes the two directions of a pair as two "
        "observations. So its standard errors are too small, by a factor of about 1.4."
    ]


def has_fixed_effects(equation: Equation, side: str) -> bool:
    """Say whether the terms give each exporter, or each importer, a level of its own."""
    countries, of_row = np.unique(getattr(equation.structure.rows, side), return_inverse=True)
    if not 1 < len(countries) <= len(equation.terms):
        return False
    arbitrary = np.random.default_rng(0).normal(size=len(countries))  # only a full set of dummies spans such a vector
    return bool(_unexplained(equation.X, arbitrary[of_row]) < _SPANNED)


def _unexplained(X: Array, values: Array) -> Array:
    """Return the size of each column's residuals on X, against the column's own."""
    X = unit_columns(X)
    residuals = values - X @ np.linalg.lstsq(X, values, rcond=None)[0]
    return np.linalg.norm(residuals, axis=0) / np.linalg.norm(values, axis=0)


def _check_count(equation: Equation, flows: Flows, view: YearColumns) -> None:
    if (seen := int(equation.seen.sum())) < len(equation.parameters):
        between = "between the threshold and upper" if flows.capped.any() else "above the threshold"
        raise refusal(
            "too few flows",
            f"{view.source} has only {count(seen, f'positive {view.noun}')} {between}{in_year(view.year)}, too few "
            f"for {len(equation.parameters)} parameters. Use more {view.members} or fewer terms.",
        )


def _check_both_outcomes(equation: Equation, flows: Flows, view: YearColumns) -> None:
    """A probit has nothing to explain unless there are zeros beside the flows."""
    when = in_year(view.year)
    if not flows.censored.any():
        raise refusal(
            "no zeros",
            f"{view.source}: every known {view.noun}{when} is positive, so a probit has nothing to explain. Check "
            f"that the zeros were read as zeros, or model the sizes alone with {option('family', 'tobit')}.",
        )
    if (known := int((~flows.unknown).sum())) <= len(equation.parameters):
        raise refusal(
            "too few rows",
            f"{view.source} has only {count(known, f'known {view.noun}')}{when}, too few for "
            f"{len(equation.parameters)} parameters. Use more {view.members} or fewer terms.",
        )


def _check_variation(equation: Equation, view: YearColumns) -> None:
    if np.ptp(equation.lower[equation.seen]) == 0:
        raise refusal(
            "one size",
            f"{view.source}: every reported {view.noun}{in_year(view.year)} has the same size. This model needs "
            f"sizes; check that {quote(view.panel.value)} is the right column, or fit a 0/1 indicator with "
            f"{option('family', 'probit')}.",
        )


def _check_residuals(equation: Equation, view: YearColumns) -> None:
    value = quote(view.panel.value)
    seen = equation.lower[equation.seen]
    if seen.std() < 10 * SMALLEST_SPREAD * abs(seen.mean()):
        raise refusal(
            "little spread",
            f"{view.source}: {value} varies too little{in_year(view.year)} for its level of {seen.mean():.6g}. "
            "Subtract a constant from it and from the threshold.",
        )
    if _unexplained(equation.X[equation.seen], seen) < SMALLEST_SPREAD:
        raise refusal(
            "exact fit",
            f"{view.source}: the formula gives every reported {view.noun}{in_year(view.year)} exactly, so sigma would "
            f"be 0. Take out the term that is computed from {value}.",
        )


def _is_symmetric(equation: Equation) -> bool:
    """Say whether the equation sees the same of ij as of ji, wherever it sees something of both."""
    reverse = equation.structure.rows.reverse
    known = np.isfinite(equation.lower) | np.isfinite(equation.upper)
    paired = (reverse != NO_REVERSE) & known & known[reverse]
    lower = equation.lower[paired]
    return bool(np.isfinite(lower).any() and np.array_equal(lower, equation.lower[reverse[paired]]))


def _check_asymmetric(equation: Equation, view: YearColumns) -> None:
    if "reciprocity" not in equation.effects or not _is_symmetric(equation):
        return
    others = effects_option(tuple(effect for effect in equation.effects if effect in EFFECTS[1:]))
    when = in_year(view.year)
    fault = f"a flow{when} exists exactly where its reverse does"
    remedy = f"Leave it out, with {others}."
    if equation.has_sigma:
        fault = f"every flow{when} equals its reverse"
        remedy = f"Give exports, not the sum of both directions; or leave it out, with {others}."
    raise refusal("symmetric", f"{view.source}: {fault}, so reciprocity would explain everything. {remedy}")


def _check_not_absorbed(equation: Equation) -> None:
    """Refuse an effect whose lags the terms already hold, as a fixed effect for each group holds the group's mean."""
    for side in ("exporter", "importer"):
        if side in equation.effects and has_fixed_effects(equation, side):
            raise refusal(
                ("fixed effects", side),
                f"The formula gives each {side} a fixed effect, which leaves nothing for {equation.prefix}rho_{side} "
                f"to measure. Take those terms out, or leave {side!r} out of effects (--effects).",
            )
    if set(equation.effects) <= set(EFFECTS) or equation.size <= len(equation.terms) + 1:
        return
    arbitrary = np.random.default_rng(0).normal(size=equation.size)
    shares = _unexplained(np.column_stack([equation.X, arbitrary]), equation.structure.lags(arbitrary).T)
    for effect, share in zip(equation.effects, shares, strict=True):
        if share < _SPANNED:
            raise refusal(
                ("fixed effects", effect),
                f"The weights {quote(effect)} link all rows, or all within groups that have fixed effects, equally. "
                f"That leaves nothing for {equation.prefix}rho_{effect} to measure. Keep only the nearest neighbours, "
                "or take the groups out of the formula.",
            )
