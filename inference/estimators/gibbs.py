"""The posterior by data augmentation, on the sweep that MCEM uses: equations (11) to (15) of docs/algorithms.md."""

from dataclasses import dataclass

import numpy as np

from censar.common.arrays import Array
from censar.common.progress import Progress
from censar.inference.contract import Capabilities, option
from censar.inference.draws import kept_draws
from censar.inference.posterior import Posterior
from censar.inference.sample.augmentation import Sampler
from censar.inference.sample.chains import ChainOptions, run_chains
from censar.inference.sample.diagnostics import judge
from censar.inference.sample.gibbs_kernel import Trace
from censar.inference.sample.pilot import pilot
from censar.models.prior_set import Problem
from censar.models.priors import GAUSSIAN

CAPABILITIES = Capabilities(result=Posterior)

THIN_SHARE = 0.8  # of the longest autocorrelation time
MIN_OVERRELAXED_THIN = 3  # two reflections cancel
MAX_THIN = 100
MAX_WARM_UPS = 20  # times ``tune``, for a chain that is still on its way
END_SHARE = 4  # the last quarter of a warm-up is judged
ARRIVED = 2.0  # posterior standard deviations


@dataclass(frozen=True)
class Options(ChainOptions):
    tune: int = option(100, "Warm-up draws in each chain, repeated while it is far from the pilot run.")
    thin: int | None = option(None, "Sweeps in each draw; by default about the longest autocorrelation time.")


def refusal(problem: Problem) -> str | None:
    """Refuse priors that the conditionals would not honour."""
    coefficients = problem.equation.parameters[problem.equation.blocks.beta]
    for name, prior in problem.priors.by_term.items():
        allowed = ("Beta",) if name == "hidden_rate" else ("Normal",) if name in coefficients else GAUSSIAN
        if prior.family not in allowed:
            return f"cannot honour the prior {prior!r} of {name}; it takes {' or '.join(allowed)}"
    return None


def _has_arrived(warm_up: Array, typical: Array) -> bool:
    """Say whether a warm-up ended among the pilot's draws."""
    settled = typical[len(typical) // 2 :]
    end = warm_up[-max(len(warm_up) // END_SHARE, 1) :].mean(axis=0)
    return bool(np.all(np.abs(end - settled.mean(axis=0)) < ARRIVED * settled.std(axis=0)))


def fit(problem: Problem, options: Options, seed: int, progress: Progress) -> Posterior:
    pilot_seed, chains_seed = np.random.SeedSequence(seed).spawn(2)
    sampler = Sampler(problem)
    typical, autocorrelation_time = pilot(sampler, np.random.default_rng(pilot_seed))
    least_thin = MIN_OVERRELAXED_THIN if sampler.moves.reflecting else 1
    thin = options.thin or int(np.clip(np.ceil(THIN_SHARE * autocorrelation_time), least_thin, MAX_THIN))
    kept = kept_draws(problem.equation.size, options.chains, options.draws)

    def one_chain(chain_seed: np.random.SeedSequence, report: Progress) -> Trace:
        rng = np.random.Generator(np.random.SFC64(chain_seed))
        chain = sampler.start(rng)
        for _ in range(MAX_WARM_UPS):
            warm_up = sampler.advance(chain, options.tune, rng, thin, report=lambda share: report(0.0))
            if _has_arrived(sampler.theta(warm_up), typical):
                break
        return sampler.advance(chain, options.draws, rng, thin, kept, report)

    chains = run_chains(one_chain, chains_seed, options, progress)
    trace = Trace(*map(np.array, zip(*chains, strict=True)))
    hiding = {"hidden_rate": trace.rate} if problem.hidden else {}
    if problem.hidden == "exporter":
        hiding["exporter_rate"] = trace.exporter_rates
    sample_stats = {"n_sweeps": np.full((options.chains, options.draws), thin)}
    return judge(problem.equation, sampler.theta(trace), trace.distances, kept, sample_stats, hiding)
