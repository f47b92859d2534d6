"""From a file or a DataFrame to a table: formats, size limits, and the header among title rows."""

import gzip
import hashlib
import io
import os
import re
import warnings
import zipfile
import zlib
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from censar.common.errors import InputError, nearest
from censar.common.phrases import count, listing, one_line, quote
from censar.data.messages import Log
from censar.data.tables.cells import Table, blank, check_cells, find, tidy
from censar.data.tables.delimited import SAMPLE_ROWS, HeaderTest, decode, split, too_many_fields

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
MAX_BYTES = 1 << 30  # of a file, and of its contents once unpacked


@dataclass
class Reader:
    """Opens the tables of one panel, and keeps the files' hashes."""

    log: Log
    encoding: str | None = None
    hashes: dict[str, str] = field(default_factory=dict)

    def open(self, source: Any, role: str, is_header: HeaderTest, stem: str | None = None) -> Table:
        if isinstance(source, pd.DataFrame):
            name = f"the {role} table" + (f" {quote(stem)}" if stem else "")
            return Table(name, _from_frame(source, name, self.log), stem, stem is not None)
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"The {role} table must be a path or a DataFrame, not {type(source).__name__}.")
        path, sheet = _locate(source)
        name = path.name if sheet is None else f"{path.name}#{sheet}"
        raw = self.content(path)
        separator = None
        if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            cells = _under_header(_excel(raw, name, sheet, is_header, self.log), name, is_header, self.log)
        elif raw.startswith(b"PAR1") or path.suffix.lower() == ".parquet":
            cells = _from_frame(_parquet(raw, name), name, self.log)
        elif raw.startswith(b"<stata_dta>") or ".dta" in path.name.lower():
            cells = _from_frame(_stata(raw, name), name, self.log)
        else:
            text = decode(raw, name, self.encoding, self.log)
            if not text.strip():
                raise InputError(f"{name} is empty. Export it again.")
            grid, separator = split(text, name, is_header, self.log)
            cells = _under_header(grid, name, is_header, self.log)
        default = re.sub(r"\W+", "_", sheet or path.name.split(".")[0]).strip("_")
        return Table(name, cells, stem or default, stem is not None, separator == ",")

    def content(self, path: Path) -> bytes:
        """Return a file's bytes, unpacked."""
        try:
            _check_size(path.stat().st_size, path.name, "is")
            with path.open("rb") as stream:  # a pipe or a device has no size to ask for
                raw = stream.read(-1 if path.is_file() else MAX_BYTES + 1)
            _check_size(len(raw), path.name, "is")
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}.") from None
        digest, key = hashlib.sha256(raw).hexdigest(), path.name
        while self.hashes.setdefault(key, digest) != digest:
            key += " (another)"
        return _gunzip(raw, path.name) if raw.startswith(b"\x1f\x8b") else raw


def _locate(source: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """Split "book.xlsx#Sheet", and refuse a path that is not there."""
    text = os.fspath(source)
    path, sheet = Path(os.path.expanduser(text)), None  # noqa: PTH111 - Path's version raises on "~name"
    if not os.path.exists(path) and (match := re.fullmatch(r"(.+\.xls[xm]?)#(.+)", str(path), re.I)):  # noqa: PTH110
        path, sheet = Path(match[1]), match[2]
    if "://" in text:
        raise InputError(f"{quote(text)} is an address, not a file. Download it and give the path.")
    if not os.path.exists(path):  # noqa: PTH110 - Path's version raises on a name that is too long
        beside = [entry.name for entry in path.parent.glob("*")] if os.path.isdir(path.parent) else []  # noqa: PTH112
        raise InputError(f"There is no file {str(path)[:300]!r}.{nearest(path.name, beside)}")
    return path, sheet


def _check_size(size: int, name: str, verb: str) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{name} {verb} more than the limit of {MAX_BYTES / 2**20:,.0f} MiB. "
            "Keep only the rows and columns that you need."
        )


def _gunzip(raw: bytes, name: str) -> bytes:
    try:
        with gzip.open(io.BytesIO(raw)) as stream:  # measure first, keeping nothing
            while stream.read(1 << 22):
                _check_size(stream.tell(), name, "unpacks to")
        return gzip.decompress(raw)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{name} is a damaged or cut-off gzip file. Copy or export it again.") from None


def _foreign(name: str, kind: str, error: Exception) -> InputError:
    if isinstance(error, InputError):
        return error
    if isinstance(error, ImportError):
        return InputError(f"Reading {name} needs an extra: pip install 'censar[{kind.lower()}]'.")
    return InputError(f"{name} cannot be read as {kind} ({one_line(error)}). Export it again, or as CSV.")


def _excel(raw: bytes, name: str, sheet: str | None, is_header: HeaderTest, log: Log) -> pd.DataFrame:
    if not raw.startswith(b"PK"):
        raise InputError(f"{name} is an old or password-protected Excel file. Save it as .xlsx or CSV.")
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            _check_size(sum(member.file_size for member in archive.infolist()), name, "unpacks to")
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError(f"{name} is an archive, not an Excel workbook. Unpack it, or export CSV.")
        with warnings.catch_warnings(), pd.ExcelFile(io.BytesIO(raw), engine="openpyxl") as book:
            warnings.simplefilter("ignore", UserWarning)  # about styles and other things that are not data

            def parse(title: str, rows: int | None = None) -> pd.DataFrame:
                return pd.read_excel(book, title, header=None, dtype=object, na_filter=False, nrows=rows)

            titles = [str(title) for title in book.sheet_names]
            extents = {page.title: (page.max_row or 0) * (page.max_column or 0) for page in book.book.worksheets}
            if sheet is None:
                heads = {title: parse(title, 50).to_numpy().tolist() for title in titles}
                filled = [title for title in titles if heads[title]] or titles[:1]
                fitting = [title for title in filled if any(map(is_header, heads[title]))] or filled
                if len(fitting) > 1:
                    raise InputError(
                        f"{name} has the sheets {listing(fitting)}. Choose one, as in '{name}#{fitting[0]}'."
                    )
                sheet = fitting[0]
                if len(filled) > 1:
                    log.notes.append(f"Of the sheets of {name}, {quote(sheet)} was read.")
            if (title := find(sheet, titles)) is None:
                raise InputError(f"{name}: there is no such sheet. The sheets are {listing(titles)}.")
            check_cells(extents[title], name)
            grid = parse(title)
    except Exception as error:  # each reader has errors of its own for a damaged file
        raise _foreign(name, "Excel", error) from None
    grid.index = pd.RangeIndex(1, len(grid) + 1)
    return grid


def _parquet(raw: bytes, name: str) -> pd.DataFrame:
    try:
        from pyarrow import parquet

        about = parquet.read_metadata(io.BytesIO(raw))
        unpacked = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        _check_size(unpacked, name, "unpacks to")
        check_cells(about.num_rows * about.num_columns, name)
        return _numbered(pd.read_parquet(io.BytesIO(raw)))
    except Exception as error:
        raise _foreign(name, "Parquet", error) from None


def _stata(raw: bytes, name: str) -> pd.DataFrame:
    try:
        frame = pd.read_stata(io.BytesIO(raw))
    except Exception as error:
        raise _foreign(name, "Stata", error) from None
    for column in frame.select_dtypes("float32"):  # so that 0.1 is not 0.10000000149, above a threshold
        frame[column] = frame[column].to_numpy().astype(str).astype(float)
    return _numbered(frame)


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    frame = _index_as_columns(frame)
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def _index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Turn an index that holds keys, or a matrix's row labels, into columns."""
    index = frame.index
    levels = [level for level in index.names if level is not None and level not in frame.columns]
    if levels:
        return frame.reset_index(levels).reset_index(drop=True)
    if index.nlevels == 1 and index.name is None:
        square = len(index) == frame.shape[1] and set(map(tidy, index)) == set(map(tidy, frame.columns))
        if square or (index.dtype.kind == "O" and "" not in frame.columns):
            return pd.concat([pd.Series(index, index=index, name=""), frame], axis=1)
    return frame


def _from_frame(frame: pd.DataFrame, name: str, log: Log) -> pd.DataFrame:
    if frame.columns.nlevels > 1:
        raise InputError(f"{name} has several levels of column names. Flatten them to one.")
    frame = _index_as_columns(frame)
    return _with_headings(frame, [tidy(heading) for heading in frame.columns], name, log)


def _under_header(grid: pd.DataFrame, name: str, is_header: HeaderTest, log: Log) -> pd.DataFrame:
    """Find the header in a grid of cells, and return what stands under it."""
    rows = [[tidy(cell) for cell in row] for row in grid.head(SAMPLE_ROWS).to_numpy().tolist()]
    filled = [sum(map(bool, row)) for row in rows]
    if not any(filled):
        raise InputError(f"{name} is empty. Export it again.")
    sizes = Counter(size for size in filled if size > 1) or Counter([1])
    usual = max(sizes, key=lambda size: (sizes[size], size))
    full = [at for at, row in enumerate(rows) if filled[at] and filled[at] + (not row[0]) >= usual]
    keyed = [at for at, row in enumerate(rows[:50]) if filled[at] > 1 and is_header(row)]
    matrix = [at for at in range(min(len(rows), 50)) if _heads_matrix(rows[at], rows[at + 1 :])]
    at = ([at for at in keyed if at in full] or keyed or matrix or full)[0]
    headings = rows[at]
    if titles := [" ".join(filter(None, row)) for row in rows[:at] if any(row)]:
        log.notes.append(f"{name}: skipped {count(len(titles), 'row')} above the header: {listing(titles, 3)}.")
    body = grid.iloc[at + 1 :]
    if at in matrix and headings[0] and not headings[-1] and headings[0] in {row[0] for row in rows[at + 1 :]}:
        headings = ["", *headings[:-1]]  # R writes no corner cell
    last = max(position for position, heading in enumerate(headings) if heading)
    for position in range(last + 1, len(headings)):
        if (stray := ~blank(body.iloc[:, position])).any():
            raise InputError(too_many_fields(Table(name, body).place(stray)))
    cells = _with_headings(body.iloc[:, : last + 1], headings[: last + 1], name, log)
    return _without_footer(cells, name, log)


def _heads_matrix(row: list[str], below: list[list[str]]) -> bool:
    labels = set(row[1:]) - {""}
    starts = {other[0] for other in below if other[0]}
    shared = len(labels & starts)
    return shared >= 3 and shared > 0.8 * max(min(len(labels), len(below)), len(starts) - 2)


def _with_headings(body: pd.DataFrame, headings: list[str], name: str, log: Log) -> pd.DataFrame:
    """Name the columns, and drop empty rows. Only the first column, a matrix's labels, may lack a name."""
    for position, heading in enumerate(headings):
        if position and not heading and not blank(body.iloc[:, position]).all():
            log.notes.append(f"{name}: column {position + 1} has no name and was left out.")
    kept = [position for position, heading in enumerate(headings) if heading or not position]
    names = [headings[position] for position in kept]
    if repeated := [heading for heading, times in Counter(names).items() if times > 1]:
        raise InputError(f"{name} has more than one column named {listing(repeated)}. Rename or remove one.")
    cells = (body if len(kept) == len(headings) else body.iloc[:, kept]).set_axis(names, axis=1)
    empty = np.arange(len(cells))
    for column in names:
        if len(empty):
            empty = empty[blank(cells[column].iloc[empty])]
    if len(empty) == len(cells):
        raise InputError(f"{name} has no rows of data under its header. Export it again.")
    return cells.iloc[np.delete(np.arange(len(cells)), empty)] if len(empty) else cells


def _without_footer(cells: pd.DataFrame, name: str, log: Log) -> pd.DataFrame:
    """Drop closing remarks such as "Source: World Bank", which fill only the first cell of a row."""
    remarks: list[str] = []
    for row in cells.tail(min(20, len(cells) - 1)).to_numpy()[::-1]:
        first, *others = map(tidy, row)
        if any(others) or not re.search(r":|^[#*`]|(\S+ ){5}", first):
            break
        remarks.insert(0, first)
    if remarks:
        log.notes.append(f"{name}: skipped {count(len(remarks), 'row')} below the data: {listing(remarks, 3)}.")
    return cells.iloc[: len(cells) - len(remarks)]
