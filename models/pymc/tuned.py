"""The tuned PyMC model, which ``fit("nuts")`` samples.

The latent values' map and the residuals' density are compiled operations. In the parameters' map, masks stand where
slices of theta would, so that one compiled graph serves any number of terms.
Numbers such as (N1) are equations of ``docs/algorithms.md``.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from censar.models import sweeps
from censar.models.equation import Equation
from censar.models.prior_set import PriorSet
from censar.models.priors import GAUSSIAN, Prior
from censar.models.pymc import density_kernel, edge, structure
from censar.models.pymc.density_kernel import ABSENT, Compiled, LatentMap
from censar.models.pymc.maps import Submodel, clamp
from censar.models.pymc.operations import ToGaps, WithGradient


class Constants(NamedTuple):
    """What the parameters' map and priors need, as arrays or as tensors."""

    is_last_rho: Any
    is_other_rho: Any
    is_level: Any
    one: Any  # one + pick_rho @ theta is (1, rho)
    pick_rho: Any
    stacked_edge: Any
    coverage: Any  # delta is 1 - coverage @ theta
    centring: Any
    prior_root: Any  # prior_root @ theta - prior_shift is standard normal under the normal priors
    prior_shift: Any
    lower: Any
    upper: Any
    centre: Any
    whitening: Any
    regression: Any
    softness: Any
    funnel_width: Any


def other_priors(equation: Equation, priors: PriorSet) -> dict[int, Prior]:
    """Return the priors that are not a normal or flat density on an interval, by position in theta."""
    listed = [priors.by_term[name] for name in equation.parameters]
    return {j: prior for j, prior in enumerate(listed) if prior.family not in GAUSSIAN}


def constants(part: Submodel) -> Constants:
    equation, priors, coordinates = part
    identity = np.eye(len(equation.parameters))
    pick_rho = identity[equation.blocks.rho]
    precision = priors.precision.copy()
    precision[list(other_priors(equation, priors))] = 0
    values = Constants(
        pick_rho[-1:].sum(axis=0),
        pick_rho[:-1].sum(axis=0),
        (np.arange(len(identity)) == priors.level).astype(float),
        np.eye(1 + len(pick_rho))[0],
        np.vstack([np.zeros(len(identity)), pick_rho]),
        coordinates.region.edge.reshape(-1, 1 + len(pick_rho)),
        equation.structure.coverage @ pick_rho,
        priors.centring,
        np.sqrt(precision)[:, None] * priors.centring,
        np.sqrt(precision) * priors.mean,
        *coordinates.parameters.finite(priors.lower, priors.upper),
        *coordinates.parameters,
    )
    return Constants(*map(np.ascontiguousarray, values))


def compiled(part: Submodel) -> Compiled:
    """Return the equation as the compiled operations take it."""
    equation, back = part.equation.orthonormal()
    beta = equation.blocks.beta
    layout = sweeps.layout(equation, equation.filled)
    return Compiled(
        layout=layout,
        of_bounds=layout.V @ layout.V[len(equation.terms) :].T,
        to_orthonormal=np.ascontiguousarray(np.linalg.inv(back[beta, beta])),
        map=LatentMap(*map(np.ascontiguousarray, part.coordinates.latent)),
        is_bounded=equation.bounded.astype(float),
        reciprocity=equation.effects.index("reciprocity") if "reciprocity" in equation.effects else ABSENT,
        sigma=equation.blocks.sigma.start if equation.has_sigma else ABSENT,
    )


def build(parts: Sequence[Submodel]) -> pm.Model:
    """Build the model, apart from any that the caller has open."""
    with pm.Model(model=None) as model:
        for part in parts:
            _add_equation(model, part)
    return model


def _add_equation(model: pm.Model, part: Submodel) -> None:
    equation, priors, coordinates = part
    prefix = equation.prefix
    coords = {
        "parameter": equation.parameters,
        "effect": equation.effects,
        "term": equation.terms,
        "side": equation.sides,
        "latent_dyad": equation.structure.rows.names[equation.latent],
    }
    model.add_coords({prefix + dimension: labels for dimension, labels in coords.items()})
    dimensions = {"rho": prefix + "effect", "beta": prefix + "term", "sd": prefix + "side", "sigma": None}

    def named(block: str, theta: TensorVariable) -> TensorVariable:
        """Put a named variable in a block's place, so that ``pm.do`` on it reaches all that follows."""
        where = getattr(equation.blocks, block)
        if where.start == where.stop and block != "beta":
            return theta
        where = where if dimensions[block] else where.start
        if prefix + block not in model.named_vars:
            pm.Deterministic(prefix + block, theta[where], dims=dimensions[block])
        return theta[where].set(model[prefix + block])

    raw = pm.Flat(prefix + "theta_raw", dims=prefix + "parameter")
    tensors = Constants(*map(pt.as_tensor, constants(part)))
    theta, log_jacobian, log_prior = map_parameters(raw, tensors, other_priors(equation, priors), named)
    for block in dimensions:
        theta = named(block, theta)
    theta = pm.Deterministic(prefix + "theta", theta, dims=prefix + "parameter")

    kernel = compiled(part)
    gaps = pt.zeros(0)
    if len(equation.latent):
        # The latent values have no prior of their own: a flat density within their bounds, and a Jacobian.
        gaps, of_latent = ToGaps(kernel)(theta, pm.Flat(prefix + "latent_raw", dims=prefix + "latent_dyad"))
        gaps = pm.Deterministic(prefix + "gap", gaps, dims=prefix + "latent_dyad")
        log_jacobian += of_latent

    residual_density = WithGradient(partial(density_kernel.residual_density, kernel), 0, 1, 1)
    rho = theta[equation.blocks.rho]
    pm.Potential(prefix + "log_jacobian", log_jacobian)
    pm.Potential(prefix + "log_prior", log_prior)
    pm.Potential(prefix + "log_det_A", structure.log_det(equation.structure, coordinates.region.log_det, rho))
    pm.Potential(prefix + "log_residual_density", residual_density(theta, gaps)[0])


def map_parameters(
    raw: TensorVariable,
    data: Constants,
    others: dict[int, Prior],
    named: Callable[[str, TensorVariable], TensorVariable] = lambda _, theta: theta,
) -> tuple[TensorVariable, TensorVariable, TensorVariable]:
    """Take ``theta_raw`` to theta, the logarithm of the Jacobian, and the priors' log-density up to a constant.

    Each clamp settles more: all rho but the last, then the last, then the rest. The prior stays on this theta under
    any ``pm.do``, or ``theta_raw`` would be improper.
    """
    free = data.centre + data.whitening @ raw  # (N2)

    other_rho = data.is_other_rho * clamp(free, data.lower, data.upper, data.softness).value
    ceiling = edge.symbolic_ceiling(data.stacked_edge, data.one + data.pick_rho @ other_rho)
    upper = data.upper - data.is_last_rho * pt.maximum(data.upper - ceiling, 0)  # (N3)
    with_rho = named("rho", clamp(free, data.lower, upper, data.softness).value)

    following_rho = free + data.regression @ (with_rho - data.centre)  # (N4)
    clamped, log_slopes = clamp(following_rho, data.lower, upper, data.softness)

    widths = pt.abs(1 - data.is_level * pt.sum(data.coverage * with_rho))  # of the priors, relative to those stated
    shrinkage = widths / pt.sqrt(pt.sqr(widths) + pt.sqr(data.funnel_width))
    theta = clamped + (shrinkage - 1) * (data.centring @ clamped)  # (N5)

    standardised = data.prior_root @ theta / widths - data.prior_shift
    log_prior = -pt.sum(pt.sqr(standardised) / 2 + pt.log(widths))
    for j, prior in others.items():
        log_prior += pm.logp(getattr(pm, prior.family).dist(**prior.parameters), theta[j])
    return theta, pt.sum(log_slopes + pt.log(shrinkage)), log_prior
