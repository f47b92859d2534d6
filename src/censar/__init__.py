"""Censored network regression and the forensic search for unreported flows.

Names load on first use, so ``import censar`` is instant and only `Model.to_pymc` imports PyMC.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from censar.common.errors import FitWarning as FitWarning
    from censar.common.errors import InputError as InputError
    from censar.comparison import compare as compare
    from censar.comparison import crosscheck as crosscheck
    from censar.comparison import lr_test as lr_test
    from censar.comparison import table as table
    from censar.data import Panel as Panel
    from censar.data import read_flows as read_flows
    from censar.data.weights.read import read_weights as read_weights
    from censar.fit import Fit as Fit
    from censar.forensics.power import power_check as power_check
    from censar.model import Model as Model
    from censar.model import load as load
    from censar.models.priors import Prior as Prior
    from censar.runs.results import Results as Results
    from censar.workflow import collect as collect
    from censar.workflow import fit_panel as fit_panel

__version__ = "0.2.0"

_HOMES = {
    "Fit": "fit",
    "FitWarning": "common.errors",
    "InputError": "common.errors",
    "Model": "model",
    "Panel": "data",
    "Prior": "models.priors",
    "Results": "runs.results",
    "collect": "workflow",
    "compare": "comparison",
    "crosscheck": "comparison",
    "fit_panel": "workflow",
    "load": "model",
    "lr_test": "comparison",
    "power_check": "forensics.power",
    "read_flows": "data",
    "read_weights": "data.weights.read",
    "table": "comparison",
}
if not TYPE_CHECKING:  # a type checker cannot read a computed list, and takes the imports above
    __all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in ("data", "report"):
        return import_module(f"censar.{name}")
    if name in _HOMES:
        return getattr(import_module(f"censar.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'censar' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*_HOMES, "data", "report"]
