"""Choose rows with ``where`` and ``where_not``, in a user's table or a publisher's file."""

import re
from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from censar.common.arrays import Array
from censar.common.errors import InputError, nearest
from censar.common.phrases import count, listing, quote
from censar.data.messages import Log
from censar.data.reading.keys import KeyedTable
from censar.data.reading.options import ReadingOptions
from censar.data.spellings import did_you_mean, unpadded
from censar.data.tables.cells import Table, distinct, tidy


def code_of(cell: object) -> str:
    """Return a cell as a code: 210.0 is "210", but "01" is not "1"."""
    return re.sub(r"^(-?\d+)\.0+$", r"\1", tidy(cell))


def number_of(cell: object) -> Decimal | None:
    """Return the number that a cell spells, if it does."""
    text = tidy(cell)
    return Decimal(text) if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", text) else None


def filter_rows(layout: KeyedTable, options: ReadingOptions, log: Log) -> Table:
    """Return the rows that meet every condition."""
    table = layout.table
    keep = np.ones(len(table.cells), dtype=bool)
    for conditions, is_wanted in ((options.where, True), (options.where_not, False)):
        for name, values in (conditions or {}).items():
            column = table.column(name)
            before = keep.sum()
            matching, remark = _matching_rows(table, column, values, of_countries=column in layout.ends)
            keep &= matching == is_wanted
            log.notes.append(
                f"{table.name}: kept {keep.sum():,} of {count(before, 'row')}, where {quote(column)} "
                f"{'is' if is_wanted else 'is not'} {listing(values, 30)}.{remark}"
            )
    if not keep.any():
        raise InputError(f"No row of {table.name} meets all the conditions. Loosen where= (--where).")
    return table.take(keep)


def _matching_rows(table: Table, column: str, values: Sequence[str], of_countries: bool) -> tuple[Array, str]:
    """Mark the rows that hold one of the values, and remark on values that are not there as typed."""
    positions, cells = distinct(table.cells[column])
    codes = [code_of(cell) for cell in cells]
    place = f"{table.name}, column {quote(column)}"
    matches = _match_codes(values, set(codes), place)
    unseen = [value for value in values if value not in matches]
    # A list of numeric codes may well hold some that never occur; an unseen word is a slip.
    slips = [value for value in unseen if number_of(value) is None]
    if slips or not matches:
        value = (slips or unseen or [""])[0]
        hint = ""
        if of_countries:
            hint = did_you_mean(value, codes)
        elif value.isalpha():  # a code with digits is another code, however alike
            hint = nearest(value, codes)
        raise InputError(
            f"{place} never holds {quote(value)}.{hint} It holds {listing(sorted(set(codes)))}. "
            "Correct where= (--where) or where_not= (--where-not)."
        )
    remark = f" No row has {listing(unseen)}." if unseen else ""
    if respelled := [f"{quote(value)} as {quote(code)}" for value, code in matches.items() if code != code_of(value)]:
        remark += f" Read {listing(respelled, quoted=False)}."
    chosen = set(matches.values())
    return np.array([code in chosen for code in codes], dtype=bool)[positions], remark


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
