"""One update of all latent values, compiled: a sweep given any country effects, and then the countries' shifts."""

from typing import Any, NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.common.compiling import compiled, internal
from censar.models.country_kernel import CountryArrays, inverse_factor, lag_sums, residual_sums, shifted
from censar.models.shift_kernel import ShiftDensity, Shifts, shift, shift_density
from censar.models.structures.sweep_kernel import Conditionals, conditional_means, prepare, sweep
from censar.models.truncated_kernel import Latent


class Layout(NamedTuple):
    """The structure's kernel, the latent rows, and V = [X, L(centre)]'. The state is u = z - centre."""

    kernel: Any
    latent: Latent
    V: Array
    hiding: Array  # each exporter's hidden rate
    countries: CountryArrays
    country_sums: Array  # V U
    shifts: Shifts


class SweepParameters(NamedTuple):
    """theta as a sweep takes it. Without country effects, the last three are empty."""

    rho: Array
    sigma: float
    offset: Array  # V'c
    offset_sums: Array  # U'V'c
    ratios: Array  # these two as in `Errors`
    root: Array


class Thetas(NamedTuple):
    """The arguments of `sweep_parameters`, with a row for each draw."""

    rho: Array
    beta: Array
    sigma: Array
    by_side: Array


@internal
def sweep_parameters(lay: Layout, rho: Array, beta: Array, sigma: float, by_side: Array) -> SweepParameters:
    """Return the parameters without their ``root``. ``by_side`` holds each sd over sigma."""
    c = np.empty(len(lay.V))
    for j in range(len(beta)):
        c[j] = beta[j]
    for a in range(1 + len(rho)):
        c[len(beta) + a] = rho[a - 1] if a else -1.0
    offset_sums = ratios = np.zeros(0)
    if len(by_side):
        offset_sums = np.dot(c, lay.country_sums)
        ratios = np.dot(by_side, lay.countries.on_side)
    return SweepParameters(rho.copy(), sigma, np.dot(c, lay.V), offset_sums, ratios, np.zeros((0, 0)))


@internal
def given_effects(lay: Layout, at: SweepParameters, effects: Array) -> Conditionals:
    offset = shifted(lay.countries, at.offset, effects) if len(effects) else at.offset
    return prepare(lay.kernel, lay.latent, at.rho, at.sigma, offset)


@internal
def whitened_sums(at: SweepParameters, of_lags: Array) -> Array:
    """Return the y for which the country effects have the mean root'y, given `lag_sums`."""
    return np.dot(at.root, residual_sums(of_lags, at.rho, at.offset_sums))


@internal
def draw_effects(at: SweepParameters, whitened: Array, rng: np.random.Generator) -> Array:
    return np.dot(np.array([mean + at.sigma * rng.standard_normal() for mean in whitened]), at.root)


@internal
def update(
    lay: Layout,
    at: SweepParameters,
    conditionals: Conditionals,
    density: ShiftDensity,
    hiding: Array,
    effects: Array,
    u: Array,
    rng: np.random.Generator,
) -> None:
    """Sweep and shift. ``conditionals`` are given the ``effects``, and ``density`` is that of the shifts."""
    latent = lay.latent
    sweep(lay.kernel, latent, conditionals, hiding, u, rng)
    columns = lay.shifts.columns
    count = len(lay.shifts.companion)
    if not count:
        return
    by_row = np.empty(len(latent.row))
    conditional_means(lay.kernel, latent, conditionals, u, by_row)
    for t, k in enumerate(latent.row):  # a row's mean given the rest is u less its gradient over d
        by_row[t] = (u[k] - by_row[t]) * conditionals.precision[min(t, len(conditionals.precision) - 1)]
    members = lay.shifts.members
    gradient = np.zeros(count)
    for c in range(count):
        for entry in range(members.start[c], members.start[c + 1]):
            gradient[c] += by_row[members.column[entry]]
    if len(effects):
        sums = residual_sums(lag_sums(lay.countries, u), at.rho, at.offset_sums) - np.dot(lay.countries.gram, effects)
        for (end, c), following in np.ndenumerate(density.following):
            j = columns[end, c]
            gradient[c] += following * (effects[j] / at.ratios[j] ** 2 - sums[j]) if following else 0.0
    steps = shift(lay.shifts, latent, density.precision, gradient, at.sigma, u, rng)
    if len(effects):
        for (end, c), following in np.ndenumerate(density.following):
            effects[columns[end, c]] += following * steps[c]


@compiled
def advance(lay: Layout, at: SweepParameters, u: Array, sweeps: int, rng: np.random.Generator) -> None:
    """Update ``sweeps`` times at fixed parameters. Country effects are drawn before each time."""
    effects = np.zeros(len(at.root))
    conditionals = given_effects(lay, at, effects)
    density = shift_density(lay.shifts, at.rho, lay.countries.gram, at.ratios)
    for _ in range(sweeps):
        if len(effects):
            effects = draw_effects(at, whitened_sums(at, lag_sums(lay.countries, u)), rng)
            conditionals = given_effects(lay, at, effects)
        update(lay, at, conditionals, density, lay.hiding, effects, u, rng)


@compiled
def follow(
    lay: Layout, thetas: Thetas, steps: Array, response: Array, u: Array, sweeps: int, rng: np.random.Generator
) -> Array:
    """At each of ``thetas``, move u by its step times ``response`` and `advance`. Return u on the latent rows."""
    rows = lay.latent.row
    countries = lay.countries
    out = np.empty((len(steps), len(rows)), np.float32)
    for draw in range(len(steps)):
        for t, change in enumerate(np.dot(steps[draw], response)):
            u[rows[t]] += change
        at = sweep_parameters(lay, thetas.rho[draw], thetas.beta[draw], thetas.sigma[draw], thetas.by_side[draw])
        if len(at.ratios):
            root = inverse_factor(countries.gram, countries.diagonal, countries.alike, at.ratios)[0]
            for i in range(len(root)):
                for j in range(len(root)):
                    root[i, j] *= at.ratios[j]
            at = SweepParameters(at.rho, at.sigma, at.offset, at.offset_sums, at.ratios, root)
        advance(lay, at, u, sweeps, rng)
        for t in range(len(rows)):
            out[draw, t] = u[rows[t]]
    return out
