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
        """Return the slopes at another z. All the linear ones but those of beta depend on it."""
        structure = equation.structure
        blocks = equation.blocks
        rho, _, sigma = equation.split(theta)
        residual = equation.without_countries(theta, equation.residual(theta, z))
        # The derivatives in z of (W z)'e, of the squared sums on each side, and of e'e / sigma.
        factors = [equation.lags(z), _by_side(equation, theta, residual), 2 * residual / sigma]
        changing = structure.apply(rho, equation.without_countries(theta, np.vstack(factors)), transpose=True)
        changing[blocks.rho] += structure.lags(residual, transpose=True)
        changing = changing.take(equation.latent, 1) / sigma**2
        linear = self.linear.copy()
        linear[blocks.rho] = changing[blocks.rho]
        linear[blocks.sd] = changing[len(rho) : -1]
        linear[blocks.sigma] = changing[-1]
        return ScoreSlopes(linear, self.quadratic)


def _by_side(equation: Equation, theta: Array, residual: Array) -> Array:
    """Return 2 sd U_s U_s' residual / sigma^2 for each side s."""
    if not equation.sides:
        return np.empty((0, equation.size))
    countries = equation.countries
    factors = 2 * theta[equation.blocks.sd, None] / equation.split(theta).sigma ** 2
    return countries.rows.scatter(factors * countries.on_side * countries.rows.gather(residual))


def country_quadratics(equation: Equation, theta: Array) -> Array:
    """Return what the country effects add to the quadratic slopes."""
    rho, beta, sigma = equation.split(theta)
    countries = equation.countries
    errors = equation.errors(theta)
    to_sums = errors.operator_map(rho)
    to_effects = to_sums @ errors.H
    to_left = to_sums @ errors.J.T

    def diagonal(left: Array, right: Array) -> Array:
        return countries.diagonal_of(left, right, equation.latent) / sigma**2

    in_sigma = -diagonal(to_effects, to_sums + to_left) / sigma
    in_rho = np.reshape([-diagonal(each, to_effects) for each in countries.lag_basis[1][1:]], (len(rho), len(in_sigma)))
    in_sd = np.array([diagonal(to_left * side, to_left) for side in countries.on_side])
    in_sd *= theta[equation.blocks.sd, None] / sigma**2
    return equation.join(in_rho.T, np.zeros((len(in_sigma), len(beta))), in_sigma, in_sd.T).T


def score_slopes(equation: Equation, theta: Array, z: Array) -> ScoreSlopes:
    """Return the slopes at z."""
    structure = equation.structure
    rho, beta, sigma = equation.split(theta)
    linear = np.zeros((len(theta), len(equation.latent)))
    covariates = equation.without_countries(theta, equation.X.T)
    linear[equation.blocks.beta] = structure.apply(rho, covariates, transpose=True).take(equation.latent, 1)
    in_rho = np.tensordot(rho, structure.products_of(equation.latent), 1)
    in_sigma = structure.precision_diagonal(rho, equation.latent) / sigma
    quadratic = equation.join(-in_rho.T, np.zeros((len(in_sigma), len(beta))), in_sigma).T / sigma**2
    if equation.sides:
        quadratic = quadratic + country_quadratics(equation, theta)
    return ScoreSlopes(linear / sigma**2, quadratic).moved(equation, theta, z)


def _summed(left: Array, weights: Array, right: Array) -> Array:
    """Sum the weighted outer products of the columns. ``right`` may have one column that stands for all."""
    if right.shape[1] == 1:
        return np.outer((left * weights).sum(axis=1) if left.shape[1] == 1 else left @ weights, right)
    return (left * weights) @ right.T


def local_covariance(slopes: ScoreSlopes, other: ScoreSlopes, moments: Moments) -> Array:
    """Sum Cov(g e + h e^2, g' e + h' e^2) over the latent rows, for the slopes g and h and the ``other`` ones."""
    g, h = slopes
    skew = _summed(g, moments.third, other.quadratic) + _summed(other.linear, moments.third, h).T
    tails = _summed(other.quadratic, moments.fourth - moments.second**2, h).T
    return _summed(g, moments.second, other.linear) + skew + tails


def square_multiples(equation: Equation, theta: Array, quadratic: Array, precision: Array) -> Array:
    """Return the multiples of u^2 - E[u^2 | the rest] that cancel the noise within each reciprocal pair: (8a).

    Smoothing takes the rows as independent. ``precision`` is each one's given the rest, times sigma^2.
    """
    rho, _, sigma = equation.split(theta)
    position = equation.effects.index("reciprocity")
    partner = equation.latent_partners
    is_paired = partner != np.arange(len(partner))
    slope = 2 * rho[position] / precision * is_paired  # of a row's mean in its partner
    across = np.zeros((len(theta), 1))  # half the score's slope in the product of the two
    across[position] = 1 / sigma**2
    across[equation.blocks.sigma] = -2 * rho[position] / sigma**3
    wanted = quadratic + across * slope[partner]
    return (wanted + slope[partner] ** 2 * wanted[:, partner]) / (1 - (slope * slope[partner]) ** 2) - quadratic
