"""From probabilities to flags: Youden's cut, and the cut at a false discovery rate."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtr

from censar.common.arrays import Array
from censar.common.compiling import compiled
from censar.forensics import probabilities
from censar.forensics.hiding import Hiding
from censar.models.families.contract import Family
from censar.models.flows import Flows


@dataclass(frozen=True, eq=False)
class Flags:
    """Each row's pi with its band, which rows are flagged, which each draw flags, and Youden's cut on pi.

    ``further`` has the columns that only some tables have.
    """

    flows: Flows
    pi: Array
    band: Array
    flagged: Array
    by_draw: Array
    cut: float
    further: dict[str, Array] = field(default_factory=dict)

    @property
    def columns(self) -> dict[str, Array]:
        """The columns of `Fit.forensic`."""
        flows = self.flows
        return {
            **flows.rows.columns,
            "reported": flows.reported,
            "pi": self.pi,
            "pi_lower": self.band[0],
            "pi_upper": self.band[1],
            "flag": np.where(self.flagged, np.where(flows.censored, "under", "over"), "none"),
            "flag_probability": self.by_draw.mean(axis=0),
            **({"unknown": flows.unknown} if flows.unknown.any() else {}),
            **self.further,
        }


@compiled
def _best_cuts(zeros: Array, positives: Array) -> Array:
    """Return Youden's cut for each row of two arrays whose rows are sorted. It lies just under some flow's value."""
    cuts = np.empty(len(zeros))
    for draw in range(len(zeros)):
        best = -np.inf
        zeros_below = 0
        for positives_below, value in enumerate(positives[draw]):
            while zeros_below < zeros.shape[1] and zeros[draw, zeros_below] < value:
                zeros_below += 1
            j = zeros_below * positives.shape[1] - positives_below * zeros.shape[1]  # whole, so that ties are exact
            if j >= best:
                best = j
                last_zero = zeros[draw, zeros_below - 1] if zeros_below else -np.inf
                cuts[draw] = max(last_zero, positives[draw, positives_below - 1] if positives_below else -np.inf)
    return cuts


def youden(flows: Flows, values: Array) -> Array:
    """Return the cut above which ``values`` best tell reported flows from zeros: it maximises TPR - FPR.

    Of equally good cuts the highest is taken. ``values`` may have a row for each draw.
    """
    zeros, positives = (np.atleast_2d(values).compress(kind, axis=1) for kind in (flows.censored, flows.reported))
    zeros.sort()
    positives.sort()
    return _best_cuts(zeros, positives).astype(values.dtype).reshape(values.shape[:-1])


def surprising(flows: Flows, values: Array) -> Array:
    """Mark the zeros above Youden's cut and the reported flows at or below it. ``values`` may be draws."""
    above = values > youden(flows, values)[..., None]
    return (above & flows.censored) | (~above & flows.reported)


def within_fdr(p_hidden: Array, fdr: float) -> Array:
    """Mark the longest top list whose mean of 1 - p_hidden is at most ``fdr``. Ties stay together."""
    if 1 - p_hidden.max(initial=0) > fdr:  # the usual case, which needs no sorting
        return np.zeros(len(p_hidden), bool)
    ordered = np.sort(p_hidden)[::-1]
    allowed = np.cumsum(1 - ordered, dtype=float) <= fdr * np.arange(1, len(ordered) + 1)
    ends = np.flatnonzero(allowed & (ordered > np.append(ordered[1:], -1)))
    return p_hidden >= ordered[ends[-1]] if len(ends) else np.zeros(len(p_hidden), bool)


def discovered(hiding: Hiding, p_hidden: Array, fdr: float) -> Array:
    """Mark the zeros that the FDR rule flags. There are none if the scores level off through misfit."""
    return np.zeros(len(p_hidden), bool) if hiding.misfit else within_fdr(p_hidden, fdr)


def at_cut(family: Family, scores: Array, level: float, plug_in: Array | None = None) -> Flags:
    """Flag by Youden's cut. ``plug_in`` is the theta at which pi is taken, in place of its mean over the draws."""
    flows = family.flows
    if plug_in is None:
        values = pi = probabilities.mean(scores)
        cut = youden(flows, values)
    else:
        values = probabilities.score(family, plug_in)
        pi = ndtr(values)
        cut = ndtr(youden(flows, values))
    by_draw = np.concatenate([surprising(flows, scores[part]) for part in probabilities.parts(*scores.shape)])
    return Flags(flows, pi, probabilities.band(scores, level), surprising(flows, values), by_draw, float(cut))


def with_hiding(flags: Flags, hiding: Hiding, p_by_draw: Array, fdr: float | None) -> Flags:
    """Add p_hidden, given its value for each draw and zero. ``fdr`` replaces Youden's cut for the zeros."""
    zero = flags.flows.censored
    p_hidden = np.full(len(zero), np.nan)
    from_model = hiding.source == "model"
    p_hidden[zero] = p_by_draw.mean(axis=0, dtype=float) if from_model else hiding.profile.p_hidden(hiding.score[zero])
    flagged = flags.flagged.copy()
    by_draw = flags.by_draw.copy()
    if fdr is not None:
        flagged[zero] = discovered(hiding, p_hidden[zero], fdr)
        by_draw[:, zero] = [discovered(hiding, row, fdr) for row in p_by_draw]
    return replace(flags, flagged=flagged, by_draw=by_draw, further={"p_hidden": p_hidden})
