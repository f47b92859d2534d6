"""Undirected pairs: a tie between two countries, held once, with the earlier label as its exporter."""

from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy import sparse

from censar.common.arrays import Array
from censar.models.directed import transitivity
from censar.models.rows import Neighbours, Nouns, Rows

DASH = " – "  # between the two countries in the name of a pair


class Undirected(Rows):
    """The effect "partner" is the mean of the other ties of the pair's two countries."""

    kind = "undirected"
    description = "undirected pairs"
    nouns = Nouns("pair", "pairs", "country", "countries", "flow", "flows")
    key_columns = ("exporter", "importer")
    key_orders = ((0, 1), (1, 0))
    sides = ("country",)
    link = DASH
    effects: ClassVar[dict[str, str]] = {"partner": "no country has two pairs"}
    side_effects: ClassVar[dict[str, str]] = {"country": "partner"}

    @staticmethod
    def oriented(first: Array, second: Array) -> tuple[Array, Array]:
        return np.minimum(first, second), np.maximum(first, second)

    @classmethod
    def complete(cls, countries: tuple[str, ...]) -> Self:
        """Return all n(n-1)/2 pairs."""
        return cls(countries, *np.triu_indices(len(countries), 1))

    @property
    def are_complete(self) -> bool:
        return 2 * self.size == self.n * (self.n - 1)

    @cached_property
    def names(self) -> Array:
        return self.columns["exporter"] + DASH + self.columns["importer"]

    @cached_property
    def memberships(self) -> Array:
        return np.array(self.ends)

    @cached_property
    def _other_ties(self) -> Array:
        return (self.counts[self.memberships] - 1).sum(axis=0)

    @cached_property
    def row_weights(self) -> Array:
        return 1 / np.maximum(self._other_ties, 1)

    def neighbours(self, effect: str) -> Neighbours:
        return Neighbours(None, shares=1.0 * (self.counts > 1))

    def joining(self, effect: str, present: Array, rows: Array) -> sparse.csr_array:
        among = self.take(present)
        shares = 1 / (among._other_ties + 1)
        return sparse.csr_array(self.indicators[rows] @ (among.indicators * shares[:, None]).T)

    def to_matrix(self, values: Array) -> Array:
        """Lay the pairs out on both sides of the diagonal."""
        upper = super().to_matrix(values)
        return upper + upper.swapaxes(-1, -2)

    def statistics(self, exists: Array) -> dict[str, float]:
        edges = self.to_matrix(exists).astype(np.float32)
        return {"degree_sd": edges.sum(axis=1, dtype=float)[self.counts > 0].std(), "transitivity": transitivity(edges)}
