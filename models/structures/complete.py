"""The complete network, in O(N) and closed form. docs/model.md derives every formula."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from censar.common.arrays import Array
from censar.models.directed import EFFECTS, Directed
from censar.models.structures import complete_kernel
from censar.models.structures.complete_kernel import factors, multiplicities, scalars
from censar.models.structures.contract import Structure
from censar.models.structures.incomplete import Incomplete


@dataclass(frozen=True, eq=False)
class Complete(Structure):
    """All n(n-1) pairs, with any of the three built-in effects. A is symmetric."""

    rows: Directed
    effects: tuple[str, ...] = EFFECTS

    @cached_property
    def slots(self) -> Array:
        """Where each of the model's effects stands among all three."""
        return np.array([EFFECTS.index(effect) for effect in self.effects], dtype=np.intp)

    def padded(self, rho: Array) -> Array:
        """Return all three rho, with 0 for an effect that is left out, on the first axis."""
        three = np.zeros((len(EFFECTS), *rho.shape[:-1]))
        three[self.slots] = rho.T
        return three

    @cached_property
    def _indices(self) -> tuple[Array, Array, Array]:
        """Each row's exporter, importer and reverse. Unsigned indices spare numba its test for negative ones."""
        exporter, importer, reverse = np.array([*self.rows.ends, self.rows.reverse], np.uint32)
        return exporter, importer, reverse

    def _by_pair(self, by_exporter: Array, by_importer: Array) -> Array:
        exporter, importer = self.rows.ends
        return by_exporter.take(exporter, -1) + by_importer.take(importer, -1)

    def lags(self, z: Array, transpose: bool = False) -> Array:
        exporter, importer = self.rows.ends
        R, C = self.rows.margins(z)
        m = self.rows.n - 2
        all_three = [z.take(self.rows.reverse, -1), (R.take(exporter, -1) - z) / m, (C.take(importer, -1) - z) / m]
        return np.array([all_three[slot] for slot in self.slots]).reshape(-1, *z.shape)

    def apply(self, rho: Array, z: Array, transpose: bool = False) -> Array:
        three = np.ascontiguousarray(self.padded(rho).reshape(len(EFFECTS), -1).T)
        vectors = np.require(z, float, ["C", "W"]).reshape(-1, self.size)
        out = complete_kernel.apply(self.rows.n, *self._indices, three, vectors)
        return out.reshape(*np.broadcast_shapes(rho.shape[:-1], z.shape[:-1]), self.size)

    def solve(self, rho: Array, v: Array, transpose: bool = False) -> Array:
        rho1, rho2, rho3 = three = self.padded(rho)[..., None]
        a, p, q = scalars(three, self.rows.n)
        # The margins of z solve a 2 x 2 system for each country. With them, each pair solves another.
        by_exporter, by_importer = self.rows.margins(v)
        S = by_exporter.sum(axis=-1, keepdims=True) / (1 - rho1 - rho2 - rho3)
        by_exporter = by_exporter + q * S
        by_importer = by_importer + p * S
        m11, m12 = 1 - rho2 + q, p - rho1
        m21, m22 = q - rho1, 1 - rho3 + p
        det = m11 * m22 - m12 * m21
        R = (m22 * by_exporter - m21 * by_importer) / det
        C = (m11 * by_importer - m12 * by_exporter) / det
        pushed = v + self._by_pair(p * R, q * C)
        return (a * pushed + rho1 * pushed.take(self.rows.reverse, -1)) / (a**2 - rho1**2)

    @cached_property
    def coverage(self) -> Array:
        return np.ones(len(self.effects))

    def edge(self, rho: Array) -> Array:
        return self.coverage

    def barriers(self, rho: Array, near: Array) -> Array:
        return np.array(factors(self.padded(rho), self.rows.n))

    def admissible(self, rho: Array) -> Array:
        return np.all(self.barriers(rho, rho) > 0, axis=0)

    def logdet(self, rho: Array) -> float:
        values = self.barriers(rho, rho)
        if not values.min() > 0:
            return -np.inf
        return float(np.dot(multiplicities(self.rows.n), np.log(values[:4])))

    def _derivatives(self, rho: Array) -> tuple[Array, Array]:
        """Return the gradient and the Hessian of log|A| in all three rho, by the chain rule."""
        three = self.padded(rho)
        h = 1 / (self.rows.n - 2)
        slopes = np.array([[0, -1, h], [0, h, -1], [-1, h, 0], [-1, 0, h]])  # of m11, m22, m12 and m21
        m11, m22, m12, m21 = np.array([1, 1, 0, 0]) + slopes @ three
        det_gradient = np.array([m22, m11, -m21, -m12]) @ slopes
        half = np.outer(slopes[0], slopes[1]) - np.outer(slopes[2], slopes[3])
        det_hessian = half + half.T
        values = np.array(factors(three, self.rows.n)[:4])
        powers = np.array(multiplicities(self.rows.n))
        relative = np.array([[-1, -1, -1], det_gradient, [-1, h, h], [1, h, h]]) / values[:, None]
        return powers @ relative, powers[1] * det_hessian / values[1] - (relative.T * powers) @ relative

    def logdet_gradient(self, rho: Array) -> Array:
        return self._derivatives(rho)[0][self.slots]

    def logdet_hessian(self, rho: Array) -> Array:
        return self._derivatives(rho)[1][self.slots][:, self.slots]

    @cached_property
    def column_products(self) -> Array:
        m = self.rows.n - 2
        return np.diag(np.array([1, 1 / m, 1 / m])[self.slots])[..., None]

    def _mean_eigenvalue(self, rho: Array, power: int) -> Array:
        """Return the constant diagonal of the inverse of A (``power`` 1) or of A'A (2)."""
        delta, det, symmetric, antisymmetric, trace = self.barriers(rho, rho)
        of_margins = trace / det if power == 1 else (trace**2 - 2 * det) / det**2
        parts = [delta**-power, of_margins, symmetric**-power, antisymmetric**-power]
        return np.dot(multiplicities(self.rows.n), parts) / self.size

    def multipliers(self, rho: Array) -> Array:
        return np.stack([self._mean_eigenvalue(rho, 1), 1 / self.delta(rho)], axis=-1)

    def marginal_variances(self, rho: Array) -> Array:
        return np.full(self.size, self._mean_eigenvalue(rho, 2))

    @cached_property
    def gram_weights(self) -> Array:
        """The weights that give L'L from the six forms (z'z, z'W_1 z, R'R, C'C, R'C, S^2), on the last axis."""
        own, mirror, rows, columns, cross, total = np.eye(complete_kernel.FORMS)
        m = self.rows.n - 2
        by_row = (rows - own) / m
        by_column = (columns - own) / m
        mixed = (cross - mirror) / m
        both = (total - cross - rows - columns + own) / m**2
        weights = np.array(
            [
                [own, mirror, by_row, by_column],
                [mirror, own, mixed, mixed],
                [by_row, mixed, ((m - 1) * rows + own) / m**2, both],
                [by_column, mixed, both, ((m - 1) * columns + own) / m**2],
            ]
        )
        kept = [0, *(1 + self.slots)]
        return np.ascontiguousarray(weights[kept][:, kept])

    def kernel(self, V: Array) -> Any:
        margins = map(np.ascontiguousarray, self.rows.margins(V))
        return complete_kernel.Kernel(self.rows.n, self.slots, *self._indices, self.gram_weights, V, *margins)

    def logdet_kernel(self) -> Any:
        return complete_kernel.ClosedForm(self.rows.n, self.slots)

    def restricted(self, kept: Array) -> Structure:
        return self if kept.all() else Incomplete(self.rows.take(kept), self.effects)
