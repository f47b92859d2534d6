"""The forensic questions that can be put to one fit."""

from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from censar.common.arguments import setting
from censar.common.arrays import Array
from censar.common.errors import InputError, check_choice, check_share
from censar.common.notes import Note
from censar.common.threads import one_blas_thread
from censar.data.tables.files import Source
from censar.forensics import flags, hiding, probabilities, reporters, uncovered, validation
from censar.forensics.evidence import SpareColumns, check_usable, read_evidence
from censar.forensics.flags import Flags, Ranking
from censar.forensics.hiding import Hiding
from censar.forensics.probabilities import DEFINITIONS
from censar.forensics.reporters import Reporting
from censar.forensics.two_reports import TwoReports
from censar.forensics.uncovered import MissingFlows
from censar.inference.fitted import Fitted


@dataclass(frozen=True, eq=False)
class Examination:
    """The flags, hidden flows and validation of one fit. The scores that they share are computed once."""

    fitted: Fitted
    _missing: dict[tuple[bytes, str], MissingFlows] = field(default_factory=dict)  # of the latest evidence

    @cached_property
    @one_blas_thread()
    def _scores(self) -> Array:
        return self._scores_under("predictive")

    def _scores_under(self, definition: str) -> Array:
        if not self.fitted.flows.censored.any():
            raise InputError("Nothing in this network is censored from below, so there are no zeros to examine.")
        return probabilities.scores(self.fitted.family, self.fitted.draws, definition)

    @cached_property
    def _ranking(self) -> Ranking:
        return flags.rank(self.fitted.family, self._scores)

    @cached_property
    @one_blas_thread()
    def hiding(self) -> Hiding:
        return hiding.assess(self.fitted.family, self.fitted.draws, self._scores)

    @property
    def notes(self) -> tuple[Note, ...]:
        """What the user of a hidden-flow model must be told."""
        return hiding.notes(self.fitted.flows, self.hiding) if self.fitted.specification.hidden else ()

    @one_blas_thread()
    def flags(
        self, definition: str = "predictive", level: float = 0.95, fdr: float | None = None, with_sizes: bool = True
    ) -> Flags:
        check_choice("definition", definition, DEFINITIONS)
        check_share("level", level)
        if fdr is not None:
            check_share("fdr", fdr)
        fitted = self.fitted
        if definition == "predictive":
            ranking = self._ranking
        else:
            ranking = flags.rank(fitted.family, self._scores_under(definition), fitted.result.plug_in)
        assessed = self.hiding if fdr is not None or fitted.specification.hidden else None
        return flags.flag(fitted.family, fitted.draws, ranking, lambda: self._scores, level, fdr, assessed, with_sizes)

    def hidden_flows(self, level: float) -> pd.DataFrame:
        check_share("level", level)
        fitted = self.fitted
        posterior = fitted.posterior("A hidden-flow model") if fitted.specification.hidden else None
        return hiding.hidden_flows(fitted.flows, fitted.draws, self.hiding, posterior, level, fitted.rng("hidden"))

    def read(self, source: Source, spare: SpareColumns | None) -> tuple[str, Array]:
        """Return a second source's name and its value for each row. ``spare`` has the columns that may be named."""
        flows = self.fitted.flows
        evidence = read_evidence(source, spare, flows.rows.labels, [flows.year], type(flows.rows))
        return evidence.name, evidence.over(flows)

    def reporting(self, evidence: Array, side: str) -> Reporting:
        """Estimate how each country reports. The fitted flows are the reports of ``side``."""
        return reporters.assess(TwoReports(self.fitted.flows, evidence, side), self.fitted.rng("reporters"))

    def missing(self, evidence: Array, side: str) -> MissingFlows:
        """Learn from the zeros that a second source covers, unless that was just done."""
        key = evidence.tobytes(), side
        if key not in self._missing:
            fitted = self.fitted
            reports = TwoReports(fitted.flows, evidence, side)
            score = probabilities.mean_score(self._scores)
            self._missing.clear()
            self._missing[key] = uncovered.assess(reports, score, fitted.family.covariates[0].X, fitted.rng("missing"))
        return self._missing[key]

    def validate(
        self, second_source: Source, spare: SpareColumns | None, by: str, fdr: float, definition: str, level: float
    ) -> pd.DataFrame:
        """Return the table of `Fit.validate`."""
        check_share("fdr", fdr)
        flows = self.fitted.flows
        rows = flows.rows
        views = ("rule", "size", *rows.sides[:1])
        if by == "exporter" and by not in views:
            others = " or ".join(setting("by", view) for view in views)
            raise InputError(f"These rows are {rows.nouns.rows} that have no exporter. Use {others}.")
        check_choice("by", by, views)
        name, evidence = self.read(second_source, spare)
        check_usable(name, flows, evidence)
        if by in rows.sides:
            return validation.by_country(flows, evidence)
        at_cut = self.flags(definition, level, with_sizes=False)
        at_fdr = self.flags(definition, level, fdr, with_sizes=False)
        rules = validation.flagging_rules(flows, evidence, at_cut.columns["pi"], at_cut.flagged, at_fdr.flagged)
        return (validation.by_rule if by == "rule" else validation.by_size)(flows, evidence, rules, level)
