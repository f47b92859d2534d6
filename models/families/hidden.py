"""Hidden flows on top of a family: a flow that exists goes unreported with its exporter's probability omega."""

import numpy as np
from scipy.special import log_ndtr

from censar.common.arrays import Array
from censar.models.flows import Flows

# An exporter's hidden rate is Beta(POOLING w / (1 - w), POOLING), whose mean is the hidden rate w. POOLING is not
# learned: if it may shrink, real data prefer rates near 1 for all small exporters to any censoring at all.
POOLING = 10.0


def report(flows: Flows, y: Array, rates: Array, rng: np.random.Generator) -> Array:
    """Return the flows of y that go on record, and NaN elsewhere. ``rates`` has each exporter's omega."""
    shown = rng.random(flows.size) >= rates[flows.rows.exporter]
    return np.where(shown & ~flows.unknown, y, np.nan)


def log_pointwise(flows: Flows, terms: Array, scores: Array, rates: Array) -> Array:
    """Return a family's pointwise log-likelihood ``terms`` once flows may be hidden."""
    omega = rates[flows.rows.exporter]
    with np.errstate(divide="ignore", invalid="ignore"):
        of_zeros = np.logaddexp(terms, np.log(omega) + log_ndtr(scores))
    return np.where(flows.censored, of_zeros, terms + np.log1p(-omega))


def exporter_rates(rate: Array, exporters: int, rng: np.random.Generator) -> Array:
    """Draw each exporter's omega around the mean ``rate``, which is a column of draws."""
    return rng.beta(POOLING * np.repeat(rate / (1 - rate), exporters, axis=-1), POOLING)
