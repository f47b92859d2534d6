"""Choose rows with ``where`` and ``where_not``, in a user's table or a publisher's file."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np

from censar.common.arguments import setting
from censar.common.arrays import Array
from censar.common.errors import InputError, nearest
from censar.common.phrases import count, listing, quote
from censar.data.messages import Log
from censar.data.spellings import did_you_mean, unpadded
from censar.data.tables.cells import Table, distinct, tidy

Conditions = Mapping[str, tuple[str, ...]]


def code_of(cell: object) -> str:
    """Return a cell as a code: 210.0 is "210", but "01" is not "1"."""
    return re.sub(r"^(-?\d+)\.0+$", r"\1", tidy(cell))


def number_of(cell: object) -> Decimal | None:
    """Return the number that a cell spells, if it does."""
    text = tidy(cell)
    return Decimal(text) if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", text) else None


def bare(code: str) -> str:
    """Let "004", "4" and "4.0" be one code, and "X" and "x" another, as they are in a publisher's file."""
    number = re.fullmatch(r"0*(\d+)(?:\.0*)?", code)
    return number[1] if number else code.casefold()


@dataclass
class _Condition:
    """One column's part of ``where`` or ``where_not``, with what it has met so far."""

    column: str
    values: Sequence[str]
    is_wanted: bool
    codes: set[str] = field(default_factory=set)
    matches: dict[str, str] = field(default_factory=dict)  # the code that each value was taken for
    kept: int = 0  # rows that meet it and all earlier conditions

    def marks(self, table: Table, is_published: bool) -> Array:
        """Mark the rows that hold one of the values."""
        positions, cells = distinct(table.cells[self.column])
        codes = [code_of(cell) for cell in cells]
        self.codes.update(codes)
        spelling = bare if is_published else str
        spelled = list(map(spelling, codes))
        for value in self.values:
            if spelling(code_of(value)) in spelled:
                self.matches[value] = code_of(value)
            elif not is_published:
                self._match_number(value, table.name)
        chosen = set(map(spelling, self.matches.values()))
        return np.array([code in chosen for code in spelled], dtype=bool)[positions]

    def _match_number(self, value: str, source: str) -> None:
        """Match a value with the only code that is the same number, unless zeros tell the codes apart."""
        number = number_of(value)
        alike = sorted(code for code in self.codes if number is not None and number_of(code) == number)
        if len(alike) == 1 and len(set(map(unpadded, self.codes))) == len(self.codes):
            self.matches[value] = alike[0]
        elif alike:
            raise InputError(
                f"{source}, column {quote(self.column)} has no code {quote(value)}, only {listing(alike)}, and zeros "
                "tell its codes apart. Write each code as it stands there; in Python, as text."
            )

    def remark(self, source: str, of_countries: bool) -> str:
        """Describe the values that are not there as typed, or refuse one that is probably misspelt."""
        codes = sorted(self.codes)
        unseen = [value for value in self.values if value not in self.matches]
        # A list of numeric codes may well hold some that never occur, but an unseen word is a mistake.
        words = [value for value in unseen if number_of(value) is None]
        if words or not self.matches:
            value = (words or unseen or [""])[0]
            hint = nearest(value, codes) if value.isalpha() else ""  # a code with digits is another, however alike
            raise InputError(
                f"{source}, column {quote(self.column)} never holds {quote(value)}."
                f"{did_you_mean(value, codes) if of_countries else hint} It holds {listing(codes)}. "
                f"Correct {setting('where', ...)} or {setting('where_not', ...)}."
            )
        remark = f" No row has {listing(unseen)}." if unseen else ""
        if respelled := [f"{quote(old)} as {quote(new)}" for old, new in self.matches.items() if new != code_of(old)]:
            remark += f" Read {listing(respelled, quoted=False)}."
        return remark


class RowFilter:
    """Applies ``where`` and ``where_not`` to a table or to one chunk after another, and reports once at the end.

    A user's codes are compared as they are written, so 01 is not 1. A publisher's are compared when `bare`.
    """

    def __init__(self, where: Conditions | None, where_not: Conditions | None, is_published: bool = False) -> None:
        self.conditions = [_Condition(name, values, True) for name, values in (where or {}).items()]
        self.conditions += [_Condition(name, values, False) for name, values in (where_not or {}).items()]
        self.is_published = is_published
        self.rows = 0

    @property
    def columns(self) -> list[str]:
        return [condition.column for condition in self.conditions]

    def apply(self, table: Table, heading_of: Callable[[str], str]) -> Table:
        """Return the rows that meet every condition. ``heading_of`` finds the column that the user named."""
        keep = np.ones(len(table.cells), dtype=bool)
        for condition in self.conditions:
            condition.column = heading_of(condition.column)
            keep &= condition.marks(table, self.is_published) == condition.is_wanted
            condition.kept += int(keep.sum())
        self.rows += len(keep)
        return table.take(keep)

    def report(self, log: Log, country_columns: Collection[str] = ()) -> None:
        """Refuse a condition that is probably misspelt, and note how many rows each one kept."""
        if not self.rows:
            raise InputError(f"{log.name} has no rows of data under its header. Download it again.")
        rows = self.rows
        for condition in self.conditions:
            remark = condition.remark(log.name, of_countries=condition.column in country_columns)
            rule = f"{quote(condition.column)} {'is' if condition.is_wanted else 'is not'}"
            kept = f"kept {condition.kept:,} of {count(rows, 'row')}"
            log.inform("rows chosen", f"{kept}, where {rule} {listing(condition.values, 30)}.{remark}")
            rows = condition.kept
        if not rows:
            raise InputError(f"No row of {log.name} meets all the conditions. Loosen {setting('where', ...)}.")
