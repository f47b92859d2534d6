"""PyMC transforms that let ``pm.sample`` explore the plain model with its default settings.

Like PyMC's own logarithm for a positive variable, they belong to the sampler and leave the model as it is.
``forward`` takes a variable to the sampler's coordinate, and ``backward`` returns. Their ``inputs`` end with the
distribution's parameters.
Numbers such as (N1) are equations of ``docs/algorithms.md``.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform
from pytensor.tensor import TensorVariable

from censar.common.arrays import Array
from censar.models.equation import Equation
from censar.models.pymc.density_kernel import LatentMap
from censar.models.pymc.maps import Coordinates
from censar.models.pymc.parameters_kernel import DEGREE, MIN_SLOPE


def clamp(x: TensorVariable, lower: Any, upper: Any, softness: Array) -> tuple[TensorVariable, TensorVariable]:
    """Map the line onto an interval, as the identity away from its ends (N1). Also return the log-Jacobian."""
    raised = pt.softplus((lower - x) / softness)
    lowered = pt.softplus((x - upper) / softness)
    narrowness = pt.log1p(-pt.exp((lower - upper) / softness))
    return x + softness * (raised - lowered), pt.sum(narrowness - raised - lowered)


class Whitened(Transform):
    """Removes the posterior correlation of coefficients, which covariates that are not centred bring."""

    name = "whitened"
    ndim_supp = 1

    def __init__(self, centre: Array, covariance: Array) -> None:
        self.centre = centre
        self.root = np.linalg.cholesky(covariance)

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return pt.dot(np.linalg.inv(self.root), value - self.centre).astype(value.dtype)

    def backward(self, raw: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return (self.centre + pt.dot(self.root, raw)).astype(raw.dtype)

    def log_jac_det(self, raw: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return pt.constant(np.log(np.diag(self.root)).sum(), dtype=raw.dtype)


class NarrowerOfTwo(Transform):
    """Scales a normal variable by the data's or the prior's standard deviation, whichever is much the smaller.

    The prior of the centred intercept narrows to a point at the edge of the region, which would make a funnel.
    """

    name = "scaled"
    ndim_supp = 0

    def __init__(self, posterior_sd: float) -> None:
        self.posterior_sd = float(posterior_sd)

    def _scale(self, inputs: tuple[TensorVariable, ...]) -> TensorVariable:
        prior_sd = inputs[-1]
        return (prior_sd**-2 + self.posterior_sd**-2) ** -0.5

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return (value / self._scale(inputs)).astype(value.dtype)

    def backward(self, raw: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return (raw * self._scale(inputs)).astype(raw.dtype)

    def log_jac_det(self, raw: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return pt.log(self._scale(inputs))


class InsideRegion(Transform):
    """Whitens rho, and keeps it within its priors' bounds and inside the edge: (N1) to (N3)."""

    name = "region"
    ndim_supp = 1

    def __init__(self, lower: Array, upper: Array, coordinates: Coordinates) -> None:
        k = len(lower)
        hints = coordinates.parameters
        self.edge = coordinates.region.edge
        self.lower = lower
        self.upper = upper
        self.softness = hints.softness[:k]
        self.whitened = Whitened(hints.centre[:k], hints.covariance[:k, :k])
        self.is_last = np.arange(k) == k - 1

    def _upper(self, rho: TensorVariable) -> TensorVariable:
        """Return the upper bounds. The last one depends on the other rho (N3)."""
        others = pt.concatenate([[1.0], rho * ~self.is_last])
        third = pt.sum(self.edge * others * others[:, None], axis=(1, 2))
        slope = -DEGREE * third[-1]
        ceiling = pt.switch(slope > MIN_SLOPE, pt.sum(third * others) / pt.maximum(slope, MIN_SLOPE), np.inf)
        return pt.switch(self.is_last, pt.minimum(self.upper, ceiling), self.upper)

    def clamped(self, free: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
        """Return rho and the log-Jacobian, given the result of (N2)."""
        others, _ = clamp(free, self.lower, self.upper, self.softness)
        return clamp(free, self.lower, self._upper(others), self.softness)

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        from_lower = pt.log1mexp((self.lower - value) / self.softness)
        from_upper = pt.log1mexp((value - self._upper(value)) / self.softness)
        return self.whitened.forward(value + self.softness * (from_lower - from_upper)).astype(value.dtype)

    def backward(self, raw: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self.clamped(self.whitened.backward(raw))[0].astype(raw.dtype)

    def log_jac_det(self, raw: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self.clamped(self.whitened.backward(raw))[1] + self.whitened.log_jac_det(raw)


class WithinBounds(Transform):
    """Measures each latent value from where the parameters predict it, and keeps it within its bound: (N7), (N8)."""

    name = "within"
    ndim_supp = 1

    def __init__(self, equation: Equation, constants: LatentMap) -> None:
        self.censoring_point = equation.censoring_point
        self.bounded = equation.bounded
        self.constants = constants

    def _position(self, inputs: tuple[TensorVariable, ...]) -> tuple[TensorVariable, TensorVariable]:
        """Return the predicted x, and the unit in which a distance is measured."""
        *_, rho, beta, sd, sigma, _ = inputs
        theta = pt.concatenate([rho, beta, sd, sigma[None]])[: len(self.constants.response)]
        predicted = (self.constants.location + pt.dot(theta, self.constants.response)) / sigma
        return predicted, sigma * self.constants.unit

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        predicted, unit = self._position(inputs)
        distance = (self.censoring_point - value) / unit
        x = distance + pt.switch(self.bounded, pt.log1mexp(-distance), 0)
        return ((x - predicted) / self.constants.scale).astype(value.dtype)

    def backward(self, raw: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        predicted, unit = self._position(inputs)
        x = predicted + self.constants.scale * raw
        return (self.censoring_point - unit * pt.switch(self.bounded, pt.softplus(x), x)).astype(raw.dtype)

    def log_jac_det(self, raw: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        predicted, unit = self._position(inputs)
        x = predicted + self.constants.scale * raw
        return pt.sum(pt.log(pt.abs(unit) * self.constants.scale) - self.bounded * pt.softplus(-x))
