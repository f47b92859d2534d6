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
    """Return anchor - z of the latent rows for each of ``thetas``, in single precision."""
    gaps = np.empty((len(thetas), len(equation.latent)), np.float32)
    if not len(equation.latent):
        return gaps
    ep = guide(equation, estimate)
    # Moving z by its linear response to theta leaves the sweeps little to catch up on.
    regression = score_slopes(equation, estimate, ep.mean).regression(ep.moments)
    response = np.zeros((len(estimate), equation.size))
    response[:, equation.latent] = ep.amplify(regression) * ep.moments.second
    lay = sweeps.layout(equation, ep.mean)
    u = np.zeros(equation.size)
    sweeps.advance(lay, sweeps.kernel_parameters(equation, lay, estimate), u, BURN_IN, rng)
    count = SWEEPS if equation.sides else QUICK_SWEEPS
    box = boxed(lay)
    rng = np.random.Generator(np.random.SFC64(rng.integers(2**63)))  # the quickest of NumPy's
    for row, theta, step in zip(gaps, thetas, np.diff(thetas, axis=0, prepend=[estimate]), strict=True):
        u += step @ response
        update_kernel.advance(box, sweeps.kernel_parameters(equation, lay, theta), u, count, rng)
        row[:] = u.take(equation.latent)
    return np.subtract(equation.anchor - ep.mean[equation.latent], gaps, out=gaps)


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
        deviations = kept.gaps - kept.gaps.mean(axis=0, dtype=float)
        self.slopes = np.linalg.pinv(standardised) @ deviations / scale[:, None]

    def gaps(self, theta: Array, hiding: Array, start: int, rng: np.random.Generator) -> Array:
        """Return anchor - z on the latent dyads, from the kept draw number ``start``."""
        equation = self.equation
        u = np.zeros(equation.size)  # z minus ``equation.filled``
        u[equation.latent] = -self.kept.gaps[start] - (theta - self.kept.theta[start]) @ self.slopes
        lay = self.layout._replace(hiding=hiding.copy())
        sweeps.advance(lay, sweeps.kernel_parameters(equation, lay, theta), u, SWEEPS, rng)
        return -u[equation.latent]
