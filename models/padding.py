"""What stands in for the neighbours that a row lacks, when z is the logarithm of a value in some unit.

A lag of 0 would be a neighbour worth one dollar, or one million, and rho would depend on that choice. So the lags are
W (z - level) + total * level, which a change of unit shifts by the same amount in every row.
"""

from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.models.structures.contract import NEGLIGIBLE, ROW_SUM_TOLERANCE, Structure


class Padding(NamedTuple):
    """Each row's weights are made up to its effect's ``total`` by a neighbour whose z is ``level``.

    ``total`` is a column with a row for each effect, or one number for all.
    """

    level: float
    total: Array | float

    @classmethod
    def of(cls, structure: Structure, y: Array, present: Array) -> "Padding":
        """Pad with the mean of the y that are seen, in an equation of the ``present`` rows of the structure.

        The total is 1 for a lag that is a mean, and the average row sum for one that is a sum.
        """
        row_sums = structure.lags(present.astype(float))[:, present]
        total = np.where(structure.is_mean, 1.0, row_sums.mean(axis=1))
        return cls(float(np.nanmean(y)), total[:, None])

    def offsets(self, structure: Structure) -> Array:
        """Return what the padding adds to each lag, as effects x rows."""
        lacking = self.total - structure.row_sums
        return self.level * np.where(np.abs(lacking) > ROW_SUM_TOLERANCE * self.total, lacking, 0)

    def lags_among(self, structure: Structure, present: Array, z: Array) -> Array:
        """Return the lags that each row would have if it alone joined the ``present`` rows.

        They are stacked on the last axis but one, after any leading axes of z.
        """
        weights = structure.lags(present.astype(float))
        divisors = np.where(structure.is_mean[:, None] & (weights > NEGLIGIBLE), weights, 1)
        sums = structure.lags(np.where(present, z - self.level, 0))
        return np.moveaxis(sums, 0, -2) / divisors + self.total * self.level


NO_PADDING = Padding(level=0.0, total=1.0)  # a row without neighbours then has the lag 0
