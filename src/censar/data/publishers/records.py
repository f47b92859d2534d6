"""The cells of a publisher's records: codes, years and amounts."""

import re

import numpy as np
import pandas as pd

from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import listing, quote
from censar.data.messages import Log
from censar.data.publishers.contract import Choices
from censar.data.publishers.download import Download
from censar.data.tables.cells import Table
from censar.data.tables.numbers import parse_numbers


def bare(code: str) -> str:
    """Let "004", "4" and "4.0" be one code, and "X" and "x" another."""
    number = re.fullmatch(r"0*(\d+)(?:\.0*)?", code)
    return number[1] if number else code.casefold()


def years(table: Table, column: str) -> Array:
    """Read years, or periods such as 202301, and refuse anything else."""

    def year(cell: str) -> int:
        match = re.fullmatch(r"([12]\d{3})(?:\d\d){0,2}", bare(cell))
        return int(match[1]) if match else 0

    values = table.map(column, year, np.int16)
    if not values.all():
        raise InputError(
            f"{table.place(values == 0, column)}: {table.first(values == 0, column)} is not a year. "
            "Correct the row, or download the file again."
        )
    return values


def amounts(table: Table, column: str, decimal: str | None, log: Log) -> Array:
    """Read amounts that will be summed, where a negative one would go unseen."""
    parsed = parse_numbers(table, column, decimal, log)
    if parsed.fault is not None:
        raise InputError(parsed.fault)
    values = parsed.values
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
