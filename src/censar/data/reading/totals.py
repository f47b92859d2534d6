"""Recognise a total that stands beside its parts, by its name or by its sums."""

import numpy as np
import pandas as pd

from censar.common.arguments import setting
from censar.common.arrays import Array
from censar.common.phrases import quote
from censar.data.reading.keys import Keyed
from censar.data.reading.layout import without_side
from censar.data.reading.options import ReadingOptions
from censar.data.spellings import country_of, normalised
from censar.data.tables.cells import fold

_NAMES = {"total", "totals", "grand total", "sum", "world", "wld", "w00", "all countries"}

_MIN_PARTS = 2  # with one part, either row could be the total
ROUNDING = 0.005  # how far a total may lie from the sum of its rounded parts
_EXACT = 1e-9
_ROUND_DIGITS = 4  # numbers with no more significant digits than these add up to one another by chance
_MIN_GROUPS = 3
_MIN_DOMINATED_GROUPS = 8
_MOSTLY = 0.8
# Distinct values that a total must stand beside, to be noted and to be refused. A few small counts add up by chance.
_MIN_PLACES = 4
_MIN_SURE_PLACES = 10


def is_named_total(label: str) -> bool:
    return normalised(label) in _NAMES


class Totals:
    """Compares each label's value with the others in its group, such as a flow with its exporter's other flows.

    The methods return the numbers of labels.
    """

    def __init__(self, group: Array, label: Array, values: Array) -> None:
        counted = np.isfinite(values) & (values != 0)
        self.n_labels = int(label.max(initial=0)) + 1
        cell, keys = pd.factorize(group[counted] * self.n_labels + label[counted])
        group = pd.factorize(keys // self.n_labels)[0]
        sizes = np.bincount(group)
        kept = sizes[group] > _MIN_PARTS
        group = group[kept]
        self.n_groups = np.sum(sizes > _MIN_PARTS)
        self.label = keys[kept] % self.n_labels
        self.value = np.bincount(cell, values[counted])[kept]
        self.others = np.bincount(group, self.value)[group] - self.value
        self.n_others = sizes[group] - 1
        self.is_largest = self.value == pd.Series(self.value).groupby(group).transform("max").to_numpy()
        self.appearances = np.bincount(self.label, minlength=self.n_labels)

    def sums(self) -> Array:
        """Those that equal the sum of the others."""
        return self._mostly_equal(self.others)

    def half_sums(self) -> Array:
        """Those that equal half of it, as when the others are parts and their subtotals."""
        halves = np.where(self.is_largest & (self.n_others > _MIN_PARTS), self.others / 2, np.nan)
        return np.setdiff1d(self._mostly_equal(halves), self.sums())

    def always(self, marked: Array) -> Array:
        """Those that are in most groups, and are marked in each."""
        enough = max(_MIN_DOMINATED_GROUPS, _MOSTLY * self.n_groups)
        return np.flatnonzero((self._times(marked) == self.appearances) & (self.appearances >= enough))

    def _times(self, marked: Array) -> Array:
        return np.bincount(self.label[marked], minlength=self.n_labels)

    def _mostly_equal(self, parts: Array) -> Array:
        """Those that mostly equal their parts: in many groups, or to too many digits for chance."""
        gap = np.abs(parts - self.value)
        near = self._times(gap <= ROUNDING * np.abs(self.value))
        exact = gap <= _EXACT * np.abs(self.value)
        exact[exact] = ~_is_round(self.value[exact])
        widely = near >= max(_MIN_GROUPS, self.n_groups / 2)
        return np.flatnonzero((near >= _MOSTLY * self.appearances) & (widely | (self._times(exact) > 0)))


def _is_round(values: Array) -> Array:
    last_digit = 10.0 ** (np.floor(np.log10(np.abs(values) + np.finfo(float).tiny)) - _ROUND_DIGITS + 1)
    return np.isclose(values / last_digit, np.round(values / last_digit), rtol=_EXACT, atol=0)


def check_total_partners(flows: Keyed, values: Array, kept: set[str], named: set[str]) -> None:
    """Refuse a ``kept`` label that is a total, unless the user has ``named`` it, and note one that may be."""
    log = flows.table.log
    certain = {label: "" for label in flows.occurring() if is_named_total(without_side(label))}
    doubtful: dict[str, str] = {}
    spell = flows.labels.spell
    slot = flows.year_slots()[1]
    abroad = np.where(flows.is_self_pair, 0.0, values)
    # A total may or may not include the flow of a country to itself.
    variants = [abroad] if np.array_equal(abroad, values, equal_nan=True) else [abroad, values]
    for end, country, partner in (("exporter", flows.first, flows.second), ("importer", flows.second, flows.first)):
        for counted in variants:
            totals = Totals(slot * len(flows.labels) + country, partner, counted)
            certain |= dict.fromkeys(spell(totals.sums()), f": for each {end} it is the sum of the other flows")
            for label in spell(totals.half_sums()):
                certain[label] = f": for each {end} it is half the sum of the other flows"
                remedy = f"Leave out subtotals, such as regions, and second totals with {setting('exclude', ...)}."
                finding = f"beside {quote(label)}, the flows of each {end} add up to twice that total."
                log.caution("subtotals", f"{finding} {remedy}", label)
            above_sum = totals.always(totals.value >= totals.others)  # as when some parts are not listed
            one_sided = np.setdiff1d(totals.always(totals.is_largest), country)
            doubtful |= dict.fromkeys(spell(np.union1d(above_sum, one_sided)), f"has the largest flow of every {end}")
    for label, reason in (doubtful | certain).items():
        leave_out = setting("exclude", [label])
        if label not in kept:
            continue
        if label not in certain and country_of(label) is None:
            log.caution("perhaps a total", f"{quote(label)} {reason}. If it is a total, use {leave_out}.", label)
        elif label in certain and label not in named:
            flows.table.at(flows.rows_of(label)).problem(
                "total",
                f"{quote(label)} looks like a total, not a country{reason}. Leave it out with {leave_out} or, if it "
                f"does belong in the network, name it in {setting('countries', ...)}.",
            )
        elif certain.get(label):
            note = f"{quote(label)} is kept as a country, as asked, but looks like a total{reason}."
            log.caution("total kept", note, label)


def check_total_places(keyed: Keyed, values: Array, options: ReadingOptions) -> None:
    """Refuse a row that is named as a total or is the sum of its year's other rows, and note one that nearly is."""
    (unit,) = keyed.table.ends
    labels = list(keyed.labels.numbers)
    slot = keyed.year_slots()[1]
    amounts = np.nan_to_num(values)
    others = np.bincount(slot, amounts)[slot] - amounts
    n_distinct = pd.Series(amounts).groupby(slot).transform("nunique").to_numpy()
    near = (n_distinct > _MIN_PLACES) & (amounts != 0) & np.isclose(others, amounts, rtol=ROUNDING, atol=0)
    exact = near & (n_distinct > _MIN_SURE_PLACES) & np.isclose(others, amounts, rtol=_EXACT, atol=0)
    is_named = [label[-1].isalpha() and is_named_total(label) for label in labels]  # W00 may well be a ward
    named = np.array(is_named)[keyed.first] & amounts.any()  # the rows of a prediction have no amounts
    chosen = {label for name, kept in (options.where or {}).items() if fold(name) == fold(unit) for label in kept}
    for label in keyed.labels.spell(np.unique(keyed.first[near | named])):
        rows = keyed.rows_of(label)
        log = keyed.table.at(rows, unit)
        leave_out = f"leave it out with read_flows' {setting('where_not', {unit: [label]})}"
        if label not in chosen and (named | exact)[rows].all():
            reason = "is the sum of the other rows" if near[rows].all() else "is named like a total"
            otherwise = "rename it" if not exact[rows].all() else f"list all labels in {setting('where', ...)}"
            log.problem("total", f"{quote(label)} {reason}. Delete it, or {leave_out}. If it is no total, {otherwise}.")
        elif near[rows].mean() >= 1 / 2:
            finding = f"{quote(label)} is about the sum of the other rows."
            log.caution("perhaps a total", f"{finding} If it is a total, {leave_out}.", label)
