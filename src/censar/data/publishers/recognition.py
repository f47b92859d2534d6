"""Open every table that `read_flows` was given, and tell by its header whether it is a publisher's."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from censar.common.arguments import setting
from censar.common.errors import InputError, nearest
from censar.common.phrases import listing
from censar.data.columns import ENDS
from censar.data.publishers import atop, baci, comtrade, cow, geodist, gleditsch, polity, sipri, ucdp, world_bank
from censar.data.publishers.contract import Files, Publisher
from censar.data.publishers.download import USUAL_ENCODING, Download, Header, Text, find_header, plain
from censar.data.reading.keys import Labels
from censar.data.reading.layout import is_header
from censar.data.reading.options import ReadingOptions
from censar.data.tables.cells import Table, find, tidy
from censar.data.tables.files import Reader
from censar.data.tables.streams import Location, locate, members, sha256

PUBLISHERS: tuple[Publisher, ...] = (comtrade, baci, sipri, world_bank, geodist, gleditsch, polity, ucdp, atop, cow)

Opened = Table | Files | None  # None if it was refused
_OWN_KEYS = ("iso", "iso2", "iso2c", "iso3", "iso3c", "iso_code")
_KINDS = {"flows": ["flows"], "nodes": ["nodes"], "pairs": ["pairs", "flows"], "sparse pairs": ["pairs", "flows"]}
# Naming one of these as the year asks for nothing that a publisher's reader would not do.
_PUBLISHERS_YEARS = set(map(plain, (*comtrade.YEAR, *sipri.YEARS, "t", "Time", "Time Code")))


def open_tables(
    options: ReadingOptions, reader: Reader, labels: Labels
) -> tuple[Opened, list[tuple[str, str | None, Opened]]]:
    """Return the flows, of which several files are joined, and each covariate table with its role and its name."""
    parts = options.flows if isinstance(options.flows, list | tuple) else [options.flows]
    flows = [_Opener("flows", options, reader, labels).open(source) for source in parts]
    tables = {"nodes": options.nodes, "pairs": options.pairs, "sparse pairs": options.sparse_pairs}
    covariates = [
        (role, stem, _Opener(role, options, reader, labels, stem).open(source))
        for role, sources in tables.items()
        for stem, source in _each(sources)
    ]
    files = list(filter(None, flows))
    if not reader.log.problems:
        _check_key_names([*files, *(file for _, _, file in covariates if file)], options, reader)
    return _as_one(files) if len(files) == len(flows) else None, covariates


def _each(tables: Any) -> list[tuple[str | None, Any]]:
    """Take nothing, one table, a dict of named tables, or a list of any of these."""
    if isinstance(tables, Mapping):
        return [(str(name), source) for name, source in tables.items()]
    if isinstance(tables, list | tuple):
        return [entry for item in tables for entry in _each(item)]
    return [] if tables is None else [(None, tables)]


def _publishers_of(header: Header) -> Iterator[Publisher]:
    """A table with keys that no publisher has is the user's own."""
    if not header.has(*ENDS) and not header.find(*_OWN_KEYS):
        yield from (publisher for publisher in PUBLISHERS if publisher.recognises(header))


@dataclass(frozen=True)
class _Opener:
    """Opens a table in one role, such as "nodes". ``stem`` is the user's name for its values."""

    role: str
    options: ReadingOptions
    reader: Reader
    labels: Labels
    stem: str | None = None

    def open(self, source: Any) -> Opened:
        """Return a publisher's text unread, since it may be large, and any other table as its cells."""
        with self.reader.log.attempt():
            files = self._published_text(locate(source)) if isinstance(source, str | os.PathLike) else None
            return files or self._whole(source)
        return None

    def _publisher(self, header: Header) -> Publisher | None:
        """Return the publisher who reads this table. One with a key column that the user has named is left as it is."""
        options = self.options
        named = [*options.exporter_column, *options.importer_column, *options.country_column]
        named += [name for name in options.year_column if plain(name) not in _PUBLISHERS_YEARS]
        if any(find(key, header.headings) for key in named):
            return None
        return next((one for one in _publishers_of(header) if one.KIND in _KINDS[self.role]), None)

    def _has_keys(self, row: Sequence) -> bool:
        return is_header(row, self.options, nodes=self.role == "nodes")

    def _is_header(self, row: list) -> bool:
        return self._has_keys(row) or self._publisher(Header(tuple(map(tidy, row)))) is not None

    def _whole(self, source: Any) -> Table | Files:
        table = self.reader.open(source, self.role, self._is_header, self.stem)
        header = Header(tuple(table.cells.columns))
        if publisher := self._publisher(header):
            return Files(publisher, [Download(table.log, header, lambda: table)], self.labels)
        for one in _publishers_of(header):
            if one.KIND in _KINDS[self.role]:
                finding = f"looks like a file of {one.NAME}, but its key columns were named, so it is read as it stands"
                table.log.it.caution("not translated", f"{finding}, with nothing translated or left out.")
            elif not self._has_keys(header.headings):
                place = "the flows" if one.KIND == "flows" else setting(one.KIND, ...)
                raise InputError(
                    f"{table.name} is from {one.NAME}, and is no table of {self.role}. Give it as {place}."
                )
        return table

    def _published_text(self, location: Location) -> Files | None:
        if not location.path.is_file():  # a pipe can be read only once
            return None
        inside = [] if location.member else members(location.path)
        texts: list[tuple[Header, Text]] = []
        for place in [location._replace(member=member) for member in inside] or [location]:
            with suppress(InputError):  # the general reader says what is wrong with it
                texts += filter(None, [find_header(place, self.reader, self._publisher)])
        publisher, *others = {self._publisher(header) for header, _ in texts} or [None]
        if publisher is None:
            return None
        if others or (len(texts) > 1 and publisher.KIND != "flows"):
            names = listing(text.location.name for _, text in texts)
            raise InputError(f"{location.name} holds several tables. Choose one of {names}.")
        self.reader.record(location.path.name, sha256(location.path))
        reader = replace(self.reader, encoding=self.reader.encoding or USUAL_ENCODING)
        downloads = []
        for header, text in texts:
            place = text.location._replace(alias=location.name if len(texts) == 1 else None)
            whole = partial(reader.open, place, self.role, self._is_header, self.stem)
            downloads.append(Download(reader.log.about(place.name), header, whole, text))
        return Files(publisher, downloads, self.labels)


def _as_one(files: list[Table | Files]) -> Table | Files:
    """Join several files of flows, which must be one publisher's."""
    if len(files) == 1:
        return files[0]
    published = [file for file in files if isinstance(file, Files)]
    if len(published) == len(files) and len({file.publisher for file in published}) == 1:
        return replace(published[0], downloads=[download for file in published for download in file.downloads])
    whose = [file.publisher.NAME if isinstance(file, Files) else "no publisher's" for file in files]
    origins = listing((f"{file.log.name} ({name})" for file, name in zip(files, whose, strict=True)), quoted=False)
    publishers = " or ".join(f"all from {one.NAME}" for one in PUBLISHERS if one.KIND == "flows")
    raise InputError(
        f"Several files of flows are read as one only if they are {publishers}, but these are: {origins or 'none'}. "
        "Join your own tables into one."
    )


def _check_key_names(files: list[Table | Files], options: ReadingOptions, reader: Reader) -> None:
    headers = [file.cells.columns if isinstance(file, Table) else file.first.header.headings for file in files]
    columns = list(dict.fromkeys(column for header in headers for column in header))
    for keyword in ("exporter_column", "importer_column", "year_column", "country_column"):
        for name in getattr(options, keyword):
            if not any(find(name, header) for header in headers):
                finding = f"{setting(keyword, name)}: no table has such a column.{nearest(name, columns)}"
                reader.log.problem("no such column", f"{finding} The columns are {listing(columns, 25)}.", name)
    reader.log.stop_if_problems()
