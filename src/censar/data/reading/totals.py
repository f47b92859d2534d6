"""Recognise a total that stands beside its parts, by its name or by its sums."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from censar.common.arguments import setting
from censar.common.arrays import Array
from censar.common.phrases import quote
from censar.data.messages import Log
from censar.data.reading.keys import Keyed
from censar.data.reading.layout import without_side
from censar.data.reading.options import ReadingOptions
from censar.data.spellings import country_of, skeleton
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
    return skeleton(label) in _NAMES


@dataclass(frozen=True)
class Totals:
    """The labels that behave like totals within groups of rows, as their numbers."""

    sums: set[int]  # equal to the sum of the others
    over_subtotals: set[int]  # equal to half that sum, as when the others are parts and their subtotals
    dominant: set[int]  # neither, but never below the sum of the others, as when some parts are not listed
    largest: set[int]  # the largest in every group


def find_totals(group: Array, label: Array, values: Array) -> Totals:
    """Compare each label's value with the others in its group, such as a flow with its exporter's other flows."""
    counted = np.isfinite(values) & (values != 0)
    n_labels = int(label.max(initial=0)) + 1
    cell, keys = pd.factorize(group[counted] * n_labels + label[counted])
    size = np.bincount(cell, values[counted], len(keys))
    label = keys % n_labels
    group, groups = pd.factorize(keys // n_labels)
    others = np.bincount(group, size, len(groups))[group] - size
    group_sizes = np.bincount(group, minlength=len(groups))
    telling = group_sizes[group] > _MIN_PARTS
    n_telling = int(np.sum(group_sizes > _MIN_PARTS))
    maximum = np.full(len(groups), -np.inf)
    np.maximum.at(maximum, group, size)
    is_largest = size == maximum[group]

    def times(marked: Array) -> Array:
        return np.bincount(label[marked & telling], minlength=n_labels)

    appearances = times(telling)

    def adds_up(parts: Array, possible: Array) -> Array:
        """Mark labels that mostly equal their parts: in many groups, or to too many digits for chance."""
        gap = np.abs(parts - size)
        near = possible & (gap <= ROUNDING * np.abs(size))
        exact = near & (gap <= _EXACT * np.abs(size))
        exact[exact] = ~_is_round(size[exact])
        widely = times(near) >= max(_MIN_GROUPS, n_telling / 2)
        return (times(near) >= _MOSTLY * appearances) & (widely | (times(exact) > 0))

    def always(marked: Array) -> Array:
        return (times(marked) == appearances) & (appearances >= max(_MIN_DOMINATED_GROUPS, _MOSTLY * n_telling))

    sums = adds_up(others, telling)
    over_subtotals = adds_up(others / 2, is_largest & (group_sizes[group] > _MIN_PARTS + 1)) & ~sums
    dominant = always(size >= others) & ~sums
    return Totals(
        *(set(np.flatnonzero(marked).tolist()) for marked in (sums, over_subtotals, dominant, always(is_largest)))
    )


def _is_round(values: Array) -> Array:
    last_digit = 10.0 ** (np.floor(np.log10(np.abs(values) + np.finfo(float).tiny)) - _ROUND_DIGITS + 1)
    return np.isclose(values / last_digit, np.round(values / last_digit), rtol=_EXACT, atol=0)


def check_total_partners(
    flows: Keyed, values: Array, listed: list[str], kept: set[str], named: set[str], log: Log
) -> None:
    """Refuse a ``kept`` label that is a total, unless the user has ``named`` it, and note one that may be."""
    certain = {label: "" for label in listed if is_named_total(without_side(label))}
    doubtful: dict[str, str] = {}
    spell = flows.labels.spell
    slot = flows.year_slots()[1]
    abroad = np.where(flows.first == flows.second, 0.0, values)
    # A total may or may not include the flow of a country to itself.
    variants = [abroad] if np.array_equal(abroad, values, equal_nan=True) else [abroad, values]
    for end, country, partner in (("exporter", flows.first, flows.second), ("importer", flows.second, flows.first)):
        for counted in variants:
            totals = find_totals(slot * len(flows.labels) + country, partner, counted)
            for label in spell(totals.sums):
                certain[label] = f": for each {end} it is the sum of the other flows"
            for label in spell(totals.over_subtotals):
                certain[label] = f": for each {end} it is half the sum of the other flows"
                log.caution(
                    "subtotals",
                    f"{flows.table.name}: beside {quote(label)}, the flows of each {end} add up to twice that "
                    f"total. Leave out subtotals, such as regions, and second totals with {setting('exclude', ...)}.",
                    flows.table.name,
                    label,
                    end,
                )
            one_sided = {number for number in totals.largest if not (country == number).any()}
            for label in spell(totals.dominant | one_sided):
                doubtful[label] = f"has the largest flow of every {end}"
    for label, reason in (doubtful | certain).items():
        if label not in kept:
            continue
        leave_out = setting("exclude", [label])
        if label not in certain:
            if country_of(label) is None:
                log.caution(
                    "perhaps a total",
                    f"{flows.table.name}: {quote(label)} {reason}. If it is a total, use {leave_out}.",
                    flows.table.name,
                    label,
                )
        elif label not in named:
            log.problem(
                "total",
                f"{flows.place_of(label)}: {quote(label)} looks like a total, not a country{reason}. Leave it out "
                f"with {leave_out} or, if it does belong in the network, name it in {setting('countries', ...)}.",
                label,
            )
        elif reason:
            log.caution(
                "total kept", f"{quote(label)} is kept as a country, as asked, but looks like a total{reason}.", label
            )


def check_total_places(keyed: Keyed, unit: str, values: Array, options: ReadingOptions, log: Log) -> None:
    """Refuse a row that is named as a total or is the sum of its year's other rows, and note one that nearly is."""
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
    for code in np.unique(keyed.first[near | named]):
        rows = keyed.first == code
        finding = f"{keyed.table.place(rows, unit)}: {quote(labels[code])}"
        leave_out = f"leave it out with read_flows' {setting('where_not', {unit: [labels[code]]})}"
        if labels[code] not in chosen and (named | exact)[rows].all():
            reason = "is the sum of the other rows" if near[rows].all() else "is named like a total"
            otherwise = "rename it" if not exact[rows].all() else f"list all labels in {setting('where', ...)}"
            log.problem("total", f"{finding} {reason}. Delete it, or {leave_out}. If it is no total, {otherwise}.")
        elif near[rows].mean() >= 1 / 2:
            log.caution(
                "perhaps a total",
                f"{finding} is about the sum of the other rows. If it is a total, {leave_out}.",
                labels[code],
            )
