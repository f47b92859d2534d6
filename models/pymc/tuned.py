"""The tuned PyMC model, which ``fit("nuts")`` samples. It uses stock PyTensor operations only.

Every number that differs between networks is a ``pm.Data``, so one compiled graph serves them all. That is why
masks and matrices stand where slices of theta would.
Numbers such as (N1) are equations of ``docs/algorithms.md``.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from censar.common.arrays import Array
from censar.models.equation import Equation
from censar.models.prior_set import PriorSet
from censar.models.priors import GAUSSIAN, Prior
from censar.models.pymc.maps import Coordinates, LatentMap, clamp, softplus
from censar.models.pymc.structure import complete_log_det
from censar.models.structures import complete_kernel
from censar.models.structures.contract import EFFECTS

# These have a row for each dyad and are stored by column: BLAS is quickest along the long side.
TALL_MATRICES = ("covariates", "map_response")


class Data(NamedTuple):
    """The model's data, as arrays or as ``pm.Data``. Whole networks are n x n matrices, flattened."""

    countries: Any  # a one for each
    off_diagonal: Any
    filled: Any  # the reported z, and the anchor elsewhere
    covariates: Any
    latent_cell: Any  # where each latent dyad stands in a flattened matrix
    is_censored: Any
    pick_rho: Any  # takes theta to all three rho
    pick_beta: Any
    is_last_rho: Any
    is_other_rho: Any
    is_level: Any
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

    They are all that the graph's structure depends on.
    """
    listed = [priors.by_term[name] for name in equation.parameters]
    return {j: prior for j, prior in enumerate(listed) if prior.family not in GAUSSIAN}


def latent_order(equation: Equation) -> Array:
    """Return the graph's order of the latent dyads, in which reversing a vector swaps ij and ji.

    Dyads whose reverse is reported stand in the middle.
    """
    reverse = equation.structure.rows.reverse[equation.latent]
    paired = ~equation.seen[reverse]
    first_of_pair = np.flatnonzero(paired & (equation.latent < reverse))
    second_of_pair = np.searchsorted(equation.latent, reverse[first_of_pair])
    return np.concatenate([first_of_pair, np.flatnonzero(~paired), second_of_pair[::-1]])


def arrays(equation: Equation, priors: PriorSet, coordinates: Coordinates) -> Data:
    """Return the value of each ``pm.Data``."""
    n = equation.structure.rows.n
    index = equation.structure.rows
    order = latent_order(equation)
    latent = equation.latent[order]
    latent_map = LatentMap(*(constant[..., order] for constant in coordinates.latent))

    position = np.arange(len(equation.parameters))
    last_rho = len(equation.effects) - 1
    pick_rho, pick_beta, _ = equation.split(np.eye(len(position)))
    lower, upper = coordinates.parameters.finite(priors.lower, priors.upper)
    precision = priors.precision.copy()
    precision[list(other_priors(equation, priors))] = 0

    data = Data(
        countries=np.ones(n),
        off_diagonal=1 - np.eye(n),
        filled=equation.structure.rows.to_matrix(equation.filled).ravel(),
        covariates=equation.structure.rows.to_matrix(equation.X.T).reshape(len(equation.terms), n * n).T,
        latent_cell=(index.exporter * n + index.importer)[latent].astype(np.uint32),
        is_censored=equation.bounded[order].astype(float),
        pick_rho=np.eye(len(EFFECTS))[:, [EFFECTS.index(effect) for effect in equation.effects]] @ pick_rho.T,
        pick_beta=pick_beta.T,
        is_last_rho=(position == last_rho).astype(float),
        is_other_rho=(position < last_rho).astype(float),
        is_level=(position == priors.level).astype(float),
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
    layouts = (np.asfortranarray if name in TALL_MATRICES else np.ascontiguousarray for name in Data._fields)
    return Data(*(layout(array) for layout, array in zip(layouts, data, strict=True)))


def build(equation: Equation, priors: PriorSet, coordinates: Coordinates, name_blocks: bool = True) -> pm.Model:
    """Build the model, apart from any that the caller has open.

    Without ``name_blocks`` it has no ``rho``, ``beta`` or ``sigma``, whose slices would tie the graph to one number
    of effects.
    """
    coords = {
        "parameter": equation.parameters,
        "effect": equation.effects,
        "term": equation.terms,
        "latent_dyad": equation.structure.rows.names[equation.latent[latent_order(equation)]],
    }
    k = len(equation.effects)
    blocks = {"rho": (slice(k), "effect"), "beta": (slice(k, -1), "term"), "sigma": (-1, None)}

    def named(block: str, theta: TensorVariable) -> TensorVariable:
        """Put a named variable in a block's place, so that ``pm.do`` on it reaches all that follows."""
        if not name_blocks or (block == "rho" and not k):
            return theta
        where, dims = blocks[block]
        if block not in model.named_vars:
            pm.Deterministic(block, theta[where], dims=dims)
        return theta[where].set(model[block])

    with pm.Model(coords=coords, model=None) as model:
        data = Data(*map(pm.Data, Data._fields, arrays(equation, priors, coordinates)))

        parameters = _map_parameters(pm.Flat("theta_raw", dims="parameter"), data, named)
        theta = pm.Deterministic("theta", parameters.theta, dims="parameter")
        all_rho = data.pick_rho @ theta
        rho = [all_rho[j] for j in range(len(EFFECTS))]
        beta = data.pick_beta @ theta
        sigma = theta[-1]

        # The latent values have no prior of their own: a flat density below the threshold, and a Jacobian.
        latent_raw = pm.Flat("latent_raw", dims="latent_dyad")
        gap, log_slopes = _map_latent(latent_raw, theta, rho[0], sigma, data)
        gap = pm.Deterministic("gap", gap, dims="latent_dyad")
        log_jacobian = pt.sum(parameters.log_slopes) + latent_raw.shape[0] * pt.log(sigma) + log_slopes  # (N9)

        pm.Potential("log_jacobian", log_jacobian)
        pm.Potential("log_prior", _log_prior(parameters, other_priors(equation, priors), data))
        pm.Potential("log_det_A", complete_log_det(rho, data.countries.shape[0]))
        pm.Potential("log_residual_density", _log_residual_density(rho, beta, sigma, gap, data))
    return model


class _Parameters(NamedTuple):
    theta: TensorVariable
    sampled: TensorVariable  # theta before any ``pm.do``. The prior stays on it, or theta_raw would be improper.
    log_slopes: TensorVariable
    widths: TensorVariable  # of the priors, relative to those stated: delta for that of the mean level, else 1


def _map_parameters(
    raw: TensorVariable, data: Data, named: Callable[[str, TensorVariable], TensorVariable]
) -> _Parameters:
    """Take ``theta_raw`` to theta. Each clamp settles more: all rho but the last, then the last, then the rest."""
    free = data.map_centre + data.map_whitening @ raw  # (N2)

    other_rho = pt.sum(data.is_other_rho * clamp(free, data.lower, data.upper, data.map_softness).value)
    upper = data.upper - data.is_last_rho * pt.maximum(data.upper + other_rho - 1, 0)  # (N3)
    with_rho = named("rho", clamp(free, data.lower, upper, data.map_softness).value)

    tilted = free + data.map_tilt @ (with_rho - data.map_centre)  # (N4)
    clamped, log_slopes = clamp(tilted, data.lower, upper, data.map_softness)

    widths = 1 - data.is_level * pt.sum((data.is_other_rho + data.is_last_rho) * with_rho)
    shrinkage = widths / pt.sqrt(pt.sqr(widths) + pt.sqr(data.map_neck))
    sampled = clamped + (shrinkage - 1) * (data.centring @ clamped)  # (N5)

    theta = named("sigma", named("beta", named("rho", sampled)))
    return _Parameters(theta, sampled, log_slopes + pt.log(shrinkage), widths)


def _map_latent(
    raw: TensorVariable, theta: TensorVariable, reciprocity: TensorVariable, sigma: TensorVariable, data: Data
) -> tuple[TensorVariable, TensorVariable]:
    """Take ``latent_raw`` to the gaps. Also return the sum of the logarithms of the softplus's slopes."""
    noise = data.map_spread * (raw + reciprocity * data.map_partner * raw[::-1])  # (N6)
    x = data.map_location * (1 / sigma) + data.map_response @ (theta / sigma) + noise  # (N7)
    excess = data.is_censored * softplus(-x)  # softplus(x) is x + excess, and its slope is exp(-excess)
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


def _log_residual_density(
    rho: list[TensorVariable], beta: TensorVariable, sigma: TensorVariable, gap: TensorVariable, data: Data
) -> TensorVariable:
    """Return the normal log-density of A z - X beta. Dividing by a spares the gradient a pass over the network."""
    ones = data.countries
    n = ones.shape[0]
    a, p, q = complete_kernel.scalars(rho, n)
    z = data.filled[data.latent_cell].inc(-gap).reshape((n, n))
    Az_over_a = z - rho[0] / a * z.T - (p / a * (z @ ones))[:, None] - q / a * (ones @ z)
    mean_over_a = (data.covariates @ (beta / a)).reshape((n, n))
    sum_of_squares = pt.sum(pt.sqr((Az_over_a - mean_over_a) * data.off_diagonal))
    return -0.5 * pt.sqr(a / sigma) * sum_of_squares - n * (n - 1) * pt.log(sigma * np.sqrt(2 * np.pi))
