"""Choose rows with ``where`` and ``where_not``, in a user's table or a publisher's file."""

import re
from collections import defaultdict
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


@dataclass
class _Condition:
    """One column's part of ``where`` or ``where_not``, with what it has met so far."""

    column: str
    values: Sequence[str]
    is_wanted: bool
    codes: set[str] = field(default_factory=set)
    matches: dict[str, str] = field(default_factory=dict)  # the code that each value was taken for
    kept: int = 0  # rows that meet it and all earlier conditions


class RowFilter:
    """Applies ``where`` and ``where_not`` to a table or to one chunk after another, and reports once at the end.

    Codes are compared as they are written, so 01 is not 1. A publisher's codes have one meaning however they are
    written, and ``canonical`` then gives the form in which they are compared.
    """

    def __init__(
        self,
        where: Conditions | None,
        where_not: Conditions | None,
        canonical: Callable[[str], str] | None = None,
    ) -> None:
        self.conditions = [_Condition(name, values, True) for name, values in (where or {}).items()]
        self.conditions += [_Condition(name, values, False) for name, values in (where_not or {}).items()]
        self.canonical = canonical
        self.rows = 0

    @property
    def columns(self) -> list[str]:
        return [condition.column for condition in self.conditions]

    def apply(self, table: Table, heading_of: Callable[[str], str]) -> Table:
        """Return the rows that meet every condition. ``heading_of`` finds the column that the user named."""
        keep = np.ones(len(table.cells), dtype=bool)
        for condition in self.conditions:
            condition.column = heading_of(condition.column)
            keep &= self._matching(table, condition) == condition.is_wanted
            condition.kept += int(keep.sum())
        self.rows += len(keep)
        return table.take(keep)

    def _matching(self, table: Table, condition: _Condition) -> Array:
        positions, cells = distinct(table.cells[condition.column])
        codes = [code_of(cell) for cell in cells]
        condition.codes.update(codes)
        if self.canonical is None:
            place = f"{table.name}, column {quote(condition.column)}"
            condition.matches = _match_codes(condition.values, set(codes), place)
            chosen = set(condition.matches.values())
        else:
            codes = list(map(self.canonical, codes))
            wanted = {value: self.canonical(code_of(value)) for value in condition.values}
            condition.matches |= {value: code_of(value) for value, code in wanted.items() if code in codes}
            chosen = set(wanted.values())
        return np.array([code in chosen for code in codes], dtype=bool)[positions]

    def report(self, source: str, log: Log, country_columns: Collection[str] = ()) -> None:
        """Refuse a condition that is probably misspelt, and note how many rows each one kept."""
        if not self.rows:
            raise InputError(f"{source} has no rows of data under its header. Download it again.")
        rows = self.rows
        for condition in self.conditions:
            remark = _check_matches(condition, source, of_countries=condition.column in country_columns)
            log.inform(
                "rows chosen",
                f"{source}: kept {condition.kept:,} of {count(rows, 'row')}, where {quote(condition.column)} "
                f"{'is' if condition.is_wanted else 'is not'} {listing(condition.values, 30)}.{remark}",
                source,
                condition.column,
            )
            rows = condition.kept
        if not rows:
            raise InputError(f"No row of {source} meets all the conditions. Loosen {setting('where', ...)}.")


def _check_matches(condition: _Condition, source: str, of_countries: bool) -> str:
    """Return a remark on the values that are not there as typed, or refuse one that is probably misspelt."""
    matches = condition.matches
    codes = sorted(condition.codes)
    unseen = [value for value in condition.values if value not in matches]
    # A list of numeric codes may well hold some that never occur, but an unseen word is a mistake.
    words = [value for value in unseen if number_of(value) is None]
    if words or not matches:
        value = (words or unseen or [""])[0]
        hint = ""
        if of_countries:
            hint = did_you_mean(value, codes)
        elif value.isalpha():  # a code with digits is another code, however alike
            hint = nearest(value, codes)
        raise InputError(
            f"{source}, column {quote(condition.column)} never holds {quote(value)}.{hint} It holds {listing(codes)}. "
            f"Correct {setting('where', ...)} or {setting('where_not', ...)}."
        )
    remark = f" No row has {listing(unseen)}." if unseen else ""
    if respelled := [f"{quote(value)} as {quote(code)}" for value, code in matches.items() if code != code_of(value)]:
        remark += f" Read {listing(respelled, quoted=False)}."
    return remark


def _match_codes(values: Sequence[str], codes: set[str], place: str) -> dict[str, str]:
    """Match each value by its text or, failing that, with the only code that is the same number."""
    by_number = defaultdict(list)
    for code in sorted(codes):
        if (number := number_of(code)) is not None:
            by_number[number].append(code)
    zeros_matter = len(set(map(unpadded, codes))) < len(codes)
    matches = {}
    for value in values:
        number = number_of(value)
        alike = [] if number is None else by_number[number]
        if code_of(value) in codes:
            matches[value] = code_of(value)
        elif len(alike) == 1 and not zeros_matter:
            matches[value] = alike[0]
        elif alike:
            raise InputError(
                f"{place} has no code {quote(value)}, only {listing(alike)}, and zeros tell its codes apart. "
                "Write each code as it stands there; in Python, as text."
            )
    return matches
