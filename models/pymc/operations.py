"""PyTensor operations whose values and gradients come from Python or from compiled code."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op

from censar.common.compiling import boxed
from censar.models.pymc import density_kernel
from censar.models.pymc.density_kernel import LatentModel, ResidualModel


class Function(Op):
    """A function of vectors, whose outputs have the given numbers of axes. It has no gradient."""

    def __init__(self, function: Callable[..., Sequence[Any]], *axes: int) -> None:
        self.function = function
        self.axes = axes

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=(None,) * count) for count in self.axes]
        return Apply(self, [pt.cast(each, "float64") for each in inputs], outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        for output, value in zip(outputs, self.function(*map(np.array, inputs)), strict=True):
            output[0] = np.array(value)


class WithGradient(Function):
    """A function that returns a number, and then its gradient in each input."""

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], weights: Sequence[Any]) -> list[Any]:
        if any(isinstance(weight.type, pt.TensorType) for weight in weights[1:]):
            raise NotImplementedError("Only the plain form of a complete network has second derivatives.")
        return [weights[0] * gradient for gradient in outputs[1:]]

    L_op = pullback  # its name in PyTensor 2


def residual_density(model: ResidualModel, theta: Any, distances: Any) -> Sequence[Any]:
    """Call the compiled function. An operation keeps the model as a tuple, since a box cannot go to another process."""
    return density_kernel.residual_density(boxed(model), theta, distances)


class ToDistances(Function):
    """Takes theta and ``latent_raw`` to the distances and the logarithm of the Jacobian."""

    def __init__(self, model: LatentModel) -> None:
        super().__init__(self._forwards, 1, 0)
        self.model = model

    def _forwards(self, theta: Any, raw: Any) -> Sequence[Any]:
        return density_kernel.to_distances(boxed(self.model), theta, raw)[:2]

    def _backwards(self, theta: Any, raw: Any, in_distances: Any, weight: Any) -> Sequence[Any]:
        model = boxed(self.model)
        mapped = density_kernel.to_distances(model, theta, raw)
        return density_kernel.from_distances(model, theta, raw, mapped, in_distances, float(weight))

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], weights: Sequence[Any]) -> list[Any]:
        used = [
            weight if isinstance(weight.type, pt.TensorType) else pt.zeros_like(output)
            for weight, output in zip(weights, outputs, strict=True)
        ]
        return Function(self._backwards, 1, 1)(*inputs, *used)

    L_op = pullback
