"""Rows that share a key: how they differ, and whether they are parts of one flow that may be added up."""

import re
from collections.abc import Iterator
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd

from censar.common.arguments import setting
from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import count, listing, quote
from censar.data.reading.directed import is_direction, keep_forward
from censar.data.reading.keys import Keyed
from censar.data.reading.layout import words_of
from censar.data.reading.totals import ROUNDING, Totals, is_named_total
from censar.data.reading.years import NO_YEAR, Length, read_period, years_or_none
from censar.data.tables.cells import differ, distinct, fold
from censar.data.tables.filters import code_of
from censar.data.tables.numbers import Parsed

_MAX_CODES = 20_000  # a column with more distinct cells holds amounts or serial numbers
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


class _Objection(NamedTuple):
    """A reason not to add up the rows, and what to do instead. One that is not ``decisive`` is only a caution."""

    text: str
    decisive: bool = True


def check_no_repeats(keyed: Keyed) -> None:
    """Refuse a table of covariates in which a key has several rows."""
    if keyed.repeated("key"):
        repeats = _Repeats(keyed)
        raise InputError(f"{repeats.describe()} {repeats.year_remedy() or 'Keep one row for each.'}")


def with_repeats_summed(flows: Keyed, name: str, is_asked: bool) -> Keyed:
    """Add up the rows of each year and pair. Unless that is asked for and sound, it only serves to go on checking."""
    if not flows.repeated("key"):
        return flows
    log = flows.table.log
    key = flows.key()
    column = flows.columns[name]
    # By value too, so that rounding does not depend on row order. A blank comes first, so messages name its row.
    order = np.lexsort((np.nan_to_num(column.values, nan=-np.inf), key))
    starts = np.flatnonzero(np.diff(key[order], prepend=-1))
    bad = np.logical_or.reduceat((np.isnan(column.values) & ~column.blanks)[order], starts)
    summed = flows.take(order[starts]).assign(name, Parsed(np.add.reduceat(column.values[order], starts), bad=bad))

    repeats = _Repeats(flows, name)
    objection, is_decisive = max(repeats.objections(), key=lambda each: each.decisive, default=("", False))
    if is_decisive or not is_asked:
        sentences = (repeats.describe(), "" if is_decisive else repeats.how_to_sum(), objection)
        log.general.problem("repeats", " ".join(filter(None, sentences)), log.name)
        return summed
    leaders = np.repeat(order[starts], np.diff(starts, append=len(order)))
    covariates = flows.without(name).columns
    varying = [other for other, cells in covariates.items() if differ(cells.values[order], cells.values[leaders]).any()]
    doubts = f" {objection}".rstrip()
    if not repeats.differing:
        doubts += " The summed rows were alike in every column; if they are copies, delete them instead."
    note = f"summed {len(key):,} rows to {count(len(starts), 'flow')}.{doubts}"
    if np.isnan(column.values).any():
        note += " A sum with an unknown part is unknown."
    if varying:
        note += f" Left out, since they differ within a pair: {listing(varying)}."
    (log.caution if doubts else log.inform)("repeats summed", note)
    reason = (
        "differs among the rows that were summed, so a pair has no one value of it. Give it in a table of "
        f"{setting('pairs', ...)}."
    )
    return summed.withhold({other: f"{log.name}: the column {quote(other)} {reason}" for other in varying})


class _Repeats:
    """The rows whose key another row has too. ``value`` names the column of flows, if the table has it."""

    def __init__(self, keyed: Keyed, value: str = "") -> None:
        key = pd.Index(keyed.key())
        self.n_keys = key.nunique()  # of the whole table
        self.keyed = keyed.take(key.duplicated(keep=False))
        self.table = self.keyed.table
        self.value = value
        self.group = pd.factorize(self.keyed.key())[0]  # the same number for rows of the same key
        self.codes: dict[str, pd.Categorical] = {}
        self.differing: dict[str, int] = {}  # the columns in which the rows of a key differ, with the first such key
        leaders = np.unique(self.group, return_index=True)[1][self.group]  # for each row, the first of its key
        for name in filter(None, self.table.cells.columns):
            positions, cells = distinct(self.table.cells[name])
            if len(cells) < _MAX_CODES:
                merged, codes = pd.factorize(np.array([code_of(cell) for cell in cells], dtype=object))
                positions = merged[positions]
                self.codes[name] = pd.Categorical.from_codes(positions, pd.Index(codes, dtype=object))
            if (unlike := positions != positions[leaders]).any():
                self.differing[name] = self.group[np.argmax(unlike)]

    @property
    def values(self) -> Array:
        return self.keyed.columns[self.value].values

    def describe(self) -> str:
        """Name the first repeated key and its rows, and the columns in which the rows of a key differ."""
        examples = []
        for name, group in self.differing.items():
            if name != self.value:
                cells = sorted(set(map(code_of, self.table.cells[name][self.group == group])))
                examples.append(f"{quote(name.strip())} ({listing(cells, 5)})")
        how = f"differ only in {quote(self.value)}" if self.differing else "are alike in every column"
        if examples:
            how = f"differ in {listing(examples, 6, quoted=False)}"
        return f"{self.keyed.repeated('key')} The rows {how}."

    def year_remedy(self) -> str | None:
        """Name the column that would tell the rows apart as their year."""
        for name in self.differing if self.keyed.years is None else ():
            if name != self.value and (years := years_or_none(self.table.cells[name])) is not None and np.ptp(years):
                return f"The column {quote(name)} looks like the year: use {setting('year_column', name)}."
        return None

    def how_to_sum(self) -> str:
        add_up = f"add them up with read_flows' {setting('sum_repeats')}"
        if not self.differing:
            return f"Delete the copies. Only if they are separate shipments of the same size, {add_up}."
        if list(self.differing) == [self.value]:
            return (
                f"If they are parts of one flow, such as shipments, {add_up}. If they are of different years, or "
                "versions of one figure, add a column 'year' or keep one row."
            )
        return f"If they are parts of one flow, {add_up}; otherwise choose rows with {setting('where', ...)}."

    def objections(self) -> Iterator[_Objection]:
        """Yield the objections to adding up the rows, in the order in which their remedies are safe."""
        if remedy := self.year_remedy():
            yield _Objection(f"A sum would add years together. {remedy} To pool the years, remove that column.")
            return
        others = [name for name in self.differing if name not in (self.value, *self.table.ends)]
        columns = {name: self.codes[name] for name in others if name in self.codes}
        # Directions come first, since the remedy for another column could keep the flows that run backwards.
        for name, column in columns.items():
            yield from self._direction(name, list(filter(None, column.categories)))
        for name, column in columns.items():
            if name != self.table.year:
                yield from map(_Objection, self._by_meaning(name, column))
            yield from self._overlapping_periods(name, column)
            yield from self._total(name, column)
            yield from self._nested_codes(name, column)

    def _direction(self, name: str, codes: list[str]) -> Iterator[_Objection]:
        if len(codes) > 1 and is_direction(name, codes):
            reason = f"{quote(name)} is a direction, so a sum would add flows to their reverse or to their own parts."
            flows = " to ".join(map(quote, self.table.ends))
            keep = keep_forward(self.table, name, codes)
            remedy = f"For the flows from {flows}, use {keep}." if keep else _keep(f"the rows that go from {flows}")
            yield _Objection(f"{reason} {remedy}")

    def _by_meaning(self, name: str, column: pd.Categorical) -> Iterator[str]:
        """Object to a column of reporters, versions, periods or units. Sums cannot show these."""
        words = words_of(name) - _FILLERS
        codes = list(filter(None, column.categories))
        keep_one = _keep(f"one value of {quote(name)}")
        shares = [np.mean(np.asarray(column) == self.table.map(end, code_of)) for end in self.table.ends]
        if (sum(shares) >= _MOSTLY and min(shares) >= _OFTEN) or fold(name) in ("reporter", "reported_by"):
            reason = "so a sum would count a flow once for each report"
            yield f"{quote(name)} says who reported, {reason}. Keep one side's reports."
        if words and words <= _VERSIONS:
            yield f"A sum would add up versions of the same flows. {keep_one}"
        if words & _PERIODS and self.keyed.years is None:
            years = years_or_none(pd.Series(codes, dtype=object))
            if years is None or np.ptp(years):
                as_years = f"If they are years or dates, use {setting('year_column', name)}."
                yield f"A sum would add up the periods of {quote(name)}. {as_years} {keep_one}"
        if self._mixes_units(name, words, {code.casefold() for code in codes}):
            yield f"A sum would add up different units or measures. {keep_one}"

    def _mixes_units(self, name: str, words: set[str], codes: set[str]) -> bool:
        if len(codes) < 2:
            return False
        if words == {"currency"} or codes <= _CURRENCIES:
            return words_of(self.value).isdisjoint(_CURRENCIES)  # value_usd has been converted
        if not (words & _UNITS and words <= _UNITS | _QUANTITIES | {"measure"}):
            return bool(words and words <= _MEASURES) or codes <= _KINDS_OF_AMOUNT
        # A column 'units' may instead count items, or give the unit of another column.
        are_counts = "code" not in words_of(name) and all(re.fullmatch(r"[\d.,]*", code) for code in codes)
        quantities = [other for other in self.table.variables if words_of(other) & _QUANTITIES]
        return bool(codes & _CURRENCIES) or (not are_counts and (not quantities or self.value in quantities))

    def _overlapping_periods(self, name: str, column: pd.Categorical) -> Iterator[_Objection]:
        """Months add up to a year, but not together with that year's own row, or with its quarters."""
        if any(read_period(code).year == NO_YEAR for code in column.categories):
            return
        longest_first = get_args(Length)
        rank = np.array([longest_first.index(read_period(code).length) for code in column.categories])[column.codes]
        sums = pd.Series(self.values).groupby([self.group, rank]).sum()
        is_shorter = sums.index.get_level_values(0).duplicated()
        if is_shorter.any():
            covers = sums.groupby(level=0).transform("first") >= _MOSTLY * sums
            lengths = listing((longest_first[at] for at in np.unique(rank)), quoted=False)
            yield _Objection(
                f"{quote(name)} has periods of different lengths ({lengths}). If the longer take in the shorter, a sum "
                f"counts flows twice: keep periods of one length with {setting('where', ...)}.",
                decisive=bool(covers[is_shorter].mean() >= _MOSTLY),
            )

    def _total(self, name: str, column: pd.Categorical) -> Iterator[_Objection]:
        totals = Totals(self.group, column.codes, self.values)
        by_sums = column.categories[np.union1d(totals.sums(), totals.half_sums())].tolist()
        named = [code for code in column.categories if is_named_total(code) or _TOTAL_CODE.fullmatch(code.casefold())]
        for code in (by_sums or named)[:1]:
            reason = f"In {quote(name)}, {quote(code)} is a total beside its parts, so a sum would count flows twice."
            if len(np.unique(self.group[column == code])) == self.n_keys:
                yield _Objection(f"{reason} Keep the totals with {setting('where', {name: code})}.")
            else:
                options = f"{setting('where', ...)} or {setting('where_not', ...)}"
                remedy = f"Keep either the totals or the parts, whichever all pairs have, with {options}."
                yield _Objection(f"{reason} {remedy}")

    def _nested_codes(self, name: str, column: pd.Categorical) -> Iterator[_Objection]:
        """Find a code such as 93 beside 9301, whose flow is hardly ever below that of the codes that extend it."""
        position = {code: at for at, code in enumerate(column.categories)}

        def parent_of(code: str) -> int:
            stems = (code[:end] for end in range(len(code) - 1, 0, -1)) if code[-1:].isdigit() else ()
            return next((position[stem] for stem in stems if stem in position), -1)

        parents = np.array([parent_of(code) for code in position])[column.codes]
        if (parents < 0).all():
            return
        sums, sums_below = (pd.Series(self.values).groupby([self.group, by]).sum() for by in (column.codes, parents))
        whole, parts = sums.align(sums_below[sums_below > 0], join="inner")
        if len(whole) >= _MIN_NESTED and np.mean(whole >= _MOSTLY * parts) >= _MOSTLY:
            parent = whole.index[0][1]
            child = column[np.argmax(parents == parent)]
            yield _Objection(
                f"In {quote(name)}, {quote(column.categories[parent])} seems to take in {quote(child)}, and then a sum "
                f"counts flows twice. {_keep(f'one level of {quote(name)}')}",
                decisive=bool(np.isclose(whole, parts, rtol=ROUNDING, atol=0).mean() >= _OFTEN),
            )


def _keep(rows: str) -> str:
    return f"Keep {rows} with {setting('where', ...)}; if they do add up, remove that column."
