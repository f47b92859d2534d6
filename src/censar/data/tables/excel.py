"""Excel workbooks: a sheet's cells as a spreadsheet shows them, errors included."""

import io
import re
import warnings
import zipfile
from contextlib import closing
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from censar.common.errors import InputError
from censar.common.phrases import listing, quote
from censar.data.messages import Log
from censar.data.tables.cells import UNCALCULATED, check_cells, find
from censar.data.tables.headers import HEADER_ROWS, HeaderTest
from censar.data.tables.streams import check_size

_NEVER_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")  # set by libraries that write formulas

_Rows = dict[int, dict[int, Any]]  # the cells that hold something, by their row from 1 and their column from 0


def read_excel(raw: bytes, sheet: str | None, is_header: HeaderTest, log: Log) -> pd.DataFrame:
    """Return a sheet's filled rows and columns, labelled by their places in it."""
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), log.name)
        never_calculated = bool(_NEVER_CALCULATED.search(archive.read("xl/workbook.xml")))
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # about styles, which are not data
        with closing(load_workbook(io.BytesIO(raw), read_only=True, keep_links=False)) as book:
            titles = [page.title for page in book.worksheets]
            title = find(sheet, titles) if sheet else _likely_sheet(book, is_header, log)
            if title is None:
                raise InputError(f"{log.name}: there is no such sheet. The sheets are {listing(titles)}.")
            rows = _filled_rows(book[title], log.name)
        if formulas := {number: cells for number, cells in rows.items() if any(map(_is_formula, cells.values()))}:
            with closing(load_workbook(io.BytesIO(raw), read_only=True, keep_links=False, data_only=True)) as book:
                _put_results(book[title], formulas, never_calculated)
    return _grid(rows)


def _likely_sheet(book: Any, is_header: HeaderTest, log: Log) -> str:
    """Return the only sheet with the header that is looked for, or else the only one with anything in it."""
    name = log.name
    heads = {page.title: _filled_rows(page, name, HEADER_ROWS) for page in book.worksheets}
    filled = [title for title in heads if heads[title]] or list(heads)[:1]
    fitting = [title for title in filled if any(map(is_header, _grid(heads[title]).to_numpy().tolist()))] or filled
    if len(fitting) > 1:
        raise InputError(f"{name} has the sheets {listing(fitting)}. Choose one, as in '{name}#{fitting[0]}'.")
    if len(filled) > 1:
        log.inform("sheet", f"of its sheets, {quote(fitting[0])} was read.")
    return fitting[0]


def _filled_rows(page: Any, name: str, limit: int | None = None) -> _Rows:
    """Read the rows that hold something, and refuse the sheet as soon as they span too many cells."""
    page.reset_dimensions()  # the extent that a sheet states can be missing or wrong
    rows: _Rows = {}
    width = 1
    visited = 0
    for number, values in enumerate(islice(page.iter_rows(values_only=True), limit), start=1):
        visited += len(values) or 1  # cells that are only formatted take time too
        check_cells(visited, name)
        if n_filled := len(values) - values.count(None):
            filled = ((column, value) for column, value in enumerate(values) if value is not None)
            rows[number] = dict(islice(filled, n_filled))
            width = max(width, max(rows[number]) + 1)
            check_cells(number * width, f"{name}, which reaches row {number:,} and column {width:,},")
    return rows


def _is_formula(value: Any) -> bool:
    if isinstance(value, str):
        return value.startswith("=")
    return hasattr(value, "ref")  # an array formula or a data table


def _put_results(page: Any, formulas: _Rows, never_calculated: bool) -> None:
    """Replace each formula by the result that was saved with it."""
    page.reset_dimensions()
    results = []
    for number, saved in enumerate(islice(page.iter_rows(), max(formulas)), start=1):
        cells = formulas.get(number, {})
        results += [(cells, column, saved[column]) for column, value in cells.items() if _is_formula(value)]
    # XlsxWriter cannot calculate, and saves 0 for every formula.
    placeholders = never_calculated and not any(result.value for _, _, result in results)
    for cells, column, result in results:
        is_empty_text = result.value is None and result.data_type == "str"
        lacking = not is_empty_text and (placeholders or result.value is None)
        cells[column] = UNCALCULATED if lacking else result.value


def _grid(rows: _Rows) -> pd.DataFrame:
    columns = sorted({0}.union(*rows.values()))
    position = {column: at for at, column in enumerate(columns)}
    grid = np.full((len(rows), len(columns)), "", dtype=object)
    for at, cells in enumerate(rows.values()):
        for column, value in cells.items():
            if value is not None:
                grid[at, position[column]] = value
    return pd.DataFrame(grid, index=list(rows), columns=columns, dtype=object, copy=False)
