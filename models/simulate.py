"""Drawing latent values from an equation."""

import numpy as np

from censar.common.arrays import Array
from censar.models.equation import Equation
from censar.models.structures.contract import Structure


def latent(equation: Equation, rho: Array, beta: Array, sigma: Array | float, rng: np.random.Generator) -> Array:
    """Draw z, without regard to its bounds."""
    return equation.structure.solve(rho, equation.mean(rho, beta) + sigma * rng.normal(size=equation.size))


def level_covariance(structure: Structure, rho: Array) -> Array:
    """Return the covariance of each z with the grand mean of z, over sigma^2."""
    ones = np.ones(structure.size)
    return structure.solve(rho, structure.solve(rho, ones, transpose=True)) / structure.size


def at_level(structure: Structure, rho: Array, z: Array, grand_mean: float) -> Array:
    """Turn a draw of z, or its mean, into one given the grand mean, by the regression of z on that mean."""
    covariance = level_covariance(structure, rho)
    return z + covariance / covariance.mean() * (grand_mean - z.mean())
