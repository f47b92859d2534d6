"""The family contract: how flows follow from one or more latent equations."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.models.conditionals import Normal
from censar.models.equation import Equation
from censar.models.flows import Flows
from censar.models.structures.contract import Structure


class Covariates(NamedTuple):
    """A design matrix over all rows, with the names of its columns."""

    X: Array
    terms: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Family(ABC):
    """A family with its data. ``covariates`` has an entry for each equation, and the equations are independent.

    theta lists the parameters of one equation after another. Only the first has latent rows: it runs over all the
    flows' rows, and a flow exists where its z is above ``cut``. ``tests/contracts/test_families.py`` tests each family.
    """

    flows: Flows
    covariates: tuple[Covariates, ...]
    structure: Structure

    name: ClassVar[str]
    formulas: ClassVar[int] = 1  # the number of equations
    models_sizes: ClassVar[bool] = True  # likelihoods can be compared only if they agree in this
    uses_threshold: ClassVar[bool] = False  # whether the threshold enters the likelihood

    @abstractmethod
    def build_equations(self) -> tuple[Equation, ...]:
        """Return the latent equations."""

    @property
    @abstractmethod
    def cut(self) -> Array:
        """For each row, the z above which a flow exists."""

    @abstractmethod
    def observe(self, theta: Array, z: Array, rng: np.random.Generator) -> Array:
        """Return the y of each flow that exists at this z, and NaN elsewhere."""

    @abstractmethod
    def log_pointwise(self, theta: Array, given_rest: Normal) -> Array:
        """Return log p(y | the other rows) for one draw: a probability for a zero, and for a flow its likelihood."""

    @abstractmethod
    def size_quantiles(self, theta: Array, rows: Array, scores: Array, shares: Array) -> Array:
        """Return quantiles of y, given that the flow exists, for some ``rows`` that have none on record.

        ``theta``, ``scores`` and ``shares`` have a row for each draw.
        """

    def sizes_if_present(self, theta: Array, z: Array, rng: np.random.Generator) -> Normal:
        """Return the distribution of each row's y in a network drawn at z. Only a second equation needs it."""
        raise NotImplementedError

    def with_sizes_given_rest(self, theta: Array, y: Array, rng: np.random.Generator) -> Array:
        """Draw each flow of y anew given the other flows on record, if sizes have an equation of their own.

        ``theta`` and ``y`` have a row for each draw.
        """
        return y

    @cached_property
    def equations(self) -> tuple[Equation, ...]:
        return self.build_equations()

    @property
    def existence(self) -> Equation:
        """The equation that says whether a flow exists."""
        return self.equations[0]

    def split(self, theta: Array) -> list[Array]:
        """Return each equation's own theta. Leading axes stay."""
        ends = np.cumsum([len(equation.parameters) for equation in self.equations])
        return np.split(theta, ends[:-1], axis=-1)

    def as_observed(self, y: Array) -> Array:
        """Return y as ArviZ's groups hold it, with the threshold where no flow is reported. Leading axes stay."""
        return np.where(np.isnan(y), self.flows.threshold, y)

    def flow_score(self, given_rest: Normal) -> Array:
        """Return the score whose Phi is the probability of a flow: pi."""
        return (given_rest.mean - self.cut) / given_rest.sd
