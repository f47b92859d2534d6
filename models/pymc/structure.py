"""A(rho) in PyTensor: all that the PyMC models know of which rows depend on which.

``rho`` is a vector in the order of the model's effects, and ``z`` has a value for each row.
"""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from censar.models.equation import Equation
from censar.models.structures import complete_kernel
from censar.models.structures.contract import EFFECTS


def apply(equation: Equation, rho: TensorVariable, z: TensorVariable) -> TensorVariable:
    """Return A z."""
    n = equation.structure.rows.n
    index = equation.structure.rows
    all_rho = _all_effects(equation, rho)
    a, p, q = complete_kernel.scalars(all_rho, n)
    reverse = z[index.reverse]
    exports = z.reshape((n, n - 1)).sum(axis=1)
    imports = reverse.reshape((n, n - 1)).sum(axis=1)
    return a * z - all_rho[0] * reverse - p * exports[index.exporter] - q * imports[index.importer]


def log_det(equation: Equation, rho: TensorVariable) -> TensorVariable:
    """Return log|A|, or minus infinity outside the admissible region."""
    return complete_log_det(_all_effects(equation, rho), equation.structure.rows.n)


def complete_log_det(all_rho: Sequence[TensorVariable], n: int | TensorVariable) -> TensorVariable:
    """Return `log_det` for a complete network whose size may be symbolic, from all three rho."""
    *factors, trace = complete_kernel.factors(all_rho, n)
    powers = complete_kernel.multiplicities(n)
    value = sum(power * pt.log(factor) for power, factor in zip(powers, factors, strict=True))
    inside = (factors[0] > 0) & (factors[1] > 0) & (factors[2] > 0) & (factors[3] > 0) & (trace > 0)
    return pt.switch(inside, value, -np.inf)


def _all_effects(equation: Equation, rho: TensorVariable) -> list[TensorVariable]:
    """Return rho of reciprocity, exporter and importer, with 0 for an effect that is left out."""
    by_effect = {effect: rho[j] for j, effect in enumerate(equation.effects)}
    return [by_effect.get(effect, pt.zeros(())) for effect in EFFECTS]
