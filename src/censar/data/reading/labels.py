"""Country labels: reading them as typed, and explaining those that do not match."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from difflib import get_close_matches

import numpy as np

from censar.common.arrays import Array
from censar.common.phrases import listing, quote
from censar.data.messages import Log, option
from censar.data.tables.cells import Table, distinct, tidy

# Codes that one source or another still uses for the same country.
_FORMER = {"rom": "rou", "zar": "cod", "tmp": "tls", "bur": "mmr", "ksv": "xkx", "uk": "gb", "el": "gr"}
_TOTALS = {"total", "totals", "grand total", "sum", "world", "wld", "all countries"}


class Labels:
    """Gives every label of every table a number, after renaming."""

    def __init__(self, rename: Mapping[str, str]) -> None:
        self.rename = rename
        self.renamed: set[str] = set()
        self.numbers: dict[str, int] = {}

    def read(self, table: Table, column: str, log: Log) -> Array:
        """Return each row's number, or -1 where a problem has been logged."""
        codes, cells = distinct(table.cells[column])
        typed = [tidy(cell) for cell in cells]
        self.renamed.update(self.rename.keys() & typed)
        labels = [self.rename.get(label, label) for label in typed]
        empty = np.array([not label for label in labels], dtype=bool)
        garbled = np.array([bool(re.search(r"[\0-\x1f\x7f-\x9f]", label)) for label in labels], dtype=bool)
        if empty.any():
            hint = " pandas reads Namibia's NA as missing unless keep_default_na=False."
            log.problems.append(
                f"{table.place(empty[codes], column)}: the country is blank. Fill it in or, if the row holds "
                f"totals or units, delete it.{hint if table.cells[column].isna().any() else ''}"
            )
        if garbled.any():
            log.problems.append(
                f"{table.place(garbled[codes], column)}: {table.first(garbled[codes], column)} holds a line "
                "break, a tab or another control character. Remove it."
            )
        if error := table.spreadsheet_error(column, codes, cells):
            log.problems.append(error)
        numbers = [self.numbers.setdefault(label, len(self.numbers)) for label in labels]
        return np.where(empty | garbled, -1, np.array(numbers, dtype=np.int64))[codes]

    def spell(self, numbers: Iterable[int]) -> list[str]:
        labels = list(self.numbers)
        return [labels[number] for number in numbers]


def _skeleton(label: str) -> str:
    """What is left of a label without case, width, extra spaces, a full stop or padding zeros."""
    text = " ".join(unicodedata.normalize("NFKC", label).casefold().split())
    return re.sub(r"^0+(?=\d+$)", "", re.sub(r"(?<=\d)\.0$|(?<=\w)\.$", "", text))


def _identity(label: str) -> str:
    text = "".join(c for c in unicodedata.normalize("NFD", _skeleton(label)) if c.isalnum())
    return _FORMER.get(text, text or label)


def is_total(label: str) -> bool:
    return _skeleton(label) in _TOTALS


def twins(labels: Iterable[str]) -> list[tuple[str, str]]:
    """Return pairs of labels that are probably one country typed in two ways."""
    first: dict[str, str] = {}
    return [(first[key], label) for label in labels if first.setdefault(key := _skeleton(label), label) != label]


def same_country(ours: Iterable[str], theirs: Iterable[str]) -> dict[str, str]:
    """Map those of ``theirs`` that are surely another spelling or code of one of ``ours``."""
    known = {_identity(label): label for label in ours}
    return {label: known[_identity(label)] for label in theirs if _identity(label) in known}


def mismatch(ours: list[str], theirs: list[str], flows: str, other: str) -> str:
    """List the unmatched labels of two tables, with the likeliest matches and how to accept one."""
    matches = same_country(ours, theirs)
    free = {label.casefold(): label for label in theirs if label not in matches}
    for label in ours[:30]:
        if label not in matches.values() and (close := get_close_matches(label.casefold(), free, 1)):
            matches[free.pop(close[0])] = label
    text = f"Only in {flows}: {listing(ours)}."
    if theirs:
        text += f" Only in {other}: {listing(sorted(theirs, key=lambda label: label not in matches))}."
    if matches:
        guesses = listing((f"{quote(old)} and {quote(new)}" for old, new in matches.items()), quoted=False)
        text += f" If {guesses} are the same, use {option('rename', dict([next(iter(matches.items()))]))}."
    return text
