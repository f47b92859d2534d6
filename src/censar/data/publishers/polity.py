"""Polity IV and Polity5 (Center for Systemic Peace): regime scores by country and year."""

from censar.data.publishers.codes import states_by_year
from censar.data.publishers.contract import Files, Kind, Published
from censar.data.publishers.download import Header

NAME = "Polity"
KIND: Kind = "nodes"

_SCORES = ("polity2", "polity")
_LABELS = ("ccode", "scode", "country", "cyear", "p5")
_NO_SCORE = (-66, -77, -88)  # interruption, interregnum and transition


def recognises(header: Header) -> bool:
    own_codes = header.has("scode") or header.has("ccode", "cyear") or header.has("ccode", "democ", "autoc")
    return own_codes and header.has("year") and header.find(*_SCORES) is not None


def read(files: Files) -> Published:
    table = states_by_year(files.first, "polity", _LABELS, _NO_SCORE)
    return Published(table, main=(files.first.column(*_SCORES),))
