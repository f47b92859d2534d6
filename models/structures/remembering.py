"""Keeping the last factorisation, since an estimator asks several things about one rho in a row."""

from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from typing import Any, TypeVar

from censar.common.arrays import Array

Value = TypeVar("Value")


class Remembering:
    """A dataclass that is sent to other processes without what it has cached."""

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]


def remembered(method: Callable[[Any, Array], Value]) -> Callable[[Any, Array], Value]:
    """Keep a method's value for the last rho. Threads may race, but each gets the value of its own rho."""
    slot = f"last {method.__name__}"

    @wraps(method)
    def remembering(self: Any, rho: Array) -> Value:
        key, value = vars(self).get(slot, (None, None))
        if key != rho.tobytes():
            value = method(self, rho)
            vars(self)[slot] = rho.tobytes(), value
        return value

    return remembering
