"""The priors of one equation: the defaults of docs/model.md, and what a user puts in their place."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.models.equation import Equation
from censar.models.priors import Prior, as_gaussian, distribution
from censar.models.structures.contract import Structure

WIDTH = 10.0  # default priors are this many times as wide as the data
PROBIT_SD, PROBIT_LEVEL = 0.25, 0.5  # stand in for those of z where none of it is seen
EDGE_TOLERANCE = 1e-5  # relative, in finding where the region ends
HIDDEN_RATE = Prior("Beta", alpha=1, beta=4)
MAX_BATCHES, MIN_BATCH = 200, 200  # of the draws that the region may reject


@dataclass(frozen=True, eq=False)
class PriorSet:
    """Independent priors on ``centring @ theta``, restricted to the admissible region.

    ``centring`` is the identity, except that the default prior of the intercept is for mean(X beta). ``level`` is the
    intercept's position if that is also divided by delta, which makes it the mean level of z. The four vectors
    describe each prior as a normal density on an interval.
    """

    by_term: dict[str, Prior]
    centring: Array
    mean: Array
    precision: Array
    lower: Array
    upper: Array
    level: int | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """What an estimator is given. ``hidden`` is False, True for one rate of hidden flows, or ``"exporter"``."""

    equation: Equation
    priors: PriorSet
    hidden: bool | str = False


def defaults(equation: Equation) -> dict[str, Prior]:
    """Return each parameter's default prior, which follows the scale of the data."""
    if equation.has_sigma:
        seen = equation.lower[equation.seen]
        sd = float(np.std(np.append(seen, equation.typical_bound)))
        level = float(np.hypot(seen.mean(), sd))
    else:
        sd = PROBIT_SD
        level = PROBIT_LEVEL
    priors = [Prior("Uniform", lower=-limit, upper=limit) for limit in equation.structure.limits]
    for term, x in zip(equation.terms, equation.X.T, strict=True):
        is_slope = "Intercept" in equation.terms and term != "Intercept"  # else it may have to carry the level
        width = sd / x.std() if is_slope else level / np.hypot(x.mean(), x.std())
        priors.append(Prior("Normal", mu=0, sigma=WIDTH * width))
    priors += [Prior("HalfNormal", sigma=WIDTH * sd)] * (len(equation.sides) + 1)
    return dict(zip(equation.parameters, priors, strict=False))


def resolve(equation: Equation, chosen: Mapping[str, Prior], hidden: bool, on_level: bool) -> PriorSet:
    """Fill in the default of each of the equation's terms that has no prior in ``chosen``."""
    blocks = equation.blocks
    by_term = defaults(equation) | ({"hidden_rate": HIDDEN_RATE} if hidden else {})
    by_term = {term: chosen.get(term, default) for term, default in by_term.items()}

    centring = np.eye(len(equation.parameters))
    level = None
    if "Intercept" in equation.terms and f"{equation.prefix}Intercept" not in chosen:
        intercept = blocks.beta.start + equation.terms.index("Intercept")
        centring[intercept, blocks.beta] = equation.X.mean(axis=0)
        level = intercept if on_level else None

    mean, precision, lower, upper = np.array([as_gaussian(by_term[name]) for name in equation.parameters]).T.copy()
    limits = equation.structure.limits
    lower[blocks.rho], upper[blocks.rho] = _range_of_rho(equation.structure, lower[blocks.rho], upper[blocks.rho])
    scales = slice(blocks.sd.start, None)
    lower[scales] = np.maximum(lower[scales], 0)
    for j in np.flatnonzero(lower >= upper):
        allowed = f"between {-limits[j]:.3g} and {limits[j]:.3g}" if j < len(limits) else "above 0"
        raise InputError(f"priors[{equation.parameters[j]!r}] gives no weight to values {allowed}.")
    if equation.structure.delta(lower[blocks.rho]) <= 0 and not equation.structure.admissible(lower[blocks.rho]):
        raise InputError("The priors of rho leave no admissible value: the rho must sum to less than 1.")
    return PriorSet(by_term, centring, mean, precision, lower, upper, level)


def _range_of_rho(structure: Structure, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Keep the ends that the priors have, and put the default's in place of infinite ones."""
    limits = structure.limits
    lower = np.where(np.isinf(lower), -limits, lower)
    upper = np.where(np.isinf(upper), limits, upper)
    if len(limits) == 1:  # the region is an interval, and the samplers do best when they know its ends
        return _within_region(structure, -limits, lower), _within_region(structure, limits, upper)
    return lower, upper


def _within_region(structure: Structure, limit: Array, end: Array) -> Array:
    """Return the end of a prior or, if that lies beyond both the default's ``limit`` and the region, the region's."""
    if end / limit <= 1 or structure.admissible(end):
        return end
    inside = limit
    if not structure.admissible(limit * (1 + EDGE_TOLERANCE)):
        return limit
    while end / inside > 1 + EDGE_TOLERANCE:
        middle = (inside + end) / 2
        if structure.admissible(middle):
            inside = middle
        else:
            end = middle
    return end


def log_densities(equation: Equation, priors: PriorSet, theta: Array) -> Array:
    """Return each prior's log-density at the quantity that it is stated for. ``theta`` may have leading axes."""
    stated = theta @ priors.centring.T
    if priors.level is not None:
        stated[..., priors.level] /= equation.structure.delta(equation.split(theta).rho)
    frozen = [distribution(priors.by_term[name]) for name in equation.parameters]
    return np.stack([each.logpdf(stated[..., j]) for j, each in enumerate(frozen)], axis=-1)


def draw(equation: Equation, priors: PriorSet, count: int, rng: np.random.Generator) -> Array:
    """Draw theta from the prior, as count x parameters."""
    frozen = [distribution(priors.by_term[name]) for name in equation.parameters]
    kept = np.empty((0, len(frozen)))
    for _ in range(MAX_BATCHES):
        values = np.column_stack([each.rvs(2 * count + MIN_BATCH, random_state=rng) for each in frozen])
        values = values[np.all((values > priors.lower) & (values < priors.upper), axis=1)]
        if priors.level is not None:
            values[:, priors.level] *= equation.structure.delta(equation.split(values).rho)
        theta = np.linalg.solve(priors.centring, values.T).T
        kept = np.vstack([kept, theta[equation.feasible(theta)]])
        if len(kept) >= count:
            return kept[:count]
    raise InputError("The priors put almost no weight on admissible values of rho and a positive sigma.")
