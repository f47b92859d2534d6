"""The model as a statistician would write it in PyMC:

A(rho) z = X beta + e,    e ~ Normal(0, sigma^2 I),    y = max(z, c) in a Tobit, and y = [z > 0] in a probit.

Country effects are part of e, and are integrated out.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from censar.common.arrays import Array
from censar.models import simulate
from censar.models.equation import Equation
from censar.models.flows import Flows
from censar.models.pymc import named_priors, structure
from censar.models.pymc.maps import Submodel
from censar.models.pymc.transforms import WithinBounds


def build(parts: Sequence[Submodel], flows: Flows, users_priors: named_priors.UsersPriors | None = None) -> pm.Model:
    """Build the model, apart from any that the caller has open. The coordinates only serve the sampler."""
    with pm.Model(model=None) as model:
        users = named_priors.users_variables(parts, users_priors) if users_priors else {}
        _add_equation(model, parts[0], users, flows.threshold, flows.cap)
        for part in parts[1:]:  # only the first equation is censored
            _add_equation(model, part, users, -np.inf, np.inf)
    return model


def observed(equation: Equation) -> Array:
    """Return ``y`` for the rows that are known: z or its bound, or in a probit whether z is above its bound."""
    y = equation.filled if equation.has_sigma else np.isfinite(equation.lower).astype(float)
    return y[equation.known]


def _add_equation(
    model: pm.Model, part: Submodel, users: Mapping[str, TensorVariable], threshold: Array | float, cap: Array | float
) -> None:
    equation = part.equation
    prefix = equation.prefix
    known = np.flatnonzero(equation.known)
    coords = {
        "effect": equation.effects,
        "term": equation.terms,
        "side": equation.sides,
        "dyad": equation.rows.names[known],
        "latent_dyad": equation.rows.names[equation.latent],
    }
    model.add_coords({prefix + dimension: labels for dimension, labels in coords.items()})

    def log_density(y, rho, beta, sd, sigma, z_latent, rows):  # type: ignore[no-untyped-def]
        z = pt.zeros(equation.size)[known].set(y)[equation.latent].set(z_latent)
        return structure.log_residuals(equation, z, rho, beta, sd, sigma)

    def draw_y(rho, beta, sd, sigma, z_latent, rows, rng, size):  # type: ignore[no-untyped-def]
        z = simulate.latent(equation, equation.join(rho, beta, sigma, sd), rng)
        return (np.clip(z, threshold, cap) if equation.has_sigma else 1.0 * (z > 0))[known]

    rho = named_priors.rho(part)
    beta = named_priors.beta(part, rho, users)
    sd = named_priors.sd(part)
    sigma = named_priors.sigma(part)

    # The values that are not seen lie on one side of their bounds. They get their density jointly with y.
    z_latent = _latent_values(part, rho, beta, sd, sigma)

    # The density of z is that of the residuals A z - X beta, times the Jacobian |A|.
    pm.Potential(prefix + "log_det_A", structure.log_det(equation.structure, part.coordinates.region.log_det, rho))
    pm.CustomDist(
        prefix + "y",
        *(rho, beta, sd, sigma, z_latent, known),
        signature="(effect),(term),(side),(),(latent),(row)->(row)",
        class_name="CensoredSAR" if equation.has_sigma and len(equation.latent) else "SAR",
        logp=log_density,
        random=draw_y,
        observed=observed(equation),
        dims=prefix + "dyad",
    )


def _latent_values(
    part: Submodel, rho: TensorVariable, beta: TensorVariable, sd: TensorVariable, sigma: TensorVariable
) -> TensorVariable:
    """Return ``z`` on the rows where it is not seen. A forward draw is from the model, which ignores the bounds."""
    equation = part.equation
    if not len(equation.latent):
        return pt.zeros(0)
    side = pm.floatX(equation.side)

    def within_bounds(z: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        return pt.switch(pt.all(side * z <= side * parameters[-1]), 0.0, -np.inf)

    def draw(
        rho: Array, beta: Array, sd: Array, sigma: Array, bound: Array, rng: np.random.Generator, size: object
    ) -> Array:
        return simulate.latent(equation, equation.join(rho, beta, sigma, sd), rng)[equation.latent]

    return pm.CustomDist(
        equation.prefix + "z",
        *(rho, beta, sd, sigma, equation.bound),
        signature="(effect),(term),(side),(),(latent)->(latent)",
        class_name="Latent",
        logp=within_bounds,
        random=draw,
        support_point=lambda z, size, rho, beta, sd, sigma, bound: (
            pt.zeros_like(z) + equation.censoring_point - side * sigma
        ),
        default_transform=WithinBounds(equation, part.coordinates.latent),
        dims=equation.prefix + "latent_dyad",
    )
