"""The paper's family: a flow exists where z is above the threshold, and its size is that z."""

from collections.abc import Sequence

import numpy as np
from scipy.special import log_ndtr

from censar.common.arrays import Array
from censar.models.conditionals import Normal, sd_given_rest
from censar.models.equation import Equation
from censar.models.families.contract import Family, Intercepts, Words


class Tobit(Family):
    name = "tobit"
    words = Words(
        title="Censored network regression",
        size_misfit="If the model predicts many more tiny flows than exist, it overrates the chance that a zero is a "
        "small flow.",
        size_advice="A Tobit ties a flow's size to its chance of existing, and these sizes do not follow. Try the "
        "hurdle family, which models the two apart.",
    )
    options = ("upper", "hidden")
    uses_threshold = True
    latent_has_units = True

    def build_equations(self) -> tuple[Equation, ...]:
        flows = self.flows
        lower = np.where(flows.reported, flows.y, -np.inf)
        upper = np.where(flows.censored, flows.threshold, np.where(flows.unknown | flows.capped, np.inf, flows.y))
        X, terms, sides = self.covariates[0]
        return (Equation(self.structure, X, terms, lower, upper, padding=self.padding, sides=sides),)

    @property
    def cut(self) -> Array:
        return self.flows.threshold

    def observe(self, theta: Array, z: Array, rng: np.random.Generator, intercepts: Intercepts = None) -> Array:
        return np.where(z > self.cut, np.minimum(z, self.flows.cap), np.nan)

    def log_pointwise(self, theta: Array, given_rest: Normal) -> Array:
        flows = self.flows
        terms = given_rest.log_density(flows.y)
        terms[flows.censored] = log_ndtr(-self.flow_score(given_rest)[flows.censored])
        capped = given_rest.take(flows.capped)
        terms[flows.capped] = log_ndtr((capped.mean - flows.cap[flows.capped]) / capped.sd)
        return terms

    def size_quantiles(self, theta: Array, rows: Array, scores: Array, shares: Array) -> Array:
        above_cut = Normal(scores, np.ones(1)).quantile_above(np.zeros(1), shares)
        return self.cut[rows] + sd_given_rest(self.existence, theta, rows) * above_cut

    def expected_flow(self, marginals: Sequence[Normal]) -> Array:
        (z,) = marginals
        flows = self.flows
        expected = flows.mean_between(z, self.cut, flows.cap)
        for value, low, high in ((flows.no_flow, -np.inf, self.cut), (flows.to_units(flows.cap), flows.cap, np.inf)):
            if value.any() and np.isfinite(value).any():
                expected += np.where(np.isfinite(value), value, 0) * z.mass_between(low, high)
        return expected
