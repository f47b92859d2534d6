"""All that differs between ArviZ 0.23 (with PyMC 5) and ArviZ 1 (with PyMC 6)."""

import warnings
from typing import Any

import xarray as xr

from censar.common.arrays import Array


def arviz() -> Any:
    """Import ArviZ without 0.23's daily notice about version 1."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    return arviz


def _is_old() -> bool:
    return arviz().__version__.startswith("0.")


def inference_data(groups: dict[str, xr.Dataset]) -> Any:
    """Return what the installed ArviZ takes: an ``InferenceData`` or a ``DataTree``."""
    return arviz().InferenceData(**groups) if _is_old() else xr.DataTree.from_dict(groups)


def pointwise_loo(idata: Any) -> tuple[Array, Array, float]:
    """Return PSIS-LOO's terms, their Pareto k, and the effective number of parameters."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # callers report the large k themselves
        result = arviz().loo(idata, pointwise=True)
    terms, parameters = (result.loo_i, result.p_loo) if _is_old() else (result.elpd_i, result.p)
    return terms.values, result.pareto_k.values, float(parameters)
