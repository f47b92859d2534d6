"""An undirected network, in O(N + n^3): A = D - rho F U K U', where D is diagonal and K holds 0 or 1."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, lapack

from censar.common.arrays import Array
from censar.models.structures.contract import Structure
from censar.models.structures.pooled import Pooled
from censar.models.structures.remembering import Remembering, remembered
from censar.models.undirected import Undirected


@dataclass(frozen=True, eq=False)
class Partners(Pooled, Remembering):
    """Any set of undirected pairs with the effect "partner". A is similar to a symmetric matrix.

    By the determinant lemma, |A| = |D| |M| with M = I - K U'C U K and C = rho F D^-1.
    """

    rows: Undirected
    effects: tuple[str, ...] = ("partner",)

    @cached_property
    def _both_pooled(self) -> Array:
        return np.outer(self.group_shares, self.group_shares)

    def _pooled(self, diagonal: Array) -> Array:
        """Return K U'C U K for the C with this diagonal."""
        matrix = self.rows.to_matrix(diagonal)
        np.fill_diagonal(matrix, matrix.sum(axis=1))
        return self._both_pooled * matrix

    @remembered
    def _factorised(self, rho: Array) -> tuple[Array, Array | None]:
        """Return D, and the Cholesky factor of M or None outside the region."""
        D = 1 + rho @ self.row_shares
        if not D.min() > 0:
            return D, None
        factor, failed = lapack.dpotrf(np.eye(self.rows.n) - self._pooled(rho * self.rows.row_weights / D))
        return D, None if failed else factor

    def logdet(self, rho: Array) -> float:
        D, factor = self._factorised(rho)
        return -np.inf if factor is None else float(np.log(D).sum() + 2 * np.log(factor.diagonal()).sum())

    def solve_at(self, rho: Array, v: Array, transpose: bool) -> Array:
        D, factor = self._factorised(rho)
        before, after = (self.rows.row_weights, 1) if transpose else (1, self.rows.row_weights)
        gathered = self.group_shares * self.rows.gather(before * v / D)
        sums = cho_solve((factor, False), gathered.T, check_finite=False).T
        return (v + rho * after * self.rows.scatter(sums)) / D

    @remembered
    def _derivatives(self, rho: Array) -> tuple[float, float]:
        """Return the first two derivatives of log|A|."""
        D, factor = self._factorised(rho)
        of_D = self.row_shares[0] / D
        of_C = self.rows.row_weights / D**2
        first, second = (cho_solve((factor, False), self._pooled(each)) for each in (of_C, -2 * of_D * of_C))
        return of_D.sum() - first.trace(), -of_D @ of_D - second.trace() - np.sum(first * first.T)

    def logdet_gradient(self, rho: Array) -> Array:
        return np.array([self._derivatives(rho)[0]])

    def logdet_hessian(self, rho: Array) -> Array:
        return np.array([[self._derivatives(rho)[1]]])

    def restricted(self, kept: Array) -> Structure:
        return Partners(self.rows.take(kept))
