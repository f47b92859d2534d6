"""The pilot run that tunes the Gibbs sampler. Its draws are thrown away."""

from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.inference.sample import surrogate
from censar.inference.sample.augmentation import Sampler
from censar.inference.sample.diagnostics import autocorrelation_time
from censar.inference.sample.gibbs_kernel import Chain, Trace
from censar.inference.sample.moves_kernel import LOG_SIGMA, LOG_STRETCH, SLICE_WIDTH

STAGES = (30, 30, 40, 60, 120, 300)  # iterations; near the edge, axes from fewer moves mix half as fast
REFLECTING = 0.75  # the share of iterations that over-relax; the others keep the chain from cycling
QUICK = 3.0  # up to this autocorrelation time, over-relaxation would slow the tails more than it speeds the means
EDGE_ROOM = 4.0  # conditional standard deviations of delta
MOVED = 0.02  # a rho this far from the centre of the surrogate for log|A|, as a share of its range, needs a new one
LONGEST = 12_000  # iterations
BURN_IN_SHARE = 0.1
MIN_VARIANCE = 1e-24


class Pilot(NamedTuple):
    theta: Array
    autocorrelation_time: float


def _principal_axes(rows: Array) -> Array:
    """Return rows that are each one root mean square long, and whose outer products sum to those of ``rows``."""
    variances, vectors = np.linalg.eigh(rows.T @ rows / len(rows))
    return (vectors * np.sqrt(np.maximum(variances, MIN_VARIANCE))).T


def _towards_edge(sampler: Sampler, trace: Trace) -> Array:
    """Return the g for which delta is 1 - g'x, near the chain's last state."""
    return np.append(sampler.equation.structure.edge(trace.x[-1, :LOG_SIGMA]), [0.0, 0.0])


def _tune_axes(sampler: Sampler, trace: Trace) -> None:
    """Make the axes independent under the conditional covariance, which is half that of an iteration's move.

    Only the first one changes delta, so the edge refuses no move along the others.
    """
    steps = np.diff(trace.x, axis=0)
    steps[:, LOG_STRETCH] = trace.x[1:, LOG_STRETCH]  # each iteration starts from g = 1
    axes = _principal_axes(steps[:, sampler.moving]) / np.sqrt(2)
    changes_of_delta = axes @ _towards_edge(sampler, trace)[sampler.moving]
    rotation = np.linalg.qr(changes_of_delta[:, None], mode="complete").Q
    sampler.moves.axes[:, sampler.moving] = SLICE_WIDTH * rotation.T @ axes


def _is_near_edge(sampler: Sampler, trace: Trace) -> bool:
    """Say whether the edge would often refuse a reflection along the first axis."""
    towards_edge = _towards_edge(sampler, trace)
    delta = 1 - trace.x.mean(axis=0) @ towards_edge
    return delta < EDGE_ROOM * abs(sampler.moves.axes[0] @ towards_edge) / SLICE_WIDTH


def _recentre(sampler: Sampler, chain: Chain, trace: Trace, *, last: bool) -> None:
    """Fit the surrogate for log|A| again, where the chain now is."""
    structure = sampler.equation.structure
    determinant = sampler.target.determinant
    rho = trace.x[0 if last else len(trace.x) // 2 :, :LOG_SIGMA]
    centre = rho.mean(axis=0) if structure.admissible(rho.mean(axis=0)) else chain.x[:LOG_SIGMA]
    if last:
        determinant = surrogate.around(structure, centre, _principal_axes(rho - centre), sampler.surrogate_tolerance)
    elif np.max(np.abs(centre - determinant.centre) / structure.limits, initial=0) > MOVED:
        determinant = surrogate.local(structure, centre)
    sampler.target = sampler.target._replace(determinant=determinant)


def _tune(sampler: Sampler, chain: Chain, rng: np.random.Generator) -> None:
    for stage, length in enumerate(STAGES, start=1):
        trace = sampler.advance(chain, length, rng, corrected=False)
        _tune_axes(sampler, trace)
        if sampler.moves.delayed:
            _recentre(sampler, chain, trace, last=stage == len(STAGES))
    centre = trace.x.mean(axis=0)
    centre[LOG_STRETCH] = np.log(np.linalg.norm(chain.u) + np.sqrt(MIN_VARIANCE))
    duals = np.linalg.pinv(sampler.moves.axes).T.copy()
    is_slow = autocorrelation_time(sampler.theta(trace)) > QUICK
    sampler.moves = sampler.moves._replace(
        duals=duals, centre=centre, reflecting=REFLECTING * is_slow, sliced=int(_is_near_edge(sampler, trace))
    )


def pilot(sampler: Sampler, rng: np.random.Generator, least: int = 1000, times: float = 40) -> Pilot:
    """Tune the sampler, then run it for ``least`` iterations or more, and for ``times`` autocorrelation times."""
    chain = sampler.start(rng)
    _tune(sampler, chain, rng)
    traces = [sampler.advance(chain, least, rng)]
    while True:
        trace = Trace(*map(np.concatenate, zip(*traces, strict=True)))
        length = len(trace.x)
        settled = slice(int(BURN_IN_SHARE * length), None)
        theta = sampler.theta(trace)[settled]
        if not np.isfinite(theta).all():
            raise np.linalg.LinAlgError("the draws are not finite")
        time = autocorrelation_time(np.column_stack([theta, trace.rate[settled]]) if sampler.problem.hidden else theta)
        if length >= LONGEST or length >= times * time:
            return Pilot(theta, time)
        traces.append(sampler.advance(chain, length, rng))
