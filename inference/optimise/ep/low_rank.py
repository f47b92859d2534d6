"""EP's normal distribution for built-in effects on any rows, in O(N + n^3) by Woodbury's identity.

With A = D - F U K U', the precision of the latent rows is B + V core V'. B is D'D plus the sites, and has 2 x 2
blocks. V is [U, D'F U], and its core is [[K U'F^2 U K, -K], [-K, 0]]. Country effects add the columns D'U.
"""

from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from censar.common.arrays import Array
from censar.inference.optimise.ep.blocks import Blocks
from censar.inference.optimise.ep.contract import Marginals, Sites
from censar.models.country_effects import Errors
from censar.models.likelihood import lag_weights
from censar.models.structures.contract import Structure
from censar.models.structures.pooled import Pooled
from censar.models.structures.products_kernel import Tall, cross_product, row_products, tall
from censar.models.structures.remembering import remembered


def serves(structure: Structure) -> bool:
    """It needs A as 2 x 2 blocks less a matrix of low rank."""
    return isinstance(structure, Pooled) and not structure.user_weights and structure.rows.are_pairs


class FixedParts(NamedTuple):
    """What does not depend on theta, on the latent rows. E_a is the sparse part of W_a, and E_0 is I."""

    partner: Array  # the other row of each one's block, or the row itself
    same: Array  # the diagonal of each E_a'E_b
    other: Array  # its entries in the partner's column
    U: sparse.csr_array
    weighted: list[sparse.csr_array]  # each E_a'F U
    unweighted: list[sparse.csr_array]  # each E_a'U


@remembered
def _parts(structure: Pooled, latent: Array) -> FixedParts:
    own = np.arange(len(latent))
    partner = structure.rows.partners_among(structure.effects, latent)
    columns = [E.tocsc()[:, latent] for E in (sparse.eye_array(structure.size), *structure.sparse_parts)]
    same = np.array([[a.multiply(b).sum(axis=0) for b in columns] for a in columns])
    other = np.array([[a.multiply(b[:, partner]).sum(axis=0) for b in columns] for a in columns]) * (partner != own)
    weighted, unweighted = ([E.T @ U for E in columns] for U in (structure.weighted, structure.U))
    return FixedParts(partner, same, other, structure.U[latent], weighted, unweighted)


def _combined(weights: Array, matrices: list[sparse.csr_array]) -> sparse.csr_array:
    return sum(weight * matrix for weight, matrix in zip(weights, matrices, strict=True))


class Untruncated:
    """The latent rows given the seen ones and no bounds (E1)."""

    def __init__(
        self, structure: Pooled, rho: Array, latent: Array, bounded: Array, shift: Array, errors: Errors | None
    ) -> None:
        self.structure = structure
        self.bounded = bounded
        self.shift = shift
        self.parts = parts = _parts(structure, latent)
        w = lag_weights(rho)
        self.same = np.tensordot(np.outer(w, w), parts.same)
        self.other = np.tensordot(np.outer(w, w), parts.other)

        K = np.diag(rho @ structure.group_shares)
        columns = [parts.U, _combined(w, parts.weighted)]
        core = np.block([[K @ structure.weighted_gram @ K, -K], [-K, 0 * K]])
        if errors:
            self.basis = errors.countries.lag_basis[0][latent]
            to_sums = [-K @ (structure.U.T @ structure.weighted).toarray(), np.eye(len(K))]  # A'U = V to_sums
            if np.any(structure.rows.row_weights != 1):
                columns.append(_combined(w, parts.unweighted))
                core = np.pad(core, (0, len(K)))
                to_sums.insert(1, 0 * K)
            half = np.vstack(to_sums) @ errors.root.T
            core -= half @ half.T

        used = np.flatnonzero(core.any(axis=0))
        self.core = core[used][:, used]
        V = sparse.hstack(columns, format="csr")[:, used]
        self.V = tall(V)
        # B^-1 V mixes each row of V with its partner's. A complex sum keeps the two apart on one pattern.
        self.own_and_partners = sparse.csr_array(V + 1j * V[parts.partner])

    def between(self, pairs: Array) -> Array:
        return self.other[pairs[0]] + row_products(self.V, np.ascontiguousarray(self.core), *pairs)

    def with_sites(self, sites: Sites) -> "Gaussian":
        return Gaussian(self, sites)


class Gaussian:
    """The untruncated distribution times the sites (E3). Its covariance is B^-1 - Y H Y', with Y = B^-1 V (E11)."""

    def __init__(self, base: Untruncated, sites: Sites) -> None:
        self._base = base
        self._partner = partner = base.parts.partner
        self._pairs = sites.precision.pairs
        self._shift = base.shift.copy()
        self._shift[base.bounded] += sites.shift
        same = base.same.copy()
        same[base.bounded] += sites.precision.diagonal
        other = base.other.copy()
        other[base.bounded[self._pairs]] += sites.precision.off_diagonal
        self._block_determinants = same * same[partner] - other**2
        self._same = same[partner] / self._block_determinants  # the entries of B^-1
        self._other = -other / self._block_determinants

        both = base.own_and_partners
        lengths = np.diff(both.indptr)
        values = self._same.repeat(lengths) * both.data.real + self._other.repeat(lengths) * both.data.imag
        self._Y = sparse.csr_array((values, both.indices, both.indptr), both.shape)
        self._tall_Y = tall(self._Y)
        self._lu = self._core = base.core
        if len(base.core):
            system = cross_product(base.V, self._tall_Y) @ base.core
            system.flat[:: len(system) + 1] += 1
            self._lu, _, core, _ = lapack.dgesv(system.T, base.core.T, overwrite_a=True)
            self._core = core.T

    def _with_partners(self, rows: Array) -> Array:
        """Return the covariance of some rows with their partners."""
        return self._other[rows] - row_products(self._tall_Y, self._core, rows, self._partner[rows])

    @cached_property
    def _variances(self) -> Array:
        rows = np.arange(len(self._same))
        return self._same - row_products(self._tall_Y, self._core, rows, rows)

    @cached_property
    def _means(self) -> Array:
        return self.solve(self._shift)

    def marginals(self) -> Marginals:
        rows = self._base.bounded
        covariance = Blocks(self._variances[rows], self._with_partners(rows[self._pairs[0]]), self._pairs)
        return Marginals(self._means[rows], covariance)

    def means(self) -> Array:
        return self._means

    def variances(self) -> Array:
        return self._variances

    def solve(self, vector: Array) -> Array:
        by_blocks = self._same * vector + self._other * vector[self._partner]
        return by_blocks - self._Y @ (self._core @ (vector @ self._Y))

    def logdet(self) -> float:
        return float(np.log(self._block_determinants).sum() / 2 + np.log(np.abs(self._lu.diagonal())).sum())

    def _against(self, right: sparse.csr_array) -> tuple[Tall, Array]:
        """Return B^-1 R and H Y'R. The covariance times R is the first less Y times the second."""
        by_blocks = right * self._same[:, None] + right[self._partner] * self._other[:, None]
        return tall(by_blocks), self._core @ cross_product(self._tall_Y, tall(right))

    def _between(self, left: sparse.csr_array, by_blocks: Tall, by_core: Array) -> Array:
        """Return left' C R for the covariance C, given what `_against` returns for R."""
        return cross_product(tall(left), by_blocks) - cross_product(tall(left), self._tall_Y) @ by_core

    def basis_covariance(self) -> Array:
        return self._between(self._base.basis, *self._against(self._base.basis))

    def lag_traces(self) -> Array:
        """Return the trace of each W_a'W_b against the covariance, where W_a = E_a + F U K_a U'."""
        structure = self._base.structure
        parts = self._base.parts
        traces = parts.same @ self._variances + parts.other @ self._with_partners(np.arange(len(self._same)))
        if not structure.group_shares.any():
            return traces
        K = np.vstack([np.zeros(parts.U.shape[1]), structure.group_shares])
        against_U = self._against(parts.U)
        mixed = [self._between(each, *against_U).diagonal() for each in parts.weighted]
        pooled = structure.weighted_gram * self._between(parts.U, *against_U)
        for a, b in combinations_with_replacement(range(len(K)), 2):
            traces[a, b] = traces[b, a] = traces[a, b] + K[b] @ mixed[a] + K[a] @ mixed[b] + K[a] @ pooled @ K[b]
        return traces
