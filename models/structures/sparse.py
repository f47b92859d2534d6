"""A user's weights, alone or beside the built-in effects, by sparse LU factorisation."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from threading import get_ident, main_thread
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab

from censar.common.arrays import Array
from censar.models.rows import Rows
from censar.models.structures import factorising
from censar.models.structures.contract import Structure, is_standardised, standardised
from censar.models.structures.eigenvalue import largest_eigenvalue
from censar.models.structures.pooled import Pooled
from censar.models.structures.remembering import Remembering, remembered

MAX_DENSE = 150  # rows; up to here the derivatives of log|A| come from A^-1, and beyond from differences
STEP = 1e-4  # of those differences, as a share of rho's range; shorter near the edge
MIN_ITERATIVE = 1000  # rows; from here on one solve is quicker by iteration than by a new factorisation
ITERATIVE_TOLERANCE = 1e-13
MAX_ITERATIONS = 500


class Pattern(NamedTuple):
    """The bordered matrix with its rows and columns in ``order``: its entries are ``base`` + rho @ ``slopes``."""

    order: Array
    indices: Array
    indptr: Array
    base: Array
    slopes: Array


def _limit(W: sparse.csr_array) -> float:
    """Return the rho at which the region ends. Without a cycle it has no end, so return that at which delta is 0."""
    return 1.0 if is_standardised(W) else 1 / (largest_eigenvalue(W) or W.sum(axis=1).mean())


@dataclass(frozen=True, eq=False)
class Sparse(Pooled, Remembering):
    """``weights`` holds an N x N matrix for each of a user's effects, which follow the ``built_in`` ones.

    The built-in means stay of low rank: |A| is the determinant of the bordered [[S, F U K], [U', I]].
    rho is admissible where all its leading minors are positive. For a symmetric A that is positive definiteness,
    and where no rho is negative it is the convergence of I + sum(rho W) + sum(rho W)^2 + ...
    """

    rows: Rows
    built_in: tuple[str, ...] = ()
    weights: Mapping[str, sparse.csr_array] = field(default_factory=dict)

    @property
    def effects(self) -> tuple[str, ...]:  # type: ignore[override]
        return (*self.built_in, *self.weights)

    @property
    def user_weights(self) -> dict[str, sparse.csr_array]:
        return dict(self.weights)

    @cached_property
    def limits(self) -> Array:
        return np.array([1.0] * len(self.built_in) + [_limit(W) for W in self.weights.values()])

    def _bordered(self, border: Array) -> list[sparse.csc_array]:
        """Return the bordered matrix at rho = 0, then its derivative in each rho. ``border`` lists columns of U."""
        U = self.U[:, border]
        FU = self.weighted[:, border]
        no_corner = sparse.csr_array((len(border), len(border)))
        matrices = [sparse.block_array([[sparse.eye_array(self.size), None], [U.T, sparse.eye_array(len(border))]])]
        for part, shares in zip(self.sparse_parts, self.group_shares, strict=True):
            matrices.append(sparse.block_array([[-part, FU * shares[border]], [None, no_corner]]))
        return [sparse.csc_array(matrix) for matrix in matrices]

    @cached_property
    def _order(self) -> Array:
        """An order of the rows that keeps the factors of S sparse."""
        return factorising.fill_reducing_order(sum(self.links.values(), sparse.csr_array((self.size, self.size))))

    def heavy_cost(self) -> factorising.Cost | None:
        matrices = self._bordered(np.flatnonzero(self.group_shares.any(axis=0)))
        return factorising.cost_if_heavy(sparse.csr_array(sum(abs(matrix) for matrix in matrices)))

    @cached_property
    def _patterns(self) -> dict[bytes, Pattern]:
        return {}

    def _pattern(self, rho: Array) -> Pattern:
        """Lay the matrix out for the signs of rho. Negative weights of U only add to A, so they go first."""
        used = np.flatnonzero(self.group_shares.any(axis=0))
        border = used[np.argsort((rho @ self.group_shares)[used] >= 0, kind="stable")]
        if border.tobytes() not in self._patterns:
            order = np.concatenate([self._order, self.size + np.arange(len(border))])
            matrices = [matrix[order][:, order] for matrix in self._bordered(border)]
            union = sparse.csc_array(sum(abs(matrix) for matrix in matrices))
            union.sort_indices()
            columns = np.repeat(np.arange(len(order)), np.diff(union.indptr))
            entries = np.array([np.ravel(matrix[union.indices, columns]) for matrix in matrices])
            indices, indptr = union.indices.astype(np.int32), union.indptr.astype(np.int32)
            self._patterns[border.tobytes()] = Pattern(order, indices, indptr, entries[0], entries[1:])
        return self._patterns[border.tobytes()]

    def _factorised(self, rho: Array) -> Any:
        """Keep the factors in the main thread only.

        SuperLU's memory belongs to a thread. Freed by another it leaks, and Python may then exit with status 120.
        """
        return self._kept_factors(rho) if get_ident() == main_thread().ident else self._new_factors(rho)

    @remembered
    def _kept_factors(self, rho: Array) -> Any:
        return self._new_factors(rho)

    def _new_factors(self, rho: Array) -> Any:
        pattern = self._pattern(rho)
        shape = (len(pattern.order),) * 2
        entries = pattern.base + rho @ pattern.slopes
        return factorising.factors(sparse.csc_array((entries, pattern.indices, pattern.indptr), shape))

    @remembered
    def logdet(self, rho: Array) -> float:
        if not rho.any():
            return 0.0
        factors = self._factorised(rho)
        if factors is None or not np.array_equal(factors.perm_r, factors.perm_c):
            return -np.inf
        pivots = factors.U.diagonal()
        return float(np.log(pivots).sum()) if pivots.min() > 0 else -np.inf

    def solve_at(self, rho: Array, v: Array, transpose: bool) -> Array:
        if len(v) == 1 and self.size >= MIN_ITERATIVE:
            A = LinearOperator((self.size, self.size), lambda z: self.apply(rho, z, transpose), dtype=float)
            z, failed = bicgstab(A, v[0], rtol=ITERATIVE_TOLERANCE, maxiter=MAX_ITERATIONS)
            if not failed:
                return z[None]
        order = self._pattern(rho).order
        padded = np.zeros((len(order), len(v)))
        padded[: self.size] = v.T
        padded[order] = self._factorised(rho).solve(padded[order], "T" if transpose else "N")
        return padded[: self.size].T

    def _relative_weights(self, rho: Array) -> Array:
        """Return the transpose of each A^-1 W, densely."""
        return self.solve(rho, self.lags(np.eye(self.size)))

    @remembered
    def _differences(self, rho: Array) -> tuple[Array, Array, Array]:
        """Return a step along each rho, and how log|A| changes by that step forwards and backwards."""
        here = self.logdet(rho)
        steps = np.diag(STEP * self.limits * np.clip(10 * self.delta(rho), 1e-2, 1))
        forwards = np.array([self.logdet(rho + step) for step in steps]) - here
        backwards = np.array([self.logdet(rho - step) for step in steps]) - here
        return steps, forwards, backwards

    def logdet_gradient(self, rho: Array) -> Array:
        if self.size <= MAX_DENSE:
            return -np.einsum("kii->k", self._relative_weights(rho))
        steps, forwards, backwards = self._differences(rho)
        return (forwards - backwards) / (2 * steps.diagonal())

    @remembered
    def logdet_hessian(self, rho: Array) -> Array:
        if self.size <= MAX_DENSE:
            relative = self._relative_weights(rho)
            return -np.einsum("aij,bji->ab", relative, relative)
        steps, forwards, backwards = self._differences(rho)
        second = np.diag(forwards + backwards)
        here = self.logdet(rho) if len(rho) > 1 else 0.0
        for a, b in combinations(range(len(rho)), 2):
            both_ways = self.logdet(rho + steps[a] + steps[b]) + self.logdet(rho - steps[a] - steps[b]) - 2 * here
            second[a, b] = second[b, a] = (both_ways - second[a, a] - second[b, b]) / 2
        return second / np.outer(steps.diagonal(), steps.diagonal())

    def restricted(self, kept: Array) -> Structure:
        among = {name: W[kept][:, kept] for name, W in self.weights.items()}
        weights = {name: standardised(W) if is_standardised(self.weights[name]) else W for name, W in among.items()}
        return Sparse(self.rows.take(kept), self.built_in, weights)
