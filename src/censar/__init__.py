"""Censored network regression and the forensic search for unreported flows.

Names load on first use, so ``import censar`` is instant and only NUTS imports PyMC.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from censar.common.errors import FitWarning, InputError
    from censar.comparison import compare, crosscheck, lr_test
    from censar.data import Panel, read_flows
    from censar.data.weights.read import read_weights
    from censar.fit import Fit
    from censar.forensics.power import power_check
    from censar.model import Model, load
    from censar.models.priors import Prior
    from censar.runs.collecting import collect
    from censar.runs.results import Results
    from censar.workflow import fit_panel

__version__ = "0.1.0"
__all__ = [
    "Fit",
    "FitWarning",
    "InputError",
    "Model",
    "Panel",
    "Prior",
    "Results",
    "collect",
    "compare",
    "crosscheck",
    "fit_panel",
    "load",
    "lr_test",
    "power_check",
    "read_flows",
    "read_weights",
]

_HOMES = {
    "Fit": "fit",
    "FitWarning": "common.errors",
    "InputError": "common.errors",
    "Model": "model",
    "Panel": "data",
    "Prior": "models.priors",
    "Results": "runs.results",
    "collect": "runs.collecting",
    "compare": "comparison",
    "crosscheck": "comparison",
    "fit_panel": "workflow",
    "load": "model",
    "lr_test": "comparison",
    "power_check": "forensics.power",
    "read_flows": "data",
    "read_weights": "data.weights.read",
}


def __getattr__(name: str) -> Any:
    if name in ("data", "report"):
        return import_module(f"censar.{name}")
    if name in _HOMES:
        return getattr(import_module(f"censar.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'censar' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "data", "report"]
