"""A(rho) and the errors' density in PyTensor.

``rho`` is a vector in the order of the model's effects, and ``z`` has a value for each row.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.tensor import TensorVariable
from scipy import sparse

from censar.models.equation import Equation
from censar.models.pymc.maps import LogDeterminant
from censar.models.rows import Rows
from censar.models.structures import complete_kernel
from censar.models.structures.complete import Complete
from censar.models.structures.contract import Structure
from censar.models.structures.pooled import Pooled


class WithGradient(Op):
    """Calls a Python function of a vector, which returns a number and its gradient."""

    def __init__(self, function: LogDeterminant) -> None:
        self.function = function

    def make_node(self, rho: Any) -> Apply:
        return Apply(self, [pt.cast(rho, "float64")], [pt.dscalar(), pt.dvector()])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        for output, value in zip(outputs, self.function(np.array(inputs[0])), strict=True):
            output[0] = np.array(value)

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], weights: Sequence[Any]) -> list[Any]:
        if isinstance(weights[1].type, pt.TensorType):
            raise NotImplementedError("Only a complete network has second derivatives.")
        return [weights[0] * outputs[1]]

    L_op = pullback  # its name in PyTensor 2


def _times(matrix: sparse.sparray, z: TensorVariable) -> TensorVariable:
    entries = matrix.tocoo()
    return pt.zeros(matrix.shape[0])[entries.row].inc(entries.data * z[entries.col])


def _country_sums(rows: Rows, z: TensorVariable) -> TensorVariable:
    """Return U'z."""
    first, second = rows.memberships
    return pt.zeros(len(rows.counts))[first].inc(z)[second].inc(z)


def apply(structure: Structure, rho: TensorVariable, z: TensorVariable) -> TensorVariable:
    """Return A z."""
    if not structure.effects:
        return z
    if isinstance(structure, Complete):
        return _apply_complete(structure, rho, z)
    parts = structure.sparse_parts if isinstance(structure, Pooled) else map(structure.matrix, structure.effects)
    out = z - sum(rho[a] * _times(part, z) for a, part in enumerate(parts))
    if isinstance(structure, Pooled) and structure.group_shares.any():
        first, second = structure.rows.memberships
        pooled = pt.dot(rho, structure.group_shares) * _country_sums(structure.rows, z)
        out -= structure.rows.row_weights * (pooled[first] + pooled[second])
    return out


def _apply_complete(structure: Complete, rho: TensorVariable, z: TensorVariable) -> TensorVariable:
    rows = structure.rows
    n = rows.n
    all_rho = _all_effects(structure, rho)
    a, p, q = complete_kernel.scalars(all_rho, n)
    reverse = z[rows.reverse]
    exports = z.reshape((n, n - 1)).sum(axis=1)
    imports = reverse.reshape((n, n - 1)).sum(axis=1)
    return a * z - all_rho[0] * reverse - p * exports[rows.exporter] - q * imports[rows.importer]


def log_residuals(
    equation: Equation,
    z: TensorVariable,
    rho: TensorVariable,
    beta: TensorVariable,
    sd: TensorVariable,
    sigma: TensorVariable,
) -> TensorVariable:
    """Return the log-density of e = A z - X beta, with any country effects integrated out."""
    e = apply(equation.structure, rho, z) - pt.dot(equation.X, beta)
    if equation.is_padded:  # the lags of the rows that lack neighbours
        e -= pt.dot(rho, equation.offsets)
    value = pm.logp(pm.Normal.dist(0, sigma), e).sum()
    if not equation.sides:
        return value
    countries = equation.countries
    ratios = pt.dot(sd / sigma, countries.on_side)
    factor = pt.linalg.cholesky(np.eye(len(countries.gram)) + ratios[:, None] * countries.gram * ratios)
    whitened = pt.linalg.solve_triangular(factor, ratios * _country_sums(equation.rows, e), lower=True)
    return value + pt.sum(pt.sqr(whitened / sigma)) / 2 - pt.sum(pt.log(pt.diagonal(factor)))


def log_det(structure: Structure, function: LogDeterminant, rho: TensorVariable) -> TensorVariable:
    """Return log|A|, or minus infinity outside the admissible region. ``function`` serves without a closed form."""
    if not structure.effects:
        return pt.zeros(())
    if not isinstance(structure, Complete):
        return WithGradient(function)(rho)[0]
    n = structure.rows.n
    *factors, trace = complete_kernel.factors(_all_effects(structure, rho), n)
    powers = complete_kernel.multiplicities(n)
    value = sum(power * pt.log(factor) for power, factor in zip(powers, factors, strict=True))
    inside = (factors[0] > 0) & (factors[1] > 0) & (factors[2] > 0) & (factors[3] > 0) & (trace > 0)
    return pt.switch(inside, value, -np.inf)


def _all_effects(structure: Structure, rho: TensorVariable) -> list[TensorVariable]:
    """Return rho of reciprocity, exporter and importer, with 0 for an effect that is left out."""
    by_effect = {effect: rho[j] for j, effect in enumerate(structure.effects)}
    return [by_effect.get(effect, pt.zeros(())) for effect in structure.rows.effects]
