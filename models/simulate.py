"""Drawing networks from the model."""

import numpy as np

from censar.common.arrays import Array
from censar.models import operator
from censar.models.network import Network


def latent(network: Network, theta: Array, rng: np.random.Generator, grand_mean: float | None = None) -> Array:
    """Draw z, or z given its grand mean, which is independent of the rest because A maps constants to constants."""
    rho, beta, sigma = network.split(theta)
    z = operator.solve(rho, network.X @ beta + sigma * rng.normal(size=network.size))
    return z if grand_mean is None else z - z.mean() + grand_mean


def observe(network: Network, z: Array, hiding: Array, rng: np.random.Generator) -> Array:
    """Return z where it would be reported and NaN elsewhere. ``hiding`` has each exporter's hidden rate."""
    shown = rng.random(network.size) >= hiding[operator.dyads(network.n).exporter]
    return np.where((z > network.threshold) & shown & ~network.unknown, z, np.nan)
