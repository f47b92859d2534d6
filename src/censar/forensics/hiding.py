"""How many flows are hidden, and behind which zeros: from the calibrated score, or from a hidden-flow model.

Every fit has the first. A hidden-flow model also reads the flows' sizes, which gives it more power where it holds
and misleads it where it does not. So it is used only if it passes two checks against the calibrated score.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import log_ndtr
from scipy.stats import chi2

from censar.common.arguments import argument
from censar.common.arrays import Array, equal_tailed
from censar.common.notes import Note, caution, problem
from censar.common.phrases import in_year
from censar.forensics import plateau, probabilities
from censar.forensics.curve import Bins, Profile
from censar.inference.draws import Draws
from censar.inference.posterior import Posterior
from censar.models.families.contract import Family
from censar.models.flows import Flows

Source = Literal["scores", "model"]

CHECK_LEVEL = 0.95
# A model's share of hidden flows is far above the scores' upper limit if it exceeds FAR_FACTOR x limit + FAR_MARGIN.
# The margin is for networks that hide nothing, where a posterior mean cannot reach 0.
FAR_FACTOR = 1.5
FAR_MARGIN = 0.02
# How much better, in log-likelihood, the curve with its three parameters must tell reports from zeros.
CLEARLY_BETTER = chi2.ppf(0.999, 3) / 2

MOSTLY_HIDDEN = caution(
    "mostly hidden",
    "This fit takes most zeros for hidden flows. That usually means that the censored normal does not suit the "
    "flows' sizes, not that most trade is hidden: see check(), and try a higher threshold.",
)


@dataclass(frozen=True, eq=False)
class Hiding:
    """What one fit says of hidden flows.

    ``score`` is each dyad's Phi^-1(pi), and ``profile`` the likelihood of the curve through those scores.
    ``model_rate`` is a hidden-flow model's mean rate, and ``model_share`` the share of all flows that it takes for
    hidden (None for other fits). That is ``overstated`` if it is far above what the scores allow.
    ``source`` says which gives p_hidden. If that is the scores, ``misfit`` says why they can give no list of flags.
    """

    score: Array
    profile: Profile
    source: Source = "scores"
    model_rate: float = np.nan
    model_share: float | None = None
    overstated: bool = False
    misfit: Note | None = None

    @property
    def rate(self) -> float:
        """The hidden rate behind p_hidden."""
        return self.profile.best.rate if self.source == "scores" else self.model_rate


def _hidden_in_draws(flows: Flows, draws: Draws) -> Array:
    """Mark, for each draw and zero, whether its latent value is above the threshold."""
    return draws.distances[:, flows.censored[~flows.reported | flows.capped]] < 0


def _model_loglik(flows: Flows, draws: Draws, score: Array) -> float:
    """Return the log-likelihood of which dyads are reported, under the model's chance (1 - omega) Phi(s)."""
    rate = draws.hiding.mean(axis=0)[flows.rows.exporter]
    log_reported = np.log1p(-rate) + log_ndtr(score)
    log_zero = np.logaddexp(log_ndtr(-score), np.log(rate) + log_ndtr(score))
    return float(log_reported[flows.reported].sum() + log_zero[flows.censored].sum())


def assess(family: Family, draws: Draws, predictive: Array) -> Hiding:
    """Calibrate a fit's ``predictive`` scores and, if it has hidden flows of its own, check it against them."""
    flows = family.flows
    score = probabilities.mean_score(predictive)
    known = ~flows.unknown
    profile = Profile(Bins.of(score[known], flows.reported[known]))
    if not draws.hiding.any():
        return Hiding(score, profile, misfit=plateau.misfit(flows, score, profile.best))
    counts = _hidden_in_draws(flows, draws).sum(axis=1)
    share = float(np.mean(counts / (counts + flows.reported.sum())))
    overstated = share > FAR_FACTOR * profile.interval(CHECK_LEVEL)[1] + FAR_MARGIN
    miscalibrated = profile.best.loglik - _model_loglik(flows, draws, score) > CLEARLY_BETTER
    source: Source = "scores" if overstated or miscalibrated else "model"
    misfit = plateau.misfit(flows, score, profile.best) if source == "scores" else None
    return Hiding(score, profile, source, float(draws.hiding.mean()), share, overstated, misfit)


def notes(flows: Flows, hiding: Hiding) -> tuple[Note, ...]:
    """Return what a user of a hidden-flow model must be told."""
    if hiding.model_share is None:
        return ()
    if hiding.overstated:
        sentence = (
            f"The hidden-flow model does not suit these data{in_year(flows.year)}: it takes "
            f"{hiding.model_share:.1%} of the flows for hidden, but its scores allow at most "
            f"{hiding.profile.interval(CHECK_LEVEL)[1]:.1%}. It mistakes the shape of the flows' sizes for hiding, "
            "and longer chains will not change that. p_hidden, the FDR flags and hidden_flows() come from the "
            f"scores instead. Do not quote its hidden_rate; fit without {argument('hidden')}."
        )
        return (problem("hiding overstated", sentence, "hidden_rate"),)
    hidden = flows.reported.sum() * hiding.model_share / (1 - hiding.model_share)
    return (MOSTLY_HIDDEN,) if hidden > flows.censored.sum() / 2 else ()


def blame_model(posterior: Posterior, hiding: Hiding) -> Posterior:
    """Where an overstated model did not converge, put the reason in place of the advice to sample for longer."""
    if not (hiding.overstated and posterior.problems):
        return posterior
    ess, r_hat, _ = posterior.diagnostics
    figures = f"the smallest ESS is {ess.min():.0f}"
    if not np.isnan(r_hat).any():
        figures += f" and the largest R-hat {r_hat.max():.3f}"
    return replace(posterior, problems=(f"{figures} (the hidden-flow model does not suit these data; leave it out)",))


def chances(flows: Flows, draws: Draws, hiding: Hiding, predictive: Array) -> Array:
    """Return p_hidden for each draw and zero. ``predictive`` holds the draws' scores."""
    if hiding.source == "model":
        return probabilities.hidden_probabilities(flows, draws, predictive)
    score = hiding.score[flows.censored]
    by_draw = predictive[:, flows.censored]
    # The curve was fitted to the pooled score, so each draw's score is taken as a deviation from that.
    by_draw += score - by_draw.mean(axis=0, dtype=float)
    curves = hiding.profile.at_quantiles(len(by_draw))
    for row, curve in zip(by_draw, curves, strict=True):
        row[:] = curve.p_hidden(row)
    return by_draw


def summing(flows: Flows, marked: Array) -> Callable[[Array], Array]:
    """Return a function that sums a value of each marked row: in all, and then by country on the first side."""
    first_side = flows.rows.indicators[marked][:, : flows.rows.n].T
    return lambda values: np.append(values.sum(), first_side @ values)


def totals(flows: Flows, marked: Array) -> Array:
    """Count the marked rows: in all, and then by country on the first side."""
    return summing(flows, marked)(np.ones(marked.sum())).astype(int)


def with_interval(expected: Array, simulated: Array, level: float) -> Array:
    """Return expected counts and the interval of the simulated ones, widened to hold them, as three rows."""
    lower, upper = equal_tailed(simulated, level, "inverted_cdf")
    return np.array([expected, np.minimum(lower, expected), np.maximum(upper, expected)])


def count_table(flows: Flows, rates: Array, counts: Array) -> pd.DataFrame:
    """Lay out hidden rates and counts, each with its limits. The first row, with no country, is the whole network's."""
    reported = totals(flows, flows.reported)
    side = next(iter(flows.rows.sides), "exporter")  # rows without sides keep the column, for the first row alone
    table = pd.DataFrame({side: [None, *flows.rows.labels][: len(reported)], "reported": reported})
    table[["rate", "rate_lower", "rate_upper"]] = rates.T
    table[["hidden", "hidden_lower", "hidden_upper"]] = counts.T
    return table


def from_scores(flows: Flows, hiding: Hiding, draws: int, level: float, rng: np.random.Generator) -> pd.DataFrame:
    """Return the table of `Fit.hidden_flows` from the calibrated scores."""
    profile = hiding.profile
    score = hiding.score[flows.censored]
    sums = summing(flows, flows.censored)
    curves = profile.at_quantiles(draws)
    by_curve = {curve: curve.p_hidden(score) for curve in set(curves)}
    simulated = np.array([sums(rng.random(len(score)) < by_curve[curve]) for curve in curves])
    expected = sums(profile.p_hidden(score))
    rates = np.outer([profile.best.rate, *profile.interval(level)], np.ones(len(expected)))
    return count_table(flows, rates, with_interval(expected, simulated, level)).assign(source="scores")


def from_model(flows: Flows, draws: Draws, posterior: Posterior, level: float) -> pd.DataFrame:
    """Return the same table from the posterior of a hidden-flow model."""
    sums = summing(flows, flows.censored)
    counts = np.array([sums(hidden) for hidden in _hidden_in_draws(flows, draws)])
    overall = posterior.hiding["hidden_rate"][..., None]
    of_exporters = posterior.hiding.get("exporter_rate", np.repeat(overall, counts.shape[1] - 1, axis=-1))
    rates = np.concatenate(np.concatenate([overall, of_exporters], axis=-1))
    rates, counts = (np.vstack([each.mean(axis=0), equal_tailed(each, level)]) for each in (rates, counts))
    return count_table(flows, rates, counts).assign(source="model")
