"""The tuned model's two graphs of A: one for complete networks, and one for every other structure.

A layout holds its data, as arrays or as ``pm.Data``. Its methods need the latter. Its cells are where it keeps z.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from censar.common.arrays import Array
from censar.models.equation import Equation
from censar.models.pymc import edge
from censar.models.pymc.maps import LogDeterminant, Region
from censar.models.pymc.structure import LogDetOp, WeightArrays, complete_log_det
from censar.models.structures import complete_kernel
from censar.models.structures.complete import Complete
from censar.models.structures.contract import EFFECTS

LOG_ROOT_2PI = float(np.log(2 * np.pi) / 2)


class CompleteLayout(NamedTuple):
    """Cells are those of an n x n matrix, flattened."""

    countries: Any  # a one for each
    off_diagonal: Any
    pick_rho: Any  # takes theta to all three rho

    @classmethod
    def of(cls, equation: Equation, region: Region) -> "CompleteLayout":
        n = equation.structure.rows.n
        slots = [EFFECTS.index(effect) for effect in equation.effects]
        return cls(np.ones(n), 1 - np.eye(n), np.eye(len(EFFECTS))[:, slots] @ _pick_rho(equation))

    def ceiling(self, other_rho: TensorVariable) -> TensorVariable:
        """Return the edge's bound on the last rho (N3), from theta with 0 for all but the other rho."""
        return 1 - pt.sum(other_rho)

    def _rho(self, theta: TensorVariable) -> list[TensorVariable]:
        all_rho = self.pick_rho @ theta
        return [all_rho[j] for j in range(len(EFFECTS))]

    def log_det(self, theta: TensorVariable, function: LogDeterminant) -> TensorVariable:
        return complete_log_det(self._rho(theta), self.countries.shape[0])

    def log_normal(
        self, theta: TensorVariable, z: TensorVariable, X: TensorVariable, beta: TensorVariable, sigma: TensorVariable
    ) -> TensorVariable:
        """Return the normal log-density of A z - X beta. Dividing by a spares the gradient a pass over the network."""
        ones = self.countries
        n = ones.shape[0]
        rho = self._rho(theta)
        a, p, q = complete_kernel.scalars(rho, n)
        z = z.reshape((n, n))
        Az_over_a = z - rho[0] / a * z.T - (p / a * (z @ ones))[:, None] - q / a * (ones @ z)
        mean_over_a = (X @ (beta / a)).reshape((n, n))
        sum_of_squares = pt.sum(pt.sqr((Az_over_a - mean_over_a) * self.off_diagonal))
        return -0.5 * pt.sqr(a / sigma) * sum_of_squares - n * (n - 1) * (pt.log(sigma) + LOG_ROOT_2PI)


class GeneralLayout(NamedTuple):
    """Cells are the rows. The fields from ``diagonal`` on are those of `WeightArrays`."""

    one: Any  # one + pick_rho @ theta is (1, rho)
    pick_rho: Any
    stacked_edge: Any
    diagonal: Any
    group_shares: Any
    row_weights: Any
    exporter_group: Any
    importer_group: Any
    link_row: Any
    link_column: Any
    link_effect: Any
    link_weight: Any

    @classmethod
    def of(cls, equation: Equation, region: Region) -> "GeneralLayout":
        size = 1 + len(equation.effects)
        pick_rho = np.eye(size)[:, 1:] @ _pick_rho(equation)
        return cls(np.eye(size)[0], pick_rho, region.edge.reshape(-1, size), *WeightArrays.of(equation.structure))

    def _one_and_rho(self, theta: TensorVariable) -> TensorVariable:
        return self.one + self.pick_rho @ theta

    def ceiling(self, other_rho: TensorVariable) -> TensorVariable:
        return edge.symbolic_ceiling(self.stacked_edge, self._one_and_rho(other_rho))

    def log_det(self, theta: TensorVariable, function: LogDeterminant) -> TensorVariable:
        return LogDetOp(function).make_node(self._one_and_rho(theta)[1:]).outputs[0]

    def log_normal(
        self, theta: TensorVariable, z: TensorVariable, X: TensorVariable, beta: TensorVariable, sigma: TensorVariable
    ) -> TensorVariable:
        weights = WeightArrays(*(getattr(self, name) for name in WeightArrays._fields))
        sum_of_squares = pt.sum(pt.sqr(weights.apply(self._one_and_rho(theta), z) - X @ beta))
        return -0.5 * sum_of_squares / pt.sqr(sigma) - z.shape[0] * (pt.log(sigma) + LOG_ROOT_2PI)


Layout = CompleteLayout | GeneralLayout


def layout_type(equation: Equation) -> type[Layout]:
    """Return the kind of layout that serves the equation."""
    return CompleteLayout if isinstance(equation.structure, Complete) else GeneralLayout


def cells(equation: Equation) -> tuple[Array, int]:
    """Return the cell of each row, and the number of cells."""
    rows = equation.structure.rows
    if layout_type(equation) is CompleteLayout:
        return rows.exporter * rows.n + rows.ends[1], rows.n**2
    return np.arange(rows.size), rows.size


def matrix_order(equation: Equation) -> Callable[[Array], Array]:
    """Return how matrices with a row for each cell are stored.

    BLAS is quickest by column. But to numba, an empty matrix is stored by row, and would need its own compilation.
    """
    return np.asfortranarray if layout_type(equation) is CompleteLayout else np.ascontiguousarray


def _pick_rho(equation: Equation) -> Array:
    return np.eye(len(equation.parameters))[equation.blocks.rho]
