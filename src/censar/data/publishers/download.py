"""A publisher's file: its header, its rows in chunks, so that its size does not matter, and their years and amounts."""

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

from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import listing, one_line, quote
from censar.data.messages import Log
from censar.data.tables.cells import Table, tidy
from censar.data.tables.delimited import EVERY_ROW, encoding_of, separator_of
from censar.data.tables.files import Reader
from censar.data.tables.filters import bare
from censar.data.tables.headers import HEADER_ROWS
from censar.data.tables.numbers import parse_numbers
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
    decimal: str | None
    is_empty: bool  # nothing stands under the header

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

    log: Log  # about this file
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
            headings = listing(self.header.headings, 50)
            raise InputError(f"{self.log.name} has no column {quote(names[0])}. Its columns are {headings}.")
        return heading

    def as_table(self, cells: pd.DataFrame) -> Table:
        """Return rows of a text file as a table."""
        assert self.text is not None
        return Table(cells, self.log, self.text.decimal, comma_separated=self.text.separator == ",")

    def chunks(self, codes: Iterable[str | None], amount: str, padded: str | None = None) -> Iterator[Table]:
        """Yield the rows with the columns ``codes`` and ``amount``.

        pandas may turn any of them into numbers, except the column ``padded``, whose leading zeros matter.
        """
        if self.text is None:
            yield self.whole()
            return
        if self.text.is_empty:
            return
        columns = {self.header.headings.index(column): column for column in [*filter(None, codes), amount]}
        of_amount = self.header.headings.index(amount)
        types = {at: "object" if name == padded else "category" for at, name in columns.items() if at != of_amount}
        if self.text.decimal == "," or self.text.separator == ";":  # as saved where 1.234 may be a thousand
            types[of_amount] = "object"
        try:
            with self.text.below(self.header) as lines:
                for cells in pd.read_csv(
                    lines,
                    sep=self.text.separator,
                    names=range(len(self.header.headings)),
                    usecols=list(columns),
                    dtype=types,
                    keep_default_na=False,
                    na_values={of_amount: ["", "NA"]},
                    low_memory=False,
                    chunksize=CHUNK_ROWS,
                    **EVERY_ROW,
                ):
                    cells = cells.rename(columns=columns).set_axis(cells.index + self.first_row)
                    yield _without_filler(self.as_table(cells), columns.values())
        except (pd.errors.ParserError, pd.errors.EmptyDataError) as error:
            reason = one_line(error)
            raise InputError(f"{self.log.name} cannot be read as a table: {reason}. Download it again.") from None


def find_header(location: Location, reader: Reader, is_known: Callable[[Header], object]) -> tuple[Header, Text] | None:
    """Look for a known header among the first lines of a text file."""
    fallback = reader.encoding or USUAL_ENCODING
    with open_stream(location.path, location.member) as stream:
        head = stream.read(_HEAD_BYTES)
        text = io.TextIOWrapper(io.BytesIO(head), encoding_of(iter([head]), fallback), errors="replace").read()
        text = text.replace("\0", "")
        separator, _ = separator_of(text, lambda row: bool(is_known(Header(tuple(map(tidy, row))))))
        lines = text.split("\n")
        for at, line in enumerate(lines[: HEADER_ROWS + 1]):
            if separator == " " or separator not in line or len(line) >= csv.field_size_limit():
                continue
            headings = next(csv.reader([line.rstrip(separator)], delimiter=separator, skipinitialspace=True))
            header = Header(tuple(map(tidy, headings)), tuple(lines[:at]))
            if is_known(header):
                blocks = chain([head], iter(partial(stream.read, _HEAD_BYTES), b""))
                is_empty = not "".join(lines[at + 1 :]).strip()
                return header, Text(location, encoding_of(blocks, fallback), separator, reader.decimal, is_empty)
    return None


def _without_filler(chunk: Table, columns: Iterable[str]) -> Table:
    """Drop empty lines, and the headers that recur where files were joined end to end."""
    filler = np.ones(len(chunk.cells), dtype=bool)
    for column in columns:
        if filler.any():
            filler &= np.isin(chunk.map(column, plain), ["", plain(column)])
    return chunk.take(~filler)


def read_years(table: Table, column: str) -> Array:
    """Read years, or periods such as 202301, and refuse anything else."""

    def year(cell: str) -> int:
        match = re.fullmatch(r"([12]\d{3})(?:\d\d){0,2}", bare(cell))
        return int(match[1]) if match else 0

    years = table.map(column, year, np.int16)
    table.refuse(years == 0, column, "is not a year. Correct the row, or download the file again.")
    return years


def read_amounts(table: Table, column: str) -> Array:
    """Read amounts that will be summed, where a negative one would go unseen."""
    parsed = parse_numbers(table, column)
    if parsed.fault is not None:
        raise InputError(parsed.fault)
    wrong = (parsed.values < 0) | np.isinf(parsed.values)
    table.refuse(wrong, column, "cannot be a flow. Correct it, or leave it blank if it is unknown.")
    return parsed.values
