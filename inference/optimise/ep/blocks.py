"""Symmetric matrices whose only entries off the diagonal join the two rows of a pair."""

from dataclasses import dataclass

import numpy as np

from censar.common.arrays import Array


@dataclass(frozen=True, eq=False)
class Blocks:
    """A symmetric matrix of 1 x 1 and 2 x 2 blocks.

    ``pairs`` has two rows and a column for each 2 x 2 block, whose entry off the diagonal is in ``off_diagonal``.
    No row of the matrix is in two pairs.
    """

    diagonal: Array
    off_diagonal: Array
    pairs: Array

    def __add__(self, other: "Blocks") -> "Blocks":
        return Blocks(self.diagonal + other.diagonal, self.off_diagonal + other.off_diagonal, self.pairs)

    def __sub__(self, other: "Blocks") -> "Blocks":
        return Blocks(self.diagonal - other.diagonal, self.off_diagonal - other.off_diagonal, self.pairs)

    def __rmul__(self, factor: float) -> "Blocks":
        return Blocks(factor * self.diagonal, factor * self.off_diagonal, self.pairs)

    def __matmul__(self, vector: Array) -> Array:
        product = self.diagonal * vector
        product[self.pairs] += self.off_diagonal * vector[self.pairs[::-1]]
        return product

    def inverse(self) -> "Blocks":
        """Invert each block."""
        first, second = self.pairs
        pivots = self._pivots()
        off_diagonal = -self.off_diagonal / (pivots[first] * self.diagonal[second])
        return Blocks(1 / pivots, off_diagonal, self.pairs)

    def logdet(self) -> float:
        """Return the log-determinant. The matrix must be positive definite."""
        second = self.pairs[1]
        factors = self._pivots()
        factors[second] = self.diagonal[second]
        return float(np.log(factors).sum())

    def _pivots(self) -> Array:
        """Return what is left of each diagonal entry when its partner is eliminated: the Schur complement."""
        pivots = self.diagonal.copy()
        pivots[self.pairs] -= self.off_diagonal**2 / self.diagonal[self.pairs[::-1]]
        return pivots
