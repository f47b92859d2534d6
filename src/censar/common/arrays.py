"""The array type, and the few operations on arrays that several layers need."""

from collections.abc import Callable, Iterable
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
NEGLIGIBLE_FACTOR = 1e-30


def as_list(values: Any) -> list[Any]:
    """Take a user's numbers, or a single one."""
    return list(values) if isinstance(values, Iterable) else [values]


def tails(level: float) -> Array:
    """Return the two probabilities that bound an equal-tailed interval."""
    return np.array([1 - level, 1 + level]) / 2


def equal_tailed(draws: Array, level: float, method: Literal["linear", "inverted_cdf"] = "linear") -> Array:
    """Return the equal-tailed interval over the first axis, as two rows. "inverted_cdf" gives values that occur."""
    return np.quantile(draws, tails(level), axis=0, method=method)


def shrunk(values: Array, is_allowed: Callable[[Array], Any], factor: float = 0.5) -> Array:
    """Multiply the values by ``factor`` until they are allowed. It gives up on those that never are, such as NaN."""
    for _ in range(int(np.log(NEGLIGIBLE_FACTOR) / np.log(factor))):
        if is_allowed(values):
            return values
        values = factor * values
    raise np.linalg.LinAlgError("no admissible parameters were found")
