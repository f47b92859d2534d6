"""When two labels are one country. A match is offered only if it cannot be another real country."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable

from censar.common.arguments import setting
from censar.common.phrases import listing, quote
from censar.data import countries

# The systems whose three letters look like ISO's, but sometimes mean another country.
_LOOKALIKES: dict[countries.System, str] = {
    "cow": "the Correlates of War",
    "gw": "Gleditsch and Ward",
    "polity": "Polity",
}
_EU_LETTERS = {"UK": "GB", "EL": "GR"}
_MIN_TYPO_LENGTH = 6  # in a shorter word, one letter may well make another name
_MIN_ISO_SHARE = 0.7  # half of the postal codes of US states are ISO's letters by chance
_MAX_COMPARED = 300  # labels that are searched for typos


def normalised(label: str) -> str:
    """Return a label without case, width, extra spaces, a full stop or padding zeros."""
    text = " ".join(unicodedata.normalize("NFKC", label).casefold().split())
    return unpadded(re.sub(r"(?<=\d)\.0$|(?<=\w)\.$", "", text))


def unpadded(label: str) -> str:
    """Take the leading zeros off a whole number, which may have its side in front."""
    return re.sub(r"^(exporter |importer |)0+(?=\d+$)", r"\1", label)


def second_spellings(labels: Iterable[str], reduced: Callable[[str], str | None] = normalised) -> dict[str, str]:
    """Map each label that is probably an earlier one typed in another way to the earlier one."""
    first: dict[str | None, str] = {}
    return {label: usual for label in labels if (usual := first.setdefault(reduced(label), label)) != label}


def padded_matches(ours: Collection[str], theirs: Collection[str]) -> dict[str, str]:
    """Map ``theirs`` to the numbers of ``ours`` that differ only in leading zeros, if neither tells codes apart so."""
    by_number = {unpadded(label): label for label in ours}
    if len(by_number) < len(ours) or len(set(map(unpadded, theirs))) < len(theirs):
        return {}
    return {label: by_number[unpadded(label)] for label in theirs if by_number.get(unpadded(label), label) != label}


def country_of(label: str) -> str | None:
    """Return the ISO3 code of a country's label, unless, like AUS, it means another in another system."""
    country = countries.identify(_EU_LETTERS.get(label.upper(), label))
    if label.isalpha() and any(countries.to_iso3(label, system) not in (None, country) for system in _LOOKALIKES):
        return None
    return country


def _letters(label: str) -> str:
    """Normalise a label further: without accents and, unless it separates digits, without punctuation."""
    text = "".join(c for c in unicodedata.normalize("NFD", normalised(label)) if not unicodedata.combining(c))
    return re.sub(r"(?<!\d)[\W_]|[\W_](?!\d)", "", text) or label


def same_country(ours: Iterable[str], theirs: Iterable[str]) -> dict[str, str]:
    """Map those of ``theirs`` that are surely another spelling or code of exactly one of ``ours``."""
    by_letters = defaultdict(list)
    by_country = defaultdict(list)
    for label in ours:
        by_letters[_letters(label)].append(label)
        if country := country_of(label):
            by_country[country].append(label)
    matches = {
        label: by_letters.get(_letters(label)) or by_country.get(country_of(label) or "", []) for label in theirs
    }
    return {label: alike[0] for label, alike in matches.items() if len(alike) == 1}


def _one_typo_apart(first: str, second: str) -> bool:
    """Say whether one letter was added, dropped or changed, or two neighbours were swapped."""
    start = next((at for at, (a, b) in enumerate(zip(first, second, strict=False)) if a != b), None)
    if start is None:
        return abs(len(first) - len(second)) == 1
    first = first[start:]
    second = second[start:]
    swapped = first[1::-1] + first[2:]
    return first[1:] in (second[1:], second) or second[1:] == first or swapped == second


def _misspelt_country(label: str) -> str | None:
    """Return the only country whose name is one typo from a label that is no country itself."""
    letters = _letters(label)
    if len(letters) < _MIN_TYPO_LENGTH or countries.is_country(label):
        return None
    near = [
        code for code, name in countries.names().items() if _one_typo_apart(letters, name.casefold().replace(" ", ""))
    ]
    return near[0] if len(near) == 1 else None


def safe_matches(ours: list[str], theirs: list[str]) -> dict[str, str]:
    """Map ``theirs`` to ``ours`` where they are the same country, or one is a typo for the other's name."""
    matches = same_country(ours, theirs)
    meant = {country_of(label) or _misspelt_country(label): label for label in ours[:_MAX_COMPARED]}
    for label in theirs[:_MAX_COMPARED]:
        country = country_of(label) or _misspelt_country(label)
        if country is not None and country in meant and meant[country] not in matches.values():
            matches.setdefault(label, meant[country])
    return matches


def did_you_mean(label: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" if that is a safe match, or nothing."""
    match = safe_matches(sorted(known), [label]).get(label)
    return "" if match is None else f" Did you mean {match!r}?"


def mismatch(ours: list[str], theirs: list[str], flows: str, other: str) -> str:
    """List the unmatched labels of two tables, with the safe matches and how to accept them."""
    matches = safe_matches(ours, theirs)
    text = f"Only in {flows}: {listing(ours)}."
    if theirs:
        text += f" Only in {other}: {listing(sorted(theirs, key=lambda label: label not in matches))}."
    if matches:
        guesses = listing((f"{quote(old)} and {quote(new)}" for old, new in matches.items()), quoted=False)
        text += f" If {guesses} are the same, use {setting('rename', matches)}."
    elif theirs:
        text += f" If one country has two labels, match them with {setting('rename', ...)}."
    return text


def system_of(labels: Collection[str]) -> countries.System | None:
    """Return the system of three-letter codes that knows most of the labels, or None if ISO ties with another."""
    codes = [label for label in labels if re.fullmatch("[A-Z]{3}", label)]
    systems: tuple[countries.System, ...] = ("iso3", *_LOOKALIKES)
    known = {system: sum(countries.to_iso3(code, system) is not None for code in codes) for system in systems}
    rival = max(_LOOKALIKES, key=known.__getitem__)
    if known["iso3"] == known[rival] or max(known.values()) < len(labels) / 2:
        return None
    return "iso3" if known["iso3"] > known[rival] else rival


def not_iso(labels: Collection[str]) -> set[str]:
    """Return the labels that name no country, such as EUN or XX, if most of them are ISO's letters."""
    is_code = {label: label.isupper() and countries.is_country(_EU_LETTERS.get(label, label)) for label in labels}
    if sum(is_code.values()) < _MIN_ISO_SHARE * len(is_code) or system_of(labels) in _LOOKALIKES:
        return set()
    return {label for label in labels if not is_code[label] and not countries.is_country(label)}


def ambiguous_label(ours: Collection[str], theirs: Collection[str], used: Collection[str]) -> str | None:
    """Describe a ``used`` label that both tables have, but that means different countries in their systems."""
    our_system = system_of(ours)
    their_system = system_of(theirs)
    if our_system is None or their_system is None or (our_system == "iso3") == (their_system == "iso3"):
        return None
    for label in sorted(set(used).intersection(theirs)):
        our_country = countries.to_iso3(label, our_system)
        their_country = countries.to_iso3(label, their_system)
        if our_country and their_country and our_country != their_country:
            names = countries.names()
            return (
                f"{quote(label)} is {names[their_country]} in its codes ({_LOOKALIKES.get(their_system, 'ISO')}), "
                f"but {names[our_country]} in those of the flows ({_LOOKALIKES.get(our_system, 'ISO')})"
            )
    return None
