"""What all structures but the complete network share: A = S - F U K U', with S sparse and U of low rank.

The kind of row gives U and the diagonal F, and each built-in effect's part of S and of the diagonal K.
"""

from abc import abstractmethod
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import sparse

from censar.common.arrays import Array
from censar.models.rows import Neighbours
from censar.models.structures import general_kernel, undirected_kernel
from censar.models.structures.contract import Structure
from censar.models.structures.general_kernel import ABSENT, Groups, Links


class Pooled(Structure):
    """Each built-in mean runs over the pairs that exist, and is 0 where there is no other."""

    @abstractmethod
    def solve_at(self, rho: Array, v: Array, transpose: bool) -> Array:
        """Solve for one rho and any number of vectors, each a row of ``v``."""

    @property
    def U(self) -> sparse.csr_array:
        return self.rows.indicators

    @cached_property
    def _neighbours(self) -> dict[str, Neighbours]:
        own = {name: Neighbours(W, np.zeros(self.U.shape[1])) for name, W in self.user_weights.items()}
        return {effect: own.get(effect) or self.rows.neighbours(effect) for effect in self.effects}

    @cached_property
    def links(self) -> dict[str, sparse.csr_array]:
        """The W of each effect that is held as a sparse matrix."""
        return {effect: each.links for effect, each in self._neighbours.items() if each.links is not None}

    @cached_property
    def group_shares(self) -> Array:
        """The derivative of K's diagonal in each rho, with a row for each effect."""
        return np.reshape([each.shares for each in self._neighbours.values()], (len(self.effects), self.U.shape[1]))

    @cached_property
    def row_shares(self) -> Array:
        """The derivative of S's diagonal in each rho, as effects x N."""
        return self.rows.row_weights * self.rows.scatter(self.group_shares)

    @cached_property
    def sparse_parts(self) -> list[sparse.csr_array]:
        """Each W less its part F U K U'."""
        return [each.sparse_part(self.rows) for each in self._neighbours.values()]

    @cached_property
    def weighted(self) -> sparse.csr_array:
        """F U."""
        return sparse.csr_array(self.U * self.rows.row_weights[:, None])

    @cached_property
    def weighted_gram(self) -> Array:
        """(F U)'F U."""
        return (self.weighted.T @ self.weighted).toarray()

    def lags(self, z: Array, transpose: bool = False) -> Array:
        vectors = z.reshape(-1, self.size)
        out = np.empty((len(self.effects), *vectors.shape))
        F = self.rows.row_weights
        if len(self.links) < len(self.effects):
            sums = self.rows.gather(F * vectors if transpose else vectors)
        for slot, effect in enumerate(self.effects):
            if effect in self.links:
                W = self.links[effect].T if transpose else self.links[effect]
                out[slot] = (W @ vectors.T).T
            else:
                pooled = self.rows.scatter(self.group_shares[slot] * sums)
                out[slot] = (pooled if transpose else F * pooled) - self.row_shares[slot] * vectors
        return out.reshape(len(self.effects), *z.shape)

    def solve(self, rho: Array, v: Array, transpose: bool = False) -> Array:
        if rho.ndim == 1:
            return self.solve_at(rho, v.reshape(-1, self.size), transpose).reshape(v.shape)
        vectors = np.broadcast_to(v, (len(rho), self.size))
        return np.array([self.solve(*draw, transpose) for draw in zip(rho, vectors, strict=True)])

    def matrix(self, effect: str) -> sparse.csr_array:
        """Return an effect's W itself. That of a mean has some n^3 entries."""
        if effect in self.links:
            return self.links[effect]
        slot = self.effects.index(effect)
        return sparse.csr_array((self.weighted * self.group_shares[slot]) @ self.U.T + self.sparse_parts[slot])

    @cached_property
    def column_products(self) -> Array:
        parts = self.sparse_parts
        products = np.zeros((len(parts), len(parts), self.size))
        for a, b in combinations_with_replacement(range(len(parts)), 2):
            products[a, b] = products[b, a] = parts[a].multiply(parts[b]).sum(axis=0)
        if self.group_shares.any():
            ends = self.rows.memberships
            shares = self.group_shares[:, ends]
            mixed = np.array([(part.T @ self.weighted).multiply(self.U) @ self.group_shares.T for part in parts])
            products += mixed.transpose(0, 2, 1) + mixed.transpose(2, 0, 1)
            products += np.einsum("aik,ijk,bjk->abk", shares, self.weighted_gram[ends[:, None], ends], shares)
        return products

    @cached_property
    def link_entries(self) -> Links:
        """The entries of all sparse W together, by column."""
        parts = [np.zeros((4, 0))]
        for effect, W in self.links.items():
            entries = W.tocoo()
            parts.append(np.array([entries.col, entries.row, np.full(W.nnz, self.effects.index(effect)), entries.data]))
        unsorted = np.hstack(parts)
        column, row, effect_of, weight = unsorted[:, np.argsort(unsorted[0], kind="stable")]
        start = np.searchsorted(column, np.arange(self.size + 1))
        return Links(start.astype(np.uint32), row.astype(np.uint32), effect_of.astype(np.uint8), weight.copy())

    def _groups(self, side: int) -> Groups:
        """Return the exporters or the importers. Where no effect uses them, each row's exporter serves for both."""
        n = self.rows.n
        columns = slice(side * n, (side + 1) * n)
        slots = np.flatnonzero(self.group_shares[:, columns].any(axis=1))
        of_row = self.rows.ends[side] if self.group_shares.any() else self.rows.exporter
        members = np.bincount(of_row, minlength=n).astype(float)
        if not len(slots):
            return Groups(ABSENT, of_row.astype(np.uint32), members, np.zeros(n))
        return Groups(int(slots[0]), of_row.astype(np.uint32), members, self.group_shares[slots[0], columns].copy())

    def kernel(self, V: Array) -> Any:
        if len(self.rows.sides) == 1 and self.group_shares.any():
            slot = int(self.group_shares.any(axis=1).argmax())
            mean = slot, self.group_shares[slot], self.rows.memberships.astype(np.uint32), self.rows.row_weights
            return undirected_kernel.Kernel(self.link_entries, *mean, self.weighted_gram, self.column_products, V)
        first_row = np.searchsorted(self.rows.exporter, np.arange(self.rows.n + 1)).astype(np.uint32)
        return general_kernel.Kernel(
            self.link_entries, self._groups(0), self._groups(1), first_row, self.column_products, V
        )
