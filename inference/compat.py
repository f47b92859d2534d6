"""All that differs between ArviZ 0.23 (with PyMC 5) and ArviZ 1 (with PyMC 6)."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from censar.common.arrays import Array
from censar.common.caches import prepare_arviz

HAIR = 1e-10  # relative; enough for a histogram of 512 bins


def arviz() -> Any:
    """Import ArviZ without 0.23's daily notice about version 1."""
    prepare_arviz()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    return arviz


def _is_old() -> bool:
    return arviz().__version__.startswith("0.")


def inference_data(groups: dict[str, xr.Dataset]) -> Any:
    """Return what the installed ArviZ takes: an ``InferenceData`` or a ``DataTree``."""
    return arviz().InferenceData(**groups) if _is_old() else xr.DataTree.from_dict(groups)


def make_drawable(replicates: Array) -> None:
    """Move one value of each constant row a hair down, in place, if the installed ArviZ needs that.

    The density plots of ArviZ 0.23 raise on a network without any flow. A value below the threshold is still a zero.
    """
    if _is_old():
        constant = np.ptp(replicates, axis=-1) == 0
        replicates[constant, 0] -= HAIR * (1 + np.abs(replicates[constant, 0]))


def pointwise_loo(idata: Any) -> tuple[Array, Array, float]:
    """Return PSIS-LOO's terms, their Pareto k, and the effective number of parameters."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # callers report the large k themselves
        result = arviz().loo(idata, pointwise=True)
    terms, parameters = (result.loo_i, result.p_loo) if _is_old() else (result.elpd_i, result.p)
    return terms.values, result.pareto_k.values, float(parameters)
