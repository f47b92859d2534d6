"""The observed-data likelihood by expectation propagation (EP).

`sites` finds the fixed point and `woodbury` does the algebra. Both work on x = (z - filled) / sigma of the latent
dyads, so that every bound is 0. Equation numbers are those of ``docs/algorithms.md``.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.models import operator
from censar.models.network import Network
from censar.models.sites import NO_PAIRS, Constraints, Sites, first_sites, iterate, regrouped, row_cavities
from censar.models.woodbury import Untruncated


class Approximation(NamedTuple):
    """EP's answer at one theta.

    ``mean`` is E[z] for all dyads and ``forms`` the covariance's share of the six quadratic forms. Each latent
    dyad's marginal is N(cavity_mean, cavity_sd^2) truncated at its bound, though only roughly so in a pair.
    ``sites`` can start a nearby run. ``amplify`` multiplies rows over the latent dyads by their covariance, and
    divides by each dyad's variance given the rest.
    """

    loglik: float
    mean: Array
    forms: Array
    cavity_mean: Array
    cavity_sd: Array
    sites: Sites
    amplify: Callable[[Array], Array]
    converged: bool


def propagate(
    network: Network, theta: Array, sites: Sites | None = None, tolerance: float = 1e-6, *, paired: bool = False
) -> Approximation:
    """Run EP at a feasible ``theta``, from ``sites`` if they are given.

    With ``paired``, a dyad and its reverse share one site where both are censored and the model has reciprocity.
    Every likelihood that is reported needs that. A site for each dyad is enough to guide a sampler.
    """
    rho, beta, sigma = network.split(theta)
    latent = network.latent
    bounded = np.flatnonzero(network.censored[latent])
    pairs = _censored_pairs(network) if paired and "reciprocity" in network.effects else NO_PAIRS
    constraints = Constraints(bound=np.zeros(len(bounded)), side=np.ones(len(bounded)), pairs=pairs)

    residual = (network.X @ beta - operator.apply(rho, network.filled)) / sigma
    shift = operator.apply(rho, residual)[latent]  # (E1)
    untruncated = Untruncated(rho, ~network.reported, bounded, shift)
    precision_diagonal = np.full(len(latent), untruncated.precision_diagonal)
    if sites is None:
        variance_given_rest = 1 / precision_diagonal[bounded]
        sites = first_sites(shift[bounded] * variance_given_rest, variance_given_rest, constraints)
    fixed = iterate(untruncated.with_sites, constraints, regrouped(sites, pairs), tolerance)

    gaussian = fixed.gaussian
    mean = gaussian.means()
    shift[bounded] += fixed.sites.shift  # (E3)
    precision_diagonal[bounded] += fixed.sites.precision.diagonal
    constant = operator.logdet(rho, network.n) - network.reported.sum() * np.log(sigma * np.sqrt(2 * np.pi))
    log_integral = (shift @ mean - residual @ residual - gaussian.logdet()) / 2

    cavity_mean = mean.copy()
    cavity_variance = gaussian.variances()
    cavity_mean[bounded], cavity_variance[bounded] = row_cavities(fixed.cavity, fixed.sites)

    def amplify(rows: Array) -> Array:
        return np.array([gaussian.solve(row) for row in rows]) * precision_diagonal

    return Approximation(
        loglik=float(constant + log_integral + fixed.log_scale),  # (E9)
        mean=network.complete(network.anchor + sigma * mean),
        forms=sigma**2 * gaussian.traces(),
        cavity_mean=network.anchor + sigma * cavity_mean,
        cavity_sd=sigma * np.sqrt(cavity_variance),
        sites=fixed.next_sites,
        amplify=amplify,
        converged=fixed.converged,
    )


def _censored_pairs(network: Network) -> Array:
    """Return the pairs that are censored both ways (2 x pairs), as positions among the censored dyads."""
    reverse = operator.dyads(network.n).reverse
    first = np.flatnonzero(network.censored & network.censored[reverse] & (np.arange(network.size) < reverse))
    position = np.cumsum(network.censored) - 1
    return position[np.array([first, reverse[first]])]
