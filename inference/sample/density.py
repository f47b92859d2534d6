"""The tuned model's log-density and gradient, compiled once for all complete networks and once for the rest.

``nutpie.compile_pymc_model`` fixes the number of latent values, which differs from year to year, and its result
cannot be cached on disk. Here the data are arguments, so one function serves every network, and PyTensor caches it.
A log|A| without a closed form is added from Python.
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
from pytensor.graph import graph_inputs, graph_replace

from censar.common.arrays import Array
from censar.inference.sample import internals
from censar.inference.sample.coordinates import find_coordinates
from censar.models.equation import Equation
from censar.models.prior_set import PriorSet
from censar.models.pymc import layouts, maps, tuned

LONGEST_WAIT = 180  # seconds, for another process that is compiling


class Evaluation(NamedTuple):
    """What the model gives at one value of the raw coordinates."""

    log_density: Array
    gradient: Array
    theta: Array
    gaps: Array


class Density(NamedTuple):
    """``evaluate`` takes ``theta_raw`` and ``latent_raw``, joined. The gaps are of the latent rows in ``order``."""

    evaluate: Callable[[Array], Evaluation]
    order: Array


class Kernels(NamedTuple):
    """``whole`` takes the raw coordinates, a gradient of log|A| in theta, and the data, to an `Evaluation`'s fields.

    If log|A| has a closed form, it ignores that gradient. Otherwise its value lacks log|A|, and ``theta`` says where
    to take it, from ``theta_raw`` and the data that are listed in ``theta_data``.
    """

    whole: internals.NumbaFunction
    theta: internals.NumbaFunction | None
    theta_data: list[str]


_compiled: dict[str, Kernels] = {}  # by the layout and the priors that shape the graph
_compiling = Lock()


def density(equation: Equation, priors: PriorSet) -> Density:
    """Return the compiled density with this equation's data."""
    coordinates = cache(lambda: find_coordinates(equation, priors))
    shaping = [(j, prior.family, prior.parameters) for j, prior in tuned.other_priors(equation, priors).items()]
    key = repr([layouts.layout_type(equation), shaping])
    if key not in _compiled:
        _compile_first(key, equation, priors, meanwhile=coordinates)
    kernels = _compiled[key]

    part = maps.Submodel(equation, priors, coordinates())
    calls = _example_calls(kernels, part)
    for kernel, arguments in calls.items():
        if not kernel.is_compiled_for(arguments):  # to numba, a matrix of one row or column is of another type
            with _compiling, internals.exact_arithmetic():
                _to_machine_code(kernel, arguments, meanwhile=coordinates)
    _, _, no_slope, *data = calls[kernels.whole]
    theta_data = calls[kernels.theta][1:] if kernels.theta else ()
    size = len(equation.parameters)
    rho = equation.blocks.rho
    log_det = part.coordinates.region.log_det

    def evaluate(raw: Array) -> Evaluation:
        if kernels.theta is None:
            return Evaluation(*kernels.whole.run(raw[:size], raw[size:], no_slope, *data))
        (theta,) = kernels.theta.run(raw[:size], *theta_data)
        slope = np.zeros(size)
        value, slope[rho] = log_det(theta[rho])
        rest, *others = kernels.whole.run(raw[:size], raw[size:], slope, *data)
        return Evaluation(rest + value, *others)

    return Density(evaluate, tuned.latent_order(equation))


def _compile_first(key: str, equation: Equation, priors: PriorSet, meanwhile: Callable[[], object]) -> None:
    """Fill ``_compiled[key]``. Only the arrays' types matter, so the coordinates need not be fitted yet."""
    with _compiling, internals.exact_arithmetic(), warnings.catch_warnings():
        if key in _compiled:  # another thread was first
            return
        warnings.filterwarnings("ignore", message=".*BLAS.*")  # PyTensor's C backend is not used
        part = maps.Submodel(equation, priors, maps.placeholder(equation))
        kernels = _kernels(part)
        for kernel, arguments in _example_calls(kernels, part).items():
            _to_machine_code(kernel, arguments, meanwhile)
        _compiled[key] = kernels


def _kernels(part: maps.Submodel) -> Kernels:
    model = tuned.build([part], name_blocks=False)
    closed_form = layouts.layout_type(part.equation) is layouts.CompleteLayout
    potentials = [each for each in model.potentials if closed_form or each is not model["log_det_A"]]
    outputs = model.replace_rvs_by_values([pt.add(*potentials), model["theta"], model["gap"]])
    inputs = {name: model[name].type(name) for name in tuned.arrays(part)}
    replacements = {model[name]: variable for name, variable in inputs.items()}
    log_density, theta, gaps = graph_replace(outputs, replacements, strict=False)

    slope = pt.vector("log_det_gradient")
    with_tangent = log_density if closed_form else log_density + pt.sum(slope * theta)
    gradient = pt.concatenate(pt.grad(with_tangent, model.value_vars))
    gradient, transposes = internals.pass_transposes(gradient, [inputs[name] for name in tuned.TALL_MATRICES])
    arguments = [*model.value_vars, slope, *inputs.values(), *transposes]
    whole = internals.NumbaFunction(arguments, [log_density, gradient, theta, gaps])
    if closed_form:
        return Kernels(whole, None, [])
    used = set(graph_inputs([theta]))
    names = [name for name, variable in inputs.items() if variable in used]
    return Kernels(
        whole, internals.NumbaFunction([model.value_vars[0], *(inputs[name] for name in names)], [theta]), names
    )


def _example_calls(kernels: Kernels, part: maps.Submodel) -> dict[internals.NumbaFunction, tuple[Array, ...]]:
    """Return each kernel's arguments, with zeros for those that are not data."""
    equation = part.equation
    data = tuned.arrays(part)
    transposes = [data[name].T for name in tuned.TALL_MATRICES]
    zeros = np.zeros(len(equation.parameters))
    latent_raw = np.zeros(len(equation.latent))
    calls = {kernels.whole: (zeros, latent_raw, zeros, *data.values(), *map(np.ascontiguousarray, transposes))}
    if kernels.theta:
        calls[kernels.theta] = (zeros, *(data[name] for name in kernels.theta_data))
    return calls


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
