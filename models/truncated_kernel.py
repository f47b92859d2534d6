"""One latent value given the rest, in compiled code: a draw, and its first two moments."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

from censar.common.arrays import Array
from censar.common.compiling import inlined

DEEP_TAIL = -30.0  # here the normal cdf is about to underflow, and its asymptotic series is exact to 1e-14
UNBOUNDED = 9.0  # a bound this far above the mean changes no moment
SPACING = 1 / 256  # of the table, at which a cubic from the nearest entry is exact to 1e-13
MILLS = np.sqrt(2 / np.pi) / erfcx(np.arange(-UNBOUNDED, UNBOUNDED + SPACING, SPACING) / -np.sqrt(2))


class Latent(NamedTuple):
    """The latent rows as kernels read them. A row's u lies below ``bound`` where ``side`` is 1, and else above it."""

    row: Array
    bound: Array
    side: Array
    exporter: Array  # whose hidden rate the row has
    partner: Array  # the position of its reverse, if that is latent too, and else its own


@inlined
def narrowed(low: float, high: float, room: float) -> tuple[float, float]:
    """Narrow a range of shifts to those that do not take a row across its bound, which is ``room`` away."""
    return (low, min(high, room)) if room > 0 else (max(low, room), high)


@inlined
def slice_step(rng: np.random.Generator, mean: float, variance: float, low: float, high: float) -> float:
    """Move from 0 by slice sampling, in a normal distribution that is cut at ``low`` and ``high``."""
    reach = math.sqrt(mean * mean + 2 * variance * rng.standard_exponential())
    low = max(low, mean - reach)
    return low + rng.random() * (min(high, mean + reach) - low)


@inlined
def draw_below(rng: np.random.Generator, limit: float) -> float:
    """Draw a standard normal below ``limit``, exactly, however deep in the tail."""
    if not limit < 0:
        x = rng.standard_normal()
        while x > limit:
            x = rng.standard_normal()
        return x
    # Robert (1995): rejection from the best shifted exponential.
    rate = (math.sqrt(limit * limit + 4) - limit) / 2
    x = rng.standard_exponential() / rate - limit
    while (x - rate) ** 2 > 2 * rng.standard_exponential():
        x = rng.standard_exponential() / rate - limit
    return -x


@inlined
def cdf(x: float) -> float:
    return math.erfc(-x * math.sqrt(0.5)) / 2


@inlined
def mills(limit: float) -> float:
    """Return pdf / cdf at the limit."""
    if limit < DEEP_TAIL:
        x = 1 / (limit * limit)
        return -limit / (1 - x * (1 - 3 * x * (1 - 5 * x * (1 - 7 * x * (1 - 9 * x)))))
    return math.exp(-limit * limit / 2) / (math.sqrt(2 * math.pi) * cdf(limit))


@inlined
def _tabled_mills(limit: float) -> float:
    """Return `mills` by Taylor's series from the table, which is several times as fast."""
    entry = int((limit + UNBOUNDED) / SPACING + 0.5)
    x = entry * SPACING - UNBOUNDED
    value = MILLS[entry]
    gap = value + x
    first = -value * gap
    second = -first * (gap + value) - value
    third = -second * (gap + value) - 2 * first * (first + 1)
    h = limit - x
    return value + h * (first + h * (second / 2 + h * third * (1 / 6)))


@inlined
def draw_standardised(rng: np.random.Generator, limit: float, side: float, hidden_rate: float) -> float:
    """Draw a standard normal on one side of ``limit``. A zero also has the weight ``hidden_rate`` above it."""
    if hidden_rate > 0 and side > 0:
        above = hidden_rate * cdf(-limit)
        if rng.random() * (above + 1 - above / hidden_rate) < above:
            side = -1.0
    return side * draw_below(rng, side * limit)


@inlined
def standardised_moments(limit: float, side: float) -> tuple[float, float]:
    """Return the mean and the variance of a standard normal on one side of ``limit``."""
    limit *= side
    if limit >= UNBOUNDED:
        return 0.0, 1.0
    ratio = _tabled_mills(limit) if limit > -UNBOUNDED else mills(limit)
    return -side * ratio, 1 - ratio * (ratio + limit)
