"""The complete-data likelihood through its sufficient statistics: equations (3) and (4) of docs/algorithms.md.

With L = [z, W_1 z, ..., W_k z] and w = (1, -rho), it depends on z only through G = L'L and P = X'L.
"""

from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.models.equation import Equation


class Statistics(NamedTuple):
    """G and P, perhaps with leading axes for draws."""

    G: Array
    P: Array


class ResidualProducts(NamedTuple):
    """(W z)'e, X'e and e'e, for the residual e = A z - X beta."""

    with_lags: Array
    with_covariates: Array
    squares: Array


def lag_stack(equation: Equation, z: Array) -> Array:
    """Return L', whose rows are z and its lags."""
    return np.concatenate([z[None], equation.lags(z)])


def statistics(equation: Equation, z: Array, lag_traces: Array | float = 0.0) -> Statistics:
    """Return the statistics of z, or their mean if z is a mean and ``lag_traces`` the covariance's share of G."""
    stack = lag_stack(equation, z)
    return Statistics(stack @ stack.T + lag_traces, (stack @ equation.X).T)


def lag_weights(rho: Array) -> Array:
    """Return w, for which A z = L w."""
    return np.concatenate([[1.0], -rho])


def _residual_products(rho: Array, beta: Array, stats: Statistics) -> ResidualProducts:
    w = lag_weights(rho)
    with_stack = stats.G @ w - beta @ stats.P
    with_covariates = stats.P @ w - beta
    return ResidualProducts(with_stack[..., 1:], with_covariates, with_stack @ w - with_covariates @ beta)


def score(equation: Equation, theta: Array, stats: Statistics) -> Array:
    """Return the gradient in theta, for each draw of ``stats``. X must be orthonormal."""
    rho, beta, sigma = equation.split(theta)
    residual = _residual_products(rho, beta, stats)
    in_rho = equation.structure.logdet_gradient(rho) + residual.with_lags / sigma**2
    in_beta = residual.with_covariates / sigma**2
    in_sigma = residual.squares / sigma**3 - equation.size / sigma
    return equation.join(in_rho, in_beta, in_sigma)


def information(equation: Equation, theta: Array, stats: Statistics) -> Array:
    """Return minus the Hessian in theta. X must be orthonormal."""
    rho, beta, sigma = equation.split(theta)
    residual = _residual_products(rho, beta, stats)
    rho_rho = stats.G[1:, 1:] / sigma**2 - equation.structure.logdet_hessian(rho)
    beta_rho = stats.P[:, 1:] / sigma**2
    beta_beta = np.eye(len(beta)) / sigma**2
    sigma_rho = 2 * residual.with_lags / sigma**3
    sigma_beta = 2 * residual.with_covariates / sigma**3
    sigma_sigma = 3 * residual.squares / sigma**4 - equation.size / sigma**2
    rows = [
        equation.join(rho_rho, beta_rho.T, sigma_rho),
        equation.join(beta_rho, beta_beta, sigma_beta),
        equation.join(sigma_rho, sigma_beta, sigma_sigma),
    ]
    return np.vstack(rows)[: len(theta)]
