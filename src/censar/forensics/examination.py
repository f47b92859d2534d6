"""The forensic questions that can be put to one fit, and the tables that answer them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtr

from censar.common.arguments import setting
from censar.common.arrays import Array
from censar.common.display import FlagTable
from censar.common.errors import InputError, check_choice, check_share, warn
from censar.common.notes import Note, information
from censar.common.threads import one_blas_thread
from censar.data.tables.files import Source
from censar.forensics import flags, hiding, probabilities, reporters, uncovered, validation
from censar.forensics.evidence import SpareColumns, check_usable, read_evidence
from censar.forensics.flags import Flags
from censar.forensics.hiding import Hiding
from censar.forensics.reporters import Reporting
from censar.forensics.two_reports import LIMITS, USUAL_SIDE, TwoReports
from censar.forensics.uncovered import MissingFlows
from censar.inference.fitted import Fitted

SIZES = ("size", "size_lower", "size_upper")


class Examination:
    """The flags, hidden flows and validation of one fit. What they share is computed once.

    ``spare`` has the data's columns that may be named as a second source.
    """

    def __init__(self, fitted: Fitted, spare: SpareColumns | None = None) -> None:
        self.fitted = fitted
        self.flows = fitted.flows
        self.spare = spare
        self._side = spare.reported_by if spare else USUAL_SIDE
        self._at_cut: dict[str, tuple[float, Flags]] = {}  # by definition, with the latest level
        self._missing: dict[tuple[bytes, str], MissingFlows] = {}  # of the latest evidence

    @one_blas_thread()
    def _scores_under(self, definition: str) -> Array:
        if not self.flows.censored.any():
            raise InputError("Nothing in this network is censored from below, so there are no zeros to examine.")
        return probabilities.scores(self.fitted.family, self.fitted.draws, definition)

    @cached_property
    def _scores(self) -> Array:
        return self._scores_under("predictive")

    @cached_property
    @one_blas_thread()
    def hiding(self) -> Hiding:
        return hiding.assess(self.fitted.family, self.fitted.draws, self._scores)

    @property
    def notes(self) -> tuple[Note, ...]:
        """What the user of a hidden-flow model must be told."""
        return hiding.notes(self.flows, self.hiding) if self.fitted.specification.hidden else ()

    def _warn_of_hiding(self) -> None:
        if self.hiding.overstated:
            warn(*self.notes)
        if self.hiding.misfit:
            warn(self.hiding.misfit)

    @one_blas_thread()
    def at_cut(self, definition: str = "predictive", level: float = 0.95) -> Flags:
        """Flag by Youden's cut."""
        check_choice("definition", definition, probabilities.DEFINITIONS)
        check_share("level", level)
        if definition not in self._at_cut or self._at_cut[definition][0] != level:
            is_predictive = definition == "predictive"
            scores = self._scores if is_predictive else self._scores_under(definition)
            plug_in = None if is_predictive else self.fitted.result.plug_in
            self._at_cut[definition] = level, flags.at_cut(self.fitted.family, scores, level, plug_in)
        return self._at_cut[definition][1]

    @one_blas_thread()
    def flags(
        self, definition: str = "predictive", level: float = 0.95, fdr: float | None = None, with_sizes: bool = True
    ) -> Flags:
        """Flag the fit. ``fdr`` or a hidden-flow model adds p_hidden. Those zeros and the unknown flows get sizes."""
        family = self.fitted.family
        found = self.at_cut(definition, level)
        draws = self.fitted.draws
        to_size: list[tuple[Array, Array | None]] = [(self.flows.unknown, None)] if self.flows.unknown.any() else []
        if fdr is not None or self.fitted.specification.hidden:
            p_by_draw = hiding.chances(self.flows, draws, self.hiding, self._scores)
            found = flags.with_hiding(found, self.hiding, p_by_draw, fdr)
            to_size.append((self.flows.censored, p_by_draw if self.hiding.source == "model" else None))
        if not (with_sizes and family.models_sizes and to_size):
            return found
        sizes = np.full((3, self.flows.size), np.nan)
        for rows, chances in to_size:
            scores = self._scores[:, rows]
            weights = ndtr(scores) if chances is None else chances
            sizes[:, rows] = probabilities.sizes(family, draws, np.flatnonzero(rows), scores, weights, level)
        return replace(found, further=found.further | dict(zip(SIZES, self.flows.to_units(sizes), strict=True)))

    def hidden_flows(self, level: float) -> pd.DataFrame:
        """Count the hidden flows. A hidden-flow model's own figures stand unless they are overstated."""
        fitted = self.fitted
        if fitted.specification.hidden and not self.hiding.overstated:
            return hiding.from_model(self.flows, fitted.draws, fitted.posterior("A hidden-flow model"), level)
        return hiding.from_scores(self.flows, self.hiding, len(fitted.draws.theta), level, fitted.rng("hidden"))

    def _read(self, source: Source) -> tuple[str, Array]:
        """Return a second source's name and its value for each row."""
        rows = self.flows.rows
        evidence = read_evidence(source, self.spare, rows.labels, [self.flows.year], type(rows))
        return evidence.name, evidence.over(self.flows)

    def reporting(self, evidence: Array, side: str) -> Reporting:
        """Estimate how each country reports. The fitted flows are the reports of ``side``."""
        return reporters.assess(TwoReports(self.flows, evidence, side), self.fitted.rng("reporters"))

    def missing(self, evidence: Array, side: str) -> MissingFlows:
        """Learn from the zeros that a second source covers, unless that was just done."""
        key = evidence.tobytes(), side
        if key not in self._missing:
            reports = TwoReports(self.flows, evidence, side)
            score = probabilities.mean_score(self._scores)
            X = self.fitted.family.covariates[0].X
            self._missing = {key: uncovered.assess(reports, score, X, self.fitted.rng("missing"))}
        return self._missing[key]

    def flag_table(self, definition: str, level: float, fdr: float | None, source: Source | None) -> pd.DataFrame:
        """Return the table of `Fit.forensic`."""
        if fdr is not None:
            check_share("fdr", fdr)
        found = self.flags(definition, level, fdr if source is None else None)
        table: pd.DataFrame = FlagTable(found.columns)
        if source is not None:
            missing = self.missing(self._read(source)[1], self._side)
            table = _with_self_check(missing.added_to(table, level, fdr), missing)
            table.attrs |= {"hidden_rate": missing.hidden_flows()["rate"][0], "source": "evidence"}
        elif "p_hidden" in table:
            table.attrs |= {"hidden_rate": self.hiding.rate, "source": self.hiding.source}
            self._warn_of_hiding()
        table.attrs["cut"] = found.cut
        return table

    def hidden_table(self, level: float, source: Source | None) -> pd.DataFrame:
        """Return the table of `Fit.hidden_flows`."""
        if source is None:
            self._warn_of_hiding()
            return FlagTable(self.hidden_flows(level))
        missing = self.missing(self._read(source)[1], self._side)
        return _with_self_check(FlagTable(missing.hidden_flows(level)), missing)

    def reporters_table(self, source: Source, level: float) -> pd.DataFrame:
        """Return the table of `Fit.reporters`."""
        reporting = self.reporting(self._read(source)[1], self._side)
        return _with_notes(reporting.table(level), reporting.notes)

    def validation_table(self, source: Source, by: str, fdr: float, definition: str, level: float) -> pd.DataFrame:
        """Return the table of `Fit.validate`."""
        check_share("fdr", fdr)
        flows = self.flows
        views = ("rule", "size", *flows.rows.sides[:1])
        if by == "exporter" and by not in views:
            others = " or ".join(setting("by", view) for view in views)
            raise InputError(f"These rows are {flows.rows.nouns.rows} that have no exporter. Use {others}.")
        check_choice("by", by, views)
        name, evidence = self._read(source)
        check_usable(name, flows, evidence)
        if by in flows.rows.sides:
            return FlagTable(validation.by_country(flows, evidence))
        at_cut = self.at_cut(definition, level)
        at_fdr = self.flags(definition, level, fdr, with_sizes=False)
        self._warn_of_hiding()
        rules = validation.flagging_rules(flows, evidence, at_cut.pi, at_cut.flagged, at_fdr.flagged)
        return FlagTable((validation.by_rule if by == "rule" else validation.by_size)(flows, evidence, rules, level))


def _with_notes(table: pd.DataFrame, notes: Sequence[Note]) -> pd.DataFrame:
    """Give a table of two reports its notes and their limits, and warn of the cautions."""
    table.attrs["notes"] = [*notes, information("limits of two reports", LIMITS)]
    warn(*(note for note in notes if note.level != "information"))
    return table


def _with_self_check(table: pd.DataFrame, missing: MissingFlows) -> pd.DataFrame:
    table.attrs["self_check"] = missing.check._asdict() if missing.check else None
    return _with_notes(table, missing.notes)
