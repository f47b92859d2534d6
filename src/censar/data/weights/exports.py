"""Text files that start with their number of labels: GeoDa's GAL and GWT, and what Stata's spmatrix exports."""

import re
from codecs import BOM_UTF8
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from censar.common.errors import InputError, warn
from censar.common.phrases import count, quote
from censar.data.messages import Log
from censar.data.tables.cells import Table
from censar.data.weights.links import FROM_TO, LinkTable, links_of_square, listed_links

_HEADER = re.compile(r"(\d+)|0 (\d+)(?: .*)?")  # the number of labels, alone or after a 0
_NUMBER = re.compile(rb"[-+]?\.?\d\S*")
_GAL_FIELDS = 2  # a label and its number of neighbours
_GWT_FIELDS = 3  # from, to, and a distance or a weight
_ROUNDING = 1e-4  # in the sum of a row whose weights were written with six digits or so

Line = tuple[int, list[str]]  # its number and its words


def format_of(name: str, head: bytes) -> str | None:
    """Return "GAL", "GWT" or "Stata", by the file's name or else by its first two lines."""
    for kind in ("GAL", "GWT"):
        if kind in name.upper().split(".")[1:]:
            return kind
    lines = [line.split() for line in head.removeprefix(BOM_UTF8).splitlines() if line.strip()]
    if len(lines) < 2:
        return None
    first, second = lines[:2]
    if not _HEADER.fullmatch(b" ".join(first).decode("latin-1")):
        return None
    if len(second) == _GAL_FIELDS and second[1].isdigit():
        return "GAL"
    if len(second) < _GWT_FIELDS or not _NUMBER.fullmatch(second[-1]):
        return None
    if len(second) > _GWT_FIELDS:
        return "Stata" if len(first) == 1 else None  # else it is a square whose labels count from 0
    starts_with_link = len(first) == _GWT_FIELDS and _NUMBER.fullmatch(first[-1])
    return None if starts_with_link else "GWT"


def links_of_export(text: str, kind: str, log: Log) -> LinkTable:
    lines = ((number, line.split()) for number, line in enumerate(text.splitlines(), 1) if line.strip())
    number, words = next(lines, (1, []))
    header = _HEADER.fullmatch(" ".join(words))
    if header is None:
        fault = f"a {kind} file starts with its number of labels, as in '49' or '0 49 a id'."
        raise InputError(f"{log.name}, row {number}: {fault}")
    announced = int(header[1] or header[2])
    return {"GAL": _links_of_gal, "GWT": _links_of_gwt, "Stata": _links_of_stata}[kind](lines, announced, log)


def _miscounted(log: Log, announced: int, listed: int) -> InputError:
    remedy = "Export it again, or correct its first row."
    return InputError(f"{log.name} announces {count(announced, 'label')}, but lists {listed:,}. {remedy}")


def _table(lines: Iterator[Line], log: Log, fields: int, layout: str) -> Table:
    """Return rows that all have this number of fields."""
    rows = dict(lines)
    if not rows:
        raise InputError(f"{log.name} lists no link. Export it again.")
    for number, words in rows.items():
        if len(words) != fields:
            raise InputError(f"{log.name}, row {number} has {count(len(words), 'field')}, but {layout}.")
    return Table(pd.DataFrame(list(rows.values()), list(rows), dtype=object), log, decimal=".")


def _links_of_stata(lines: Iterator[Line], announced: int, log: Log) -> LinkTable:
    table = _table(lines, log, 1 + announced, f"Stata's spmatrix export writes a label and {announced:,} weights")
    if len(table.cells) != announced:
        raise _miscounted(log, announced, len(table.cells))
    log.it.inform("layout", "was read as Stata writes it, with the columns in the order of the rows.")
    return links_of_square(table, list(table.cells[0]))


def _links_of_gwt(lines: Iterator[Line], announced: int, log: Log) -> LinkTable:
    """The third column is mostly a distance. It is the weight only if it sums to 1 for each label."""
    table = _table(lines, log, _GWT_FIELDS, "each row of a GWT file has two labels and a number")
    cells = table.cells.set_axis(["from", "to", "weight"], axis=1)
    if (listed := len({*cells["from"], *cells["to"]})) > announced:
        raise _miscounted(log, announced, listed)
    third = pd.to_numeric(cells["weight"], errors="coerce")
    is_link = (cells["from"] != cells["to"]) | (third != 0)  # a 0 to itself only names a label without neighbours
    if np.allclose(third[is_link].groupby(cells["from"]).sum(), 1, rtol=0, atol=_ROUNDING):
        log.inform("weight column", "the third column sums to 1 for each label, so it is the weight.")
        return LinkTable(replace(table, cells=cells, ends=FROM_TO))
    if (third[is_link] != 1).any():
        log.caution(
            "distances not used",
            "each link has the weight 1, since the third column of a GWT file is mostly a distance. If it "
            "holds weights, replace the first row by 'from to weight' and save the file as .txt.",
        )
        warn(log.notes[-1])
    return LinkTable(replace(table, cells=cells.assign(weight=is_link.astype(float)), ends=FROM_TO))


def _links_of_gal(lines: Iterator[Line], announced: int, log: Log) -> LinkTable:
    """Each label has a line with its number of neighbours, and then a line of them."""
    records = _records(lines, log)
    if len(records) != announced:
        raise _miscounted(log, announced, len(records))
    links: list[tuple[object, object, object]] = []
    places = []
    for label, (number, neighbours) in records.items():
        if unlisted := next((neighbour for neighbour in neighbours if neighbour not in records), None):
            raise InputError(f"{log.name}, row {number}: the neighbour {quote(unlisted)} has no record of its own.")
        links += [(label, neighbour, 1) for neighbour in neighbours] or [(label, label, 0)]
        places += [number] * max(len(neighbours), 1)
    return listed_links(links, places, log)


def _records(lines: Iterator[Line], log: Log) -> dict[str, Line]:
    """Return the line of each label's neighbours."""
    records: dict[str, Line] = {}
    for number, words in lines:
        if len(words) != _GAL_FIELDS or not words[1].isdecimal():
            raise InputError(
                f"{log.name}, row {number}: {quote(' '.join(words))} is not a label followed by its number of "
                "neighbours. A label with spaces needs a table of from, to and weight."
            )
        label = words[0]
        announced = int(words[1])
        if label in records:
            raise InputError(f"{log.name}, row {number}: {quote(label)} has a second record. Keep one.")
        records[label] = next(lines, (number, [])) if announced else (number, [])
        if len(records[label][1]) != announced:
            raise InputError(
                f"{log.name}, row {number}: {quote(label)} announces {count(announced, 'neighbour')}, but the next row "
                f"lists {len(records[label][1])}. Export the file again, or correct the number."
            )
    return records
