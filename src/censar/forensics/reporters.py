"""Who omits flows that the other side reports, and who declares less than its partners.

    logit P(a side has no flow | the other has one) = a + b log(the other's figure) + exporter + importer
    log(exporter's figure / importer's figure)      = freight + c (mean log figure) + exporter + importer + t error

The countries' effects are normal, which pulls those with few flows towards the typical country.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from censar.common.arrays import Array, tails
from censar.common.notes import Note, caution
from censar.common.phrases import count, in_year
from censar.common.threads import one_blas_thread
from censar.forensics import crossed
from censar.forensics.crossed import CrossedDesign, standardised
from censar.forensics.two_reports import OTHER_SIDE, TwoReports

OMISSION_DRAWS = 4000
GAP_DRAWS = 1000
MIN_FLOWS = 10  # for a regression
FEW_FLOWS = 100
MAX_COPIED_SHARE = 0.9  # if more of the figures are copies, the rest are too unusual to estimate gaps from


@dataclass(frozen=True, eq=False)
class Reporting:
    """Draws x countries of each side's ``omission`` and ``gap``. They are NaN where too few flows can be compared."""

    reports: TwoReports
    omission: dict[str, Array]
    gap: dict[str, Array]
    notes: tuple[Note, ...]

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """Return posterior medians and intervals. A country has none on a side on which it cannot be compared."""
        reports = self.reports
        rows = reports.flows.rows
        parts = []
        for number, side in enumerate(rows.sides):
            seen = _seen_by_other(reports, side)
            is_compared = rows.margins(reports.covered)[number] > 0
            part = pd.DataFrame({"country": rows.labels, "side": side})
            part["flows"] = rows.margins(seen)[number].astype(int)
            part["omitted"] = rows.margins(seen & ~reports.in_both)[number].astype(int)
            for name, draws in (("omission", self.omission[side]), ("gap", self.gap[side])):
                quantiles = np.quantile(draws, [0.5, *tails(level)], axis=0)
                part[[name, f"{name}_lower", f"{name}_upper"]] = np.where(is_compared, quantiles, np.nan).T
            parts.append(part)
        return pd.concat(parts, ignore_index=True)


def _seen_by_other(reports: TwoReports, side: str) -> Array:
    """Mark the flows that the other side reports, and this side could have."""
    return reports.covered & (reports.by(OTHER_SIDE[side]) > 0)


def _with_gaps(reports: TwoReports) -> Array:
    """Mark the flows that have two independent and exact amounts."""
    have_sizes = all(map(reports.has_sizes, OTHER_SIDE))
    mostly_copied = reports.copies.sum() > MAX_COPIED_SHARE * reports.in_both.sum()
    return reports.in_both & ~reports.copies & ~reports.flows.capped & (have_sizes and not mostly_copied)


def omission(reports: TwoReports, side: str, rng: np.random.Generator) -> Array:
    """Draw each country's chance of leaving out a flow of the median size, with a typical partner."""
    rows = reports.flows.rows
    seen = _seen_by_other(reports, side)
    if seen.sum() < MIN_FLOWS:
        return np.full((1, rows.n), np.nan)
    size = np.log(reports.by(OTHER_SIDE[side])[seen])
    design = CrossedDesign(standardised(size[:, None]), rows.take(seen))
    draws = crossed.logit(design, ~reports.in_both[seen], OMISSION_DRAWS, rng)
    return expit(draws[:, :1] + design.effects(draws, side))


def gaps(reports: TwoReports, rng: np.random.Generator) -> dict[str, Array]:
    """Draw, for each side, the log ratio of each country's figures to a typical partner's, net of freight."""
    rows = reports.flows.rows
    both = _with_gaps(reports)
    if both.sum() < MIN_FLOWS:
        return dict.fromkeys(rows.sides, np.full((1, rows.n), np.nan))
    sent = np.log(reports.by("exporter")[both])
    received = np.log(reports.by("importer")[both])
    design = CrossedDesign(standardised((sent + received)[:, None] / 2), rows.take(both))
    draws = crossed.student(design, sent - received, GAP_DRAWS, rng).coefficients
    return {"exporter": design.effects(draws, "exporter"), "importer": -design.effects(draws, "importer")}


def _notes(reports: TwoReports) -> tuple[Note, ...]:
    bases = {f"{side}s' omissions": _seen_by_other(reports, side).sum() for side in OTHER_SIDE}
    bases["gaps"] = _with_gaps(reports).sum()
    notes = list(reports.notes)
    for name, flows in bases.items():
        if flows < FEW_FLOWS:
            result = "are left blank" if flows < MIN_FLOWS else "say little about any one country"
            sentence = f"The {name}{in_year(reports.flows.year)} rest on {count(flows, 'flow')}, so they {result}."
            notes.append(caution("few flows to compare", sentence, name))
    return tuple(notes)


@one_blas_thread()
def assess(reports: TwoReports, rng: np.random.Generator) -> Reporting:
    """Estimate how each country reports. This needs no fit of the network."""
    omissions = {side: omission(reports, side, rng) for side in OTHER_SIDE}
    return Reporting(reports, omissions, gaps(reports, rng), _notes(reports))
