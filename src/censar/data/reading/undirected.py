"""Reading an undirected network: each pair gets one row, with the earlier label as its exporter."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from censar.common.arguments import argument, setting
from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import count, listing, quote
from censar.data.columns import ENDS, POSITION
from censar.data.reading.directed import DirectedListing
from censar.data.reading.keys import Keyed
from censar.data.reading.options import ReadingOptions
from censar.data.tables.cells import differ, find, fold, tidy
from censar.data.tables.frames import is_graph
from censar.data.tables.numbers import Parsed
from censar.models.undirected import Undirected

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


def listing_of(options: ReadingOptions) -> DirectedListing:
    """Return how the tables list their pairs, and refuse the options that do not suit it."""
    check_graph(options.flows, options.undirected)
    if not options.undirected:
        return DirectedListing(options)
    if given := [argument(name) for name in _NEED_A_DIRECTION if getattr(options, name)]:
        raise InputError(
            f"With {setting('undirected')} a pair's two ends are alike, so {listing(given, quoted=False)} cannot be "
            "used. Leave out one or the other."
        )
    return UndirectedListing(options)


def check_graph(flows: Any, undirected: bool) -> None:
    if is_graph(flows) and not flows.is_directed() and not undirected:
        raise InputError(f"The graph is undirected. Use {setting('undirected')}, or give a networkx.DiGraph.")


class UndirectedListing(DirectedListing):
    """A pair is listed once, either way round, or twice with equal values."""

    kind = Undirected

    def by_direction(self, flows: Keyed) -> Keyed:
        return flows.both_ways()

    def flow_rows(self, flows: Keyed, name: str) -> Keyed:
        log = flows.table.log
        if flows.table.matrix:  # leave out the blank cells whose mirror image has a value
            is_blank = np.isnan(flows.columns[name].values)
            flows = flows.take(~(is_blank & np.isin(flows.key(reverse=True), flows.key()[~is_blank])))
        if self.options.sum_repeats and (twice := flows.listed_both_ways()).any():
            raise InputError(
                f"{flows.table.place(twice)}: {flows.describe(twice)} is listed both ways, so with "
                f"{setting('sum_repeats')} it is unclear whether those rows are parts of one flow or copies. Write all "
                "parts of a pair the same way round, and delete the copies."
            )
        if other_end(name):
            raise InputError(f"{log.name}: {quote(name)} is named for one end of a pair. Rename it.")
        single, unequal = _each_pair_once(flows, name)
        for column, refusal in unequal.items():
            log.general.problem("unequal directions", refusal, log.name, column)
        if single.withheld:
            log.inform("one-sided columns", f"left out {listing(single.withheld)}, which only one end of a pair has.")
        return single

    def covariate_rows(self, pairs: Keyed, lacks_reverse: bool, sparse: bool, published: bool) -> list[Keyed]:
        """A publisher's table has many columns, so there one that has a direction is only left out."""
        log = pairs.table.log
        single, unequal = _each_pair_once(pairs)
        single = single.withhold(unequal)
        for name, refusal in single.withheld.items():
            if published and single.columns:
                log.inform("directed column left out", f"left out {quote(name)}, which has a direction.", name)
            else:
                log.general.problem("unequal directions", refusal, log.name, name)
        return [single]

    def reverse_advice(self, flows: Keyed, name: str, n_pairs: int) -> None:
        return None


def _each_pair_once(keyed: Keyed, flows: str | None = None) -> tuple[Keyed, dict[str, str]]:
    """Drop a pair's second listing. Also return the refusal of each column in which its two listings differ."""
    log = keyed.table.log
    earlier, later = keyed.with_reverse_rows()
    turned = _in_order_of_labels(keyed)
    unequal = {}
    for name, column in turned.columns.items():
        values = column.values
        clash = differ(values[earlier], values[later])
        if name == POSITION or not clash.any():
            continue
        is_triangular = 2 * len(later) == len(values) and values.dtype != object
        if is_triangular and name != flows and not other_end(name) and (values[earlier] * values[later] == 0).all():
            values[earlier] += values[later]
            finding = f"{quote(name)} is 0 in one of the two rows of every pair, as in a triangular matrix."
            taken = f"The other row's value is taken for the pair ({count(clash.sum(), 'pair')})."
            log.caution("given one way", f"{finding} {taken}", name)
        else:
            unequal[name] = _unequal(keyed, name, values, earlier[clash], later[clash])
    single = turned.take(~np.isin(np.arange(len(keyed.first)), later))
    if len(later) == len(single.first) > 0:
        log.it.inform("pairs listed twice", "lists each pair both ways, and each counts once.")
    elif len(later):
        log.it.caution(
            "some pairs listed twice",
            f"lists {len(later):,} of {count(len(single.first), 'pair')} both ways, and each counts once. The others "
            f"hold both ways too. If they hold only as listed, leave out {argument('undirected')}.",
        )
    return single, unequal


def _in_order_of_labels(keyed: Keyed) -> Keyed:
    """Swap the ends of the rows whose later label comes first. Withhold a column that has none to swap with."""
    rank = keyed.labels.positions(sorted(keyed.labels.numbers))
    is_turned = rank[keyed.first] > rank[keyed.second]
    columns = {}
    one_sided = {}
    for name, column in keyed.columns.items():
        other_name = other_end(name)
        other = keyed.columns.get(find(other_name, keyed.columns) or "") if other_name else column
        if other is None or other.values.dtype != column.values.dtype:
            one_sided[name] = (column.fault or (other and other.fault)) or (
                f"{keyed.table.name} has {quote(name)}, but no {quote(other_name)} of the same type, and an undirected "
                f"pair has no first end. Give both columns, and use them as in {symmetric_terms(name)}."
            )
        else:
            values = np.where(is_turned, other.values, column.values)
            levels = column.levels if column.levels == other.levels else None
            columns[name] = Parsed(values, column.fault or other.fault, levels, column.bad)
    first = np.where(is_turned, keyed.second, keyed.first)
    second = np.where(is_turned, keyed.first, keyed.second)
    return replace(keyed, first=first, second=second, columns=columns, withheld=one_sided)


def _unequal(keyed: Keyed, name: str, values: Array, earlier: Array, later: Array) -> str:
    rows = [earlier[0], later[0]]
    cells = " against ".join(tidy(cell) or "a blank" for cell in values[rows])
    more = f", and in {count(len(earlier) - 1, 'more pair')}" if len(earlier) > 1 else ""
    return (
        f"{keyed.table.name}, rows {listing(keyed.table.cells.index[rows], quoted=False)}: {quote(name)} of "
        f"{keyed.describe(rows[0])} differs from that of the reverse pair ({cells}){more}. An undirected pair has one "
        f"value. Make them equal, remove the column if it is not needed, or leave out {argument('undirected')}."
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
