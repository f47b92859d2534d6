"""From probabilities to flags: Youden's cut, and the cut at a false discovery rate."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from censar.common.arrays import Array
from censar.forensics import probabilities
from censar.forensics.hiding import Hiding, chances
from censar.inference.draws import Draws
from censar.models.families.contract import Family
from censar.models.flows import Flows


@dataclass(frozen=True, eq=False)
class Flags:
    """The forensic columns, which dyads are flagged, which each draw flags, and Youden's cut on pi."""

    columns: dict[str, Array]
    flagged: Array
    by_draw: Array
    cut: float


@dataclass(frozen=True, eq=False)
class Ranking:
    """What one definition gives at any level: the draws' scores, pi, and Youden's cut and flags, as in `Flags`."""

    scores: Array
    pi: Array
    flagged: Array
    by_draw: Array
    cut: float


def youden(flows: Flows, values: Array) -> float:
    """Return the cut above which ``values`` best tell reported flows from zeros: it maximises TPR - FPR.

    Of equally good cuts the highest is taken.
    """
    positives = np.sort(values.compress(flows.reported))
    zeros = np.sort(values.compress(flows.censored))
    # A best cut lies just under some flow. J is scaled to whole numbers, so that ties are exact.
    zeros_below = np.searchsorted(zeros, positives)
    positives_below = np.searchsorted(positives, positives)
    j = zeros_below * len(positives) - positives_below * len(zeros)
    best = len(j) - 1 - np.argmax(j[::-1])
    counted = ((zeros, zeros_below[best]), (positives, positives_below[best]))
    return max((each[below - 1] for each, below in counted if below), default=-np.inf)


def surprising(flows: Flows, values: Array) -> Array:
    """Mark the zeros above Youden's cut and the reported flows at or below it."""
    above = values > youden(flows, values)
    return (above & flows.censored) | (~above & flows.reported)


def within_fdr(p_hidden: Array, fdr: float) -> Array:
    """Mark the longest top list whose mean of 1 - p_hidden is at most ``fdr``. Ties stay together."""
    ordered = np.sort(p_hidden)[::-1]
    allowed = np.cumsum(1 - ordered, dtype=float) <= fdr * np.arange(1, len(ordered) + 1)
    ends = np.flatnonzero(allowed & (ordered > np.append(ordered[1:], -1)))
    return p_hidden >= ordered[ends[-1]] if len(ends) else np.zeros(len(p_hidden), bool)


def discovered(hiding: Hiding, p_hidden: Array, fdr: float) -> Array:
    """Mark the zeros that the FDR rule flags. There are none if the scores level off through misfit."""
    return np.zeros(len(p_hidden), bool) if hiding.misfit else within_fdr(p_hidden, fdr)


def _likely_sizes(family: Family, draws: Draws, predictive: Array, level: float, weights: Array | None) -> Array:
    """Return the size of each unknown flow if it exists, with its interval, and with ``weights`` of each zero too."""
    flows = family.flows
    sizes = np.full((3, flows.size), np.nan)
    unknown = predictive[:, flows.unknown]
    sizes[:, flows.unknown] = probabilities.sizes(
        family, draws, np.flatnonzero(flows.unknown), unknown, ndtr(unknown), level
    )
    if weights is not None:
        zeros = predictive[:, flows.censored]
        sizes[:, flows.censored] = probabilities.sizes(
            family, draws, np.flatnonzero(flows.censored), zeros, weights, level
        )
    return flows.to_units(sizes)


def rank(family: Family, scores: Array, plug_in: Array | None = None) -> Ranking:
    """Apply Youden's cut. ``plug_in`` is the theta at which pi is taken, in place of its mean over draws."""
    flows = family.flows
    if plug_in is None:
        values = pi = probabilities.mean(scores)
        cut = youden(flows, values)
    else:
        values = probabilities.score(family, plug_in)
        pi = ndtr(values)
        cut = ndtr(youden(flows, values))
    by_draw = np.array([surprising(flows, row) for row in scores])
    return Ranking(scores, pi, surprising(flows, values), by_draw, float(cut))


def flag(
    family: Family,
    draws: Draws,
    ranking: Ranking,
    predictive: Callable[[], Array],
    level: float,
    fdr: float | None = None,
    hiding: Hiding | None = None,
    with_sizes: bool = True,
) -> Flags:
    """Flag one fit. ``predictive`` gives the draws' scores under that definition, if they are needed.

    ``hiding`` adds p_hidden and the zeros' likely sizes. ``fdr`` needs it, and replaces Youden's cut for the zeros.
    """
    flows = family.flows
    zero = flows.censored
    lower, upper = probabilities.band(ranking.scores, level)
    flagged = ranking.flagged.copy()
    by_draw = ranking.by_draw.copy()

    extra = {"unknown": flows.unknown} if flows.unknown.any() else {}
    if hiding is not None or flows.unknown.any():
        scores = predictive()
        weights = None
        if hiding is not None:
            p_hidden, p_by_draw = chances(flows, draws, hiding, scores)
            extra["p_hidden"] = np.full(flows.size, np.nan)
            extra["p_hidden"][zero] = p_hidden
            weights = p_by_draw if hiding.source == "model" else ndtr(scores[:, zero])
            if fdr is not None:
                flagged[zero] = discovered(hiding, p_hidden, fdr)
                by_draw[:, zero] = [discovered(hiding, row, fdr) for row in p_by_draw]
        if with_sizes and family.models_sizes:
            sizes = _likely_sizes(family, draws, scores, level, weights)
            extra |= dict(zip(("size", "size_lower", "size_upper"), sizes, strict=True))
    columns = {
        **flows.rows.columns,
        "reported": flows.reported,
        "pi": ranking.pi.copy(),
        "pi_lower": lower,
        "pi_upper": upper,
        "flag": np.where(flagged, np.where(zero, "under", "over"), "none"),
        "flag_probability": by_draw.mean(axis=0),
    }
    return Flags(columns | extra, flagged, by_draw, ranking.cut)
