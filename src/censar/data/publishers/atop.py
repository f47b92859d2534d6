"""ATOP's dyad-year and directed dyad-year files: the pairs of states that are allied in a year."""

from dataclasses import replace

import pandas as pd

from censar.data.columns import ENDS
from censar.data.publishers.codes import in_iso3, other_columns
from censar.data.publishers.contract import Files, Kind, Published
from censar.data.publishers.download import Header
from censar.data.tables.filters import bare

NAME = "ATOP"
KIND: Kind = "pairs"

_DIRECTED = ("stateA", "stateB")
_UNDIRECTED = ("mem1", "mem2")
_LABELS = ("dyad", "ddyad", "year", "version", *_DIRECTED, *_UNDIRECTED)
_DIGITS = 3  # a dyad's number is the first state's, followed by the second's in three digits


def recognises(header: Header) -> bool:
    has_pair = header.has(*_DIRECTED) or header.has(*_UNDIRECTED) or header.find("dyad", "ddyad") is not None
    return has_pair and header.has("year", "atopally")


def read(files: Files) -> Published:
    download = files.first
    table = download.whole()
    header = download.header
    variables = [name for name in other_columns(table, _LABELS) if not name.casefold().startswith("atopid")]
    directed = header.has("ddyad") or header.has(*_DIRECTED)
    members = _DIRECTED if directed else _UNDIRECTED
    if header.has(*members):
        first, second = (table.map(download.column(name)) for name in members)
    else:
        first = table.map(download.column("ddyad", "dyad"), lambda number: bare(number)[:-_DIGITS])
        second = table.map(download.column("ddyad", "dyad"), lambda number: bare(number)[-_DIGITS:])
    cells = table.cells.assign(exporter=first, importer=second)
    if directed:
        table.log.inform("direction of pairs", "what state A has promised state B holds for the flow from A to B.")
    else:
        cells = pd.concat([cells, cells.assign(exporter=second, importer=first)])
        table.log.inform("direction of pairs", "an alliance holds in both directions.")
    keys = {end: end for end in ENDS} | {"year": download.column("year")}
    table = in_iso3(replace(table, cells=cells), keys, variables, "cow")
    return Published(table, main=(download.column("atopally"),), sparse=True)
