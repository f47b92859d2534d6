"""From files to validated tables to arrays.

Names load on first use, so that the command can list the reading options without importing pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from censar.data import paper
    from censar.data.builders import add_difference, add_lag, add_window
    from censar.data.history import add_history
    from censar.data.panel import Panel
    from censar.data.paper import load_paper
    from censar.data.reading.read import read_flows
    from censar.data.simulated import demo_panel, dgp1, dgp2

__all__ = [
    "Panel",
    "add_difference",
    "add_history",
    "add_lag",
    "add_window",
    "demo_panel",
    "dgp1",
    "dgp2",
    "load_paper",
    "paper",
    "read_flows",
]

_HOMES = {
    "Panel": "panel",
    "add_difference": "builders",
    "add_history": "history",
    "add_lag": "builders",
    "add_window": "builders",
    "demo_panel": "simulated",
    "dgp1": "simulated",
    "dgp2": "simulated",
    "load_paper": "paper",
    "read_flows": "reading.read",
}


def __getattr__(name: str) -> Any:
    if name == "paper":
        return import_module("censar.data.paper")
    if name in _HOMES:
        return getattr(import_module(f"censar.data.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'censar.data' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
