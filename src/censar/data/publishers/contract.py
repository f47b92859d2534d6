"""What a publisher's module is given, and what it returns."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, Protocol

import pandas as pd

from censar.common.arrays import Array
from censar.data.countries import System
from censar.data.messages import Log
from censar.data.publishers.download import Download, Header, plain
from censar.data.tables.cells import Table
from censar.data.tables.filters import Conditions

Kind = Literal["flows", "nodes", "pairs"]


@dataclass(frozen=True)
class Choices:
    """The options of `read_flows` that bear on a publisher's flows. The conditions name the file's own columns."""

    value: str | None = None
    side: str = "exporter"
    commodities: tuple[str, ...] = ()
    where: Conditions = field(default_factory=dict)
    where_not: Conditions = field(default_factory=dict)
    absent: str | None = None
    decimal: str | None = None
    reporters: tuple[str, ...] = ()
    renamed: Callable[[str], str | None] = lambda label: None  # the ISO3 code that the user renames a label to

    def country(self, label: object, iso3: str | None) -> str | None:
        """Return the code under which a label's flows are summed. The user may join countries, or name unknown ones."""
        return self.renamed(iso3 or str(label)) or iso3


def values_for(conditions: Conditions, headings: Iterable[str]) -> list[str]:
    """Return the values that the conditions name for a column with one of these headings."""
    own = set(map(plain, headings))
    return [value for name, values in conditions.items() if plain(name) in own for value in values]


@dataclass(frozen=True)
class Published:
    """A tidy table, keyed by ``country`` or by ``exporter`` and ``importer``, and perhaps by ``year``.

    Pairs are listed in each direction in which they hold. A blank flow is unknown.
    """

    table: Table
    main: tuple[str, ...] | None = None  # the variables that the source is known for; None for all
    variable: str = "trade"  # what flows are called when they serve as a covariate
    sparse: bool = False  # an absent pair or country has 0
    covers: Callable[[pd.DataFrame], Array] | None = None  # marks the pairs that are 0 if absent; by default all
    years: range | None = None  # the years in which an absent row is 0; by default those that have a row
    old_codes: Mapping[str, str] = field(default_factory=dict)  # the file's outdated ISO letters, with today's


class Publisher(Protocol):
    """A module that reads one publisher's files."""

    NAME: str
    KIND: Kind
    SYSTEM: System  # how it labels countries
    CHOICES: tuple[str, ...]  # which of "side", "commodities" and "reporters" it can honour

    def recognises(self, header: Header) -> bool: ...

    def read(self, downloads: list[Download], choices: Choices, log: Log) -> Published:
        """Read the files as one, and note all that was done. Only flows come in more than one file."""
