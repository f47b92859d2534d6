"""EP's normal distribution for an incomplete network, in O(N + n^3) by Woodbury's identity.

With A = D - U K U', the precision of the latent rows is B + V Omega V'. B is D^2 plus the sites, V is [U, D U], and
Omega is [[K U'U K, -K], [-K, 0]]. Vectors inside run over all rows, and B^-1 is 0 on those that are seen.
"""

from functools import cached_property
from itertools import combinations_with_replacement, product

import numpy as np
from scipy.linalg import lapack

from censar.common.arrays import Array
from censar.inference.optimise.ep.blocks import Blocks
from censar.inference.optimise.ep.contract import Marginals, Sites
from censar.models.structures.contract import Structure
from censar.models.structures.incomplete import Incomplete
from censar.models.structures.pair_blocks import PairBlocks


def serves(structure: Structure) -> bool:
    """It needs A as 2 x 2 blocks less a matrix of low rank."""
    return isinstance(structure, Incomplete)


class Untruncated:
    """The latent rows given the seen ones and no bounds (E1)."""

    def __init__(self, structure: Incomplete, rho: Array, latent: Array, bounded: Array, shift: Array) -> None:
        rows = structure.rows
        self.structure = structure
        self.latent = latent
        self.bounded_rows = latent[bounded]
        self.shift = self.over_all_rows(shift)
        self.is_latent = self.over_all_rows(np.ones(len(latent)))
        self.identity = PairBlocks(rows, np.ones(rows.size), np.zeros(rows.size))
        self.D = structure.blocks(rho)
        square = self.D @ self.D
        # Rows that are seen get a unit block, which adds nothing to the log-determinant.
        self.same = np.where(self.is_latent, square.same, 1.0)
        self.other = square.other * self.is_latent * self.is_latent[rows.reverse]
        self.K = rho @ structure.group_shares
        self.UU = self.identity.pooled()
        self.KUUK = self.K[:, None] * self.UU * self.K

    def over_all_rows(self, vector: Array) -> Array:
        whole = np.zeros(self.structure.size)
        whole[self.latent] = vector
        return whole

    def times_omega(self, matrix: Array) -> Array:
        top, bottom = np.split(matrix, 2)
        return np.vstack([self.KUUK @ top - self.K[:, None] * bottom, -self.K[:, None] * top])

    @cached_property
    def omega(self) -> Array:
        return np.block([[self.KUUK, -np.diag(self.K)], [-np.diag(self.K), np.zeros_like(self.KUUK)]])

    def with_sites(self, sites: Sites) -> "Gaussian":
        return Gaussian(self, sites)


class Gaussian:
    """The untruncated distribution times the sites (E3). Its covariance is B^-1 - B^-1 V H V'B^-1 (E11)."""

    def __init__(self, base: Untruncated, sites: Sites) -> None:
        rows = base.structure.rows
        self._base = base
        self._pairs = sites.precision.pairs
        self._shift = base.shift.copy()
        self._shift[base.bounded_rows] += sites.shift
        self._B = PairBlocks(rows, base.same.copy(), base.other.copy())
        self._B.same[base.bounded_rows] += sites.precision.diagonal
        self._B.other[base.bounded_rows[self._pairs]] += sites.precision.off_diagonal

        inverse = self._B.inverse()
        self._inverse = PairBlocks(rows, inverse.same * base.is_latent, inverse.other)
        self._halves = [self._inverse, self._inverse @ base.D]  # B^-1 V = [F_0 U, F_1 U]
        mixed = self._halves[1].pooled()
        self._pooled = np.block([[self._inverse.pooled(), mixed], [mixed.T, (base.D @ self._halves[1]).pooled()]])
        system = base.times_omega(self._pooled)
        system.flat[:: len(system) + 1] += 1
        self._lu, _, self._core, _ = lapack.dgesv(system, base.omega)

    @cached_property
    def _blocks(self) -> PairBlocks:
        """The entries of the covariance that lie in the 2 x 2 blocks."""
        cores = [np.split(half, 2, axis=1) for half in np.split(self._core, 2)]
        blocks = self._inverse
        for a, b in product(range(2), repeat=2):
            low_rank = PairBlocks.of_low_rank(self._B.rows, cores[a][b])
            blocks = blocks + -(self._halves[a] @ low_rank @ self._halves[b].transposed())
        return blocks

    @cached_property
    def _means(self) -> Array:
        return self._solve(self._shift)

    def _solve(self, vector: Array) -> Array:
        structure = self._base.structure
        by_blocks = self._inverse.times(vector)
        effects = self._core @ structure.gather(np.array([by_blocks, self._base.D.times(by_blocks)])).ravel()
        first, second = structure.scatter(effects.reshape(2, -1))
        return by_blocks - self._halves[0].times(first) - self._halves[1].times(second)

    def marginals(self) -> Marginals:
        rows = self._base.bounded_rows
        covariance = Blocks(self._blocks.same[rows], self._blocks.other[rows[self._pairs[0]]], self._pairs)
        return Marginals(self._means[rows], covariance)

    def means(self) -> Array:
        return self._means[self._base.latent]

    def variances(self) -> Array:
        return self._blocks.same[self._base.latent]

    def solve(self, vector: Array) -> Array:
        return self._solve(self._base.over_all_rows(vector))[self._base.latent]

    def logdet(self) -> float:
        return self._B.logdet() + float(np.log(np.abs(self._lu.diagonal())).sum())

    def lag_traces(self) -> Array:
        """Return the trace of each W_a W_b against the covariance C, where W_a = E_a + U K_a U' and W_0 = I."""
        base = self._base
        E = [base.identity, *(-slope for slope in base.structure.block_slopes)]
        K = np.vstack([np.zeros(len(base.K)), base.structure.group_shares])
        left = self._pooled[: len(base.K)] @ self._core
        UCEU = []
        for E_a in E:
            right = np.vstack([(half.transposed() @ E_a).pooled() for half in self._halves])
            UCEU.append((self._inverse @ E_a).pooled() - left @ right)
        traces = np.empty((len(E), len(E)))
        for a, b in combinations_with_replacement(range(len(E)), 2):
            of_blocks = (E[a] @ E[b] @ self._blocks).same.sum()
            mixed = K[b] @ UCEU[a].diagonal() + K[a] @ UCEU[b].diagonal()
            traces[a, b] = traces[b, a] = of_blocks + mixed + K[a] @ (base.UU * UCEU[0]) @ K[b]
        return traces
