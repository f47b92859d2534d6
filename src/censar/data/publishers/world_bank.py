"""The World Bank's indicators, from its API, its bulk file or DataBank."""

import re
from dataclasses import replace

import pandas as pd

from censar.common.errors import InputError
from censar.common.phrases import count, listing
from censar.data.countries import System, to_iso3
from censar.data.messages import Log
from censar.data.publishers.codes import old_codes
from censar.data.publishers.contract import Choices, Kind, Published
from censar.data.publishers.download import Download, Header
from censar.data.publishers.records import each
from censar.data.tables.cells import Table

NAME = "the World Bank"
KIND: Kind = "nodes"
SYSTEM: System = "iso3"
CHOICES: tuple[str, ...] = ()

_SERIES = ("Indicator Code", "Indicator Name", "Series Code", "Series Name", "Time Code")


def recognises(header: Header) -> bool:
    return header.has("Country Name", "Country Code") and header.find(*_SERIES) is not None


def read(downloads: list[Download], choices: Choices, log: Log) -> Published:
    """Translate the countries. The general reader already knows tables with a column for each year."""
    (download,) = downloads
    table = download.whole()
    column = download.column("Country Code")
    codes = each(table, column, str)
    iso3 = each(table, column, lambda code: to_iso3(code, SYSTEM))
    is_country = pd.notna(iso3)
    if not is_country.any():
        raise InputError(f"{table.name} has only aggregates, such as {listing(codes, 3)}. Download countries.")
    if others := sorted(set(codes[~is_country]) - {""}):
        log.notes.append(
            f"{table.name}: left out {count(len(others), 'code')} of regions, income groups or the like: "
            f"{listing(others, quoted=False)}."
        )
    table = replace(table, cells=table.cells.assign(country=iso3)).take(is_country)
    return Published(_without_labels(table, download.header), old_codes=old_codes(codes))


def _without_labels(table: Table, header: Header) -> Table:
    """Drop the columns of labels, but for one that tells several series apart."""
    labels = [header.find(name) for name in ("Country Name", "Country Code", *_SERIES)]
    column = header.find("Indicator Code", "Series Code", "Indicator Name", "Series Name")
    series = [] if column is None else sorted(set(each(table, column, str)))
    cells = table.cells.drop(columns=[label for label in labels if label])
    if column is not None and len(series) > 1:
        return replace(table, cells=cells.assign(series=table.cells[column].to_numpy()))
    stem = re.sub(r"\W+", "_", series[0]).strip("_") if series and not table.named else table.stem
    return replace(table, cells=cells, stem=stem)
