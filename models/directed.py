"""Directed pairs: the flow from an exporter to an importer."""

from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy import sparse

from censar.common.arrays import Array
from censar.models.rows import NO_PARTNER, Neighbours, Nouns, Role, Rows

NO_REVERSE = NO_PARTNER
ARROW = " → "  # between the exporter and the importer in the name of a pair


class Directed(Rows):
    kind = "directed"
    description = "directed pairs"
    nouns = Nouns("pair", "pairs", "country", "countries", "flow", "flows")
    key_columns = sides = ("exporter", "importer")
    role = Role("exporter", "exporters", "exports", "importers")
    degrees: ClassVar[dict[str, str]] = {"outdegree": "flags_out", "indegree": "flags_in"}
    link = ARROW
    effects: ClassVar[dict[str, str]] = {
        "reciprocity": "no pair has a reverse",
        "exporter": "no exporter has two pairs",
        "importer": "no importer has two pairs",
    }
    side_effects: ClassVar[dict[str, str]] = {"exporter": "exporter", "importer": "importer"}

    @classmethod
    def complete(cls, countries: tuple[str, ...]) -> Self:
        """Return all n(n-1) pairs."""
        return cls(countries, *np.nonzero(~np.eye(len(countries), dtype=bool)))

    @property
    def are_complete(self) -> bool:
        return self.size == self.n * (self.n - 1)

    @cached_property
    def names(self) -> Array:
        return self.columns["exporter"] + ARROW + self.columns["importer"]

    @cached_property
    def reverse(self) -> Array:
        """The position of ji for each ij, or NO_REVERSE."""
        exporter, importer = self.ends
        positions = np.full((self.n, self.n), NO_REVERSE)
        positions[exporter, importer] = np.arange(self.size)
        return positions[importer, exporter]

    @cached_property
    def memberships(self) -> Array:
        return np.array([self.exporter, self.n + self.ends[1]])

    def neighbours(self, effect: str) -> Neighbours:
        if effect == "reciprocity":
            paired = np.flatnonzero(self.reverse != NO_REVERSE)
            swap = sparse.csr_array((np.ones(len(paired)), (paired, self.reverse[paired])), (self.size, self.size))
            return Neighbours(swap, np.zeros_like(self.counts))
        on_side = np.repeat(np.array(self.sides) == effect, self.n)
        return Neighbours(None, on_side * (self.counts > 1) / np.maximum(self.counts - 1, 1))

    def joining(self, effect: str, present: Array, rows: Array) -> sparse.csr_array:
        if effect == "reciprocity":
            own = np.arange(self.size)
            group = np.where(self.reverse == NO_REVERSE, own, np.minimum(own, self.reverse))
        else:
            group = self.ends[self.sides.index(effect)]
        of_present = group[present]
        cells = of_present, np.arange(len(of_present))
        shape = group.max() + 1, len(of_present)
        return sparse.csr_array((1 / np.bincount(of_present)[of_present], cells), shape)[group[rows]]

    def partners(self, effects: tuple[str, ...]) -> Array:
        return self.reverse if "reciprocity" in effects else super().partners(effects)

    def statistics(self, exists: Array) -> dict[str, float]:
        """A bipartite network has no reciprocity and no triangles."""
        edges = self.to_matrix(exists).astype(np.float32)
        exporters, importers = (np.unique(end) for end in self.ends)
        degrees = {
            "outdegree_sd": edges.sum(axis=1, dtype=float)[exporters].std(),
            "indegree_sd": edges.sum(axis=0, dtype=float)[importers].std(),
        }
        if np.all(self.reverse == NO_REVERSE):
            return degrees
        reciprocity = np.sum(edges * edges.T, dtype=float) / max(exists.sum(), 1)
        return {"reciprocity": reciprocity, **degrees, "transitivity": transitivity(edges)}


def transitivity(edges: Array) -> float:
    """Return the share of the paths of two steps whose ends have a direct link too."""
    paths = edges @ edges
    return np.sum(paths * edges, dtype=float) / max(paths.sum(dtype=float) - np.trace(paths), 1)


EFFECTS = tuple(Directed.effects)
