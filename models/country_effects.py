"""Normal intercepts for the countries, integrated out: equations (C1) to (C3) of docs/algorithms.md.

The errors then have the covariance sigma^2 Omega, with Omega = I + U R^2 U', where R holds each sd over sigma.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from censar.common.arrays import Array
from censar.models.country_kernel import CountryArrays, inverse_factor
from censar.models.rows import Rows
from censar.models.structures.contract import Structure
from censar.models.structures.products_kernel import row_products, tall
from censar.models.structures.remembering import Remembering, remembered

NULL = 1e-10  # an eigenvalue of U'U that is this share of the largest is 0
NO_COUNTRIES = CountryArrays(
    basis=tall(sparse.csr_array((0, 0))),
    maps=np.zeros((0, 0)),
    ends=np.zeros((0, 0), np.uint32),
    gram=np.zeros((0, 0)),
    diagonal=0,
    alike=0,
    on_side=np.zeros((0, 0)),
)


@dataclass(frozen=True, eq=False)
class CountryEffects(Remembering):
    """The effects of some ``sides``, on a structure with built-in effects only. Any other side has an sd of 0."""

    structure: Structure
    sides: tuple[str, ...]

    @property
    def rows(self) -> Rows:
        return self.structure.rows

    @cached_property
    def gram(self) -> Array:
        """U'U."""
        return np.ascontiguousarray((self.rows.indicators.T @ self.rows.indicators).toarray())

    @cached_property
    def diagonal(self) -> int:
        """The size of the diagonal block with which U'U starts. No row has two exporters."""
        rows = self.rows
        return rows.n * (len(rows.sides) > 1)

    @cached_property
    def alike(self) -> int:
        """The number of countries if the network is complete, so that U'U treats them all alike, and else 0."""
        rows = self.rows
        return rows.n * rows.are_complete

    @cached_property
    def on_side(self) -> Array:
        """A row for each of the ``sides``, with a 1 in its columns of U."""
        rows = self.rows
        return np.repeat(np.array(self.sides, str)[:, None] == rows.sides, rows.n, axis=1).astype(float)

    @cached_property
    def lag_basis(self) -> tuple[sparse.csr_array, Array]:
        """A sparse V, and for W_0 = I and each effect the M_a with W_a'U = V M_a."""
        rows = self.rows
        U = rows.indicators
        pooled = (U.T @ (U * rows.row_weights[:, None])).toarray()
        blocks = [U]
        maps = np.kron(np.eye(1 + len(self.structure.effects))[:, :, None], np.eye(U.shape[1]))
        for a, neighbours in enumerate(map(rows.neighbours, self.structure.effects), start=1):
            blocks.append(neighbours.sparse_part(rows).T @ U)
            maps[a, : U.shape[1]] = neighbours.shares[:, None] * pooled
        V = sparse.csr_array(sparse.hstack(blocks))
        if rows.are_complete:  # all these columns are then combinations of those of U
            return U, np.linalg.pinv(self.gram, NULL, hermitian=True) @ (U.T @ V).toarray() @ maps
        return V, maps

    @cached_property
    def arrays(self) -> CountryArrays:
        V, maps = self.lag_basis
        stacked = np.ascontiguousarray(np.concatenate(maps.swapaxes(1, 2)))
        ends = self.rows.memberships.astype(np.uint32)
        return CountryArrays(tall(V), stacked, ends, self.gram, self.diagonal, self.alike, self.on_side)

    def diagonal_of(self, left: Array, right: Array, rows: Array | slice) -> Array:
        """Return the diagonal of V left right' V' for some rows, or one value if all rows agree."""
        if self.alike:
            first = self.rows.memberships[:, 0]
            return np.array([left[first].sum(axis=0) @ right[first].sum(axis=0)])
        chosen = np.arange(self.structure.size)[rows]
        return row_products(self.arrays.basis, left @ right.T, chosen, chosen)

    @remembered
    def at(self, ratios: Array) -> "Errors":
        """Return the errors at these values of each side's sd over sigma."""
        return Errors(self, ratios @ self.on_side)


class Errors:
    """Omega^-1 = I - U H U', with H = root'root. Given errors e, the effects are N(H U'e, sigma^2 H)."""

    def __init__(self, countries: CountryEffects, ratios: Array) -> None:
        self.countries = countries
        self.ratios = ratios
        factor, self.logdet = inverse_factor(countries.gram, countries.diagonal, countries.alike, ratios)
        self.root = factor * ratios

    @cached_property
    def H(self) -> Array:
        return self.root.T @ self.root

    @cached_property
    def J(self) -> Array:
        """The matrix that takes U'e to U'Omega^-1 e."""
        return np.eye(len(self.H)) - self.countries.gram @ self.H

    def effects(self, e: Array) -> Array:
        """Return the mean of the effects given each row of ``e``."""
        return self.countries.rows.gather(e) @ self.root.T @ self.root

    def solve(self, e: Array) -> Array:
        """Return Omega^-1 times each row of ``e``."""
        return e - self.countries.rows.scatter(self.effects(e))

    def operator_map(self, rho: Array, rows: Array | slice = slice(None)) -> Array:
        """Return the M with A'U = V M, or some of its rows."""
        maps = self.countries.lag_basis[1][:, rows]
        return (np.append(1, -rho) @ maps.reshape(len(maps), -1)).reshape(maps.shape[1:])

    def removed(self, rho: Array) -> Array:
        """Return the core C with A'Omega^-1 A = A'A - V C V'."""
        half = self.operator_map(rho) @ self.root.T
        return half @ half.T

    def removed_diagonal(self, rho: Array, rows: Array | slice) -> Array:
        """Return the diagonal of V C V' for some rows, or one value if all rows agree."""
        if self.countries.alike:
            half = self.root @ self.operator_map(rho, self.countries.rows.memberships[:, 0]).sum(axis=0)
            return np.array([half @ half])
        half = self.operator_map(rho) @ self.root.T
        return self.countries.diagonal_of(half, half, rows)
