"""What the fitted model says of its own rows: leave-one-out terms, and replicated flows."""

import numpy as np

from censar.common.arrays import Array
from censar.common.errors import check_choice, check_count
from censar.inference.draws import Draws
from censar.inference.fitted import Fitted
from censar.models import simulate
from censar.models.conditionals import given_rest
from censar.models.families import hidden
from censar.models.families.contract import Family, Intercepts

REPLICATES = 200


def is_held(grand_mean: str) -> bool:
    check_choice("grand_mean", grand_mean, ("held", "free"))
    return grand_mean == "held"


def log_likelihood(family: Family, draws: Draws) -> Array:
    """Return log p(y | the other z, theta) for each draw and each row that is not unknown."""
    flows = family.flows
    known = ~flows.unknown
    terms = np.empty((len(draws.theta), known.sum()))
    for row, (theta, z, rates) in zip(terms, draws.each(family.existence), strict=True):
        conditional = given_rest(family.existence, theta, z)
        pointwise = family.log_pointwise(theta, conditional)
        if rates.any():
            pointwise = hidden.log_pointwise(flows, pointwise, family.flow_score(conditional), rates)
        row[:] = pointwise[known]
    return terms


def draw_latent(
    family: Family,
    theta: Array,
    rng: np.random.Generator,
    grand_mean: float | None = None,
    intercepts: Intercepts = None,
) -> Array:
    """Draw the z that says which flows exist, or that z given its grand mean."""
    equation = family.existence
    z = simulate.latent(equation, theta, rng, intercepts[0] if intercepts else None)
    return z if grand_mean is None else simulate.at_level(equation.structure, equation.split(theta).rho, z, grand_mean)


def on_record(
    family: Family, theta: Array, z: Array, rates: Array, rng: np.random.Generator, intercepts: Intercepts = None
) -> Array:
    """Return the y that would be reported at this z, and NaN elsewhere."""
    return hidden.report(family.flows, family.observe(theta, z, rng, intercepts), rates, rng)


def replicate(family: Family, draws: Draws, held: bool, rng: np.random.Generator) -> Array:
    """Return a new y for each draw, among the same countries. ``held`` keeps the grand mean of z at the draw's own."""
    y = np.empty((len(draws.theta), family.flows.size))
    for row, (theta, z, rates) in zip(y, draws.each(family.existence), strict=True):
        intercepts = family.intercepts(theta, z, rng)
        new = draw_latent(family, theta, rng, z.mean() if held else None, intercepts)
        row[:] = on_record(family, theta, new, rates, rng, intercepts)
    return y


def replicate_given_rest(family: Family, draws: Draws, rng: np.random.Generator) -> Array:
    """Return each y drawn anew given the draw's other latent values."""
    y = np.empty((len(draws.theta), family.flows.size))
    for row, (theta, z, rates) in zip(y, draws.each(family.existence), strict=True):
        row[:] = on_record(family, theta, rng.normal(*given_rest(family.existence, theta, z)), rates, rng)
    return family.with_sizes_given_rest(draws.theta, y, rng)


def of_fit(fitted: Fitted, count: int = REPLICATES, grand_mean: str = "held") -> Array:
    """Return the replicates that a fit's checks use. A draw serves twice only beyond the usual number."""
    check_count("draws", count)
    draws = fitted.draws.evenly_spaced(count) if count > REPLICATES else fitted.draws.thinned(count)
    return replicate(fitted.family, draws, is_held(grand_mean), fitted.rng("replicates"))
