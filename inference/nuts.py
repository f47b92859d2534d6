"""The posterior by NUTS: the PyMC model's density, sampled by nutpie."""

import ctypes
from itertools import count
from typing import Any

import numpy as np

from censar.common.arrays import Array
from censar.inference.chains import run_chains
from censar.inference.density import Density, density
from censar.inference.diagnostics import judge
from censar.inference.results import Posterior, Progress, kept_draws, silent
from censar.models.network import Network
from censar.models.priors import PriorSet

# nutpie's name of each sampler statistic, and ArviZ's.
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


def sample(
    target: Density,
    network: Network,
    seed: np.random.SeedSequence,
    report: Progress,
    kept: Array,
    **settings: Any,
) -> tuple[Array, Array, dict[str, Array]]:
    """Run one chain. Return theta, the gaps of the ``kept`` draws, and the sampler's statistics."""
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    size, tune, counter = len(network.parameters), settings["tune"], count()
    gaps = np.empty((len(kept), len(network.latent)), np.float32)
    slots, rng = {tune + int(draw): slot for slot, draw in enumerate(kept)}, np.random.default_rng(seed)

    visited: dict[float, tuple[Array, ...]] = {}  # the end of this trajectory, where the draw mostly lies

    def logp(raw: Array) -> tuple[float, Array]:
        if len(visited) > 16:
            del visited[next(iter(visited))]
        visited[raw[0]] = found = target.evaluate(raw)
        return float(found[0]), found[1]

    def record(raw: Array) -> dict[str, Array]:
        # Latent values bypass nutpie's trace, which would hold them for every draw.
        number, (_, _, theta, gap) = next(counter), visited.get(raw[0]) or target.evaluate(raw)
        if number == 0:
            # Python builds a state for nutpie's thread at each call, with two system calls, unless one is held.
            # That costs a few kilobytes a chain, which last until the process ends.
            ctypes.pythonapi.PyGILState_Ensure()
        if number in slots:
            gaps[slots[number], target.order] = gap
        report(number / (tune + settings["draws"]))
        return {"numbered": np.append(theta, number)}

    model = from_pyfunc(
        size + len(network.latent),
        lambda: logp,
        lambda *_: record,
        [np.dtype(float)],
        [(size + 1,)],
        ["numbered"],
        make_initial_point_fn=lambda _: np.append(rng.uniform(-2, 2, size), rng.normal(size=len(network.latent))),
    )
    trace = nutpie.sample(
        model,
        chains=1,
        cores=1,
        seed=int(rng.integers(2**31)),
        save_warmup=False,
        progress_bar=False,
        **settings,
    )
    numbered = trace["posterior"]["numbered"].values[0]
    if not np.array_equal(numbered[:, -1], tune + np.arange(settings["draws"])):
        raise RuntimeError("This version of nutpie records draws in a way that censar does not know.")
    return (
        numbered[:, :-1],
        gaps,
        {new: trace["sample_stats"][old].values[0] for old, new in STATISTICS.items()},
    )


def fit(
    network: Network,
    priors: PriorSet,
    seed: int,
    progress: Progress = silent,
    *,
    draws: int = 1000,
    tune: int = 150,
    chains: int = 4,
    cores: int | None = None,
    target_accept: float = 0.75,
) -> Posterior:
    """Sample the posterior."""
    target, kept = density(network, priors), kept_draws(network.size, chains, draws)

    def one(own_seed: np.random.SeedSequence, report: Progress) -> tuple[Array, Array, dict[str, Array]]:
        return sample(target, network, own_seed, report, kept, draws=draws, tune=tune, target_accept=target_accept)

    theta, gaps, stats = zip(*run_chains(one, np.random.SeedSequence(seed), chains, cores, progress), strict=True)
    sample_stats = {name: np.array([chain[name] for chain in stats]) for name in stats[0]}
    return judge(network, np.array(theta), np.array(gaps), kept, sample_stats, {})
