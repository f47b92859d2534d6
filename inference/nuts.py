"""The posterior by NUTS: the PyMC model, compiled once and sampled by nutpie."""

import warnings
from threading import Lock
from typing import Any

import numpy as np

from censar.inference import gibbs
from censar.inference.chains import check_lengths, run_chains
from censar.inference.results import Posterior, Progress, kept_draws, silent
from censar.models import coordinates
from censar.models.errors import check_share
from censar.models.network import Network
from censar.models.operator import Array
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
_compiled: dict[tuple[Any, ...], Any] = {}
_compiling = Lock()


def find_coordinates(network: Network, priors: PriorSet) -> coordinates.Coordinates:
    """Fit the coordinates to a short Gibbs run. Its seed is fixed, so they depend on the model alone."""
    least = max(1000, 40 * len(network.parameters))
    pilot, _ = gibbs.Sampler(network, priors).pilot(np.random.default_rng(0), least, times=200)
    return coordinates.from_pilot(network, priors, pilot)


def compiled_model(network: Network, priors: PriorSet, found: coordinates.Coordinates) -> Any:
    """Return nutpie's model with this network's data, compiling it if this process has not met its like."""
    import nutpie

    from censar.models import graph

    key = graph.structure(network, priors)
    with _compiling, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*BLAS.*")  # numba brings its own
        if key not in _compiled:
            model = graph.build(network, priors, found, padded=True)
            _compiled[key] = nutpie.compile_pymc_model(model, backend="numba", freeze_model=False)
    data = graph.data(network, priors, found)
    return _compiled[key].with_data(**{name: data[name] for name in _compiled[key].shared_data if name in data})


def fit(
    network: Network,
    priors: PriorSet,
    seed: int,
    progress: Progress = silent,
    *,
    draws: int = 1000,
    tune: int = 300,
    chains: int = 4,
    cores: int | None = None,
    target_accept: float = 0.8,
) -> Posterior:
    """Sample the posterior."""
    import nutpie

    check_lengths(draws, tune, chains, cores)
    check_share("target_accept", target_accept)
    found = find_coordinates(network, priors)
    model, kept = compiled_model(network, priors, found), kept_draws(network.size, chains, draws)

    def one(own_seed: np.random.SeedSequence, report: Progress) -> tuple[Array, Array, dict[str, Array]]:
        # A run for each chain, so that its latent draws are thinned before the next chain starts.
        sampler = nutpie.sample(
            model,
            draws=draws,
            tune=tune,
            chains=1,
            cores=1,
            seed=int(own_seed.generate_state(1)[0]),
            target_accept=target_accept,
            save_warmup=False,
            progress_bar=False,
            blocking=False,
        )
        trace = sampler.wait()
        posterior = trace["posterior"]
        names = [name for name in ("rho", "beta", "sigma") if name in posterior]
        theta = np.column_stack([posterior[name].values[0] for name in names])
        raw = posterior["latent_raw"].values[0, kept, : len(network.latent)]
        stats = {new: trace["sample_stats"][old].values[0] for old, new in STATISTICS.items()}
        return theta, coordinates.gaps(network, found, theta[kept], raw).astype(np.float32), stats

    theta, gaps, stats = zip(*run_chains(one, np.random.SeedSequence(seed), chains, cores, progress), strict=True)
    sample_stats = {name: np.array([chain[name] for chain in stats]) for name in stats[0]}
    return Posterior(np.array(theta), np.array(gaps), kept, sample_stats)
