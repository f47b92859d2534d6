"""The complete-data likelihood, through its sufficient statistics.

With L = [z, W1 z, W2 z, W3 z] and w = (1, -rho), it depends on z only through G = L'L and P = X'L.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from censar.common.arrays import Array
from censar.models import operator, truncated
from censar.models.network import Network


class Statistics(NamedTuple):
    """G (4 x 4) and P (p x 4), perhaps with leading axes for draws."""

    G: Array
    P: Array


def orthonormal(network: Network) -> tuple[Network, Array]:
    """Return the network with orthonormal columns in X, and the matrix that takes its theta to the original.

    Estimators work in these coordinates, so the covariates' scales never matter.
    """
    q, r = np.linalg.qr(network.X)
    k, p = len(network.effects), len(network.terms)
    back = np.eye(k + p + 1)
    back[k:-1, k:-1] = solve_triangular(r, np.eye(p))
    return replace(network, X=q), back


@lru_cache(maxsize=8)
def gram_weights(n: int) -> Array:
    """Return the 4 x 4 x 6 weights that give L'L from the six forms (z'z, z'Tz, R'R, C'C, R'C, S^2).

    R, C and S are the row, column and grand sums of z.
    """
    own, mirror, rows, columns, cross, total = np.eye(6)
    m = n - 2
    by_row, by_column, mixed = (rows - own) / m, (columns - own) / m, (cross - mirror) / m
    both = (total - cross - rows - columns + own) / m**2
    return np.array(
        [
            [own, mirror, by_row, by_column],
            [mirror, own, mixed, mixed],
            [by_row, mixed, ((n - 3) * rows + own) / m**2, both],
            [by_column, mixed, both, ((n - 3) * columns + own) / m**2],
        ]
    )


def lag_stack(z: Array) -> Array:
    """Return L', whose rows are z and its three lags."""
    return np.concatenate([z[None], operator.lags(z)])


def statistics(network: Network, z: Array, forms: Array | None = None) -> Statistics:
    """Return the statistics of z, or their mean if z is a mean and ``forms`` the covariance's six traces."""
    stack = lag_stack(z)
    spread = 0.0 if forms is None else gram_weights(network.n) @ forms
    return Statistics(stack @ stack.T + spread, (stack @ network.X).T)


def weights(rho: Array) -> Array:
    """Return w, for which A z = L w."""
    return np.concatenate([[1.0], -rho])


def feasible(network: Network, theta: Array) -> Array:
    """Say where rho is admissible and sigma positive. ``theta`` may be draws x parameters."""
    rho, _, sigma = network.split(theta)
    return operator.admissible(rho.T, network.n) & (sigma > 0)


def _residual_products(network: Network, theta: Array, stats: Statistics) -> tuple[Array, Array, Array]:
    """Return (W z)'r, X'r and r'r for the residual r = A z - X beta. X must be orthonormal."""
    rho, beta, _ = network.split(theta)
    w = weights(rho)
    with_lags, with_x = stats.G @ w - beta @ stats.P, stats.P @ w - beta
    return with_lags[..., 1 + network.slots], with_x, with_lags @ w - with_x @ beta


def score(network: Network, theta: Array, stats: Statistics) -> Array:
    """Return the gradient in theta, for each draw of ``stats``. X must be orthonormal."""
    rho, _, sigma = network.split(theta)
    with_lags, with_x, squares = _residual_products(network, theta, stats)
    in_rho = operator.logdet_derivatives(rho, network.n)[0][network.slots] + with_lags / sigma**2
    in_sigma = squares / sigma**3 - network.size / sigma
    return np.concatenate([in_rho, with_x / sigma**2, in_sigma[..., None]], axis=-1)


def information(network: Network, theta: Array, stats: Statistics) -> Array:
    """Return minus the Hessian in theta. X must be orthonormal."""
    rho, beta, sigma = network.split(theta)
    with_lags, with_x, squares = _residual_products(network, theta, stats)
    k, lag = len(network.effects), 1 + network.slots
    curvature = operator.logdet_derivatives(rho, network.n)[1][np.ix_(network.slots, network.slots)]
    out = np.empty((len(theta), len(theta)))
    out[:k, :k] = stats.G[np.ix_(lag, lag)] / sigma**2 - curvature
    out[k:-1, :k] = stats.P[:, lag] / sigma**2
    out[:k, k:-1] = out[k:-1, :k].T
    out[k:-1, k:-1] = np.eye(len(beta)) / sigma**2
    out[-1, :-1] = out[:-1, -1] = 2 * np.concatenate([with_lags, with_x]) / sigma**3
    out[-1, -1] = 3 * squares / sigma**4 - network.size / sigma**2
    return out


def maximise(network: Network, stats: Statistics) -> Array:
    """Return the theta that maximises the likelihood: EM's M-step. X must be orthonormal.

    beta and sigma are profiled out, which leaves log|A| - N/2 log w'(G - P'P)w for Newton's method.
    """
    n, size, slots = network.n, network.size, network.slots
    spread = stats.G - stats.P.T @ stats.P

    def profile(rho: Array) -> float:
        w = weights(rho)
        return operator.logdet(rho, n) - size / 2 * np.log(w @ spread @ w)

    rho, block = np.zeros(3), np.ix_(slots, slots)
    for _ in range(100 if len(slots) else 0):
        w = weights(rho)
        squares = w @ spread @ w
        pull = (spread @ w)[1:] / squares
        slope, curvature = operator.logdet_derivatives(rho, n)
        gradient = (slope + size * pull)[slots]
        bound = (size * spread[1:, 1:] / squares - curvature)[block]
        exact = bound - 2 * size * np.outer(pull, pull)[block]
        step = np.zeros(3)
        step[slots] = np.linalg.solve(exact if np.linalg.eigvalsh(exact)[0] > 0 else bound, gradient)
        gain, floor = gradient @ step[slots], profile(rho) - 1e-9 * size
        while profile(rho + step) < floor:
            step /= 2
        rho = rho + step
        if gain < 1e-12:
            break
    w = weights(rho)
    return np.concatenate([rho[slots], stats.P @ w, [np.sqrt(w @ spread @ w / size)]])


def score_slopes(network: Network, theta: Array, z: Array) -> tuple[Array, Array]:
    """Return how the score moves with each z_k: its derivative (theta x N), and half its second one."""
    rho, beta, sigma = network.split(theta)
    residual = operator.apply(rho, z) - network.X @ beta
    # A and the W_k do not commute, so both orders appear.
    in_rho = (operator.lags(residual) + operator.apply(rho, operator.lags(z)))[network.slots]
    rest = operator.apply(rho, np.vstack([network.X.T, 2 * residual / sigma]))
    own = -rho / [1, network.n - 2, network.n - 2]
    bend = np.concatenate([own[network.slots], np.zeros(len(beta)), [diagonal(rho, network.n) / sigma]])
    return np.vstack([in_rho, rest]) / sigma**2, bend / sigma**2


def local_covariance(slopes: Array, others: Array, bend: Array, moments: truncated.Moments) -> Array:
    """Sum Cov(g e + h e^2, g' e + h e^2) over dyads, for slopes g and g', bend h and deviations e."""
    skew = np.outer(slopes @ moments.third, bend) + np.outer(bend, others @ moments.third)
    tails = np.outer(bend, bend) * np.sum(moments.fourth - moments.second**2)
    return (slopes * moments.second) @ others.T + skew + tails


def diagonal(rho: Array, n: int) -> float:
    """Return d, the constant diagonal of A'A."""
    return operator.squared(rho, n)[-1]


def unconditional_mean(network: Network, theta: Array) -> Array:
    """Return A^-1 X beta. ``theta`` may be draws x parameters."""
    rho, beta, _ = network.split(theta)
    return operator.solve(rho.T[..., None], beta @ network.X.T)


def conditional(network: Network, theta: Array, z: Array) -> tuple[Array, Array]:
    """Return the mean of each z_ij given the rest of z, and their common standard deviation.

    ``theta`` and ``z`` may have a row for each draw.
    """
    rho, beta, sigma = network.split(theta)
    rho = rho.T[..., None]
    d, residual = diagonal(rho, network.n), operator.apply(rho, z) - beta @ network.X.T
    return z - operator.apply(rho, residual) / d, sigma[..., None] / np.sqrt(d)
