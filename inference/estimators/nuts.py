"""The posterior by NUTS, on the tuned PyMC model. Its density is (N10) of ``docs/algorithms.md``."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from censar.common.errors import check_share, warn
from censar.common.progress import Progress
from censar.inference.contract import Capabilities, option
from censar.inference.draws import kept_draws
from censar.inference.posterior import Posterior
from censar.inference.sample.chains import ChainOptions, run_chains
from censar.inference.sample.coordinates import with_coordinates
from censar.inference.sample.diagnostics import judge
from censar.inference.sample.nuts_chains import STATISTICS, InternalGone, NutsSettings, by_nutpie, by_pymc
from censar.models.prior_set import Problem

CAPABILITIES = Capabilities(result=Posterior, divergences=True, compiles=True)

MAX_ROWS = 30_000  # with a user's weights, whose log|A| may cost a factorisation at each step


@dataclass(frozen=True)
class Options(ChainOptions):
    tune: int = option(150, "Warm-up draws in each chain.")
    target_accept: float = option(0.75, "The acceptance rate to aim at.", check_share)


def refusal(problem: Problem) -> str | None:
    equation = problem.equation
    if problem.hidden:
        return "cannot fit hidden flows"
    if equation.structure.user_weights and equation.size > MAX_ROWS:
        return f"takes a user's weights with at most {MAX_ROWS:,} rows, not {equation.size:,}"
    return None


def fit(problem: Problem, options: Options, seed: int, progress: Progress) -> Posterior:
    equation = problem.equation
    kept = kept_draws(equation.size, options.chains, options.draws)
    settings = NutsSettings(options.draws, options.tune, options.target_accept, kept)
    part = with_coordinates(equation, problem.priors)
    try:
        chains = run_chains(partial(by_nutpie, part, settings), np.random.SeedSequence(seed), options, progress)
    except InternalGone as error:
        warn(
            f"NUTS falls back on pm.sample, because a library has changed ({error}). The posterior is the same, but "
            "sampling is slower, and the seed gives other draws. Run `pip check` to find the unsupported version."
        )
        fallback = partial(by_pymc, part, settings)
        chains = run_chains(fallback, np.random.SeedSequence(seed), replace(options, cores=1), progress)

    theta = np.array([chain.theta for chain in chains])
    distances = np.array([chain.distances for chain in chains])
    statistics = {name: np.array([chain.statistics[name] for chain in chains]) for name in STATISTICS}
    return judge(equation, theta, distances, kept, statistics, {})
