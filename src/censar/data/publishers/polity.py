"""Polity IV and Polity5 (Center for Systemic Peace): regime scores by country and year."""

from censar.data.countries import System
from censar.data.messages import Log
from censar.data.publishers.codes import states_by_year
from censar.data.publishers.contract import Choices, Kind, Published
from censar.data.publishers.download import Download, Header

NAME = "Polity"
KIND: Kind = "nodes"
SYSTEM: System = "polity"
CHOICES: tuple[str, ...] = ()

_SCORES = ("polity2", "polity")
_LABELS = ("ccode", "scode", "country", "cyear", "p5")
_NO_SCORE = (-66, -77, -88)  # interruption, interregnum and transition


def recognises(header: Header) -> bool:
    own_codes = header.has("scode") or header.has("ccode", "cyear") or header.has("ccode", "democ", "autoc")
    return own_codes and header.has("year") and header.find(*_SCORES) is not None


def read(downloads: list[Download], choices: Choices, log: Log) -> Published:
    (download,) = downloads
    table = states_by_year(download, SYSTEM, _LABELS, _NO_SCORE, log)
    return Published(table, main=(download.column(*_SCORES),))
