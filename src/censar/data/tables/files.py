"""From a source to a table: which format it has, and which reader takes it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import pandas as pd

from censar.common.errors import InputError
from censar.common.phrases import one_line, quote
from censar.data.messages import Log
from censar.data.tables import delimited, frames, stata, streams
from censar.data.tables.cells import Table, identifier
from censar.data.tables.excel import read_excel
from censar.data.tables.headers import HeaderTest, under_header
from censar.data.tables.parquet import read_parquet


class Convertible(Protocol):
    """A polars DataFrame, an Arrow table, or the like."""

    def to_pandas(self) -> Any: ...


class Graph(Protocol):
    """A networkx graph."""

    def is_directed(self) -> bool: ...


Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Convertible | Graph

_OTHER_FORMATS: dict[bytes | tuple[bytes, ...], str] = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as .xlsx or CSV",
    b"ARROW1": "a Feather file. Read it with pandas.read_feather, or export it as Parquet or CSV",
    b"$FL2@": "an SPSS file. Export it as Stata or CSV",
    (b"RDX2\n", b"RDX3\n", b"X\n\0\0\0"): "an R file. Export the table as CSV",
}


@dataclass
class Reader:
    """Opens the tables of one panel, and keeps the files' hashes."""

    log: Log
    encoding: str | None = None
    decimal: str | None = None
    hashes: dict[str, str] = field(default_factory=dict)

    def open(self, source: Any, role: str, is_header: HeaderTest, stem: str | None = None) -> Table:
        """Read a file or a table in memory. ``stem`` is the user's name for the values of a matrix."""
        source = streams.locate(source) if isinstance(source, str | os.PathLike) else source
        if isinstance(source, streams.Location):
            table = self._open_file(source, is_header)
        else:
            log = self.log.about(f"the {role} table" + (f" {quote(stem)}" if stem else ""))
            frame = frames.graph_table(source, role, log) if frames.is_graph(source) else frames.as_pandas(source)
            if frame is None:
                given = type(source).__name__
                raise InputError(f"The {role} table must be a path or a DataFrame, not {given}. {frames.OTHER_KINDS}")
            table = Table(frames.cells_of(frame, log), log)
        return replace(table, decimal=self.decimal, stem=stem or table.stem, named=stem is not None)

    def text(self, location: streams.Location) -> str:
        """Read a text file that is no table."""
        log = self.log.about(location.name)
        raw, _, digest = streams.read_whole(location, log)
        self.record(location.path.name, digest)
        return delimited.decode(raw, self.encoding, log)

    def record(self, name: str, digest: str) -> None:
        """Keep a file's hash, apart from that of another file of the same name."""
        while self.hashes.setdefault(name, digest) != digest:
            name += " (another)"

    def _open_file(self, location: streams.Location, is_header: HeaderTest) -> Table:
        """A format is told by the file's first bytes, never by its name."""
        name = location.name
        log = self.log.about(name)
        raw, member, digest = streams.read_whole(location, log)
        self.record(location.path.name, digest)
        stem = identifier(location.sheet or Path(member or location.path).name.split(".")[0])
        if raw.startswith(streams.ZIP_MARKS):
            with _read_as("Excel", name):
                grid = read_excel(raw, location.sheet, is_header, log)
            return Table(under_header(grid, is_header, log), log, stem=stem)
        if raw.startswith(b"PAR1"):
            with _read_as("Parquet", name):
                frame = read_parquet(raw, name)
            return Table(frames.cells_of(frame, log, numbered=True), log, stem=stem)
        if stata.MARK.match(raw):
            with _read_as("Stata", name):
                frame, stored = stata.read_stata(raw, log)
            return Table(frames.cells_of(frame, log, numbered=True), log, stem=stem, stored=stored)
        for mark, remedy in _OTHER_FORMATS.items():
            if raw.startswith(mark):
                raise InputError(f"{name} is {remedy}.")
        grid, separator = delimited.split(delimited.decode(raw, self.encoding, log), is_header, log)
        return Table(under_header(grid, is_header, log), log, stem=stem, comma_separated=separator == ",")


@contextmanager
def _read_as(kind: str, name: str) -> Iterator[None]:
    """Name the file in whatever another library raises about it."""
    try:
        yield
    except InputError:
        raise
    except ImportError:
        raise InputError(
            f"Reading {name} needs an extra. In censar's clone, run pip install '.[{kind.lower()}]'."
        ) from None
    except MemoryError:
        raise InputError(f"{name} does not fit in memory. Keep only the rows and columns that you need.") from None
    except Exception as error:  # each reader has errors of its own for a damaged file
        raise InputError(f"{name} cannot be read as {kind} ({one_line(error)}). Export it again, or as CSV.") from None
