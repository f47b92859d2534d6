"""Average impacts on the latent values (LeSage and Pace 2009)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from censar.common.arrays import Array, equal_tailed
from censar.inference.contract import Result
from censar.inference.fitted import Fitted
from censar.models.equation import Equation

KINDS = ("direct", "indirect", "total")


def _of_equation(equation: Equation, result: Result, level: float, rng: np.random.Generator) -> pd.DataFrame:
    slopes = [j for j, term in enumerate(equation.terms) if term != "Intercept"]

    def impacts_at(theta: Array) -> Array:
        rho, beta, _ = equation.split(theta)
        direct, total = equation.structure.multipliers_of_draws(rho).T
        multipliers = np.column_stack([direct, total - direct, total])
        return (beta[:, slopes, None] * multipliers[:, None]).reshape(len(theta), -1)

    draws = impacts_at(result.parameter_draws(equation, rng))
    # Total impacts have heavy tails, so draws are summarised by their median.
    estimate = np.median(draws, axis=0) if result.plug_in is None else impacts_at(result.plug_in[None])[0]
    lower, upper = equal_tailed(draws, level)
    terms = [equation.prefix + equation.terms[j] for j in slopes]
    index = pd.MultiIndex.from_product([terms, KINDS], names=["term", "impact"])
    return pd.DataFrame({"estimate": estimate, "lower": lower, "upper": upper}, index=index)


def impacts(fitted: Fitted, level: float) -> pd.DataFrame:
    """Return the table of `Fit.impacts`."""
    rng = fitted.rng("impacts")
    equations = fitted.family.equations
    results: Sequence[Result] = fitted.result.parts(equations)
    parts = zip(equations, results, strict=True)
    return pd.concat([_of_equation(equation, result, level, rng) for equation, result in parts])
