"""The estimators by name, found by listing their folder."""

from collections.abc import Iterable, Mapping
from dataclasses import Field, fields
from importlib import import_module
from pkgutil import iter_modules
from typing import Any, cast

import numpy as np

from censar.common.arguments import argument, setting
from censar.common.errors import InputError, check_choice, nearest
from censar.inference import estimators
from censar.inference.contract import BaseOptions, Estimator
from censar.models.prior_set import Problem


def names() -> tuple[str, ...]:
    return tuple(sorted(module.name for module in iter_modules(estimators.__path__)))


def estimator(method: str) -> Estimator:
    check_choice(argument("method"), method, names())
    return cast(Estimator, import_module(f"{estimators.__name__}.{method}"))


def is_bayesian(method: str) -> bool:
    return estimator(method).CAPABILITIES.result.bayesian


def option_fields(method: str) -> dict[str, Field[Any]]:
    """Return a method's options as they are declared."""
    return {each.name: each for each in fields(estimator(method).Options)}


def options_for(method: str, values: Mapping[str, Any]) -> BaseOptions:
    """Return the options with their defaults filled in, or refuse them."""
    declared = option_fields(method)
    for name in values:
        if name not in declared:
            raise InputError(
                f"{method!r} has no option {name!r}.{nearest(name, declared)} It takes {', '.join(declared) or 'none'}."
            )
    return estimator(method).Options(**values)


def recorded(options: BaseOptions) -> dict[str, Any]:
    """Return the options that can change the result, as plain values."""
    kept = [each.name for each in fields(options) if each.metadata["recorded"]]
    return {name: np.asarray(getattr(options, name)).tolist() for name in kept}


def refusal(method: str, problems: Iterable[Problem]) -> str | None:
    """Return the method's first reason not to fit."""
    return next(filter(None, map(estimator(method).refusal, problems)), None)


def check_can_fit(method: str, problems: tuple[Problem, ...]) -> None:
    """Refuse a method that cannot fit these problems, and name those that can.

    A Bayesian method is not replaced by one that would ignore the priors.
    """
    if reason := refusal(method, problems):
        candidates = [name for name in names() if is_bayesian(name) or not is_bayesian(method)]
        able = [name for name in candidates if not refusal(name, problems)]
        remedy = f" Fit by {' or '.join(map(repr, able))}, with {setting('method', able[0])}." if able else ""
        raise InputError(f"{method!r} {reason}.{remedy}")
