"""Text files: their encoding, their separator and their cells. A user's and a publisher's are sniffed alike."""

import codecs
import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

import pandas as pd

from censar.common.arguments import setting
from censar.common.errors import InputError
from censar.common.phrases import count, listing, one_line, quote
from censar.data.messages import Log
from censar.data.tables.cells import check_cells
from censar.data.tables.headers import HEADER_ROWS, SAMPLE_ROWS, HeaderTest, too_many_fields

# For pandas.read_csv: each line is a row, so that rows keep their numbers, and no column becomes the index.
EVERY_ROW = {"header": None, "index_col": False, "skip_blank_lines": False, "skipinitialspace": True}
_MARK_BYTES = 200  # that show UTF-16 without a byte-order mark
_SAMPLE_CHARACTERS = 1 << 21
_MAX_PADDING = 10_000_000  # cells that short rows may lack, beyond one for each character of the file
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_encoding(encoding: str | None) -> None:
    try:
        "".encode(codecs.lookup("utf-8" if encoding is None else encoding).name)
    except (LookupError, TypeError):
        raise InputError(
            f"There is no encoding {encoding!r}. Name the file's code page, as in "
            f"{setting('encoding', 'cp1252')} for Western Europe."
        ) from None


def decode(raw: bytes, encoding: str | None, log: Log) -> str:
    """Decode by the byte-order mark, else as UTF-8, else as the user says."""
    marked = _marked_encoding(raw)
    try:
        return raw.decode(marked or "utf-8").removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        if marked:
            raise InputError(f"{log.name} is cut off or is not a text table. Export it again as CSV.") from None
        start = error.start
    line = len(raw[: start + 1].splitlines())
    if encoding is not None:
        with suppress(UnicodeError):
            text = raw.decode(encoding)
            log.it.inform("encoding", f"was read as {encoding}.")
            return text
        raise InputError(
            f"{log.name} is neither UTF-8 (see row {line}) nor {encoding}. Give the right {setting('encoding', ...)}, "
            "or save the file as UTF-8."
        )
    if word := _western_word(raw):
        guess = f"is not UTF-8 and was read as Western European (cp1252), which gives {quote(word)}."
        log.it.caution("encoding guessed", f"{guess} If that is misspelt, set {setting('encoding', ...)}.")
        return raw.decode("cp1252")
    example = quote(raw[:start].splitlines()[-1][-20:].decode(errors="ignore") if start else "")
    raise InputError(
        f"{log.name}, row {line}: the text after {example} is not UTF-8. Save the file as UTF-8, or name its "
        f"encoding, such as {setting('encoding', 'cp1252')}; others are cp1250, cp1251, gbk, cp932 and cp949."
    )


def _marked_encoding(raw: bytes) -> str | None:
    """Tell UTF-16 and UTF-32 by the byte-order mark, or UTF-16 by its zero bytes."""
    marked = next((codec for mark, codec in _MARKS if raw.startswith(mark)), None)
    head = raw[:_MARK_BYTES]
    if marked is None and head.count(0) > len(head) / 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return marked


def encoding_of(blocks: Iterator[bytes], otherwise: str) -> str:
    """Return the encoding of a file that is read in blocks. The first block beyond ASCII shows if it is UTF-8."""
    head = next(blocks, b"")
    if marked := _marked_encoding(head):
        return marked
    beyond_ascii = next((block for block in chain([head], blocks) if not block.isascii()), b"")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(beyond_ascii)  # the block may end inside a character
    except UnicodeDecodeError:
        return otherwise
    return "utf-8-sig"


def _western_word(raw: bytes) -> str | None:
    """Return an accented word if every byte beyond ASCII is an accent or apostrophe in a Latin word."""
    if not raw.decode(errors="ignore").isascii():  # partly UTF-8, so no one code page reads it
        return None
    text = raw.decode("cp1252", errors="replace")
    for match in re.finditer(r"[^\0-\x7f]+", text):
        start, end = match.span()
        beside = text[max(start - 1, 0) : start] + text[end : end + 1]
        if not (re.fullmatch("[À-ÖØ-öø-ÿ’]{1,2}", match[0]) and re.search("[A-Za-z]", beside)):
            return None
    word = re.search(r"\w{0,30}[^\0-\x7f]\w*", text)
    return word[0] if word else None


def separator_of(head: str, is_header: HeaderTest) -> tuple[str, list[list[str]]]:
    """Return the separator that fits the start of a text best, and the first rows as it splits them."""
    declared = re.match(r'"?sep=(.)"?[,;\t]*\n', head, re.IGNORECASE)
    samples = {separator: _sample(head, separator) for separator in (declared[1] if declared else ",;\t| ")}
    separator = max(samples, key=lambda s: _fitness(samples[s], s, is_header))
    return separator, samples[separator]


def split(text: str, is_header: HeaderTest, log: Log) -> tuple[pd.DataFrame, str]:
    """Return every cell as text, in rows numbered from 1, and the separator."""
    name = log.name
    if not text or text.isspace():
        raise InputError(f"{name} is empty. Export it again.")
    if "\0" in text:
        text = re.sub(r"\0+(?= *(?:[,;\t|\"\r\n]|$))", "", text)  # the padding of fixed-width exports
        if "\0" in text:
            raise InputError(f"{name} is not a table that can be read. Use CSV, Excel, Parquet or Stata.")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    separator, sample = separator_of(text[:_SAMPLE_CHARACTERS], is_header)
    width = max(map(len, sample), default=0) + 1
    lines = text.count("\n") + (not text.endswith("\n"))
    check_cells(lines * width, name)
    if lines * width > len(text) + _MAX_PADDING:  # pandas would pad every row to the width of the widest
        widest = 1 + [len(row) for row in sample].index(width - 1)
        raise InputError(
            f"{name}, row {widest} has {width - 1:,} fields, far more than the rest. Delete the stray ones."
        )
    grid = _grid(text, separator, width, name)
    usual = _usual_width(sample)[0]
    if len(grid) < lines:
        _refuse_swallowed_rows(grid, name, separator, usual)
    if short := _short_rows(grid, text, separator, usual):
        log.it.caution(
            "short rows",
            f"has fewer fields than usual in {count(len(short), 'row')} ({listing(short, 5, quoted=False)}). The last "
            "columns were taken as blank there; check that nothing has shifted or been cut off.",
        )
    return grid, separator


def _grid(text: str, separator: str, width: int, name: str) -> pd.DataFrame:
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            lines = io.BytesIO(text.encode(errors="replace"))
            grid = pd.read_csv(lines, sep=separator, names=range(width), dtype=object, na_filter=False, **EVERY_ROW)
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        if match := re.search(r"fields in line (\d+)", str(error)):
            raise InputError(too_many_fields(f"{name}, row {match[1]}")) from None
        if match := re.search(r"string starting at row (\d+)", str(error)):
            raise InputError(_open_quote(name, int(match[1]) + 1)) from None
        raise InputError(f"{name} cannot be read as a table: {one_line(error)}.") from None
    return grid.set_axis(pd.RangeIndex(1, len(grid) + 1))


def _short_rows(grid: pd.DataFrame, text: str, separator: str, width: int) -> list[int]:
    """Find rows that end early. pandas pads them, so only those that end in a blank are counted again."""
    if width < 3 or not ((grid[width - 1] == "") & (grid[1] != "")).any():
        return []
    with suppress(csv.Error):
        sizes = [len(row) for row in _rows(text, separator)]
        start = sizes.index(width) + 1
        return [row for row, size in enumerate(sizes[start:], start + 1) if 1 < size < width]
    return []


def _open_quote(name: str, row: int) -> str:
    return f"{name}, row {row}: a quotation mark opens and is not closed on that row. Close or remove it."


def _refuse_swallowed_rows(grid: pd.DataFrame, name: str, separator: str, width: int) -> None:
    """Two stray quotation marks would turn the rows between them into one cell."""
    for column in grid:
        for row, cell in grid[column].items():
            if "\n" in cell and cell.count(separator) >= max(width - 1, 1):
                raise InputError(_open_quote(name, row))


def _sample(text: str, separator: str) -> list[list[str]]:
    rows: list[list[str]] = []
    with suppress(csv.Error):  # an open quotation mark, which the full read reports with its row
        rows.extend(islice(_rows(text, separator), SAMPLE_ROWS))
    return rows


def _rows(text: str, separator: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)


def _usual_width(rows: list[list[str]]) -> tuple[int, int]:
    """Return the commonest number of fields above one, and how many rows have it."""
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return widths.most_common(1)[0] if widths else (1, 0)


def _fitness(rows: list[list[str]], separator: str, is_header: HeaderTest) -> tuple[bool, bool, int, bool]:
    """Rank a separator: by whether it gives the header, then by its rows of one width. A comma loses a tie."""
    width, regular = _usual_width(rows)
    headed = any(len(row) >= max(width - 1, 2) and is_header(row) for row in rows[:HEADER_ROWS])
    if separator == " ":  # a title or a header such as "Country Name" also splits at spaces
        headed = headed and regular == sum(map(bool, rows))
        return False, headed, regular * headed, False
    return headed, regular > 0, regular, separator != ","
