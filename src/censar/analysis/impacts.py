"""Average impacts (LeSage and Pace 2009), on the latent values or on the probability of a flow."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from censar.analysis import probability_impacts
from censar.common.arrays import Array, equal_tailed
from censar.common.errors import InputError
from censar.inference.contract import Result
from censar.inference.fitted import Fitted
from censar.models.equation import Equation

KINDS = ("direct", "indirect", "total")
SCALES = ("latent", "probability")
MOST_PROBABILITY_DRAWS = 1000


def _table(equation: Equation, theta: Array, multipliers: Array, has_plug_in: bool, level: float) -> pd.DataFrame:
    """Summarise draws of theta with their direct and total multipliers. A plug-in estimate stands before them."""
    slopes = [j for j, term in enumerate(equation.terms) if term != "Intercept"]
    direct, total = multipliers.T
    by_kind = np.column_stack([direct, total - direct, total])
    values = (equation.split(theta).beta[:, slopes, None] * by_kind[:, None]).reshape(len(theta), -1)
    draws = values[1:] if has_plug_in else values
    # Total impacts have heavy tails, so draws are summarised by their median.
    estimate = values[0] if has_plug_in else np.median(draws, axis=0)
    lower, upper = equal_tailed(draws, level)
    terms = [equation.prefix + equation.terms[j] for j in slopes]
    index = pd.MultiIndex.from_product([terms, KINDS], names=["term", "impact"])
    return pd.DataFrame({"estimate": estimate, "lower": lower, "upper": upper}, index=index)


def _with_plug_in(result: Result, draws: Array) -> list[Array]:
    return [draws] if result.plug_in is None else [result.plug_in[None], draws]


def _on_latent(equation: Equation, result: Result, level: float, rng: np.random.Generator) -> pd.DataFrame:
    parts = _with_plug_in(result, result.parameter_draws(equation, rng))
    multipliers = np.vstack([equation.structure.multipliers_of_draws(equation.split(part).rho) for part in parts])
    return _table(equation, np.vstack(parts), multipliers, result.plug_in is not None, level)


def _on_probability(fitted: Fitted, result: Result, level: float, rng: np.random.Generator) -> pd.DataFrame:
    family = fitted.family
    if not np.isfinite(family.cut).any():
        raise InputError("This model has no threshold, so every value is seen and no probability can change.")
    draws = result.parameter_draws(family.existence, rng)
    centre = draws.mean(axis=0) if result.plug_in is None else result.plug_in
    count = min(len(draws), MOST_PROBABILITY_DRAWS, probability_impacts.affordable_draws(family))
    theta = np.vstack(_with_plug_in(result, draws[np.linspace(0, len(draws) - 1, count).round().astype(int)]))
    multipliers = probability_impacts.multipliers(family, theta, centre, rng)
    return _table(family.existence, theta, multipliers, result.plug_in is not None, level)


def impacts(fitted: Fitted, level: float, on: str = "latent") -> pd.DataFrame:
    """Return the table of `Fit.impacts`."""
    rng = fitted.rng("impacts")
    equations = fitted.family.equations
    results: Sequence[Result] = fitted.result.parts(equations)
    if on == "probability":
        return _on_probability(fitted, results[0], level, rng)
    parts = zip(equations, results, strict=True)
    return pd.concat([_on_latent(equation, result, level, rng) for equation, result in parts])
