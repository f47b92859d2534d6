"""Joint draws of the parameters and the latent values, from either kind of result."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.models.equation import Equation

LATENT_VALUES = 20_000_000  # that a fit keeps, as far as the next two allow
MIN_NETWORKS, MAX_NETWORKS = 100, 1000


class Draws(NamedTuple):
    """Rows of theta, of the latent values' distances below their censoring points, and of the hidden rates or 0."""

    theta: Array
    distances: Array
    hiding: Array

    def z(self, equation: Equation, which: int | slice) -> Array:
        """Return the whole of z at one draw or at some."""
        return equation.complete(equation.censoring_point - self.distances[which])

    def each(self, equation: Equation) -> Iterator[tuple[Array, Array, Array]]:
        """Yield theta, the whole of z, and the hidden rates, a draw at a time."""
        for draw, theta in enumerate(self.theta):
            yield theta, self.z(equation, draw), self.hiding[draw]

    def thinned(self, most: int) -> "Draws":
        """Keep at most ``most`` draws, evenly spaced."""
        return self.evenly_spaced(min(most, len(self.theta)))

    def evenly_spaced(self, count: int) -> "Draws":
        """Return exactly ``count`` draws, evenly spaced, and repeated if there are fewer."""
        chosen = np.linspace(0, len(self.theta) - 1, count).round().astype(int)
        return Draws(self.theta[chosen], self.distances[chosen], self.hiding[chosen])


def latent_budget(size: int) -> int:
    """Return how many whole networks of ``size`` rows a fit keeps."""
    return int(np.clip(LATENT_VALUES // size, MIN_NETWORKS, MAX_NETWORKS))


def kept_draws(size: int, chains: int, draws: int) -> Array:
    """Return the evenly spaced draws of each chain whose latent values are kept."""
    for_each_chain = max(1, latent_budget(size) // chains)
    return np.arange(0, draws, int(np.ceil(draws / for_each_chain)))
