"""What EP asks of the linear algebra for a structure. ``tests/contracts/test_sweeps.py`` holds each to dense algebra.

An algebra is a module with `serves`, `Untruncated` and `Gaussian`. Vectors run over the latent rows, unless a method
says that they run over the bounded ones. Equation numbers are those of ``docs/algorithms.md``.
"""

from typing import Any, NamedTuple, Protocol

from censar.common.arrays import Array
from censar.inference.optimise.ep.blocks import Blocks
from censar.models.country_effects import Errors
from censar.models.structures.contract import Structure


class Sites(NamedTuple):
    """The factor exp(shift'x - x'precision x / 2) of (E2), over the bounded rows."""

    precision: Blocks
    shift: Array


class Marginals(NamedTuple):
    """The mean and covariance of each single row and each pair, over the bounded rows."""

    mean: Array
    covariance: Blocks


class Gaussian(Protocol):
    """The normal distribution times the sites (E3)."""

    def marginals(self) -> Marginals:
        """Return the marginals of the bounded rows, with the pairs of the sites."""

    def means(self) -> Array:
        """Return the mean of each latent row."""

    def variances(self) -> Array:
        """Return the variance of each latent row."""

    def solve(self, vector: Array) -> Array:
        """Multiply a vector by the covariance."""

    def logdet(self) -> float:
        """Return the log-determinant of the precision, or NaN if the algebra gives no likelihood."""

    def lag_traces(self) -> Array:
        """Return the trace of each W_a'W_b against the covariance, where W_0 = I, or NaN as for `logdet`."""

    def basis_covariance(self) -> Array:
        """Return the covariance of V'x, for the V of `CountryEffects.lag_basis`. Only a likelihood needs it."""


class Untruncated(Protocol):
    """The latent rows given the seen ones and no bounds (E1)."""

    def between(self, pairs: Array) -> Array:
        """Return the precision's entry between each row and its reverse, which comes later. A guide may lack this."""

    def with_sites(self, sites: Sites) -> Gaussian:
        """Multiply by the sites. The two rows of each of their pairs are a row and its reverse."""


class Algebra(Protocol):
    """One of the modules."""

    def serves(self, structure: Structure) -> bool:
        """Say whether the structure has what this algebra needs."""

    def Untruncated(
        self, structure: Any, rho: Array, latent: Array, bounded: Array, shift: Array, errors: Errors | None
    ) -> Untruncated:
        """Return the distribution with the precision A'Omega^-1 A and the linear term ``shift``.

        ``latent`` holds positions among all rows, and ``bounded`` positions among the latent ones. Without country
        effects, ``errors`` is None and Omega is I.
        """
