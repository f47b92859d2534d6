"""The model as a statistician would write it in PyMC:

A(rho) z = X beta + e,    e ~ Normal(0, sigma^2 I),    y = max(z, c).
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from censar.common.arrays import Array
from censar.models import simulate
from censar.models.equation import Equation
from censar.models.prior_set import PriorSet
from censar.models.pymc import named_priors, structure
from censar.models.pymc.maps import Coordinates
from censar.models.pymc.transforms import BelowThreshold


def build(
    equation: Equation,
    threshold: Array,
    priors: PriorSet,
    coordinates: Coordinates,
    users_priors: named_priors.UsersPriors | None = None,
) -> pm.Model:
    """Build the model, apart from any that the caller has open. ``coordinates`` only serve the sampler."""
    known = np.flatnonzero(equation.known)
    coords = {
        "effect": equation.effects,
        "term": equation.terms,
        "dyad": equation.structure.rows.names[known],
        "latent_dyad": equation.structure.rows.names[equation.latent],
    }

    def log_density(y, rho, beta, sigma, z_latent, threshold):  # type: ignore[no-untyped-def]
        z = pt.zeros(equation.size)[known].set(y)[equation.latent].set(z_latent)
        residual = structure.apply(equation, rho, z) - pt.dot(equation.X, beta)
        return pm.logp(pm.Normal.dist(0, sigma), residual).sum()

    def draw_y(rho, beta, sigma, z_latent, threshold, rng, size):  # type: ignore[no-untyped-def]
        z = simulate.latent(equation.structure, rho, equation.X @ beta, sigma, rng)
        return np.maximum(z[known], threshold)

    with pm.Model(coords=coords, model=None) as model:
        rho = named_priors.rho(equation, priors, coordinates.parameters)
        beta = named_priors.beta(equation, priors, coordinates.parameters, rho, users_priors)
        sigma = named_priors.sigma(priors)

        # The utilities behind the zeros lie below the threshold. They get their density jointly with y.
        z_latent = _latent_utilities(equation, coordinates, rho, beta, sigma)

        # The density of z is that of the residuals A z - X beta, times the Jacobian |A|.
        pm.Potential("log_det_A", structure.log_det(equation, rho))
        pm.CustomDist(
            "y",
            *(rho, beta, sigma, z_latent, threshold[known]),
            signature="(effect),(term),(),(latent),(row)->(row)",
            class_name="CensoredSAR",
            logp=log_density,
            random=draw_y,
            observed=equation.filled[known],
            dims="dyad",
        )
    return model


def _latent_utilities(
    equation: Equation, coordinates: Coordinates, rho: TensorVariable, beta: TensorVariable, sigma: TensorVariable
) -> TensorVariable:
    """Return ``z`` on the rows where it is not seen. A forward draw is from the model, which ignores the bounds."""
    if not len(equation.latent):
        return pt.zeros(0)
    transform = BelowThreshold(equation, coordinates.latent)

    def within_bounds(z: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        return pt.switch(pt.all(z <= parameters[-1]), 0.0, -np.inf)

    def draw(rho: Array, beta: Array, sigma: Array, upper: Array, rng: np.random.Generator, size: object) -> Array:
        return simulate.latent(equation.structure, rho, equation.X @ beta, sigma, rng)[equation.latent]

    return pm.CustomDist(
        "z",
        *(rho, beta, sigma, equation.bound),
        signature="(effect),(term),(),(latent)->(latent)",
        class_name="Latent",
        logp=within_bounds,
        random=draw,
        support_point=lambda z, size, rho, beta, sigma, upper: pt.zeros_like(z) + equation.anchor - sigma,
        default_transform=transform,
        dims="latent_dyad",
    )
