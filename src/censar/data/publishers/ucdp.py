"""The UCDP/PRIO Armed Conflict Dataset: a row for each conflict and year, turned into one for each country and year."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from censar.common.errors import InputError
from censar.common.phrases import listed, spans
from censar.data.countries import System
from censar.data.messages import Log
from censar.data.publishers.codes import in_iso3
from censar.data.publishers.contract import Choices, Kind, Published
from censar.data.publishers.download import Download, Header
from censar.data.publishers.records import years

NAME = "the UCDP/PRIO Armed Conflict Dataset"
KIND: Kind = "nodes"
SYSTEM: System = "gw"
CHOICES: tuple[str, ...] = ()

_LOCATION = ("gwno_loc", "gwno_location", "gwno_a")  # in an intrastate conflict, side A is the government
_TYPE = ("type_of_conflict", "type")
_TYPES = ("1", "2", "3", "4")  # extrasystemic, interstate, intrastate, and intrastate with foreign troops
_INTRASTATE = ("3", "4")


def recognises(header: Header) -> bool:
    return header.has("year") and all(header.find(*headings) for headings in (_LOCATION, _TYPE))


def read(downloads: list[Download], choices: Choices, log: Log) -> Published:
    (download,) = downloads
    table = download.whole()
    column = download.column(*_TYPE)
    kinds = table.map(column, str)
    unknown = ~np.isin(kinds, _TYPES)
    if unknown.any():
        raise InputError(f"{table.place(unknown, column)}: {table.first(unknown, column)} is not a type from 1 to 4.")
    conflicts = pd.DataFrame({"year": years(table, download.column("year")).astype(int)})
    conflicts["country"] = [re.split(r"[,;\s]+", cell) for cell in table.map(download.column(*_LOCATION), str)]
    covered = range(conflicts["year"].min(), conflicts["year"].max() + 1)
    intrastate = conflicts[np.isin(kinds, _INTRASTATE)].explode("country")

    name = table.stem if table.named and table.stem else "conflict"
    cells = intrastate
    if len(intrastate):
        cells = in_iso3(replace(table, cells=intrastate), {"country": "country", "year": "year"}, [], SYSTEM, log).cells
    log.inform(
        "built column",
        f"{table.name}: {name!r} is 1 for a country in a year of intrastate conflict (types 3 and 4), and 0 in "
        f"its other years of {spans(covered)}. A territory always has 0, as UCDP locates a conflict by its government.",
        table.name,
    )
    signs = [f"has no row in {spans(gaps)}"] if (gaps := set(covered) - set(conflicts["year"])) else []
    if (region := download.header.find("region")) and len(set(table.map(region, str))) == 1:
        signs.append("has one region only")
    if signs:
        log.caution(
            "download cut off",
            f"{table.name} {listed(signs)}, so it seems to be cut down. Every conflict that was cut passes for peace.",
            table.name,
        )
    return Published(replace(table, cells=cells.drop_duplicates().assign(**{name: 1.0})), sparse=True, years=covered)
