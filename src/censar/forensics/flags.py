"""From probabilities to flags: Youden's cut, and the cut at a false discovery rate."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.forensics import probabilities
from censar.inference.draws import Draws
from censar.models.network import Network


@dataclass(frozen=True, eq=False)
class Flags:
    """The forensic columns, which dyads are flagged, which each draw flags, and Youden's cut on pi."""

    columns: dict[str, Array]
    flagged: Array
    by_draw: Array
    cut: float


def youden(network: Network, values: Array) -> float:
    """Return the cut above which ``values`` best tell reported flows from zeros: it maximises TPR - FPR.

    Of equally good cuts the highest is taken.
    """
    flows, zeros = np.sort(values.compress(network.reported)), np.sort(values.compress(network.censored))
    # A best cut lies just under some flow. J is scaled to whole numbers, so that ties are exact.
    zeros_below, flows_below = np.searchsorted(zeros, flows), np.searchsorted(flows, flows)
    j = zeros_below * len(flows) - flows_below * len(zeros)
    best = len(j) - 1 - np.argmax(j[::-1])
    below = [each[count[best] - 1] for each, count in ((zeros, zeros_below), (flows, flows_below)) if count[best]]
    return max(below, default=-np.inf)


def surprising(network: Network, values: Array) -> Array:
    """Mark the zeros above Youden's cut and the reported flows at or below it."""
    above = values > youden(network, values)
    return (above & network.censored) | (~above & network.reported)


def within_fdr(p_hidden: Array, fdr: float) -> Array:
    """Mark the longest top list whose mean of 1 - p_hidden is at most ``fdr``. Ties stay together."""
    ordered = np.sort(p_hidden)[::-1]
    allowed = np.cumsum(1 - ordered, dtype=float) <= fdr * np.arange(1, len(ordered) + 1)
    ends = np.flatnonzero(allowed & (ordered > np.append(ordered[1:], -1)))
    return p_hidden >= ordered[ends[-1]] if len(ends) else np.zeros(len(p_hidden), bool)


def flag(
    network: Network, draws: Draws, definition: str, level: float, fdr: float | None, plug_in: Array | None
) -> Flags:
    """Flag one fit. ``plug_in`` is the theta at which pi is taken, in place of its mean over draws."""
    if not network.censored.any():
        raise InputError("Nothing in this network is censored, so there are no zeros to examine.")
    scores = probabilities.scores(network, draws, definition)
    lower, upper = probabilities.band(scores, level)
    ranking = probabilities.mean(scores) if plug_in is None else probabilities.score(network, plug_in)
    cut = youden(network, ranking)
    pi, cut = (ranking, cut) if plug_in is None else (ndtr(ranking), ndtr(cut))
    flagged, by_draw = surprising(network, ranking), np.array([surprising(network, row) for row in scores])

    extra, zero, hidden = {}, network.censored, draws.hiding.any()
    if hidden or network.unknown.any():
        scores = scores if definition == "predictive" else probabilities.scores(network, draws, "predictive")
        size, unknown = np.full((3, network.size), np.nan), scores[:, network.unknown]
        if network.unknown.any():
            extra["unknown"] = network.unknown
            size[:, network.unknown] = probabilities.sizes(network, draws, unknown, ndtr(unknown), level)
        if hidden:
            chances = probabilities.hidden_probabilities(network, draws, scores)
            extra["p_hidden"] = p_hidden = np.full(network.size, np.nan)
            p_hidden[zero] = chances.mean(axis=0, dtype=float)
            size[:, zero] = probabilities.sizes(network, draws, scores[:, zero], chances, level)
            if fdr is not None:
                flagged[zero] = within_fdr(p_hidden[zero], fdr)
                by_draw[:, zero] = [within_fdr(row, fdr) for row in chances]
        extra |= dict(zip(("size", "size_lower", "size_upper"), network.to_units(size), strict=True))
    columns = {
        "exporter": network.pairs[0],
        "importer": network.pairs[1],
        "reported": network.reported,
        "pi": pi,
        "pi_lower": lower,
        "pi_upper": upper,
        "flag": np.where(flagged, np.where(zero, "under", "over"), "none"),
        "flag_probability": by_draw.mean(axis=0),
    }
    return Flags(columns | extra, flagged, by_draw, float(cut))
