"""The maps from NUTS's coordinates to the parameters and the latent values.

They change how fast a sampler moves and nothing else, because each comes with its Jacobian.
Numbers such as (N1) are equations of ``docs/algorithms.md``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from censar.common.arrays import Array
from censar.models.equation import Equation
from censar.models.prior_set import PriorSet
from censar.models.pymc import edge
from censar.models.pymc.density_kernel import LatentMap
from censar.models.structures.contract import Structure

LogDeterminant = Callable[[Array], tuple[float, Array]]  # takes rho to log|A| and its gradient

LOG_2 = float(np.log(2))
OUT_OF_REACH = 1e20  # in units of softness: where a bound that does not exist is put. Single precision holds it.


class ParameterMap(NamedTuple):
    """The constants of (N2) to (N5), which take ``theta_raw`` to theta."""

    centre: Array
    whitening: Array
    regression: Array
    softness: Array
    funnel_width: Array  # at the intercept: the delta below which the prior of the mean level is narrower than the data

    @property
    def covariance(self) -> Array:
        """The covariance of theta away from its bounds, if ``theta_raw`` is standard normal."""
        root = self.whitening + self.regression @ self.whitening
        return root @ root.T

    def finite(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Return the bounds of theta with finite numbers in place of infinite ones."""
        reach = OUT_OF_REACH * self.softness
        return np.maximum(lower, self.centre - reach), np.minimum(upper, self.centre + reach)


@dataclass(frozen=True, eq=False)
class ExactLogDeterminant:
    """The structure's own log|A|, with a gradient of 0 outside the region."""

    structure: Structure

    def __call__(self, rho: Array) -> tuple[float, Array]:
        if not len(rho):
            return 0.0, rho
        value = self.structure.logdet(rho) if np.isfinite(rho).all() else -np.inf
        return value, self.structure.logdet_gradient(rho) if value > -np.inf else np.zeros(len(rho))


class Region(NamedTuple):
    """The edge of (N3), as ``edge.py`` describes it, and log|A| for a structure that has no closed form."""

    edge: Array
    log_det: LogDeterminant


class Coordinates(NamedTuple):
    """Coordinates in which the posterior is close to independent standard normals."""

    parameters: ParameterMap
    latent: LatentMap
    region: Region


class Submodel(NamedTuple):
    """All that a PyMC model needs to know of one equation."""

    equation: Equation
    priors: PriorSet
    coordinates: Coordinates


def placeholder(equation: Equation) -> Coordinates:
    """Return coordinates of the right shapes that are fitted to nothing."""
    size = len(equation.parameters)
    count = len(equation.latent)
    parameters = ParameterMap(
        centre=np.zeros(size),
        whitening=np.eye(size),
        regression=np.zeros((size, size)),
        softness=np.ones(size),
        funnel_width=np.zeros(size),
    )
    latent = LatentMap(
        unit=np.ones(count),
        location=np.zeros(count),
        response=np.zeros((size, count)),
        scale=np.ones(count),
        partner_weight=np.zeros(count),
    )
    region = Region(edge.flat(equation.structure.coverage), ExactLogDeterminant(equation.structure))
    return Coordinates(parameters, latent, region)


def softplus(x: TensorVariable) -> TensorVariable:
    """Return log(1 + e^x) in a form that shares its one exponential with its gradient."""
    return pt.log(0.5 + 0.5 * pt.exp(x)) + LOG_2


class Clamped(NamedTuple):
    """Values inside their intervals, and the logarithm of each one's slope."""

    value: TensorVariable
    log_slope: TensorVariable


def clamp(x: TensorVariable, lower: TensorVariable, upper: TensorVariable, softness: TensorVariable) -> Clamped:
    """Map the line onto an interval, as the identity away from its ends (N1)."""
    raised = softplus((lower - x) / softness)
    lowered = softplus((x - upper) / softness)
    narrowness = pt.log1p(-pt.exp((lower - upper) / softness))
    return Clamped(x + softness * (raised - lowered), narrowness - raised - lowered)
