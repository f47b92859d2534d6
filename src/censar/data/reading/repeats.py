"""Rows that share a key: how they differ, and whether adding them up could be right."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from censar.common.arrays import Array
from censar.common.phrases import count, listing, quote
from censar.data.messages import option
from censar.data.reading import directions, headings
from censar.data.reading.filters import code_of
from censar.data.reading.keys import Keyed, Layout
from censar.data.reading.labels import Labels
from censar.data.reading.totals import find_totals, is_named_total
from censar.data.reading.years import read_period, years_or_none
from censar.data.tables.cells import distinct, fold

_MAX_CODES = 20_000  # a column with more distinct cells holds amounts or serial numbers
_PERIODS = {"period", "time", "date", "year", "yr", "fy", "wave", "season", "freq", "frequency", "vintage"}
_MEASURES = {"indicator", "element", "measure", "series", "variable", "statistic", "indicators"}
_UNITS = {"unit", "units", "uom"}
_QUANTITIES = {"qty", "quantity", "weight", "wgt", "netweight", "number", "count"}
_CURRENCIES = {"usd", "eur", "gbp", "jpy", "cny", "chf", "lcu", "dollar", "dollars", "euro", "euros"}
_KINDS_OF_AMOUNT = {"value", "quantity", "weight", "volume", "price", "kg", "t", "tonnes", "tons", *_CURRENCIES}
_TOTAL_CODE = re.compile(r"_t|all|(all|total)[ _].*|.*[ _]total", re.IGNORECASE)
_MOSTLY = 0.9
_MIN_NESTED = 3  # pairs in which codes must nest, since 1 and 10 may be unrelated


@dataclass(frozen=True)
class Codes:
    """A column in which rows of one key differ."""

    name: str
    codes: list[str]
    positions: Array  # of each row's code

    def __str__(self) -> str:
        return f"{quote(self.name.strip())} ({listing(sorted(self.codes), 5)})"


@dataclass(frozen=True)
class Repeats:
    """The rows whose key another row has too."""

    keyed: Keyed
    group: Array  # the same number for rows of the same key
    rows: Array  # their positions in the whole table
    n_keys: int  # of the whole table

    @classmethod
    def of(cls, keyed: Keyed, key: Array) -> "Repeats | None":
        group, keys = pd.factorize(key)
        if len(keys) == len(key):
            return None
        rows = np.flatnonzero(np.bincount(group)[group] > 1)
        return cls(keyed.take(rows), pd.factorize(group[rows])[0], rows, len(keys))

    @cached_property
    def differing(self) -> list[Codes]:
        """The columns in which two rows of one key differ, each with the codes of the repeated rows."""
        leaders = np.unique(self.group, return_index=True)[1][self.group]
        columns = [self.codes(name) for name in self.keyed.table.cells.columns if name]
        return [column for column in columns if (column.positions != column.positions[leaders]).any()]

    def codes(self, name: str) -> Codes:
        positions, cells = distinct(self.keyed.table.cells[name])
        if len(cells) > _MAX_CODES:
            return Codes(name, [code_of(cell) for cell in cells[:_MAX_CODES]], positions)
        merged, codes = pd.factorize(np.array([code_of(cell) for cell in cells], dtype=object))
        return Codes(name, codes.tolist(), merged[positions])

    def describe(self, labels: Labels, value: str | None = None, nodes: bool = False) -> str:
        """Name the first repeated key and its rows, and the columns in which the rows of a key differ."""
        table = self.keyed.table
        rows = listing(table.cells.index[self.group == 0], 5, quoted=False)
        others = f" (so are {count(self.group.max(), 'other key')})" if self.group.max() else ""
        columns = [column for column in self.differing if column.name != value]
        if columns:
            how = f"differ in {listing(columns, 6, quoted=False)}"
        else:
            how = f"differ only in {quote(value)}" if self.differing else "are alike in every column"
        return (
            f"{table.name}, rows {rows}: {self.keyed.describe(0, labels, nodes)} is repeated{others}. The rows {how}."
        )

    def year_remedy(self, value: str | None = None) -> str | None:
        """Name the column that would tell the rows apart as their year."""
        for column in self.differing if self.keyed.years is None else ():
            years = None if column.name == value else years_or_none(self.keyed.table.cells[column.name])
            if years is not None and years.min() < years.max():
                return f"The column {quote(column.name)} looks like the year: use {option('year_column', column.name)}."
        return None


def why_not_sum(repeats: Repeats, layout: Layout, value: str, values: Array) -> str | None:
    """Say why the repeated rows must not be added up, and what to do instead. ``values`` are of those rows."""
    if remedy := repeats.year_remedy(value):
        return f"A sum would add years together. {remedy} To pool the years, remove that column."
    for column in repeats.differing:
        if column.name == value or column.name in layout.ends or len(column.codes) >= _MAX_CODES:
            continue
        if column.name == layout.year:
            reason = _overlapping_periods(repeats, column) or _total(repeats, column, values)
        else:
            reason = (
                _direction(repeats, column, layout)
                or _period(repeats, column)
                or _unit(column, layout, value)
                or _total(repeats, column, values)
                or _nested_codes(repeats, column, values)
            )
        if reason:
            return reason
    return None


def _keep_one(column: Codes, what: str) -> str:
    return (
        f"Keep one {what} of {quote(column.name)} with {option('where', ...)}; if they do add up, remove that column."
    )


def _direction(repeats: Repeats, column: Codes, layout: Layout) -> str | None:
    cells = np.array(column.codes, dtype=object)[column.positions]
    is_an_end = np.zeros(len(cells), dtype=bool)
    for end in map(repeats.codes, layout.ends):
        if len(end.codes) < _MAX_CODES:
            is_an_end |= cells == np.array(end.codes, dtype=object)[end.positions]
    if is_an_end.mean() >= _MOSTLY or fold(column.name) in ("reporter", "reported_by"):
        return (
            f"{quote(column.name)} says who reported, so a sum would count a flow once for each report. Keep one "
            "side's reports."
        )
    if not directions.is_direction(column.name, column.codes):
        return None
    reason = f"{quote(column.name)} is a direction, so a sum would add flows to their reverse or to their own parts."
    if code := directions.forward_code(column.codes, layout):
        exporter, importer = map(quote, layout.ends)
        return f"{reason} For the flows from {exporter} to {importer}, use {option('where', {column.name: code})}."
    return f"{reason} {_keep_one(column, 'direction')}"


def _period(repeats: Repeats, column: Codes) -> str | None:
    words = headings.words_of(column.name)
    is_frequency = not words.isdisjoint({"freq", "frequency", "vintage"})
    within_a_year = repeats.keyed.years is not None or years_or_none(pd.Series(column.codes)) is not None
    if is_frequency or (not within_a_year and not words.isdisjoint(_PERIODS)):
        return (
            f"A sum would add up the periods of {quote(column.name)}. Write them as years, in a column 'year'. "
            f"{_keep_one(column, 'period')}"
        )
    return _overlapping_periods(repeats, column) if not words.isdisjoint(_PERIODS) else None


def _overlapping_periods(repeats: Repeats, column: Codes) -> str | None:
    """Months add up to a year, but not together with that year's own row, or with its quarters."""
    lengths = np.array([read_period(code).length for code in column.codes], dtype=object)[column.positions]
    if pd.Series(lengths).groupby(repeats.group).nunique().max() == 1:
        return None
    return (
        f"{quote(column.name)} has periods of different lengths ({listing(sorted(set(lengths)), quoted=False)}), so a "
        f"sum would count flows twice. Keep periods of one length with {option('where', ...)}."
    )


def _unit(column: Codes, layout: Layout, value: str) -> str | None:
    words = headings.words_of(column.name)
    codes = {code.casefold() for code in column.codes} - {""}
    of_value = headings.words_of(value)
    quantities = [
        name
        for name in layout.columns
        if name not in (value, column.name)
        and headings.words_of(name) & _QUANTITIES
        and not headings.words_of(name) & _UNITS
    ]
    if "currency" in words or (codes and codes <= _CURRENCIES):
        mixes_units = not of_value & _CURRENCIES  # value_usd has been converted
    elif words & _UNITS and not words & {"price", "value", "cost"}:
        is_of_another = bool(quantities or words & _QUANTITIES) and not of_value & _QUANTITIES
        mixes_units = not is_of_another or bool(codes & _CURRENCIES)
    else:
        mixes_units = bool(words & _MEASURES) or (len(codes) > 1 and codes <= _KINDS_OF_AMOUNT)
    if not mixes_units:
        return None
    return f"A sum would add up different units or measures. {_keep_one(column, 'value')}"


def _total(repeats: Repeats, column: Codes, values: Array) -> str | None:
    named = [at for at, code in enumerate(column.codes) if is_named_total(code) or _TOTAL_CODE.fullmatch(code)]
    by_sums = find_totals(repeats.group, column.positions, values)
    totals = sorted(by_sums.sums | by_sums.over_subtotals) or named
    if not totals:
        return None
    code = column.codes[totals[0]]
    reason = f"In {quote(column.name)}, {quote(code)} is a total beside its parts, so a sum would count flows twice."
    with_total = len(np.unique(repeats.group[column.positions == totals[0]]))
    if with_total == repeats.n_keys:
        return f"{reason} Keep the totals with {option('where', {column.name: code})}."
    return f"{reason} Keep either the totals or the parts, whichever all pairs have, with {option('where', ...)}."


def _nested_codes(repeats: Repeats, column: Codes, values: Array) -> str | None:
    """Find a code such as 93 beside 9301, whose flow is never below that of the codes that extend it."""
    position = {code: at for at, code in enumerate(column.codes)}
    parents = np.array(
        [
            next((position[code[:end]] for end in range(len(code) - 1, 0, -1) if code[:end] in position), -1)
            for code in column.codes
        ]
    )[column.positions]
    sums = pd.Series(values).groupby([repeats.group, column.positions]).sum()
    sums_below = pd.Series(values).groupby([repeats.group, parents]).sum()
    whole, parts = sums.align(sums_below[sums_below > 0], join="inner")
    if len(whole) < _MIN_NESTED or np.mean(whole >= _MOSTLY * parts) < _MOSTLY:
        return None
    parent = whole.index[0][1]
    child = column.positions[np.argmax(parents == parent)]
    return (
        f"In {quote(column.name)}, {quote(column.codes[parent])} takes in {quote(column.codes[child])}, so a sum "
        f"would count flows twice. {_keep_one(column, 'level')}"
    )
