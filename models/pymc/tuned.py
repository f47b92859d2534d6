"""The tuned PyMC model, which ``fit("nuts")`` samples.

Every number that differs between models is a ``pm.Data``, so one compiled graph serves all complete networks, and
another all other structures. That is why masks and matrices stand where slices of theta would.
Numbers such as (N1) are equations of ``docs/algorithms.md``.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from censar.common.arrays import Array
from censar.models.equation import Equation
from censar.models.prior_set import PriorSet
from censar.models.priors import GAUSSIAN, Prior
from censar.models.pymc import layouts
from censar.models.pymc.layouts import Layout
from censar.models.pymc.maps import LatentMap, Submodel, clamp, softplus
from censar.models.rows import NO_PARTNER

TALL_MATRICES = ("covariates", "map_response")  # these have a row for each cell or latent value


class Data(NamedTuple):
    """The data that both layouts need, as arrays or as ``pm.Data``."""

    filled: Any  # in each cell, the z that is seen, or else the anchor
    covariates: Any
    latent_cell: Any
    is_bounded: Any
    pick_beta: Any
    is_reciprocity: Any
    is_last_rho: Any
    is_other_rho: Any
    is_level: Any
    is_sigma: Any
    coverage: Any  # delta is 1 - coverage @ theta
    centring: Any
    prior_root: Any  # prior_root @ theta - prior_shift is standard normal under the normal priors
    prior_shift: Any
    lower: Any
    upper: Any
    map_centre: Any
    map_whitening: Any
    map_tilt: Any
    map_softness: Any
    map_neck: Any
    map_hinge: Any
    map_location: Any
    map_response: Any
    map_spread: Any
    map_partner: Any


def other_priors(equation: Equation, priors: PriorSet) -> dict[int, Prior]:
    """Return the priors that are not a normal or flat density on an interval, by position in theta.

    They and the layout are all that the graph depends on.
    """
    listed = [priors.by_term[name] for name in equation.parameters]
    return {j: prior for j, prior in enumerate(listed) if prior.family not in GAUSSIAN}


def latent_order(equation: Equation) -> Array:
    """Return the graph's order of the latent rows, in which reversing a vector swaps ij and ji.

    Rows whose reverse is not latent stand in the middle.
    """
    reverse = equation.structure.rows.partners(equation.effects)[equation.latent]
    paired = (reverse != NO_PARTNER) & ~equation.seen[reverse]
    first_of_pair = np.flatnonzero(paired & (equation.latent < reverse))
    second_of_pair = np.searchsorted(equation.latent, reverse[first_of_pair])
    return np.concatenate([first_of_pair, np.flatnonzero(~paired), second_of_pair[::-1]])


def arrays(part: Submodel) -> dict[str, Array]:
    """Return the value of each ``pm.Data``: the fields of `Data`, and those of the layout."""
    equation, priors, coordinates = part
    order = latent_order(equation)
    latent_map = LatentMap(*(constant[..., order] for constant in coordinates.latent))
    cell, cells = layouts.cells(equation)
    filled = np.zeros(cells)
    filled[cell] = equation.filled

    identity = np.eye(len(equation.parameters))
    pick_rho, pick_beta, pick_sigma = (identity[block] for block in equation.blocks)
    X = equation.X
    if equation.is_padded:  # the offsets of the lags are covariates whose coefficients are rho
        X = np.column_stack([X, equation.offsets.T])
        pick_beta = np.vstack([pick_beta, pick_rho])
    covariates = np.zeros((cells, X.shape[1]))
    covariates[cell] = X
    lower, upper = coordinates.parameters.finite(priors.lower, priors.upper)
    precision = priors.precision.copy()
    precision[list(other_priors(equation, priors))] = 0

    data = Data(
        filled=filled,
        covariates=covariates,
        latent_cell=cell[equation.latent[order]].astype(np.uint32),
        is_bounded=equation.bounded[order].astype(float),
        pick_beta=pick_beta,
        is_reciprocity=np.array([effect == "reciprocity" for effect in equation.effects], float) @ pick_rho,
        is_last_rho=pick_rho[-1:].sum(axis=0),
        is_other_rho=pick_rho[:-1].sum(axis=0),
        is_level=(np.arange(len(identity)) == priors.level).astype(float),
        is_sigma=pick_sigma.sum(axis=0),
        coverage=equation.structure.coverage @ pick_rho,
        centring=priors.centring,
        prior_root=np.sqrt(precision)[:, None] * priors.centring,
        prior_shift=np.sqrt(precision) * priors.mean,
        lower=lower,
        upper=upper,
        map_centre=coordinates.parameters.centre,
        map_whitening=coordinates.parameters.whitening,
        map_tilt=coordinates.parameters.tilt,
        map_softness=coordinates.parameters.softness,
        map_neck=coordinates.parameters.neck,
        map_hinge=latent_map.hinge,
        map_location=latent_map.location,
        map_response=latent_map.response.T,
        map_spread=latent_map.spread,
        map_partner=latent_map.partner,
    )
    values = data._asdict() | layouts.layout_type(equation).of(equation, coordinates.region)._asdict()
    tall = layouts.matrix_order(equation)
    return {name: (tall if name in TALL_MATRICES else np.ascontiguousarray)(array) for name, array in values.items()}


def build(parts: Sequence[Submodel], name_blocks: bool = True) -> pm.Model:
    """Build the model, apart from any that the caller has open.

    Without ``name_blocks`` it has no prefix and no ``rho``, ``beta`` or ``sigma``, whose slices would tie the graph to
    one number of effects.
    """
    with pm.Model(model=None) as model:
        for part in parts:
            _add_equation(model, part, name_blocks)
    return model


def _add_equation(model: pm.Model, part: Submodel, name_blocks: bool) -> None:
    equation, priors, coordinates = part
    prefix = equation.prefix if name_blocks else ""
    coords = {
        "parameter": equation.parameters,
        "effect": equation.effects,
        "term": equation.terms,
        "latent_dyad": equation.structure.rows.names[equation.latent[latent_order(equation)]],
    }
    model.add_coords({prefix + dimension: labels for dimension, labels in coords.items()})

    blocks: dict[str, tuple[slice | int, str | None]] = {"beta": (equation.blocks.beta, prefix + "term")}
    if equation.effects:
        blocks["rho"] = (equation.blocks.rho, prefix + "effect")
    if equation.has_sigma:
        blocks["sigma"] = (equation.blocks.sigma.start, None)

    def named(block: str, theta: TensorVariable) -> TensorVariable:
        """Put a named variable in a block's place, so that ``pm.do`` on it reaches all that follows."""
        if not name_blocks or block not in blocks:
            return theta
        where, dims = blocks[block]
        if prefix + block not in model.named_vars:
            pm.Deterministic(prefix + block, theta[where], dims=dims)
        return theta[where].set(model[prefix + block])

    shared = {name: pm.Data(prefix + name, array) for name, array in arrays(part).items()}
    data = Data(*(shared[name] for name in Data._fields))
    layout_type = layouts.layout_type(equation)
    layout = layout_type(*(shared[name] for name in layout_type._fields))

    parameters = _map_parameters(pm.Flat(prefix + "theta_raw", dims=prefix + "parameter"), data, layout, named)
    theta = pm.Deterministic(prefix + "theta", parameters.theta, dims=prefix + "parameter")
    beta = data.pick_beta @ theta
    sigma = pt.switch(data.is_sigma[-1], theta[-1], 1.0)
    log_jacobian = pt.sum(parameters.log_slopes)

    z = data.filled
    if len(equation.latent) or not name_blocks:
        # The latent values have no prior of their own: a flat density within their bounds, and a Jacobian.
        latent_raw = pm.Flat(prefix + "latent_raw", dims=prefix + "latent_dyad")
        gap, log_slopes = _map_latent(latent_raw, theta, sigma, data)
        z = z[data.latent_cell].inc(-pm.Deterministic(prefix + "gap", gap, dims=prefix + "latent_dyad"))
        log_jacobian += latent_raw.shape[0] * pt.log(sigma) + log_slopes  # (N9)

    pm.Potential(prefix + "log_jacobian", log_jacobian)
    pm.Potential(prefix + "log_prior", _log_prior(parameters, other_priors(equation, priors), data))
    pm.Potential(prefix + "log_det_A", layout.log_det(theta, coordinates.region.log_det))
    pm.Potential(prefix + "log_residual_density", layout.log_normal(theta, z, data.covariates, beta, sigma))


class _Parameters(NamedTuple):
    theta: TensorVariable
    sampled: TensorVariable  # theta before any ``pm.do``. The prior stays on it, or theta_raw would be improper.
    log_slopes: TensorVariable
    widths: TensorVariable  # of the priors, relative to those stated: delta for that of the mean level, else 1


def _map_parameters(
    raw: TensorVariable, data: Data, layout: Layout, named: Callable[[str, TensorVariable], TensorVariable]
) -> _Parameters:
    """Take ``theta_raw`` to theta. Each clamp settles more: all rho but the last, then the last, then the rest."""
    free = data.map_centre + data.map_whitening @ raw  # (N2)

    other_rho = data.is_other_rho * clamp(free, data.lower, data.upper, data.map_softness).value
    upper = data.upper - data.is_last_rho * pt.maximum(data.upper - layout.ceiling(other_rho), 0)  # (N3)
    with_rho = named("rho", clamp(free, data.lower, upper, data.map_softness).value)

    tilted = free + data.map_tilt @ (with_rho - data.map_centre)  # (N4)
    clamped, log_slopes = clamp(tilted, data.lower, upper, data.map_softness)

    widths = pt.abs(1 - data.is_level * pt.sum(data.coverage * with_rho))
    shrinkage = widths / pt.sqrt(pt.sqr(widths) + pt.sqr(data.map_neck))
    sampled = clamped + (shrinkage - 1) * (data.centring @ clamped)  # (N5)

    theta = named("sigma", named("beta", named("rho", sampled)))
    return _Parameters(theta, sampled, log_slopes + pt.log(shrinkage), widths)


def _map_latent(
    raw: TensorVariable, theta: TensorVariable, sigma: TensorVariable, data: Data
) -> tuple[TensorVariable, TensorVariable]:
    """Take ``latent_raw`` to the gaps. Also return the sum of the logarithms of the softplus's slopes."""
    reciprocity = pt.sum(data.is_reciprocity * theta)
    noise = data.map_spread * (raw + reciprocity * data.map_partner * raw[::-1])  # (N6)
    x = data.map_location * (1 / sigma) + data.map_response @ (theta / sigma) + noise  # (N7)
    excess = data.is_bounded * softplus(-x)  # softplus(x) is x + excess, and its slope is exp(-excess)
    gap = sigma * data.map_hinge * (x + excess)  # (N8)
    return gap, -pt.sum(excess)


def _log_prior(parameters: _Parameters, others: dict[int, Prior], data: Data) -> TensorVariable:
    """Return the priors' log-density inside their bounds, up to a constant."""
    theta = parameters.sampled
    standardised = data.prior_root @ theta / parameters.widths - data.prior_shift
    total = -pt.sum(pt.sqr(standardised) / 2 + pt.log(parameters.widths))
    for j, prior in others.items():
        total += pm.logp(getattr(pm, prior.family).dist(**prior.parameters), theta[j])
    return total
