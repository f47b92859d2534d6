"""The tuned PyMC model, which ``fit("nuts")`` samples.

NUTS evaluates the same density by the compiled ``density_kernel.evaluate``, and the tests hold that to this graph.
Numbers such as (N1) are equations of ``docs/algorithms.md``.
"""

from collections.abc import Sequence

import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from censar.models.pymc import structure
from censar.models.pymc.maps import Submodel
from censar.models.pymc.parameters_kernel import ABSENT
from censar.models.pymc.transforms import InsideRegion, clamp


def build(parts: Sequence[Submodel]) -> pm.Model:
    """Build the model, apart from any that the caller has open."""
    with pm.Model(model=None) as model:
        for part in parts:
            _add_equation(model, part)
    return model


def _add_equation(model: pm.Model, part: Submodel) -> None:
    equation = part.equation
    prefix = equation.prefix
    coords = {
        "parameter": equation.parameters,
        "effect": equation.effects,
        "term": equation.terms,
        "side": equation.sides,
        "latent_dyad": equation.rows.names[equation.latent],
    }
    model.add_coords({prefix + dimension: labels for dimension, labels in coords.items()})

    # Each block of theta is a named variable, so that pm.do on it reaches all that follows.
    theta, log_jacobian, log_prior = _parameters(part)
    for block, dimension in (("beta", "term"), ("sd", "side")):
        if block == "beta" or equation.sides:
            where = getattr(equation.blocks, block)
            theta = theta[where].set(pm.Deterministic(prefix + block, theta[where], dims=prefix + dimension))
    if equation.has_sigma:
        theta = theta[-1].set(pm.Deterministic(prefix + "sigma", theta[-1]))
    theta = pm.Deterministic(prefix + "theta", theta, dims=prefix + "parameter")

    rho, beta, sd, _ = (theta[where] for where in equation.blocks)
    sigma = theta[-1] if equation.has_sigma else pt.ones(())
    z = pt.as_tensor(equation.filled)
    if len(equation.latent):
        # The latent values have no prior of their own: a flat density within their bounds, and a Jacobian.
        distances, of_latent = _distances(part, theta, sigma)
        z = z[equation.latent].inc(-pm.Deterministic(prefix + "gap", distances, dims=prefix + "latent_dyad"))
        log_jacobian += of_latent

    pm.Potential(prefix + "log_jacobian", log_jacobian)
    pm.Potential(prefix + "log_prior", log_prior)
    pm.Potential(prefix + "log_det_A", structure.log_det(equation.structure, part.coordinates.region.log_det, rho))
    pm.Potential(prefix + "log_residual_density", structure.log_residuals(equation, z, rho, beta, sd, sigma))


def _distances(part: Submodel, theta: TensorVariable, sigma: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
    """Return each latent value's distance below its censoring point, and the logarithm of the Jacobian."""
    equation = part.equation
    unit, location, response, scale, partner_weight = part.coordinates.latent
    v = pm.Flat(equation.prefix + "latent_raw", dims=equation.prefix + "latent_dyad")
    if "reciprocity" in equation.effects:
        v = v + theta[equation.effects.index("reciprocity")] * partner_weight * v[equation.latent_partners]  # (N6)
    x = (location + pt.dot(theta, response.astype(float))) / sigma + scale * v  # (N7)
    excess = equation.bounded * pt.softplus(-x)
    return sigma * unit * (x + excess), len(unit) * pt.log(sigma) - pt.sum(excess)  # (N8), (N9)


def _parameters(part: Submodel) -> tuple[TensorVariable, TensorVariable, TensorVariable]:
    """Return theta, the logarithm of the Jacobian, and the priors' log-density up to a constant.

    The prior stays on this theta under any later ``pm.do``, or ``theta_raw`` would be improper.
    """
    prefix = part.equation.prefix
    constants = part.parameter_model()
    k = len(constants.coverage)
    raw = pm.Flat(prefix + "theta_raw", dims=prefix + "parameter")
    free = constants.centre + pt.dot(constants.whitening, raw)  # (N2)

    rho = pt.zeros(0)
    log_jacobian = 0.0
    if k:
        rho, log_jacobian = InsideRegion(constants.lower[:k], constants.upper[:k], part.coordinates).clamped(free[:k])
        rho = pm.Deterministic(prefix + "rho", rho, dims=prefix + "effect")
        free += pt.dot(constants.regression[:, :k], rho - constants.centre[:k])  # (N4)
    rest, of_rest = clamp(free[k:], constants.lower[k:], constants.upper[k:], constants.softness[k:])
    theta = pt.concatenate([rho, rest])
    log_jacobian += of_rest

    widths = pt.ones_like(theta)  # of the priors, relative to those stated
    if (level := constants.level) != ABSENT:
        delta = pt.abs(1 - pt.sum(constants.coverage * rho))
        shrinkage = delta / pt.sqrt(pt.sqr(delta) + constants.funnel_width[level] ** 2)
        theta = theta[level].inc((shrinkage - 1) * pt.sum(constants.centring[level] * theta))  # (N5)
        widths = widths[level].set(delta)
        log_jacobian += pt.log(shrinkage)

    deviations = pt.dot(constants.centring, theta) / widths - constants.prior_mean
    log_prior = -pt.sum(constants.prior_precision * pt.sqr(deviations) / 2 + pt.log(widths))
    for j, prior in part.other_priors.items():
        log_prior += pm.logp(getattr(pm, prior.family).dist(**prior.parameters), theta[j])
    return theta, log_jacobian, log_prior
