"""The World Bank's indicators, from its API, its bulk file or DataBank."""

import re
from dataclasses import replace

import pandas as pd

from censar.common.arguments import setting
from censar.common.errors import InputError
from censar.common.phrases import count, listing
from censar.data.countries import to_iso3
from censar.data.publishers.codes import old_codes
from censar.data.publishers.contract import Files, Kind, Published
from censar.data.publishers.download import Header, plain
from censar.data.tables.cells import Table, identifier

NAME = "the World Bank"
KIND: Kind = "nodes"

_SERIES = ("Indicator Code", "Indicator Name", "Series Code", "Series Name", "Time Code")
_SECOND_COUNTRY = ("counterpart", "partner")  # how such a column's heading starts, in a table of pairs


def recognises(header: Header) -> bool:
    of_pairs = any(plain(heading).startswith(_SECOND_COUNTRY) for heading in header.headings)
    return header.has("Country Name", "Country Code") and header.find(*_SERIES) is not None and not of_pairs


def read(files: Files) -> Published:
    """Translate the countries. The general reader already knows tables with a column for each year."""
    download = files.first
    table = download.whole()
    column = download.column("Country Code")
    codes = table.map(column)
    iso3 = table.map(column, lambda code: to_iso3(code, "iso3"))
    is_country = pd.notna(iso3)
    if not is_country.any():
        raise InputError(
            f"{table.name} has only aggregates or codes other than ISO's, such as {listing(dict.fromkeys(codes), 3)}. "
            f"Download countries or, if it is not the World Bank's, name its key with {setting('country_column', ...)}."
        )
    if others := sorted(set(codes[~is_country]) - {""}):
        regions = f"{count(len(others), 'code')} of regions, income groups or the like"
        table.log.inform("regions left out", f"left out {regions}: {listing(others, quoted=False)}.")
    table = table.assign({"country": iso3}).take(is_country)
    return Published(_without_labels(table, download.header), old_codes=old_codes(codes))


def _without_labels(table: Table, header: Header) -> Table:
    """Drop the columns of labels, and name each series after its code, or a single one as the user did."""
    labels = [header.find(name) for name in ("Country Name", "Country Code", *_SERIES)]
    column = header.find("Indicator Code", "Series Code", "Indicator Name", "Series Name")
    cells = table.cells.drop(columns=[label for label in labels if label])
    if not header.has("year"):
        cells = cells.rename(columns={header.find("Time"): "year"})
    series = [] if column is None else list(table.map(column, identifier))
    several = len(set(series)) > 1
    stem = series[0] if series and not several and not table.named else table.stem
    if "year" not in map(plain, cells.columns):
        return replace(table, cells=cells.assign(series=series) if several else cells, stem=stem)

    if series and (value := header.find("Value")):
        keys = ["country", header.find("year") or "year"]
        if (repeated := cells[keys].assign(series=series).duplicated().to_numpy()).any():
            raise InputError(f"{table.place(repeated)} repeats a country's series and year. Keep one row for each.")
        wide = cells.assign(series=series).pivot(index=keys, columns="series", values=value)
        cells = cells.drop(columns=value).drop_duplicates(keys).join(wide, on=keys)
        names = {name: name for name in wide.columns}
    else:  # a column for each series, headed like "GDP (current US$) [NY.GDP.MKTP.CD]"
        names = {name: identifier(code[1]) for name in cells.columns if (code := re.search(r"\[(.+)\]$", name))}
    if table.named and len(names) == 1:
        names = dict.fromkeys(names, table.stem)
    return replace(table, cells=cells.rename(columns=names))
