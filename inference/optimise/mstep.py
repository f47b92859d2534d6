"""The M-step, which maximises the complete-data likelihood: equation (5) of docs/algorithms.md.

SciPy's Newton methods do not serve: they know no region outside which the objective is minus infinity.
"""

from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.models import likelihood
from censar.models.equation import Equation
from censar.models.likelihood import Statistics, lag_weights

MAX_STEPS = 100
LAST_GAIN = 1e-9  # in log-likelihood; the step that promises less is the last
ROUNDING = 1e-9  # of the log-likelihood, for each row


class Concentrated(NamedTuple):
    """The likelihood with beta and sigma at their best. ``S`` is G - P'P, so that e'e = w'S w."""

    equation: Equation
    S: Array

    def squares(self, rho: Array) -> float:
        w = lag_weights(rho)
        return w @ self.S @ w

    def variance(self, rho: Array) -> float:
        return self.squares(rho) / self.equation.size if self.equation.has_sigma else 1.0

    def value(self, rho: Array) -> float:
        squares = self.squares(rho)
        misfit = self.equation.size * np.log(squares) if self.equation.has_sigma else squares
        return self.equation.structure.logdet(rho) - misfit / 2

    def newton_step(self, rho: Array) -> tuple[Array, Array]:
        """Return the gradient and the step. Where the profile is not concave, sigma is taken as fixed."""
        structure = self.equation.structure
        variance = self.variance(rho)
        of_residuals = (self.S @ lag_weights(rho))[1:] / variance
        gradient = structure.logdet_gradient(rho) + of_residuals
        at_fixed_sigma = self.S[1:, 1:] / variance - structure.logdet_hessian(rho)
        curvature = (
            at_fixed_sigma - 2 * self.equation.has_sigma * np.outer(of_residuals, of_residuals) / self.equation.size
        )
        is_concave = np.linalg.eigvalsh(curvature)[0] > 0
        return gradient, np.linalg.solve(curvature if is_concave else at_fixed_sigma, gradient)


def _with_next_sd(equation: Equation, stats: Statistics, theta: Array) -> Array:
    """Return theta with each sd at the root of its effects' expected mean square, as EM would put it."""
    rho, _, sigma = equation.split(theta)
    H = equation.errors(theta).H
    squares = (likelihood.residual_sums(equation, theta, stats.T) @ H) ** 2 + sigma**2 * H.diagonal()
    if stats.T_covariance.size:
        w = lag_weights(rho)
        squares += np.sum(H @ np.einsum("a,aibj,b->ij", w, stats.T_covariance, w) * H, axis=1)
    moved = theta.copy()
    moved[equation.blocks.sd] = np.sqrt(equation.countries.on_side @ squares / equation.rows.n)
    return moved


def curvature(equation: Equation, stats: Statistics, maximum: Array) -> Array:
    """Return a positive definite matrix like the complete information, at the ``maximum`` that `maximise` found."""
    matrix = likelihood.information_at_fixed_ratios(equation, maximum, stats)
    if equation.sides:
        n = equation.rows.n
        sd = equation.blocks.sd
        variance_of_means = maximum[sd] ** 2 + equation.split(maximum).sigma ** 2 * n / equation.size
        matrix[sd, sd] = np.diag(2 * n / variance_of_means)
    return matrix


def maximise(equation: Equation, stats: Statistics, near: Array) -> Array:
    """Return the theta that maximises the likelihood, from the theta ``near`` it. X must be orthonormal.

    The standard deviations of country effects take only one step, and the rest is the maximum given their ratios.
    """
    near = _with_next_sd(equation, stats, near) if equation.sides else near
    G, P, XX = likelihood.weighted(equation, near, stats)
    coefficients = np.linalg.solve(XX, P) if equation.sides else P
    profile = Concentrated(equation, G - P.T @ coefficients)
    rho, _, old_sigma = equation.split(near)
    for _ in range(MAX_STEPS if len(rho) else 0):
        floor = profile.value(rho) - ROUNDING * equation.size
        gradient, step = profile.newton_step(rho)
        gain = gradient @ step
        while profile.value(rho + step) < floor:
            step /= 2
        rho = rho + step
        if not gain >= LAST_GAIN:
            break
    sigma = np.sqrt(profile.variance(rho))
    return equation.join(rho, coefficients @ lag_weights(rho), sigma, near[equation.blocks.sd] * sigma / old_sigma)
