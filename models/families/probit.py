"""Whether a flow exists, and nothing of its size: z is above 0 for a flow and below it for a zero, and sigma is 1."""

from typing import ClassVar

import numpy as np
from scipy.special import log_ndtr

from censar.common.arrays import Array
from censar.models.conditionals import Normal
from censar.models.equation import Equation
from censar.models.families.contract import Family, Intercepts, Words


class Probit(Family):
    name = "probit"
    words = Words(title="Network probit")
    parts: ClassVar[tuple[str, ...]] = ("existence",)
    models_sizes = False

    def build_equations(self) -> tuple[Equation, ...]:
        lower = np.where(self.flows.reported, 0.0, -np.inf)
        upper = np.where(self.flows.censored, 0.0, np.inf)
        X, terms, sides = self.covariates[0]
        return (Equation(self.structure, X, terms, lower, upper, has_sigma=False, sides=sides),)

    @property
    def cut(self) -> Array:
        return np.zeros(self.flows.size)

    def observe(self, theta: Array, z: Array, rng: np.random.Generator, intercepts: Intercepts = None) -> Array:
        one = 0.0 if self.flows.transform == "log" else 1.0  # the y of a flow of 1
        return np.where(z > 0, one, np.nan)

    def as_observed(self, y: Array) -> Array:
        return super().as_observed(y) if self.models_sizes else 1.0 - np.isnan(y)

    def log_pointwise(self, theta: Array, given_rest: Normal) -> Array:
        return log_ndtr(np.where(self.flows.reported, 1, -1) * self.flow_score(given_rest))

    def size_quantiles(self, theta: Array, rows: Array, scores: Array, shares: Array) -> Array:
        return np.full(scores.shape, np.nan)
