"""From a source to a table: which format it has, and which reader takes it."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import pandas as pd

from censar.common.errors import InputError
from censar.common.phrases import listing, one_line, quote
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

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as .xlsx or CSV",
    b"ARROW1": "a Feather file. Read it with pandas.read_feather, or export it as Parquet or CSV",
    b"$FL2@": "an SPSS file. Export it as Stata or CSV",
    b"RDX2\n": "an R file. Export the table as CSV",
    b"RDX3\n": "an R file. Export the table as CSV",
    b"X\n\0\0\0": "an R file. Export the table as CSV",
}


@dataclass
class Reader:
    """Opens the tables of one panel, and keeps the files' hashes."""

    log: Log
    encoding: str | None = None
    hashes: dict[str, str] = field(default_factory=dict)

    def open(self, source: Any, role: str, is_header: HeaderTest, stem: str | None = None) -> Table:
        """Read a file or a table in memory. ``stem`` is the user's name for the values of a matrix."""
        if isinstance(source, str | os.PathLike):
            return self._open_file(streams.locate(source), is_header, stem)
        name = f"the {role} table" + (f" {quote(stem)}" if stem else "")
        is_graph = frames.is_graph(source)
        frame = frames.graph_table(source, role, name, self.log) if is_graph else frames.as_pandas(source)
        if frame is None:
            raise InputError(
                f"The {role} table must be a path or a DataFrame, not {type(source).__name__}. {frames.OTHER_KINDS}"
            )
        return Table(name, frames.cells_of(frame, name, self.log), stem, named=stem is not None)

    def record(self, name: str, digest: str) -> None:
        """Keep a file's hash, apart from that of another file of the same name."""
        while self.hashes.setdefault(name, digest) != digest:
            name += " (another)"

    def _open_file(self, location: streams.Location, is_header: HeaderTest, stem: str | None) -> Table:
        """A format is told by the file's first bytes, never by its name."""
        name = location.name
        raw, member = self.content(location)
        separator = None
        stored: dict[str, dict[str, int]] = {}
        if raw.startswith(streams.ZIP_MARKS):
            with _read_as("Excel", name):
                grid = read_excel(raw, name, location.sheet, is_header, self.log)
            cells = under_header(grid, name, is_header, self.log)
        elif raw.startswith(b"PAR1"):
            with _read_as("Parquet", name):
                frame = read_parquet(raw, name)
            cells = frames.cells_of(frame, name, self.log, numbered=True)
        elif stata.MARK.match(raw):
            with _read_as("Stata", name):
                frame, stored = stata.read_stata(raw, name, self.log)
            cells = frames.cells_of(frame, name, self.log, numbered=True)
        else:
            _refuse_other_format(raw, name)
            text = delimited.decode(raw, name, self.encoding, self.log)
            grid, separator = delimited.split(text, name, is_header, self.log)
            cells = under_header(grid, name, is_header, self.log)
        file_stem = Path(member or location.path).name.split(".")[0]
        default_stem = identifier(location.sheet or file_stem)
        return Table(
            name, cells, stem or default_stem, named=stem is not None, comma_separated=separator == ",", stored=stored
        )

    def content(self, location: streams.Location) -> tuple[bytes, str | None]:
        """Return the unpacked bytes and the zip member that held them, and record the file's hash."""
        name = location.path.name
        stored = streams.read_stored(location.path)
        self.record(name, hashlib.sha256(stored).hexdigest())
        stream, member, skipped = streams.unpack(stored, name, location.member)
        if skipped:
            self.log.inform(
                "file in archive",
                f"Of the files in {name}, {quote(member)} was read, and not {listing(skipped, 5)}.",
                name,
            )
        return stream.read(), member


def _refuse_other_format(raw: bytes, name: str) -> None:
    for mark, remedy in _OTHER_FORMATS.items():
        if raw.startswith(mark):
            raise InputError(f"{name} is {remedy}.")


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
