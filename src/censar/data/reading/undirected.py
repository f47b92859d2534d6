"""Reading an undirected network: each pair gets one row, with the earlier label as its exporter."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from censar.common.arguments import argument, setting
from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import count, listing, quote
from censar.data.columns import ENDS, POSITION
from censar.data.messages import Log
from censar.data.reading.keys import Keyed
from censar.data.reading.options import ReadingOptions
from censar.data.tables.cells import differ, find, fold, tidy
from censar.data.tables.frames import is_graph
from censar.data.tables.numbers import Parsed

_OF_AN_END = re.compile(r"(?:(.*)_)?(exporter|importer)")
_NEED_A_DIRECTION = ("bipartite", "reverse_column", "reported_by", "directed")


def other_end(name: str) -> str | None:
    """Return "gdp_importer" for "gdp_exporter" and the reverse, and None for a column that belongs to no end."""
    match = _OF_AN_END.fullmatch(fold(name))
    return match and "_".join(filter(None, [match[1], ENDS[1 - ENDS.index(match[2])]]))


def symmetric_terms(name: str) -> str:
    """Offer terms in which a column of one end may stand."""
    match = _OF_AN_END.fullmatch(fold(name))
    variable = match[1] if match and match[1] else "a"
    first, second = (f"{variable}_{end}" for end in ENDS)
    return f"I({first} + {second}) or abs({first} - {second})"


def check_direction(options: ReadingOptions) -> None:
    """Refuse the options that tell a pair's two ends apart."""
    if options.undirected and (given := [argument(name) for name in _NEED_A_DIRECTION if getattr(options, name)]):
        raise InputError(
            f"With {setting('undirected')} a pair's two ends are alike, so {listing(given, quoted=False)} cannot be "
            "used. Leave out one or the other."
        )


def check_graph(flows: Any, undirected: bool) -> None:
    if is_graph(flows) and not flows.is_directed() and not undirected:
        raise InputError(f"The graph is undirected. Use {setting('undirected')}, or give a networkx.DiGraph.")


class SinglePairs(NamedTuple):
    """A table with each pair once. ``kept`` marks its rows in the table as it was listed.

    The columns that were left out are ``unequal`` between a pair's two rows, or ``one_sided``. Each has its refusal.
    """

    keyed: Keyed
    kept: Array
    columns: dict[str, Parsed]
    unequal: dict[str, str]
    one_sided: dict[str, str]


def single_pairs(keyed: Keyed, columns: dict[str, Parsed], log: Log, flows: str | None = None) -> SinglePairs:
    """Turn each row to the order of the labels, with the columns of its ends, and drop a pair's second listing.

    ``flows`` names the column of flows, if the table has it.
    """
    rank = keyed.labels.positions(sorted(keyed.labels.numbers))
    is_turned = rank[keyed.first] > rank[keyed.second]
    turned, one_sided = _swap_ends(keyed.table.name, columns, is_turned)

    _, rows, reverses = np.intersect1d(keyed.key(), keyed.key(reverse=True), return_indices=True)
    earlier = rows[rows < reverses]
    later = reverses[rows < reverses]
    unequal = {}
    for name, column in turned.items():
        clash = differ(column.values[earlier], column.values[later])
        if name == POSITION or not clash.any():
            continue
        if name != flows and not other_end(name) and _is_given_once(column.values, earlier, later):
            column.values[earlier] += column.values[later]
            finding = (
                f"{keyed.table.name}: {quote(name)} is 0 in one of the two rows of every pair, as in a triangular "
                f"matrix. The other row's value is taken for the pair ({count(clash.sum(), 'pair')})."
            )
            log.caution("given one way", finding, keyed.table.name, name)
        else:
            unequal[name] = _unequal(keyed, name, column.values, earlier[clash], later[clash])
    kept = ~np.isin(np.arange(len(is_turned)), later)
    _note_second_listings(keyed.table.name, len(later), int(kept.sum()), log)

    first = np.where(is_turned, keyed.second, keyed.first)
    second = np.where(is_turned, keyed.first, keyed.second)
    once = {name: replace(column, values=column.values[kept]) for name, column in turned.items() if name not in unequal}
    return SinglePairs(replace(keyed, first=first, second=second).take(kept), kept, once, unequal, one_sided)


def _swap_ends(source: str, columns: dict[str, Parsed], is_turned: Array) -> tuple[dict[str, Parsed], dict[str, str]]:
    """Return the columns as they are after turning, and the refusals of those that have none to swap with."""
    turned = {}
    one_sided = {}
    for name, column in columns.items():
        other_name = other_end(name)
        other = columns.get(find(other_name, columns) or "") if other_name else None
        if other_name is None:
            turned[name] = replace(column, values=column.values.copy())
        elif other is None or other.values.dtype != column.values.dtype:
            one_sided[name] = (column.fault or (other and other.fault)) or (
                f"{source} has {quote(name)}, but no {quote(other_name)} of the same type, and an undirected pair "
                f"has no first end. Give both columns, and use them as in {symmetric_terms(name)}."
            )
        else:
            turned[name] = Parsed(
                np.where(is_turned, other.values, column.values),
                column.fault or other.fault,
                column.levels if column.levels == other.levels else None,
            )
    return turned, one_sided


def _is_given_once(values: Array, earlier: Array, later: Array) -> bool:
    """Say whether each pair has a number in one of its rows and 0 in the other."""
    all_listed_twice = len(earlier) + len(later) == len(values)
    return all_listed_twice and values.dtype != object and bool((values[earlier] * values[later] == 0).all())


def _unequal(keyed: Keyed, name: str, values: Array, earlier: Array, later: Array) -> str:
    rows = [earlier[0], later[0]]
    cells = " against ".join(tidy(cell) or "a blank" for cell in values[rows])
    more = f", and in {count(len(earlier) - 1, 'more pair')}" if len(earlier) > 1 else ""
    return (
        f"{keyed.table.name}, rows {listing(keyed.table.cells.index[rows], quoted=False)}: {quote(name)} of "
        f"{keyed.describe(rows[0])} differs from that of the reverse pair ({cells}){more}. An undirected pair has one "
        f"value. Make them equal, remove the column if it is not needed, or leave out {argument('undirected')}."
    )


def _note_second_listings(source: str, twice: int, pairs: int, log: Log) -> None:
    if twice == pairs > 0:
        log.inform("pairs listed twice", f"{source} lists each pair both ways, and each counts once.", source)
    elif twice:
        log.caution(
            "some pairs listed twice",
            f"{source} lists {twice:,} of {count(pairs, 'pair')} both ways, and each counts once. The others hold both "
            f"ways too. If they hold only as listed, leave out {argument('undirected')}.",
            source,
        )


def outside_blank_triangle(keyed: Keyed, values: Array) -> Array:
    """Mark the cells of a matrix, except the blank ones whose mirror image has a value."""
    is_blank = np.isnan(values)
    return ~(is_blank & np.isin(keyed.key(reverse=True), keyed.key()[~is_blank]))


def check_summable(keyed: Keyed) -> None:
    """Refuse to sum a pair's rows if they may be two listings of one flow."""
    if (twice := keyed.listed_both_ways()).any():
        raise InputError(
            f"{keyed.table.place(twice)}: {keyed.describe_first(twice)} is listed both ways, so with "
            f"{setting('sum_repeats')} it is unclear whether those rows are parts of one flow or copies. Write all "
            "parts of a pair the same way round, and delete the copies."
        )


def check_built(name: str, source: str) -> None:
    """Refuse a built column whose name hides the end that it belongs to."""
    ends = [match and match[2] for match in (_OF_AN_END.fullmatch(fold(each)) for each in (name, source))]
    if ends[0] != ends[1]:
        ending = f"that ends in '_{ends[1]}', and build that of the other end too" if ends[1] else "without that ending"
        raise InputError(
            f"In an undirected network {quote(name)} must belong to the same end as {quote(source)}. Choose a name "
            f"{ending}."
        )
