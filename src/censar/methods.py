"""The four estimators by name, and their options."""

import inspect
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

import numpy as np

from censar.common.errors import InputError, check_choice, check_count, check_share, nearest

METHODS = ("mcem", "ep", "nuts", "gibbs")
BAYESIAN = ("nuts", "gibbs")


def estimator(method: str) -> Callable[..., Any]:
    """Return a method's ``fit``, importing its module only now."""
    check_choice("method (--method)", method, METHODS)
    return import_module(f"censar.inference.{method}").fit


def defaults(method: str) -> dict[str, Any]:
    """Return a method's options with their defaults."""
    parameters = inspect.signature(estimator(method)).parameters
    return {name: each.default for name, each in parameters.items() if each.kind is each.KEYWORD_ONLY}


def checked(method: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Refuse bad options. Return all those that can change the method's result, as plain values."""
    allowed = defaults(method)
    for name, value in options.items():
        if name not in allowed:
            raise InputError(
                f"{method!r} has no option {name!r}.{nearest(name, allowed)} It takes {', '.join(allowed)}."
            )
        if name == "stop":
            check_choice(name, value, ("mcse", "paper"))
        elif name in ("tolerance", "target_accept"):
            check_share(name, value)
        elif value is not None or allowed[name] is not None:
            check_count(name, value, 4 if name == "draws" else 1)
    return {name: np.asarray(value).tolist() for name, value in (allowed | dict(options)).items() if name != "cores"}
