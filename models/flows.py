"""What was seen in one year: for each row a flow, a zero or nothing."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from censar.common.arrays import Array
from censar.models.conditionals import Normal
from censar.models.rows import Rows


def rounded(limit: float) -> float:
    """Return a limit as the user gave it, without what its logarithm's rounding has added."""
    return float(f"{limit:.14g}")


@dataclass(frozen=True, eq=False)
class Flows:
    """Each row is reported (``y`` holds its value), censored (a zero) or unknown. ``y`` is NaN for the last two.

    ``y``, ``threshold`` and ``cap`` are on the latent scale and have a value for each row. A flow that reaches its
    cap is censored from above, and ``y`` holds the cap.
    """

    rows: Rows
    y: Array
    unknown: Array
    threshold: Array
    cap: Array
    transform: str = "log"
    year: int | None = None

    @property
    def size(self) -> int:
        return len(self.y)

    @cached_property
    def reported(self) -> Array:
        return ~np.isnan(self.y)

    @cached_property
    def censored(self) -> Array:
        return ~self.reported & ~self.unknown

    @cached_property
    def capped(self) -> Array:
        return self.y >= self.cap

    @property
    def no_flow(self) -> Array:
        """What stands for an unreported flow in the data's units."""
        return np.zeros(self.size) if self.transform == "log" else np.minimum(self.threshold, 0.0)

    def as_flows(self, y: Array) -> Array:
        """Take values of y to the data's units, with NaN for the unknown rows only."""
        values = np.where(np.isnan(y) & ~self.unknown, self.no_flow, self.to_units(y))
        values[y == self.cap] = [rounded(each) for each in values[y == self.cap]]
        return values

    def mean_between(self, z: Normal, low: Array | float, high: Array | float) -> Array:
        """Return the mean of z in the data's units, with 0 for the values that do not lie between the two."""
        variance = z.sd**2
        if self.transform == "log":
            return np.exp(z.mean + variance / 2) * Normal(z.mean + variance, z.sd).mass_between(low, high)
        return z.mean * z.mass_between(low, high) + variance * (
            np.exp(z.log_density(low)) - np.exp(z.log_density(high))
        )

    def to_units(self, z: Array) -> Array:
        """Take latent values to the data's units."""
        with np.errstate(over="ignore"):
            return np.exp(z) if self.transform == "log" else z
