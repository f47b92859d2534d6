"""The PyMC model's log-density and gradient, compiled once for all networks."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.inference import gibbs
from censar.models import coordinates
from censar.models.network import Network
from censar.models.priors import PriorSet

TRANSPOSED = ("covariates", "map_response")
LONGEST_WAIT = 180  # seconds, for another process that is compiling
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


def _arguments(data: dict[str, Array]) -> tuple[Array, ...]:
    return *data.values(), *(data[name].T for name in TRANSPOSED)


def _to_machine_code(function: Any, arguments: tuple[Array, ...], meanwhile: Callable[[], Any]) -> None:
    """Have numba compile. If another process is at it, do ``meanwhile`` and then read that one's cached result."""
    import numba
    import pytensor
    from filelock import FileLock, Timeout

    lock = FileLock(f"{pytensor.config.compiledir}/censar.lock")
    try:
        try:
            lock.acquire(blocking=False)
        except Timeout:
            meanwhile()
            with suppress(Timeout):
                lock.acquire(timeout=LONGEST_WAIT)
        function.get_call_template(tuple(map(numba.typeof, arguments)), {})  # compiles without running
    finally:
        lock.release()


def density(network: Network, priors: PriorSet) -> Density:
    """Return the compiled density with this network's data."""
    size, found = len(network.parameters), cache(lambda: find_coordinates(network, priors))
    with _compiling, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*BLAS.*")  # PyTensor's C backend is not used
        import pytensor

        from censar.models import graph

        key = repr([(j, prior.family, prior.parameters) for j, prior in graph.other_priors(network, priors).items()])
        plain = coordinates.plain(network)  # compiling needs only the arrays' types
        data = graph.data(network, priors, plain)
        # With fastmath, new code and cached code round differently, and a seed would not fix the draws.
        with pytensor.config.change_flags(numba__fastmath=False):
            if key not in _compiled:
                _compiled[key] = compile_density(graph.build(network, priors, plain), list(data))
            function = _compiled[key]
            _to_machine_code(function, (np.zeros(size), np.zeros(len(network.latent)), *_arguments(data)), found)
    arguments = _arguments(graph.data(network, priors, found()))
    return Density(lambda raw: function(raw[:size], raw[size:], *arguments), graph.latent_order(network))
