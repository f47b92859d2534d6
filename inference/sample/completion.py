"""Latent values for any draw of the parameters, including those at which a fit kept none."""

import numpy as np

from censar.common.arrays import Array
from censar.inference import sweeps
from censar.inference.draws import Draws
from censar.inference.optimise.latent_draws import SWEEPS
from censar.models.equation import Equation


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
        sweeps.advance(lay, *sweeps.kernel_parameters(equation, lay, theta), u, SWEEPS, rng)
        return -u[equation.latent]
