"""The arguments of `Model`, checked as far as they can be without the data."""

import re
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from censar.common.arguments import argument, setting
from censar.common.errors import InputError, check_choice
from censar.common.phrases import listing
from censar.data.design.formula import parse, refuse_two_parts
from censar.data.design.hints import as_written, spell
from censar.data.design.model_options import ModelOptions
from censar.data.tables.cells import fold, tidy
from censar.data.weights.weights import Weights
from censar.models.families.choice import families
from censar.models.families.contract import Family
from censar.models.kinds import BUILT_IN_EFFECTS
from censar.models.specification import Limit, Specification


class Settings:
    """The options that decide the design, checked. ``formulas`` has one for each equation.

    ``effects`` is None for all that the rows allow.
    """

    def __init__(self, options: ModelOptions) -> None:
        if not isinstance(options.priors, Mapping | None):
            raise InputError("priors must be a dict from a term's name to a censar.Prior.")
        check_choice("family", options.family, families())
        check_choice("transform", options.transform, ("log", "identity"))
        if not isinstance(options.unit, str | None):
            raise InputError(f"{argument('unit')} must name the column of the places' labels, not {options.unit!r}.")
        self.family = families()[options.family]
        self.transform = options.transform
        self.unit = options.unit
        self.undirected = bool(options.undirected)
        self.threshold, self.upper = _limits(self.family, self.transform, options.threshold, options.upper)
        bounds = {"threshold": self.threshold, "upper": self.upper}
        self.limits = {bound: limit for bound, limit in bounds.items() if isinstance(limit, str)}  # those in columns
        self.formulas = formulas_of(options.formula, options.size, self.family)
        self.parts = tuple(map(parse, self.formulas))
        self.effects = _effects(options.effects)
        self.weights = _weights(options.weights)
        if self.weights and (sides := dict.fromkeys(side for parts in self.parts for side in parts.sides)):
            raise InputError(
                f"{spell(*sides)} cannot be fitted beside {argument('weights')}. Leave out one or the other; "
                "C(group) gives each group a fixed effect."
            )


def formulas_of(formula: str, size: str | None, family: type[Family]) -> tuple[str, ...]:
    """Return a whole formula for each equation. ``size`` may be just a right side."""
    if family.formulas > 1 and isinstance(formula, str):
        refuse_two_parts(formula)
    response = parse(formula).response
    if size is None:
        return (formula,) * family.formulas
    if family.formulas == 1:
        raise InputError(
            f"{argument('size')} is the second formula of {setting('family', 'hurdle')}. Add that, or drop it."
        )
    if not isinstance(size, str) or not size.strip(" ~"):
        raise InputError(
            f"{argument('size')} must be text such as 'log(distance)', or '1' for no covariate, not {size!r}."
        )
    is_whole = re.match(r"\s*(`[^`]*`|[^~(]*[^~(\s]|\w+\([^~()]*\))\s*~", size)
    whole = size if is_whole else f"{as_written(response)} ~ {size.strip().removeprefix('~').strip()}"
    if fold(parse(whole).response) != fold(response):
        raise InputError(f"{argument('size')} is for the same flows, {response!r}. Give only its right side.")
    return formula, whole


def formulas_to_run(
    method: str, fitted: Specification, trusted: bool, formula: str | None, size: str | None
) -> tuple[str, ...]:
    """Return the formulas that a method may run: those that the user gives now, or gave to a ``trusted`` model."""
    if formula is not None:
        return formulas_of(formula, size, type(fitted.family))
    if trusted:
        return fitted.formulas
    arguments = zip(("formula", "size"), dict.fromkeys(fitted.formulas), strict=False)
    typed = ", ".join(f"{name}={text!r}" for name, text in arguments)
    raise InputError(
        f"A formula from a saved fit is never run. If you trust it, pass it yourself: {method}(..., {typed})."
    )


def _effects(effects: Any) -> tuple[str, ...] | None:
    if effects is None:
        return None
    if not isinstance(effects, Iterable):
        raise InputError(
            f"effects must be a list of some of {listing(BUILT_IN_EFFECTS)}, or () for none, not {effects!r}."
        )
    chosen = (effects,) if isinstance(effects, str) else tuple(effects)
    if isinstance(effects, set | frozenset):
        chosen = tuple(sorted(chosen, key=lambda effect: (*BUILT_IN_EFFECTS, effect).index(effect)))
    for effect in chosen:
        check_choice(f"Each of {argument('effects')}", effect, BUILT_IN_EFFECTS)
        if chosen.count(effect) > 1:
            raise InputError(f"{argument('effects')} names {effect!r} more than once.")
    return chosen


def _weights(weights: Any) -> dict[str, Weights]:
    if not isinstance(weights, Mapping | None):
        raise InputError('weights must be a dict that names each, as in weights={"near": censar.read_weights(...)}.')
    for name, matrix in (weights or {}).items():
        if not isinstance(name, str) or not re.fullmatch(r"\w+", name):
            raise InputError(
                f"{argument('weights')}: the name {name!r} must have only letters, digits and underscores."
            )
        if not isinstance(matrix, Weights):
            raise InputError(f"weights[{name!r}] must come from censar.read_weights, not be a {type(matrix).__name__}.")
    return dict(weights or {})


def _limits(family: type[Family], transform: str, threshold: Any, upper: Any) -> tuple[Limit, Limit]:
    if threshold is None and transform == "identity" and family.uses_threshold:
        raise InputError(
            f'transform="identity" needs a {argument("threshold")}: values at or below it are censored. '
            "Use threshold=0 for zeros, or -inf to censor nothing."
        )
    if upper is not None and "upper" not in family.options:
        raise InputError(
            f"{argument('upper')} censors from above, which only {setting('family', 'tobit')} does, not "
            f"{family.name!r}."
        )
    threshold = _limit("threshold", threshold, transform, none=-np.inf, remedy="censor just the zeros")
    upper = _limit("upper", upper, transform, none=np.inf, remedy="censor nothing from above")
    if isinstance(threshold, float) and isinstance(upper, float) and threshold >= upper:
        raise InputError(
            f"{argument('threshold')} must lie below {argument('upper')}: {threshold:g} against {upper:g}."
        )
    return threshold, upper


def _limit(name: str, limit: Any, transform: str, none: float, remedy: str) -> Limit:
    """Return a number or a column's name. ``none`` is the infinity that censors nothing."""
    if limit is None:
        return None
    if isinstance(limit, str):
        return tidy(limit)
    if isinstance(limit, bool) or not isinstance(limit, Real) or not (np.isfinite(float(limit)) or limit == none):
        shown = repr(limit) if np.ndim(limit) == 0 else f"a {type(limit).__name__}"
        raise InputError(f"{argument(name)} must be a number in the data's units or a column's name, not {shown}.")
    if transform == "log" and -np.inf < float(limit) <= 0:
        raise InputError(
            f'With transform="log" the {argument(name)} is in the data\'s units and must be positive, '
            f"not {limit!r}. Leave it out to {remedy}."
        )
    return float(limit)
