"""A(rho) in PyTensor: all that the PyMC models know of which rows depend on which.

``rho`` is a vector in the order of the model's effects, and ``z`` has a value for each row.
"""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from censar.models import operator
from censar.models.network import Network


def apply(network: Network, rho: TensorVariable, z: TensorVariable) -> TensorVariable:
    """Return A z."""
    n = network.n
    index = operator.dyads(n)
    all_rho = _all_effects(network, rho)
    a, p, q = operator.scalars(all_rho, n)
    reverse = z[index.reverse]
    exports = z.reshape((n, n - 1)).sum(axis=1)
    imports = reverse.reshape((n, n - 1)).sum(axis=1)
    return a * z - all_rho[0] * reverse - p * exports[index.exporter] - q * imports[index.importer]


def log_det(network: Network, rho: TensorVariable) -> TensorVariable:
    """Return log|A|, or minus infinity outside the admissible region."""
    return complete_log_det(_all_effects(network, rho), network.n)


def complete_log_det(all_rho: Sequence[TensorVariable], n: int | TensorVariable) -> TensorVariable:
    """Return `log_det` for a complete network whose size may be symbolic, from all three rho."""
    *factors, trace = operator.factors(all_rho, n)
    powers = operator.multiplicities(n)
    value = sum(power * pt.log(factor) for power, factor in zip(powers, factors, strict=True))
    inside = (factors[0] > 0) & (factors[1] > 0) & (factors[2] > 0) & (factors[3] > 0) & (trace > 0)
    return pt.switch(inside, value, -np.inf)


def _all_effects(network: Network, rho: TensorVariable) -> list[TensorVariable]:
    """Return rho of reciprocity, exporter and importer, with 0 for an effect that is left out."""
    by_effect = {effect: rho[j] for j, effect in enumerate(network.effects)}
    return [by_effect.get(effect, pt.zeros(())) for effect in operator.EFFECTS]
