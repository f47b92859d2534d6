"""What incomplete networks and users' weights share: A = S - U K U', with S sparse and U of low rank."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from censar.common.arrays import Array
from censar.models.directed import NO_REVERSE
from censar.models.structures import general_kernel
from censar.models.structures.contract import Structure
from censar.models.structures.general_kernel import ABSENT, Groups, Links

SIDES = ("exporter", "importer")


class Pooled(Structure):
    """Each built-in mean runs over the pairs that exist, and is 0 where there is no other."""

    @abstractmethod
    def solve_at(self, rho: Array, v: Array, transpose: bool) -> Array:
        """Solve for one rho and any number of vectors, each a row of ``v``."""

    @cached_property
    def links(self) -> dict[str, sparse.csr_array]:
        """The W of each effect that is held as a sparse matrix."""
        if "reciprocity" not in self.effects:
            return self.user_weights
        paired = np.flatnonzero(self.rows.reverse != NO_REVERSE)
        swap = sparse.csr_array((np.ones(len(paired)), (paired, self.rows.reverse[paired])), (self.size, self.size))
        return {"reciprocity": swap, **self.user_weights}

    @cached_property
    def groups(self) -> dict[str, Groups]:
        """The exporters and the importers. Places are their own groups, which no effect uses."""
        ends = self.rows.ends if self.rows.are_pairs else (self.rows.exporter,) * 2
        groups = {}
        for side, of_row in zip(SIDES, ends, strict=True):
            members = np.bincount(of_row, minlength=self.rows.n).astype(float)
            share = (members > 1) / np.maximum(members - 1, 1)
            slot = self.effects.index(side) if side in self.effects else ABSENT
            groups[side] = Groups(slot, of_row.astype(np.uint32), members, share)
        return groups

    @cached_property
    def U(self) -> sparse.csr_array:
        """The indicators, N x 2n."""
        columns = np.column_stack([self.groups["exporter"].of_row, self.rows.n + self.groups["importer"].of_row])
        starts = 2 * np.arange(self.size + 1)
        return sparse.csr_array((np.ones(columns.size), columns.ravel(), starts), (self.size, 2 * self.rows.n))

    @cached_property
    def group_shares(self) -> Array:
        """The derivative of K's diagonal in each rho, as effects x 2n."""
        shares = np.zeros((len(self.effects), len(SIDES), self.rows.n))
        for position, groups in enumerate(self.groups.values()):
            if groups.slot != ABSENT:
                shares[groups.slot, position] = groups.share
        return shares.reshape(len(self.effects), len(SIDES) * self.rows.n)

    @cached_property
    def row_shares(self) -> Array:
        """The derivative of S's diagonal in each rho, as effects x N."""
        return (self.U @ self.group_shares.T).T.copy()

    @cached_property
    def _U_transposed(self) -> sparse.csr_array:
        return self.U.T.tocsr()

    def gather(self, z: Array) -> Array:
        """Return U'z for each row of z."""
        return (self._U_transposed @ z.T).T

    def scatter(self, values: Array) -> Array:
        """Return U times each row of ``values``."""
        return (self.U @ values.T).T

    def lags(self, z: Array, transpose: bool = False) -> Array:
        vectors = z.reshape(-1, self.size)
        out = np.empty((len(self.effects), *vectors.shape))
        sums = self.gather(vectors) if self.group_shares.any() else np.zeros((len(vectors), self.U.shape[1]))
        for slot, effect in enumerate(self.effects):
            if effect in self.links:
                W = self.links[effect].T if transpose else self.links[effect]
                out[slot] = (W @ vectors.T).T
            else:
                out[slot] = self.scatter(self.group_shares[slot] * sums) - self.row_shares[slot] * vectors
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
        return sparse.csr_array(
            (self.U * self.group_shares[slot]) @ self.U.T - sparse.diags_array(self.row_shares[slot])
        )

    def _with_groups(self, W: sparse.csr_array, groups: Groups) -> Array:
        """Return the diagonal of W' times the groups' mean: each column's weight on its own group."""
        entries = W.tocoo()
        together = groups.of_row[entries.row] == groups.of_row[entries.col]
        return np.bincount(entries.col, entries.data * together, self.size) * groups.share[groups.of_row]

    @cached_property
    def column_products(self) -> Array:
        products = np.zeros((len(self.effects), len(self.effects), self.size))
        for a, first in enumerate(self.effects):
            for b, second in enumerate(self.effects):
                if first in self.links and second in self.links:
                    products[a, b] = self.links[first].multiply(self.links[second]).sum(axis=0)
                elif first in self.links:
                    products[a, b] = products[b, a] = self._with_groups(self.links[first], self.groups[second])
                elif a == b:  # two rows never share both their exporter and their importer
                    products[a, a] = self.row_shares[a]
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

    def kernel(self, V: Array) -> Any:
        first_row = np.searchsorted(self.rows.exporter, np.arange(self.rows.n + 1)).astype(np.uint32)
        exporters, importers = self.groups.values()
        return general_kernel.Kernel(self.link_entries, exporters, importers, first_row, self.column_products, V)
