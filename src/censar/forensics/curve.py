"""The chance that a dyad is reported, as a function of its score, when a share of the flows is hidden at random.

    P(reported | s) = (1 - omega) F,   F = logistic(a + b s),   p_hidden = omega F / (1 - F + omega F).

The chance levels off at 1 - omega however high the score, and that tells a hidden flow from a true zero.
``docs/forensics.md`` describes the rule.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.special import expit, log_expit, softmax
from scipy.stats import chi2

from censar.common.arrays import Array

BIN_WIDTH = 0.01  # scores this close are pooled, so that the cost does not grow with the network
# A very weak normal penalty keeps a and b finite where the scores separate flows from zeros. Its centre is the
# logistic curve nearest to the model's own, Phi(s).
PENALTY_CENTRE = np.array([0.0, 1.7])
PENALTY_SD = 30.0
HIGHEST_RATE = 0.999
SCANNED_RATES = 9  # in the search for the highest maximum
AVERAGED_RATES = 21
AVERAGED_LEVEL = 0.9999  # of the profile interval that the averaged rates span
_SEARCH = {"method": "L-BFGS-B", "jac": True, "options": {"ftol": 1e-12, "gtol": 1e-6}}


class Curve(NamedTuple):
    """a, b and omega, and the penalised log-likelihood that they reach."""

    intercept: float
    slope: float
    rate: float
    loglik: float

    def p_hidden(self, score: Array) -> Array:
        """Return the probability that a zero with this score hides a flow."""
        with np.errstate(divide="ignore"):
            return expit(np.log(self.rate) + self.intercept + self.slope * score)


class Bins(NamedTuple):
    """The mean score of each bin, and its numbers of reported flows and of zeros."""

    score: Array
    flows: Array
    zeros: Array

    @classmethod
    def of(cls, score: Array, reported: Array) -> "Bins":
        _, member, sizes = np.unique(np.round(score / BIN_WIDTH), return_inverse=True, return_counts=True)
        flows = np.bincount(member, reported)
        return cls(np.bincount(member, score) / sizes, flows, sizes - flows)

    def loss(self, line: Array, rate: float) -> tuple[float, Array]:
        """Return minus the penalised log-likelihood, and its gradient in ``line``, which is (a, b)."""
        logit = line[0] + line[1] * self.score
        with np.errstate(divide="ignore"):
            hidden_logit = np.log(rate) + logit
        log_reported = np.log1p(-rate) + log_expit(logit)
        log_zero = log_expit(-logit) - log_expit(-hidden_logit)
        residual = self.flows + self.zeros * expit(hidden_logit) - (self.flows + self.zeros) * expit(logit)
        distance = (line - PENALTY_CENTRE) / PENALTY_SD
        loglik = self.flows @ log_reported + self.zeros @ log_zero - distance @ distance / 2
        gradient = np.array([residual.sum(), residual @ self.score]) - distance / PENALTY_SD
        return -loglik, -gradient

    def best_at(self, rate: float, start: Array) -> Curve:
        """Return the best rising curve with this hidden rate."""
        optimum = minimize(self.loss, start, args=(rate,), bounds=[(None, None), (0, None)], **_SEARCH)
        return Curve(optimum.x[0], optimum.x[1], float(rate), -optimum.fun)


@dataclass(frozen=True, eq=False)
class Profile:
    """The likelihood of the hidden rate, with a and b at their best for each value."""

    bins: Bins

    @cached_property
    def _scan(self) -> list[Curve]:
        """Curves from no hiding up to the rate at which every zero is a hidden flow, closer together near 0."""
        share_of_zeros = self.bins.zeros.sum() / (self.bins.zeros.sum() + self.bins.flows.sum())
        curves = [self.bins.best_at(0.0, PENALTY_CENTRE)]
        for rate in min(share_of_zeros, HIGHEST_RATE) * np.linspace(0, 1, SCANNED_RATES)[1:] ** 2:
            curves.append(self.bins.best_at(rate, np.array(curves[-1][:2])))
        return curves

    def at(self, rate: float) -> Curve:
        """Return the best curve with this hidden rate."""
        below = [curve for curve in self._scan if curve.rate <= rate][-1]
        return self.bins.best_at(rate, np.array(below[:2]))

    @cached_property
    def best(self) -> Curve:
        """The maximum, which is often at a rate of exactly 0."""
        rates = [curve.rate for curve in self._scan]
        peak = int(np.argmax([curve.loglik for curve in self._scan]))
        bounds = rates[max(peak - 1, 0)], rates[min(peak + 1, len(rates) - 1)]
        refined = minimize_scalar(lambda rate: -self.at(rate).loglik, bounds=bounds, options={"xatol": 1e-5})
        return max(self._scan[peak], self.at(refined.x), key=lambda curve: curve.loglik)

    def interval(self, level: float) -> tuple[float, float]:
        """Return the profile-likelihood interval of the hidden rate."""
        floor = self.best.loglik - chi2.ppf(level, 1) / 2

        def excess(rate: float) -> float:
            return self.at(rate).loglik - floor

        def limit(end: float) -> float:
            return end if excess(end) >= 0 else brentq(excess, self.best.rate, end, xtol=1e-7, rtol=1e-4)

        return limit(0.0), limit(HIGHEST_RATE)

    @cached_property
    def _weighted(self) -> tuple[list[Curve], Array]:
        """Curves at evenly spaced rates, with weights in proportion to their likelihood."""
        edges = np.linspace(*self.interval(AVERAGED_LEVEL), AVERAGED_RATES + 1)
        curves = [self.at(rate) for rate in (edges[:-1] + edges[1:]) / 2]
        return curves, softmax([curve.loglik for curve in curves])

    def at_quantiles(self, count: int) -> list[Curve]:
        """Return ``count`` curves at evenly spaced quantiles of the rate's normalised likelihood."""
        curves, weights = self._weighted
        return [curves[at] for at in np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count)]

    def p_hidden(self, score: Array) -> Array:
        """Return p_hidden at the maximum, but no more than its mean over the rates that the likelihood allows.

        Scores that barely tell flows from zeros leave the likelihood nearly flat. Its maximum may then call every
        zero hidden, and the mean does not.
        """
        mean = sum(weight * curve.p_hidden(score) for curve, weight in zip(*self._weighted, strict=True))
        return np.minimum(self.best.p_hidden(score), mean)
