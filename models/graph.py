"""The PyMC model, in stock PyTensor operations.

Every number that differs between networks is a ``pm.Data``, so one compiled graph serves them all.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from censar.common.arrays import Array
from censar.models import operator
from censar.models.coordinates import Coordinates
from censar.models.network import Network
from censar.models.priors import GAUSSIAN, Prior, PriorSet

LOG_2 = float(np.log(2))


def other_priors(network: Network, priors: PriorSet) -> dict[int, Prior]:
    """Return the priors that are not a normal or flat density on an interval, by position in theta.

    They are all that the graph's structure depends on.
    """
    listed = [priors.by_term[name] for name in network.parameters]
    return {j: prior for j, prior in enumerate(listed) if prior.family not in GAUSSIAN}


def latent_order(network: Network) -> Array:
    """Return the graph's order of the latent dyads, in which reversing a vector swaps ij and ji.

    Dyads whose reverse is reported stand in the middle.
    """
    reverse = operator.dyads(network.n).reverse[network.latent]
    paired = ~network.reported[reverse]
    first = np.flatnonzero(paired & (network.latent < reverse))
    return np.concatenate([first, np.flatnonzero(~paired), np.searchsorted(network.latent, reverse[first])[::-1]])


def data(network: Network, priors: PriorSet, found: Coordinates) -> dict[str, Array]:
    """Return the value of each ``pm.Data``. Whole networks are n x n matrices, flattened."""
    n, k, size, order = network.n, len(network.effects), len(network.parameters), latent_order(network)
    index, latent, precision = operator.dyads(network.n), network.latent[order], priors.precision.copy()
    precision[list(other_priors(network, priors))] = 0
    position, (pick_rho, pick_beta, _) = np.arange(size), network.split(np.eye(size))
    values = {
        "countries": np.ones(n),
        "off_diagonal": 1 - np.eye(n),
        "filled": operator.to_matrix(network.filled).ravel(),
        "covariates": operator.to_matrix(network.X.T).reshape(len(network.terms), n * n),
        "latent_cell": (index.exporter * n + index.importer)[latent].astype(np.uint32),
        "is_censored": network.censored[latent].astype(float),
        "pick_rho": pick_rho.T,
        "pick_beta": pick_beta.T,
        "is_last_rho": (position == k - 1).astype(float),
        "is_other_rho": (position < k - 1).astype(float),
        "is_level": (position == priors.level).astype(float),
        "prior_root": np.sqrt(precision)[:, None] * priors.centring,
        "prior_shift": np.sqrt(precision) * priors.mean,
        # A bound that is not there is put out of any sampler's reach.
        "lower": np.maximum(priors.lower, found.centre - 1e100 * found.softness),
        "upper": np.minimum(priors.upper, found.centre + 1e100 * found.softness),
        **{f"map_{name}": value for name, value in found._asdict().items()},
    }
    for name in ("hinge", "location", "response", "spread", "partner"):
        values[f"map_{name}"] = values[f"map_{name}"][..., order]
    values = {name: np.ascontiguousarray(value) for name, value in values.items()}
    # A row for each dyad, stored by column: BLAS is quickest along the long side.
    return values | {name: values[name].T for name in ("covariates", "map_response")}


def _softplus(x: Any) -> Any:
    """Return log(1 + e^x) in a form that shares its one exponential with its gradient."""
    return pt.log(0.5 + 0.5 * pt.exp(x)) + LOG_2


def _clamp(x: Any, lower: Any, upper: Any, softness: Any) -> tuple[Any, Any]:
    """Map the line onto an interval, as the identity away from its ends. Also return the log-Jacobian."""
    up, down = _softplus((lower - x) / softness), _softplus((x - upper) / softness)
    narrow = pt.log1p(-pt.exp((lower - upper) / softness))
    return x + softness * (up - down), narrow - up - down


def _parameters(raw: Any, given: dict[str, Any]) -> tuple[Any, Any]:
    """Return theta and the terms of its log-Jacobian."""
    free = given["map_centre"] + given["map_whitening"] @ raw
    lower = given["lower"]
    softness = given["map_softness"]
    # Each clamp settles more of theta: all rho but the last, the last (which keeps delta > 0), and the rest.
    others = pt.sum(given["is_other_rho"] * _clamp(free, lower, given["upper"], softness)[0])
    upper = given["upper"] - given["is_last_rho"] * pt.maximum(given["upper"] + others - 1, 0)
    settled = _clamp(free, lower, upper, softness)[0]
    return _clamp(free + given["map_tilt"] @ (settled - given["map_centre"]), lower, upper, softness)


def build(network: Network, priors: PriorSet, found: Coordinates) -> pm.Model:
    """Build the model."""
    k = len(network.effects)
    coords = {
        "parameter": network.parameters,
        "effect": network.effects,
        "term": network.terms,
        "latent_dyad": network.pair_labels[network.latent[latent_order(network)]],
    }
    with pm.Model(coords=coords) as model:
        given = {name: pm.Data(name, value) for name, value in data(network, priors, found).items()}
        theta, jacobian = _parameters(pm.Flat("theta_raw", dims="parameter"), given)
        pm.Deterministic("theta", theta, dims="parameter")
        if k:
            pm.Deterministic("rho", theta[:k], dims="effect")
        beta = pm.Deterministic("beta", given["pick_beta"] @ theta, dims="term")
        sigma = pm.Deterministic("sigma", theta[-1])
        all_rho, ones = given["pick_rho"] @ theta, given["countries"]
        rho, n = [all_rho[j] for j in range(3)], ones.shape[0]

        # The latent values have no prior of their own: a flat density below the threshold, and a Jacobian.
        raw = pm.Flat("latent_raw", dims="latent_dyad")
        noise = given["map_spread"] * (raw + rho[0] * given["map_partner"] * raw[::-1])
        x = given["map_location"] * (1 / sigma) + given["map_response"] @ (theta / sigma) + noise
        bend = given["is_censored"] * _softplus(-x)  # softplus(x) = x + bend, with slope exp(-bend)
        gap = pm.Deterministic("gap", sigma * given["map_hinge"] * (x + bend), dims="latent_dyad")
        pm.Potential("log_jacobian", pt.sum(jacobian) + raw.shape[0] * pt.log(sigma) - pt.sum(bend))

        widths = 1 - given["is_level"] * pt.sum(all_rho)  # the prior of the mean level narrows with delta
        standardised = given["prior_root"] @ theta / widths - given["prior_shift"]
        prior = -pt.sum(pt.sqr(standardised) / 2 + pt.log(widths))
        for j, other in other_priors(network, priors).items():
            prior += pm.logp(getattr(pm, other.family).dist(**other.parameters), theta[j])
        pm.Potential("log_prior", prior)

        *factors, trace = operator.factors(rho, n)
        logdet = sum(power * pt.log(each) for power, each in zip(operator.multiplicities(n), factors, strict=True))
        inside = (factors[0] > 0) & (factors[1] > 0) & (factors[2] > 0) & (factors[3] > 0) & (trace > 0)
        pm.Potential("log_det_A", pt.switch(inside, logdet, -np.inf))

        z = given["filled"][given["latent_cell"]].inc(-gap).reshape((n, n))
        a, p, q = operator.scalars(rho, n)
        # The residuals over a, which spares the gradient a pass over the network.
        pushed = z - rho[0] / a * z.T - (p / a * (z @ ones))[:, None] - q / a * (ones @ z)
        residual = (pushed - (given["covariates"] @ (beta / a)).reshape((n, n))) * given["off_diagonal"]
        normal = -0.5 * pt.sqr(a / sigma) * pt.sum(pt.sqr(residual)) - n * (n - 1) * pt.log(sigma * np.sqrt(2 * np.pi))
        pm.Potential("log_residual_density", normal)
    return model
