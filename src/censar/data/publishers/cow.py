"""National Material Capabilities (Correlates of War): military, industrial and demographic size by state and year."""

from censar.data.countries import System
from censar.data.messages import Log
from censar.data.publishers.codes import states_by_year
from censar.data.publishers.contract import Choices, Kind, Published
from censar.data.publishers.download import Download, Header

NAME = "the Correlates of War's National Material Capabilities"
KIND: Kind = "nodes"
SYSTEM: System = "cow"
CHOICES: tuple[str, ...] = ()

_MEASURES = ("cinc", "milex", "milper", "irst", "pec", "tpop", "upop")
_LABELS = ("ccode", "stateabb", "statenme", "version")
_MISSING = (-9,)


def recognises(header: Header) -> bool:
    has_measures = header.has("cinc") or header.has("milex", "milper") or header.has("stateabb", "milex")
    return has_measures and header.has("year") and header.find("ccode", "stateabb") is not None


def read(downloads: list[Download], choices: Choices, log: Log) -> Published:
    (download,) = downloads
    table = states_by_year(download, SYSTEM, _LABELS, _MISSING, log)
    return Published(table, main=(download.column(*_MEASURES),))
