"""A publisher's file: its header, and its rows in chunks, so that its size does not matter."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import IO

import numpy as np
import pandas as pd

from censar.common.errors import InputError
from censar.common.phrases import count, listing, one_line, quote
from censar.data.tables.cells import Table, distinct, tidy
from censar.data.tables.delimited import encoding_of, separator_of
from censar.data.tables.headers import HEADER_ROWS
from censar.data.tables.streams import Location, open_stream

CHUNK_ROWS = 250_000
USUAL_ENCODING = "cp1252"  # of the publishers' files that are not UTF-8
_HEAD_BYTES = 1 << 18


def plain(heading: object) -> str:
    """Reduce a heading to its letters and digits: "Reporter Code" and "reporterCode" are the same."""
    return re.sub(r"[\W_]+", "", tidy(heading).casefold())


@dataclass(frozen=True)
class Header:
    """A table's headings, and the lines above them."""

    headings: tuple[str, ...]
    titles: tuple[str, ...] = ()

    def find(self, *names: str) -> str | None:
        """Return the heading of the first of ``names`` that is there."""
        headings = {plain(heading): heading for heading in reversed(self.headings)}
        return next((headings[plain(name)] for name in names if plain(name) in headings), None)

    def has(self, *names: str) -> bool:
        """Say whether all the names are there."""
        return all(map(self.find, names))


@dataclass(frozen=True)
class Text:
    """Where a text table is, and how it is written."""

    location: Location
    encoding: str
    separator: str
    is_empty: bool = False  # nothing stands under the header

    @contextmanager
    def below(self, header: Header) -> Iterator[IO[str]]:
        """Open the text at the first line under the header."""
        with open_stream(self.location.path, self.location.member) as stream:
            lines = io.TextIOWrapper(stream, self.encoding, errors="replace")
            for _ in range(len(header.titles) + 1):
                lines.readline()
            yield lines


@dataclass(frozen=True)
class Download:
    """One recognised table. ``whole`` reads all of it into memory; ``text`` is None if it is not a text file."""

    name: str
    header: Header
    whole: Callable[[], Table]
    text: Text | None = None

    @property
    def first_row(self) -> int:
        """The number of the first row of data, as a spreadsheet counts."""
        return len(self.header.titles) + 2

    def column(self, *names: str) -> str:
        """Return the heading of the first of ``names`` that is there, or refuse."""
        heading = self.header.find(*names)
        if heading is None:
            raise InputError(
                f"{self.name} has no column {quote(names[0])}. Its columns are {listing(self.header.headings, 50)}."
            )
        return heading

    def chunks(self, codes: Iterable[str | None], amount: str, decimal: str | None = None) -> Iterator[Table]:
        """Yield the rows with the columns ``codes``, as they are written, and ``amount``, perhaps as numbers."""
        columns = list(dict.fromkeys([*filter(None, codes), amount]))
        if self.text is None:
            table = self.whole()
            yield Table(table.name, table.cells[columns])
            return
        if self.text.is_empty:
            return
        positions = {self.header.headings.index(column): column for column in columns}
        types = {at: "category" for at, column in positions.items() if column != amount}
        if decimal == "," or self.text.separator == ";":  # as saved where 1.234 may be a thousand
            types[self.header.headings.index(amount)] = "object"
        with self.text.below(self.header) as lines, _parsing(self.name):
            for cells in pd.read_csv(
                lines,
                sep=self.text.separator,
                header=None,
                names=range(len(self.header.headings)),
                usecols=list(positions),
                index_col=False,  # Comtrade's rows end in a comma that its header lacks
                dtype=types,
                keep_default_na=False,
                na_values={self.header.headings.index(amount): ["", "NA"]},
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
                chunksize=CHUNK_ROWS,
            ):
                cells = cells.rename(columns=positions).set_axis(cells.index + self.first_row)
                yield _without_filler(Table(self.name, cells, comma_separated=self.text.separator == ","), columns)


def find_header(
    location: Location, encoding: str | None, is_known: Callable[[Header], bool]
) -> tuple[Header, Text] | None:
    """Look for a known header among the first lines of a text file."""
    fallback = encoding or USUAL_ENCODING
    with open_stream(location.path, location.member) as stream:
        head = stream.read(_HEAD_BYTES)
        text = io.TextIOWrapper(io.BytesIO(head), encoding_of(iter([head]), fallback), errors="replace").read()
        text = text.replace("\0", "")
        separator, _ = separator_of(text, lambda row: is_known(Header(tuple(map(tidy, row)))))
        lines = text.split("\n")
        for at, line in enumerate(lines[: HEADER_ROWS + 1]):
            if separator == " " or separator not in line or len(line) >= csv.field_size_limit():
                continue
            headings = next(csv.reader([line.rstrip(separator)], delimiter=separator, skipinitialspace=True))
            header = Header(tuple(map(tidy, headings)), tuple(lines[:at]))
            if is_known(header):
                blocks = chain([head], iter(partial(stream.read, _HEAD_BYTES), b""))
                is_empty = not "".join(lines[at + 1 :]).strip()
                return header, Text(location, encoding_of(blocks, fallback), separator, is_empty)
    return None


@contextmanager
def _parsing(name: str) -> Iterator[None]:
    try:
        yield
    except (pd.errors.ParserError, pd.errors.EmptyDataError) as error:
        raise InputError(f"{name} cannot be read as a table: {one_line(error)}. Download it again.") from None


def _without_filler(chunk: Table, columns: list[str]) -> Table:
    """Drop empty lines, and the headers that recur where files were joined end to end."""
    filler = np.ones(len(chunk.cells), dtype=bool)
    for column in columns:
        codes, cells = distinct(chunk.cells[column])
        filler &= np.array([plain(cell) in ("", plain(column)) for cell in cells], dtype=bool)[codes]
        if not filler.any():
            break
    return chunk.take(~filler)


def name_of(downloads: list[Download]) -> str:
    """Return what messages call one file, or several that are read as one."""
    others = len(downloads) - 1
    return downloads[0].name + (f" (with {count(others, 'more file')})" if others else "")
