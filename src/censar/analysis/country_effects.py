"""Each country's own effects, given the data."""

import numpy as np
import pandas as pd

from censar.analysis.prediction import Mixtures
from censar.common.arrays import tails
from censar.common.errors import InputError
from censar.inference.fitted import Fitted
from censar.models.conditionals import Normal


def _given_draws(fitted: Fitted, part: int) -> Mixtures:
    """Return the normal distribution of one equation's effects at each draw."""
    family = fitted.family
    equation = family.equations[part]
    normals = []
    for theta, z, _ in fitted.draws.each(family.existence):
        own = family.split(theta)[part]
        errors = equation.errors(own)
        mean = errors.effects(equation.residual(own, equation.filled if part else z))
        sd = equation.split(own).sigma * np.linalg.norm(errors.root, axis=0)
        on_sides = equation.countries.on_side.any(axis=0)
        normals.append(Normal(mean[on_sides], sd[on_sides]))
    return Mixtures.of(normals)


def country_effects(fitted: Fitted, level: float) -> pd.DataFrame:
    """Return the table of `Fit.country_effects`. A country has a row for each side on which it has a pair."""
    family = fitted.family
    rows = fitted.flows.rows
    if not family.has_country_effects:
        remedy = f" Add {rows.effects_formula} to the formula." if rows.sides else ""
        raise InputError(f"This model has no country effects.{remedy}")
    tables = []
    for part, equation in enumerate(family.equations):
        if not equation.sides:
            continue
        mixtures = _given_draws(fitted, part)
        estimate = mixtures.origin + mixtures.means.mean(axis=0, dtype=float)
        lower, upper = (mixtures.quantiles(np.full(len(estimate), share)) for share in tails(level))
        labels = {"country": np.tile(rows.labels, len(equation.sides)), "side": np.repeat(equation.sides, rows.n)}
        table = pd.DataFrame({**labels, "estimate": estimate, "lower": lower, "upper": upper})
        table = table[rows.counts[equation.countries.on_side.any(axis=0)] > 0]
        tables.append(table.assign(part=family.parts[part]) if len(family.equations) > 1 else table)
    return pd.concat(tables, ignore_index=True)
