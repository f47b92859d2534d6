"""The iterations of the Gibbs sampler, compiled: a sweep, a move of the parameters, and one of the hidden rates."""

import math
from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.common.compiling import compiled
from censar.inference.sample.moves_kernel import LOG_SIGMA, LOG_STRETCH, Moves, Shape, Target, assign, move_parameters
from censar.inference.sample.rates_kernel import RateModel, move_rates
from censar.inference.sweeps import Layout
from censar.models.structures.sweep_kernel import measure, prepare, sweep

NOT_KEPT = -1


class Chain(NamedTuple):
    """What changes: u = z - anchors, x = (rho, log sigma, log g), beta, the mean hidden rate and each exporter's."""

    u: Array
    x: Array
    beta: Array
    rate: Array
    exporter_rates: Array


class Record(NamedTuple):
    """The chain at each draw. ``gaps`` holds -u of the latent rows, at the draws that are kept."""

    x: Array
    beta: Array
    rate: Array
    exporter_rates: Array
    gaps: Array


@compiled
def _update_latent(lay: Layout, chain: Chain, shape: Shape, rng: np.random.Generator) -> None:
    """Sweep once, and measure the new shape."""
    p = len(chain.beta)
    rho = chain.x[:LOG_SIGMA]
    c = np.empty(len(lay.V))
    assign(c[:p], chain.beta)
    c[p] = -1.0
    assign(c[p + 1 :], rho)
    conditionals = prepare(lay.kernel, lay.latent, rho, math.exp(chain.x[LOG_SIGMA]), np.dot(c, lay.V))
    sweep(lay.kernel, lay.latent, conditionals, chain.exporter_rates, chain.u, rng)
    measure(lay.kernel, chain.u, chain.u, shape.gram, shape.products)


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
    record: Record,
    rng: np.random.Generator,
) -> None:
    """Record each of ``draws`` after ``thin`` iterations. ``slots`` gives a draw's row of the gaps, or NOT_KEPT."""
    width = 1 + len(target.coverage)
    shape = Shape(np.zeros((width, width)), np.zeros((len(lay.V), width)))
    error = np.nan
    for draw in draws:
        for _ in range(thin):
            if target.latent_rows:
                _update_latent(lay, chain, shape, rng)
            error = move_parameters(target, shape, moves, chain.x, chain.beta, error, rng)
            g = math.exp(chain.x[LOG_STRETCH])
            for k in range(len(chain.u) if target.latent_rows else 0):
                chain.u[k] *= g
            if rate_model.active:
                chain.rate[0] = move_rates(rate_model, lay.latent, chain.u, chain.rate[0], chain.exporter_rates, rng)
        assign(record.x[draw], chain.x)
        assign(record.beta[draw], chain.beta)
        assign(record.exporter_rates[draw], chain.exporter_rates)
        record.rate[draw] = chain.rate[0]
        if slots[draw] != NOT_KEPT:
            for t, k in enumerate(lay.latent.row):
                record.gaps[slots[draw], t] = -chain.u[k]
