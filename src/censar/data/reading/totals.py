"""Recognise a total that stands beside its parts, by its name or by its sums."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from censar.common.arrays import Array
from censar.data.spellings import skeleton

_NAMES = {"total", "totals", "grand total", "sum", "world", "wld", "w00", "all countries"}

_MIN_PARTS = 2  # with one part, either row could be the total
ROUNDING = 0.005  # how far a total may lie from the sum of its rounded parts
EXACT = 1e-9
_ROUND_DIGITS = 4  # numbers with no more significant digits than these add up to one another by chance
_MIN_GROUPS = 3
_MIN_DOMINATED_GROUPS = 8
_MOSTLY = 0.8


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
        """Mark labels that mostly equal their parts: either widely, or to more digits than chance gives."""
        gap = np.abs(parts - size)
        near = possible & (gap <= ROUNDING * np.abs(size))
        exact = near & (gap <= EXACT * np.abs(size))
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
    return np.isclose(values / last_digit, np.round(values / last_digit), rtol=EXACT, atol=0)
