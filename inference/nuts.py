"""The posterior by NUTS: the PyMC model's density, compiled once and sampled by nutpie."""

import ctypes
import warnings
from collections.abc import Callable
from itertools import count
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from censar.inference import gibbs
from censar.inference.chains import run_chains
from censar.inference.diagnostics import judge
from censar.inference.results import Posterior, Progress, kept_draws, silent
from censar.models import coordinates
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
TRANSPOSED = ("covariates", "map_response")
_compiled: dict[str, Any] = {}
_compiling = Lock()


class Density(NamedTuple):
    """``evaluate`` takes raw coordinates to the log-density, its gradient, theta and the gaps in ``order``."""

    evaluate: Callable[[Array], tuple[Array, Array, Array, Array]]
    order: Array


def find_coordinates(network: Network, priors: PriorSet) -> coordinates.Coordinates:
    """Fit the coordinates to a short Gibbs run. Its seed is fixed, so they depend on the model alone."""
    least = max(1000, 40 * len(network.parameters))
    pilot, _ = gibbs.Sampler(network, priors).pilot(np.random.default_rng(0), least, times=150)
    return coordinates.from_pilot(network, priors, pilot)


def compile_density(model: Any, names: list[str]) -> Any:
    """Compile a model's log-density and gradient, with the data called ``names``, then TRANSPOSED's, as arguments.

    ``nutpie.compile_pymc_model`` fixes the number of latent values, which differs from year to year, and its
    result cannot be cached on disk. This function serves every network, and PyTensor does cache it.
    """
    import pytensor
    import pytensor.tensor as pt
    from pytensor.compile import get_mode
    from pytensor.graph import ancestors, graph_replace
    from pytensor.tensor.elemwise import DimShuffle

    given = {model[name]: model[name].type(name) for name in names}
    outputs = [model.potentiallogp, *model.replace_rvs_by_values([model["theta"], model["gap"]])]
    logp, theta, gap = graph_replace(outputs, given, strict=False)
    gradient = pt.concatenate(pt.grad(logp, model.value_vars))
    # PyTensor 2 copies a matrix to multiply by its transpose, so the large ones' transposes are arguments too.
    flipped = {given[model[name]]: model[name].type() for name in TRANSPOSED}
    transpose = DimShuffle(input_ndim=2, new_order=(1, 0))
    views = [each for each in ancestors([gradient]) if each.owner and each.owner.op == transpose]
    swaps = {view: flipped[view.owner.inputs[0]] for view in views if view.owner.inputs[0] in flipped}
    function = pytensor.function(
        [*model.value_vars, *given.values(), *flipped.values()],
        [logp, graph_replace(gradient, swaps), theta, gap],
        mode=get_mode("NUMBA").including("local_remove_all_assert"),
        on_unused_input="ignore",
    ).vm.jit_fn
    function.targetoptions["nogil"] = True  # lets chains share the cores
    return function


def density(network: Network, priors: PriorSet) -> Density:
    """Return the compiled density with this network's data."""
    found, size = find_coordinates(network, priors), len(network.parameters)
    with _compiling, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*BLAS.*")  # PyTensor's C backend is not used
        from censar.models import graph

        data = graph.data(network, priors, found)
        key = repr([(j, prior.family, prior.parameters) for j, prior in graph.other_priors(network, priors).items()])
        if key not in _compiled:
            _compiled[key] = compile_density(graph.build(network, priors, found), list(data))
        function, arguments = _compiled[key], (*data.values(), *(data[name].T for name in TRANSPOSED))
        function(np.zeros(size), np.zeros(len(network.latent)), *arguments)  # numba compiles at the first call
    return Density(lambda raw: function(raw[:size], raw[size:], *arguments), graph.latent_order(network))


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
