"""From what is typed after a flag to the library's argument. Nothing that is typed here is run as code."""

import csv
import re
from pathlib import Path
from typing import Any

from censar.cli.spelling import flag
from censar.common.errors import InputError
from censar.data.messages import Log


def split_items(typed: list[str]) -> list[str]:
    """Split lists at commas. An item that holds a comma goes in double quotes."""
    lines = [line for text in typed for line in text.splitlines()]
    return [item.strip() for row in csv.reader(lines, skipinitialspace=True) for item in row if item.strip()]


def parse_labels(typed: list[str]) -> list[str]:
    """Read lists, and @FILE as a file with one label a line."""
    from censar.data.tables.files import Reader
    from censar.data.tables.streams import Location

    labels = split_items([text for text in typed if not text.startswith("@")])
    for path in (Path(text[1:]) for text in typed if text.startswith("@")):
        lines = Reader(Log()).text(Location(path)).splitlines()
        labels += filter(str.strip, lines)
    return labels


def list_or_none(typed: str) -> list[str]:
    return [] if typed.strip().lower() == "none" else split_items([typed])


def number_or_name(typed: str) -> float | str:
    try:
        return float(typed)
    except ValueError:
        return typed


def parse_tables(typed: list[str]) -> list[Any]:
    """Read NAME=FILE as a named table, unless a file is really called so."""
    named = [(text, re.fullmatch(r"(\w+)=(.+)", text)) for text in typed]
    return [{match[1]: match[2]} if match and not Path(text).exists() else text for text, match in named]


def parse_renames(typed: list[str]) -> dict[str, str]:
    renames: dict[str, str] = {}
    for text in typed:
        for item in split_items([text]) if text.count("=") > 1 else [text]:
            old, _, new = (part.strip() for part in item.partition("="))
            if not old or not new or renames.setdefault(old, new) != new:
                raise InputError(f"--rename cannot be {item!r}. Write OLD=NEW, such as ROM=ROU, once a label.")
    return renames


def parse_conditions(where: list[str], where_not: list[str]) -> dict[str, dict[str, list[str]]]:
    """Read both flags together, since ``--where COLUMN!=A`` is ``--where-not COLUMN=A``."""
    conditions: dict[str, dict[str, list[str]]] = {"where": {}, "where_not": {}}
    for name, typed in (("where", where), ("where_not", where_not)):
        for text in typed:
            match = re.fullmatch(r"([^<>=!]+?)\s*(!=|==?)(.*)", text)
            if not match or (name == "where_not" and match[2] == "!="):
                raise InputError(f"{flag(name)} cannot be {text!r}. Write COLUMN=A,B, with --where-not to drop rows.")
            column, relation, values = match.groups()
            target = "where_not" if relation == "!=" else name
            if target == "where" and column in conditions["where"]:
                raise InputError(f"--where names {column!r} twice. List its values once, as in {column}=A,B.")
            conditions[target].setdefault(column, []).extend(split_items([values]) or [""])
    return conditions


def parse_years(text: str) -> tuple[int, ...]:
    """Read "1993-2014" or "1995,2000-2002" as sorted years."""
    years: set[int] = set()
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,4})\s*(?:[-–:]\s*(\d{1,4})\s*)?", part)
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise InputError(f"--years cannot be {text!r}. Write it like 2014, 1993-2014 or 1995,2000-2002.")
        years.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    return tuple(sorted(years))


def parse_weights(typed: list[str]) -> dict[str, str]:
    """Return the file of each NAME=FILE."""
    files: dict[str, str] = {}
    for text in typed:
        match = re.fullmatch(r"(\w+)=(.+)", text)
        if match is None:
            raise InputError(f"--weights cannot be {text!r}. Write NAME=FILE, such as near=borders.csv.")
        if match[1] in files:
            raise InputError(f"--weights names {match[1]!r} twice. Give each its own name.")
        files[match[1]] = match[2]
    return files


def parse_ends(typed: list[str]) -> dict[str, str]:
    """Return the end of each NAME=END. One without a name is listed under the empty name."""
    ends: dict[str, str] = {}
    for text in split_items(typed):
        name, _, end = text.rpartition("=")
        if ends.setdefault(name, end) != end:
            raise InputError("--over gives the same weights two ends. Write NAME=END for each, such as near=exporter.")
    return ends


def parse_priors(texts: list[str]) -> dict[str, Any]:
    """Read TERM=Family(name=number, ...) without running it."""
    from censar.models.priors import Prior

    priors = {}
    for text in texts:
        match = re.fullmatch(r"(.+?)\s*=\s*(\w+)\(([^()]*)\)", text.strip())
        try:
            pairs = [item.split("=") for item in match[3].split(",")] if match else [[]]
            parameters = {name.strip(): float(value) for name, value in pairs}
        except ValueError:
            match = None
        if not match or "family" in parameters or match[1] in priors:
            raise InputError(f"--prior cannot be {text!r}. Write it like 'sigma=HalfNormal(sigma=5)', once a term.")
        priors[match[1]] = Prior(match[2], **parameters)
    return priors
