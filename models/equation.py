"""One latent equation, A(rho) z = X beta + e, with what is known of each z: equation (1) of docs/algorithms.md."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from censar.common.arrays import Array
from censar.models.country_effects import CountryEffects, Errors
from censar.models.padding import NO_PADDING, Padding
from censar.models.rows import Rows
from censar.models.structures.contract import Structure


class Parameters(NamedTuple):
    """The blocks of theta that every equation has. Each keeps the leading axes of theta."""

    rho: Array
    beta: Array
    sigma: Array


class ParameterSlices(NamedTuple):
    """Where each block stands in theta. ``sd`` is empty without country effects, and ``sigma`` in a probit."""

    rho: slice
    beta: slice
    sd: slice
    sigma: slice


@dataclass(frozen=True, eq=False)
class Equation:
    """``lower`` and ``upper`` are equal where z is seen. Elsewhere at least one of them is infinite.

    ``prefix`` goes before the parameters' names, to tell the equations of one model apart. The countries have effects
    on the ``sides``, which are part of e. The likelihood is even in their standard deviations.
    """

    structure: Structure
    X: Array
    terms: tuple[str, ...]
    lower: Array
    upper: Array
    has_sigma: bool = True
    prefix: str = ""
    padding: Padding = NO_PADDING
    sides: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        """N, the number of rows."""
        return len(self.X)

    @property
    def rows(self) -> Rows:
        return self.structure.rows

    @property
    def effects(self) -> tuple[str, ...]:
        return self.structure.effects

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """The names of the entries of theta."""
        names = [f"rho_{effect}" for effect in self.effects] + list(self.terms)
        names += [f"sd_{side}" for side in self.sides] + ["sigma"] * self.has_sigma
        return tuple(self.prefix + name for name in names)

    @cached_property
    def blocks(self) -> ParameterSlices:
        rho = slice(0, len(self.effects))
        beta = slice(rho.stop, rho.stop + len(self.terms))
        sd = slice(beta.stop, beta.stop + len(self.sides))
        return ParameterSlices(rho, beta, sd, sigma=slice(sd.stop, sd.stop + self.has_sigma))

    def split(self, theta: Array) -> Parameters:
        """Name the blocks of theta, which may have leading axes, and entries of a later equation at its end."""
        sigma = theta[..., self.blocks.sigma.start] if self.has_sigma else np.ones(theta.shape[:-1])
        return Parameters(theta[..., self.blocks.rho], theta[..., self.blocks.beta], sigma)

    def join(self, rho: Array, beta: Array, sigma: Array | float, sd: Array | float = 0.0) -> Array:
        """Return theta from its blocks, or anything else that has an entry for each parameter on its last axis."""
        theta = np.empty((*beta.shape[:-1], len(self.parameters)))
        for block, values in zip(self.blocks, (rho, beta, sd, np.asarray(sigma)[..., None]), strict=True):
            theta[..., block] = values
        return theta

    def signs(self, theta: Array) -> Array:
        """Return the factors of 1 and -1 that make the standard deviations in theta positive."""
        signs = np.ones_like(theta)
        signs[..., self.blocks.sd] = np.copysign(1, theta[..., self.blocks.sd])
        return signs

    @cached_property
    def countries(self) -> CountryEffects:
        return CountryEffects(self.structure, self.sides)

    @cached_property
    def country_sums(self) -> Array:
        """X'U."""
        return self.rows.gather(self.X.T)

    def errors(self, theta: Array) -> Errors:
        """Return the distribution of e, at one theta of an equation with country effects."""
        return self.countries.at(theta[self.blocks.sd] / self.split(theta).sigma)

    def residual(self, theta: Array, z: Array) -> Array:
        """Return e. Both ``theta`` and ``z`` may have a row for each draw."""
        rho, beta, _ = self.split(theta)
        return self.structure.apply(rho, z) - self.mean(rho, beta)

    def without_countries(self, theta: Array, e: Array) -> Array:
        """Return Omega^-1 e: the errors less the country effects that they suggest. ``theta`` may be draws."""
        if not self.sides:
            return e
        if theta.ndim > 1:
            return np.array([self.without_countries(*draw) for draw in zip(theta, e, strict=True)])
        return self.errors(theta).solve(e)

    def precision_diagonal(self, theta: Array, rows: Array | slice = slice(None)) -> Array:
        """Return d, the diagonal of A'Omega^-1 A, for some rows or as one value for all. ``theta`` may be draws."""
        rho = self.split(theta).rho
        if not self.sides:
            return self.structure.precision_diagonal(rho, rows)
        if theta.ndim > 1:
            return np.array([self.precision_diagonal(draw, rows) for draw in theta])
        return self.structure.precision_diagonal(rho, rows) - self.errors(theta).removed_diagonal(rho, rows)

    def feasible(self, theta: Array) -> Array:
        """Say where rho is admissible and sigma positive. ``theta`` may be draws x parameters."""
        rho, _, sigma = self.split(theta)
        return self.structure.admissible(rho) & (sigma > 0)

    @cached_property
    def offsets(self) -> Array:
        """What the padding adds to each lag, as effects x rows."""
        return self.padding.offsets(self.structure)

    @cached_property
    def is_padded(self) -> bool:
        return bool(self.offsets.any())

    def lags(self, z: Array) -> Array:
        """Stack the padded lags of one z."""
        return self.structure.lags(z) + self.offsets

    def mean(self, rho: Array, beta: Array) -> Array:
        """Return the mean of A z: X beta and the padding's share of the lags. Both may have a row for each draw."""
        mean = beta @ self.X.T
        return mean + rho @ self.offsets if self.is_padded else mean

    @cached_property
    def seen(self) -> Array:
        return self.lower == self.upper

    @cached_property
    def known(self) -> Array:
        """Which rows are seen or have a bound."""
        return np.isfinite(self.lower) | np.isfinite(self.upper)

    @cached_property
    def latent(self) -> Array:
        """The positions of the rows whose z is not seen."""
        return np.flatnonzero(~self.seen)

    @cached_property
    def latent_partners(self) -> Array:
        """For each latent row, the position among them of its partner under reciprocity, or else its own."""
        return self.structure.rows.partners_among(self.effects, self.latent)

    @cached_property
    def side(self) -> Array:
        """For each latent row, 1 if z lies below its bound and -1 if it lies above."""
        return np.where(np.isfinite(self.lower[self.latent]), -1.0, 1.0)

    @cached_property
    def bound(self) -> Array:
        """The bound of each latent row, which is infinite if nothing is known."""
        return np.where(self.side > 0, self.upper[self.latent], self.lower[self.latent])

    @cached_property
    def bounded(self) -> Array:
        """Which of the latent rows have a finite bound."""
        return np.isfinite(self.bound)

    @cached_property
    def typical_bound(self) -> float:
        """The median bound, or the mean of z where no row has one."""
        return float(np.median(self.bound[self.bounded]) if self.bounded.any() else np.mean(self.lower[self.seen]))

    @cached_property
    def censoring_point(self) -> Array:
        """The point from which each latent value is measured: its bound, or the typical bound if it has none."""
        return np.where(self.bounded, self.bound, self.typical_bound)

    @cached_property
    def filled(self) -> Array:
        """z with the censoring points in place of the latent values."""
        return self.complete(self.censoring_point)

    def complete(self, latent: Array) -> Array:
        """Return whole vectors z from values of the latent rows, which may have leading axes."""
        if not len(self.latent):
            return np.tile(self.lower, (*latent.shape[:-1], 1))
        z = np.asarray(latent, float).take(self._among_latent, -1)  # quicker than assigning to scattered places
        np.copyto(z, self.lower, where=self.seen)
        return z

    @cached_property
    def _among_latent(self) -> Array:
        return np.maximum(np.cumsum(~self.seen) - 1, 0)

    def orthonormal(self) -> tuple["Equation", Array]:
        """Return the equation with orthonormal columns in X, and the matrix that takes its theta back to this one's.

        Estimators work in these coordinates, so the covariates' scales never matter.
        """
        q, r = np.linalg.qr(self.X)
        back = np.eye(len(self.parameters))
        back[self.blocks.beta, self.blocks.beta] = solve_triangular(r, np.eye(len(self.terms)))
        return replace(self, X=q), back


def blocks_of(equations: Sequence[Equation]) -> list[slice]:
    """Return where each equation's parameters stand in a family's theta."""
    ends = np.cumsum([len(equation.parameters) for equation in equations])
    return [slice(start, stop) for start, stop in zip([0, *ends], ends, strict=False)]
