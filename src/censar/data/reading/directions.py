"""Columns that say which way a row's flow goes, as in tables with a reporter and a partner."""

import re
from collections.abc import Collection

import numpy as np

from censar.common.arguments import setting
from censar.common.phrases import quote
from censar.data.columns import ENDS, End
from censar.data.messages import Log
from censar.data.reading.headings import words_of
from censar.data.reading.keys import KeyedTable
from censar.data.tables.cells import distinct, find, fold, tidy

_WORDS = {"exporter": {"export", "exports", "txg"}, "importer": {"import", "imports", "tmg"}}
_CODES = {"exporter": {"x", "ex", "exp", *_WORDS["exporter"]}, "importer": {"m", "im", "imp", *_WORDS["importer"]}}
_REPORTERS = {"reporter", "rt", "declarant", "reporting"}
_PARTNERS = {"partner", "counterpart"}
_OTHERS = {
    *("rx", "rm", "dx", "fm", "re-export", "re-exports", "re-import", "re-imports", "balance", "e", "i"),
    *("in", "out", "inflow", "outflow", "inflows", "outflows", "inward", "outward", "inbound", "outbound"),
    *("immigration", "emigration", "credit", "debit", "sent", "received", "exporter", "importer"),
}
_HEADINGS = ({"flow"}, {"trade", "flow"}, {"rg"}, {"direction"}, {"trade", "direction"}, {"flow", "direction"})
_FILLERS = {"code", "desc", "description", "name", "id", "type"}
_MAX_DIRECTIONS = 10  # a column 'flow' with more distinct cells holds amounts
_SAMPLE = 1000  # rows, which rule out most columns


def _named_side(text: str) -> End | None:
    """Say whose flow a phrase such as "Import Value" or the IMF's TXG_FOB_USD names: an exporter's or an importer's."""
    words = set(re.findall(r"[a-z-]+", text.casefold()))
    sides = [side for side in ENDS if words & _WORDS[side]]
    return sides[0] if len(sides) == 1 else None


def _side(code: str) -> End | None:
    return next((side for side in ENDS if code.casefold() in _CODES[side]), None) or _named_side(code)


def is_direction(heading: str, codes: Collection[str]) -> bool:
    if len(codes) <= _MAX_DIRECTIONS and (
        words_of(heading) - _FILLERS in _HEADINGS or set(map(_named_side, codes)) >= set(ENDS)
    ):
        return True
    return {code.casefold() for code in codes} <= _OTHERS.union(*_CODES.values())


def _reporter(layout: KeyedTable) -> End | None:
    """Return the side that the reporter's column is read as, if the headings show which column that is."""
    first, second = map(words_of, layout.ends)
    exporter_reports = bool(first & _REPORTERS or second & _PARTNERS)
    importer_reports = bool(second & _REPORTERS or first & _PARTNERS)
    if exporter_reports == importer_reports:
        return None
    return "exporter" if exporter_reports else "importer"


def keep_forward(column: str, codes: Collection[str], layout: KeyedTable) -> str:
    """Spell the options that keep the rows from the exporter's column to the importer's, if the headings show them."""
    reporter = _reporter(layout)
    forward = sorted(code for code in codes if reporter and _side(code) == reporter)
    return " or ".join(setting("where", {column: [code] if {",", '"'} & set(code) else code}) for code in forward)


def note_backward_flows(layout: KeyedTable, value: str, log: Log) -> None:
    """Point out a country's imports that are read as its exports, or the other way round."""
    table = layout.table
    exporter, importer = map(quote, layout.ends)
    finding = f"seems to mark a flow from {importer} to {exporter}, but it is read as one from {exporter} to {importer}"
    swap = f"Use {setting('exporter_column', layout.ends[1])} and {setting('importer_column', layout.ends[0])}"
    reporter = _reporter(layout)
    # In the Correlates of War's trade data, flow1 is what the country in importer1 and ccode1 imports.
    number = value[-1]
    if number.isdecimal() and layout.ends[0].endswith(number) and find(f"importer{number}", table.cells.columns):
        log.caution(
            "backward flows",
            f"{table.name}: beside 'importer{number}', the heading {quote(value)} {finding}. {swap}.",
            table.name,
        )
    if reporter is None:
        return
    if _named_side(value) not in (None, reporter):
        log.caution("backward flows", f"{table.name}: the heading {quote(value)} {finding}. {swap}.", table.name)
    for column in layout.columns:
        if fold(column) in ("unit", "units") or table.cells[column].head(_SAMPLE).nunique() > _MAX_DIRECTIONS:
            continue
        positions, cells = distinct(table.cells[column])
        codes = [tidy(cell) for cell in cells]
        backward = np.array([_side(code) not in (None, reporter) for code in codes])[positions]
        if backward.all() or (backward.any() and is_direction(column, codes)):
            keep = keep_forward(column, codes, layout)
            remedy = f"Keep the others with {keep}" if keep else swap
            log.caution(
                "backward flows",
                f"{table.place(backward, column)}: {table.first(backward, column)} {finding}. {remedy}.",
                table.name,
                column,
            )
