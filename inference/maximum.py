"""The result of a likelihood fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.inference.draws import Draws, latent_budget
from censar.inference.latent_draws import follow
from censar.inference.optimise.newton import axes_of
from censar.models.equation import Equation, blocks_of

PARAMETER_DRAWS = 4000  # for intervals of functions of theta
MAX_BATCHES = 500  # of the draws that the region may reject


def with_t_tails(deviations: Array, df: int, rng: np.random.Generator) -> Array:
    """Turn rows of normal deviations into those of a multivariate t."""
    return deviations * np.sqrt(df / rng.chisquare(df, (len(deviations), 1)))


def _stratified_normal(rng: np.random.Generator, count: int, dimensions: int) -> Array:
    """Return standard normal rows from a Latin hypercube, whose means vary less than those of independent ones."""
    strata = rng.permuted(np.tile(np.arange(count), (dimensions, 1)), axis=1).T
    return ndtri((strata + rng.uniform(np.finfo(float).eps, 1, strata.shape)) / count)


@dataclass(frozen=True, eq=False)
class Maximum:
    """A maximum of the likelihood. ``problems`` says why it did not converge, and is empty if it did.

    ``expected`` is the mean of z given the data. ``path`` holds theta after each iteration, the start first, and
    ``steps`` what else was recorded there. ``loglik`` is NaN if it is out of reach. With robust errors the estimate
    has Student's t distribution on ``df`` degrees of freedom, and otherwise the normal one.
    """

    theta: Array
    covariance: Array
    mcse: Array
    loglik: float
    expected: Array
    path: Array
    steps: dict[str, Array]
    problems: tuple[str, ...]
    df: int | None = None

    bayesian: ClassVar[bool] = False
    draws_are: ClassVar[str] = "asymptotic normal"

    @property
    def plug_in(self) -> Array | None:
        """The theta at which a function of theta is estimated, where that is not a summary of its draws."""
        return self.theta

    def summary(self, level: float) -> dict[str, Array]:
        """Return the columns of `Fit.summary`."""
        se = np.sqrt(np.diag(self.covariance))
        cdf, quantile = (ndtr, ndtri) if self.df is None else (partial(stdtr, self.df), partial(stdtrit, self.df))
        half_width = quantile((1 + level) / 2) * se
        return {
            "estimate": self.theta,
            "se": se,
            "lower": self.theta - half_width,
            "upper": self.theta + half_width,
            "p_value": 2 * cdf(-np.abs(self.theta / se)),
            "mcse": self.mcse,
        }

    def trace(self) -> tuple[pd.Index, Array, dict[str, Array]]:
        """Return the iterations, theta at each, and what else was recorded."""
        return pd.RangeIndex(len(self.path), name="iteration"), self.path, self.steps

    def status(self, observations: int) -> dict[str, Any]:
        """Return the figures by which the fit is judged."""
        return {
            "loglik": self.loglik,
            "aic": 2 * len(self.theta) - 2 * self.loglik,
            "bic": float(np.log(observations) * len(self.theta) - 2 * self.loglik),
            "iterations": len(self.path) - 1,
        }

    def parameter_draws(self, equation: Equation, rng: np.random.Generator, count: int = PARAMETER_DRAWS) -> Array:
        """Draw theta from the estimate's asymptotic distribution, inside the admissible region."""
        return self._draws_inside([equation], rng, count)

    def _draws_inside(self, equations: Sequence[Equation], rng: np.random.Generator, count: int) -> Array:
        if np.isnan(self.covariance).any():
            raise InputError("This fit did not converge and has no standard errors, so it gives no intervals.")
        axes = axes_of(self.covariance)
        kept = np.empty((0, len(axes)))
        for _ in range(MAX_BATCHES):
            deviations = _stratified_normal(rng, count, len(axes)) @ axes
            theta = self.theta + (deviations if self.df is None else with_t_tails(deviations, self.df, rng))
            for equation, block in zip(equations, blocks_of(equations), strict=True):
                theta[:, block] *= equation.signs(theta[:, block])
                theta = theta[equation.feasible(theta[:, block])]
            kept = np.vstack([kept, theta])
            if len(kept) >= count:
                return kept[:count]
        raise InputError("The standard errors of rho are far wider than its region, so this fit gives no intervals.")

    def joint_draws(self, equations: Sequence[Equation], rng: np.random.Generator, count: int) -> Array:
        """Draw each equation's theta as `parameter_draws` does. Only robust errors tie the equations together."""
        if self.df is not None:
            return self._draws_inside(equations, rng, count)
        parts = zip(self.parts(equations), equations, strict=True)
        return np.hstack([part.parameter_draws(equation, rng, count) for part, equation in parts])

    def draws(self, equations: Sequence[Equation], rng: np.random.Generator) -> Draws:
        """Draw theta, and the first equation's latent values by sweeps."""
        count = latent_budget(equations[0].size)
        theta = self.joint_draws(equations, rng, count)
        first = slice(len(equations[0].parameters))
        distances = follow(equations[0], self.theta[first], theta[:, first], rng)
        return Draws(theta, distances, np.broadcast_to(0.0, (count, equations[0].structure.rows.n)))

    def expected_latent(self, equation: Equation) -> Array:
        return self.expected

    def parts(self, equations: Sequence[Equation]) -> list["Maximum"]:
        """Return the estimates of each equation apart."""
        return [
            replace(self, theta=self.theta[block], covariance=self.covariance[block, block], mcse=self.mcse[block])
            for block in blocks_of(equations)
        ]

    def joined(self, other: "Maximum", prefix: str) -> "Maximum":
        """Add the result of an independent equation that has no latent rows."""
        length = max(len(self.path), len(other.path))

        def padded(values: Array) -> Array:
            return values[np.minimum(np.arange(length), len(values) - 1)]

        steps = self.steps | {prefix + name: values for name, values in other.steps.items()}
        return Maximum(
            theta=np.append(self.theta, other.theta),
            covariance=block_diag(self.covariance, other.covariance),
            mcse=np.append(self.mcse, other.mcse),
            loglik=self.loglik + other.loglik,
            expected=self.expected,
            path=np.hstack([padded(self.path), padded(other.path)]),
            steps={name: padded(values) for name, values in steps.items()},
            problems=self.problems + other.problems,
        )
