"""Rows that share a key: how they differ, and whether they are parts of one flow that may be added up."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import get_args

import numpy as np
import pandas as pd

from censar.common.arguments import setting
from censar.common.arrays import Array
from censar.common.phrases import listing, quote
from censar.data.reading import directions
from censar.data.reading.headings import words_of
from censar.data.reading.keys import Keyed, KeyedTable, repeated_key
from censar.data.reading.totals import ROUNDING, find_totals, is_named_total
from censar.data.reading.years import NO_YEAR, Length, read_period, years_or_none
from censar.data.tables.cells import distinct, fold
from censar.data.tables.filters import code_of

MAX_CODES = 20_000  # a column with more distinct cells holds amounts or serial numbers
# Words in headings.
_PERIODS = {"period", "time", "date", "year", "yr", "fy", "wave", "season"}
_VERSIONS = {"freq", "frequency", "vintage"}
_MEASURES = {"indicator", "element", "measure", "series", "variable", "statistic"}
_UNITS = {"unit", "units", "uom"}
_QUANTITIES = {"qty", "quantity", "weight", "wgt", "netweight", "count"}
_FILLERS = {"code", "name", "id", "label", "desc", "description", "abbr", "of", "alt"}
# Cells.
_CURRENCIES = {"usd", "eur", "gbp", "jpy", "cny", "chf", "lcu", "dollar", "dollars", "euro", "euros"}
_KINDS_OF_AMOUNT = {"value", "quantity", "weight", "volume", "price", "kg", "t", "tonnes", "tons", *_CURRENCIES}
_TOTAL_CODE = re.compile(r"_t|all|all[ _](commodities|products|goods|items|sectors|modes)|total[ _].*|.*[ _]total")

_MOSTLY = 0.9
_OFTEN = 0.2
_MIN_NESTED = 3  # pairs in which codes must nest, since 1 and 10 may be unrelated


@dataclass(frozen=True)
class Codes:
    """A column in which rows of one key differ."""

    name: str
    codes: list[str]
    positions: Array  # of each row's code

    @property
    def cells(self) -> Array:
        return np.array(self.codes, dtype=object)[self.positions]


@dataclass(frozen=True)
class Repeats:
    """The rows whose key another row has too."""

    keyed: Keyed
    group: Array  # the same number for rows of the same key
    rows: Array  # their positions in the whole table
    n_keys: int  # of the whole table

    @classmethod
    def of(cls, keyed: Keyed) -> "Repeats | None":
        key = keyed.key()
        group, keys = pd.factorize(key)
        if len(keys) == len(key):
            return None
        rows = np.flatnonzero(np.bincount(group)[group] > 1)
        return cls(keyed.take(rows), pd.factorize(group[rows])[0], rows, len(keys))

    @cached_property
    def differing(self) -> list[Codes]:
        """The columns in which two rows of one key differ, with the codes of all repeated rows."""
        columns = [self.codes(name) for name in self.keyed.table.cells.columns if name]
        return [column for column in columns if self._unlike_leader(column).any()]

    @cached_property
    def _leaders(self) -> Array:
        """For each row, the first row of its key."""
        return np.unique(self.group, return_index=True)[1][self.group]

    def _unlike_leader(self, column: Codes) -> Array:
        return column.positions != column.positions[self._leaders]

    def _example(self, column: Codes) -> str:
        """Name a column with its cells in the first key whose rows differ in it."""
        rows = self.group == self.group[np.argmax(self._unlike_leader(column))]
        cells = sorted(set(map(code_of, self.keyed.table.cells[column.name][rows])))
        return f"{quote(column.name.strip())} ({listing(cells, 5)})"

    def codes(self, name: str) -> Codes:
        positions, cells = distinct(self.keyed.table.cells[name])
        if len(cells) > MAX_CODES:
            return Codes(name, [code_of(cell) for cell in cells[:MAX_CODES]], positions)
        merged, codes = pd.factorize(np.array([code_of(cell) for cell in cells], dtype=object))
        return Codes(name, codes.tolist(), merged[positions])

    def describe(self, value: str | None = None) -> str:
        """Name the first repeated key and its rows, and the columns in which the rows of a key differ."""
        columns = [column for column in self.differing if column.name != value]
        if columns:
            how = f"differ in {listing(map(self._example, columns), 6, quoted=False)}"
        else:
            how = f"differ only in {quote(value)}" if self.differing else "are alike in every column"
        return f"{repeated_key(self.keyed.table, self.group, self.keyed.describe_first, 'key')} The rows {how}."

    def year_remedy(self, value: str | None = None) -> str | None:
        """Name the column that would tell the rows apart as their year."""
        for column in self.differing if self.keyed.years is None else ():
            years = None if column.name == value else years_or_none(self.keyed.table.cells[column.name])
            if years is not None and years.min() < years.max():
                return (
                    f"The column {quote(column.name)} looks like the year: use {setting('year_column', column.name)}."
                )
        return None


@dataclass(frozen=True)
class Objection:
    """A reason not to add up the rows, and what to do instead. One that is not ``decisive`` is only a warning."""

    text: str
    decisive: bool = True


def objection_to_sum(repeats: Repeats, layout: KeyedTable, value: str, values: Array) -> Objection | None:
    """Return the strongest objection to adding up the repeated rows, whose flows are ``values``."""
    if remedy := repeats.year_remedy(value):
        return Objection(f"A sum would add years together. {remedy} To pool the years, remove that column.")
    columns = [
        column
        for column in repeats.differing
        if column.name not in (value, *layout.ends) and len(column.codes) < MAX_CODES
    ]
    # Directions come first, since the remedy for another column could keep the flows that run backwards.
    objections = [_direction(column, layout) for column in columns]
    for column in columns:
        if column.name != layout.year:
            objections += [_reporter(repeats, column, layout), _period(repeats, column), _unit(column, layout, value)]
        objections.append(_overlapping_periods(repeats, column, values))
        objections.append(_total(repeats, column, values))
        objections.append(_nested_codes(repeats, column, values))
    return max(filter(None, objections), key=lambda objection: objection.decisive, default=None)


def _keep_one(column: Codes, what: str) -> str:
    return (
        f"Keep one {what} of {quote(column.name)} with {setting('where', ...)}; if they do add up, remove that column."
    )


def _reporter(repeats: Repeats, column: Codes, layout: KeyedTable) -> Objection | None:
    """Find a column that names the exporter in some rows and the importer in others."""
    ends = [repeats.codes(end) for end in layout.ends]
    shares = [np.mean(column.cells == end.cells) if len(end.codes) < MAX_CODES else 0.0 for end in ends]
    if (sum(shares) < _MOSTLY or min(shares) < _OFTEN) and fold(column.name) not in ("reporter", "reported_by"):
        return None
    return Objection(
        f"{quote(column.name)} says who reported, so a sum would count a flow once for each report. Keep one side's "
        "reports."
    )


def _direction(column: Codes, layout: KeyedTable) -> Objection | None:
    codes = [code for code in column.codes if code]
    if len(codes) < 2 or not directions.is_direction(column.name, codes):
        return None
    reason = f"{quote(column.name)} is a direction, so a sum would add flows to their reverse or to their own parts."
    flows = " to ".join(map(quote, layout.ends))
    if keep := directions.keep_forward(column.name, codes, layout):
        return Objection(f"{reason} For the flows from {flows}, use {keep}.")
    return Objection(
        f"{reason} Keep the rows that go from {flows} with {setting('where', ...)}; if they do add up, remove that "
        "column."
    )


def _period(repeats: Repeats, column: Codes) -> Objection | None:
    words = words_of(column.name)
    if words - _FILLERS and words - _FILLERS <= _VERSIONS:
        return Objection(f"A sum would add up versions of the same flows. {_keep_one(column, 'value')}")
    if repeats.keyed.years is not None or words.isdisjoint(_PERIODS):
        return None
    years = years_or_none(pd.Series([code for code in column.codes if code], dtype=object))
    if years is not None and years.min() == years.max():
        return None
    return Objection(
        f"A sum would add up the periods of {quote(column.name)}. If they are years or dates, use "
        f"{setting('year_column', column.name)}. {_keep_one(column, 'period')}"
    )


def _overlapping_periods(repeats: Repeats, column: Codes, values: Array) -> Objection | None:
    """Months add up to a year, but not together with that year's own row, or with its quarters."""
    if len(column.codes) < 2 or read_period(column.codes[0]).year == NO_YEAR:
        return None
    periods = [read_period(code) for code in column.codes]
    longest_first = get_args(Length)
    rank = np.array([longest_first.index(period.length) for period in periods])[column.positions]
    is_longest = rank == pd.Series(rank).groupby(repeats.group).transform("min").to_numpy()
    longest = np.bincount(repeats.group, np.nan_to_num(values) * is_longest)
    shorter = pd.Series(values[~is_longest]).groupby([repeats.group[~is_longest], rank[~is_longest]]).sum()
    if shorter.empty or any(period.year == NO_YEAR for period in periods):
        return None
    covers = longest[shorter.index.get_level_values(0)] >= _MOSTLY * shorter.to_numpy()
    lengths = listing((longest_first[at] for at in np.unique(rank)), quoted=False)
    return Objection(
        f"{quote(column.name)} has periods of different lengths ({lengths}). If the longer take in the shorter, a sum "
        f"counts flows twice: keep periods of one length with {setting('where', ...)}.",
        decisive=bool(covers.mean() >= _MOSTLY),
    )


def _unit(column: Codes, layout: KeyedTable, value: str) -> Objection | None:
    words = words_of(column.name) - _FILLERS
    codes = {code.casefold() for code in column.codes} - {""}
    if len(codes) < 2:
        return None
    if words == {"currency"} or codes <= _CURRENCIES:
        mixes_units = words_of(value).isdisjoint(_CURRENCIES)  # value_usd has been converted
    elif words & _UNITS and words <= _UNITS | _QUANTITIES | {"measure"}:
        mixes_units = bool(codes & _CURRENCIES) or _is_unit_of_flows(column, layout, value)
    else:
        mixes_units = bool(words and words <= _MEASURES) or codes <= _KINDS_OF_AMOUNT
    if not mixes_units:
        return None
    return Objection(f"A sum would add up different units or measures. {_keep_one(column, 'value')}")


def _is_unit_of_flows(column: Codes, layout: KeyedTable, value: str) -> bool:
    """Say whether a column gives the flows' unit. 'units' may instead count items, or belong to a quantity."""
    if "code" not in words_of(column.name) and all(re.fullmatch(r"[\d.,]*", code) for code in column.codes):
        return False
    has_quantity = any(words_of(name) & _QUANTITIES for name in layout.columns)
    return not has_quantity or bool(words_of(value) & _QUANTITIES)


def _total(repeats: Repeats, column: Codes, values: Array) -> Objection | None:
    named = [
        at for at, code in enumerate(column.codes) if is_named_total(code) or _TOTAL_CODE.fullmatch(code.casefold())
    ]
    by_sums = find_totals(repeats.group, column.positions, values)
    totals = sorted(by_sums.sums | by_sums.over_subtotals) or named
    if not totals:
        return None
    code = column.codes[totals[0]]
    reason = f"In {quote(column.name)}, {quote(code)} is a total beside its parts, so a sum would count flows twice."
    if len(np.unique(repeats.group[column.positions == totals[0]])) == repeats.n_keys:
        return Objection(f"{reason} Keep the totals with {setting('where', {column.name: code})}.")
    return Objection(
        f"{reason} Keep either the totals or the parts, whichever all pairs have, with {setting('where', ...)} or "
        f"{setting('where_not', ...)}."
    )


def _nested_codes(repeats: Repeats, column: Codes, values: Array) -> Objection | None:
    """Find a code such as 93 beside 9301, whose flow is hardly ever below that of the codes that extend it."""
    position = {code: at for at, code in enumerate(column.codes)}

    def parent_of(code: str) -> int:
        stems = (code[:end] for end in range(len(code) - 1, 0, -1)) if code[-1:].isdigit() else ()
        return next((position[stem] for stem in stems if stem in position), -1)

    parents = np.array([parent_of(code) for code in column.codes])[column.positions]
    if (parents < 0).all():
        return None
    sums = pd.Series(values).groupby([repeats.group, column.positions]).sum()
    sums_below = pd.Series(values).groupby([repeats.group, parents]).sum()
    whole, parts = sums.align(sums_below[sums_below > 0], join="inner")
    if len(whole) < _MIN_NESTED or np.mean(whole >= _MOSTLY * parts) < _MOSTLY:
        return None
    parent = whole.index[0][1]
    child = column.positions[np.argmax(parents == parent)]
    return Objection(
        f"In {quote(column.name)}, {quote(column.codes[parent])} seems to take in {quote(column.codes[child])}, and "
        f"then a sum counts flows twice. {_keep_one(column, 'level')}",
        decisive=bool(np.isclose(whole, parts, rtol=ROUNDING, atol=0).mean() >= _OFTEN),
    )
