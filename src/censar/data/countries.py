"""Countries, with their codes in each system and their names, from ``countries.csv``.

The table has a row for each ISO 3166-1 country, for former states under their ISO 3166-3 letters, and for three
places that ISO does not list: Kosovo (XKX), the Channel Islands (CHI) and South Vietnam (XVN). A cell of codes
reads like ``345 YUG 1992-2005``: a number, perhaps the system's own letters, and perhaps the years in which the
number has this meaning. A code is only ever looked up in a named system, since AUS is Australia to ISO and
Austria to Polity.
"""

import csv
import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from math import inf
from typing import Literal

System = Literal["iso3", "iso2", "numeric", "comtrade", "cow", "gw", "polity", "name"]

# Letters that ISO has replaced, or that the World Bank and CEPII used in place of ISO's. ISO has not reused them.
OLD_LETTERS = {
    "ADO": "AND",
    "BUR": "MMR",
    "IMY": "IMN",
    "KSV": "XKX",
    "ROM": "ROU",
    "TMP": "TLS",
    "WBG": "PSE",
    "ZAR": "COD",
}
# Former states, each with the year from which others took its place under new codes, and those others.
_SUCCESSORS = {
    "ANT": (2010, "BES CUW SXM"),
    "CSK": (1993, "CZE SVK"),
    "PCI": (1992, "FSM MHL MNP PLW"),
    "SCG": (2006, "MNE SRB XKX"),
    "SUN": (1991, "ARM AZE BLR EST GEO KAZ KGZ LTU LVA MDA RUS TJK TKM UKR UZB"),
    "VDR": (1976, "VNM"),
    "YUG": (1991, "BIH HRV MKD MNE SCG SRB SVN XKX"),
}
_CODE = re.compile(r"(?P<number>\d+)(?: (?P<letters>[A-Z]+))?(?: (?P<first>\d*)-(?P<last>\d*))?")
_SHORT_WORDS = {"st": "saint", "rep": "republic", "dem": "democratic", "fed": "federal", "isds": "islands"}
_SMALL_WORDS = {"the", "of", "and"}


@dataclass(frozen=True)
class Meaning:
    """The country that a code stands for, from one year to another."""

    iso3: str
    first: float = -inf
    last: float = inf


def meanings(label: object, system: System) -> tuple[Meaning, ...]:
    """Return all that a code or name has stood for in a system, the latest first."""
    return _index(system).get(_key(label, system), ())


def meaning(label: object, system: System, year: int | None = None) -> Meaning | None:
    """Return what a code stands for in a year. Years only choose between the meanings of a code that has several."""
    candidates = meanings(label, system)
    current = [one for one in candidates if year is not None and one.first <= year <= one.last]
    return next(iter(current or candidates), None)


def to_iso3(label: object, system: System, year: int | None = None) -> str | None:
    """Translate a code or name, or return None if the system does not have it."""
    match = meaning(label, system, year)
    return None if match is None else match.iso3


def identify(label: object) -> str | None:
    """Return the ISO3 code of a label that is ISO's two or three letters, or a name. Numbers name no system."""
    systems: tuple[System, ...] = ("iso3", "iso2", "name")
    return next(filter(None, (to_iso3(label, system) for system in systems)), None)


def is_country(label: object) -> bool:
    """Say whether a label is a real country's ISO letters or name, present or former."""
    return identify(label) is not None


@cache
def relatives(iso3: str) -> tuple[str, ...]:
    """Return a country's predecessors and successors, under whose codes another source may list it."""
    predecessors = [former for former, (_, successors) in _SUCCESSORS.items() if iso3 in successors.split()]
    return (*predecessors, *_SUCCESSORS[iso3][1].split()) if iso3 in _SUCCESSORS else tuple(predecessors)


def breaks_up(iso3: str, year: int) -> bool:
    """Say whether this is the year in which a former state's successors first appear beside it."""
    return iso3 in _SUCCESSORS and _SUCCESSORS[iso3][0] == year


def is_same_state(first: str, second: str) -> bool:
    """Say whether two ISO3 codes have one number in the Correlates of War, as SCG and SRB have."""
    return any({first, second} <= {one.iso3 for one in states} for states in _index("cow").values())


@cache
def names() -> dict[str, str]:
    """Return the short English name for each ISO3 code."""
    return {row["iso3"]: row["name"] for row in _rows()}


def _key(label: object, system: System) -> str:
    text = str(label).strip()
    if system == "name":
        return _name_key(text)
    number = re.fullmatch(r"0*(\d+)(?:\.0*)?", text)
    return number[1] if number else text.upper()


def _name_key(name: str) -> str:
    """Reduce a name to its sorted words, so that "Korea, Rep. of" is "Republic of Korea"."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name.casefold()) if not unicodedata.combining(c))
    words = re.findall(r"\w+", re.sub("['’]", "", plain))
    return " ".join(sorted(_SHORT_WORDS.get(word, word) for word in words if word not in _SMALL_WORDS))


@cache
def _rows() -> list[dict[str, str]]:
    text = files("censar.data").joinpath("countries.csv").read_text("utf-8")
    return list(csv.DictReader(text.splitlines()))


def _entries(row: dict[str, str], system: System) -> list[tuple[str, Meaning]]:
    """List the labels of one country in one system."""
    always = Meaning(row["iso3"])
    if system == "name":
        labels = [row["name"], *row["other_names"].split("; ")]
    elif system == "iso3":
        labels = [row["iso3"], *(old for old, new in OLD_LETTERS.items() if new == row["iso3"])]
    elif system == "iso2":
        labels = [row["iso2"]]
    else:
        return [
            (label, Meaning(row["iso3"], float(code["first"] or -inf), float(code["last"] or inf)))
            for code in _CODE.finditer(row[system])
            for label in filter(None, (code["number"], code["letters"]))
        ]
    return [(label, always) for label in labels if label]


@cache
def _index(system: System) -> dict[str, tuple[Meaning, ...]]:
    index = defaultdict(set)
    for row in _rows():
        for label, one in _entries(row, system):
            index[_key(label, system)].add(one)
    return {key: tuple(sorted(several, key=lambda one: -one.last)) for key, several in index.items()}
