"""The exact score as EP's plus a Monte Carlo correction: equation (8b) of docs/algorithms.md.

Each row's mean and variance are taken jointly with its reverse's, given all other rows. Little but what EP misses is
then left to chance, so a few hundred draws do where the plain E-step needs hundreds of thousands.
"""

from collections.abc import Iterable

import numpy as np

from censar.common.arrays import Array
from censar.inference.optimise.ep import propagation, sites
from censar.inference.optimise.ep.blocks import Blocks
from censar.inference.optimise.ep.contract import Marginals
from censar.inference.optimise.estep import BATCHES, Expectation
from censar.inference.optimise.score_noise import score_slopes
from censar.models import likelihood, sweeps
from censar.models.equation import Equation

BURN_IN = 50
SWEEPS = 5  # for each draw
OUT_OF_REACH = 10.0  # standard deviations: where a row without a bound is given one


class Correction:
    """EP's answer at one theta, and what a draw of z adds to its score. X must be orthonormal."""

    def __init__(self, equation: Equation, theta: Array, start: propagation.Approximation) -> None:
        self.equation = equation
        self.theta = theta
        self.ep = ep = propagation.propagate(equation, theta, start.sites)
        self.statistics = ep.statistics()
        self.slopes = score_slopes(equation, theta, ep.mean).linear

        partners = equation.latent_partners
        first = np.flatnonzero(np.arange(len(partners)) < partners)
        pairs = np.array([first, partners[first]])
        diagonal = equation.precision_diagonal(theta, equation.latent) * np.ones(len(partners))
        precision = Blocks(diagonal, ep.between(pairs), pairs)
        self.covariance = precision.inverse()  # of each pair given the rest, before its bounds
        of_sites = np.zeros(len(first))
        of_sites[equation.bounded[pairs].all(axis=0)] = ep.sites.precision.off_diagonal
        self.D = Blocks(ep.precision, precision.off_diagonal + of_sites, pairs)

    def _given_rest(self, z: Array) -> Marginals:
        """Return each pair's moments within its bounds, in units of sigma."""
        equation = self.equation
        rho, _, sigma = equation.split(self.theta)
        residual = equation.without_countries(self.theta, equation.residual(self.theta, z))
        gradient = equation.structure.apply(rho, residual, transpose=True)[equation.latent]
        mean = (z[equation.latent] - self.covariance @ gradient) / sigma
        distance = equation.side * (equation.bound / sigma - mean)
        distance = np.minimum(distance, OUT_OF_REACH * np.sqrt(self.covariance.diagonal))
        constraints = sites.Constraints(mean + equation.side * distance, equation.side, self.D.pairs)
        return sites.tilted_moments(Marginals(mean, self.covariance), constraints)[0]

    def _product(self, left: Array, right: Array) -> Array:
        """Return g'left + left'M right, where the score changes by g'u + u'M u when z moves by u from EP's mean."""
        equation = self.equation
        centre = self.ep.mean[equation.latent]
        ahead, behind = (equation.complete(centre + (right + sign * left) / 2) for sign in (1, -1))
        scores = [likelihood.score(equation, self.theta, likelihood.statistics(equation, z)) for z in (ahead, behind)]
        return scores[0] - scores[1]

    def _trace(self, covariance: Blocks, rng: np.random.Generator) -> Array:
        """Return Hutchinson's estimate of the last term of (8b), for the pairs' mean covariance given the rest."""
        signs = self.equation.split(self.theta).sigma * rng.choice([-1.0, 1.0], len(self.equation.latent))
        excess = covariance @ (self.D @ signs) - signs
        return self._product(excess, self.ep.solve(signs)) - self.slopes @ excess

    def _batch(self, states: Iterable[Array], rng: np.random.Generator) -> Array:
        """Return the mean correction over some draws of z."""
        latent = self.equation.latent
        sigma = self.equation.split(self.theta).sigma
        products = []
        covariances = 0 * self.covariance
        for z in states:
            given_rest = self._given_rest(z)
            u = (z - self.ep.mean)[latent]
            unexplained = u - self.ep.solve(self.D @ (z[latent] - sigma * given_rest.mean))
            products.append(self._product(unexplained, u))
            covariances += given_rest.covariance
        covariance = 1 / len(products) * covariances
        return np.mean([product + self._trace(covariance, rng) for product in products], axis=0)

    def expectation(self, u: Array, draws: int, rng: np.random.Generator) -> Expectation:
        """Continue the chain from EP's mean plus u. The result has no missing information."""
        equation = self.equation
        lay = sweeps.layout(equation, self.ep.mean)
        parameters = sweeps.kernel_parameters(equation, lay, self.theta)
        u = u.copy()

        def advanced(count: int) -> Array:
            sweeps.advance(lay, parameters, u, count, rng)
            return self.ep.mean + u

        advanced(BURN_IN)
        corrections = [self._batch(map(advanced, [SWEEPS] * (draws // BATCHES)), rng) for _ in range(BATCHES)]
        scores = likelihood.score(equation, self.theta, self.statistics) + np.array(corrections)
        missing = np.zeros((BATCHES, len(self.theta), len(self.theta)))
        return Expectation(self.statistics, scores, missing, self.ep.mean, u)
