"""The forensic probability pi, and what follows from the same conditional for hidden and unknown flows.

A score is the conditional mean's height above the threshold in conditional standard deviations, so that
pi = Phi(score). Scores keep their order where pi rounds to 0 or 1.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import expit, log_ndtr, logsumexp, ndtr, ndtri, ndtri_exp

from censar.common.arrays import Array, tails
from censar.common.compiling import compiled
from censar.inference.draws import Draws
from censar.models import conditionals
from censar.models.families.contract import Family
from censar.models.flows import Flows

DEFINITIONS = ("predictive", "paper")
CACHED_VALUES = 40_000  # about as many as stay in the processor's cache
BLOCK_COLUMNS = 2000
FAR_TAIL = 1e-9  # a probability this near to 0 or 1 is worked in logarithms
GOLDEN_RATIO = (np.sqrt(5) - 1) / 2
TABLE_END, SPACING = 9.0, 1 / 256  # of the table of Phi, from which a cubic is within 1e-8 of the value
TABLE = np.arange(-TABLE_END, TABLE_END + SPACING, SPACING)
CDF, PDF = ndtr(TABLE), np.exp(-(TABLE**2) / 2) / np.sqrt(2 * np.pi)
MIN_WEIGHT = 1e-300  # so that no column's weights are all 0


def score(family: Family, theta: Array, z: Array | None = None) -> Array:
    """Return each row's score given the rest of z. Without z, unseen values are their unconditional mean."""
    equation = family.existence
    if z is None:
        z = np.where(equation.seen, equation.filled, conditionals.unconditional_mean(equation, theta))
    return family.flow_score(conditionals.given_rest(equation, theta, z))


def parts(draws: int, rows: int) -> list[slice]:
    """Split the draws into parts that stay in the processor's cache."""
    length = max(1, CACHED_VALUES // rows)
    return [slice(first, first + length) for first in range(0, draws, length)]


def scores(family: Family, draws: Draws, definition: str) -> Array:
    """Return the scores of all draws, in single precision."""
    out = np.empty((len(draws.theta), family.flows.size), np.float32)
    for part in parts(*out.shape):
        z = draws.z(family.existence, part) if definition == "predictive" else None
        out[part] = score(family, draws.theta[part], z)
    return out


def _blocks(values: Array) -> Iterator[tuple[slice, Array]]:
    """Yield a few thousand columns at a time, transposed, so that work on them needs little memory."""
    for first in range(0, values.shape[1], BLOCK_COLUMNS):
        part = slice(first, first + BLOCK_COLUMNS)
        yield part, np.array(values[:, part].T, order="C")


@compiled
def mean(all_scores: Array) -> Array:
    """Return the mean of pi over the draws. A table is several times as quick as SciPy's Phi."""
    total = np.zeros(all_scores.shape[1])
    for row in all_scores:
        for column, x in enumerate(row):
            if abs(x) < TABLE_END:
                entry = int((x + TABLE_END) / SPACING + 0.5)
                at = entry * SPACING - TABLE_END
                h = x - at
                pi = CDF[entry] + PDF[entry] * h * (1 - h * (at / 2 - h * (at * at - 1) * (1 / 6)))
            else:
                pi = math.erfc(-x / math.sqrt(2)) / 2
            total[column] += pi
    for column in range(len(total)):
        total[column] /= len(all_scores)
    return total


def mean_score(all_scores: Array) -> Array:
    """Return Phi^-1 of the mean of pi over the draws. It stays finite where that mean rounds to 0 or 1."""
    pi = mean(all_scores)
    pooled = ndtri(pi)
    for sign, far in ((1, pi < FAR_TAIL), (-1, pi > 1 - FAR_TAIL)):
        columns = np.flatnonzero(far)
        for part, block in _blocks(all_scores[:, columns]):
            log_tail = logsumexp(log_ndtr(sign * block.astype(float)), axis=1) - np.log(len(all_scores))
            pooled[columns[part]] = sign * ndtri_exp(log_tail)
    return pooled


def band(all_scores: Array, level: float) -> Array:
    """Return the equal-tailed band of pi as two rows.

    This is `equal_tailed` of pi, but it sorts the scores and takes Phi of only the four that the limits lie between.
    """
    out = np.empty((2, all_scores.shape[1]))
    place = tails(level) * (len(all_scores) - 1)
    for part, block in _blocks(all_scores):
        block.sort()
        below, above = (ndtr(block[:, end(place).astype(int)], dtype=float) for end in (np.floor, np.ceil))
        out[:, part] = (below + place % 1 * (above - below)).T
    return out


def hidden_probabilities(flows: Flows, draws: Draws, predictive: Array) -> Array:
    """Return omega (1 - F) / (F + omega (1 - F)) for each draw and zero, where F = 1 - pi."""
    zero = flows.censored
    exporter = flows.rows.exporter[zero]
    out = predictive[:, zero]
    with np.errstate(divide="ignore"):
        for row, hiding in zip(out, draws.hiding, strict=True):
            row[:] = expit(np.log(hiding)[exporter] + log_ndtr(row) - log_ndtr(-row))
    return out


def _weighted_quantiles(values: Array, weights: Array, shares: list[float]) -> Array:
    """Return each row's quantiles by the inverted cdf. NumPy's are the same, but slower along this axis."""
    order = np.argsort(values, axis=1)
    cdf = np.take_along_axis(weights, order, axis=1).cumsum(axis=1)
    cdf /= cdf[:, -1:]
    rows = np.arange(len(values))
    return np.array([values[rows, order[rows, np.argmax(cdf >= share, axis=1)]] for share in shares])


def sizes(family: Family, draws: Draws, rows: Array, predictive: Array, weights: Array, level: float) -> Array:
    """Return the median and the interval of y for some rows, given that their flows exist.

    ``predictive`` holds those rows' scores, and ``weights`` each draw's probability of a flow. Each draw gives one
    point of its distribution, from a golden-ratio sequence, so nothing here is random.
    """
    shares = 1 - (0.5 + np.arange(len(draws.theta))[:, None] * GOLDEN_RATIO) % 1
    out = np.empty((3, len(rows)))
    for first in range(0, len(rows), BLOCK_COLUMNS):
        part = slice(first, first + BLOCK_COLUMNS)
        y = family.size_quantiles(draws.theta, rows[part], predictive[:, part].astype(float), shares).T
        weight = weights[:, part].T.astype(float, order="C") + MIN_WEIGHT
        out[:, part] = _weighted_quantiles(y, weight, [0.5, *tails(level)])
    return out
