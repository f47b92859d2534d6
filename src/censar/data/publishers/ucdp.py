"""The UCDP/PRIO Armed Conflict Dataset: a row for each conflict and year, turned into one for each country and year."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from censar.common.phrases import listed, spans
from censar.data.publishers.codes import in_iso3
from censar.data.publishers.contract import Files, Kind, Published
from censar.data.publishers.download import Header, read_years
from censar.data.tables.filters import bare

NAME = "the UCDP/PRIO Armed Conflict Dataset"
KIND: Kind = "nodes"

_LOCATION = ("gwno_loc", "gwno_location", "gwno_a")  # in an intrastate conflict, side A is the government
_TYPE = ("type_of_conflict", "type")
_TYPES = ("1", "2", "3", "4")  # extrasystemic, interstate, intrastate, and intrastate with foreign troops
_INTRASTATE = ("3", "4")


def recognises(header: Header) -> bool:
    return header.has("year") and all(header.find(*headings) for headings in (_LOCATION, _TYPE))


def read(files: Files) -> Published:
    download = files.first
    table = download.whole()
    column = download.column(*_TYPE)
    kinds = table.map(column, bare)
    table.refuse(~np.isin(kinds, _TYPES), column, "is not a type from 1 to 4.")
    conflicts = pd.DataFrame({"year": read_years(table, download.column("year")).astype(int)})
    conflicts["country"] = [re.split(r"[,;\s]+", cell) for cell in table.map(download.column(*_LOCATION))]
    covered = range(conflicts["year"].min(), conflicts["year"].max() + 1)
    intrastate = conflicts[np.isin(kinds, _INTRASTATE)].explode("country")

    name = table.stem if table.named and table.stem else "conflict"
    cells = intrastate
    if len(intrastate):
        cells = in_iso3(replace(table, cells=intrastate), {"country": "country", "year": "year"}, [], "gw").cells
    table.log.inform(
        "built column",
        f"{name!r} is 1 for a country in a year of intrastate conflict (types 3 and 4), and 0 in its other years of "
        f"{spans(covered)}. A territory always has 0, as UCDP locates a conflict by its government.",
    )
    signs = [f"has no row in {spans(gaps)}"] if (gaps := set(covered) - set(conflicts["year"])) else []
    if (region := download.header.find("region")) and len(set(table.words(region))) == 1:
        signs.append("has one region only")
    if signs:
        finding = f"{listed(signs)}, so it seems to be cut down."
        table.log.it.caution("download cut off", f"{finding} Every conflict that was cut passes for peace.")
    return Published(replace(table, cells=cells.drop_duplicates().assign(**{name: 1.0})), sparse=True, years=covered)
