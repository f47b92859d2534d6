"""Columns of text for the small tables of the page and the terminal."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from censar.common.phrases import period
from censar.report import formatting, glossary
from censar.report.contract import Columns, Folded, PageTable
from censar.runs.results import Results

Writer = Callable[[Any], str]


def values(rows: pd.DataFrame, column: str, write: Writer = formatting.number) -> list[str]:
    return [write(value) for value in rows[column]]


def intervals(rows: pd.DataFrame, prefix: str = "", write: Writer = formatting.number) -> list[str]:
    return list(map(partial(formatting.interval, write=write), rows[f"{prefix}lower"], rows[f"{prefix}upper"]))


def with_intervals(rows: pd.DataFrame, column: str, prefix: str = "", write: Writer = formatting.number) -> list[str]:
    cell = partial(formatting.with_interval, write=write)
    return list(map(cell, rows[column], rows[f"{prefix}lower"], rows[f"{prefix}upper"]))


def measured(rows: pd.DataFrame, errors: pd.Series) -> list[str]:
    """Write estimates with their intervals, to the precision that their ``errors`` allow."""
    writers = (partial(formatting.measured, error=error) for error in errors)
    return list(map(formatting.with_interval, rows["estimate"], rows["lower"], rows["upper"], writers))


def countries(results: Results, rows: pd.DataFrame, headings: Mapping[str, str]) -> Columns:
    return {heading: [glossary.country(results, label) for label in rows[key]] for key, heading in headings.items()}


def keys(results: Results, rows: pd.DataFrame) -> Columns:
    return countries(results, rows, glossary.headings(results))


def years(rows: pd.DataFrame) -> Columns:
    return {"year": [period([year]) for year in rows["year"]]} if rows["year"].notna().any() else {}


def last_and_earlier(by_year: Sequence[PageTable], summary: str) -> list[PageTable | Folded]:
    """Show the last year's table, and fold the others away."""
    *earlier, last = by_year
    return [last, Folded(summary, earlier)] if earlier else [last]
