"""The observed-data likelihood by expectation propagation (EP).

`sites` finds the fixed point, and a module for each structure does the algebra. Both work on x = (z - filled) / sigma
of the latent rows, so that every bound is 0. Equation numbers are those of ``docs/algorithms.md``.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.inference.optimise.ep import complete, dense, low_rank, mean_field
from censar.inference.optimise.ep.contract import Algebra, Sites
from censar.inference.optimise.ep.sites import (
    NO_PAIRS,
    Constraints,
    first_sites,
    iterate,
    regrouped,
    row_cavities,
)
from censar.models import likelihood, truncated
from censar.models.equation import Equation

MAX_DENSE = 4000  # latent rows, for a likelihood
MAX_DENSE_GUIDE = 300  # beyond this many, the mean field is the better bargain
TOLERANCE = 1e-6


class Approximation(NamedTuple):
    """EP's answer at one theta.

    ``mean`` is E[z] for all rows, and ``statistics()`` the means of the sufficient ones. Each latent row's marginal is
    N(cavity_mean, cavity_sd^2) cut at its bound, with these ``moments``, though only roughly so in a pair. ``sites``
    can start a nearby run. ``solve`` and ``between`` are those of the algebra, and ``precision`` is sigma^2 over each
    latent row's variance given the rest.
    """

    loglik: float
    mean: Array
    statistics: Callable[[], likelihood.Statistics]
    cavity_mean: Array
    cavity_sd: Array
    moments: truncated.Moments
    sites: Sites
    solve: Callable[[Array], Array]
    between: Callable[[Array], Array]
    precision: Array
    converged: bool

    def amplify(self, rows: Array) -> Array:
        """Multiply rows over the latent rows by their covariance, and divide by each one's variance given the rest."""
        return np.array([self.solve(row) for row in rows]) * self.precision


def _algebra(equation: Equation, max_dense: int) -> Algebra:
    """Return the quickest algebra that serves the structure. Beyond ``max_dense`` rows that may be the mean field."""
    fallback: Algebra = dense if len(equation.latent) <= max_dense else mean_field
    candidates: list[Algebra] = [complete, low_rank, fallback] if len(equation.latent) else [dense]
    return next(algebra for algebra in candidates if algebra.serves(equation.structure))


def refusal(equation: Equation) -> str | None:
    """Say why EP's likelihood is out of reach, if it is."""
    if _algebra(equation, MAX_DENSE) is not mean_field:
        return None
    return f"takes a user's weights with at most {MAX_DENSE:,} censored or unknown rows, not {len(equation.latent):,}"


def propagate(
    equation: Equation, theta: Array, sites: Sites | None = None, tolerance: float = TOLERANCE
) -> Approximation:
    """Run EP at a feasible ``theta``, for its likelihood. Under reciprocity, a row and its reverse share one site."""
    return _run(equation, theta, _algebra(equation, equation.size), _bounded_pairs(equation), sites, tolerance)


def guide(equation: Equation, theta: Array, sites: Sites | None = None, tolerance: float = TOLERANCE) -> Approximation:
    """Return moments that are good enough to guide a sampler, at any size. ``loglik`` is rough, or NaN."""
    return _run(equation, theta, _algebra(equation, MAX_DENSE_GUIDE), NO_PAIRS, sites, tolerance)


def _run(
    equation: Equation, theta: Array, algebra: Algebra, pairs: Array, sites: Sites | None, tolerance: float
) -> Approximation:
    structure = equation.structure
    rho, _, sigma = equation.split(theta)
    errors = equation.errors(theta) if equation.sides else None
    bounded = np.flatnonzero(equation.bounded)
    constraints = Constraints(bound=np.zeros(len(bounded)), side=equation.side[bounded], pairs=pairs)

    residual = -equation.residual(theta, equation.filled) / sigma
    weighted = equation.without_countries(theta, residual)
    shift = structure.apply(rho, weighted, transpose=True)[equation.latent]  # (E1)
    untruncated = algebra.Untruncated(structure, rho, equation.latent, bounded, shift.copy(), errors)
    precision_diagonal = equation.precision_diagonal(theta, equation.latent) * np.ones(len(shift))
    if sites is None:
        variance_given_rest = 1 / precision_diagonal[bounded]
        sites = first_sites(shift[bounded] * variance_given_rest, variance_given_rest, constraints)
    fixed = iterate(untruncated.with_sites, constraints, regrouped(sites, pairs), tolerance)

    gaussian = fixed.gaussian
    mean = gaussian.means()
    shift[bounded] += fixed.sites.shift  # (E3)
    precision_diagonal[bounded] += fixed.sites.precision.diagonal
    constant = structure.logdet(rho) - equation.seen.sum() * np.log(sigma * np.sqrt(2 * np.pi))
    log_integral = (shift @ mean - residual @ weighted - gaussian.logdet() - (errors.logdet if errors else 0)) / 2
    z = equation.complete(equation.censoring_point + sigma * mean)

    def statistics() -> likelihood.Statistics:
        T_covariance = likelihood.NONE
        if errors:
            maps = errors.countries.arrays.maps
            shape = 1 + len(rho), len(errors.ratios)
            T_covariance = (sigma**2 * maps @ gaussian.basis_covariance() @ maps.T).reshape(*shape, *shape)
        return likelihood.statistics(equation, z, sigma**2 * gaussian.lag_traces(), T_covariance)

    cavity_mean = mean.copy()
    cavity_variance = gaussian.variances().copy()
    cavity_mean[bounded], cavity_variance[bounded] = row_cavities(fixed.cavity, fixed.sites)
    cavity_mean = equation.censoring_point + sigma * cavity_mean
    cavity_sd = sigma * np.sqrt(cavity_variance)
    return Approximation(
        loglik=float(constant + log_integral + fixed.log_scale),  # (E9)
        mean=z,
        statistics=statistics,
        cavity_mean=cavity_mean,
        cavity_sd=cavity_sd,
        moments=truncated.moments(cavity_mean, cavity_sd, equation.bound, equation.side),
        sites=fixed.next_sites,
        solve=gaussian.solve,
        between=untruncated.between,
        precision=precision_diagonal,
        converged=fixed.converged,
    )


def _bounded_pairs(equation: Equation) -> Array:
    """Return the pairs that have a bound both ways (2 x pairs), as positions among the bounded rows."""
    partner = equation.rows.partners_among(equation.effects, equation.latent[equation.bounded])
    first = np.flatnonzero(np.arange(len(partner)) < partner)
    return np.array([first, partner[first]])
