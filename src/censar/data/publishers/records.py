"""The cells of a publisher's records: codes, years and amounts, and the user's conditions on them."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import count, listing, quote
from censar.data.messages import Log
from censar.data.publishers.contract import Choices, Conditions
from censar.data.publishers.download import Download
from censar.data.tables.cells import Table, distinct, tidy
from censar.data.tables.numbers import parse_columns


def each(table: Table, column: str, read: Callable[[str], Any], dtype: Any = object) -> Array:
    """Apply ``read`` to a column's cells as text, once for each distinct cell."""
    codes, cells = distinct(table.cells[column])
    return np.array([read(tidy(cell)) for cell in cells], dtype=dtype)[codes]


def bare(code: str) -> str:
    """Let "004", "4" and "4.0" be one code, and "X" and "x" another."""
    number = re.fullmatch(r"0*(\d+)(?:\.0*)?", code)
    return number[1] if number else code.casefold()


def years(table: Table, column: str) -> Array:
    """Read years, or periods such as 202301, and refuse anything else."""

    def year(cell: str) -> int:
        match = re.fullmatch(r"([12]\d{3})(?:\d\d){0,2}", bare(cell))
        return int(match[1]) if match else 0

    values = each(table, column, year, np.int16)
    if not values.all():
        raise InputError(
            f"{table.place(values == 0, column)}: {table.first(values == 0, column)} is not a year. "
            "Correct the row, or download the file again."
        )
    return values


def numbers(table: Table, column: str, decimal: str | None, log: Log) -> Array:
    """Read a column of numbers, with NaN for a blank, and refuse anything else."""
    parsed = parse_columns(table, [column], decimal, log, numeric=column)[column]
    if parsed.fault is not None:
        raise InputError(parsed.fault)
    return parsed.values


def amounts(table: Table, column: str, decimal: str | None, log: Log) -> Array:
    """Read amounts that will be summed, where a negative one would go unseen."""
    values = numbers(table, column, decimal, log)
    wrong = (values < 0) | np.isinf(values)
    if wrong.any():
        raise InputError(
            f"{table.place(wrong, column)}: a flow cannot be {table.first(wrong, column)}. "
            "Correct it, or leave it blank if it is unknown."
        )
    return values


def amount_column(download: Download, choices: Choices, usual: tuple[str, ...]) -> str:
    """Return the column that the user chose for the flows, or else the publisher's usual one."""
    if heading := choices.value and download.header.find(choices.value):
        return heading
    if choices.value is None or choices.value.casefold() == "value":
        return download.column(*usual)
    raise InputError(
        f"{download.name} has no column {quote(choices.value)}. Call the flows 'value', or choose one of "
        f"{listing(download.header.headings, 50)}."
    )


def total(records: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Sum ``value`` by ``keys``. A sum with an unknown part is unknown."""
    sums = records[keys].assign(value=records["value"].fillna(np.inf)).groupby(keys, as_index=False).sum()
    return sums.assign(value=sums["value"].replace(np.inf, np.nan))


class RowFilter:
    """Applies ``where`` and ``where_not`` to one chunk after another, and reports once at the end."""

    def __init__(self, where: Conditions, where_not: Conditions) -> None:
        self.conditions = [(name, wanted, True) for name, wanted in where.items()]
        self.conditions += [(name, unwanted, False) for name, unwanted in where_not.items()]
        self.seen: dict[str, set[str]] = {name: set() for name, _, _ in self.conditions}
        self.rows = 0
        self.kept = 0

    def columns(self, download: Download) -> list[str]:
        return [download.column(name) for name in self.seen]

    def apply(self, download: Download, chunk: Table) -> Table:
        keep = np.ones(len(chunk.cells), dtype=bool)
        for name, values, wanted in self.conditions:
            codes, cells = distinct(chunk.cells[download.column(name)])
            labels = [tidy(cell) for cell in cells]
            self.seen[name].update(labels)
            named = set(map(bare, values))
            keep &= np.array([bare(label) in named for label in labels], dtype=bool)[codes] == wanted
        self.rows += len(keep)
        self.kept += int(keep.sum())
        return chunk.take(keep)

    def report(self, source: str, log: Log) -> None:
        """Refuse a condition that is probably misspelt, and note the rest."""
        if not self.rows:
            raise InputError(f"{source} has no rows of data under its header. Download it again.")
        clauses = []
        for name, values, wanted in self.conditions:
            seen = set(map(bare, self.seen[name]))
            unseen = [value for value in values if bare(value) not in seen]
            if len(unseen) == len(values) or not all(bare(value).isdigit() for value in unseen):
                raise InputError(
                    f"{source}, column {quote(name)} never holds {listing(unseen)}. It holds "
                    f"{listing(sorted(self.seen[name]))}. Correct where= or where_not= (--where)."
                )
            lacking = f" (no row has {listing(unseen)})" if unseen else ""
            clauses.append(f"{quote(name)} {'is' if wanted else 'is not'} {listing(values, 30)}{lacking}")
        if not self.kept:
            raise InputError(f"No row of {source} meets all the conditions. Loosen where= (--where).")
        if clauses:
            log.notes.append(
                f"{source}: kept {self.kept:,} of {count(self.rows, 'row')}, where {' and '.join(clauses)}."
            )
