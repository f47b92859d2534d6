"""Checked weights between labels, and their matrix for the rows of a model."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from censar.common.arguments import setting
from censar.common.arrays import Array
from censar.common.errors import InputError, warn
from censar.common.notes import Note, caution, information
from censar.common.phrases import count, listing, quote
from censar.data.messages import Log
from censar.data.spellings import padded_matches, safe_matches, second_spellings
from censar.data.tables.cells import tidy
from censar.models.rows import Rows
from censar.models.structures.contract import standardised

# For each choice of ``over``, the ends of a pair that move to a neighbour: 0 is the exporter and 1 the importer.
OVER = {"exporter": (0,), "importer": (1,), "both": (0, 1)}
MAX_LINKS = 30_000_000  # making them takes some 60 bytes each
_NOT_IN_MODEL = -1
_ARROW = re.compile(r"\s*(?:→|->)\s*")
_NAMES_SHOWN = 8


class MatchedWeights(NamedTuple):
    """The N x N matrix, and what was done to get it."""

    W: sparse.csr_array
    notes: tuple[Note, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Weights:
    """Checked weights, as `read_weights` returns them. They never change."""

    name: str  # of the source, for messages
    labels: tuple[str, ...]
    W: sparse.csr_array  # W[a, b] is the weight of labels[b] in the lag of labels[a]
    over: str | None
    standardised: bool  # whether a lag is a mean, and so stays one when neighbours are left out
    lists_all: bool  # whether the source also lists the labels that have no neighbour
    notes: tuple[Note, ...]
    hashes: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.W.sum_duplicates()  # which scipy would otherwise do in place, later
        for array in (self.W.data, self.W.indices, self.W.indptr):
            array.setflags(write=False)

    @property
    def sources(self) -> dict[str, str]:
        """The SHA-256 of the file, by its base name."""
        return dict(self.hashes)

    def __repr__(self) -> str:
        over = {None: "", "both": " over both ends"}.get(self.over, f" over the {self.over}")
        scale = "standardised" if self.standardised else "not standardised"
        return f"<Weights{over}: {count(len(self.labels), 'label')}, {count(self.W.nnz, 'link')}, {scale}>"

    def among(self, labels: Iterable[object]) -> "Weights":
        """Return the weights without the labels that are not among these, for data that hold only some of them.

        Parameters
        ----------
        labels : iterable
            The labels to keep, such as the column of the data's units.

        Returns
        -------
        Weights
            Standardised again, if these were.
        """
        wanted = set(map(tidy, labels))
        kept = np.array([label in wanted for label in self.labels])
        if not kept.any():
            raise InputError(f"{self.name} has none of these labels. It has {listing(self.labels, _NAMES_SHOWN)}.")
        W = self.W[kept][:, kept]
        share = f"Of the {count(len(kept), 'label')} of {self.name}, {kept.sum():,} were kept."
        note = information("labels chosen", share, self.name)
        if positions := _positions_warning(self.labels, wanted):
            note = caution("labels like positions", f"{share} {positions}", self.name)
            warn(note)
        return replace(
            self,
            labels=tuple(label for label in self.labels if label in wanted),
            W=standardised(W) if self.standardised else W,
            notes=(*self.notes, note),
        )

    def matrix(self, rows: Rows, known: Collection[str] = ()) -> MatchedWeights:
        """Return the weights among these rows, matched by label.

        ``known`` are countries or places that the data have, though perhaps not in these rows. Their links are left
        out, and any other label that the rows lack is refused.
        """
        log = Log().about(self.name)
        self._check_over(rows)
        links_pairs = rows.are_pairs and self.over is None
        positions = (_match_pairs if links_pairs else _match_labels)(self.labels, rows, known, log)
        if self.lists_all:
            self._check_listed(positions, rows)
        links = self.W.tocoo()
        origin = positions[links.row]
        target = positions[links.col]
        inside = (origin != _NOT_IN_MODEL) & (target != _NOT_IN_MODEL)
        size = rows.size if self.over is None else rows.n
        W = sparse.csr_array((links.data[inside], (origin[inside], target[inside])), shape=(size, size))
        if not inside.all():
            outside = np.array(self.labels, dtype=object)[positions == _NOT_IN_MODEL]
            which = f"{count(len(outside), 'label')} ({listing(outside, _NAMES_SHOWN)})"
            again = " The rows were then standardised again." if self.standardised else ""
            log.inform(
                "labels left out", f"{which} and their links were left out, as they are not in the model.{again}"
            )
        if self.over is not None:
            W = _between_pairs(W, rows, self.over, self.name)
        if self.standardised:
            W = standardised(W)
        W.sort_indices()
        if (alone := np.diff(W.indptr) == 0).any():
            which = f"{count(alone.sum(), rows.nouns.row)}: {listing(rows.take(alone).names, _NAMES_SHOWN)}"
            log.general.caution("no neighbours", f"There is no neighbour in {self.name} for {which}.", self.name)
        return MatchedWeights(W, log.distinct_notes())

    def _check_over(self, rows: Rows) -> None:
        finding = f"{self.name} was read with {setting('over', self.over)}"
        if self.over is not None and not rows.are_pairs:
            raise InputError(
                f"{finding}, which is for flows between countries, but these rows are places. Leave it out."
            )
        if self.over not in (None, "both", *rows.sides):
            remedy = f"Use {setting('over', 'both')}, or give weights between pairs."
            raise InputError(f"{finding}, but {rows.description} have no {self.over}. {remedy}")

    def _check_listed(self, positions: Array, rows: Rows) -> None:
        """Refuse a lacking label. This source lists even those without neighbours, so the label is not just isolated.

        In a bipartite network, only the countries on the side of ``over`` are needed.
        """
        needed = np.arange(rows.size) if self.over is None else [rows.ends[end] for end in OVER[self.over]]
        if len(lacking := np.setdiff1d(needed, positions)):
            names = (rows.names if self.over is None else np.array(rows.labels, dtype=object))[lacking]
            raise InputError(
                f"{self.name} lacks {count(len(names), 'label')} of the data: {listing(names, _NAMES_SHOWN)}. Add them "
                "to the weights, without links if they have no neighbours, or leave them out of the data."
            )


def _match_labels(labels: Sequence[str], rows: Rows, known: Collection[str], log: Log) -> Array:
    """Return each label's position among the rows' countries or places. Refuse one that the data do not have at all."""
    in_data = {*known, *rows.labels}
    aliases = {} if in_data.issuperset(labels) else padded_matches(in_data, labels)
    if unknown := sorted(set(labels) - in_data - aliases.keys()):
        raise InputError(_unknown_labels(log.name, unknown, labels, rows))
    if examples := [f"{quote(old)} is {quote(new)}" for old, new in sorted(aliases.items())]:
        matched = listing(examples, 3, quoted=False)
        log.inform("leading zeros", f"codes were matched to the data's apart from leading zeros: {matched}.")
    return pd.Index(rows.labels).get_indexer([aliases.get(label, label) for label in labels])


def _positions_warning(labels: Collection[str], in_data: Collection[str]) -> str | None:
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
    if positions := _positions_warning(labels, rows.labels):
        return f"{message} {positions}"
    guesses = safe_matches(unmatched, unknown) if rows.are_pairs else second_spellings([*unmatched, *unknown])
    if guess := next((label for label in unknown if guesses.get(label) in unmatched), None):
        message += f" Is {quote(guess)} the data's {quote(guesses[guess])}?"
    return (
        f"{message} Spell labels as the data do. If they are rightly not in the data, delete their links, or in "
        "Python keep the others with weights.among(labels)."
    )


def _match_pairs(labels: Sequence[str], rows: Rows, known: Collection[str], log: Log) -> Array:
    """Return the position among the rows of each label such as "DEU → USA"."""
    name = log.name
    ends = [_ARROW.split(label) if _ARROW.search(label) else label.split(rows.link) for label in labels]
    if single := [label for label, parts in zip(labels, ends, strict=True) if len(parts) != 2]:
        over = "exporter" if "exporter" in rows.sides else "both"
        raise InputError(
            f"The rows of the model are pairs, but {name} has labels that are not: {listing(single, _NAMES_SHOWN)}. "
            f"If they are countries, say which end of a flow they hold for, as with {setting('over', over)}. "
            f"Otherwise name pairs like {quote(rows.names[0])}."
        )
    countries, codes = np.unique(np.array(ends, dtype=object).ravel(), return_inverse=True)
    exporter, importer = _match_labels(countries.tolist(), rows, known, log)[codes].reshape(-1, 2).T
    positions = _position_of(exporter, importer, rows)
    if (again := pd.Index(positions).duplicated() & (positions != _NOT_IN_MODEL)).any():
        alike = np.flatnonzero(positions == positions[np.argmax(again)]).tolist()
        raise InputError(f"{name} spells one pair as {listing(labels[at] for at in alike)}. Spell it one way.")
    return positions


def _position_of(exporter: Array, importer: Array, rows: Rows) -> Array:
    """Return the row of each pair. A spare last row and column answer for the countries that are not in the model."""
    positions = np.full((rows.n + 1, rows.n + 1), _NOT_IN_MODEL)
    positions[rows.ends] = np.arange(rows.size)
    return positions[rows.oriented(exporter, importer)]


def _between_pairs(W: sparse.csr_array, rows: Rows, over: str, name: str) -> sparse.csr_array:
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
    target = _position_of(ends[0], ends[1], rows)
    exists = (target != _NOT_IN_MODEL) & (target != origin)
    return sparse.csr_array((weight[exists], (origin[exists], target[exists])), shape=(rows.size, rows.size))
