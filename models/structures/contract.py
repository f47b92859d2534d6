"""The structure contract: which rows depend on which, as the operator A(rho) = I - sum of rho_k W_k."""

from abc import ABC, abstractmethod
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from censar.common.arrays import Array
from censar.models.rows import Rows
from censar.models.structures.factorising import Cost

ROW_SUM_TOLERANCE = 1e-6
NEGLIGIBLE = 1e-12  # in a sum of weights


class Structure(ABC):
    """Vectors hold the rows on their last axis, and ``rho`` follows ``effects``.

    Where a method says so, ``rho`` may have a row for each draw. Every W has a zero diagonal and no negative entry,
    and need not be symmetric. ``tests/contracts/test_structures.py`` holds each implementation to dense algebra.
    """

    rows: Rows
    effects: tuple[str, ...]

    @abstractmethod
    def lags(self, z: Array, transpose: bool = False) -> Array:
        """Stack each W z, or each W'z, on a new first axis."""

    @abstractmethod
    def solve(self, rho: Array, v: Array, transpose: bool = False) -> Array:
        """Return the z with A z = v, or with A'z = v. Both ``rho`` and ``v`` may have a row for each draw."""

    @abstractmethod
    def logdet(self, rho: Array) -> float:
        """Return log|A|, or minus infinity outside the admissible region."""

    @abstractmethod
    def logdet_gradient(self, rho: Array) -> Array:
        """Return the gradient of log|A| in rho."""

    @abstractmethod
    def logdet_hessian(self, rho: Array) -> Array:
        """Return the Hessian of log|A| in rho."""

    @property
    @abstractmethod
    def column_products(self) -> Array:
        """The diagonal of each W_a'W_b, as effects x effects x rows. The last axis is 1 long if all rows agree."""

    @abstractmethod
    def kernel(self, V: Array) -> Any:
        """Return the named tuple that the functions of ``sweep_kernel`` take, for measuring products with V."""

    @abstractmethod
    def restricted(self, kept: Array) -> "Structure":
        """Return the same effects among the rows that are marked, with each mean taken over those that are left."""

    def matrix(self, effect: str) -> sparse.csr_array:
        """Return an effect's W itself. This way costs N^2, so a structure that knows a better one replaces it."""
        return sparse.csr_array(self.lags(np.eye(self.size))[self.effects.index(effect)].T)

    def logdet_kernel(self) -> Any:
        """Return the named tuple of a compiled closed form of log|A|, or None if there is none."""
        return None

    def heavy_cost(self) -> Cost | None:
        """Estimate what one value of log|A| takes, if that is enough to make a fit slow."""
        return None

    @property
    def size(self) -> int:
        return self.rows.size

    @property
    def user_weights(self) -> dict[str, Any]:
        """The sparse W of each effect that is not built in."""
        return {}

    @property
    def limits(self) -> Array:
        """The largest |rho| that each effect's prior allows: 1 unless its weights are not standardised."""
        return np.ones(len(self.effects))

    @cached_property
    def row_sums(self) -> Array:
        """The sums of each W's rows, as effects x rows. A row without neighbours has 0."""
        return self.lags(np.ones(self.size))

    @cached_property
    def is_mean(self) -> Array:
        """For each effect, whether its lag is a mean over the neighbours and not a weighted sum."""
        return np.all((np.abs(self.row_sums - 1) <= ROW_SUM_TOLERANCE) | (self.row_sums == 0), axis=-1)

    @cached_property
    def coverage(self) -> Array:
        """The mean row sum of each W."""
        return self.row_sums.mean(axis=-1)

    def delta(self, rho: Array) -> Array:
        """Return the mean row sum of A, which is 1 - sum(rho) if no row is empty. ``rho`` may be draws."""
        return 1 - rho @ self.coverage

    def apply(self, rho: Array, z: Array, transpose: bool = False) -> Array:
        """Return A z or A'z. Both ``rho`` and ``z`` may have a row for each draw."""
        return z - np.einsum("...k,k...n->...n", rho, self.lags(z, transpose))

    def precision_diagonal(self, rho: Array, rows: Array | slice = slice(None)) -> Array:
        """Return d, the diagonal of A'A, for some rows, or one value if all agree. ``rho`` may be draws."""
        return 1 + np.tensordot(rho[..., :, None] * rho[..., None, :], self.products_of(rows), 2)

    def products_of(self, rows: Array | slice) -> Array:
        """Return ``column_products`` for some rows, or with its one column if all agree."""
        return self.column_products if self.column_products.shape[-1] == 1 else self.column_products[..., rows]

    def edge(self, rho: Array) -> Array:
        """Return the w for which 1 - w'r is the tangent, at ``rho``, of the eigenvalue of A(r) that holds the level.

        That eigenvalue enters log|A| once, so it is the one weak barrier: the edge of the region.
        """
        if np.ptp(self.row_sums, axis=-1).max(initial=0) < NEGLIGIBLE:  # the constant is its eigenvector
            return self.coverage
        vector = self.solve(rho, self.solve(rho, np.ones(self.size)))  # two steps of inverse iteration
        tangent = self.lags(vector) @ vector / (vector @ vector)
        return tangent if tangent @ rho < 1 else 0 * tangent  # far from symmetry, the quotient can have any sign

    def barriers(self, rho: Array, near: Array) -> Array:
        """Return quantities that fall to 0 as rho leaves the region, the edge's first, for steps from ``near``."""
        return np.array([1 - self.edge(near) @ rho])

    def admissible(self, rho: Array) -> Array:
        """Say whether rho lies in the region around 0 in which A is invertible. ``rho`` may be draws."""
        points = np.atleast_2d(rho)
        inside = np.abs(points) @ self.row_sums.max(axis=-1) < 1  # A is then diagonally dominant
        inside[~inside] = self._each_inside(points[~inside])
        return inside.reshape(rho.shape[:-1])

    def _each_inside(self, points: Array) -> Array:
        """Take the region as convex, so that a box whose corners lie inside spares its points a factorisation."""
        if len(points) <= 2 ** (len(self.effects) + 1):
            return np.array([self.logdet(point) > -np.inf for point in points], bool)
        axes = np.linalg.eigh(np.atleast_2d(np.cov(points, rowvar=False)))[1]
        scores = points @ axes
        corners = product(*zip(scores.min(axis=0), scores.max(axis=0), strict=True))
        if all(self.logdet(axes @ corner) > -np.inf for corner in corners):
            return np.ones(len(points), bool)
        inside = np.empty(len(points), bool)
        for half in np.array_split(np.argsort(self.delta(points)), 2):
            inside[half] = self._each_inside(points[half])
        return inside

    def multipliers(self, rho: Array) -> Array:
        """Return the mean diagonal entry and the mean row sum of A^-1: the direct and the total multiplier."""
        direct = 1 - rho @ self.logdet_gradient(rho) / self.size
        return np.array([direct, self.solve(rho, np.ones(self.size)).mean()])

    def marginal_variances(self, rho: Array) -> Array | None:
        """Return the diagonal of (A'A)^-1, or None if it has no closed form."""
        return None


def is_standardised(W: sparse.csr_array) -> bool:
    """Say whether every row that has a neighbour sums to 1."""
    sums = W.sum(axis=1)
    return bool(np.allclose(sums[sums > 0], 1, rtol=0, atol=ROW_SUM_TOLERANCE))


def standardised(W: sparse.csr_array) -> sparse.csr_array:
    """Divide each row by its sum. A row without neighbours stays empty."""
    sums = W.sum(axis=1)
    return sparse.csr_array(sparse.diags_array(1 / np.where(sums > 0, sums, 1)) @ W)
