"""The check of `uncovered`: withhold a quarter of the second source's reporters at a time, and predict their flows."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from censar.common.arrays import Array, equal_tailed
from censar.common.notes import Note, caution, information
from censar.common.phrases import in_year
from censar.forensics import crossed
from censar.forensics.crossed import CrossedDesign

FOLDS = 4
MIN_REPORTERS = 2 * FOLDS
MIN_ZEROS = 30
DRAWS = 500
LEVEL = 0.95
TOP = 20
MAX_MISSES = 1  # sound intervals miss more often in one check of 70


class SelfCheck(NamedTuple):
    """How well the withheld ``reporters`` were predicted at their ``zeros``.

    ``expected`` and ``found`` count flows. ``held`` is the number of the `FOLDS` intervals that hold their count, and
    ``top_confirmed`` that of the flows at the `TOP` zeros with the highest chances.
    """

    reporters: int
    zeros: int
    expected: float
    found: int
    held: int
    top_confirmed: int


def check(design: CrossedDesign, found: Array, side: str, rng: np.random.Generator) -> SelfCheck | None:
    """Cross-validate the logit of ``found`` by the countries on one side, if there are enough of them."""
    reporter = design.rows.ends[design.rows.sides.index(side)]
    reporters = rng.permutation(np.unique(reporter))
    if len(reporters) < MIN_REPORTERS or len(found) < MIN_ZEROS:
        return None
    chance = np.empty(len(found))
    held = 0
    for fold in np.array_split(reporters, FOLDS):
        withheld = np.isin(reporter, fold)
        coefficients = crossed.logit(design.take(~withheld), found[~withheld], DRAWS, rng)
        chances = expit(design.take(withheld).predictor(coefficients))
        chance[withheld] = chances.mean(axis=0)
        lower, upper = equal_tailed(np.sum(rng.random(chances.shape) < chances, axis=1), LEVEL, "inverted_cdf")
        held += int(lower <= found[withheld].sum() <= upper)
    top = np.argsort(-chance, kind="stable")[:TOP]
    return SelfCheck(len(reporters), len(found), float(chance.sum()), int(found.sum()), held, int(found[top].sum()))


def note(result: SelfCheck | None, side: str, year: int | None) -> Note:
    """Say how well the withheld countries were predicted."""
    if result is None:
        return caution(
            "self-check impossible",
            f"The predictions from the evidence{in_year(year)} could not be checked. That takes {MIN_ZEROS} covered "
            f"zeros, of {MIN_REPORTERS} {side}s or more.",
        )
    sentence = (
        f"With the {result.reporters} reporting {side}s{in_year(year)} withheld a quarter at a time, "
        f"{result.expected:,.0f} flows were expected at their zeros and {result.found:,} found. Of the {FOLDS} "
        f"intervals, each at {LEVEL:.0%}, {result.held} held their count, and of the {TOP} likeliest zeros "
        f"{result.top_confirmed} had a flow."
    )
    if FOLDS - result.held > MAX_MISSES:
        return caution("self-check failed", f"{sentence} So the interval of the hidden flows is too narrow.")
    return information("self-check", sentence)
