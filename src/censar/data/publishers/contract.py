"""What a publisher's module is given, and what it returns."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, Protocol

import pandas as pd

from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import count, listing, quote
from censar.data.countries import names
from censar.data.messages import Log
from censar.data.publishers.download import Download, Header, plain
from censar.data.reading.keys import Labels
from censar.data.reading.options import ReadingOptions
from censar.data.tables.cells import Table
from censar.data.tables.filters import RowFilter

Kind = Literal["flows", "nodes", "pairs"]


@dataclass(frozen=True)
class Published:
    """A tidy table, keyed by ``country`` or by ``exporter`` and ``importer``, and perhaps by ``year``.

    Pairs are listed in each direction in which they hold. Flows are in the column ``value``, and blank if unknown.
    """

    table: Table
    main: tuple[str, ...] | None = None  # the variables that the source is known for; None for all
    variable: str = "trade"  # what flows are called when they serve as a covariate
    sparse: bool = False  # an absent pair or country has 0
    covers: Callable[[pd.DataFrame], Array] | None = None  # marks the pairs that are 0 if absent; by default all
    years: range | None = None  # the years in which an absent row is 0; by default those that have a row
    old_codes: Mapping[str, str] = field(default_factory=dict)  # the file's outdated ISO letters, with today's


class Publisher(Protocol):
    """A module that reads one publisher's files. In ``OPTIONS`` it may list arguments that only it takes."""

    NAME: str
    KIND: Kind

    def recognises(self, header: Header) -> bool: ...

    def read(self, files: "Files") -> Published:
        """Read the files as one, and note all that was done."""


@dataclass(frozen=True)
class Files:
    """A publisher's file or, of flows, several. The conditions among the ``options`` name the files' own columns."""

    publisher: Publisher
    downloads: list[Download]
    labels: Labels
    options: ReadingOptions = field(default_factory=lambda: ReadingOptions(()))

    @property
    def first(self) -> Download:
        return self.downloads[0]

    @property
    def log(self) -> Log:
        others = len(self.downloads) - 1
        return self.first.log.about(self.first.log.name + (f" (with {count(others, 'more file')})" if others else ""))

    @property
    def has_chosen_amount(self) -> bool:
        """Whether the user has named one of the files' own columns as the flows."""
        return self.first.header.has(self.options.value_column or "value")

    def read(self) -> Published:
        self.log.it.inform("publisher", f"is from {self.publisher.NAME}; its countries are given ISO3 codes.")
        return self.publisher.read(self)

    def country(self, label: object, iso3: str | None) -> str | None:
        """Return the code under which a label's flows are summed. The user may join countries, or name unknown ones."""
        old = iso3 or str(label)
        new = self.labels.rename.get(old)
        if new not in names() or new in self.labels.rename:  # the general reader would rename it again
            return iso3
        self.labels.renamed.add(old)
        return new

    def amount_column(self, download: Download, usual: tuple[str, ...]) -> str:
        """Return the column that the user chose for the flows, or else the publisher's usual one."""
        name = self.options.value_column
        if heading := name and download.header.find(name):
            return heading
        if name is None or name.casefold() == "value":
            return download.column(*usual)
        raise InputError(
            f"{download.log.name} has no column {quote(name)}. Call the flows 'value', or choose one of "
            f"{listing(download.header.headings, 50)}."
        )

    def conditions_on(self, headings: Iterable[str]) -> tuple[list[str], list[str]]:
        """Return the values that ``where`` and that ``where_not`` name for a column with one of these headings."""
        own = set(map(plain, headings))
        wanted, unwanted = (
            [value for name, values in (conditions or {}).items() if plain(name) in own for value in values]
            for conditions in (self.options.where, self.options.where_not)
        )
        return wanted, unwanted

    def row_filter(self, apart_from: Iterable[str] = ()) -> RowFilter:
        """Return the filter for the conditions, apart from those on a column with one of these headings."""
        own = set(map(plain, apart_from))
        where, where_not = (
            {name: values for name, values in (conditions or {}).items() if plain(name) not in own}
            for conditions in (self.options.where, self.options.where_not)
        )
        return RowFilter(where, where_not, is_published=True)
