"""From the cells of a column of years, dates or periods to calendar years."""

import datetime
import re
import unicodedata
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from censar.common.arrays import Array
from censar.common.phrases import quote
from censar.data.tables.cells import Table, distinct, tidy

FIRST_YEAR = 1500
LAST_YEAR = 2200
NO_YEAR = -1

Length = Literal["year", "fiscal year", "half", "quarter", "month", "week", "day"]  # the longest first

_YEAR = r"([12]\d{3})"
_MONTH = r"(?:[01]?\d|(?!total|sum\b|subtotal)[^\W\d]{3,9}\.?)"  # a name in any language
_MONTH_NAME = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DAY = r"[0-3]?\d"
_CLOCK = r"(?:[T ,]+\d\d?:\d\d.*)?"
_TWO_DIGIT_MONTH = r"(?:0[1-9]|1[0-2])"
_FORMS: tuple[tuple[Length, str], ...] = (
    ("day", rf"{_YEAR}[-/. ]{_MONTH}[-/. ]{_DAY}{_CLOCK}"),
    ("day", rf"(?:{_DAY}[-/. ]+{_DAY}|{_DAY}[-/. ]+{_MONTH}|{_MONTH} {_DAY},?)[-/. ]+{_YEAR}{_CLOCK}"),
    ("day", rf"{_YEAR}{_TWO_DIGIT_MONTH}[0-3]\d"),
    ("month", rf"{_MONTH}[-/. ]+{_YEAR}{_CLOCK}"),
    ("month", rf"{_YEAR}(?:[-/]?{_TWO_DIGIT_MONTH}|[- ]?m(?:0?[1-9]|1[0-2])|[- ]{_MONTH_NAME})"),
    ("quarter", rf"{_YEAR}[- ]?q0?[1-4]"),
    ("quarter", rf"q[1-4][-/ ]?{_YEAR}"),
    ("half", rf"{_YEAR}[- ]?[hs][12]"),
    ("week", rf"{_YEAR}[- ]?w[0-5]?\d"),
    ("year", rf"{_YEAR}52"),  # Eurostat's code for a whole year
    ("fiscal year", rf"fy ?{_YEAR}"),
)
_PATTERNS = [(length, re.compile(form, re.IGNORECASE)) for length, form in _FORMS]
_TWO_YEARS = re.compile(rf"(?:fy ?)?{_YEAR}[-–/](\d\d|\d{{4}})", re.IGNORECASE)


class Period(NamedTuple):
    """What a cell of a year column stands for."""

    year: int
    length: Length = "year"
    is_plain: bool = False  # written as just the year


def read_period(cell: object) -> Period:
    """Read a year, date or period. Anything else has the year `NO_YEAR`."""
    if isinstance(cell, datetime.date | pd.Period):
        return Period(cell.year, "day")
    text = unicodedata.normalize("NFKC", tidy(cell)).replace("’", "'")
    if re.fullmatch(r"1[,. '][89]\d\d|2[,. '][01]\d\d", text):  # a spreadsheet's thousands separator
        return Period(int(text[0] + text[2:]), is_plain=True)
    if re.fullmatch(r"\d{1,4}(?:[.,]0+)?|\d[.,]\d+[eE]\+?0*3", text):
        number = float(text.replace(",", "."))
        return Period(int(number) if number.is_integer() else NO_YEAR, is_plain=True)
    for length, pattern in _PATTERNS:
        if match := pattern.fullmatch(text):
            return Period(int(match[1]), length)
    if (match := _TWO_YEARS.fullmatch(text)) and str(int(match[1]) + 1).endswith(match[2]):
        return Period(int(match[1]), "fiscal year")
    return Period(NO_YEAR, is_plain=True)


def years_or_none(cells: pd.Series) -> Array | None:
    """Return the years of a column if all its cells are calendar years, dates or periods."""
    codes, values = distinct(cells)
    if not values or not all(FIRST_YEAR <= read_period(value).year <= LAST_YEAR for value in values):
        return None
    return np.array([read_period(value).year for value in values])[codes]


def parse_years(table: Table, column: str) -> Array:
    """Return each row's year, or `NO_YEAR` where a problem has been logged."""
    codes, values = distinct(table.cells[column])
    periods = [read_period(value) for value in values]
    years = np.array([period.year for period in periods], dtype=np.int64)[codes]
    fiscal = np.array([period.length == "fiscal year" for period in periods], dtype=bool)
    if any(period.is_plain and period.year != NO_YEAR for period in periods):  # among calendar years, it overlaps two
        years[fiscal[codes]] = NO_YEAR
    calendar = (years >= FIRST_YEAR) & (years <= LAST_YEAR)
    if calendar.mean() > 0.5:  # so 214 is a typo, which would take a flow out of its year
        years[~calendar] = NO_YEAR
    bad = years == NO_YEAR
    fault = (
        "is not a year. Write it as 2014 or as a date with a four-digit year; if the row holds totals, units or a "
        "second header, delete it."
    )
    if bad.all():
        table.refuse(bad, column, fault)
    elif bad.any():
        table.at(bad, column).problem("bad year", f"{table.first(bad, column)} {fault}")
    log = table.log.of_column(column)
    if fiscal.any():
        first = int(np.argmax(fiscal))
        example = f"{quote(tidy(values[first]))} is {periods[first].year}"
        log.inform("fiscal years", f"a fiscal year stands for the first year that it names, so {example}.")
    elif not all(period.is_plain for period in periods):
        log.inform("dates", "each date stands for its calendar year.")
    return years
