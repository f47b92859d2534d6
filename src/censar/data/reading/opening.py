"""Open every table that `read_flows` was given, and tell publishers' files from the user's own."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from censar.common.arguments import setting
from censar.common.errors import InputError, nearest
from censar.common.phrases import listing
from censar.data.publishers import comtrade_records, sipri
from censar.data.publishers.contract import Kind
from censar.data.publishers.download import Header, name_of, plain
from censar.data.publishers.recognition import PUBLISHERS, Opener, Recognised, publisher_of
from censar.data.reading.headings import KEY_OPTIONS, is_header
from censar.data.reading.options import ReadingOptions
from censar.data.tables.cells import Table, find
from censar.data.tables.files import Reader

_PUBLISHED_KINDS: dict[str, tuple[Kind, ...]] = {
    "flows": ("flows",),
    "nodes": ("nodes",),
    "pairs": ("pairs", "flows"),
    "sparse pairs": ("pairs", "flows"),
}
# Naming one of these as the year asks for nothing that a publisher's reader would not do.
_PUBLISHERS_YEARS = set(map(plain, (*comtrade_records.YEAR, *sipri.YEARS, "t", "Time", "Time Code")))


@dataclass(frozen=True)
class Opened:
    """A table, with its role and the name that the user gave its values. ``file`` is None if it was refused."""

    role: str
    stem: str | None
    file: Table | Recognised | None


def open_tables(options: ReadingOptions, reader: Reader) -> tuple[Table | Recognised | None, list[Opened]]:
    """Return the flows, of which several files are joined, and the tables of covariates."""
    parts = options.flows if isinstance(options.flows, list | tuple) else [options.flows]
    flows = [_open(reader, "flows", source, None, options) for source in parts]
    tables = {"nodes": options.nodes, "pairs": options.pairs, "sparse pairs": options.sparse_pairs}
    covariates = [
        Opened(role, stem, _open(reader, role, source, stem, options))
        for role, sources in tables.items()
        for stem, source in _each(sources)
    ]
    files = [file for file in flows if file is not None]
    if not reader.log.problems:
        _check_key_names([*files, *(opened.file for opened in covariates)], options, reader)
        reader.log.stop_if_problems()
    return _as_one(files) if len(files) == len(flows) else None, covariates


def _each(tables: Any) -> list[tuple[str | None, Any]]:
    """Take nothing, one table, a dict of named tables, or a list of any of these."""
    if isinstance(tables, Mapping):
        return [(str(name), source) for name, source in tables.items()]
    if isinstance(tables, list | tuple):
        return [entry for item in tables for entry in _each(item)]
    return [] if tables is None else [(None, tables)]


def _open(
    reader: Reader, role: str, source: Any, stem: str | None, options: ReadingOptions
) -> Table | Recognised | None:
    has_keys = partial(is_header, options=options, nodes=role == "nodes")
    named_keys = (*options.exporter_column, *options.importer_column, *options.country_column)
    named_keys += tuple(name for name in options.year_column if plain(name) not in _PUBLISHERS_YEARS)
    with reader.log.attempt():
        file = Opener(reader, role, _PUBLISHED_KINDS[role], has_keys, named_keys).open(source, stem)
        if isinstance(file, Table) and not has_keys(file.cells.columns):
            _check_role(file, role)
        return file
    return None


def _check_role(table: Table, role: str) -> None:
    publisher = publisher_of(Header(tuple(table.cells.columns)))
    if publisher is not None and publisher.KIND not in _PUBLISHED_KINDS[role]:
        place = "the flows" if publisher.KIND == "flows" else setting(publisher.KIND, ...)
        raise InputError(f"{table.name} is from {publisher.NAME}, and is no table of {role}. Give it as {place}.")


def _as_one(files: list[Table | Recognised]) -> Table | Recognised:
    """Join several files of flows, which must be one publisher's."""
    if len(files) == 1:
        return files[0]
    recognised = [file for file in files if isinstance(file, Recognised)]
    if len(recognised) < len(files) or len({file.publisher for file in recognised}) != 1:
        origins = (
            f"{file.name} (no publisher's)"
            if isinstance(file, Table)
            else f"{name_of(file.downloads)} ({file.publisher.NAME})"
            for file in files
        )
        publishers = " or ".join(f"all from {one.NAME}" for one in PUBLISHERS if one.KIND == "flows")
        raise InputError(
            f"Several files of flows are read as one only if they are {publishers}, but these are: "
            f"{listing(origins, quoted=False) or 'none'}. Join your own tables into one."
        )
    return Recognised(recognised[0].publisher, [download for file in recognised for download in file.downloads])


def _check_key_names(files: list[Table | Recognised | None], options: ReadingOptions, reader: Reader) -> None:
    headings = [list(file.cells.columns) for file in files if isinstance(file, Table)]
    headings += [list(file.downloads[0].header.headings) for file in files if isinstance(file, Recognised)]
    columns = list(dict.fromkeys(column for row in headings for column in row))
    for keyword in KEY_OPTIONS:
        for name in getattr(options, keyword):
            if not any(find(name, row) for row in headings):
                reader.log.problem(
                    "no such column",
                    f"{setting(keyword, name)}: no table has such a column.{nearest(name, columns)} "
                    f"The columns are {listing(columns, 25)}.",
                    name,
                )
