"""Starting values: a Tobit regression that takes the network lags for covariates."""

import numpy as np
from scipy.special import log_ndtr

from censar.common.arrays import Array
from censar.models import operator, truncated
from censar.models.network import Network

MARGIN = 0.9  # the start keeps the sum of |rho| below this, which is inside the region


def tobit(X: Array, y: Array, censored: Array) -> tuple[Array, float]:
    """Return beta and sigma. ``y`` holds the bound where ``censored``.

    Newton's method runs on (beta / sigma, 1 / sigma), in which the likelihood is concave (Olsen 1978).
    """
    scale = np.sqrt(np.mean(np.column_stack([X, y]) ** 2, axis=0))
    scale[scale == 0] = 1
    design = np.column_stack([-X, y]) / scale
    below, seen = design[censored], design[~censored]
    gram, count = seen.T @ seen, len(seen)
    ridge = 1e-8 * np.eye(len(scale))  # keeps a step finite under separation

    def loglik(x: Array) -> float:
        return count * np.log(x[-1]) - x @ gram @ x / 2 + log_ndtr(below @ x).sum() if x[-1] > 0 else -np.inf

    whole = design.T @ design + ridge
    x = np.append(-np.linalg.solve(whole[:-1, :-1], whole[:-1, -1]), 1)
    x /= np.sqrt(x @ whole @ x / len(y))
    value = loglik(x)
    for _ in range(30):
        mean, variance = truncated.mean_and_variance(below @ x)
        gradient, curvature = -gram @ x - mean @ below, gram + (below.T * (1 - variance)) @ below + ridge
        gradient[-1] += count / x[-1]
        curvature[-1, -1] += count / x[-1] ** 2
        step = np.linalg.solve(curvature, gradient)
        if gradient @ step < 1e-3:
            break
        while (trial := loglik(x + step)) < value:
            step /= 2
        x, value = x + step, trial
    x /= scale
    return x[:-1] / x[-1], 1 / x[-1]


def start(network: Network, rho: Array | None = None) -> Array:
    """Return the pseudo-likelihood estimate of theta, pulled inside the region, or the one for a given rho."""
    known, k = ~network.unknown, len(network.effects)
    lags, X = operator.lags(network.filled)[network.slots].T[known], network.X[known]
    y, censored = network.filled[known], network.censored[known]
    if rho is None:
        beta, sigma = tobit(np.column_stack([lags, X]), y, censored)
        total = np.abs(beta[:k]).sum()
        if total <= MARGIN:
            return np.append(beta, sigma)
        rho = beta[:k] * MARGIN / total
    beta, sigma = tobit(X, y - lags @ rho, censored)
    return np.concatenate([rho, beta, [sigma]])
