"""From the labels of weights to the rows of a model: matching them, and turning countries' links into pairs'."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from censar.common.arguments import setting
from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.notes import Note, information
from censar.common.phrases import count, listing, quote
from censar.data.spellings import padded_matches, safe_matches, twins
from censar.models.rows import Rows

NOT_IN_MODEL = -1
_ARROW = re.compile(r"\s*(?:→|->)\s*")
_NAMES_SHOWN = 8
# For each choice of ``over``, the ends of a pair that move to a neighbour: 0 is the exporter and 1 the importer.
OVER = {"exporter": (0,), "importer": (1,), "both": (0, 1)}
MAX_LINKS = 30_000_000  # making them takes some 60 bytes each


class LabelPositions(NamedTuple):
    """For each label of the weights, its position in the model, or NOT_IN_MODEL."""

    positions: Array
    notes: tuple[Note, ...] = ()


def match_rows(name: str, labels: Sequence[str], rows: Rows, known: Collection[str], lists_all: bool) -> LabelPositions:
    """Match labels that are places, or pairs such as "DEU → USA"."""
    match = _match_pairs(name, labels, rows, known) if rows.are_pairs else _match_labels(name, labels, rows, known)
    if lists_all:
        _check_listed(name, match, np.arange(rows.size), rows.names)
    return match


def match_countries(
    name: str, labels: Sequence[str], rows: Rows, known: Collection[str], lists_all: bool, over: str
) -> LabelPositions:
    """Match labels that are countries. In a bipartite network, only those on the side of ``over`` are needed."""
    if not rows.are_pairs:
        raise InputError(
            f"{name} was read with {setting('over', over)}, which is for flows between countries, but these rows are "
            "places. Leave it out."
        )
    if len(OVER[over]) == 1 and over not in rows.sides:
        raise InputError(
            f"{name} was read with {setting('over', over)}, but {rows.description} have no {over}. Use "
            f"{setting('over', 'both')}, or give weights between pairs."
        )
    match = _match_labels(name, labels, rows, known)
    if lists_all:
        needed = np.unique([rows.ends[end] for end in OVER[over]])
        _check_listed(name, match, needed, np.array(rows.labels, dtype=object))
    return match


def _positions(labels: Sequence[str], among: Iterable[str]) -> Array:
    position = {label: at for at, label in enumerate(among)}
    return np.array([position.get(label, NOT_IN_MODEL) for label in labels])


def _match_labels(name: str, labels: Sequence[str], rows: Rows, known: Collection[str]) -> LabelPositions:
    """Match with the rows' countries or places, and refuse a label that the data do not have at all."""
    positions = _positions(labels, rows.labels)
    others = {labels[at] for at in np.flatnonzero(positions == NOT_IN_MODEL).tolist()}
    if not others or not others.difference(known):
        return LabelPositions(positions)
    in_data = {*known, *rows.labels}
    aliases = padded_matches(in_data, labels)
    if unknown := sorted(others - in_data - aliases.keys()):
        raise InputError(_unknown_labels(name, unknown, labels, rows))
    examples = listing((f"{quote(old)} is {quote(new)}" for old, new in sorted(aliases.items())), 3, quoted=False)
    note = f"The codes of {name} were matched to the data's apart from leading zeros: {examples}."
    positions = _positions([aliases.get(label, label) for label in labels], rows.labels)
    return LabelPositions(positions, (information("leading zeros", note, name),))


def positions_warning(labels: Collection[str], in_data: Collection[str]) -> str | None:
    """Describe labels that count rows from 0 or 1, if they and the data's each have some that the other lacks."""
    ours = set(labels)
    if ours.issubset(in_data) or ours.issuperset(in_data):
        return None
    for first in (1, 0):
        if ours.issubset(map(str, range(first, first + max(len(ours), len(in_data))))):
            return (
                f"The weights' labels look like positions, counted from {first}, and not like the data's labels. "
                "Those that match would then give a row the links of another. Replace each position by the label of "
                "that row in the table that the weights were made from; in libpysal, make the labels its index first."
            )
    return None


def _unknown_labels(name: str, unknown: list[str], labels: Sequence[str], rows: Rows) -> str:
    unmatched = sorted(set(rows.labels).difference(labels))
    message = f"{name} has {count(len(unknown), 'label')} that the data lack: {listing(unknown, _NAMES_SHOWN)}."
    if unmatched:
        message += f" Only in the data: {listing(unmatched, _NAMES_SHOWN)}."
    if positions := positions_warning(labels, rows.labels):
        return f"{message} {positions}"
    guesses = safe_matches(unmatched, unknown) if rows.are_pairs else twins([*unmatched, *unknown])
    if guess := next((label for label in unknown if guesses.get(label) in unmatched), None):
        message += f" Is {quote(guess)} the data's {quote(guesses[guess])}?"
    return (
        f"{message} Spell labels as the data do. If they are rightly not in the data, delete their links, or in "
        "Python keep the others with weights.among(labels)."
    )


def _match_pairs(name: str, labels: Sequence[str], rows: Rows, known: Collection[str]) -> LabelPositions:
    ends = [_ARROW.split(label) if _ARROW.search(label) else label.split(rows.link) for label in labels]
    if single := [label for label, parts in zip(labels, ends, strict=True) if len(parts) != 2]:
        over = "exporter" if "exporter" in rows.sides else "both"
        raise InputError(
            f"The rows of the model are pairs, but {name} has labels that are not: {listing(single, _NAMES_SHOWN)}. "
            f"If they are countries, say which end of a flow they hold for, as with {setting('over', over)}. "
            f"Otherwise name pairs like {quote(rows.names[0])}."
        )
    countries, codes = np.unique(np.array(ends, dtype=object).ravel(), return_inverse=True)
    match = _match_labels(name, countries.tolist(), rows, known)
    # The spare last row and column are for the countries that are not in the model.
    by_ends = np.full((rows.n + 1, rows.n + 1), NOT_IN_MODEL)
    by_ends[rows.ends] = np.arange(rows.size)
    exporter, importer = match.positions[codes].reshape(-1, 2).T
    positions = by_ends[rows.oriented(exporter, importer)]
    if (again := pd.Index(positions).duplicated() & (positions != NOT_IN_MODEL)).any():
        alike = np.flatnonzero(positions == positions[np.argmax(again)]).tolist()
        raise InputError(f"{name} spells one pair as {listing(labels[at] for at in alike)}. Spell it one way.")
    return LabelPositions(positions, match.notes)


def _check_listed(name: str, match: LabelPositions, needed: Array, names: Array) -> None:
    """Refuse a lacking label. This source lists even those without neighbours, so the label is not just isolated."""
    if len(lacking := np.setdiff1d(needed, match.positions)):
        raise InputError(
            f"{name} lacks {count(len(lacking), 'label')} of the data: {listing(names[lacking], _NAMES_SHOWN)}. Add "
            "them to the weights, without links if they have no neighbours, or leave them out of the data."
        )


def between_pairs(W: sparse.csr_array, rows: Rows, over: str, name: str) -> sparse.csr_array:
    """Return the N x N weights of the lag W Z, Z W' or W Z W', without links to absent pairs."""
    neighbours = np.diff(W.indptr).astype(float)
    total = np.prod([neighbours[rows.ends[end]] for end in OVER[over]], axis=0).sum()
    if total > MAX_LINKS:
        raise InputError(
            f"{name} would link the pairs {total:,.0f} times with over={over!r}, beyond the limit of {MAX_LINKS:,}. "
            "Keep only each country's nearest neighbours."
        )
    origin = np.arange(rows.size)
    ends = np.array(rows.ends, dtype=np.int32)
    weight = np.ones(rows.size)
    for end in OVER[over]:
        step = W[ends[end]].tocoo()
        origin = origin[step.row]
        weight = weight[step.row] * step.data
        ends = ends[:, step.row]
        ends[end] = step.col
    positions = np.full((rows.n, rows.n), NOT_IN_MODEL)
    positions[rows.ends] = np.arange(rows.size)
    target = positions[rows.oriented(*ends)]
    exists = (target != NOT_IN_MODEL) & (target != origin)
    return sparse.csr_array((weight[exists], (origin[exists], target[exists])), shape=(rows.size, rows.size))
