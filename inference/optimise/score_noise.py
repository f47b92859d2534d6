"""How the complete-data score moves with each latent value, and the variance that follows: equation (8)."""

from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.models.equation import Equation
from censar.models.truncated import Moments


class ScoreSlopes(NamedTuple):
    """The score changes by ``linear`` e + ``quadratic`` e^2 when one latent z changes by e.

    Both are parameters x latent rows. ``quadratic`` has one column if all rows agree.
    """

    linear: Array
    quadratic: Array

    def regression(self, moments: Moments) -> Array:
        """Return the slope of the score's regression on each z, whose deviations have these moments."""
        return self.linear + self.quadratic * (moments.third / moments.second)

    def moved(self, equation: Equation, theta: Array, z: Array) -> "ScoreSlopes":
        """Return the slopes at another z. Only the linear ones of rho and sigma depend on it."""
        structure = equation.structure
        blocks = equation.blocks
        rho, beta, sigma = equation.split(theta)
        residual = structure.apply(rho, z) - equation.mean(rho, beta)
        # The derivatives of (W z)'e and e'e / sigma in z.
        changing = structure.apply(rho, np.vstack([equation.lags(z), 2 * residual / sigma]), transpose=True)
        changing[:-1] += structure.lags(residual, transpose=True)
        changing = changing.take(equation.latent, 1) / sigma**2
        linear = self.linear.copy()
        linear[blocks.rho] = changing[:-1]
        linear[blocks.sigma] = changing[-1]
        return ScoreSlopes(linear, self.quadratic)


def score_slopes(equation: Equation, theta: Array, z: Array) -> ScoreSlopes:
    """Return the slopes at z."""
    structure = equation.structure
    rho, beta, sigma = equation.split(theta)
    linear = np.zeros((len(theta), len(equation.latent)))
    linear[equation.blocks.beta] = structure.apply(rho, equation.X.T, transpose=True).take(equation.latent, 1)
    products = structure.products_of(equation.latent)
    in_rho = -np.tensordot(rho, products, 1)
    in_beta = np.zeros((len(beta), products.shape[-1]))
    in_sigma = structure.precision_diagonal(rho, equation.latent) / sigma
    quadratic = np.vstack([in_rho, in_beta, in_sigma])[: len(theta)]
    return ScoreSlopes(linear / sigma**2, quadratic / sigma**2).moved(equation, theta, z)


def _summed(left: Array, weights: Array, right: Array) -> Array:
    """Sum the weighted outer products of the columns. ``right`` may have one column that stands for all."""
    if right.shape[1] == 1:
        return np.outer((left * weights).sum(axis=1) if left.shape[1] == 1 else left @ weights, right)
    return (left * weights) @ right.T


def local_covariance(slopes: ScoreSlopes, other_linear: Array, moments: Moments) -> Array:
    """Sum Cov(g e + h e^2, g' e + h e^2) over the latent rows, where only the linear slopes g and g' differ."""
    g, h = slopes
    skew = _summed(g, moments.third, h) + _summed(other_linear, moments.third, h).T
    tails = _summed(h, moments.fourth - moments.second**2, h)
    return _summed(g, moments.second, other_linear) + skew + tails
