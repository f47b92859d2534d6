"""Joint draws of the parameters and the latent values, from either kind of fit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.inference import sweep
from censar.inference.results import Maximum, Posterior, latent_budget
from censar.models import likelihood, truncated
from censar.models.network import Network
from censar.models.propagation import propagate

SWEEPS = 5  # for each parameter draw of a likelihood fit


class Draws(NamedTuple):
    """Rows of theta, of anchor - z for the latent dyads, and of each exporter's hidden rate (0 if none)."""

    theta: Array
    gaps: Array
    hiding: Array

    def each(self, network: Network) -> Iterator[tuple[Array, Array, Array]]:
        """Yield theta, the whole of z, and the hidden rates, a draw at a time."""
        for theta, gap, hiding in zip(*self, strict=True):
            yield theta, network.complete(network.anchor - gap.astype(float)), hiding

    def thinned(self, most: int) -> "Draws":
        """Keep at most ``most`` draws, evenly spread."""
        return self.spread(min(most, len(self.theta)))

    def spread(self, count: int) -> "Draws":
        """Return exactly ``count`` draws, evenly spread, and repeated if there are fewer."""
        chosen = np.linspace(0, len(self.theta) - 1, count).round().astype(int)
        return Draws(self.theta[chosen], self.gaps[chosen], self.hiding[chosen])


def from_posterior(network: Network, posterior: Posterior) -> Draws:
    """Return the draws whose latent values were kept, chain after chain."""
    rates = posterior.hiding.get("exporter_rate")
    if rates is None:
        rates = posterior.hiding.get("hidden_rate", np.zeros(posterior.theta.shape[:2]))[..., None]
    theta, hiding = (np.concatenate(each[:, posterior.kept]) for each in (posterior.theta, rates))
    gaps = posterior.gaps.reshape(len(theta), len(network.latent))
    return Draws(theta, gaps, np.broadcast_to(hiding, (len(theta), network.n)))


def asymptotic(network: Network, maximum: Maximum, count: int, rng: np.random.Generator) -> Array:
    """Draw theta from the estimate's asymptotic normal distribution, inside the admissible region."""
    if np.isnan(maximum.covariance).any():
        raise InputError("This fit did not converge and has no standard errors, so it gives no intervals.")
    se = np.sqrt(np.diag(maximum.covariance))
    root = se[:, None] * np.linalg.cholesky(maximum.covariance / np.outer(se, se))
    kept = np.empty((0, len(se)))
    for _ in range(500):
        theta = maximum.theta + rng.normal(size=(count, len(se))) @ root.T
        kept = np.vstack([kept, theta[likelihood.feasible(network, theta)]])
        if len(kept) >= count:
            return kept[:count]
    raise InputError("The standard errors of rho are far wider than its region, so this fit gives no intervals.")


def from_maximum(network: Network, maximum: Maximum, rng: np.random.Generator) -> Draws:
    """Draw theta as ``asymptotic`` does, and latent values for each by sweeps."""
    thetas = asymptotic(network, maximum, latent_budget(network.size), rng)
    guide = propagate(network, maximum.theta)
    # Moving z by its linear response to theta leaves the sweeps little to catch up on.
    moments = truncated.moments(guide.cavity_mean, guide.cavity_sd, network.upper)
    slopes, bend = likelihood.score_slopes(network, maximum.theta, guide.mean)
    regression = slopes[:, network.latent] + np.outer(bend, moments.third / moments.second)
    response = guide.amplify(regression) * moments.second
    lay, u, last = sweep.layout(network, guide.mean), np.zeros(network.size), maximum.theta
    sweep.advance(lay, *sweep.offsets(network, last), u, 50, rng)
    gaps = np.empty((len(thetas), len(network.latent)), np.float32)
    for row, theta in zip(gaps, thetas, strict=True):
        u[network.latent] += (theta - last) @ response
        sweep.advance(lay, *sweep.offsets(network, theta), u, SWEEPS, rng)
        row[:], last = network.anchor - (guide.mean + u)[network.latent], theta
    return Draws(thetas, gaps, np.zeros((len(thetas), network.n)))
