"""National Material Capabilities (Correlates of War): military, industrial and demographic size by state and year."""

from censar.data.publishers.codes import states_by_year
from censar.data.publishers.contract import Files, Kind, Published
from censar.data.publishers.download import Header

NAME = "the Correlates of War's National Material Capabilities"
KIND: Kind = "nodes"

_MEASURES = ("cinc", "milex", "milper", "irst", "pec", "tpop", "upop")
_LABELS = ("ccode", "stateabb", "statenme", "version")
_MISSING = (-9,)


def recognises(header: Header) -> bool:
    has_measures = header.has("cinc") or header.has("milex", "milper") or header.has("stateabb", "milex")
    return has_measures and header.has("year") and header.find("ccode", "stateabb") is not None


def read(files: Files) -> Published:
    table = states_by_year(files.first, "cow", _LABELS, _MISSING)
    return Published(table, main=(files.first.column(*_MEASURES),))
