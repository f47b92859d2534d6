"""What each row of a model is: a directed pair of countries, or a place."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from censar.common.arrays import Array

NO_REVERSE = -1
ARROW = " → "  # between the exporter and the importer in the name of a pair


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows' labels. ``exporter`` and ``importer`` are positions in ``labels``, sorted by exporter first.

    Places have no importer, and ``exporter`` is then the position of the place itself.
    """

    labels: tuple[str, ...]
    exporter: Array
    importer: Array | None = None

    @classmethod
    def complete(cls, countries: tuple[str, ...]) -> "Rows":
        """Return all n(n-1) pairs."""
        exporter, importer = np.nonzero(~np.eye(len(countries), dtype=bool))
        return cls(countries, exporter, importer)

    @classmethod
    def places(cls, units: tuple[str, ...]) -> "Rows":
        """Return a row for each place."""
        return cls(units, np.arange(len(units)))

    @property
    def n(self) -> int:
        """The number of countries, or of places."""
        return len(self.labels)

    @property
    def size(self) -> int:
        """N, the number of rows."""
        return len(self.exporter)

    @property
    def are_pairs(self) -> bool:
        return self.importer is not None

    @property
    def are_complete(self) -> bool:
        return self.are_pairs and self.size == self.n * (self.n - 1)

    @property
    def ends(self) -> tuple[Array, Array]:
        """The exporters and the importers of rows that are pairs."""
        if self.importer is None:
            raise TypeError("These rows are places, not pairs.")
        return self.exporter, self.importer

    @cached_property
    def reverse(self) -> Array:
        """The position of ji for each ij, or NO_REVERSE."""
        exporter, importer = self.ends
        positions = np.full((self.n, self.n), NO_REVERSE)
        positions[exporter, importer] = np.arange(self.size)
        return positions[importer, exporter]

    @cached_property
    def columns(self) -> dict[str, Array]:
        """The columns that label the rows of a table: ``exporter`` and ``importer``, or ``unit``."""
        labels = np.array(self.labels, dtype=object)
        if self.importer is None:
            return {"unit": labels[self.exporter]}
        return {"exporter": labels[self.exporter], "importer": labels[self.importer]}

    @cached_property
    def names(self) -> Array:
        """One label for each row, as in "DEU → USA"."""
        if self.importer is None:
            return self.columns["unit"]
        return self.columns["exporter"] + ARROW + self.columns["importer"]

    def take(self, kept: Array) -> "Rows":
        """Return the rows that are marked, with all the labels."""
        return Rows(self.labels, self.exporter[kept], None if self.importer is None else self.importer[kept])

    def same_as(self, other: "Rows") -> bool:
        return self.are_pairs == other.are_pairs and np.array_equal(self.names, other.names)

    def to_matrix(self, values: Array) -> Array:
        """Lay pairs out as n x n, exporters in rows, with zeros where there is no pair. Leading axes stay."""
        exporter, importer = self.ends
        matrix = np.zeros((*values.shape[:-1], self.n * self.n), values.dtype)
        matrix[..., exporter * self.n + importer] = values
        return matrix.reshape(*values.shape[:-1], self.n, self.n)

    def margins(self, values: Array) -> tuple[Array, Array]:
        """Return each country's sum of exports and its sum of imports. Leading axes stay."""
        matrix = self.to_matrix(values)
        return matrix.sum(axis=-1), matrix.sum(axis=-2)
