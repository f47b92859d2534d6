"""The model as a statistician would write it in PyMC:

A(rho) z = X beta + e,    e ~ Normal(0, sigma^2 I),    y = max(z, c).
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from censar.common.arrays import Array
from censar.models import simulate
from censar.models.network import Network
from censar.models.priors import PriorSet
from censar.models.pymc import named_priors, structure
from censar.models.pymc.maps import Coordinates
from censar.models.pymc.transforms import BelowThreshold


def build(
    network: Network, priors: PriorSet, coordinates: Coordinates, users_priors: named_priors.UsersPriors | None = None
) -> pm.Model:
    """Build the model, apart from any that the caller has open. ``coordinates`` only serve the sampler."""
    known = np.flatnonzero(~network.unknown)
    coords = {
        "effect": network.effects,
        "term": network.terms,
        "dyad": network.pair_labels[known],
        "latent_dyad": network.pair_labels[network.latent],
    }

    def log_density(y, rho, beta, sigma, z_latent, threshold):  # type: ignore[no-untyped-def]
        z = pt.zeros(network.size)[known].set(y)[network.latent].set(z_latent)
        residual = structure.apply(network, rho, z) - pt.dot(network.X, beta)
        return pm.logp(pm.Normal.dist(0, sigma), residual).sum()

    def draw_y(rho, beta, sigma, z_latent, threshold, rng, size):  # type: ignore[no-untyped-def]
        z = simulate.latent(network, np.hstack([rho, beta, sigma]), rng)
        return np.maximum(z[known], threshold)

    with pm.Model(coords=coords, model=None) as model:
        rho = named_priors.rho(network, priors, coordinates.parameters)
        beta = named_priors.beta(network, priors, coordinates.parameters, rho, users_priors)
        sigma = named_priors.sigma(priors)

        # The utilities behind the zeros lie below the threshold. They get their density jointly with y.
        z_latent = _latent_utilities(network, coordinates, rho, beta, sigma)

        # The density of z is that of the residuals A z - X beta, times the Jacobian |A|.
        pm.Potential("log_det_A", structure.log_det(network, rho))
        pm.CustomDist(
            "y",
            *(rho, beta, sigma, z_latent, np.full(len(known), network.threshold)),
            signature="(effect),(term),(),(latent),(row)->(row)",
            class_name="CensoredSAR",
            logp=log_density,
            random=draw_y,
            observed=network.filled[known],
            dims="dyad",
        )
    return model


def _latent_utilities(
    network: Network, coordinates: Coordinates, rho: TensorVariable, beta: TensorVariable, sigma: TensorVariable
) -> TensorVariable:
    """Return ``z`` on the rows where it is not seen. A forward draw is from the model, which ignores the bounds."""
    if not len(network.latent):
        return pt.zeros(0)
    transform = BelowThreshold(network, coordinates.latent)

    def within_bounds(z: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        return pt.switch(pt.all(z <= parameters[-1]), 0.0, -np.inf)

    def draw(rho: Array, beta: Array, sigma: Array, upper: Array, rng: np.random.Generator, size: object) -> Array:
        return simulate.latent(network, np.hstack([rho, beta, sigma]), rng)[network.latent]

    return pm.CustomDist(
        "z",
        *(rho, beta, sigma, network.upper),
        signature="(effect),(term),(),(latent)->(latent)",
        class_name="Latent",
        logp=within_bounds,
        random=draw,
        support_point=lambda z, size, rho, beta, sigma, upper: pt.full_like(z, network.anchor) - sigma,
        default_transform=transform,
        dims="latent_dyad",
    )
