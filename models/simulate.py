"""Drawing latent values from an equation."""

import numpy as np

from censar.common.arrays import Array
from censar.models.equation import Equation
from censar.models.structures.contract import Structure


def new_intercepts(equation: Equation, theta: Array, rng: np.random.Generator) -> Array | float:
    """Draw country effects from their prior, and return each row's sum of them."""
    if not equation.sides:
        return 0.0
    sd = theta[equation.blocks.sd] @ equation.countries.on_side
    return equation.rows.scatter(sd * rng.normal(size=len(sd)))


def latent(
    equation: Equation, theta: Array, rng: np.random.Generator, intercepts: Array | float | None = None
) -> Array:
    """Draw z, without regard to its bounds. Without each row's ``intercepts``, the countries get new effects."""
    rho, beta, sigma = equation.split(theta)
    intercepts = new_intercepts(equation, theta, rng) if intercepts is None else intercepts
    return equation.structure.solve(rho, equation.mean(rho, beta) + intercepts + sigma * rng.normal(size=equation.size))


def level_covariance(structure: Structure, rho: Array) -> Array:
    """Return the covariance of each z with the grand mean of z, over sigma^2."""
    ones = np.ones(structure.size)
    return structure.solve(rho, structure.solve(rho, ones, transpose=True)) / structure.size


def at_level(structure: Structure, rho: Array, z: Array, grand_mean: float) -> Array:
    """Turn a draw of z, or its mean, into one given the grand mean, by the regression of z on that mean."""
    if structure.rows.are_complete and not structure.user_weights:  # all rows have the same regression
        return z + grand_mean - z.mean()
    covariance = level_covariance(structure, rho)
    return z + covariance / covariance.mean() * (grand_mean - z.mean())
