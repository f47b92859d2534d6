"""The posterior by NUTS, on the tuned PyMC model. Its density is (N10) of ``docs/algorithms.md``."""

import numpy as np

from censar.common.errors import warn
from censar.inference.chains import run_chains
from censar.inference.diagnostics import judge
from censar.inference.results import Posterior, Progress, kept_draws, silent
from censar.inference.sample.internals import InternalGone
from censar.models.network import Network
from censar.models.priors import PriorSet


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
    # Importing PyMC takes seconds, which reading this method's options should not cost.
    from censar.inference.sample.nuts_chains import STATISTICS, NutpieSampler, PymcSampler, Settings

    settings = Settings(draws, tune, target_accept, kept=kept_draws(network.size, chains, draws))
    try:
        sampler = NutpieSampler(network, priors, settings)
        results = run_chains(sampler.chain, np.random.SeedSequence(seed), chains, cores, progress)
    except InternalGone as error:
        warn(
            f"NUTS falls back on pm.sample, because a library has changed ({error}). The posterior is the same, but "
            "sampling is slower, and the seed gives other draws. Run `pip check` to find the unsupported version."
        )
        fallback = PymcSampler(network, priors, settings)
        results = run_chains(fallback.chain, np.random.SeedSequence(seed), chains, 1, progress)

    theta = np.array([chain.theta for chain in results])
    gaps = np.array([chain.gaps for chain in results])
    statistics = {name: np.array([chain.statistics[name] for chain in results]) for name in STATISTICS}
    return judge(network, theta, gaps, settings.kept, statistics, {})
