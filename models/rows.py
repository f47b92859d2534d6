"""The contract of a kind of row, and the plainest kind: places. ``models/kinds.py`` lists all kinds."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from censar.common.arrays import Array

NO_PARTNER = -1


class Nouns(NamedTuple):
    """What messages and reports call a row, a label and the response."""

    row: str
    rows: str
    member: str
    members: str
    value: str
    values: str


class Role(NamedTuple):
    """What reports call a country on the first side, several, their flows, and the countries at the other end."""

    one: str
    many: str
    flows: str
    partners: str


class Neighbours(NamedTuple):
    """A built-in effect's W: its ``links``, plus F U K U' without its diagonal, where K holds the ``shares``.

    U is `Rows.indicators`, and F holds `Rows.row_weights`.
    """

    links: sparse.csr_array | None
    shares: Array

    def sparse_part(self, rows: "Rows") -> sparse.csr_array:
        """Return W less F U K U'. An effect has links or shares, never both."""
        if self.links is not None:
            return self.links
        return sparse.diags_array(-rows.row_weights * (rows.indicators @ self.shares), format="csr")


@dataclass(frozen=True, eq=False)
class Rows(ABC):
    """The rows of a model. ``exporter`` and ``importer`` are positions in ``labels``, sorted by exporter first.

    Places have no importer, and ``exporter`` is then the position of the place itself.
    """

    labels: tuple[str, ...]
    exporter: Array
    importer: Array | None = None

    kind: ClassVar[str]
    description: ClassVar[str]  # of the rows, to tell them from other kinds
    nouns: ClassVar[Nouns]
    key_columns: ClassVar[tuple[str, ...]]
    effects: ClassVar[dict[str, str]] = {}  # the built-in ones, each with the words for its having no neighbours
    sides: ClassVar[tuple[str, ...]] = ()  # the roles in which a country has a sum, a rank or an effect of its own
    side_effects: ClassVar[dict[str, str]] = {}  # for each side, the built-in effect that is a mean over it
    role: ClassVar[Role] = Role("country", "countries", "flows", "partners")
    degrees: ClassVar[dict[str, str]] = {"degree": "flags"}  # for each side: a scaled count of flags, and the count
    link: ClassVar[str] = " – "  # between the labels in a row's name
    key_orders: ClassVar[tuple[tuple[int, ...], ...]] = ((0, 1),)  # of the key columns, each of which names the row

    @classmethod
    def complete(cls, labels: tuple[str, ...]) -> Self:
        """Return every row that these labels allow."""
        return cls(labels, np.arange(len(labels)))

    @classmethod
    def in_every_order(cls, table: pd.DataFrame) -> pd.DataFrame:
        """Repeat each row of a table under each of the `key_orders`, so that either of its names finds it."""
        keys = cls.key_columns
        renamings = ({key: keys[other] for key, other in zip(keys, order, strict=True)} for order in cls.key_orders)
        return pd.concat([table.rename(columns=renaming) for renaming in renamings], ignore_index=True)

    @staticmethod
    def oriented(first: Array, second: Array) -> tuple[Array, Array]:
        """Return the exporter and the importer under which the pairs of these positions are held."""
        return first, second

    @staticmethod
    def places(units: tuple[str, ...]) -> "Places":
        """Return a row for each place."""
        return Places.complete(units)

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
        """Whether the rows are all pairs of their labels."""
        return False

    @property
    def ends(self) -> tuple[Array, Array]:
        """The exporters and the importers of rows that are pairs."""
        if self.importer is None:
            raise TypeError("These rows are places, not pairs.")
        return self.exporter, self.importer

    @cached_property
    def columns(self) -> dict[str, Array]:
        """The `key_columns`, which label the rows of a table."""
        labels = np.array(self.labels, dtype=object)
        return {name: labels[end] for name, end in zip(self.key_columns, (self.exporter, self.importer), strict=False)}

    @property
    @abstractmethod
    def names(self) -> Array:
        """One label for each row, as in "DEU → USA"."""

    @property
    def effects_formula(self) -> str:
        """What gives the countries effects of their own in a formula."""
        return " + ".join(f"(1 | {side})" for side in self.sides)

    @property
    def memberships(self) -> Array:
        """The columns of `indicators` in which each row has a 1, as ends x rows."""
        return np.empty((0, self.size), np.intp)

    @cached_property
    def indicators(self) -> sparse.csr_array:
        """U, which has a column for each side and country, side after side."""
        columns = self.memberships.T
        starts = columns.shape[1] * np.arange(self.size + 1)
        return sparse.csr_array((np.ones(columns.size), columns.ravel(), starts), (self.size, len(self.sides) * self.n))

    @cached_property
    def _indicators_transposed(self) -> sparse.csr_array:
        return self.indicators.T.tocsr()

    def gather(self, values: Array) -> Array:
        """Return U' times each row of ``values``: the sums of each side and country."""
        return (self._indicators_transposed @ values.T).T

    def scatter(self, values: Array) -> Array:
        """Return U times each row of ``values``: for each pair, the sum over its two countries."""
        return sum((values.take(end, -1) for end in self.memberships), np.zeros(self.size))

    def indicators_of(self, side: str) -> sparse.csr_array:
        """Return the columns of `indicators` for one side."""
        start = self.sides.index(side) * self.n
        return self.indicators[:, start : start + self.n]

    @cached_property
    def counts(self) -> Array:
        """The number of rows in each column of `indicators`."""
        return np.bincount(self.memberships.ravel(), minlength=len(self.sides) * self.n).astype(float)

    @cached_property
    def row_weights(self) -> Array:
        """The diagonal of F in `Neighbours`."""
        return np.ones(self.size)

    def neighbours(self, effect: str) -> Neighbours:
        """Describe one of the built-in `effects`. Each is a mean over those of the row's neighbours that exist."""
        raise KeyError(effect)

    def joining(self, effect: str, present: Array, rows: Array) -> sparse.csr_array:
        """Return the weight that each of ``rows`` would get in the lags of the ``present`` rows, if it alone joined."""
        raise KeyError(effect)

    def partners(self, effects: tuple[str, ...]) -> Array:
        """Return the one row to which these effects tie each row alone, as reciprocity does, or NO_PARTNER."""
        return np.full(self.size, NO_PARTNER)

    def partners_among(self, effects: tuple[str, ...], rows: Array) -> Array:
        """Return the position among ``rows`` of each one's partner, or its own if that is not among them."""
        own = np.arange(len(rows))
        position = np.full(self.size + 1, NO_PARTNER)  # the last entry answers for a row without a partner
        position[rows] = own
        partners = position[self.partners(effects)[rows]]
        return np.where(partners == NO_PARTNER, own, partners)

    def statistics(self, exists: Array) -> dict[str, float]:
        """Describe which rows have a flow, for the predictive checks."""
        return {}

    def to_matrix(self, values: Array) -> Array:
        """Lay pairs out as n x n, exporters in rows, with zeros where there is no pair. Leading axes stay."""
        exporter, importer = self.ends
        matrix = np.zeros((*values.shape[:-1], self.n * self.n), values.dtype)
        matrix[..., exporter * self.n + importer] = values
        return matrix.reshape(*values.shape[:-1], self.n, self.n)

    def margins(self, values: Array) -> tuple[Array, ...]:
        """Return each country's sum on each of the `sides`. ``values`` may have a row for each draw."""
        sums = self.gather(values).astype(np.result_type(values, int))
        return tuple(sums[..., side * self.n : (side + 1) * self.n] for side in range(len(self.sides)))

    def take(self, kept: Array) -> Self:
        """Return the rows that are marked, with all the labels."""
        return replace(self, exporter=self.exporter[kept], importer=self.ends[1][kept] if self.are_pairs else None)

    def cells(self, labels: tuple[str, ...]) -> Array:
        """Number the rows as cells of a table with these labels on each axis, so that networks can be joined."""
        position = pd.Index(labels).get_indexer(list(self.labels))
        ends = self.oriented(*position[np.array(self.ends)]) if self.are_pairs else (position[self.exporter],)
        return np.ravel_multi_index(ends, (len(labels),) * len(ends))

    @classmethod
    def of_cells(cls, labels: tuple[str, ...], cells: Array) -> Self:
        """Return the rows with these `cells`."""
        return cls(labels, *np.unravel_index(cells, (len(labels),) * len(cls.key_columns)))

    def same_as(self, other: "Rows") -> bool:
        return self.kind == other.kind and np.array_equal(self.names, other.names)


class Places(Rows):
    """Rows that depend on one another only through a user's weights."""

    kind = description = "places"
    nouns = Nouns("place", "places", "place", "places", "value", "values")
    key_columns = ("unit",)
    key_orders = ((0,),)

    @property
    def names(self) -> Array:
        return self.columns["unit"]
