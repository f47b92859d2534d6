"""The complete-data likelihood through its sufficient statistics: equations (3) and (4) of docs/algorithms.md.

With L = [z, W_1 z, ..., W_k z] and w = (1, -rho), it depends on z only through G = L'L and P = X'L, and with country
effects through T = L'U too.
"""

from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.models.equation import Equation

NONE = np.zeros(0)
DIFFERENCE_STEP = 1e-6  # of sigma, for the curvature in the standard deviations


class Statistics(NamedTuple):
    """G, P and T, perhaps with leading axes for draws. Where they are means, T has a covariance with four axes."""

    G: Array
    P: Array
    T: Array = NONE
    T_covariance: Array = NONE


class ResidualProducts(NamedTuple):
    """(W z)'e, X'e and e'e, for the residual e = A z - X beta."""

    with_lags: Array
    with_covariates: Array
    squares: Array


def lag_stack(equation: Equation, z: Array) -> Array:
    """Return L', whose rows are z and its lags."""
    return np.concatenate([z[None], equation.lags(z)])


def statistics(equation: Equation, z: Array, lag_traces: Array | float = 0.0, T_covariance: Array = NONE) -> Statistics:
    """Return the statistics of z, or their mean if z is a mean and ``lag_traces`` the covariance's share of G."""
    stack = lag_stack(equation, z)
    T = equation.rows.gather(stack) if equation.sides else NONE
    return Statistics(stack @ stack.T + lag_traces, (stack @ equation.X).T, T, T_covariance)


def lag_weights(rho: Array) -> Array:
    """Return w, for which A z = L w."""
    return np.concatenate([[1.0], -rho])


def _residual_products(rho: Array, beta: Array, G: Array, P: Array, XX_beta: Array) -> ResidualProducts:
    w = lag_weights(rho)
    with_stack = G @ w - beta @ P
    with_covariates = P @ w - XX_beta
    return ResidualProducts(with_stack[..., 1:], with_covariates, with_stack @ w - with_covariates @ beta)


def score(equation: Equation, theta: Array, stats: Statistics) -> Array:
    """Return the gradient in theta, for each draw of ``stats``. X must be orthonormal.

    Without T in ``stats``, the part of the country effects is left out.
    """
    rho, beta, sigma = equation.split(theta)
    residual = _residual_products(rho, beta, stats.G, stats.P, beta)
    in_rho = equation.structure.logdet_gradient(rho) + residual.with_lags / sigma**2
    in_beta = residual.with_covariates / sigma**2
    in_sigma = residual.squares / sigma**3 - equation.size / sigma
    plain = equation.join(in_rho, in_beta, in_sigma)
    return plain + country_score(equation, theta, stats.T, stats.T_covariance) if stats.T.size else plain


def residual_sums(equation: Equation, theta: Array, T: Array) -> Array:
    """Return t = U'e."""
    rho, beta, _ = equation.split(theta)
    return lag_weights(rho) @ T - beta @ equation.country_sums


def country_score(equation: Equation, theta: Array, T: Array, T_covariance: Array = NONE) -> Array:
    """Return what the country effects add to the score (C5), for each draw of T."""
    rho, _, sigma = equation.split(theta)
    countries = equation.countries
    errors = equation.errors(theta)
    t = residual_sums(equation, theta, T)
    effects = t @ errors.H
    left = t @ errors.J.T
    with_lags = np.einsum("...am,...m->...a", T[..., 1:, :], effects)
    explained = np.sum(effects * (t + left), axis=-1)
    left_squares = left**2
    if T_covariance.size:
        with_t = np.einsum("aibj,b->aij", T_covariance, lag_weights(rho))
        with_left = np.tensordot(lag_weights(rho), with_t, 1) @ errors.J.T
        with_lags += np.tensordot(with_t[1:], errors.H)
        explained += np.sum(errors.H * (np.tensordot(lag_weights(rho), with_t, 1) + with_left))
        left_squares += np.einsum("ij,ji->i", errors.J, with_left)
    expected_squares = sigma**2 * np.einsum("ij,ij->i", errors.J, countries.gram)
    in_sd = theta[equation.blocks.sd] * ((left_squares - expected_squares) @ countries.on_side.T) / sigma**4
    in_sigma = np.sum(errors.H * countries.gram) / sigma - explained / sigma**3
    return equation.join(-with_lags / sigma**2, -effects @ equation.country_sums.T / sigma**2, in_sigma, in_sd)


def weighted(equation: Equation, theta: Array, stats: Statistics) -> tuple[Array, Array, Array]:
    """Return G, P and X'X with Omega^-1 between their factors."""
    identity = np.eye(len(equation.terms))
    if not equation.sides:
        return stats.G, stats.P, identity
    H = equation.errors(theta).H
    G = stats.G - stats.T @ H @ stats.T.T
    if stats.T_covariance.size:
        G -= np.einsum("aibj,ij->ab", stats.T_covariance, H)
    of_X = equation.country_sums @ H
    return G, stats.P - of_X @ stats.T.T, identity - of_X @ equation.country_sums.T


def information_at_fixed_ratios(equation: Equation, theta: Array, stats: Statistics) -> Array:
    """Return minus the Hessian in rho, beta and sigma, with each sd held in proportion to sigma, and 0 in its place."""
    rho, beta, sigma = equation.split(theta)
    G, P, XX = weighted(equation, theta, stats)
    residual = _residual_products(rho, beta, G, P, XX @ beta)
    rho_rho = G[1:, 1:] / sigma**2 - equation.structure.logdet_hessian(rho)
    beta_rho = P[:, 1:] / sigma**2
    sigma_rho = 2 * residual.with_lags / sigma**3
    sigma_beta = 2 * residual.with_covariates / sigma**3
    sigma_sigma = 3 * residual.squares / sigma**4 - equation.size / sigma**2
    return equation.join(
        equation.join(rho_rho, beta_rho.T, sigma_rho).T,
        equation.join(beta_rho, XX / sigma**2, sigma_beta).T,
        equation.join(sigma_rho, sigma_beta, sigma_sigma),
    )


def information(equation: Equation, theta: Array, stats: Statistics) -> Array:
    """Return minus the Hessian in theta. X must be orthonormal."""
    matrix = information_at_fixed_ratios(equation, theta, stats)
    if equation.sides:
        here = score(equation, theta, stats)
        step = DIFFERENCE_STEP * equation.split(theta).sigma
        for j in range(equation.blocks.sd.start, len(theta)):
            matrix[j] = matrix[:, j] = (here - score(equation, theta + step * np.eye(len(theta))[j], stats)) / step
    return matrix
