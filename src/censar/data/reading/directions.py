"""Columns that say which way a row's flow goes, as in tables with a reporter and a partner."""

from collections.abc import Collection

import numpy as np

from censar.common.phrases import quote
from censar.data.messages import Log, option
from censar.data.reading.headings import words_of
from censar.data.reading.keys import KeyedTable
from censar.data.tables.cells import distinct, fold, tidy

_EXPORTS = {"x", "ex", "exp", "export", "exports"}
_IMPORTS = {"m", "im", "imp", "import", "imports"}
_OTHERS = {
    *("rx", "rm", "dx", "fm", "re-export", "re-exports", "re-import", "re-imports", "balance", "e", "i"),
    *("in", "out", "inflow", "outflow", "inflows", "outflows", "inward", "outward", "inbound", "outbound"),
    *("immigration", "emigration", "credit", "debit", "sent", "received", "exporter", "importer"),
}
_HEADINGS = ({"flow"}, {"trade", "flow"}, {"rg"}, {"direction"}, {"trade", "direction"}, {"flow", "direction"})
_FILLERS = {"code", "desc", "description", "name", "id", "type"}
_MAX_DIRECTIONS = 10  # a column 'flow' with more distinct cells holds amounts


def is_direction(heading: str, codes: Collection[str]) -> bool:
    by_heading = words_of(heading) - _FILLERS in _HEADINGS and len(codes) <= _MAX_DIRECTIONS
    return by_heading or {code.casefold() for code in codes} <= _EXPORTS | _IMPORTS | _OTHERS


def _reporter_imports(layout: KeyedTable) -> bool | None:
    """Say whether the reporter's column is the importer, or return None if neither column is the reporter's."""
    reports = [not words_of(end).isdisjoint({"reporter", "rt", "declarant", "reporting"}) for end in layout.ends]
    return None if reports[0] == reports[1] else reports[1]


def forward_code(codes: Collection[str], layout: KeyedTable) -> str | None:
    """Return the code of the rows that go from the exporter's column to the importer's, if the headings show it."""
    imports = _reporter_imports(layout)
    if imports is None:
        return None
    return next((code for code in codes if code.casefold() in (_IMPORTS if imports else _EXPORTS)), None)


def note_backward_rows(layout: KeyedTable, log: Log) -> None:
    """Point out a reporter's imports that are read as its exports, or the other way round."""
    imports = _reporter_imports(layout)
    if imports is None:
        return
    table = layout.table
    exporter, importer = map(quote, layout.ends)
    for column in layout.columns:
        if fold(column) in ("unit", "units") or table.cells[column].head(1000).nunique() > _MAX_DIRECTIONS:
            continue
        positions, cells = distinct(table.cells[column])
        codes = [tidy(cell) for cell in cells]
        backward = np.array([code.casefold() in (_EXPORTS if imports else _IMPORTS) for code in codes])[positions]
        if backward.any() and is_direction(column, codes):
            forward = forward_code(codes, layout)
            remedy = f"Keep the others with {option('where', {column: forward})}" if forward else "Swap the two"
            log.notes.append(
                f"{table.place(backward, column)}: {table.first(backward, column)} seems to mark a flow from "
                f"{importer} to {exporter}, but it is read as one from {exporter} to {importer}. {remedy}."
            )
