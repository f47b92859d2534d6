"""The array type, and the summaries of draws that several layers take."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def tails(level: float) -> Array:
    """Return the two probabilities that bound an equal-tailed interval."""
    return np.array([1 - level, 1 + level]) / 2


def equal_tailed(draws: Array, level: float, method: Literal["linear", "inverted_cdf"] = "linear") -> Array:
    """Return the equal-tailed interval over the first axis, as two rows. "inverted_cdf" gives values that occur."""
    return np.quantile(draws, tails(level), axis=0, method=method)
