"""National Material Capabilities (Correlates of War): military, industrial and demographic size by state and year."""

from censar.data.countries import System
from censar.data.messages import Log
from censar.data.publishers.codes import blank_codes, in_iso3, other_columns
from censar.data.publishers.contract import Choices, Kind, Published
from censar.data.publishers.download import Download, Header

NAME = "the Correlates of War's National Material Capabilities"
KIND: Kind = "nodes"
SYSTEM: System = "cow"
CHOICES: tuple[str, ...] = ()

_MEASURES = ("cinc", "milex", "milper", "irst", "pec", "tpop", "upop")
_LABELS = ("stateabb", "statenme", "ccode", "year", "version")
_MISSING = (-9,)


def recognises(header: Header) -> bool:
    has_measures = header.has("cinc") or header.has("milex", "milper") or header.has("stateabb", "milex")
    return has_measures and header.has("year") and header.find("ccode", "stateabb") is not None


def read(downloads: list[Download], choices: Choices, log: Log) -> Published:
    (download,) = downloads
    table = download.whole()
    keys = {"country": download.column("ccode", "stateabb"), "year": download.column("year")}
    variables = other_columns(table, _LABELS)
    table = blank_codes(in_iso3(table, keys, variables, SYSTEM, log), variables, _MISSING, log)
    return Published(table, main=(download.column(*_MEASURES),))
