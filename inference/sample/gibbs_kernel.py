"""The iterations of the Gibbs sampler, compiled: a sweep, a move of the parameters, and one of the hidden rates."""

import math
from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.common.compiling import compiled, inlined
from censar.inference.sample import countries_kernel
from censar.inference.sample.moves_kernel import (
    LOG_SIGMA,
    LOG_STRETCH,
    LatentStatistics,
    Moves,
    Target,
    assign,
    move_parameters,
)
from censar.inference.sample.rates_kernel import RateModel, move_rates
from censar.models.shift_kernel import shift_density
from censar.models.structures.sweep_kernel import measure
from censar.models.update_kernel import Layout, given_effects, sweep_parameters, update

NOT_KEPT = -1


class Chain(NamedTuple):
    """What changes: u = z - filled, x = (rho, log sigma, log g), beta, the mean hidden rate and each exporter's.

    With country effects also each side's sd over sigma, and the effects over that ratio.
    """

    u: Array
    x: Array
    beta: Array
    rate: Array
    exporter_rates: Array
    ratios: Array
    effects: Array


class Trace(NamedTuple):
    """The chain at each draw. ``distances`` holds -u of the latent rows, at the draws that are kept."""

    x: Array
    beta: Array
    rate: Array
    exporter_rates: Array
    ratios: Array
    distances: Array


@inlined
def _update_latent(lay: Layout, chain: Chain, statistics: LatentStatistics, rng: np.random.Generator) -> None:
    """Sweep once, and measure the new statistics."""
    at = sweep_parameters(lay, chain.x[:LOG_SIGMA], chain.beta, math.exp(chain.x[LOG_SIGMA]), chain.ratios)
    effects = chain.effects.copy()
    for column, ratio in enumerate(at.ratios):
        effects[column] *= ratio
    of_shifts = shift_density(lay.shifts, at.rho, lay.countries.gram, at.ratios)
    update(lay, at, given_effects(lay, at, effects), of_shifts, chain.exporter_rates, effects, chain.u, rng)
    for column, ratio in enumerate(at.ratios):
        if ratio:
            chain.effects[column] = effects[column] / ratio
    measure(lay.kernel, chain.u, chain.u, statistics.gram, statistics.products)
    statistics.squares[0] = statistics.gram[0, 0]


@inlined
def _move_with_countries(
    lay: Layout,
    target: Target,
    moves: Moves,
    chain: Chain,
    statistics: LatentStatistics,
    reflecting: bool,
    error: float,
    rng: np.random.Generator,
) -> float:
    """Move the parameters with the country effects integrated out, then the effects, and then their ratios."""
    x = chain.x
    integrated = countries_kernel.integrate(lay, target, chain.u, statistics)
    if reflecting:
        weights = countries_kernel.residual_weights(x[:LOG_SIGMA], chain.beta, 1.0)
        sigma = math.exp(x[LOG_SIGMA])
        standardised = -countries_kernel.deviations(lay.countries.gram, integrated, weights, sigma, chain.effects)
    else:
        standardised = np.array([rng.standard_normal() for _ in chain.effects])
    error = move_parameters(target, statistics, moves, x, chain.beta, reflecting, error, rng)

    weights = countries_kernel.residual_weights(x[:LOG_SIGMA], chain.beta, math.exp(x[LOG_STRETCH]))
    sigma = math.exp(x[LOG_SIGMA])
    assign(chain.effects, countries_kernel.from_deviations(integrated, weights, sigma, standardised))
    sums = np.dot(weights, integrated.sums)
    countries_kernel.move_ratios(lay.countries, target.sd_priors, sums, sigma, chain.ratios, chain.effects, rng)
    return error


@compiled
def run(
    lay: Layout,
    target: Target,
    moves: Moves,
    rate_model: RateModel,
    chain: Chain,
    thin: int,
    draws: Array,
    slots: Array,
    trace: Trace,
    rng: np.random.Generator,
) -> None:
    """Record each of ``draws`` after ``thin`` iterations. ``slots`` has its row of the distances, or NOT_KEPT."""
    width = 1 + len(target.coverage)
    statistics = LatentStatistics(
        np.zeros((width, width)),
        np.zeros((len(lay.V), width)),
        np.zeros(1),
        target.of_bounds.copy(),
        np.eye(len(chain.beta)),
        chain.ratios,
    )
    error = np.nan
    for draw in draws:
        for _ in range(thin):
            if target.latent_rows:
                _update_latent(lay, chain, statistics, rng)
            reflecting = rng.random() < moves.reflecting
            if len(chain.ratios):
                error = _move_with_countries(lay, target, moves, chain, statistics, reflecting, error, rng)
            else:
                error = move_parameters(target, statistics, moves, chain.x, chain.beta, reflecting, error, rng)
            g = math.exp(chain.x[LOG_STRETCH])
            for k in range(len(chain.u) if target.latent_rows else 0):
                chain.u[k] *= g
            if rate_model.active:
                chain.rate[0] = move_rates(rate_model, lay.latent, chain.u, chain.rate[0], chain.exporter_rates, rng)
        assign(trace.x[draw], chain.x)
        assign(trace.beta[draw], chain.beta)
        assign(trace.exporter_rates[draw], chain.exporter_rates)
        assign(trace.ratios[draw], chain.ratios)
        trace.rate[draw] = chain.rate[0]
        if slots[draw] != NOT_KEPT:
            for t, k in enumerate(lay.latent.row):
                trace.distances[slots[draw], t] = -chain.u[k]
