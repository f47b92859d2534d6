"""The exporters' and the importers' reports of the same flows, and what limits a comparison of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from censar.common.arguments import setting
from censar.common.arrays import Array
from censar.common.errors import InputError, check_choice
from censar.common.notes import Note, caution
from censar.common.phrases import in_year
from censar.models.flows import Flows

LIMITS = (
    "Two reports can differ innocently, through reporting thresholds, transit and classification. Countries that do "
    "not report may differ from those that do. Flows that both sides omit stay unseen."
)
WRITE_ZEROS = "A blank or an absent row is unknown; write 0 where the second source has no flow."
OTHER_SIDE = {"exporter": "importer", "importer": "exporter"}
USUAL_SIDE = "exporter"  # whose reports the fitted flows are, unless the data say otherwise
SAME_FIGURE = 1e-9  # the relative difference that a logarithm's rounding can leave
# Independent figures agree exactly in well under 1% of Comtrade's flows. More than this share means copying.
MAX_EQUAL_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class TwoReports:
    """The fitted ``flows``, which one ``side`` reported, and the other side's ``evidence`` for each row.

    The evidence is positive for a flow, 0 for none and NaN where that side did not report.
    """

    flows: Flows
    evidence: Array
    side: str = USUAL_SIDE

    def __post_init__(self) -> None:
        if self.side == "either":
            raise InputError(
                f"With {setting('side', 'either')} the flows mix both sides' reports, so the two cannot be compared. "
                "Read the file with one side."
            )
        check_choice("side", self.side, OTHER_SIDE)
        rows = self.flows.rows
        when = in_year(self.flows.year)
        if "exporter" not in rows.sides:
            raise InputError(
                f"Learning from two reports needs an exporter and an importer, and these rows are of the kind "
                f"{rows.kind!r}. validate() can still check the flags against a second source."
            )
        if (wrong := self.flows.reported & (self.own <= 0)).any():
            raise InputError(
                f"The flow {rows.names[wrong][0]}{when} is {self.own[wrong][0]:g}. Two reports are compared by their "
                "ratio, so each flow must be positive."
            )
        if not self.covered.any():
            raise InputError(f"The evidence covers none of the known pairs{when}. {WRITE_ZEROS}")
        if self.equal[self.covered].all():
            raise InputError(f"The evidence is a copy of the fitted flows{when}. Is it the right column?")

    @cached_property
    def own(self) -> Array:
        """The fitted flows in the form of the evidence."""
        return np.where(self.flows.censored, 0.0, self.flows.to_units(self.flows.y))

    def by(self, side: str) -> Array:
        """Return the exporters' or the importers' figures."""
        return self.own if side == self.side else self.evidence

    @cached_property
    def covered(self) -> Array:
        """The rows for which both sides give a flow or a zero."""
        return ~self.flows.unknown & ~np.isnan(self.evidence)

    @cached_property
    def in_both(self) -> Array:
        """The rows for which both sides give a flow."""
        return self.flows.reported & (self.evidence > 0)

    @cached_property
    def equal(self) -> Array:
        return np.isclose(self.own, self.evidence, rtol=SAME_FIGURE, atol=0)

    def has_sizes(self, side: str) -> bool:
        """Say whether a side gives amounts, and not just a 1 for each flow."""
        figures = self.by(side)
        return len(np.unique(figures[figures > 0])) > 1

    @cached_property
    def copies(self) -> Array:
        """The flows whose two amounts are equal, if there are too many of them for chance."""
        equal = self.in_both & self.equal
        return equal & (self.has_sizes(self.side) and equal.sum() > MAX_EQUAL_SHARE * self.in_both.sum())

    @property
    def notes(self) -> tuple[Note, ...]:
        when = in_year(self.flows.year)
        notes = []
        if self.copies.any():
            sentence = (
                f"The two reports{when} are exactly equal for {self.copies.sum():,} of the {self.in_both.sum():,} "
                "flows that both have, so one may have been filled in from the other. Those flows are left out of "
                "the gaps, and omissions that were filled in cannot be seen."
            )
            notes.append(caution("reports copied", sentence))
        if self.evidence[self.covered].all():
            sentence = (
                f"The evidence{when} has a flow for every pair that it covers, so it seems to omit nothing and to "
                f"confirm every zero. {WRITE_ZEROS}"
            )
            notes.append(caution("evidence without zeros", sentence))
        return tuple(notes)
