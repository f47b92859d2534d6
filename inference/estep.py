"""MCEM's E-step: expected statistics and Louis's missing information, from Gibbs sweeps.

Two devices cut the noise and keep every expectation exact. With u = z - centre and m_k = E[u_k | the rest],
u_k gives way to m_k and u_k u_l to m_k u_l (Rao-Blackwellisation). Then a multiple of u - m, whose mean is
zero, comes off the score (a control variate). EP supplies the centre and the multiple; poor values of either
would cost precision only.
"""

from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.inference import sweep
from censar.inference.sweep import Layout, add_up, compiled, expect, measure, pull
from censar.inference.sweep import sweep as sweep_once
from censar.models import likelihood, truncated
from censar.models.likelihood import Statistics
from censar.models.network import Network
from censar.models.propagation import Approximation

BATCHES = 20  # Monte Carlo errors come from the spread between this many batches of draws
BURN_IN = 15


class Expectation(NamedTuple):
    """One E-step. ``scores`` and ``missing`` hold a value for each batch, and ``state`` is the last u."""

    statistics: Statistics
    scores: Array
    missing: Array
    mean: Array
    state: Array


@compiled
def _run(
    lay: Layout,
    rho: Array,
    c: Array,
    sigma: float,
    u: Array,
    multiples: Array,
    forms: Array,
    products: Array,
    controls: Array,
    total: Array,
    rng: np.random.Generator,
) -> None:
    """Fill ``forms`` and ``products`` (2 x draws x ...): plain in row 0, Rao-Blackwellised in row 1."""
    sums, m_sums, m = np.empty((2, lay.n)), np.empty((2, lay.n)), np.zeros(len(u))
    pulled, hiding, surprise = pull(lay, rho, c), np.zeros(lay.n), np.empty(len(lay.latent))
    add_up(lay, u, sums)
    for draw in range(forms.shape[1]):
        sweep_once(lay, rho, sigma, pulled, hiding, u, sums, rng)
        measure(lay, u, sums, u, sums, forms[0, draw], products[0, draw])
        excess = expect(lay, rho, sigma, pulled, u, sums, m)
        add_up(lay, m, m_sums)
        measure(lay, m, m_sums, u, sums, forms[1, draw], products[1, draw])
        for form in (0, 2, 3, 5):  # the forms in which u_k meets itself
            forms[1, draw, form] += excess
        for t in range(len(surprise)):
            k = lay.latent[t]
            surprise[t] = u[k] - m[k]
            total[k] += m[k]
        for term in range(len(multiples)):
            controls[draw, term] = np.dot(multiples[term], surprise)


def _explained(network: Network, theta: Array, z: Array, centre: Array, fixed: Array) -> Array:
    """Return the score's covariance with the noise that was taken off it, which is known given the rest of z."""
    latent = network.latent
    mean, sd = likelihood.conditional(network, theta, z)
    moments = truncated.moments(mean[latent], sd, network.upper)
    slopes, bend = likelihood.score_slopes(network, theta, z)
    slopes = slopes.take(latent, 1) + np.outer(2 * bend, moments.mean - z[latent])
    removed = slopes / 2 + fixed + np.outer(bend, moments.mean - centre[latent])
    return likelihood.local_covariance(slopes, removed, bend, moments)


def expectation(
    network: Network, theta: Array, guide: Approximation, state: Array, draws: int, rng: np.random.Generator
) -> Expectation:
    """Continue the chain from ``guide.mean + state`` for ``draws`` sweeps. X must be orthonormal."""
    centre, length = guide.mean, -(-draws // BATCHES)
    lay, (rho, c, sigma) = sweep.layout(network, centre), sweep.offsets(network, theta)
    u, total = state.copy(), np.zeros(network.size)
    sweep.advance(lay, rho, c, sigma, u, BURN_IN + length, rng)
    slopes, bend = likelihood.score_slopes(network, theta, centre)
    slopes = slopes.take(network.latent, 1)
    moments = truncated.moments(guide.cavity_mean, guide.cavity_sd, network.upper)
    regression = slopes + np.outer(bend, moments.third / moments.second)  # of the score on each z_k
    multiples = np.ascontiguousarray(guide.amplify(regression) - regression)
    forms, products = np.empty((BATCHES, 2, length, 6)), np.empty((BATCHES, 2, length, len(c), 4))
    controls, explained = np.empty((BATCHES, length, len(theta))), np.zeros((BATCHES, len(theta), len(theta)))
    # The explained part varies little between states, so it is taken at few of them.
    pieces, skip = max(1, length // 25), max(1, 20 // length)
    for batch in range(BATCHES):
        _run(lay, rho, c, sigma, u, multiples, forms[batch], products[batch], controls[batch], total, rng)
        for _ in range(pieces if batch % skip == 0 else 0):
            sweep.advance(lay, rho, c, sigma, u, 2, rng)
            part = _explained(network, theta, centre + u, centre, slopes / 2 + multiples)
            explained[batch : batch + skip] += part / pieces

    stats = sweep.assemble(lay, forms, products)
    plain, smooth = likelihood.score(network, theta, stats).swapaxes(0, 1)
    smooth = smooth - controls
    average = smooth.mean(axis=(0, 1))
    missing = (plain - average).swapaxes(1, 2) @ (smooth - average) / length + explained
    return Expectation(
        statistics=Statistics(stats.G[:, 1].mean(axis=(0, 1)), stats.P[:, 1].mean(axis=(0, 1))),
        scores=smooth.mean(axis=1),
        missing=(missing + missing.swapaxes(1, 2)) / 2,
        mean=centre + total / (BATCHES * length),
        state=u,
    )
