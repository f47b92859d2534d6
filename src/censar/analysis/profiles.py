"""Profile-likelihood intervals of rho."""

import pandas as pd
from scipy.special import ndtri

from censar.common.errors import InputError
from censar.inference.fitted import Fitted
from censar.inference.optimise.ep import propagation
from censar.inference.optimise.profiles import profile_limit


def profiles(fitted: Fitted, level: float) -> pd.DataFrame:
    """Return the table of `Fit.profile`."""
    root = ndtri((1 + level) / 2)
    equations = fitted.family.equations
    rows = {}
    for equation, maximum in zip(equations, fitted.maximum("A profile likelihood").parts(equations), strict=True):
        if reason := propagation.refusal(equation):
            raise InputError(f"A profile needs EP's likelihood, which {reason}.")
        for j, name in enumerate(equation.parameters[equation.blocks.rho]):
            rows[name] = [maximum.theta[j], *(profile_limit(equation, maximum, j, side * root) for side in (-1, 1))]
    return pd.DataFrame(rows.values(), pd.Index(list(rows), name="term"), ["estimate", "lower", "upper"])
