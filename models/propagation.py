"""The observed-data likelihood by expectation propagation (EP), in O(N + n^3).

Each constraint z_ij < c is replaced by a Gaussian site. The precision of the latent dyads is then 2 x 2
blocks plus a term of rank 2n, and Woodbury's identity gives all that is needed. Arrays here are n x n with
exporters in rows, and hold x = (z - filled) / sigma.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import log_ndtr

from censar.common.arrays import Array
from censar.models import operator, truncated
from censar.models.network import Network
from censar.models.operator import to_matrix


class Sites(NamedTuple):
    """The natural parameters of the censored dyads' sites, which can start a nearby run."""

    precision: Array
    shift: Array


class Approximation(NamedTuple):
    """EP's answer at one theta.

    ``mean`` is E[z] for all dyads and ``forms`` the covariance's share of the six quadratic forms. Each latent
    dyad's marginal is N(cavity_mean, cavity_sd^2) truncated at its bound. ``amplify`` multiplies rows over
    the latent dyads by their covariance, and divides by each dyad's variance given the rest.
    """

    loglik: float
    mean: Array
    forms: Array
    cavity_mean: Array
    cavity_sd: Array
    sites: Sites
    amplify: Callable[[Array], Array]
    converged: bool


class _Gaussian:
    """The latent dyads' normal distribution with precision B + U K U', B being the 2 x 2 blocks."""

    def __init__(self, latent: Array, own: Array, mirror: Array, coupling: Array) -> None:
        n = self.n = len(latent)
        self.latent = latent
        self.blocks = own * own.T - mirror * mirror
        self.same, self.other = latent * own.T / self.blocks, -mirror / self.blocks  # entries of B^-1
        pooled = self.pooled = np.empty((2 * n, 2 * n))  # U'B^-1 U
        pooled[:n, :n] = self.other + np.diag(self.same.sum(axis=1))
        pooled[n:, n:] = self.other + np.diag(self.same.sum(axis=0))
        pooled[:n, n:] = self.same + np.diag(self.other.sum(axis=1))
        pooled[n:, :n] = pooled[:n, n:].T
        system = pooled @ coupling
        system.flat[:: 2 * n + 1] += 1
        # Transposes hand LAPACK its own memory order: this solves (I + K U'B^-1 U) C = K.
        self.lu, _, core, _ = lapack.dgesv(system.T, coupling.T, overwrite_a=True)
        self.core = core = core.T
        exports, imports, mixed = core[:n, :n], core[n:, n:], core[:n, n:]
        self.with_self = exports.diagonal()[:, None] + imports.diagonal() + 2 * mixed
        self.with_reverse = exports + imports + mixed.diagonal()[:, None] + mixed.diagonal()

    def _unblock(self, v: Array) -> Array:
        return self.same * v + self.other * v.T

    def solve(self, v: Array) -> Array:
        first = self._unblock(v)
        effects = self.core @ np.concatenate([first.sum(axis=1), first.sum(axis=0)])
        return first - self._unblock(effects[: self.n, None] + effects[self.n :])

    def variances(self) -> Array:
        same, other = self.same, self.other
        low_rank = same * (same * self.with_self + 2 * other * self.with_reverse)
        return same - low_rank - other * other * self.with_self.T

    def logdet(self) -> float:
        return np.sum(np.log(self.blocks)) / 2 + np.sum(np.log(np.abs(self.lu.diagonal())))

    def forms(self) -> Array:
        """Return the traces of the covariance against the six quadratic forms."""
        n, same, other = self.n, self.same, self.other
        low_rank = 2 * same * other * self.with_self + (same * same.T + other * other) * self.with_reverse
        sums = self.pooled - self.pooled @ self.core @ self.pooled  # covariance of row and column sums
        traces = np.trace(sums[:n, :n]), np.trace(sums[n:, n:]), np.trace(sums[:n, n:])
        return np.array([self.variances().sum(), np.sum(other - low_rank), *traces, sums[:n, :n].sum()])


def propagate(network: Network, theta: Array, sites: Sites | None = None, tolerance: float = 1e-6) -> Approximation:
    """Run parallel EP until no marginal mean or variance is further than ``tolerance`` from its target.

    ``theta`` must be feasible.
    """
    n = network.n
    rho, beta, sigma = network.split(theta)
    own, mirror, row, column, cross, total, d = operator.squared(rho, n)
    coupling = np.kron([[row, cross], [cross, column]], np.eye(n))
    coupling[:n, :n] += total
    latent = to_matrix(~network.reported)
    bounded = np.flatnonzero(to_matrix(network.censored))
    base, mirrors = np.where(latent, own, 1.0), mirror * (latent & latent.T)
    residual = (network.X @ beta - operator.apply(rho, network.filled)) / sigma
    pull = to_matrix(operator.apply(rho, residual))
    precision, shift = sites or _match(pull.take(bounded) / d, np.full(len(bounded), 1 / d))[0]

    damping, last = 1.0, np.inf
    for _ in range(500):
        diagonal, natural = base.copy(), pull.copy()
        diagonal.ravel()[bounded] += precision
        natural.ravel()[bounded] += shift
        gaussian = _Gaussian(latent, diagonal, mirrors, coupling)
        means, variances = gaussian.solve(natural), gaussian.variances()
        mean, variance = means.take(bounded), variances.take(bounded)
        cavity_variance = 1 / (1 / variance - precision)
        cavity_mean = cavity_variance * (mean / variance - shift)
        target, target_mean, target_variance = _match(cavity_mean, cavity_variance)
        error = np.max(np.abs(target_mean - mean) + np.abs(target_variance - variance), initial=0)
        if not error > tolerance:
            break
        damping, last = (max(damping * 0.7, 0.1) if error > last else damping), error
        precision = precision + damping * (target.precision - precision)
        shift = shift + damping * (target.shift - shift)

    # Each site is scaled so that it integrates against its cavity as the constraint does.
    scales = log_ndtr(-cavity_mean / np.sqrt(cavity_variance)) - np.log(variance / cavity_variance) / 2
    scales -= (mean**2 / variance - cavity_mean**2 / cavity_variance) / 2
    gaussian_part = (np.sum(natural * means) - residual @ residual - gaussian.logdet()) / 2
    constant = operator.logdet(rho, n) - network.reported.sum() * np.log(sigma * np.sqrt(2 * np.pi))
    expected = network.filled + sigma * means[~np.eye(n, dtype=bool)]
    means.ravel()[bounded] = cavity_mean
    forms = sigma**2 * gaussian.forms()
    variances.ravel()[bounded] = cavity_variance

    def amplify(rows: Array) -> Array:
        spread, given_rest = np.zeros((len(rows), n, n)), diagonal[latent] - own + d
        spread[:, latent] = rows
        return np.array([gaussian.solve(matrix)[latent] for matrix in spread]) * given_rest

    return Approximation(
        loglik=float(constant + gaussian_part + scales.sum()),
        mean=expected,
        forms=forms,
        cavity_mean=network.anchor + sigma * means[latent],
        cavity_sd=sigma * np.sqrt(variances[latent]),
        sites=target,
        amplify=amplify,
        converged=bool(error <= tolerance),
    )


def _match(cavity_mean: Array, cavity_variance: Array) -> tuple[Sites, Array, Array]:
    """Return the sites that give each cavity the moments of its truncation at 0, and those moments."""
    sd = np.sqrt(cavity_variance)
    mean, variance = truncated.mean_and_variance(-cavity_mean / sd)
    mean, variance = cavity_mean + sd * mean, cavity_variance * variance
    sites = Sites(1 / variance - 1 / cavity_variance, mean / variance - cavity_mean / cavity_variance)
    return sites, mean, variance
