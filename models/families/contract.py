"""The family contract: how flows follow from one or more latent equations."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.models import conditionals
from censar.models.conditionals import Normal, unconditional_mean
from censar.models.equation import Equation, blocks_of
from censar.models.flows import Flows
from censar.models.padding import NO_PADDING, Padding
from censar.models.separation import unit_columns
from censar.models.structures.contract import Structure

# For each equation, each row's sum of country effects, or 0. With None, the countries get new effects.
Intercepts = Sequence[Array | float] | None


class Covariates(NamedTuple):
    """A design matrix over all rows, with the names of its columns and the sides that have country effects."""

    X: Array
    terms: tuple[str, ...]
    sides: tuple[str, ...] = ()

    @property
    def have_intercept(self) -> bool:
        """Whether the terms can express a constant, as a full set of dummies can."""
        if "Intercept" in self.terms:
            return True
        X = unit_columns(self.X)
        ones = np.ones(len(X))
        return np.allclose(X @ np.linalg.lstsq(X, ones, rcond=None)[0], ones)


class ReducedForm(NamedTuple):
    """One equation over all rows, as z = mean + sigma S e. ``solve`` multiplies by S.

    ``diagonals`` are those of S and of S Omega S', where they have a closed form. ``ratios`` has the sd over sigma of
    each country effect, if there are any.
    """

    mean: Array
    sigma: Array
    solve: Callable[[Array], Array]
    diagonals: tuple[Array, Array] | None = None
    ratios: Array | None = None


def country_ratios(equation: Equation, theta: Array) -> Array | None:
    """Return the ``ratios`` of a reduced form."""
    if not equation.sides:
        return None
    return theta[equation.blocks.sd] / equation.split(theta).sigma @ equation.countries.on_side


class Words(NamedTuple):
    """What a report says of a family."""

    title: str
    parts: str = ""  # which terms belong to which equation
    size_misfit: str = ""  # what follows if the sizes do not fit
    size_advice: str = ""  # what to try then


@dataclass(frozen=True, eq=False)
class Family(ABC):
    """A family with its data. ``covariates`` has an entry for each equation, and the equations are independent.

    theta lists the parameters of one equation after another. Only the first has latent rows: it runs over all the
    flows' rows, and a flow exists where its z is above ``cut``. The last is that of the sizes, if the family has them.
    ``fixed_padding`` replaces the padding that follows from the flows. ``tests/contracts/test_families.py`` tests each
    family.
    """

    flows: Flows
    covariates: tuple[Covariates, ...]
    structure: Structure
    fixed_padding: Padding | None = None

    name: ClassVar[str]
    words: ClassVar[Words]
    parts: ClassVar[tuple[str, ...]] = ("latent",)  # the name of each equation
    formulas: ClassVar[int] = 1  # the number of equations
    options: ClassVar[tuple[str, ...]] = ()  # which of the arguments "upper" and "hidden" it takes
    tables: ClassVar[tuple[str, ...]] = ()  # the tables of results that only some families have
    models_sizes: ClassVar[bool] = True  # likelihoods can be compared only if they agree in this
    uses_threshold: ClassVar[bool] = False  # whether the threshold enters the likelihood
    latent_has_units: ClassVar[bool] = False  # whether the first equation's z is on the scale of the flows

    @abstractmethod
    def build_equations(self) -> tuple[Equation, ...]:
        """Return the latent equations."""

    @property
    @abstractmethod
    def cut(self) -> Array:
        """For each row, the z above which a flow exists."""

    @abstractmethod
    def observe(self, theta: Array, z: Array, rng: np.random.Generator, intercepts: Intercepts = None) -> Array:
        """Return the y of each flow that exists at this z, and NaN elsewhere."""

    @abstractmethod
    def log_pointwise(self, theta: Array, given_rest: Normal) -> Array:
        """Return log p(y | the other rows) for one draw: a probability for a zero, and for a flow its likelihood."""

    @abstractmethod
    def size_quantiles(self, theta: Array, rows: Array, scores: Array, shares: Array) -> Array:
        """Return quantiles of y, given that the flow exists, for some ``rows`` that have none on record.

        ``theta``, ``scores`` and ``shares`` have a row for each draw.
        """

    def sizes_if_present(self, theta: Array, z: Array, rng: np.random.Generator, intercepts: Intercepts) -> Normal:
        """Return the distribution of each row's y in a network drawn at z. Only a second equation needs it."""
        raise NotImplementedError

    def size_given_rest(self, theta: Array) -> Normal:
        """Return the distribution of each reported flow's y given the others, for the table ``size_flags``."""
        raise NotImplementedError

    def expected_flow(self, marginals: Sequence[Normal]) -> Array:
        """Return each row's mean flow in the data's units, zeros included, from each equation's marginals."""
        raise NotImplementedError

    def reduced_form(self, part: int, theta: Array) -> ReducedForm:
        """Return the reduced form of the equation with this number."""
        rho, _, sigma = self.existence.split(theta)
        squares = self.structure.marginal_variances(rho) if len(rho) else np.ones(1)
        ratios = country_ratios(self.existence, theta)
        if squares is not None and ratios is not None:
            squares = squares + self._country_variances(rho, ratios)
        diagonals = None if squares is None else (self.structure.multipliers(rho)[:1], squares)
        mean = unconditional_mean(self.existence, theta)
        return ReducedForm(mean, sigma, partial(self.structure.solve, rho), diagonals, ratios)

    def _country_variances(self, rho: Array, ratios: Array) -> Array:
        """Return the diagonal of S U R^2 U'S', where there is no effect or all rows are alike."""
        countries = self.existence.countries
        if not len(rho):
            return countries.rows.scatter(ratios**2)
        first_row = self.structure.solve(rho, np.eye(1, self.flows.size)[0], transpose=True)
        return np.sum((ratios * countries.rows.gather(first_row)) ** 2)

    def country_effects(self, theta: Array, z: Array, noise: Array) -> list[Array]:
        """Turn standard normal ``noise``, with a row for each equation, into effects given z and the flows."""
        given = [z, *(equation.filled for equation in self.equations[1:])]
        return [
            conditionals.country_effects(equation, own, values, row) if equation.sides else np.zeros(len(row))
            for equation, own, values, row in zip(self.equations, self.split(theta), given, noise, strict=True)
        ]

    def intercepts(self, theta: Array, z: Array, rng: np.random.Generator) -> Intercepts:
        """Draw the effects of the fitted countries given z, and return each row's sum of them."""
        if not self.has_country_effects:
            return None
        noise = rng.normal(size=(len(self.equations), len(self.flows.rows.counts)))
        return [self.existence.rows.scatter(effects) for effects in self.country_effects(theta, z, noise)]

    @property
    def has_country_effects(self) -> bool:
        return any(each.sides for each in self.covariates)

    @property
    def size_floor(self) -> Array:
        """For each row, a y that no flow lies below, though the equation of the sizes allows it."""
        return np.full(self.flows.size, -np.inf)

    def with_sizes_given_rest(self, theta: Array, y: Array, rng: np.random.Generator) -> Array:
        """Draw each flow of y anew given the other flows on record, if sizes have an equation of their own.

        ``theta`` and ``y`` have a row for each draw.
        """
        return y

    def rows_of_sizes(self, y: Array) -> Array:
        """Mark the rows that the equation of the sizes has, if these are the flows."""
        return np.ones(len(y), bool)

    def padding_for(self, y: Array) -> Padding:
        """Return the padding of the equation of the sizes, if these are the flows.

        Only a logarithm shifts with the unit, and only an intercept could take up that shift.
        """
        if self.models_sizes and self.flows.transform == "log" and self.covariates[-1].have_intercept:
            return Padding.of(self.structure, y, self.rows_of_sizes(y))
        return NO_PADDING

    @cached_property
    def padding(self) -> Padding:
        return self.fixed_padding or self.padding_for(self.flows.y)

    @cached_property
    def equations(self) -> tuple[Equation, ...]:
        return self.build_equations()

    @property
    def existence(self) -> Equation:
        """The equation that says whether a flow exists."""
        return self.equations[0]

    def split(self, theta: Array) -> list[Array]:
        """Return each equation's own theta. Leading axes stay."""
        return [theta[..., block] for block in blocks_of(self.equations)]

    def as_observed(self, y: Array) -> Array:
        """Return y as ArviZ's groups hold it, with the threshold where no flow is reported. Leading axes stay."""
        return np.where(np.isnan(y), self.flows.threshold, y)

    def flow_score(self, given_rest: Normal) -> Array:
        """Return the score whose Phi is the probability of a flow: pi."""
        return (given_rest.mean - self.cut) / given_rest.sd
