"""From files to validated tables to arrays.

Names load on first use, so that the command can list the reading options without importing pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from censar.data import paper as paper
    from censar.data.builders import add_difference as add_difference
    from censar.data.builders import add_history as add_history
    from censar.data.builders import add_lag as add_lag
    from censar.data.builders import add_window as add_window
    from censar.data.panel import Panel as Panel
    from censar.data.paper import load_paper as load_paper
    from censar.data.reading.read import read_flows as read_flows
    from censar.data.simulated import demo_panel as demo_panel
    from censar.data.simulated import dgp1 as dgp1
    from censar.data.simulated import dgp2 as dgp2

_HOMES = {
    "Panel": "panel",
    "add_difference": "builders",
    "add_history": "builders",
    "add_lag": "builders",
    "add_window": "builders",
    "demo_panel": "simulated",
    "dgp1": "simulated",
    "dgp2": "simulated",
    "load_paper": "paper",
    "read_flows": "reading.read",
}
if not TYPE_CHECKING:  # a type checker cannot read a computed list, and takes the imports above
    __all__ = sorted([*_HOMES, "paper"])


def __getattr__(name: str) -> Any:
    if name == "paper":
        return import_module("censar.data.paper")
    if name in _HOMES:
        return getattr(import_module(f"censar.data.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'censar.data' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*_HOMES, "paper"]
