"""A model's priors as named PyMC variables, for the plain form. Call these inside ``with pm.Model():``."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from censar.common.arrays import Array
from censar.common.errors import InputError, nearest
from censar.models.prior_set import PriorSet
from censar.models.priors import distribution
from censar.models.pymc.maps import Submodel
from censar.models.pymc.transforms import InsideRegion, NarrowerOfTwo, Whitened

UsersPriors = Callable[[], Mapping[str, Any]]  # makes PyMC variables, and returns a scalar one for some terms
PROPOSALS = 200  # draws of rho in one round of rejection, and the most rounds


def rho(part: Submodel) -> TensorVariable:
    """Return ``rho``: independent priors on the admissible region, outside which log|A| is minus infinity."""
    equation, priors, coordinates = part
    k = len(equation.effects)
    if not k:
        return pt.zeros(0)
    each_prior = [priors.by_term[name] for name in equation.parameters[:k]]
    frozen = [distribution(prior) for prior in each_prior]
    transform = InsideRegion(priors.lower[:k], priors.upper[:k], coordinates)

    def log_density(rho: TensorVariable, lower: TensorVariable, upper: TensorVariable) -> TensorVariable:
        terms = [pm.logp(getattr(pm, p.family).dist(**p.parameters), rho[j]) for j, p in enumerate(each_prior)]
        return pt.switch(pt.all((lower <= rho) & (rho <= upper)), sum(terms), -np.inf)

    def draw(lower: Array, upper: Array, rng: np.random.Generator, size: object) -> Array:
        theta = np.ones((PROPOSALS, len(equation.parameters)))
        for _ in range(PROPOSALS):
            proposals = np.column_stack([each.rvs(PROPOSALS, random_state=rng) for each in frozen])
            theta[:, :k] = proposals
            accepted = equation.feasible(theta) & np.all((lower < proposals) & (proposals < upper), axis=1)
            if accepted.any():
                return proposals[accepted.argmax()]
        raise InputError("The priors put almost no weight on admissible values of rho.")

    return pm.CustomDist(
        equation.prefix + "rho",
        *(priors.lower[:k], priors.upper[:k]),
        signature="(effect),(effect)->(effect)",
        class_name="Admissible",
        logp=log_density,
        random=draw,
        support_point=lambda rho, *_: transform.backward(pt.zeros_like(rho)),
        default_transform=transform,
        dims=equation.prefix + "effect",
    )


def beta(part: Submodel, rho: TensorVariable, users: Mapping[str, TensorVariable]) -> TensorVariable:
    """Return ``beta``, put together from the user's variables, a vector for each family, and the intercept."""
    equation, priors, _ = part
    prefix = equation.prefix
    terms = equation.parameters[equation.blocks.beta]
    position = {term: equation.parameters.index(term) for term in terms}
    by_term = {term: variable for term, variable in users.items() if term in terms}
    intercept = prefix + "Intercept"
    centred = intercept in terms and intercept not in by_term and _is_centred(priors, position[intercept])

    by_family: dict[str, list[str]] = {}
    for term in terms:
        if term not in by_term and not (centred and term == intercept):
            by_family.setdefault(priors.by_term[term].family, []).append(term)
    vectors = [pt.stack(list(by_term.values()))] if by_term else []
    order = list(by_term)
    for family, members in by_family.items():
        vectors.append(_coefficients(part, family, members, [position[term] for term in members]))
        order += members

    if centred:
        means = priors.centring[position[intercept], [position[term] for term in order]]
        value = _centred_intercept(part, position[intercept], rho)
        if order:
            value -= pt.sum(pm.floatX(means) * pt.concatenate(vectors))
        vectors.append(value[None])
        order.append(intercept)
    in_formula_order = [order.index(term) for term in terms]
    return pm.Deterministic(prefix + "beta", pt.concatenate(vectors)[in_formula_order], dims=prefix + "term")


def sigma(part: Submodel) -> TensorVariable:
    """Return ``sigma``, with its prior cut off at 0, or 1 if the scale is fixed."""
    if not part.equation.has_sigma:
        return pt.ones(())
    return _positive(part, part.equation.blocks.sigma.start)


def sd(part: Submodel) -> TensorVariable:
    """Return ``sd``, which holds the standard deviation of each side's country effects."""
    equation = part.equation
    if not equation.sides:
        return pt.zeros(0)
    each = [_positive(part, j) for j in range(equation.blocks.sd.start, equation.blocks.sd.stop)]
    return pm.Deterministic(equation.prefix + "sd", pt.stack(each), dims=equation.prefix + "side")


def _positive(part: Submodel, position: int) -> TensorVariable:
    name = part.equation.parameters[position]
    prior = part.priors.by_term[name]
    family = getattr(pm, prior.family)
    if "lower" in prior.parameters:
        return family(name, **prior.parameters | {"lower": part.priors.lower[position]})
    if distribution(prior).support()[0] < 0:
        return pm.Truncated(name, family.dist(**prior.parameters), lower=0)
    return family(name, **prior.parameters)


def users_variables(parts: Sequence[Submodel], users_priors: UsersPriors) -> dict[str, TensorVariable]:
    """Call the user's function inside the model, and check what it returns."""
    terms = [term for equation, *_ in parts for term in equation.parameters[equation.blocks.beta]]
    returned = users_priors()
    if not isinstance(returned, Mapping):
        raise InputError(f"priors() must return a dict from terms to PyMC variables, not {type(returned).__name__}.")
    for term, variable in returned.items():
        if term not in terms:
            raise InputError(
                f"priors(): the formula has no term {term!r}.{nearest(term, terms)} Its terms are "
                f"{', '.join(terms)}. Priors of rho and sigma go in Model(..., priors=)."
            )
        if not isinstance(variable, TensorVariable) or variable.ndim:
            raise InputError(f"priors()[{term!r}] must be a scalar PyMC variable, such as pm.Normal('b', 0, 1).")
    return dict(returned)


def _is_centred(priors: PriorSet, intercept: int) -> bool:
    return priors.level is not None or bool(np.count_nonzero(priors.centring[intercept]) > 1)


def _centred_intercept(part: Submodel, position: int, rho: TensorVariable) -> TensorVariable:
    """Return mean(X beta). If its prior is for the network's mean level, that prior narrows with delta."""
    equation, priors, coordinates = part
    prior_sd = priors.by_term[equation.parameters[position]].parameters["sigma"]
    if priors.level is not None:
        delta = 1 - pt.sum(pm.floatX(equation.structure.coverage) * rho)
        prior_sd = pt.abs(delta) * prior_sd
    weights = priors.centring[position]
    posterior_sd = np.sqrt(weights @ coordinates.parameters.covariance @ weights)
    return pm.Normal(equation.prefix + "centred_intercept", 0, prior_sd, default_transform=NarrowerOfTwo(posterior_sd))


def _coefficients(part: Submodel, family: str, terms: list[str], positions: list[int]) -> TensorVariable:
    """Return one vector for the terms whose priors are of one family, such as ``beta_normal``."""
    equation, priors, coordinates = part
    hints = coordinates.parameters
    name = f"{equation.prefix}beta_{family.lower()}"
    dimension = f"{equation.prefix}{family.lower()}_term"
    pm.modelcontext(None).add_coord(dimension, [term.removeprefix(equation.prefix) for term in terms])
    listed = [priors.by_term[term].parameters for term in terms]
    arguments: dict[str, Any] = {key: np.array([each[key] for each in listed]) for key in listed[0]}
    if np.isinf([priors.lower[positions], priors.upper[positions]]).all():
        covariance = hints.covariance[np.ix_(positions, positions)]
        arguments["default_transform"] = Whitened(hints.centre[positions], covariance)
    return getattr(pm, family)(name, **arguments, dims=dimension)
