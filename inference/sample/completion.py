"""Latent values for any draw of the parameters, including those at which a fit kept none."""

import numpy as np

from censar.common.arrays import Array
from censar.inference import sweep
from censar.inference.draws import SWEEPS, Draws
from censar.models.network import Network


class Completion:
    """Draws z given theta, starting from a kept draw.

    The start is moved by the kept draws' regression of z on theta, which leaves the sweeps little to catch up on.
    """

    def __init__(self, network: Network, kept: Draws) -> None:
        self.network = network
        self.kept = kept
        self.layout = sweep.layout(network, network.filled)
        scale = np.maximum(kept.theta.std(axis=0), np.finfo(float).tiny)
        standardised = (kept.theta - kept.theta.mean(axis=0)) / scale
        deviations = kept.gaps - kept.gaps.mean(axis=0, dtype=float)
        self.slopes = np.linalg.pinv(standardised) @ deviations / scale[:, None]

    def gaps(self, theta: Array, hiding: Array, start: int, rng: np.random.Generator) -> Array:
        """Return anchor - z on the latent dyads, from the kept draw number ``start``."""
        network = self.network
        u = np.zeros(network.size)  # z minus ``network.filled``
        u[network.latent] = -self.kept.gaps[start] - (theta - self.kept.theta[start]) @ self.slopes
        rho, coefficients, sigma = sweep.offsets(network, theta)
        pulled = sweep.pull(self.layout, rho, coefficients)
        sums = np.empty((2, network.n))
        sweep.add_up(self.layout, u, sums)
        for _ in range(SWEEPS):
            sweep.sweep(self.layout, rho, sigma, pulled, hiding, u, sums, rng)
        return -u[network.latent]
