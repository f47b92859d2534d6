"""EP's normal distribution for any structure, with a dense matrix over the latent rows alone."""

from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from censar.common.arrays import Array
from censar.inference.optimise.ep.blocks import Blocks
from censar.inference.optimise.ep.contract import Marginals, Sites
from censar.models.country_effects import Errors
from censar.models.likelihood import lag_weights
from censar.models.structures.contract import Structure
from censar.models.structures.remembering import remembered

Products = dict[tuple[int, int], sparse.coo_array]


@remembered
def _products(structure: Structure, latent: Array) -> Products:
    """Return the lower triangle of W_a'W_b + W_b'W_a on the latent rows, for a <= b, where W_0 is the identity."""
    if not len(latent):
        return {}
    matrices = [sparse.eye_array(structure.size, format="csr"), *map(structure.matrix, structure.effects)]
    columns = [W[:, latent] for W in matrices]
    products = {}
    for a, b in combinations_with_replacement(range(len(columns)), 2):
        product = columns[a].T @ columns[b]
        products[a, b] = sparse.coo_array(sparse.tril(product + product.T))
    return products


def serves(structure: Structure) -> bool:
    return True


class Untruncated:
    """The latent rows given the seen ones and no bounds (E1)."""

    def __init__(
        self, structure: Structure, rho: Array, latent: Array, bounded: Array, shift: Array, errors: Errors | None
    ) -> None:
        self.bounded = bounded
        self.shift = shift
        self.products = _products(structure, latent)
        self.w = lag_weights(rho)
        self.precision = np.zeros((len(latent), len(latent)), order="F")  # its lower triangle
        for (a, b), product in self.products.items():
            self.precision[product.coords] += self.w[a] * self.w[b] / (1 + (a == b)) * product.data
        if errors:
            self.basis = errors.countries.lag_basis[0][latent].toarray()
            self.precision -= self.basis @ errors.removed(rho) @ self.basis.T

    def between(self, pairs: Array) -> Array:
        return self.precision[pairs[1], pairs[0]]

    def with_sites(self, sites: Sites) -> "Gaussian":
        return Gaussian(self, sites)


class Gaussian:
    """The untruncated distribution times the sites (E3)."""

    def __init__(self, base: Untruncated, sites: Sites) -> None:
        self._base = base
        self._pairs = sites.precision.pairs
        self._pair_cells = tuple(base.bounded[self._pairs[::-1]])  # in the lower triangle
        self._shift = base.shift.copy()
        self._shift[base.bounded] += sites.shift
        precision = base.precision.copy(order="F")
        precision[base.bounded, base.bounded] += sites.precision.diagonal
        precision[self._pair_cells] += sites.precision.off_diagonal
        self._factor = precision
        if len(precision):
            self._factor, failed = lapack.dpotrf(precision, lower=True, overwrite_a=True)
            if failed:
                raise np.linalg.LinAlgError("the precision of the latent rows is not positive definite")

    @cached_property
    def _covariance(self) -> Array:
        """The lower triangle of the covariance."""
        return lapack.dpotri(self._factor, lower=True)[0] if len(self._factor) else self._factor

    def marginals(self) -> Marginals:
        bounded = self._base.bounded
        covariance = Blocks(self.variances()[bounded], self._covariance[self._pair_cells], self._pairs)
        return Marginals(self.means()[bounded], covariance)

    def means(self) -> Array:
        return self.solve(self._shift)

    def variances(self) -> Array:
        return self._covariance.diagonal()

    def solve(self, vector: Array) -> Array:
        return lapack.dpotrs(self._factor, vector, lower=True)[0] if len(vector) else vector

    def logdet(self) -> float:
        return float(2 * np.log(self._factor.diagonal()).sum())

    def basis_covariance(self) -> Array:
        basis = self._base.basis
        return basis.T @ self.solve(basis)

    def lag_traces(self) -> Array:
        traces = np.zeros((len(self._base.w),) * 2)
        for (a, b), product in self._base.products.items():
            once = np.where(product.row == product.col, 0.5, 1.0)
            traces[a, b] = traces[b, a] = (once * product.data) @ self._covariance[product.coords]
        return traces
