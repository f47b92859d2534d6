"""Safe Newton steps on the observed likelihood, shared by the two maximisers."""

import numpy as np
from scipy.linalg import eigh

from censar.common.arrays import Array
from censar.models import operator
from censar.models.network import Network

NO_MAXIMUM = "the observed information is not positive definite, so there are no standard errors"


def floored_inverse(observed: Array, complete: Array, floor: float) -> Array:
    """Invert the observed information, taking it as at least ``floor`` of the complete one in each direction.

    ``complete`` must be positive definite.
    """
    if not np.isfinite([observed, complete]).all():
        raise np.linalg.LinAlgError("the information is not finite")
    scale = 1 / np.sqrt(np.diag(complete))
    shares, axes = eigh(observed * np.outer(scale, scale), complete * np.outer(scale, scale))
    axes *= scale[:, None]
    return axes / np.maximum(np.abs(shares), floor) @ axes.T


def covariance(observed: Array) -> Array:
    """Invert the observed information, or return NaN if it is not that of a maximum."""
    scale = np.sqrt(np.abs(np.outer(np.diag(observed), np.diag(observed))))
    if not np.all(np.isfinite(observed)) or not scale.all() or np.linalg.eigvalsh(observed / scale)[0] <= 0:
        return np.full_like(observed, np.nan)
    return np.linalg.inv(observed / scale) / scale


def step(network: Network, theta: Array, inverse: Array, score: Array) -> Array:
    """Return Newton's step, but with the barrier log(delta) taken exactly, so that it cannot jam at the edge."""
    k, move = len(network.effects), inverse @ score
    ridge = inverse[:, :k].sum(axis=1)
    variance, delta, planned = ridge[:k].sum(), 1 - theta[:k].sum(), -move[:k].sum()
    if variance > 0:
        # With the rest at its best, the model in the new delta is slope x - bend x^2 / 2 + log x.
        bend = max(1 / variance - 1 / delta**2, 0.01 / variance)
        slope = planned / variance - 1 / delta + bend * delta
        root = np.hypot(slope, 2 * np.sqrt(bend))
        best = (slope + root) / (2 * bend) if slope > 0 else 2 / (root - slope)
        move = move + ridge * (planned - (np.clip(best, delta / 8, 2 * delta + abs(planned)) - delta)) / variance
    return shortened(network, theta, move)


def shortened(network: Network, theta: Array, step: Array) -> Array:
    """Shorten a step until sigma and each factor of |A| stay within reach of their present values."""

    def guards(x: Array) -> Array:
        rho, _, sigma = network.split(x)
        return np.array([*operator.factors(rho, network.n), sigma, 1 / sigma])

    floor = guards(theta) / [10, 3, 3, 3, 3, 3, 3]
    for _ in range(200):
        if np.all(guards(theta + step) > floor):
            return step
        step = 0.7 * step
    return np.zeros_like(theta)
