"""Text files that start with their number of labels: GeoDa's GAL and GWT, and what Stata's spmatrix exports."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd

from censar.common.errors import InputError, warn
from censar.common.phrases import count, quote
from censar.data.messages import Log
from censar.data.tables import streams
from censar.data.tables.cells import Table
from censar.data.weights.layouts import links_of_square
from censar.data.weights.links import LinkTable

_HEADER = r"[ \t]*(?:(\d+)|0[ \t]+(\d+)(?:[ \t]+[^\r\n]*)?)[ \t]*"  # the number of labels, alone or after a 0
_NUMBER = r"[-+]?\.?\d\S*"
_SECOND_LINE = rf"[ \t]*\S+[ \t]+(?:\d+[ \t]*[\r\n]|\S+[ \t]+{_NUMBER})"
_START = re.compile(rf"(?:\xef\xbb\xbf)?{_HEADER}[\r\n]+{_SECOND_LINE}".encode())
_GWT_FIELDS = 3  # from, to, and a distance or a weight
_ROUNDING = 1e-4  # in the sum of a row whose weights were written with six digits or so

Line = tuple[int, list[str]]  # its number and its words


def _named_format(location: streams.Location) -> str | None:
    suffixes = location.name.upper().split(".")[1:]
    return next((kind for kind in ("GAL", "GWT") if kind in suffixes), None)


def is_export(location: streams.Location, head: bytes) -> bool:
    """Tell by the name or by the first two lines."""
    return bool(_named_format(location) or _START.match(head))


def stata_width(head: bytes) -> int:
    """Return the number of weights in the second line, if the file starts as Stata's exports do, and else 0."""
    return len(head.splitlines()[1].split()) - 1 if _START.match(head) else 0


def links_of_export(text: str, location: streams.Location, log: Log) -> LinkTable:
    name = location.name
    kind = _named_format(location)
    lines: Iterator[Line] = ((number, line.split()) for number, line in enumerate(text.splitlines(), 1) if line.strip())
    number, words = next(lines, (1, []))
    header = re.fullmatch(_HEADER, " ".join(words))
    if header is None:
        raise InputError(
            f"{name}, row {number}: a {kind or 'GAL'} file starts with its number of labels, as in '49' or '0 49 a id'."
        )
    announced = int(header[1] or header[2])
    if (second := next(lines, None)) is None:
        raise InputError(f"{name} lists no link. Export it again.")
    fields = len(second[1])
    lines = chain([second], lines)
    if kind == "GAL" or (kind is None and fields < _GWT_FIELDS):
        return _links_of_gal(lines, name, announced)
    if kind == "GWT" or fields == _GWT_FIELDS:
        return _links_of_gwt(lines, name, announced, log)
    return _links_of_stata(lines, name, announced, log)


def _miscounted(name: str, announced: int, listed: int) -> InputError:
    return InputError(
        f"{name} announces {count(announced, 'label')}, but lists {listed:,}. Export it again, or correct its "
        "first row."
    )


def _table(lines: Iterator[Line], name: str, fields: int, layout: str) -> Table:
    """Return rows that all have this number of fields."""
    rows = dict(lines)
    for number, words in rows.items():
        if len(words) != fields:
            raise InputError(f"{name}, row {number} has {count(len(words), 'field')}, but {layout}.")
    return Table(name, pd.DataFrame(list(rows.values()), list(rows), dtype=object))


def _links_of_stata(lines: Iterator[Line], name: str, announced: int, log: Log) -> LinkTable:
    table = _table(lines, name, 1 + announced, f"Stata's spmatrix export writes a label and {announced:,} weights")
    if len(table.cells) != announced:
        raise _miscounted(name, announced, len(table.cells))
    log.notes.append(f"{name} was read as Stata writes it, with the columns in the order of the rows.")
    return replace(links_of_square(table, list(table.cells[0]), log), decimal=".")


def _links_of_gwt(lines: Iterator[Line], name: str, announced: int, log: Log) -> LinkTable:
    """The third column is mostly a distance. It is the weight only if it sums to 1 for each label."""
    table = _table(lines, name, _GWT_FIELDS, "each row of a GWT file has two labels and a number")
    cells = table.cells.set_axis(["from", "to", "weight"], axis=1)
    if (listed := len({*cells["from"], *cells["to"]})) > announced:
        raise _miscounted(name, announced, listed)
    third = pd.to_numeric(cells["weight"], errors="coerce")
    is_link = (cells["from"] != cells["to"]) | (third != 0)  # a 0 to itself only names a label without neighbours
    if np.allclose(third[is_link].groupby(cells["from"]).sum(), 1, rtol=0, atol=_ROUNDING):
        log.notes.append(f"{name}: the third column sums to 1 for each label, so it is the weight.")
        return LinkTable(replace(table, cells=cells), decimal=".")
    if (third[is_link] != 1).any():
        log.notes.append(
            f"{name}: each link has the weight 1, since the third column of a GWT file is mostly a distance. If it "
            "holds weights, replace the first row by 'from to weight' and save the file as .txt."
        )
        warn(log.notes[-1])
    return LinkTable(replace(table, cells=cells.assign(weight=is_link.astype(float))))


def _links_of_gal(lines: Iterator[Line], name: str, announced: int) -> LinkTable:
    """Each label has a line with its number of neighbours, and then a line of them."""
    records = _records(lines, name)
    if len(records) != announced:
        raise _miscounted(name, announced, len(records))
    links: list[tuple[object, object, object]] = []
    places = []
    for label, (number, neighbours) in records.items():
        if unlisted := next((neighbour for neighbour in neighbours if neighbour not in records), None):
            raise InputError(f"{name}, row {number}: the neighbour {quote(unlisted)} has no record of its own.")
        links += [(label, neighbour, 1) for neighbour in neighbours] or [(label, label, 0)]
        places += [number] * max(len(neighbours), 1)
    return LinkTable.listed(name, links, places)


def _records(lines: Iterator[Line], name: str) -> dict[str, Line]:
    """Return the line of each label's neighbours."""
    records: dict[str, Line] = {}
    for number, words in lines:
        if len(words) != 2 or not words[1].isdecimal():
            raise InputError(
                f"{name}, row {number}: {quote(' '.join(words))} is not a label followed by its number of neighbours. "
                "A label with spaces needs a table of from, to and weight."
            )
        label = words[0]
        announced = int(words[1])
        if label in records:
            raise InputError(f"{name}, row {number}: {quote(label)} has a second record. Keep one.")
        records[label] = next(lines, (number, [])) if announced else (number, [])
        if len(records[label][1]) != announced:
            raise InputError(
                f"{name}, row {number}: {quote(label)} announces {count(announced, 'neighbour')}, but the next row "
                f"lists {len(records[label][1])}. Export the file again, or correct the number."
            )
    return records
