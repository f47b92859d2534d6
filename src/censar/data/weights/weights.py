"""Checked weights between labels, and their matrix for the rows of a model."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from censar.common.errors import InputError, warn
from censar.common.notes import Note, caution, information
from censar.common.phrases import count, listing
from censar.data.tables.cells import tidy
from censar.data.weights.matching import NOT_IN_MODEL, between_pairs, match_countries, match_rows, positions_warning
from censar.models.rows import Rows
from censar.models.standardising import standardised

_NAMES_SHOWN = 5


class MatchedWeights(NamedTuple):
    """The N x N matrix, and what was done to get it."""

    W: sparse.csr_array
    notes: tuple[Note, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Weights:
    """What `read_weights` returns. ``W[a, b]`` is the weight of ``labels[b]`` in the lag of ``labels[a]``."""

    name: str  # of the source, for messages
    labels: tuple[str, ...]
    W: sparse.csr_array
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
        if positions := positions_warning(self.labels, wanted):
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
        if self.over is None:
            match = match_rows(self.name, self.labels, rows, known, self.lists_all)
        else:
            match = match_countries(self.name, self.labels, rows, known, self.lists_all, self.over)
        links = self.W.tocoo()
        origin = match.positions[links.row]
        target = match.positions[links.col]
        inside = (origin != NOT_IN_MODEL) & (target != NOT_IN_MODEL)
        size = rows.size if self.over is None else rows.n
        W = sparse.csr_array((links.data[inside], (origin[inside], target[inside])), shape=(size, size))
        notes = list(match.notes)
        if not inside.all():
            outside = np.array(self.labels, dtype=object)[match.positions == NOT_IN_MODEL]
            again = " The rows were then standardised again." if self.standardised else ""
            notes.append(
                information(
                    "labels left out",
                    f"{count(len(outside), 'label')} of {self.name} ({listing(outside, _NAMES_SHOWN)}) and their links "
                    f"were left out, as they are not in the model.{again}",
                    self.name,
                )
            )
        if self.over is not None:
            W = between_pairs(W, rows, self.over, self.name)
        if self.standardised:
            W = standardised(W)
        W.sort_indices()
        if (alone := np.diff(W.indptr) == 0).any():
            how_many = count(alone.sum(), rows.nouns.row)
            which = listing(rows.take(alone).names, _NAMES_SHOWN)
            notes.append(
                caution("no neighbours", f"There is no neighbour in {self.name} for {how_many}: {which}.", self.name)
            )
        return MatchedWeights(W, tuple(notes))
