"""Checksums of a model's inputs, which a PyMC model passes on to its draws, so that they fit no other model.

Each is a sum with fixed random weights. Unlike a hash, it survives the rounding of another machine.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import listed
from censar.models.equation import Equation

NAME = "censar_checksum"
DIMENSION = "censar_input"
ROUNDING = 1e-6  # relative to an input's norm: its checksum may have passed through single precision


def _probes(size: int) -> Array:
    """Return two fixed vectors. Only this older generator gives the same numbers in every version of numpy."""
    return np.random.RandomState(0).standard_normal((2, size))


def _inputs(equation: Equation) -> Iterator[tuple[str, Array]]:
    """Yield all that the equation's likelihood depends on, as named vectors."""
    prefix = equation.prefix
    for term, column in zip(equation.terms, equation.X.T, strict=True):
        yield f"the term {prefix + term!r}", column
    for effect, lag in zip(equation.effects, equation.structure.lags(_probes(equation.size)[1]), strict=True):
        yield f"the weights of {prefix + 'rho_' + effect!r}", lag
    bounds = np.append(equation.lower, equation.upper)
    yield f"the {prefix}response or its limits", np.where(np.isfinite(bounds), bounds, 0)
    yield f"which rows of the {prefix}response are censored", np.isfinite(bounds).astype(float)


def _checksums(equations: Sequence[Equation]) -> dict[str, tuple[float, float]]:
    """Return each input's checksum and norm."""
    inputs = (each for equation in equations for each in _inputs(equation))
    return {name: (_probes(len(values))[0] @ values, float(np.linalg.norm(values))) for name, values in inputs}


def record(model: Any, equations: Sequence[Equation]) -> None:
    """Add them to a PyMC model as data, which ``pm.sample`` copies to its result."""
    import pymc as pm

    checksums = _checksums(equations)
    with model:
        model.add_coord(DIMENSION, list(checksums))
        pm.Data(NAME, np.array([checksum for checksum, _ in checksums.values()]), dims=DIMENSION)


def check(recorded: xr.DataArray, equations: Sequence[Equation]) -> None:
    """Refuse draws whose model had other inputs."""
    theirs = recorded.to_series()
    differing = [
        name
        for name, (checksum, norm) in _checksums(equations).items()
        if not abs(theirs.get(name, np.nan) - checksum) <= ROUNDING * norm
    ]
    if differing:
        raise InputError(
            f"These draws are not of this model: theirs differs in {listed(differing)}. Call from_draws on the Model "
            "that made the PyMC model, or sample this one."
        )
