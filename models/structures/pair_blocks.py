"""Matrices that tie each row to its reverse alone, and so fall into 2 x 2 blocks."""

from dataclasses import dataclass

import numpy as np

from censar.common.arrays import Array
from censar.models.directed import Directed


@dataclass(frozen=True, eq=False)
class PairBlocks:
    """Row ij holds ``same`` on the diagonal and ``other`` in column ji. ``other`` is 0 where there is no ji."""

    rows: Directed
    same: Array
    other: Array

    def _reversed(self, values: Array) -> Array:
        return values.take(self.rows.reverse, -1)  # where there is no reverse, a factor of 0 follows

    def __matmul__(self, right: "PairBlocks") -> "PairBlocks":
        same = self.same * right.same + self.other * self._reversed(right.other)
        other = self.same * right.other + self.other * self._reversed(right.same)
        return PairBlocks(self.rows, same, other)

    def __neg__(self) -> "PairBlocks":
        return PairBlocks(self.rows, -self.same, -self.other)

    def times(self, z: Array) -> Array:
        """Multiply vectors, which may have leading axes."""
        return self.same * z + self.other * self._reversed(z)

    def schur_complements(self) -> Array:
        """Return each block's determinant over the diagonal entry of the row's reverse."""
        return self.same - self.other * self._reversed(self.other) / self._reversed(self.same)

    def logdet(self) -> float:
        return float(np.log(self.same * self.schur_complements()).sum() / 2)

    def inverse(self) -> "PairBlocks":
        same = 1 / self.schur_complements()
        return PairBlocks(self.rows, same, -same * self.other / self._reversed(self.same))

    def pooled(self) -> Array:
        """Return U'B U for this matrix B, where U holds the n exporter and then the n importer indicators."""
        n = self.rows.n
        same, other = self.rows.to_matrix(np.array([self.same, self.other]))
        out = np.empty((2 * n, 2 * n))
        out[:n, :n] = other + np.diag(same.sum(axis=1))
        out[:n, n:] = same + np.diag(other.sum(axis=1))
        out[n:, :n] = same.T + np.diag(other.sum(axis=0))
        out[n:, n:] = other.T + np.diag(same.sum(axis=0))
        return out
