"""What the fitted model predicts: leave-one-out terms, replicated networks and a new year's flows."""

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from censar.common.arrays import Array
from censar.inference.draws import Draws
from censar.models import likelihood, operator, simulate
from censar.models.network import Network


def log_likelihood(network: Network, draws: Draws) -> Array:
    """Return log p(y_ij | the other z, theta) for each draw and each dyad that is not unknown.

    That is a density on the latent scale for a reported flow, and a probability for a zero.
    """
    out, seen, zero = np.empty((len(draws.theta), network.size)), network.reported, network.censored
    exporter = operator.dyads(network.n).exporter
    for row, (theta, z, hiding) in zip(out, draws.each(network), strict=True):
        mean, sd = likelihood.conditional(network, theta, z)
        bound = (network.threshold - mean[zero]) / sd
        row[seen] = -(((z - mean)[seen] / sd) ** 2) / 2 - np.log(sd * np.sqrt(2 * np.pi))
        row[zero] = log_ndtr(bound)
        if hiding.any():
            with np.errstate(divide="ignore"):
                row[zero] = np.logaddexp(row[zero], np.log(hiding[exporter[zero]]) + log_ndtr(-bound))
            row[seen] += np.log1p(-hiding[exporter[seen]])
    return out[:, ~network.unknown] if network.unknown.any() else out


def replicate(network: Network, draws: Draws, held: bool, rng: np.random.Generator) -> Array:
    """Return a new y for each draw, NaN where nothing would be reported.

    ``held`` keeps the grand mean of z at the draw's own value.
    """
    out = np.empty((len(draws.theta), network.size))
    for row, (theta, z, hiding) in zip(out, draws.each(network), strict=True):
        new = simulate.latent(network, theta, rng, z.mean() if held else None)
        row[:] = simulate.observe(network, new, hiding, rng)
    return out


def predict(network: Network, draws: Draws, X: Array, held: bool, shares: Array) -> tuple[Array, Array]:
    """Return P(z > c) for new covariates, and the quantiles ``shares`` of z, mixing over the draws."""
    n, count = operator.countries_of(X.T), len(draws.theta)
    means, sds = np.empty((count, len(X)), np.float32), np.empty((count, 1))
    for i, (theta, z, _) in enumerate(draws.each(network)):
        rho, beta, sigma = network.split(theta)
        mean, variance = operator.solve(rho, X @ beta), operator.inverse_diagonal(rho, n, 2)
        if held:
            mean, variance = mean - mean.mean() + z.mean(), variance - (1 - rho.sum()) ** -2 / len(X)
        means[i], sds[i] = mean - network.anchor, sigma * np.sqrt(variance)
    probability, quantiles = np.empty(len(X)), np.empty((len(shares), len(X)))
    for first in range(0, len(X), 2000):
        part = slice(first, first + 2000)
        centre = means[:, part].astype(float)
        probability[part] = ndtr((centre + network.anchor - network.threshold) / sds).mean(axis=0)
        quantiles[:, part] = [_mixture_quantile(centre, sds, share) for share in shares]
    return probability, quantiles + network.anchor


def _mixture_quantile(means: Array, sds: Array, share: float) -> Array:
    """Solve for a quantile of each column's mixture of normals, by Newton's method inside a bracket."""
    own = means + sds * ndtri(share)
    low, x, high = own.min(axis=0), np.median(own, axis=0), own.max(axis=0)
    for _ in range(60):
        scores = (x - means) / sds
        excess = ndtr(scores).mean(axis=0) - share
        if np.abs(excess).max() < 1e-5:
            break
        low, high = np.where(excess < 0, x, low), np.where(excess > 0, x, high)
        x = x - excess / np.maximum((np.exp(-(scores**2) / 2) / sds).mean(axis=0) / np.sqrt(2 * np.pi), 1e-300)
        x = np.where((low <= x) & (x <= high), x, (low + high) / 2)
    return x
