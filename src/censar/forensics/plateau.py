"""Whether the chance of a report levels off because flows are hidden, or because the scores misfit.

Hiding at random spares no group of pairs: however a group is chosen from the rest of the network, its chance of a
zero is at least the hidden rate. So the pairs that are surest of a flow, by any measure, must have zeros too.
"""

import numpy as np
from scipy.special import logsumexp

from censar.common.arguments import setting
from censar.common.arrays import Array
from censar.common.notes import Note, caution
from censar.common.phrases import count, in_year
from censar.forensics.curve import Curve
from censar.models.flows import Flows
from censar.models.rows import NO_PARTNER

MISFIT = "scores misfit"  # the kind of the note
LIKELY = 0.5  # the plateau holds the pairs at which a zero would have at least this p_hidden
LOWER_RATES = np.array([0.25, 0.5, 0.75])  # the alternatives, as shares of the hidden rate
FALSE_ALARMS = 0.001  # of each measure's test
PSEUDO_COUNT = 0.5  # keeps the log of a country's share finite


def _activity(flows: Flows) -> Array:
    """Return, summed over each pair's two countries, the log of the share of their other pairs that have a flow."""
    indicators = flows.rows.indicators
    row, country = indicators.nonzero()
    other_flows = (indicators.T @ flows.reported.astype(float))[country] - flows.reported[row]
    pairs = (indicators.T @ (~flows.unknown).astype(float))[country]
    return np.bincount(row, np.log((other_flows + PSEUDO_COUNT) / np.maximum(pairs, 1)), flows.size)


def _reverse_sizes(flows: Flows) -> Array:
    """Return the size of the flow in the other direction, or -inf where there is none."""
    reverse = flows.rows.partners(tuple(flows.rows.effects))
    return np.where((reverse != NO_PARTNER) & flows.reported[reverse], flows.y[reverse], -np.inf)


def _exporters_shares(flows: Flows, chosen: Array) -> Array:
    """Return, for each chosen pair, the share of zeros among the chosen pairs of its country on the first side."""
    first_side = flows.rows.indicators[chosen][:, : flows.rows.n]
    shares = first_side.T @ flows.censored[chosen].astype(float) / np.maximum(first_side.sum(axis=0), 1)
    return first_side @ shares / first_side.sum(axis=1)


def _with_too_few_zeros(flows: Flows, ordered: Array, hidden_rate: float) -> Array:
    """Return the first of the ``ordered`` pairs if they have too few zeros for the hidden rate, and otherwise none.

    This is Wald's sequential test. It expects no more zeros of an exporter than that exporter has among all the pairs,
    so that hiding by only some exporters does not pass for misfit.
    """
    rate = np.minimum(hidden_rate, _exporters_shares(flows, ordered))
    lower = LOWER_RATES[:, None]
    log_ratios = np.where(flows.censored[ordered], np.log(lower), np.log1p(-lower * rate) - np.log1p(-rate))
    evidence = logsumexp(log_ratios.cumsum(axis=1), axis=0) - np.log(len(LOWER_RATES))
    return ordered[: evidence.argmax() + 1 if evidence.max() >= -np.log(FALSE_ALARMS) else 0]


def misfit(flows: Flows, score: Array, curve: Curve) -> Note | None:
    """Return a caution if the plateau's surest pairs, by one of three measures, have too few zeros for its rate."""
    plateau = np.flatnonzero(~flows.unknown & (curve.p_hidden(score) >= LIKELY))
    if not (flows.rows.sides and len(plateau)):
        return None
    measures = {
        "between the most active countries": _activity(flows),
        "with the highest scores": score,
        "with the largest flows in return": _reverse_sizes(flows),
    }
    for which, measure in measures.items():
        surest = _with_too_few_zeros(flows, plateau[np.lexsort((-score[plateau], -measure[plateau]))], curve.rate)
        if len(surest):
            sentence = (
                f"No zero is flagged at a false discovery rate{in_year(flows.year)}, since no such rate would hold. "
                f"The scores give a hidden rate of {curve.rate:.1%}, but the {len(surest):,} likely flows {which} have "
                f"{count(flows.censored[surest].sum(), 'zero')}, where hiding at random would leave "
                f"{curve.rate * len(surest):,.0f}. The model is probably too sure of the other pairs, so do not quote "
                "p_hidden or the number of hidden flows from its scores. Add covariates such as the countries' sizes, "
                f"or learn from a second source with {setting('evidence', ...)}."
            )
            return caution(MISFIT, sentence)
    return None
