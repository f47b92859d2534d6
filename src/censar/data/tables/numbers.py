"""From cells to numbers: decimal marks, thousands separators and blanks."""

import re
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from censar.common.arguments import setting
from censar.common.arrays import Array
from censar.common.notes import Note, caution
from censar.common.phrases import listing
from censar.data.messages import Log
from censar.data.tables.cells import SPREADSHEET_ERRORS, Table, distinct, tidy

_MISSING_MARKS = ("n/a", "n.a.", "#n/a", "<na>", "null", ".", "..", "...")  # in any column and any letter case
_NOT_A_NUMBER = ("NaN", "nan", "NAN")  # Nan is a province of Thailand
_PERHAPS_MISSING = ("NA", "na", "None", "-", "–", "—")  # among words, these may be categories
_BLANKS = ("", "nan", *_MISSING_MARKS, *map(str.lower, _PERHAPS_MISSING))
_WORDS = dict.fromkeys(_BLANKS, np.nan) | {"true": 1.0, "false": 0.0}
_WORDS |= {sign + word: float(sign + "inf") for sign in ("", "+", "-") for word in ("inf", "infinity")}
_PLAIN = str.maketrans(
    {"\u2212": "-", "\u00a0": " ", "\u2009": " ", "\u202f": " ", "’": "'"}
    | {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
)
_SAMPLE = 1000  # cells, which show whether a column repeats itself
_MOSTLY_DISTINCT = 0.9
_MIN_SHOWING = 3  # cells that show another decimal mark than the user's; fewer may be slips
_OTHER = {".": ",", ",": "."}


def _grammar(mark: str) -> re.Pattern[str]:
    """Match a number with this decimal mark, whose digits may be grouped in threes or as in India."""
    threes = rf"[1-9]\d{{0,2}}([{_OTHER[mark]} '])(?:\d{{3}}\1)*\d{{3}}"
    indian = rf"[1-9]\d?(?:[{_OTHER[mark]}]\d\d)+[{_OTHER[mark]}]\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:\d+|{threes}|{indian})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


_GRAMMAR = {mark: _grammar(mark) for mark in ".,"}
_STRAY_LINE = {
    mark: re.compile(rf"\n(?!-?[0-9]++(?:[{mark}][0-9]++)?$|(?:{grammar.pattern}|NA|)$)", re.MULTILINE)
    for mark, grammar in _GRAMMAR.items()
}
_WITH_UNIT = re.compile(r"(?:[^\w\s]{1,2}|[A-Z]{2,3}[ $])? ?-?\d[\d.,' ]*\D{0,12}")


@dataclass(frozen=True)
class Parsed:
    """A column as floats, or as text if ``values`` holds objects. Missing cells are NaN or None.

    ``fault`` is the refusal for whoever takes the column as it is; unused, it does no harm.
    """

    values: Array
    fault: str | None = None
    levels: tuple[str, ...] | None = None  # the order of a pandas Categorical
    numbers: Array | None = None  # of a faulty column: those cells that could be read, else NaN
    bad: Array | None = None
    is_ambiguous: bool = False  # the fault is only that the decimal mark is not known


class _Readings:
    """A column's distinct cells as read with a decimal point and with a decimal comma."""

    def __init__(self, cells: pd.Series) -> None:
        head = cells.iloc[:_SAMPLE].tolist()
        is_text = len(head) == _SAMPLE and all(isinstance(cell, str) for cell in head)
        if is_text and len(set(head)) > _MOSTLY_DISTINCT * _SAMPLE:
            self.codes = np.arange(len(cells))
            self.cells = cells.to_numpy(object, na_value="").tolist()
        else:  # worth looking for repeats
            self.codes, self.cells = distinct(cells)
        self.value: dict[str, Array] = {}
        self.bad: dict[str, Array] = {}
        if not self._all_at_once():
            for mark in ".,":
                read = [_number(cell, mark) for cell in self.cells]
                self.bad[mark] = np.array([number is None for number in read], dtype=bool)
                self.value[mark] = np.array(read, dtype=float)
        self.marks = [mark for mark in self.value if not self.bad[mark].any()]
        self.differ = np.zeros(len(self.cells), dtype=bool)
        if len(self.marks) == 2:
            self.differ = (self.value["."] != self.value[","]) & ~np.isnan(self.value["."])

    def _all_at_once(self) -> bool:
        """Read a column of nothing but numbers as one text, which is several times faster."""
        try:
            joined = "\n".join(self.cells)
        except TypeError:
            return False
        if joined.count("\n") != len(self.cells) - 1:
            return False
        whole = "." not in joined and "," not in joined
        for mark in ".,":
            if whole and self.value:
                self.value[mark] = self.value["."]
                self.bad[mark] = self.bad["."]
            elif not _STRAY_LINE[mark].search("\n" + joined):
                lines = _bare(joined, mark).replace("NA", "").split("\n")
                self.value[mark] = np.fromiter((float(line or "nan") for line in lines), float, len(lines))
                self.bad[mark] = np.zeros(len(lines), dtype=bool)
        return bool(self.value)

    def looks_decimal(self, beside_commas: bool) -> bool:
        """Say whether the doubtful cells are like 1.234, and not 1.200 beside a bare 950.

        ``beside_commas`` says that another column has decimal commas. Then 1.234 beside 950 is in doubt too.
        """
        doubtful = [tidy(self.cells[at]) for at in np.flatnonzero(self.differ)]
        if any("," in cell for cell in doubtful):
            return False
        sure = np.abs(self.value["."][~self.differ])
        may_be_thousands = beside_commas or any(cell.endswith("0") for cell in doubtful)
        return not (may_be_thousands and (sure > 1).any() and not (sure > 999).any())


def holds_numbers(cells: pd.Series) -> bool:
    """Say whether any cell is a number."""
    return any(np.isfinite(values).any() for values in _Readings(cells).value.values())


def _number(cell: object, mark: str) -> float | None:
    if isinstance(cell, np.float32 | np.float16):
        return float(str(cell))  # the decimals that it prints as
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, Real | Decimal | np.bool_) else None
    text = cell.strip() if cell.isascii() else tidy(cell).translate(_PLAIN)
    if not _GRAMMAR[mark].fullmatch(text):
        return _WORDS.get(text.lower())
    return float(_bare(text, mark))


def _bare(text: str, mark: str) -> str:
    return text.replace(_OTHER[mark], "").replace(" ", "").replace("'", "").replace(",", ".")


def parse_columns(
    table: Table, columns: list[str], decimal: str | None, log: Log, numeric: str | None = None
) -> dict[str, Parsed]:
    """Read each column as numbers or as text. The column named by ``numeric`` is never taken for text.

    A number such as 1.234 follows the rest of its column, else ``decimal``, else a comma as separator, and only then
    the other columns.
    """
    parsed: dict[str, Parsed] = {}
    readings: dict[str, _Readings] = {}
    for column in columns:
        cells = table.cells[column]
        if isinstance(cells.dtype, pd.CategoricalDtype) and column != numeric:
            levels = tuple(dict.fromkeys(filter(None, map(_word, cells.cat.categories))))
            codes, words = distinct(cells)
            parsed[column] = Parsed(_text(codes, words), levels=levels)
            log.notes += _missing_words(table, column, codes, words)
        elif cells.dtype.kind in "biuf":
            parsed[column] = Parsed(cells.to_numpy(dtype=float, na_value=np.nan, copy=True))
        else:
            readings[column] = _Readings(cells)
    shown = {reading.marks[0]: column for column, reading in readings.items() if len(reading.marks) == 1}
    for column, reading in readings.items():
        if not reading.marks:
            parsed[column] = _not_numbers(table, column, reading, column == numeric)
            if parsed[column].fault is None:
                log.notes += _missing_words(table, column, reading.codes, reading.cells)
        elif column != numeric and (codes_fault := _padded_codes(table, column, reading)):
            parsed[column] = Parsed(_text(reading.codes, reading.cells), codes_fault)
        elif reading.differ.any():
            parsed[column] = _with_either_mark(table, column, reading, decimal, shown, log)
        else:
            parsed[column] = _with_own_mark(table, column, reading, decimal, log)
    return {column: parsed[column] for column in columns}


def parse_numbers(table: Table, column: str, decimal: str | None, log: Log) -> Parsed:
    """Read one column that must hold numbers."""
    return parse_columns(table, [column], decimal, log, numeric=column)[column]


def _with_own_mark(table: Table, column: str, reading: _Readings, decimal: str | None, log: Log) -> Parsed:
    """Read a column that only one decimal mark fits. The user's mark may be for another file, but beats typos."""
    mark = reading.marks[0]
    values = reading.value[mark]
    is_overruled = decimal is not None and decimal not in reading.marks
    if is_overruled:
        as_told = [_number(cell, _OTHER[mark]) for cell in reading.cells]
        showing = np.array([number is None for number in as_told])
        changed = np.abs(np.array(as_told, dtype=float) - values) > 0
        if showing.sum() < _MIN_SHOWING and showing.sum() <= changed.sum():
            where = showing[reading.codes]
            fault = (
                f"{table.place(where, column)}: {table.first(where, column)} is no number with "
                f"{setting('decimal', decimal)}. Write the whole column with one decimal mark."
            )
            return _in_doubt(reading, where, fault)
    if mark == "," or is_overruled:
        name = "comma" if mark == "," else "point"
        log.inform(
            "decimal mark",
            f"{table.name}, column {column!r} was read with a decimal {name}, as its cells show.",
            table.name,
            column,
        )
    return Parsed(values[reading.codes])


def _with_either_mark(
    table: Table, column: str, reading: _Readings, decimal: str | None, shown: dict[str, str], log: Log
) -> Parsed:
    """Read a column that both decimal marks fit. ``shown`` has, for a mark, another column that only it fits."""
    where = reading.differ[reading.codes]
    cell = table.first(where, column)
    example = {mark: f"{reading.value[mark][reading.codes[np.argmax(where)]]:.15g}" for mark in ".,"}
    is_plain_csv = table.comma_separated and reading.looks_decimal(beside_commas=False)
    if decimal is not None:
        mark = decimal
    elif is_plain_csv and reading.looks_decimal(beside_commas="," in shown):
        mark = "."
    elif not is_plain_csv and len(shown) == 1:
        (mark,) = shown
    else:
        fault = (
            f"{table.place(where, column)}: {cell} is ambiguous. With {setting('decimal', '.')} it is "
            f"{example['.']}, and with {setting('decimal', ',')} it is {example[',']}."
        )
        return _in_doubt(reading, where, fault)
    note = f"{table.name}, column {column!r}: {cell} was read as {example[mark]}"
    if decimal is None:
        reason = "since commas separate the columns" if is_plain_csv else f"like the numbers in {shown[mark]!r}"
        log.caution(
            "decimal mark guessed",
            f"{note}, {reason}. If it is {example[_OTHER[mark]]}, use {setting('decimal', _OTHER[mark])}.",
            table.name,
            column,
        )
    elif mark == "," or "," in cell:
        log.inform("decimal mark", f"{note}.", table.name, column)
    return Parsed(reading.value[mark][reading.codes])


def _in_doubt(reading: _Readings, where: Array, fault: str) -> Parsed:
    numbers = np.where(where, np.nan, reading.value[reading.marks[0]][reading.codes])
    return Parsed(_text(reading.codes, reading.cells), fault, numbers=numbers, bad=where, is_ambiguous=True)


def _word(cell: object) -> str | None:
    """Return a cell of a column of words, or None if it is blank or says that it is missing."""
    word = tidy(cell)
    is_missing = not word or word.lower() in _MISSING_MARKS or word in _NOT_A_NUMBER or word in SPREADSHEET_ERRORS
    return None if is_missing else word


def _text(codes: Array, cells: list) -> Array:
    return np.array([_word(cell) for cell in cells], dtype=object)[codes]


def _missing_words(table: Table, column: str, codes: Array, cells: list) -> list[Note]:
    """Say which words were taken as missing, and which might have been meant so."""
    words = [tidy(cell) for cell in cells]
    blanked = sorted({word for word in words if word and _word(word) is None})
    doubtful = sorted(set(words).intersection(_PERHAPS_MISSING))
    notes = []
    for marks, meaning in (
        (blanked, "counts as missing. If it is a category, give it another name"),
        (doubtful, "is taken as a category. If it means missing, leave the cell blank"),
    ):
        if marks:
            where = np.array([word in marks for word in words])[codes]
            notes.append(
                caution(
                    "word for missing",
                    f"{table.place(where, column)}: {listing(marks)} {meaning}.",
                    table.name,
                    column,
                    *marks,
                )
            )
    return notes


def _padded_codes(table: Table, column: str, reading: _Readings) -> str | None:
    """Refuse to take codes for numbers if that would merge some, as it would SITC's 1, 01 and 001."""
    padded = [cell for cell in reading.cells if isinstance(cell, str) and cell[:1] == "0" and cell.strip().isdecimal()]
    if not padded or set(map(tidy, padded)) == {"0"}:
        return None
    spellings: dict[str, str] = {}
    for code in filter(str.isdecimal, map(tidy, reading.cells)):
        if (other := spellings.setdefault(code.lstrip("0"), code)) != code:
            place = table.place(_text(reading.codes, reading.cells) == code, column)
            return (
                f"{place}: {listing([other, code])} differ only in leading zeros, so they look like codes. If they "
                "are the same number, write them alike."
            )
    return None


def _not_numbers(table: Table, column: str, reading: _Readings, numeric: bool) -> Parsed:
    """Tell a column of categories from a column of numbers that has something else in it."""
    text = _text(reading.codes, reading.cells)
    mark = min(".,", key=lambda mark: reading.bad[mark][reading.codes].sum())
    words = [tidy(reading.cells[at]) for at in np.flatnonzero(reading.bad[mark])]
    with_units = sum(bool(_WITH_UNIT.fullmatch(word)) for word in words) > len(words) / 2
    error = table.spreadsheet_error(column, reading.codes, reading.cells)
    if numeric or error or with_units or np.isfinite(reading.value[mark]).any():
        where = reading.bad[mark][reading.codes]
        fault = error or (
            f"{table.place(where, column)}: {table.first(where, column)} is not a number like the others in "
            "its column. Write plain numbers with one kind of decimal mark, and leave missing ones blank."
        )
        return Parsed(text, fault, numbers=reading.value[mark][reading.codes], bad=where)
    spellings: dict[str, str] = {}
    for word in words:
        if (other := spellings.setdefault(word.translate(_PLAIN).casefold().removesuffix("."), word)) != word:
            place = table.place(text == word, column)
            return Parsed(
                text, f"{place}: {listing([other, word])} differ only in case, width or a full stop. Spell them alike."
            )
    return Parsed(text)
