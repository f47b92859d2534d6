"""Finding a table in a grid of cells: its header under any titles, and its last row above any remarks."""

import re
from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd

from censar.common.errors import InputError
from censar.common.phrases import count, listing
from censar.data.messages import Log
from censar.data.tables.cells import Table, blank, tidy

HeaderTest = Callable[[list], bool]
SAMPLE_ROWS = 200  # that show how wide the table is
HEADER_ROWS = 50  # among which the header must be
_FOOTER_ROWS = 20
_REMARK = re.compile(r":|^[#*`]|(\S+ ){5}")  # a colon, a footnote's mark, or a sentence
_MATRIX_MIN_LABELS = 3  # that a matrix's header must share with its first column
_MATRIX_MIN_SHARE = 0.8


def under_header(grid: pd.DataFrame, is_header: HeaderTest, log: Log) -> pd.DataFrame:
    """Find the header in a grid whose columns are numbered from 0, and return what stands under it."""
    rows = [[tidy(cell) for cell in row] for row in grid.head(SAMPLE_ROWS).to_numpy().tolist()]
    if not any(map(any, rows)):
        raise InputError(f"{log.name} is empty. Export it again.")
    at = _header_row(rows, is_header)
    if titles := [" ".join(filter(None, row)) for row in rows[:at] if any(row)]:
        log.inform("titles skipped", f"skipped {count(len(titles), 'row')} above the header: {listing(titles, 3)}.")
    headings = rows[at]
    below = rows[at + 1 :]
    starts_with_label = headings[0] and headings[0] in {row[0] for row in below}
    if starts_with_label and not headings[-1] and _heads_matrix(headings, below):
        headings = ["", *headings[:-1]]  # R writes no corner cell
    body = grid.iloc[at + 1 :]
    width = max(position for position, heading in enumerate(headings) if heading) + 1
    for position in range(width, len(headings)):
        if (stray := ~blank(body.iloc[:, position])).any():
            raise InputError(too_many_fields(Table(body, log).place(stray)))
    return _without_footer(with_headings(body.iloc[:, :width], headings[:width], log), log)


def too_many_fields(place: str) -> str:
    return (
        f"{place} has more fields than the header. Put quotes around any text or number that holds the "
        "separator, give the last column a name, or delete the stray cell."
    )


def _header_row(rows: list[list[str]], is_header: HeaderTest) -> int:
    """Prefer a row that names the keys, then the labels of a matrix, then the first row of the usual width."""
    filled = [sum(map(bool, row)) for row in rows]
    widths = Counter(width for width in filled if width > 1) or Counter([1])
    usual = max(widths, key=lambda width: (widths[width], width))
    full = [at for at, row in enumerate(rows) if filled[at] and filled[at] + (not row[0]) >= usual]
    candidates = range(min(len(rows), HEADER_ROWS))
    keyed = [at for at in candidates if filled[at] > 1 and is_header(rows[at])]
    matrix = [at for at in candidates if _heads_matrix(rows[at], rows[at + 1 :])]
    return ([at for at in keyed if at in full] or keyed or matrix or full)[0]


def _heads_matrix(row: list[str], below: list[list[str]]) -> bool:
    across = set(row[1:]) - {""}
    down = {other[0] for other in below if other[0]}
    shared = len(across & down)
    expected = max(min(len(across), len(below)), len(down) - 2)  # two may be a total and a remark
    return shared >= _MATRIX_MIN_LABELS and shared > _MATRIX_MIN_SHARE * expected


def with_headings(body: pd.DataFrame, headings: list[str], log: Log) -> pd.DataFrame:
    """Name the numbered columns, and drop empty rows. Only the first column, a matrix's labels, may lack a name."""
    for position, heading in enumerate(headings):
        if position and not heading and not blank(body.iloc[:, position]).all():
            number = str(body.columns[position] + 1)
            log.inform("unnamed column", f"column {number} has no name and was left out.", number)
    kept = [position for position, heading in enumerate(headings) if heading or not position]
    names = [headings[position] for position in kept]
    if repeated := [heading for heading, times in Counter(names).items() if times > 1]:
        raise InputError(f"{log.name} has more than one column named {listing(repeated)}. Rename or remove one.")
    cells = (body if len(kept) == len(headings) else body.iloc[:, kept]).set_axis(names, axis=1)
    empty = np.arange(len(cells))
    for column in names:
        if len(empty):
            empty = empty[blank(cells[column].iloc[empty])]
    if len(empty) == len(cells):
        raise InputError(f"{log.name} has no rows of data under its header. Export it again.")
    return cells.iloc[np.delete(np.arange(len(cells)), empty)] if len(empty) else cells


def _without_footer(cells: pd.DataFrame, log: Log) -> pd.DataFrame:
    """Drop closing remarks such as "Source: World Bank", which fill only the first cell of a row."""
    remarks: list[str] = []
    for row in cells.tail(min(_FOOTER_ROWS, len(cells) - 1)).to_numpy()[::-1]:
        first, *others = map(tidy, row)
        if any(others) or not _REMARK.search(first):
            break
        remarks.insert(0, first)
    labels = cells.iloc[: len(cells) - len(remarks), 0]
    are_labels = " " not in "".join(remarks) and all(_REMARK.search(tidy(label)) for label in labels)  # such as US:CA
    if not remarks or are_labels:
        return cells
    log.inform("remarks skipped", f"skipped {count(len(remarks), 'row')} below the data: {listing(remarks, 3)}.")
    return cells.iloc[: len(cells) - len(remarks)]
