"""The Gibbs sampler's move of the hidden rates, compiled: equation (14) of docs/algorithms.md."""

import math
from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.common.compiling import internal
from censar.models.truncated_kernel import Latent

METROPOLIS_STEPS = 3
MIN_STEP = 0.1  # steps vary from this to 1 more, since the density's width does


class RateModel(NamedTuple):
    """The mean rate is Beta(``alpha``, ``beta``). ``reported`` counts each exporter's flows."""

    active: bool
    by_exporter: bool
    alpha: float
    beta: float
    pooling: float
    reported: Array


@internal
def _log_density(model: RateModel, hidden: Array, logit: float) -> float:
    """Return the log-density of the mean rate's logit, with the exporters' own rates integrated out."""
    a = model.pooling * math.exp(logit)
    value = model.alpha * logit - (model.alpha + model.beta) * math.log1p(math.exp(logit))
    value -= len(hidden) * (math.lgamma(a) - math.lgamma(a + model.pooling))
    for i in range(len(hidden)):
        value += math.lgamma(a + hidden[i]) - math.lgamma(a + model.pooling + hidden[i] + model.reported[i])
    return value


@internal
def move_rates(
    model: RateModel, latent: Latent, u: Array, rate: float, rates: Array, rng: np.random.Generator
) -> float:
    """Draw each exporter's rate into ``rates``, given which zeros lie above the threshold. Return the mean rate."""
    hidden = np.zeros(len(rates))
    for t, k in enumerate(latent.row):
        if latent.side[t] > 0 and u[k] > latent.bound[t]:
            hidden[latent.exporter[t]] += 1
    if not model.by_exporter:
        a = model.alpha
        b = model.beta
        for i in range(len(rates)):
            a += hidden[i]
            b += model.reported[i]
        rate = rng.beta(a, b)
        for i in range(len(rates)):
            rates[i] = rate
        return rate

    logit = math.log(rate / (1 - rate))
    value = _log_density(model, hidden, logit)
    for _ in range(METROPOLIS_STEPS):
        trial = logit + (MIN_STEP + rng.random()) * rng.standard_normal()
        proposed = _log_density(model, hidden, trial)
        if proposed > value - rng.standard_exponential():
            logit = trial
            value = proposed
    for i in range(len(rates)):
        rates[i] = rng.beta(model.pooling * math.exp(logit) + hidden[i], model.pooling + model.reported[i])
    return 1 / (1 + math.exp(-logit))
