"""Two reports of simulated flows, by countries whose omissions and gaps are known."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from censar.common.arrays import Array
from censar.models.rows import Rows

# These are near the estimates from Comtrade.
OMISSION_LOGIT = -2.0  # of a typical country, at the median flow
OMISSION_SD = 1.0
SIZE_SLOPE = -0.5
GAP_SD = 0.3
NOISE_SCALE = 0.3  # of each side's log figure
NOISE_DF = 4
FREIGHT = {"exporter": 0.0, "importer": 0.08}


class SimulatedReports(NamedTuple):
    """Each side's figure for each row, and the true ``omission`` and ``gap`` of each ``country`` and ``side``."""

    exporter: Array
    importer: Array
    truth: pd.DataFrame


def draw_reports(
    rows: Rows,
    flows: Array,
    rng: np.random.Generator,
    silent_share: float = 0.0,
    noise: np.random.Generator | None = None,
) -> SimulatedReports:
    """Let both sides report the true ``flows``, which are positive or 0. Small flows are omitted more often.

    A share of the importers does not report at all, and their figures are NaN. With a stream of its own for the
    ``noise`` of single flows, the same seed of ``rng`` gives the same reporters in each year.
    """
    noise = noise or rng
    exists = flows > 0
    size = np.log(flows, out=np.zeros(rows.size), where=exists)
    size -= np.median(size[exists])
    figures = {}
    truths = {}
    for side, country in zip(rows.sides, rows.ends, strict=True):
        logit = rng.normal(OMISSION_LOGIT, OMISSION_SD, rows.n)
        gap = rng.normal(0, GAP_SD, rows.n)
        omitted = noise.random(rows.size) < expit(logit[country] + SIZE_SLOPE * size)
        error = FREIGHT[side] + gap[country] + NOISE_SCALE * noise.standard_t(NOISE_DF, rows.size)
        figures[side] = np.where(omitted, 0.0, flows * np.exp(error))
        truths[side] = logit, gap
    silent = rng.choice(rows.n, round(silent_share * rows.n), replace=False)
    figures["importer"][np.isin(rows.ends[1], silent)] = np.nan

    parts = []
    for side, other in (rows.sides, rows.sides[::-1]):
        logit, gap = truths[side]
        # An omission is stated at the median of the flows that the other side reports, as `reporters` does.
        median = np.median(size[(figures[other] > 0) & ~np.isnan(figures[side])])
        omission = expit(logit + SIZE_SLOPE * median)
        parts.append(pd.DataFrame({"country": rows.labels, "side": side, "omission": omission, "gap": gap}))
    return SimulatedReports(figures["exporter"], figures["importer"], pd.concat(parts, ignore_index=True))
