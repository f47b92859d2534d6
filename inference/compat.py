"""All that differs between ArviZ 0.23 (with PyMC 5) and ArviZ 1 (with PyMC 6)."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from censar.common.arrays import Array
from censar.common.caches import prepare_arviz

EVEN_RANGE = 2.0  # of a row's log-likelihood over the draws, within which plain importance sampling is reliable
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
    smoothed = (result.loo_i if _is_old() else result.elpd_i).values
    (variable,) = idata["log_likelihood"].data_vars.values()
    loglik = variable.values.reshape(-1, len(smoothed))
    # A row that is all but certain has weights that tie, to which no tail can be fitted. They need no smoothing.
    is_even = ~np.isfinite(smoothed) & (np.ptp(loglik, axis=0) < EVEN_RANGE)
    terms = np.where(is_even, np.log(len(loglik)) - logsumexp(-loglik, axis=0), smoothed)
    in_sample = logsumexp(loglik, axis=0) - np.log(len(loglik))
    return terms, np.where(is_even, 0, result.pareto_k.values), float(np.sum(in_sample - terms))
