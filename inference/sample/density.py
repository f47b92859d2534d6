"""The tuned model's log-density and gradient, from parts that are compiled once for all models.

``nutpie.compile_pymc_model`` would compile anew for each year, and cannot keep its result on disk. Here the graph of
the parameters takes its constants as arguments, and the model's compiled operations are called directly.
"""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from threading import Lock
from typing import NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from filelock import FileLock, Timeout

from censar.common.arrays import Array
from censar.inference.sample import internals
from censar.inference.sample.coordinates import find_coordinates
from censar.models.directed import Directed
from censar.models.equation import Equation
from censar.models.prior_set import PriorSet
from censar.models.pymc import density_kernel, maps, tuned
from censar.models.pymc.structure import complete_log_det
from censar.models.structures.complete import Complete
from censar.models.structures.complete_kernel import NO_EFFECTS

LONGEST_WAIT = 180  # seconds, for another process that is compiling


class Evaluation(NamedTuple):
    """What the model gives at one value of the raw coordinates."""

    log_density: float
    gradient: Array
    theta: Array
    gaps: Array


Density = Callable[[Array], Evaluation]  # takes theta_raw and latent_raw, joined


class Graphs(NamedTuple):
    """Both take ``theta_raw`` and the constants.

    ``theta`` gives theta. ``rest`` also takes the gradient in theta of all that lies outside the graph, and gives the
    graph's own log-density and the whole gradient in ``theta_raw``.
    """

    theta: internals.NumbaFunction
    rest: internals.NumbaFunction


_compiled: dict[str, Graphs] = {}  # by the priors that shape the graph
_compiling = Lock()


def density(equation: Equation, priors: PriorSet) -> Density:
    """Return the compiled density with this equation's data."""
    coordinates = cache(lambda: find_coordinates(equation, priors))
    key = repr([(j, prior.family, prior.parameters) for j, prior in tuned.other_priors(equation, priors).items()])
    if key not in _compiled:
        _compile_first(key, equation, priors, meanwhile=coordinates)
    graphs = _compiled[key]

    part = maps.Submodel(equation, priors, coordinates())
    calls = _example_calls(graphs, part)
    for graph, arguments in calls.items():
        if not graph.is_compiled_for(arguments):  # to numba, a matrix of one row or column is of another type
            with _compiling, internals.exact_arithmetic():
                _to_machine_code(graph, arguments, meanwhile=coordinates)
    _, *constants = calls[graphs.theta]
    _, _, *all_constants = calls[graphs.rest]
    model = tuned.compiled(part)
    size = len(equation.parameters)
    rho = equation.blocks.rho
    outside_graph = None if isinstance(equation.structure, Complete) else part.coordinates.region.log_det

    def evaluate(raw: Array) -> Evaluation:
        theta_raw = raw[:size]
        (theta,) = graphs.theta.run(theta_raw, *constants)
        value, in_theta, in_latent, gaps = density_kernel.evaluate(model, theta, raw[size:])
        if outside_graph:
            log_det, gradient = outside_graph(theta[rho])
            value += log_det
            in_theta[rho] += gradient
        rest, in_theta_raw = graphs.rest.run(theta_raw, in_theta, *all_constants)
        return Evaluation(value + float(rest), np.concatenate([in_theta_raw, in_latent]), theta, gaps)

    return evaluate


def _compile_first(key: str, equation: Equation, priors: PriorSet, meanwhile: Callable[[], object]) -> None:
    """Fill ``_compiled[key]``. Only the arrays' types matter, so the coordinates need not be fitted yet."""
    with _compiling, internals.exact_arithmetic(), warnings.catch_warnings():
        if key in _compiled:  # another thread was first
            return
        warnings.filterwarnings("ignore", message=".*BLAS.*")  # PyTensor's C backend is not used
        part = maps.Submodel(equation, priors, maps.placeholder(equation))
        graphs = _graphs(part)
        for graph, arguments in _example_calls(graphs, part).items():
            _to_machine_code(graph, arguments, meanwhile)
        _compiled[key] = graphs


def _graphs(part: maps.Submodel) -> Graphs:
    raw = pt.vector("theta_raw")
    constants = tuned.Constants(*(pt.tensor(shape=(None,) * each.ndim) for each in tuned.constants(part)))
    theta, log_jacobian, log_prior = tuned.map_parameters(
        raw, constants, tuned.other_priors(part.equation, part.priors)
    )
    pick_three = pt.matrix("pick_three")
    n = pt.scalar("n")
    three = pick_three @ theta
    own = log_jacobian + log_prior + complete_log_det([three[0], three[1], three[2]], n)
    outside = pt.vector("outside")
    gradient = pt.grad(own + pt.sum(outside * theta), raw)
    return Graphs(
        internals.NumbaFunction([raw, *constants], [theta]),
        internals.NumbaFunction([raw, outside, pick_three, n, *constants], [own, gradient]),
    )


def _example_calls(graphs: Graphs, part: maps.Submodel) -> dict[internals.NumbaFunction, tuple[Array, ...]]:
    """Return each graph's arguments, with zeros for those that are not constant.

    The closed form of log|A| is always in the graph. For any other structure than a complete network it is of rho = 0.
    """
    structure = part.equation.structure
    zeros = np.zeros(len(part.equation.parameters))
    pick_three = np.zeros((len(Directed.effects), len(zeros)))
    if isinstance(structure, Complete):
        pick_three[structure.slots, np.arange(len(structure.slots))] = 1
    constants = tuned.constants(part)
    n = np.array(float(max(structure.rows.n, NO_EFFECTS.n)))
    return {graphs.theta: (zeros, *constants), graphs.rest: (zeros, zeros, pick_three, n, *constants)}


def _to_machine_code(
    graph: internals.NumbaFunction, arguments: Sequence[Array], meanwhile: Callable[[], object]
) -> None:
    """Have numba compile. If another process is at it, do ``meanwhile`` and then read that one's cached result."""
    lock = FileLock(f"{pytensor.config.compiledir}/censar.lock")
    try:
        try:
            lock.acquire(blocking=False)
        except Timeout:
            meanwhile()
            with suppress(Timeout):
                lock.acquire(timeout=LONGEST_WAIT)
        graph.compile_for(arguments)
    finally:
        lock.release()
