"""The PyMC model, in stock PyTensor operations.

Every number that differs between networks is a ``pm.Data``, so one compiled graph serves them all.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from censar.models import operator
from censar.models.coordinates import Coordinates
from censar.models.likelihood import lag_stack
from censar.models.network import Network
from censar.models.operator import Array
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
    return np.concatenate(
        [first, np.flatnonzero(~paired), np.searchsorted(network.latent, reverse[first])[::-1]]
    )


def data(network: Network, priors: PriorSet, found: Coordinates) -> dict[str, Array]:
    """Return the value of each ``pm.Data``."""
    k, size, order = len(network.effects), len(network.parameters), latent_order(network)
    index, latent, precision = operator.dyads(network.n), network.latent[order], priors.precision.copy()
    precision[list(other_priors(network, priors))] = 0
    position, (pick_rho, pick_beta, _) = np.arange(size), network.split(np.eye(size))
    # With z = filled - gap, the residual is -(A gap + V c) for V = [X, L(filled)] and c = (beta, -1, rho).
    V = np.vstack([network.X.T, lag_stack(network.filled)])
    to_c = np.vstack([pick_beta.T, np.zeros(size), pick_rho.T])
    paired = ~network.reported[index.reverse[latent]]
    values = {
        "exporter": index.exporter[latent].astype(np.uint32),
        "importer": index.importer[latent].astype(np.uint32),
        "is_censored": network.censored[latent].astype(float),
        "is_paired": paired.astype(float),
        "c_slope": to_c,
        "c_offset": -np.eye(len(V))[-4],
        "V_root": np.linalg.qr(V.T, mode="r"),
        "V_latent": np.vstack([V[:, latent], V[:, index.reverse[latent]]]),
        "V_margins": np.hstack(operator.margins(V)),
        "is_last_rho": (position == k - 1).astype(float),
        "is_other_rho": (position < k - 1).astype(float),
        "prior_root": np.sqrt(precision)[:, None] * priors.centring,
        "prior_shift": np.sqrt(precision) * priors.mean,
        # A bound that is not there is put out of any sampler's reach.
        "lower": np.maximum(priors.lower, found.centre - 1e100 * found.softness),
        "upper": np.minimum(priors.upper, found.centre + 1e100 * found.softness),
        **{f"map_{name}": value for name, value in found._asdict().items()},
    }
    for name in ("hinge", "location", "response", "spread", "partner"):
        values[f"map_{name}"] = values[f"map_{name}"][..., order]
    return {name: np.ascontiguousarray(value) for name, value in values.items()}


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
    free, lower, softness = (
        given["map_centre"] + given["map_whitening"] @ raw,
        given["lower"],
        given["map_softness"],
    )
    # Each clamp settles more of theta: all rho but the last, the last (which keeps delta > 0), and the rest.
    others = pt.sum(given["is_other_rho"] * _clamp(free, lower, given["upper"], softness)[0])
    upper = given["upper"] - given["is_last_rho"] * pt.maximum(given["upper"] + others - 1, 0)
    settled = _clamp(free, lower, upper, softness)[0]
    return _clamp(free + given["map_tilt"] @ (settled - given["map_centre"]), lower, upper, softness)


def _residual_squares(gap: Any, c: Any, rho: list[Any], n: Any, given: dict[str, Any]) -> Any:
    """Return |A z - X beta|^2 = |V c|^2 + 2 (V c)'A gap + gap'A'A gap, touching the latent dyads only."""
    a, p, q = operator.scalars(rho, n)
    own, mirror, row, column, cross, total, _ = operator.squared(rho, n)
    rows, columns = (pt.zeros(n)[given[side]].inc(gap) for side in ("exporter", "importer"))
    margins = c @ given["V_margins"]
    by_dyad = pt.sum(gap * (own * gap + mirror * given["is_paired"] * gap[::-1]))
    by_country = pt.sum(
        rows * (row * rows + 2 * cross * columns - 2 * p * margins[:n])
        + columns * (column * columns - 2 * q * margins[n:])
    )
    shared = pt.sum(pt.concatenate([a * c, -rho[0] * c]) * (given["V_latent"] @ gap))
    return pt.sum(pt.sqr(given["V_root"] @ c)) + 2 * shared + by_dyad + by_country + total * pt.sum(rows) ** 2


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
        pm.Deterministic("beta", theta[k:-1], dims="term")
        sigma, c = pm.Deterministic("sigma", theta[-1]), given["c_slope"] @ theta + given["c_offset"]
        rho, n = [c[-3], c[-2], c[-1]], given["V_margins"].shape[1] // 2

        # The latent values have no prior of their own: a flat density below the threshold, and a Jacobian.
        raw = pm.Flat("latent_raw", dims="latent_dyad")
        noise = given["map_spread"] * (raw + rho[0] * given["map_partner"] * raw[::-1])
        x = (given["map_location"] + theta @ given["map_response"]) / sigma + noise
        bend = given["is_censored"] * _softplus(-x)  # softplus(x) = x + bend, with slope exp(-bend)
        gap = pm.Deterministic("gap", sigma * given["map_hinge"] * (x + bend), dims="latent_dyad")
        pm.Potential("log_jacobian", pt.sum(jacobian) + raw.shape[0] * pt.log(sigma) - pt.sum(bend))

        prior = -pt.sum(pt.sqr(given["prior_root"] @ theta - given["prior_shift"])) / 2
        for j, other in other_priors(network, priors).items():
            prior += pm.logp(getattr(pm, other.family).dist(**other.parameters), theta[j])
        pm.Potential("log_prior", prior)

        *factors, trace = operator.factors(rho, n)
        logdet = sum(
            power * pt.log(each) for power, each in zip(operator.multiplicities(n), factors, strict=True)
        )
        inside = (factors[0] > 0) & (factors[1] > 0) & (factors[2] > 0) & (factors[3] > 0) & (trace > 0)
        pm.Potential("log_det_A", pt.switch(inside, logdet, -np.inf))

        squares = _residual_squares(gap, c, rho, n, given)
        normal = -squares / (2 * sigma**2) - n * (n - 1) * pt.log(sigma * np.sqrt(2 * np.pi))
        pm.Potential("log_residual_density", normal)
    return model
