"""The PyMC model, in stock PyTensor operations.

Every number that differs between networks of one size is a ``pm.Data``, so a compiled graph serves them all.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from censar.models import operator
from censar.models.coordinates import Coordinates
from censar.models.network import Network
from censar.models.operator import Array, to_matrix
from censar.models.priors import GAUSSIAN, PriorSet


def _other_priors(network: Network, priors: PriorSet) -> dict[int, Any]:
    """Return the priors that are not a normal or flat density on an interval, by position in theta."""
    listed = [priors.by_term[name] for name in network.parameters]
    return {j: prior for j, prior in enumerate(listed) if prior.family not in GAUSSIAN}


def structure(network: Network, priors: PriorSet) -> tuple[Any, ...]:
    """Return all that the graph depends on besides ``data``."""
    others = tuple((j, prior.family, *prior.parameters.values()) for j, prior in _other_priors(network, priors).items())
    return network.n, len(network.terms), network.effects, others


def data(network: Network, priors: PriorSet, coordinates: Coordinates) -> dict[str, Array]:
    """Return the value of each ``pm.Data``."""
    index, precision = operator.dyads(network.n), priors.precision.copy()
    precision[list(_other_priors(network, priors))] = 0
    bounds = np.array([priors.lower, priors.upper])
    return {
        "filled": to_matrix(network.filled).ravel(),
        "covariates": to_matrix(network.X.T).reshape(len(network.terms), network.n**2),
        "latent_cell": (index.exporter * network.n + index.importer)[network.latent],
        "is_censored": np.isfinite(network.upper).astype(float),
        "anchor": np.array(network.anchor),
        "prior_root": np.sqrt(precision)[:, None] * priors.centring,
        "prior_shift": np.sqrt(precision) * priors.mean,
        "bounds": np.where(np.isfinite(bounds), bounds, coordinates.centre),
        "has_bound": np.isfinite(bounds).astype(float),
        **{f"map_{name}": value for name, value in coordinates._asdict().items()},
    }


def _clamp(x: Any, lower: Any, upper: Any, has_bound: Any, softness: Any) -> tuple[Any, Any]:
    """Map the line onto an interval, as the identity away from its ends. Also return the log-Jacobian."""
    under, over = (lower - x) / softness, (x - upper) / softness
    up, down = has_bound[0] * pt.softplus(under), has_bound[1] * pt.softplus(over)
    narrow = pt.log1p(-has_bound[0] * has_bound[1] * pt.exp(pt.minimum(under + over, 0)))
    return x + softness * (up - down), pt.sum(narrow - up - down)


def _parameters(raw: Any, given: dict[str, Any], k: int) -> tuple[Any, Any]:
    """Return theta and its log-Jacobian."""
    free = given["map_centre"] + given["map_whitening"] @ raw
    lower, upper, softness = given["bounds"][0], given["bounds"][1], given["map_softness"]
    has_bound, rho, jacobian = given["has_bound"], [], 0.0
    for j in range(k):
        top = upper[j] if j < k - 1 else pt.minimum(upper[j], 1 - sum(rho))
        value, term = _clamp(free[j], lower[j], top, (1, 1), softness[j])
        rho.append(value)
        jacobian += term
    rest = free[k:] + given["map_tilt"] @ (pt.stack(rho) - given["map_centre"][:k]) if k else free
    rest, term = _clamp(rest, lower[k:], upper[k:], has_bound[:, k:], softness[k:])
    return pt.concatenate([pt.stack(rho), rest]) if k else rest, jacobian + term


def build(network: Network, priors: PriorSet, coordinates: Coordinates, padded: bool = False) -> pm.Model:
    """Build the model.

    ``padded`` gives ``latent_raw`` an entry for every dyad, the spare ones standard normal. Its size then does
    not depend on the number of zeros, which a compiled sampler needs in order to serve another year.
    """
    n, k, p = network.n, len(network.effects), len(network.terms)
    coords: dict[str, Any] = {"effect": list(network.effects), "term": list(network.terms)}
    if not padded:
        coords["latent_dyad"] = network.pair_labels[network.latent]
    with pm.Model(coords=coords) as model:
        given = {name: pm.Data(name, value) for name, value in data(network, priors, coordinates).items()}
        theta, jacobian = _parameters(pm.Flat("theta_raw", shape=k + p + 1), given, k)
        theta = pt.specify_shape(theta, k + p + 1)
        if k:
            pm.Deterministic("rho", theta[:k], dims="effect")
        beta = pm.Deterministic("beta", theta[k:-1], dims="term")
        sigma = pm.Deterministic("sigma", theta[-1])
        rho = [theta[network.effects.index(e)] if e in network.effects else 0.0 for e in operator.EFFECTS]

        z = given["filled"]
        if padded or len(network.latent):
            if padded:
                raw, count = pm.Flat("latent_raw", shape=network.size), given["latent_cell"].shape[0]
                pm.Potential("padding", -pt.sum(pt.sqr(raw[count:])) / 2)
                raw = raw[:count]
            else:
                raw, count = pm.Flat("latent_raw", dims="latent_dyad"), len(network.latent)
            location = given["map_location"] + (theta - given["map_centre"]) @ given["map_response"]
            x = location / sigma + given["map_spread"] * raw
            bend = given["is_censored"] * pt.softplus(-x)  # softplus(x) = x + bend, with slope exp(-bend)
            gap = sigma * given["map_hinge"] * (x + bend)
            jacobian += count * pt.log(sigma) - pt.sum(bend)
            z = pt.inc_subtensor(z[given["latent_cell"]], -gap)
            if not padded:
                pm.Deterministic("latent", given["anchor"] - gap, dims="latent_dyad")
        pm.Potential("log_jacobian", jacobian)

        prior = -pt.sum(pt.sqr(given["prior_root"] @ theta - given["prior_shift"])) / 2
        for j, other in _other_priors(network, priors).items():
            prior += pm.logp(getattr(pm, other.family).dist(**other.parameters), theta[j])
        pm.Potential("log_prior", prior)

        factors = pt.stack([pt.as_tensor(each, dtype="float64") for each in operator.factors(rho, n)])
        logdet = pt.sum(np.array([*operator.multiplicities(n), 0]) * pt.log(factors))
        pm.Potential("log_det_A", pt.switch(pt.all(factors > 0), logdet, -np.inf))

        z, (a, by_row, by_column) = z.reshape((n, n)), operator.scalars(rho, n)
        pushed = a * z - rho[0] * z.T - by_row * z.sum(axis=1)[:, None] - by_column * z.sum(axis=0)
        residual = (pushed - (beta @ given["covariates"]).reshape((n, n))) * (1 - np.eye(n))
        normal = -pt.sum(pt.sqr(residual)) / (2 * sigma**2) - network.size * pt.log(sigma * np.sqrt(2 * np.pi))
        pm.Potential("log_residual_density", normal)
    return model
