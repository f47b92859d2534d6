"""Two parts: a probit for whether a flow exists, and an uncensored model of its size among the flows that do."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from censar.common.arrays import Array, shrunk
from censar.models import conditionals, simulate
from censar.models.conditionals import Normal
from censar.models.equation import Equation
from censar.models.families.contract import Intercepts, ReducedForm, Words, country_ratios
from censar.models.families.joining import given_present
from censar.models.families.probit import Probit
from censar.models.padding import NO_PADDING, Padding

SHRINK = 0.95  # of a rho that is admissible on the observed flows, but not on those of a replicate
BLOCK_ROWS = 2000  # worked on at a time, to spare memory


class Hurdle(Probit):
    name = "hurdle"
    words = Words(
        title="Network hurdle model",
        parts="Terms that begin with size_ are for the size of a flow, and the others for whether it exists.",
        size_misfit="Under a hurdle a misfit here bears on likely sizes, but not on π.",
    )
    parts = ("existence", "size")
    formulas = 2
    tables = ("size_flags",)
    models_sizes = True

    def build_equations(self) -> tuple[Equation, ...]:
        return (*super().build_equations(), self._sizes_among(self.flows.reported))

    def _sizes_among(self, present: Array) -> Equation:
        X, terms, sides = self.covariates[1]
        y = self.flows.y[present]
        structure = self.structure.restricted(present)
        return Equation(structure, X[present], terms, y, y, prefix="size_", padding=self.padding, sides=sides)

    def rows_of_sizes(self, y: Array) -> Array:
        return ~np.isnan(y)

    @property
    def size(self) -> Equation:
        """The equation of the positive flows."""
        return self.equations[1]

    def observe(self, theta: Array, z: Array, rng: np.random.Generator, intercepts: Intercepts = None) -> Array:
        own = self.split(theta)[1].copy()
        rho = self.size.blocks.rho
        positive = (z > 0) & ~self.flows.unknown
        y = np.full(self.flows.size, np.nan)
        if positive.any():
            sizes = self._sizes_among(positive)
            own[rho] = shrunk(own[rho], sizes.structure.admissible, SHRINK)
            known = None if intercepts is None else np.broadcast_to(intercepts[1], len(y))[positive]
            y[positive] = simulate.latent(sizes, own, rng, known)
        return y

    def size_given_rest(self, theta: Array) -> Normal:
        """Return the distribution of each reported flow's y given the others. ``theta`` may be draws."""
        y = np.broadcast_to(self.size.filled, (*theta.shape[:-1], self.size.size))
        return conditionals.given_rest(self.size, self.split(theta)[1], y)

    def log_pointwise(self, theta: Array, given_rest: Normal) -> Array:
        terms = super().log_pointwise(theta, given_rest)
        terms[self.flows.reported] += self.size_given_rest(theta).log_density(self.size.filled)
        return terms

    def _lags_among(self, y: Array) -> Array:
        return self.padding.lags_among(self.structure, ~np.isnan(y), y)

    @cached_property
    def _reported_lags(self) -> Array:
        return self._lags_among(self.flows.y)

    def _right_side(self, theta: Array, lags: Array, rows: Array | slice) -> Normal:
        """Return the size equation's right side for rows with these lags."""
        rho, beta, sigma = self.size.split(self.split(theta)[1])
        return Normal(rho @ lags[:, rows] + beta @ self.covariates[1].X[rows].T, sigma[..., None])

    def _if_added(self, theta: Array, rows: Array) -> Normal:
        """Return the distribution of y, given the reported flows, for rows that have none. ``theta`` is draws."""
        own_mean = self._right_side(theta, self._reported_lags, rows).mean
        return given_present(self.structure, self.flows.reported, self.size, self.split(theta)[1], rows, own_mean)

    def size_quantiles(self, theta: Array, rows: Array, scores: Array, shares: Array) -> Array:
        return self._if_added(theta, rows).quantile_above(self.size_floor[rows], shares)

    @property
    def size_floor(self) -> Array:
        return self.flows.threshold if self.flows.transform == "identity" else super().size_floor

    def expected_flow(self, marginals: Sequence[Normal]) -> Array:
        z, size = marginals
        probability = ndtr(self.flow_score(z))
        no_flow = self.flows.no_flow
        return no_flow + probability * (self.flows.mean_between(size, -np.inf, np.inf) - no_flow)

    def reduced_form(self, part: int, theta: Array) -> ReducedForm:
        """The sizes are among the flows on record. Any other row has those as its neighbours, and is not theirs."""
        if part == 0:
            return super().reduced_form(part, theta)
        present = self.flows.reported
        rho, beta, sigma = self.size.split(self.split(theta)[1])

        def with_lags(v: Array, of_present: Array, padding: Padding) -> Array:
            z = np.zeros_like(v)
            z[..., present] = self.size.structure.solve(rho, of_present)
            return v + rho @ padding.lags_among(self.structure, present, z)

        mean = with_lags(self.covariates[1].X @ beta, self.size.mean(rho, beta), self.padding)
        ratios = country_ratios(self.size, self.split(theta)[1])
        squares = np.ones(1) if ratios is None else 1 + self.existence.rows.scatter(ratios**2)
        diagonals = None if len(rho) else (np.ones(1), squares)
        return ReducedForm(mean, sigma, lambda v: with_lags(v, v[..., present], NO_PADDING), diagonals, ratios)

    def with_sizes_given_rest(self, theta: Array, y: Array, rng: np.random.Generator) -> Array:
        reported = self.flows.reported
        sizes = np.empty_like(y)
        sizes[:, reported] = rng.normal(*self.size_given_rest(theta))
        others = np.flatnonzero(~reported)
        for rows in np.array_split(others, len(others) // BLOCK_ROWS + 1):
            sizes[:, rows] = rng.normal(*self._if_added(theta, rows))
        return np.where(np.isnan(y), np.nan, sizes)

    def sizes_if_present(self, theta: Array, z: Array, rng: np.random.Generator, intercepts: Intercepts) -> Normal:
        mean, sd = self._right_side(theta, self._lags_among(self.observe(theta, z, rng, intercepts)), slice(None))
        return Normal(mean + intercepts[1] if intercepts else mean, sd)
