"""The maps from NUTS's coordinates to the parameters and the latent values.

They change how fast a sampler moves and nothing else, because each comes with its Jacobian.
Numbers such as (N1) are equations of ``docs/algorithms.md``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import permutations
from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.models import sweeps
from censar.models.equation import Equation
from censar.models.prior_set import PriorSet
from censar.models.priors import GAUSSIAN, Prior
from censar.models.pymc.density_kernel import LatentMap, LatentModel, ResidualModel
from censar.models.pymc.parameters_kernel import ABSENT, DEGREE, ParameterModel
from censar.models.structures import complete_kernel
from censar.models.structures.contract import Structure

LogDeterminant = Callable[[Array], tuple[float, Array]]  # takes rho to log|A| and its gradient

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


@dataclass(frozen=True, eq=False)
class ExactLogDeterminant:
    """The structure's own log|A|, with a gradient of 0 outside the region."""

    structure: Structure

    def __call__(self, rho: Array) -> tuple[float, Array]:
        if not len(rho):
            return 0.0, rho
        value = self.structure.logdet(rho) if np.isfinite(rho).all() else -np.inf
        return value, self.structure.logdet_gradient(rho) if value > -np.inf else np.zeros(len(rho))


def symmetrised(form: Array) -> Array:
    """Return the symmetric array that has the same cubic form."""
    return np.mean([form.transpose(order) for order in permutations(range(DEGREE))], axis=0)


def flat_edge(weights: Array) -> Array:
    """Return the edge whose form is 1 - weights'rho. With weights of 0 it bounds nothing."""
    form = np.zeros((1 + len(weights),) * DEGREE)
    form[0, 0] = np.append(1, -weights)
    return symmetrised(form)


class Region(NamedTuple):
    """The edge of the admissible region, and log|A| within it.

    The edge is where a cubic form in (1, rho) is 0, as in (N3). The form is a symmetric array with three axes. Its
    value is positive inside, and linear in the last rho.
    """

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

    @property
    def other_priors(self) -> dict[int, Prior]:
        """The priors that are not a normal or flat density on an interval, by position in theta."""
        listed = [self.priors.by_term[name] for name in self.equation.parameters]
        return {j: prior for j, prior in enumerate(listed) if prior.family not in GAUSSIAN}

    def parameter_model(self) -> ParameterModel:
        priors = self.priors
        parameters = self.coordinates.parameters
        reach = OUT_OF_REACH * parameters.softness
        precision = priors.precision.copy()
        precision[list(self.other_priors)] = 0
        return ParameterModel(
            **{name: np.ascontiguousarray(values) for name, values in parameters._asdict().items()},
            lower=np.maximum(priors.lower, parameters.centre - reach),
            upper=np.minimum(priors.upper, parameters.centre + reach),
            edge=np.ascontiguousarray(self.coordinates.region.edge),
            coverage=self.equation.structure.coverage,
            level=ABSENT if priors.level is None else priors.level,
            centring=priors.centring,
            prior_mean=priors.mean,
            prior_precision=precision,
        )

    def latent_model(self) -> LatentModel:
        equation = self.equation
        return LatentModel(
            map=LatentMap(*map(np.ascontiguousarray, self.coordinates.latent)),
            partner=equation.latent_partners.astype(np.uint32),
            is_bounded=equation.bounded.astype(float),
            reciprocity=equation.effects.index("reciprocity") if "reciprocity" in equation.effects else ABSENT,
            sigma=self._sigma,
        )

    def residual_model(self) -> ResidualModel:
        equation = self.equation
        layout = sweeps.layout(equation, equation.filled)
        k = len(equation.effects)
        first = 0 if equation.is_padded else k
        return ResidualModel(
            kernel=equation.structure.kernel(layout.V),
            latent=layout.latent,
            filled=equation.filled,
            V=np.ascontiguousarray(np.vstack([equation.offsets[first:], equation.X.T])),
            of_V=np.arange(first, equation.blocks.beta.stop),
            countries=layout.countries,
            closed_form=equation.structure.logdet_kernel() or complete_kernel.NO_EFFECTS,
            effects=k,
            sigma=self._sigma,
        )

    @property
    def _sigma(self) -> int:
        return self.equation.blocks.sigma.start if self.equation.has_sigma else ABSENT
