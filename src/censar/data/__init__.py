"""From files to validated tables to arrays."""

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
