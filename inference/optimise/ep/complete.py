"""EP's normal distribution for the complete network, in O(N + n^3) by Woodbury's identity.

The precision of the latent dyads is B + U K U': B has a 2 x 2 block for each pair of countries, and U holds the 2n
exporter and importer indicators. Callers see vectors over the latent dyads. Inside, they are n x n with exporters in
rows, so that the reverse dyad is a transpose away. Equation numbers are those of ``docs/algorithms.md``.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from censar.common.arrays import Array
from censar.inference.optimise.ep.blocks import Blocks
from censar.inference.optimise.ep.contract import Marginals, Sites
from censar.models.country_effects import Errors
from censar.models.structures.complete import Complete
from censar.models.structures.complete_kernel import squared
from censar.models.structures.contract import Structure


def serves(structure: Structure) -> bool:
    """It needs A'A in closed form, on all pairs."""
    return isinstance(structure, Complete)


class Untruncated:
    """The latent dyads given the reported ones and no bounds: precision A'A, and the linear term ``shift`` (E1)."""

    def __init__(
        self, structure: Complete, rho: Array, latent: Array, bounded: Array, shift: Array, errors: Errors | None
    ) -> None:
        exporter, importer = structure.rows.ends
        self.n = structure.rows.n
        self.gram_weights = structure.gram_weights
        self.latent_cells = exporter[latent] * self.n + importer[latent]
        self.is_latent = self.as_matrix(np.ones(len(latent))) > 0
        self.bounded_cells = self.latent_cells[bounded]
        self.shift = self.as_matrix(shift)

        own, mirror, row, column, cross, total = squared(structure.padded(rho), self.n)
        # Cells that are not latent get a unit block, which adds nothing to the log-determinant.
        self.block_diagonal = np.where(self.is_latent, own, 1.0)
        self.block_off_diagonal = mirror * (self.is_latent & self.is_latent.T)
        self.coupling = np.kron([[row, cross], [cross, column]], np.eye(self.n))  # K
        self.coupling[: self.n, : self.n] += total
        if errors:
            self.coupling -= errors.removed(rho)

    def as_matrix(self, vector: Array) -> Array:
        """Lay a vector over the latent dyads out as n x n, with zeros elsewhere."""
        matrix = np.zeros((self.n, self.n))
        matrix.ravel()[self.latent_cells] = vector
        return matrix

    def between(self, pairs: Array) -> Array:
        i, j = np.divmod(self.latent_cells[pairs[0]], self.n)
        K = self.coupling
        n = self.n
        return self.block_off_diagonal[i, j] + K[i, j] + K[i, n + i] + K[n + j, j] + K[n + j, n + i]

    def with_sites(self, sites: Sites) -> "Gaussian":
        return Gaussian(self, sites)


class Gaussian:
    """The untruncated distribution times the sites (E3)."""

    def __init__(self, base: Untruncated, sites: Sites) -> None:
        self._base = base
        self._pairs = sites.precision.pairs
        self._pair_cells = base.bounded_cells[self._pairs]
        self._shift = base.shift.copy()
        self._shift.ravel()[base.bounded_cells] += sites.shift

        diagonal = base.block_diagonal.copy()
        diagonal.ravel()[base.bounded_cells] += sites.precision.diagonal
        off_diagonal = base.block_off_diagonal.copy()
        off_diagonal.ravel()[self._pair_cells] += sites.precision.off_diagonal
        self._block_determinants = diagonal * diagonal.T - off_diagonal**2
        self._same = base.is_latent * diagonal.T / self._block_determinants  # B^-1 at (ij, ij)
        self._reverse = -off_diagonal / self._block_determinants  # B^-1 at (ij, ji)

        n = base.n
        self._pooled = np.empty((2 * n, 2 * n))  # U'B^-1 U
        self._pooled[:n, :n] = self._reverse + np.diag(self._same.sum(axis=1))
        self._pooled[n:, n:] = self._reverse + np.diag(self._same.sum(axis=0))
        self._pooled[:n, n:] = self._same + np.diag(self._reverse.sum(axis=1))
        self._pooled[n:, :n] = self._pooled[:n, n:].T

        # The core H of (E11) solves (I + K U'B^-1 U) H = K. The transposes hand LAPACK its own memory order.
        system = self._pooled @ base.coupling
        system.flat[:: 2 * n + 1] += 1
        self._lu, _, core, _ = lapack.dgesv(system.T, base.coupling.T, overwrite_a=True)
        self._core = core.T
        exporters = self._core[:n, :n]
        importers = self._core[n:, n:]
        mixed = self._core[:n, n:]
        # U H U' at (ij, ij) and at (ij, ji).
        self._core_same = exporters.diagonal()[:, None] + importers.diagonal() + 2 * mixed
        self._core_reverse = exporters + importers + mixed.diagonal()[:, None] + mixed.diagonal()

    def marginals(self) -> Marginals:
        cells = self._base.bounded_cells
        covariances = self._reverse_covariances().take(self._pair_cells[0]) if self._pairs.size else np.empty(0)
        return Marginals(self._means.take(cells), Blocks(self._variances.take(cells), covariances, self._pairs))

    def means(self) -> Array:
        return self._means.take(self._base.latent_cells)

    def variances(self) -> Array:
        return self._variances.take(self._base.latent_cells)

    def solve(self, vector: Array) -> Array:
        return self._solve(self._base.as_matrix(vector)).take(self._base.latent_cells)

    def logdet(self) -> float:
        """Return the log-determinant of the precision (E12)."""
        of_blocks = np.log(self._block_determinants).sum() / 2  # each block stands at ij and at ji
        return float(of_blocks + np.log(np.abs(self._lu.diagonal())).sum())

    def lag_traces(self) -> Array:
        """Return the trace of each W_a'W_b against the covariance, from its traces against the six quadratic forms."""
        n = self._base.n
        margins = self.basis_covariance()
        return self._base.gram_weights @ np.array(
            [
                self._variances.sum(),
                self._reverse_covariances().sum(),
                np.trace(margins[:n, :n]),
                np.trace(margins[n:, n:]),
                np.trace(margins[:n, n:]),
                margins[:n, :n].sum(),
            ]
        )

    def basis_covariance(self) -> Array:
        return self._margins

    @cached_property
    def _margins(self) -> Array:
        """The covariance of the row and column sums."""
        return self._pooled - self._pooled @ self._core @ self._pooled

    @cached_property
    def _means(self) -> Array:
        return self._solve(self._shift)

    @cached_property
    def _variances(self) -> Array:
        low_rank = self._same * (self._same * self._core_same + 2 * self._reverse * self._core_reverse)
        return self._same - low_rank - self._reverse**2 * self._core_same.T

    def _reverse_covariances(self) -> Array:
        one_way = self._same * self._reverse * self._core_same
        crossed = (self._same * self._same.T + self._reverse**2) * self._core_reverse
        return self._reverse - one_way - one_way.T - crossed

    def _solve_blocks(self, matrix: Array) -> Array:
        return self._same * matrix + self._reverse * matrix.T

    def _solve(self, matrix: Array) -> Array:
        n = self._base.n
        by_blocks = self._solve_blocks(matrix)
        effects = self._core @ np.concatenate([by_blocks.sum(axis=1), by_blocks.sum(axis=0)])
        return by_blocks - self._solve_blocks(effects[:n, None] + effects[n:])
