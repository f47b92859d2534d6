"""A(rho) in PyTensor: all that the PyMC models know of which rows depend on which.

``rho`` is a vector in the order of the model's effects, and ``z`` has a value for each row.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.tensor import TensorVariable

from censar.models.pymc.maps import LogDeterminant
from censar.models.structures import complete_kernel
from censar.models.structures.complete import Complete
from censar.models.structures.contract import EFFECTS, Structure
from censar.models.structures.pooled import Pooled
from censar.models.structures.sparse import Sparse


class WeightArrays(NamedTuple):
    """Any other structure than a complete network, as A = S - U K U'. Arrays over effects start with one for I."""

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
    def of(cls, structure: Structure) -> "WeightArrays":
        """Return the arrays."""
        if not isinstance(structure, Pooled):
            matrices = {f"W{k}": structure.matrix(effect) for k, effect in enumerate(structure.effects)}
            structure = Sparse(structure.rows, (), matrices)
        links = structure.link_entries
        rows = structure.rows
        ends = (rows.memberships if rows.sides else np.zeros((2, rows.size))).astype(np.uint32)
        group_shares = np.zeros((1 + len(structure.effects), max(len(rows.counts), 1)))
        group_shares[1:, : len(rows.counts)] = structure.group_shares
        return cls(
            diagonal=np.vstack([np.ones(structure.size), structure.row_shares]),
            group_shares=group_shares,
            row_weights=rows.row_weights,
            exporter_group=ends[0],
            importer_group=ends[1],
            link_row=links.row,
            link_column=np.repeat(np.arange(structure.size, dtype=np.uint32), np.diff(links.start)),
            link_effect=1 + links.effect.astype(np.uint32),
            link_weight=links.weight,
        )

    def apply(self, one_and_rho: TensorVariable, z: TensorVariable) -> TensorVariable:
        """Return A z, once the fields are tensors."""
        shares = pt.dot(one_and_rho, self.group_shares)
        pooled = shares * pt.zeros(shares.shape)[self.exporter_group].inc(z)[self.importer_group].inc(z)
        means = self.row_weights * (pooled[self.exporter_group] + pooled[self.importer_group])
        unlinked = pt.dot(one_and_rho, self.diagonal) * z - means
        return unlinked[self.link_row].inc(-one_and_rho[self.link_effect] * self.link_weight * z[self.link_column])


class LogDetOp(Op):
    """log|A| and its gradient from Python, where there is no closed form."""

    def __init__(self, function: LogDeterminant) -> None:
        self.function = function

    def make_node(self, rho: Any) -> Apply:
        return Apply(self, [pt.cast(rho, "float64")], [pt.dscalar(), pt.dvector()])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        value, gradient = self.function(np.array(inputs[0]))
        outputs[0][0] = np.array(value)
        outputs[1][0] = np.array(gradient)

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], weights: Sequence[Any]) -> list[Any]:
        if isinstance(weights[1].type, pt.TensorType):
            raise NotImplementedError("log|A| has no second derivative in PyTensor, except on a complete network.")
        return [weights[0] * outputs[1]]

    L_op = pullback  # its name in PyTensor 2


def apply(structure: Structure, rho: TensorVariable, z: TensorVariable) -> TensorVariable:
    """Return A z."""
    if not structure.effects:
        return z
    if not isinstance(structure, Complete):
        weights = WeightArrays(*map(pt.as_tensor, WeightArrays.of(structure)))
        return weights.apply(pt.concatenate([[1.0], rho]), z)
    rows = structure.rows
    n = rows.n
    all_rho = _all_effects(structure, rho)
    a, p, q = complete_kernel.scalars(all_rho, n)
    reverse = z[rows.reverse]
    exports = z.reshape((n, n - 1)).sum(axis=1)
    imports = reverse.reshape((n, n - 1)).sum(axis=1)
    return a * z - all_rho[0] * reverse - p * exports[rows.exporter] - q * imports[rows.importer]


def log_det(structure: Structure, function: LogDeterminant, rho: TensorVariable) -> TensorVariable:
    """Return log|A|, or minus infinity outside the admissible region. ``function`` serves without a closed form."""
    if not structure.effects:
        return pt.zeros(())
    if isinstance(structure, Complete):
        return complete_log_det(_all_effects(structure, rho), structure.rows.n)
    return LogDetOp(function).make_node(rho).outputs[0]


def complete_log_det(all_rho: Sequence[TensorVariable], n: int | TensorVariable) -> TensorVariable:
    """Return `log_det` for a complete network whose size may be symbolic, from all three rho."""
    *factors, trace = complete_kernel.factors(all_rho, n)
    powers = complete_kernel.multiplicities(n)
    value = sum(power * pt.log(factor) for power, factor in zip(powers, factors, strict=True))
    inside = (factors[0] > 0) & (factors[1] > 0) & (factors[2] > 0) & (factors[3] > 0) & (trace > 0)
    return pt.switch(inside, value, -np.inf)


def _all_effects(structure: Structure, rho: TensorVariable) -> list[TensorVariable]:
    """Return rho of reciprocity, exporter and importer, with 0 for an effect that is left out."""
    by_effect = {effect: rho[j] for j, effect in enumerate(structure.effects)}
    return [by_effect.get(effect, pt.zeros(())) for effect in EFFECTS]
