"""The posterior by data augmentation, on the sweep that MCEM uses."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from censar.common.arrays import Array
from censar.inference import gibbs_kernel, sweep, tobit
from censar.inference.chains import run_chains
from censar.inference.diagnostics import judge
from censar.inference.gibbs_kernel import BY_EXPORTER, POOLED, SLICE_WIDTH, Chain, Moves, Target
from censar.inference.results import Posterior, Progress, kept_draws, silent
from censar.models import likelihood, operator
from censar.models.network import Network
from censar.models.priors import PriorSet, draw

REFLECTING = 0.85
LONGEST_PILOT, MOST_THIN = 12_000, 100


def _autocorrelation_time(draws: Array) -> float:
    """Return the longest integrated autocorrelation time among the columns and their absolute deviations."""
    centred = np.hstack([draws, np.abs(draws - draws.mean(axis=0))])
    centred -= centred.mean(axis=0)
    spectrum = np.abs(np.fft.rfft(centred, 2 * len(draws), axis=0)) ** 2
    covariances = np.fft.irfft(spectrum, axis=0)[: len(draws)]
    correlations = covariances / np.maximum(covariances[0], 1e-300)
    return float(np.max(2 * np.sum(correlations * np.cumprod(correlations > 0.02, axis=0), axis=0) - 1))


class Sampler:
    """A network and its priors in the kernel's coordinates. ``pilot`` tunes it."""

    def __init__(self, network: Network, priors: PriorSet, hidden: bool | str = False) -> None:
        self.original, self.priors, k = network, priors, len(network.effects)
        network, back = likelihood.orthonormal(network)
        # Rotate the orthonormal columns so that beta's prior is diagonal too.
        to_prior = (priors.centring @ back)[k:-1, k:-1]
        root = np.sqrt(priors.precision[k:-1, None]) * to_prior
        of_level = np.arange(k, k + len(root)) == priors.level
        _, singular, rotation = np.linalg.svd(root * ~of_level[:, None])
        singular[-1] += np.linalg.norm(root[of_level])  # the slopes leave the constant for the last column
        back[k:-1, k:-1] = back[k:-1, k:-1] @ rotation.T
        self.network, self.back = replace(network, X=network.X @ rotation.T), back
        self.layout = sweep.layout(self.network, network.filled)
        scalars = np.tile([[0.0], [0.0], [-1.0], [1.0]], 4)
        rows = np.array([priors.mean, priors.precision, priors.lower, priors.upper])
        scalars[:, [*network.slots, 3]] = rows[:, [*range(k), -1]]
        rate = priors.by_term["hidden_rate"].parameters if hidden else {"alpha": 1.0, "beta": 1.0}
        self.target = Target(
            n=network.n,
            latent=len(network.latent),
            base=self.layout.V @ self.layout.V[-4:].T,
            gram=likelihood.gram_weights(network.n),
            scalars=scalars,
            beta_mean=rotation @ np.linalg.solve(to_prior, priors.mean[k:-1]),
            beta_precision=singular**2,
            on_level=priors.level is not None,
            hidden=BY_EXPORTER if hidden == "exporter" else POOLED if hidden else 0,
            rate_prior=np.array([rate["alpha"], rate["beta"]]),
            reported=operator.margins(network.reported.astype(float))[0],
        )
        self.moving = [*network.slots, 3, *([4] if len(network.latent) else [])]
        axes = np.eye(5)[self.moving] * SLICE_WIDTH / network.n
        self.moves = Moves(axes, np.zeros_like(axes), np.zeros(5), 0.0)
        self.rough_rho = tobit.start(self.network)[:k]

    def start(self, rng: np.random.Generator) -> Chain:
        """Start from a Tobit fit at a scattered rho, with a scattered sigma, so that R-hat can tell."""
        network, priors, k = self.network, self.priors, len(self.network.effects)
        theta = tobit.start(network, self.rough_rho * rng.uniform(0.2, 1, k))
        theta[-1] *= np.exp(rng.normal(0, 0.25))
        bounded = [*range(k), -1]
        if not np.all((priors.lower < theta)[bounded] & (theta < priors.upper)[bounded]):
            allowed = draw(self.original, priors, 1, rng)[0]
            theta = tobit.start(network, allowed[:k])
            theta[-1] = theta[-1] if priors.lower[-1] < theta[-1] < priors.upper[-1] else allowed[-1]
        rho, c, sigma = sweep.offsets(network, theta)
        u = np.zeros(network.size)
        sweep.advance(self.layout, rho, c, sigma, u, 2, rng)
        logit = rng.uniform(-4, -1)
        hiding = np.full(network.n, expit(logit) if self.target.hidden else 0.0)
        return Chain(u, np.array([*rho, np.log(sigma), 0]), c[:-4].copy(), hiding, np.array([logit]))

    def advance(
        self, chain: Chain, draws: int, thin: int, rng: np.random.Generator, kept: Array, report: Progress
    ) -> tuple[Array, Array]:
        """Return the kernel's rows for ``draws`` draws, and the gaps of the ``kept`` ones."""
        rows = np.empty((draws, 6 + len(chain.beta) + self.network.n))
        gaps, slots = np.empty((len(kept), self.target.latent), np.float32), np.full(draws, -1)
        slots[kept] = np.arange(len(kept))
        piece = max(1, 2_000_000 // (thin * self.network.size))
        for first in range(0, draws, piece):
            report(first / draws)
            part = slice(first, first + piece)
            gibbs_kernel.run(self.layout, self.target, chain, self.moves, thin, rows[part], slots[part], gaps, rng)
        return rows, gaps

    def theta(self, rows: Array) -> Array:
        """Return theta in the user's terms from the kernel's rows."""
        p = len(self.network.terms)
        parts = rows[..., self.network.slots], rows[..., 5 : 5 + p], np.exp(rows[..., 3:4])
        return np.concatenate(parts, axis=-1) @ self.back.T

    def pilot(self, rng: np.random.Generator, least: int = 400, times: float = 40) -> tuple[Array, float]:
        """Tune the slice axes, then run for ``times`` autocorrelation times. Return theta and that time."""
        chain, none = self.start(rng), np.arange(0)
        for length in (30, 30, 40, 60, 120, 300):  # near the edge, axes from fewer moves mix half as fast
            rows = self.advance(chain, length, 1, rng, none, silent)[0]
            # Each iteration starts from g = 1, so log g is already a move.
            moves = np.column_stack([np.diff(rows[:, :4], axis=0), rows[1:, 4]])[:, self.moving]
            variances, axes = np.linalg.eigh(moves.T @ moves / (2 * len(moves)))
            self.moves.axes[:, self.moving] = (axes * SLICE_WIDTH * np.sqrt(np.maximum(variances, 1e-24))).T
        centre = np.append(rows[:, :4].mean(axis=0), np.log(np.linalg.norm(chain.u) + 1e-150))
        self.moves = Moves(self.moves.axes, np.linalg.pinv(self.moves.axes).T.copy(), centre, REFLECTING)
        rows, p = self.advance(chain, least, 1, rng, none, silent)[0], len(self.network.terms)
        while True:
            settled = rows[len(rows) // 10 :]
            watched = [self.theta(settled), settled[:, 5 + p : 5 + p + bool(self.target.hidden)]]
            time = _autocorrelation_time(np.hstack(watched))
            if len(rows) >= min(times * time, LONGEST_PILOT):
                return watched[0], time
            rows = np.vstack([rows, self.advance(chain, len(rows), 1, rng, none, silent)[0]])


def fit(
    network: Network,
    priors: PriorSet,
    hidden: bool | str,
    seed: int,
    progress: Progress = silent,
    *,
    draws: int = 1000,
    tune: int = 100,
    chains: int = 4,
    cores: int | None = None,
    thin: int | None = None,
) -> Posterior:
    """Sample the posterior. A draw is ``thin`` iterations: by default, about the pilot's autocorrelation time."""
    sampler = Sampler(network, priors, hidden)
    pilot_seed, chain_seed = np.random.SeedSequence(seed).spawn(2)
    time = sampler.pilot(np.random.default_rng(pilot_seed))[1]
    every = thin or int(np.clip(np.ceil(0.8 * time), 1, MOST_THIN))
    kept = kept_draws(network.size, chains, draws)

    def one(own_seed: np.random.SeedSequence, report: Progress) -> tuple[Array, Array]:
        rng = np.random.Generator(np.random.SFC64(own_seed))
        rows, gaps = sampler.advance(sampler.start(rng), tune + draws, every, rng, tune + kept, report)
        return rows[tune:], gaps

    rows, gaps = map(np.array, zip(*run_chains(one, chain_seed, chains, cores, progress), strict=True))
    hiding = {"hidden_rate": expit(rows[..., -network.n - 1])} if hidden else {}
    if hidden == "exporter":
        hiding["exporter_rate"] = rows[..., -network.n :].copy()
    return judge(network, sampler.theta(rows), gaps, kept, {"n_sweeps": np.full((chains, draws), every)}, hiding)
