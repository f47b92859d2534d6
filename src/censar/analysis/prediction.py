"""Predictions that mix over a fit's draws: flows for new covariates, and each country's own effects."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize.elementwise import find_root
from scipy.special import ndtr, ndtri

from censar.analysis.replicates import draw_latent
from censar.common.arrays import Array, tails
from censar.common.errors import InputError, warn
from censar.common.notes import caution
from censar.data.design.new_rows import NewRows
from censar.inference.draws import Draws
from censar.inference.fitted import Fitted
from censar.models import conditionals, simulate
from censar.models.conditionals import Normal
from censar.models.families.contract import Family, Intercepts

DRAWS = 400
BLOCK_ROWS = 2000  # worked on at a time, to spare memory
QUANTILE_TOLERANCE = 1e-5  # in probability
MOVED = 0.25  # standard deviations of e by which new covariates may move the level of z without a warning


class Mixtures(NamedTuple):
    """A normal for each draw and row, in single precision and measured from ``origin``."""

    means: Array
    sds: Array
    origin: float

    @classmethod
    def of(cls, normals: Sequence[Normal]) -> "Mixtures":
        origin = float(normals[0].mean.mean())
        means = np.array([each.mean - origin for each in normals], np.float32)
        return cls(means, np.broadcast_to(np.array([each.sd for each in normals], np.float32), means.shape), origin)

    def blocks(self) -> list[slice]:
        return [slice(first, first + BLOCK_ROWS) for first in range(0, self.means.shape[1], BLOCK_ROWS)]

    def above(self, cut: Array) -> Array:
        """Return each row's probability of a value above its cut."""
        scores = ((self.means[:, rows] - (cut[rows] - self.origin)) / self.sds[:, rows] for rows in self.blocks())
        return np.concatenate([ndtr(block).mean(axis=0) for block in scores])

    def quantiles(self, shares: Array) -> Array:
        """Return each row's quantile at its own share."""
        parts = [
            _quantiles(self.means[:, rows].astype(float), self.sds[:, rows], shares[rows]) for rows in self.blocks()
        ]
        return self.origin + np.concatenate(parts)

    def quantiles_above(self, floor: Array, shares: Array) -> Array:
        """Return each row's quantile, given that its value lies above its floor."""
        mass = np.maximum(self.above(floor), QUANTILE_TOLERANCE)
        return np.maximum(self.quantiles(1 - (1 - shares) * mass), floor)


def _quantiles(means: Array, sds: Array, shares: Array) -> Array:
    def excess(x: Array, column: Array) -> Array:
        return ndtr((x - means[:, column]) / sds[:, column]).mean(axis=0) - shares[column]

    of_components = means + sds * ndtri(shares)
    margin = QUANTILE_TOLERANCE * sds.max(axis=0)
    bracket = of_components.min(axis=0) - margin, of_components.max(axis=0) + margin
    return find_root(excess, bracket, args=(np.arange(len(shares)),), tolerances={"fatol": QUANTILE_TOLERANCE}).x


def _latent(new: Family, theta: Array, level: float | None, intercepts: Intercepts, rng: np.random.Generator) -> Normal:
    """Return the marginal of each z or, where that has no closed form, its conditional in one drawn network."""
    structure = new.structure
    rho, _, sigma = new.existence.split(theta)
    variances = structure.marginal_variances(rho)
    own = intercepts[0] if intercepts else None
    if variances is None:
        return conditionals.given_rest(new.existence, theta, draw_latent(new, theta, rng, level, intercepts), own)
    mean = conditionals.unconditional_mean(new.existence, theta)
    if own is not None:
        mean = mean + structure.solve(rho, np.asarray(own))
    if level is not None:
        with_level = simulate.level_covariance(structure, rho)
        mean = simulate.at_level(structure, rho, mean, level)
        variances = variances - with_level**2 / with_level.mean()
    return Normal(mean, sigma * np.sqrt(variances))


def _intercepts(fitted: Fitted, new: Family, draws: Draws, rng: np.random.Generator) -> Iterator[Intercepts]:
    """Yield the new rows' country effects at each draw: from the data for a known country, and else from the prior.

    The noise is a Latin hypercube sample over the draws, which integrates the effects out closely.
    """
    family = fitted.family
    if not family.has_country_effects:
        yield from [None] * len(draws.theta)
        return
    rows = new.flows.rows
    position = pd.Index(rows.labels).get_indexer(fitted.flows.rows.labels)
    columns = (position + rows.n * np.arange(len(rows.sides))[:, None]).ravel()  # of the fit's effects among the new
    is_there = np.tile(position >= 0, len(rows.sides))
    quantiles = ndtri((np.arange(len(draws.theta)) + 0.5) / len(draws.theta))
    noise = rng.permuted(np.tile(quantiles[:, None, None], (1, len(new.equations), len(rows.counts))), axis=0)
    for (theta, z, _), of_draw in zip(draws.each(family.existence), noise, strict=True):
        of_known = np.where(is_there, of_draw[:, columns], rng.normal(size=(len(of_draw), len(columns))))
        known = family.country_effects(theta, z, of_known)
        intercepts = []
        for equation, own, standard, given_data in zip(new.equations, new.split(theta), of_draw, known, strict=True):
            effects = own[equation.blocks.sd] @ equation.countries.on_side * standard
            effects[columns[is_there]] = given_data[is_there]
            intercepts.append(new.existence.rows.scatter(effects))
        yield intercepts


def _warn_if_moved(fitted: Fitted, new: Family) -> None:
    old = fitted.family.existence
    rho, beta, sigma = old.split(fitted.draws.theta)
    shift = np.median(beta @ (new.existence.X.mean(axis=0) - old.X.mean(axis=0)) / old.structure.delta(rho))
    if abs(shift) > MOVED * np.median(sigma):
        sentence = (
            f"The new covariates move the mean of X beta, which would change every latent value by about {shift:+.2g}. "
            "These predictions hold the overall level where it was in the fit, and show only the pattern. To let the "
            'level follow, as a counterfactual needs, pass grand_mean="free".'
        )
        warn(caution("level held", sentence))


def predict(fitted: Fitted, rows: NewRows, shares: Sequence[float], held: bool) -> pd.DataFrame:
    """Return the table of `Fit.predict`."""
    new = rows.family
    if held:
        _warn_if_moved(fitted, new)
    rng = fitted.rng("prediction")
    flows = new.flows
    latent = []
    sizes = []
    draws = fitted.draws.thinned(DRAWS)
    each_draw = zip(draws.each(fitted.family.existence), _intercepts(fitted, new, draws, rng), strict=True)
    for (theta, z, _), intercepts in each_draw:
        level = z.mean() if held else None
        latent.append(_latent(new, theta, level, intercepts, rng))
        if len(new.equations) > 1:
            sizes.append(new.sizes_if_present(theta, draw_latent(new, theta, rng, level, intercepts), rng, intercepts))
    of_z = Mixtures.of(latent)
    of_sizes = Mixtures.of(sizes) if sizes else None
    probability = of_z.above(new.cut)
    columns = {"probability": probability}
    for share in shares if new.models_sizes else ():
        exists = probability > 1 - share
        if of_sizes is None:
            y = of_z.quantiles(np.full(flows.size, share))
        else:
            y = of_sizes.quantiles_above(new.size_floor, 1 - (1 - share) / np.where(exists, probability, 1))
        columns[f"q{100 * share:g}"] = np.where(exists, flows.to_units(np.minimum(y, flows.cap)), flows.no_flow)
    return rows.labels.assign(**{name: values[rows.asked] for name, values in columns.items()})


def _effects_by_draw(fitted: Fitted, part: int) -> Mixtures:
    """Return the normal distribution of one equation's country effects at each draw, on the sides that have them."""
    family = fitted.family
    equation = family.equations[part]
    on_sides = equation.countries.on_side.any(axis=0)
    normals = []
    for theta, z, _ in fitted.draws.each(family.existence):
        own = family.split(theta)[part]
        errors = equation.errors(own)
        mean = errors.effects(equation.residual(own, equation.filled if part else z))
        sd = equation.split(own).sigma * np.linalg.norm(errors.root, axis=0)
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
        mixtures = _effects_by_draw(fitted, part)
        estimate = mixtures.origin + mixtures.means.mean(axis=0, dtype=float)
        lower, upper = (mixtures.quantiles(np.full(len(estimate), share)) for share in tails(level))
        labels = {"country": np.tile(rows.labels, len(equation.sides)), "side": np.repeat(equation.sides, rows.n)}
        table = pd.DataFrame({**labels, "estimate": estimate, "lower": lower, "upper": upper})
        table = table[rows.counts[equation.countries.on_side.any(axis=0)] > 0]
        tables.append(table.assign(part=family.parts[part]) if len(family.equations) > 1 else table)
    return pd.concat(tables, ignore_index=True)
