"""Latent values to go with draws of theta: around a maximum, or where a posterior kept none."""

import numpy as np

from censar.common.arrays import Array
from censar.common.compiling import boxed
from censar.inference.draws import Draws
from censar.inference.optimise.ep.propagation import guide
from censar.inference.optimise.score_noise import score_slopes
from censar.models import sweeps, update_kernel
from censar.models.equation import Equation

BURN_IN = 50
SWEEPS = 5  # for each draw of theta
QUICK_SWEEPS = 3  # where the latent values catch up sooner: after a maximum's draws, without country effects


def follow(equation: Equation, estimate: Array, thetas: Array, rng: np.random.Generator) -> Array:
    """Return the censoring point less z of the latent rows for each of ``thetas``, in single precision."""
    if not len(equation.latent):
        return np.empty((len(thetas), 0), np.float32)
    ep = guide(equation, estimate)
    # Moving z by its linear response to theta leaves the sweeps little to catch up on.
    regression = score_slopes(equation, estimate, ep.mean).regression(ep.moments)
    response = np.ascontiguousarray(ep.amplify(regression) * ep.moments.second)
    lay = sweeps.layout(equation, ep.mean)
    u = np.zeros(equation.size)
    sweeps.advance(lay, sweeps.kernel_parameters(equation, lay, estimate), u, BURN_IN, rng)
    count = SWEEPS if equation.sides else QUICK_SWEEPS
    rho, beta, sigma = equation.split(thetas)
    blocks = rho, beta, sigma, thetas[:, equation.blocks.sd] / sigma[:, None]
    steps = np.diff(thetas, axis=0, prepend=[estimate])
    quickest = np.random.Generator(np.random.SFC64(rng.integers(2**63)))
    distances = update_kernel.follow(
        boxed(lay), update_kernel.Thetas(*map(np.ascontiguousarray, blocks)), steps, response, u, count, quickest
    )
    return np.subtract(equation.censoring_point - ep.mean[equation.latent], distances, out=distances)


class Completion:
    """Draws z given theta, starting from a kept draw.

    The start is moved by the kept draws' regression of z on theta, which leaves the sweeps little to catch up on.
    """

    def __init__(self, equation: Equation, kept: Draws) -> None:
        self.equation = equation
        self.kept = kept
        self.layout = sweeps.layout(equation, equation.filled)
        scale = np.maximum(kept.theta.std(axis=0), np.finfo(float).tiny)
        standardised = (kept.theta - kept.theta.mean(axis=0)) / scale
        deviations = kept.distances - kept.distances.mean(axis=0, dtype=float)
        self.slopes = np.linalg.pinv(standardised) @ deviations / scale[:, None]

    def distances(self, theta: Array, hiding: Array, start: int, rng: np.random.Generator) -> Array:
        """Return the censoring point less z on the latent dyads, from the kept draw number ``start``."""
        equation = self.equation
        u = np.zeros(equation.size)  # z minus ``equation.filled``
        u[equation.latent] = -self.kept.distances[start] - (theta - self.kept.theta[start]) @ self.slopes
        lay = self.layout._replace(hiding=hiding.copy())
        sweeps.advance(lay, sweeps.kernel_parameters(equation, lay, theta), u, SWEEPS, rng)
        return -u[equation.latent]
