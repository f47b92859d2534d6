"""CEPII's GeoDist: distances and shared borders, languages and colonial ties. It has no year."""

from censar.data.countries import Meaning
from censar.data.publishers.codes import in_iso3, old_codes, other_columns
from censar.data.publishers.contract import Files, Kind, Published
from censar.data.publishers.download import Header

NAME = "CEPII's GeoDist"
KIND: Kind = "pairs"

_DISTANCES = ("dist", "distcap", "distw", "distwces")
_OWN_COLUMNS = (*_DISTANCES, "contig", "comlang_off", "comlang_ethno", "comcol", "curcol", "col45", "smctry")
_MIN_OWN_COLUMNS = 2
_EXCEPTIONS = {"PAL": (Meaning("PSE"),), "YUG": (Meaning("SCG"), Meaning("SRB"), Meaning("YUG"))}


def recognises(header: Header) -> bool:
    own = sum(map(header.has, _OWN_COLUMNS))
    has_distance = header.find(*_DISTANCES) is not None
    return header.has("iso_o", "iso_d") and has_distance and own >= _MIN_OWN_COLUMNS and not header.has("year")


def read(files: Files) -> Published:
    download = files.first
    table = download.whole()
    keys = {"exporter": download.column("iso_o"), "importer": download.column("iso_d")}
    codes = {code for column in keys.values() for code in table.words(column)}
    old = old_codes(codes) | {code: states[0].iso3 for code, states in _EXCEPTIONS.items() if code in codes}
    if old:
        changes = ", ".join(f"{code} is {today}" for code, today in sorted(old.items()))
        belgrade = " The rows of YUG, which is Belgrade, also serve Serbia and Yugoslavia." if "YUG" in old else ""
        table.log.inform("codes translated", f"of its old codes, {changes}.{belgrade}")
    # A user who has added Serbia keeps those rows.
    exceptions = {
        code: tuple(s for s in states if s.iso3 not in codes - {code}) for code, states in _EXCEPTIONS.items()
    }
    table = in_iso3(table, keys, other_columns(table, keys.values()), "iso3", exceptions)
    return Published(table, main=(download.column(*_DISTANCES),), old_codes=old)
