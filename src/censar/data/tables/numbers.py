"""From cells to numbers: decimal marks, thousands separators and blanks."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from censar.common.arguments import setting
from censar.common.arrays import Array
from censar.common.phrases import listing
from censar.data.spellings import second_spellings, unpadded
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
_NAMES = {".": "decimal point", ",": "decimal comma"}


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
    bad: Array | None = None  # the cells at fault. In a column that must hold numbers, they are NaN.
    is_ambiguous: bool = False  # the fault is only that the decimal mark is not known

    @property
    def blanks(self) -> Array:
        """In a column of numbers, the cells that are missing and not bad."""
        return np.isnan(self.values) if self.bad is None else np.isnan(self.values) & ~self.bad

    def take(self, keep: Array) -> "Parsed":
        return replace(self, values=self.values[keep], bad=None if self.bad is None else self.bad[keep])


def parse_columns(table: Table, columns: list[str], numeric: str | None = None) -> dict[str, Parsed]:
    """Read each column as numbers or as text. The column named by ``numeric`` is never taken for text.

    A number such as 1.234 follows the rest of its column, else the table's ``decimal``, else a comma as separator, and
    only then the other columns.
    """
    parsed: dict[str, Parsed] = {}
    texts: dict[str, _TextColumn] = {}
    for name in columns:
        cells = table.cells[name]
        if isinstance(cells.dtype, pd.CategoricalDtype) and name != numeric:
            levels = tuple(dict.fromkeys(filter(None, map(_word, cells.cat.categories))))
            parsed[name] = Parsed(table.map(name, _word), levels=levels)
            _note_missing_words(table, name)
        elif cells.dtype.kind in "biuf":
            parsed[name] = Parsed(cells.to_numpy(dtype=float, na_value=np.nan, copy=True))
        else:
            texts[name] = _TextColumn(table, name, is_numeric=name == numeric)
    shown = {column.marks[0]: name for name, column in texts.items() if len(column.marks) == 1}
    return {name: parsed.get(name) or texts[name].parse(shown) for name in columns}


def parse_numbers(table: Table, column: str) -> Parsed:
    """Read one column that must hold numbers."""
    return parse_columns(table, [column], numeric=column)[column]


def holds_numbers(table: Table, column: str) -> bool:
    """Say whether any cell is a number."""
    return any(np.isfinite(values).any() for values in _TextColumn(table, column).value.values())


class _TextColumn:
    """A column's distinct cells, with the ``value`` of each under either decimal mark, and where that is ``bad``."""

    def __init__(self, table: Table, name: str, is_numeric: bool = False) -> None:
        self.table = table
        self.name = name
        self.is_numeric = is_numeric
        cells = table.cells[name]
        head = cells.iloc[:_SAMPLE].tolist()
        is_text = len(head) == _SAMPLE and all(isinstance(cell, str) for cell in head)
        if is_text and len(set(head)) > _MOSTLY_DISTINCT * _SAMPLE:  # not worth looking for repeats
            self.codes = np.arange(len(cells))
            self.cells = cells.to_numpy(object, na_value="").tolist()
        else:
            self.codes, self.cells = distinct(cells)
        self.value = _all_at_once(self.cells)
        self.bad = {mark: np.zeros(len(self.cells), dtype=bool) for mark in self.value}
        for mark in () if self.value else ".,":
            self.value[mark], self.bad[mark] = _one_by_one(self.cells, mark)
        self.marks = [mark for mark in self.value if not self.bad[mark].any()]  # those that fit every cell

    def parse(self, shown: dict[str, str]) -> Parsed:
        """``shown`` has, for a decimal mark, a column of the table that only this mark fits."""
        if not self.marks:
            return self._not_numbers()
        if not self.is_numeric and (fault := self._padded_codes()):
            return Parsed(self.table.map(self.name, _word), fault)
        first, last = self.value[self.marks[0]], self.value[self.marks[-1]]
        doubtful = (first != last) & ~np.isnan(first)
        return self._with_either_mark(doubtful, shown) if doubtful.any() else self._with_own_mark()

    def _with_own_mark(self) -> Parsed:
        """Read a column whose cells leave no doubt. The user's mark may be for another file, but it beats a slip."""
        mark = self.marks[0]
        decimal = self.table.decimal
        is_overruled = decimal is not None and decimal not in self.marks
        if is_overruled:
            as_told, showing = _one_by_one(self.cells, _OTHER[mark])
            changed = np.abs(as_told - self.value[mark]) > 0
            if showing.sum() < _MIN_SHOWING and showing.sum() <= changed.sum():
                fault = (
                    f"is no number with {setting('decimal', decimal)}. Write the whole column with one decimal mark."
                )
                return self._faulty(showing, mark, fault, is_ambiguous=True)
        if mark == "," or is_overruled:
            log = self.table.log.of_column(self.name)
            log.it.inform(_NAMES[mark], f"was read with a {_NAMES[mark]}, as its cells show.")
        return Parsed(self.value[mark][self.codes])

    def _with_either_mark(self, doubtful: Array, shown: dict[str, str]) -> Parsed:
        """Read a column that both marks fit, though they give the ``doubtful`` cells different values."""
        table = self.table
        cell = table.first(doubtful[self.codes], self.name)
        example = {mark: f"{self.value[mark][np.argmax(doubtful)]:.15g}" for mark in ".,"}
        is_plain_csv = table.comma_separated and self._looks_decimal(doubtful, beside_commas=False)
        if table.decimal is not None:
            mark = table.decimal
        elif is_plain_csv and self._looks_decimal(doubtful, beside_commas="," in shown):
            mark = "."
        elif not is_plain_csv and len(shown) == 1:
            (mark,) = shown
        else:
            point, comma = (f"{setting('decimal', mark)} it is {example[mark]}" for mark in ".,")
            return self._faulty(doubtful, ".", f"is ambiguous. With {point}, and with {comma}.", is_ambiguous=True)
        log = table.log.of_column(self.name)
        note = f"{cell} was read as {example[mark]}"
        if table.decimal is None:
            reason = "since commas separate the columns" if is_plain_csv else f"like the numbers in {shown[mark]!r}"
            remedy = f"If it is {example[_OTHER[mark]]}, use {setting('decimal', _OTHER[mark])}."
            log.caution(f"{_NAMES[mark]} guessed", f"{note}, {reason}. {remedy}")
        elif mark == "," or "," in cell:
            log.inform("decimal mark as given", f"{note}.")
        return Parsed(self.value[mark][self.codes])

    def _looks_decimal(self, doubtful: Array, beside_commas: bool) -> bool:
        """Say whether the doubtful cells are like 1.234, and not 1.200 beside a bare 950.

        ``beside_commas`` says that another column has decimal commas. Then 1.234 beside 950 is in doubt too.
        """
        cells = [tidy(self.cells[at]) for at in np.flatnonzero(doubtful)]
        if any("," in cell for cell in cells):
            return False
        sure = np.abs(self.value["."][~doubtful])
        may_be_thousands = beside_commas or any(cell.endswith("0") for cell in cells)
        return not (may_be_thousands and (sure > 1).any() and not (sure > 999).any())

    def _faulty(self, bad: Array, mark: str, fault: str, is_ambiguous: bool = False) -> Parsed:
        where = bad[self.codes]
        numbers = np.where(where, np.nan, self.value[mark][self.codes])
        values = numbers if self.is_numeric else self.table.map(self.name, _word)
        fault = self.table.spreadsheet_error(self.name) or f"{self.table.cell(where, self.name)} {fault}"
        return Parsed(values, fault, bad=where, is_ambiguous=is_ambiguous)

    def _padded_codes(self) -> str | None:
        """Refuse to take codes for numbers if that would merge some, as it would SITC's 1, 01 and 001."""
        padded = [cell for cell in self.cells if isinstance(cell, str) and cell[:1] == "0" and cell.strip().isdecimal()]
        if set(map(tidy, padded)) <= {"0"}:
            return None
        difference = "leading zeros, so they look like codes. If they are the same number, write them alike."
        return self._two_spellings(filter(str.isdecimal, map(tidy, self.cells)), unpadded, difference)

    def _not_numbers(self) -> Parsed:
        """Tell a column of categories from a column of numbers that has something else in it."""
        mark = min(".,", key=lambda mark: self.bad[mark][self.codes].sum())
        words = [tidy(self.cells[at]) for at in np.flatnonzero(self.bad[mark])]
        with_units = sum(bool(_WITH_UNIT.fullmatch(word)) for word in words) > len(words) / 2
        has_error = not SPREADSHEET_ERRORS.isdisjoint(words)
        if self.is_numeric or has_error or with_units or np.isfinite(self.value[mark]).any():
            remedy = "Write plain numbers with one kind of decimal mark, and leave missing ones blank."
            return self._faulty(self.bad[mark], mark, f"is not a number like the others in its column. {remedy}")
        fault = self._two_spellings(words, _caseless, "case, width or a full stop. Spell them alike.")
        if fault is None:
            _note_missing_words(self.table, self.name)
        return Parsed(self.table.map(self.name, _word), fault)

    def _two_spellings(self, words: Iterable[str], reduced: Callable[[str], str], difference: str) -> str | None:
        for word, earlier in second_spellings(words, reduced).items():
            place = self.table.place(self.table.map(self.name) == word, self.name)
            return f"{place}: {listing([earlier, word])} differ only in {difference}"
        return None


def _all_at_once(cells: list) -> dict[str, Array]:
    """Read a column of nothing but numbers as one text, which is several times faster. Try both decimal marks."""
    try:
        joined = "\n".join(cells)
    except TypeError:
        return {}
    if joined.count("\n") != len(cells) - 1:
        return {}
    values: dict[str, Array] = {}
    for mark in ".,":
        if values and "." not in joined and "," not in joined:
            values[mark] = values["."]
        elif not _STRAY_LINE[mark].search("\n" + joined):
            lines = _ungrouped(joined, mark).replace("NA", "").split("\n")
            values[mark] = np.fromiter((float(line or "nan") for line in lines), float, len(lines))
    return values


def _one_by_one(cells: list, mark: str) -> tuple[Array, Array]:
    """Return the cells' values, and mark those that are no number."""
    numbers = [_number(cell, mark) for cell in cells]
    return np.array(numbers, dtype=float), np.array([number is None for number in numbers], dtype=bool)


def _number(cell: object, mark: str) -> float | None:
    if isinstance(cell, np.float32 | np.float16):
        return float(str(cell))  # the decimals that it prints as
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, Real | Decimal | np.bool_) else None
    text = cell.strip() if cell.isascii() else tidy(cell).translate(_PLAIN)
    return float(_ungrouped(text, mark)) if _GRAMMAR[mark].fullmatch(text) else _WORDS.get(text.lower())


def _ungrouped(text: str, mark: str) -> str:
    return text.replace(_OTHER[mark], "").replace(" ", "").replace("'", "").replace(",", ".")


def _caseless(word: str) -> str:
    return word.translate(_PLAIN).casefold().removesuffix(".")


def _word(cell: object) -> str | None:
    """Return a cell of a column of words, or None if it is blank or says that it is missing."""
    word = tidy(cell)
    is_missing = not word or word.lower() in _MISSING_MARKS or word in _NOT_A_NUMBER or word in SPREADSHEET_ERRORS
    return None if is_missing else word


def _note_missing_words(table: Table, column: str) -> None:
    """Say which words were taken as missing, and which might have been meant so."""
    words = set(table.words(column))
    if blanked := sorted(word for word in words if word and _word(word) is None):
        log = table.at(table.map(column, blanked.__contains__, bool), column)
        log.caution("word for missing", f"{listing(blanked)} counts as missing. If it is a category, rename it.")
    if kept := sorted(words.intersection(_PERHAPS_MISSING)):
        log = table.at(table.map(column, kept.__contains__, bool), column)
        log.caution("perhaps missing", f"{listing(kept)} is taken as a category. If it means missing, blank it.")
