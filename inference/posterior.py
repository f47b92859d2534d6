"""The result of a Bayesian fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from censar.common.arrays import Array, equal_tailed
from censar.inference.draws import Draws
from censar.inference.latent_draws import follow
from censar.models.equation import Equation, blocks_of


class Stretch(NamedTuple):
    """The mean about which draws were stretched, and the robust covariance that they were stretched to."""

    mean: Array
    covariance: Array


@dataclass(frozen=True, eq=False)
class Posterior:
    """Posterior draws, all with the leading axes chain and draw. ``problems`` says why they cannot be trusted.

    ``distances`` holds the censoring point less z of the latent rows, in single precision, at the ``kept`` draws.
    ``hiding`` holds the variables of the hidden-flow model. ``diagnostics`` has the rows ESS, R-hat and Monte
    Carlo error, for theta and then ``hiding``. After a ``stretch`` of theta, the other fields are still the sampler's.
    """

    theta: Array
    distances: Array
    kept: Array
    sample_stats: dict[str, Array]
    hiding: dict[str, Array]
    diagnostics: Array
    problems: tuple[str, ...]
    stretch: Stretch | None = None

    bayesian: ClassVar[bool] = True
    draws_are: ClassVar[str] = "posterior"

    @property
    def plug_in(self) -> Array | None:
        return None

    @property
    def terms(self) -> Array:
        """theta, followed by the hidden rate if there is one, with the chains end to end."""
        rate = [self.hiding["hidden_rate"]] if self.hiding else []
        return np.concatenate(np.dstack([self.theta, *rate]))

    @property
    def covariance(self) -> Array:
        return self.stretch.covariance if self.stretch else np.atleast_2d(np.cov(self.terms, rowvar=False))

    def summary(self, level: float) -> dict[str, Array]:
        """Return the columns of `Fit.summary`."""
        terms = self.terms
        lower, upper = equal_tailed(terms, level)
        ess, r_hat, mcse = self.diagnostics[:, : terms.shape[1]]
        return {
            "estimate": self.stretch.mean if self.stretch else terms.mean(axis=0),
            "se": np.sqrt(self.stretch.covariance.diagonal()) if self.stretch else terms.std(axis=0, ddof=1),
            "lower": lower,
            "upper": upper,
            "ess": ess,
            "r_hat": r_hat,
            "mcse": mcse,
        }

    def trace(self) -> tuple[pd.Index, Array, dict[str, Array]]:
        """Return the chains and draws, the terms at each, and what the sampler recorded."""
        index = pd.MultiIndex.from_product(map(range, self.theta.shape[:2]), names=["chain", "draw"])
        return index, self.terms, {name: values.ravel() for name, values in self.sample_stats.items()}

    def status(self, observations: int) -> dict[str, Any]:
        """Return the figures by which the fit is judged."""
        ess, r_hat, _ = self.diagnostics
        return {
            "min_ess": ess.min(),
            "max_r_hat": r_hat.max(),
            "divergences": np.sum(self.sample_stats.get("diverging", 0)),
        }

    def parameter_draws(self, equation: Equation, rng: np.random.Generator) -> Array:
        return np.concatenate(self.theta)

    def draws(self, equations: Sequence[Equation], rng: np.random.Generator) -> Draws:
        """Return the draws whose latent values were kept, chain after chain. Stretched draws get new ones."""
        theta = np.concatenate(self.theta[:, self.kept])
        one_rate = self.hiding.get("hidden_rate", np.zeros(self.theta.shape[:2]))[..., None]
        rates = np.concatenate(self.hiding.get("exporter_rate", one_rate)[:, self.kept])
        distances = self.distances.reshape(len(theta), len(equations[0].latent))
        if self.stretch:
            first = slice(len(equations[0].parameters))
            distances = follow(equations[0], self.stretch.mean[first], theta[:, first], rng)
        return Draws(theta, distances, np.broadcast_to(rates, (len(theta), equations[0].structure.rows.n)))

    def expected_latent(self, equation: Equation) -> Array:
        return equation.complete(equation.censoring_point - self.distances.mean(axis=(0, 1), dtype=float))

    def parts(self, equations: Sequence[Equation]) -> list["Posterior"]:
        """Return the draws of each equation's theta apart."""
        return [replace(self, theta=self.theta[..., block], stretch=None) for block in blocks_of(equations)]

    def joined(self, other: "Posterior", prefix: str) -> "Posterior":
        """Add the draws of an independent equation that has no latent rows."""
        sample_stats = self.sample_stats | {prefix + name: values for name, values in other.sample_stats.items()}
        if "diverging" in sample_stats:
            sample_stats["diverging"] = self.sample_stats["diverging"] | other.sample_stats["diverging"]
        return replace(
            self,
            theta=np.dstack([self.theta, other.theta]),
            sample_stats=sample_stats,
            diagnostics=np.hstack([self.diagnostics, other.diagnostics]),
            problems=self.problems + other.problems,
        )
