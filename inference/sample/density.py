"""The tuned model's log-density and gradient, compiled once for all networks.

``nutpie.compile_pymc_model`` fixes the number of latent values, which differs from year to year, and its result
cannot be cached on disk. Here the data are arguments, so one function serves every network, and PyTensor caches it.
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
from pytensor.graph import graph_replace

from censar.common.arrays import Array
from censar.inference.sample import internals
from censar.inference.sample.coordinates import find_coordinates
from censar.models.equation import Equation
from censar.models.prior_set import PriorSet
from censar.models.pymc import maps, tuned

LONGEST_WAIT = 180  # seconds, for another process that is compiling
_compiled: dict[str, internals.NumbaFunction] = {}  # by the priors that shape the graph
_compiling = Lock()


class Evaluation(NamedTuple):
    """What the model gives at one value of the raw coordinates."""

    log_density: Array
    gradient: Array
    theta: Array
    gaps: Array


class Density(NamedTuple):
    """``evaluate`` takes ``theta_raw`` and ``latent_raw``, joined. The gaps are of the latent dyads in ``order``."""

    evaluate: Callable[[Array], Evaluation]
    order: Array


def density(equation: Equation, priors: PriorSet) -> Density:
    """Return the compiled density with this network's data."""
    coordinates = cache(lambda: find_coordinates(equation, priors))
    key = repr([(j, prior.family, prior.parameters) for j, prior in tuned.other_priors(equation, priors).items()])
    if key not in _compiled:
        _compile_first(key, equation, priors, meanwhile=coordinates)
    kernel = _compiled[key]

    size = len(equation.parameters)
    data = _data_arguments(equation, priors, coordinates())
    arguments = (*_raw_arguments(equation), *data)
    if not kernel.is_compiled_for(arguments):  # to numba, a matrix of one row or column is of another type
        with _compiling, internals.exact_arithmetic():
            _to_machine_code(kernel, arguments, meanwhile=coordinates)

    def evaluate(raw: Array) -> Evaluation:
        return Evaluation(*kernel.run(raw[:size], raw[size:], *data))

    return Density(evaluate, tuned.latent_order(equation))


def _compile_first(key: str, equation: Equation, priors: PriorSet, meanwhile: Callable[[], object]) -> None:
    """Fill ``_compiled[key]``. Only the arrays' types matter, so the coordinates need not be fitted yet."""
    with _compiling, internals.exact_arithmetic(), warnings.catch_warnings():
        if key in _compiled:  # another thread was first
            return
        warnings.filterwarnings("ignore", message=".*BLAS.*")  # PyTensor's C backend is not used
        placeholder = maps.placeholder(equation)
        kernel = _kernel(equation, priors, placeholder)
        arguments = (*_raw_arguments(equation), *_data_arguments(equation, priors, placeholder))
        _to_machine_code(kernel, arguments, meanwhile)
        _compiled[key] = kernel


def _kernel(equation: Equation, priors: PriorSet, coordinates: maps.Coordinates) -> internals.NumbaFunction:
    """Return the function from the raw coordinates and the data to the fields of a `Evaluation`."""
    model = tuned.build(equation, priors, coordinates, name_blocks=False)
    inputs = {name: model[name].type(name) for name in tuned.Data._fields}
    outputs = [model.potentiallogp, *model.replace_rvs_by_values([model["theta"], model["gap"]])]
    replacements = {model[name]: variable for name, variable in inputs.items()}
    log_density, theta, gaps = graph_replace(outputs, replacements, strict=False)
    gradient = pt.concatenate(pt.grad(log_density, model.value_vars))
    gradient, transposes = internals.pass_transposes(gradient, [inputs[name] for name in tuned.TALL_MATRICES])
    return internals.NumbaFunction(
        [*model.value_vars, *inputs.values(), *transposes], [log_density, gradient, theta, gaps]
    )


def _raw_arguments(equation: Equation) -> tuple[Array, Array]:
    return np.zeros(len(equation.parameters)), np.zeros(len(equation.latent))


def _data_arguments(equation: Equation, priors: PriorSet, coordinates: maps.Coordinates) -> tuple[Array, ...]:
    data = tuned.arrays(equation, priors, coordinates)
    return *data, *(getattr(data, name).T for name in tuned.TALL_MATRICES)


def _to_machine_code(
    kernel: internals.NumbaFunction, arguments: Sequence[Array], meanwhile: Callable[[], object]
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
        kernel.compile_for(arguments)
    finally:
        lock.release()
