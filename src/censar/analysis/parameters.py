"""A model at parameters that a user names: its log-likelihood, and flows drawn from it."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import root_scalar

from censar.analysis import replicates
from censar.common.arrays import Array
from censar.common.errors import InputError, warn
from censar.common.notes import caution
from censar.inference.optimise.ep import propagation
from censar.models.families.contract import Family
from censar.models.padding import NO_PADDING, Padding
from censar.models.specification import Specification

Values = Sequence[float] | float | None
LEVEL_TOLERANCE = 1e-4  # in the mean of the logarithms of simulated flows


def _block(block: str, values: Values, names: Sequence[str]) -> Array:
    try:
        numbers = np.atleast_1d(np.asarray([] if values is None else values, dtype=float))
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if numbers.shape != (len(names),) or not np.isfinite(numbers).all():
        raise InputError(f"{block} needs a finite number for each of: {', '.join(names) or 'nothing'}.")
    return numbers


def theta_of(family: Family, rho: Values, beta: Values, sigma: Values, sd: Values = None) -> Array:
    """Return theta. Each block lists the values of one equation after another."""
    if isinstance(sigma, int | float) and sigma == 1 and not any(equation.has_sigma for equation in family.equations):
        sigma = None  # a probit's sigma is 1 already
    by_name: dict[str, float] = {}
    for block, values in (("rho", rho), ("beta", beta), ("sd", sd), ("sigma", sigma)):
        names = [name for each in family.equations for name in each.parameters[getattr(each.blocks, block)]]
        by_name |= zip(names, _block(block, values, names), strict=True)
    return np.array([by_name[name] for equation in family.equations for name in equation.parameters])


def _is_feasible(family: Family, theta: Array) -> bool:
    parts = zip(family.equations, family.split(theta), strict=True)
    return all(equation.feasible(part) and (part[equation.blocks.sd] >= 0).all() for equation, part in parts)


def loglik(specification: Specification, theta: Array) -> float:
    """Return the value of `Model.loglik`."""
    family = specification.family
    if specification.hidden:
        raise InputError('A model with hidden flows has no loglik; fit it by "gibbs" and compare by LOO.')
    if reason := propagation.refusal(family.existence):
        raise InputError(f"The log-likelihood comes from EP, which {reason}.")
    if not _is_feasible(family, theta):
        return -np.inf
    runs = [propagation.propagate(*each) for each in zip(family.equations, family.split(theta), strict=True)]
    if not all(run.converged for run in runs):
        sentence = "Expectation propagation did not settle at these parameters, so the log-likelihood is rough."
        warn(caution("rough likelihood", sentence))
    return sum(run.loglik for run in runs)


def _draw(family: Family, theta: Array, rates: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    z = replicates.draw_latent(family, theta, rng)
    return z, replicates.on_record(family, theta, z, rates, rng)


def _padded_as_drawn(family: Family, theta: Array, rates: Array, rng: np.random.Generator) -> Family:
    """Return the family with the padding that a fit of the next draw would compute: a fixed point in its level.

    The padding is the lag of a row without neighbours. It depends on the flows, and the model's may be placeholders.
    """

    def padding_after(padding: Padding) -> Padding:
        _, y = _draw(replace(family, fixed_padding=padding), theta, rates, deepcopy(rng))
        return padding if np.isnan(y).all() else family.padding_for(y)

    if family.padding is NO_PADDING or not family.structure.effects:
        return family
    first = padding_after(family.padding)

    def shortfall(level: float) -> float:
        return padding_after(first._replace(level=level)).level - level

    level = root_scalar(shortfall, x0=first.level, x1=first.level + 1, xtol=LEVEL_TOLERANCE).root
    return replace(family, fixed_padding=first._replace(level=level))


def simulate(specification: Specification, theta: Array, hidden_rate: float, seed: int | None) -> pd.DataFrame:
    """Return the table of `Model.simulate`."""
    family = specification.family
    flows = family.flows
    if not _is_feasible(family, theta):
        raise InputError("rho must be admissible (for a start, its sum below 1), sigma positive, and no sd negative.")
    if not 0 <= hidden_rate <= 1:
        raise InputError(f"hidden_rate must lie between 0 and 1, not {hidden_rate!r}.")
    rng = np.random.default_rng(seed)
    rates = np.full(flows.rows.n, hidden_rate)
    z, y = _draw(_padded_as_drawn(family, theta, rates, rng), theta, rates, rng)
    response = specification.formulas[0].split("~")[0].strip(" `")
    return pd.DataFrame({**flows.rows.columns, **specification.columns, response: flows.as_flows(y), "latent": z})
