"""The paper's family: a flow exists where z is above the threshold, and its size is that z."""

from typing import ClassVar

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from censar.common.arrays import Array
from censar.models.conditionals import Normal, sd_given_rest
from censar.models.equation import Equation
from censar.models.families.contract import Family


class Tobit(Family):
    name: ClassVar[str] = "tobit"
    uses_threshold: ClassVar[bool] = True

    def build_equations(self) -> tuple[Equation, ...]:
        flows = self.flows
        lower = np.where(flows.reported, flows.y, -np.inf)
        upper = np.where(flows.censored, flows.threshold, np.where(flows.unknown | flows.capped, np.inf, flows.y))
        return (Equation(self.structure, *self.covariates[0], lower, upper),)

    @property
    def cut(self) -> Array:
        return self.flows.threshold

    def observe(self, theta: Array, z: Array, rng: np.random.Generator) -> Array:
        return np.where(z > self.cut, np.minimum(z, self.flows.cap), np.nan)

    def log_pointwise(self, theta: Array, given_rest: Normal) -> Array:
        flows = self.flows
        terms = given_rest.log_density(flows.y)
        terms[flows.censored] = log_ndtr(-self.flow_score(given_rest)[flows.censored])
        capped = given_rest.take(flows.capped)
        terms[flows.capped] = log_ndtr((capped.mean - flows.cap[flows.capped]) / capped.sd)
        return terms

    def size_quantiles(self, theta: Array, rows: Array, scores: Array, shares: Array) -> Array:
        # Counted from the top, so that a score far below 0 loses no digits.
        above_cut = np.maximum(scores - ndtri_exp(np.log(1 - shares) + log_ndtr(scores)), 0)
        return self.cut[rows] + sd_given_rest(self.existence, theta, rows) * above_cut
