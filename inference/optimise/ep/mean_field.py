"""An approximation of EP's normal distribution at any size: exact means, but each row's variance given the rest.

That is the mean-field approximation. It can guide a sampler, and gives no likelihood.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import LinearOperator, cg

from censar.common.arrays import Array
from censar.inference.optimise.ep.blocks import Blocks
from censar.inference.optimise.ep.contract import Marginals, Sites
from censar.models.country_effects import Errors
from censar.models.structures.contract import Structure

MEAN_TOLERANCE, SOLVE_TOLERANCE = 1e-10, 1e-4  # of conjugate gradients


def serves(structure: Structure) -> bool:
    return True


class Untruncated:
    """The latent rows given the seen ones and no bounds (E1)."""

    def __init__(
        self, structure: Structure, rho: Array, latent: Array, bounded: Array, shift: Array, errors: Errors | None
    ) -> None:
        self.structure = structure
        self.rho = rho
        self.errors = errors
        self.latent = latent
        self.bounded = bounded
        self.shift = shift
        self.precision_diagonal = structure.precision_diagonal(rho, latent)

    def times_precision(self, vector: Array) -> Array:
        z = np.zeros(self.structure.size)
        z[self.latent] = vector
        e = self.structure.apply(self.rho, z)
        return self.structure.apply(self.rho, self.errors.solve(e) if self.errors else e, transpose=True)[self.latent]

    def between(self, pairs: Array) -> Array:
        raise NotImplementedError

    def with_sites(self, sites: Sites) -> "Gaussian":
        return Gaussian(self, sites)


class Gaussian:
    """The untruncated distribution times the sites (E3), none of which may be a pair's."""

    def __init__(self, base: Untruncated, sites: Sites) -> None:
        self._base = base
        self._sites = sites
        self._site_precision = np.zeros(len(base.latent))
        self._site_precision[base.bounded] = sites.precision.diagonal

    @cached_property
    def _means(self) -> Array:
        shift = self._base.shift.copy()
        shift[self._base.bounded] += self._sites.shift
        return self.solve(shift, MEAN_TOLERANCE)

    def marginals(self) -> Marginals:
        bounded = self._base.bounded
        return Marginals(
            self._means[bounded], Blocks(self.variances()[bounded], np.empty(0), self._sites.precision.pairs)
        )

    def means(self) -> Array:
        return self._means

    def variances(self) -> Array:
        return 1 / (self._base.precision_diagonal + self._site_precision)

    def solve(self, vector: Array, tolerance: float = SOLVE_TOLERANCE) -> Array:
        shape = (len(vector), len(vector))
        precision = LinearOperator(
            shape, lambda x: self._base.times_precision(x) + self._site_precision * x, dtype=float
        )
        return cg(precision, vector, rtol=tolerance, M=diags_array(self.variances()))[0]

    def logdet(self) -> float:
        return np.nan

    def basis_covariance(self) -> Array:
        raise NotImplementedError

    def lag_traces(self) -> Array:
        return np.full((1 + len(self._base.rho),) * 2, np.nan)
