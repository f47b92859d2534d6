"""An incomplete or bipartite network, in O(N + n^3): A = D - U K U', where D has 2 x 2 blocks."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import lapack, lu_factor, lu_solve, solve_triangular

from censar.common.arrays import Array
from censar.models.directed import EFFECTS, NO_REVERSE, Directed
from censar.models.structures.contract import Structure
from censar.models.structures.pair_blocks import PairBlocks
from censar.models.structures.pooled import Pooled
from censar.models.structures.remembering import Remembering, remembered


@dataclass(frozen=True, eq=False)
class Incomplete(Pooled, Remembering):
    """Any set of pairs, with any of the three built-in effects. A is symmetric, and admissible if positive definite.

    By the determinant lemma, |A| = |D| |M| with M = I - K H and H = U'D^-1 U.
    """

    rows: Directed
    effects: tuple[str, ...] = EFFECTS

    @cached_property
    def block_slopes(self) -> list[PairBlocks]:
        """The derivative of D in each rho."""
        swap = -1.0 * (self.rows.reverse != NO_REVERSE)
        return [
            PairBlocks(self.rows, share, swap * (effect == "reciprocity"))
            for effect, share in zip(self.effects, self.row_shares, strict=True)
        ]

    def blocks(self, rho: Array) -> PairBlocks:
        """Return D."""
        other = sum((r * slope.other for r, slope in zip(rho, self.block_slopes, strict=True)), np.zeros(self.size))
        return PairBlocks(self.rows, 1 + rho @ self.row_shares, other)

    @remembered
    def logdet(self, rho: Array) -> float:
        D = self.blocks(rho)
        if not (D.same.min() > 0 and D.schur_complements().min() > 0):
            return -np.inf
        K = rho @ self.group_shares
        root = np.sqrt(np.abs(K))
        scaled = root[:, None] * D.inverse().pooled() * root
        # Negative weights only add to A, so they go first. A is then positive definite if what is left is.
        adding = K < 0
        total = D.logdet()
        rest = -scaled
        if adding.any():
            factor = np.linalg.cholesky(np.eye(adding.sum()) + scaled[adding][:, adding])
            coupling = solve_triangular(factor, scaled[adding][:, ~adding], lower=True)
            rest = coupling.T @ coupling - scaled[~adding][:, ~adding]
            total += 2 * np.log(factor.diagonal()).sum()
        rest.flat[:: len(rest) + 1] += 1
        factor, failed = lapack.dpotrf(rest.T, overwrite_a=True, clean=False) if len(rest) else (rest, 0)
        return -np.inf if failed else float(total + 2 * np.log(factor.diagonal()).sum())

    @remembered
    def _factorised(self, rho: Array) -> tuple[PairBlocks, Array, tuple[Array, Array]]:
        """Return D^-1, H and the LU factors of M."""
        inverse = self.blocks(rho).inverse()
        H = inverse.pooled()
        M = np.eye(len(H)) - (rho @ self.group_shares)[:, None] * H
        return inverse, H, lu_factor(M, check_finite=False)

    def solve_at(self, rho: Array, v: Array, transpose: bool) -> Array:
        inverse, _, factors = self._factorised(rho)
        first = inverse.times(v)
        pooled = lu_solve(factors, ((rho @ self.group_shares) * self.rows.gather(first)).T, check_finite=False).T
        return first + inverse.times(self.rows.scatter(pooled))

    @remembered
    def _slopes(self, rho: Array) -> tuple[list[PairBlocks], list[Array], list[Array], Array]:
        """Return D^-1 D_a, H_a and M_a for each rho_a, where a subscript marks a derivative, and then M^-1."""
        inverse, H, factors = self._factorised(rho)
        K = rho @ self.group_shares
        relative = [inverse @ slope for slope in self.block_slopes]
        H_slopes = [-(each @ inverse).pooled() for each in relative]
        M_slopes = [-K_a[:, None] * H - K[:, None] * H_a for K_a, H_a in zip(self.group_shares, H_slopes, strict=True)]
        return relative, H_slopes, M_slopes, lapack.dgetri(*factors)[0]

    def logdet_gradient(self, rho: Array) -> Array:
        relative, _, M_slopes, M_inverse = self._slopes(rho)
        return np.array(
            [D_a.same.sum() + np.sum(M_inverse.T * M_a) for D_a, M_a in zip(relative, M_slopes, strict=True)]
        )

    @remembered
    def logdet_hessian(self, rho: Array) -> Array:
        inverse = self._factorised(rho)[0]
        relative, H_slopes, M_slopes, M_inverse = self._slopes(rho)
        K = rho @ self.group_shares
        relative_M = [M_inverse @ M_a for M_a in M_slopes]
        hessian = np.empty((len(rho), len(rho)))
        for a, b in combinations_with_replacement(range(len(rho)), 2):
            product = relative[a] @ relative[b]
            half = (product @ inverse).pooled()
            M_ab = -K[:, None] * (half + half.T)
            M_ab -= self.group_shares[a][:, None] * H_slopes[b] + self.group_shares[b][:, None] * H_slopes[a]
            of_M = np.sum(M_inverse.T * M_ab) - np.sum(relative_M[a].T * relative_M[b])
            hessian[a, b] = hessian[b, a] = of_M - product.same.sum()
        return hessian

    def restricted(self, kept: Array) -> Structure:
        return Incomplete(self.rows.take(kept), self.effects)
