"""The normal distribution of one row given all the others: equation (2) of docs/algorithms.md."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from censar.common.arrays import Array
from censar.models.equation import Equation


class Normal(NamedTuple):
    """Means, and standard deviations that broadcast against them."""

    mean: Array
    sd: Array

    def log_density(self, z: Array | float) -> Array:
        return -(((z - self.mean) / self.sd) ** 2) / 2 - np.log(self.sd * np.sqrt(2 * np.pi))

    def mass_between(self, low: Array | float, high: Array | float) -> Array:
        """Return P(low < z < high), from the nearer tail so that no digits are lost."""
        a = (low - self.mean) / self.sd
        b = (high - self.mean) / self.sd
        return np.where(a > 0, ndtr(-a) - ndtr(-b), ndtr(b) - ndtr(a))

    def quantile_above(self, floor: Array, shares: Array) -> Array:
        """Return quantiles of z given that it lies above ``floor``. They are counted from the top, to keep digits."""
        log_mass = log_ndtr((self.mean - floor) / self.sd)
        return np.maximum(self.mean - self.sd * ndtri_exp(np.log1p(-shares) + log_mass), floor)

    def take(self, rows: Array) -> "Normal":
        """Keep some rows, given by a mask or by positions."""
        return Normal(self.mean[..., rows], np.broadcast_to(self.sd, self.mean.shape)[..., rows])


def unconditional_mean(equation: Equation, theta: Array) -> Array:
    """Return the mean of z. ``theta`` may be draws x parameters."""
    rho, beta, _ = equation.split(theta)
    return equation.structure.solve(rho, equation.mean(rho, beta))


def given_rest(equation: Equation, theta: Array, z: Array, intercepts: Array | float | None = None) -> Normal:
    """Return the distribution of each z given the rest. ``theta`` and ``z`` may have a row for each draw.

    Country effects are integrated out, unless each row's sum of them is given as ``intercepts``.
    """
    if equation.sides and theta.ndim > 1:  # a draw at a time, so that each is factorised once
        return Normal(*map(np.array, zip(*map(partial(given_rest, equation), theta, z), strict=True)))
    rho, _, sigma = equation.split(theta)
    residual = equation.residual(theta, z)
    if intercepts is None:
        d = equation.precision_diagonal(theta)
        residual = equation.without_countries(theta, residual)
    else:
        d = equation.structure.precision_diagonal(rho)
        residual -= intercepts
    return Normal(z - equation.structure.apply(rho, residual, transpose=True) / d, sigma[..., None] / np.sqrt(d))


def sd_given_rest(equation: Equation, theta: Array, rows: Array) -> Array:
    """Return the standard deviation given the rest for some rows only, so that many draws need little memory."""
    return equation.split(theta).sigma[..., None] / np.sqrt(equation.precision_diagonal(theta, rows))


def country_effects(equation: Equation, theta: Array, z: Array, noise: Array) -> Array:
    """Turn standard normal ``noise`` into a draw of the country effects given z."""
    errors = equation.errors(theta)
    return errors.effects(equation.residual(theta, z)) + equation.split(theta).sigma * noise @ errors.root
