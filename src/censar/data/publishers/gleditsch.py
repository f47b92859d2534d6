"""Gleditsch's distances between capitals, in kilometres and miles. They have no year."""

from censar.data.countries import Meaning
from censar.data.publishers.codes import in_iso3, other_columns
from censar.data.publishers.contract import Files, Kind, Published
from censar.data.publishers.download import Header
from censar.data.tables.filters import bare

NAME = "Gleditsch's distances between capitals"
KIND: Kind = "pairs"

# Here the file follows the Correlates of War and not the Gleditsch-Ward list: 255 is Berlin and 260 Bonn.
_EXCEPTIONS = {
    "255": (Meaning("DEU"),),
    "260": (Meaning("DEU", last=1990),),
    "345": (Meaning("YUG"), Meaning("SCG"), Meaning("SRB", last=2006)),
    "678": (Meaning("YEM", last=1990),),
    "679": (Meaning("YEM"),),
}


def recognises(header: Header) -> bool:
    return header.has("numa", "numb") and header.find("kmdist", "midist") is not None


def read(files: Files) -> Published:
    download = files.first
    table = download.whole()
    keys = {"exporter": download.column("numa"), "importer": download.column("numb")}
    distance = download.column("kmdist", "midist")
    variables = other_columns(table, ("numa", "numb", "ida", "idb"))
    # Belgrade is listed twice, as SER and YUG. A distance of 0 is between two states that had the same capital.
    table = table.take(~table.cells.duplicated([*keys.values(), distance]).to_numpy())
    table = table.take(table.map(distance, lambda cell: bare(cell) != "0", bool))
    return Published(in_iso3(table, keys, variables, "gw", _EXCEPTIONS), main=(distance,))
