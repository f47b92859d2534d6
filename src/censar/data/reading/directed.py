"""How tables list directed pairs: which way a row's flow goes, and what holds for its reverse."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from censar.common.arguments import argument, setting
from censar.common.errors import InputError
from censar.common.phrases import listing, quote
from censar.data.columns import ENDS, End
from censar.data.messages import Log
from censar.data.reading.keys import Keyed, Labels, read_keys
from censar.data.reading.layout import words_of
from censar.data.reading.options import ReadingOptions
from censar.data.tables.cells import Table, differ, find, fold
from censar.models.directed import Directed
from censar.models.rows import Rows

_WORDS = {"exporter": {"export", "exports", "txg"}, "importer": {"import", "imports", "tmg"}}
_CODES = {"exporter": {"x", "ex", "exp", *_WORDS["exporter"]}, "importer": {"m", "im", "imp", *_WORDS["importer"]}}
_REPORTERS = {"reporter", "rt", "declarant", "reporting"}
_PARTNERS = {"partner", "counterpart"}
_OTHER_CODES = {
    *("rx", "rm", "dx", "fm", "re-export", "re-exports", "re-import", "re-imports", "balance", "e", "i"),
    *("in", "out", "inflow", "outflow", "inflows", "outflows", "inward", "outward", "inbound", "outbound"),
    *("immigration", "emigration", "credit", "debit", "sent", "received", "exporter", "importer"),
}
_HEADINGS = ({"flow"}, {"trade", "flow"}, {"rg"}, {"direction"}, {"trade", "direction"}, {"flow", "direction"})
_FILLERS = {"code", "desc", "description", "name", "id", "type"}
_OPPOSITES = (("1", "2"), ("12", "21"), ("ab", "ba"), ("ij", "ji"), ("export", "import"), ("out", "in"))
_MAX_DIRECTIONS = 10  # a column 'flow' with more distinct cells holds amounts
_SAMPLE = 1000  # rows, which rule out most columns
_MIN_ONE_WAY_PAIRS = 20  # fewer may all lack their reverse by chance


@dataclass(frozen=True)
class DirectedListing:
    """The steps of reading that depend on the kind of pair. Another kind overrides them."""

    options: ReadingOptions
    kind: ClassVar[type[Rows]] = Directed

    def by_direction(self, flows: Keyed) -> Keyed:
        """Return a row for each direction in which a flow goes, for counting each country's partners."""
        return flows

    def flow_rows(self, flows: Keyed, name: str) -> Keyed:
        """Return the flows, of the column ``name``, as the model's rows.

        A row's other columns serve its reverse flow only if they are symmetric, as distance is and gdp1 is not.
        """
        one_way = [column for column in flows.without(name).columns if not find(column, self.options.symmetric)]
        if self.options.reverse_column is None or not one_way:
            return flows
        finding = f"left out {listing(one_way)}, which may not hold for the reverse flow."
        flows.table.log.caution("one-way columns", f"{finding} Name those that do in {setting('symmetric', ...)}.")
        reasons = {
            column: f"{flows.table.name} gives {quote(column)} once for both flows of a pair. If it is the same both "
            f"ways, use {setting('symmetric', [column])}; otherwise give it in a table of nodes or of pairs."
            for column in one_way
        }
        return flows.withhold(reasons)

    def covariate_rows(self, pairs: Keyed, lacks_reverse: bool, sparse: bool, published: bool) -> list[Keyed]:
        """Return a table of pairs in two parts: the columns that hold as listed, and those that hold both ways."""
        said = [name for name in pairs.columns if find(name, self.options.symmetric)]
        unsaid = [name for name in pairs.columns if name not in said and not find(name, self.options.directed)]
        once = lacks_reverse and not (published and sparse)  # a publisher's reader lists each direction that holds
        if once and sparse and unsaid:
            raise InputError(
                f"{pairs.table.name} lists no pair in both directions. If a row holds for both, as an alliance does, "
                f"use {setting('symmetric', unsaid)}; if the other direction is 0, use {setting('directed', unsaid)}."
            )
        mirrored = {name: pairs.columns[name] for name in (said + unsaid if once else said)}
        if not mirrored:
            return [pairs]
        pairs.table.log.inform("pairs mirrored", f"a pair listed once has the same {listing(mirrored)} both ways.")
        earlier, later = pairs.with_reverse_rows()
        for name, column in mirrored.items():
            if (clash := differ(column.values[earlier], column.values[later])).any():
                rows = [earlier[clash][0], later[clash][0]]
                raise InputError(
                    f"{pairs.table.name}, rows {listing(pairs.table.cells.index[rows], quoted=False)}: "
                    f"{quote(name)} of {pairs.describe(rows[0])} differs from the reverse pair's, "
                    f"so it is not {argument('symmetric')}. Correct one, or leave the option out."
                )
        return [pairs.without(*mirrored), replace(pairs, columns=mirrored).both_ways()]

    def reverse_advice(self, flows: Keyed, name: str, n_pairs: int) -> str | None:
        """If the table lists pairs one way only, say where the reverse flows may be. It could list ``n_pairs`` so."""
        if flows.listed_both_ways().any():
            return None
        numeric = [other for other, column in flows.without(name).columns.items() if column.values.dtype != object]
        if opposites := [other for other in numeric if _are_opposite(name, other)]:
            return f"If {quote(opposites[0])} is the reverse flow, use {setting('reverse_column', opposites[0])}."
        if len(flows.first) < min(_MIN_ONE_WAY_PAIRS, n_pairs):
            return None
        second = f"If a second column holds the reverse flow, name it with {setting('reverse_column', ...)}. "
        return f"{second if numeric else ''}If a row holds for both directions, use {setting('undirected')}."


def _are_opposite(first: str, second: str) -> bool:
    """Say whether two headings differ as flow1 and flow2, or exports and imports, do."""
    swaps = (*_OPPOSITES, *(opposite[::-1] for opposite in _OPPOSITES))
    return any(re.sub(f"{old}(?!.*{old})", new, fold(first)) == fold(second) for old, new in swaps)


def with_reverse_flows(table: Table, forward: str, reverse: str, labels: Labels) -> Table:
    """Follow the rows with their reverse pairs, whose flow is in the column ``reverse``."""
    if reverse == forward or reverse not in table.variables or table.origin is not None:
        raise InputError(
            f"{table.name}: {setting('reverse_column', reverse)} must name a second column of flows, in a table with "
            "a row for each pair and year."
        )
    keyed = read_keys(replace(table, log=Log().about(table.name)), labels)  # faulty keys are logged later
    if (twice := keyed.listed_both_ways()).any():
        raise InputError(
            f"{keyed.table.place(twice)}: {keyed.describe(twice)} is listed in both directions, so {quote(reverse)} "
            "would give its flow a second time. List each pair once or, if all are listed both ways, leave out "
            f"{argument('reverse_column')}."
        )
    exporter, importer = table.ends
    note = f"{quote(forward)} is the flow from {quote(exporter)} to {quote(importer)}"
    table.log.inform("reverse column", f"{note}, and {quote(reverse)} the flow back.")
    cells = table.cells
    if cells[forward].dtype != cells[reverse].dtype:  # so that neither column's cells are converted
        cells = cells.astype({forward: object, reverse: object})
    back = cells.drop(columns=forward).rename(columns={reverse: forward, exporter: importer, importer: exporter})
    origin = pd.Series(np.repeat([forward, reverse], len(back)), name=forward, dtype=object)
    return replace(table, cells=pd.concat([cells.drop(columns=reverse), back]), origin=origin)


def _named_side(text: str) -> End | None:
    """Say whose flow a phrase such as "Import Value" or the IMF's TXG_FOB_USD names: an exporter's or an importer's."""
    words = set(re.findall(r"[a-z-]+", text.casefold()))
    sides = [side for side in ENDS if words & _WORDS[side]]
    return sides[0] if len(sides) == 1 else None


def _side(code: str) -> End | None:
    return next((side for side in ENDS if code.casefold() in _CODES[side]), None) or _named_side(code)


def is_direction(heading: str, codes: Collection[str]) -> bool:
    """Say whether a column with these distinct cells tells exports from imports, or the like."""
    is_named = words_of(heading) - _FILLERS in _HEADINGS or set(map(_named_side, codes)) >= set(ENDS)
    are_codes = {code.casefold() for code in codes} <= _OTHER_CODES.union(*_CODES.values())
    return are_codes or (is_named and len(codes) <= _MAX_DIRECTIONS)


def _reporter(table: Table) -> End | None:
    """Return the side that the reporter's column is read as, if the headings show which column that is."""
    words = [words_of(heading) for heading in table.ends]
    sides = [side for at, side in enumerate(ENDS) if words[at] & _REPORTERS or words[1 - at] & _PARTNERS]
    return sides[0] if len(sides) == 1 else None


def keep_forward(table: Table, column: str, codes: Collection[str]) -> str:
    """Spell the options that keep the rows from the exporter's column to the importer's, if the headings show them."""
    reporter = _reporter(table)
    forward = sorted(code for code in codes if reporter and _side(code) == reporter)
    return " or ".join(setting("where", {column: [code] if {",", '"'} & set(code) else code}) for code in forward)


def note_backward_flows(table: Table, value: str) -> None:
    """Point out a country's imports that are read as its exports, or the other way round."""
    exporter, importer = map(quote, table.ends)
    finding = f"seems to mark a flow from {importer} to {exporter}, but it is read as one from {exporter} to {importer}"
    swap = f"Use {setting('exporter_column', table.ends[1])} and {setting('importer_column', table.ends[0])}"
    reporter = _reporter(table)
    # In the Correlates of War's trade data, flow1 is what the country in importer1 and ccode1 imports.
    number = value[-1]
    if number.isdecimal() and table.ends[0].endswith(number) and table.first_of([f"importer{number}"]):
        table.log.caution("backward flows", f"beside 'importer{number}', the heading {quote(value)} {finding}. {swap}.")
    if reporter is None:
        return
    if _named_side(value) not in (None, reporter):
        table.log.caution("backward flows", f"the heading {quote(value)} {finding}. {swap}.")
    for column in table.variables:
        if fold(column) in ("unit", "units") or table.cells[column].head(_SAMPLE).nunique() > _MAX_DIRECTIONS:
            continue
        codes = table.words(column)
        backward = table.map(column, lambda code: _side(code) not in (None, reporter), bool)
        if backward.all() or (backward.any() and is_direction(column, codes)):
            keep = keep_forward(table, column, codes)
            remedy = f"Keep the others with {keep}" if keep else swap
            note = f"{table.first(backward, column)} {finding}. {remedy}."
            table.at(backward, column).caution("backward flows", note)
