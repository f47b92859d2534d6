"""Figures of `censar.Results`. Each function returns a matplotlib figure; ``docs/report.md`` lists them."""

from censar.report._checks import plot_calibration, plot_checks, plot_sizes
from censar.report._convergence import plot_diagnostics, plot_trace
from censar.report._estimates import plot_coefficients, plot_crosscheck
from censar.report._flows import plot_networks, plot_response, plot_volumes
from censar.report._hidden import plot_hidden, plot_power
from censar.report._networks import plot_countries, plot_densities, plot_persistence
from censar.report._pairs import plot_flags, plot_pi, plot_roc

__all__ = [
    "plot_calibration",
    "plot_checks",
    "plot_coefficients",
    "plot_countries",
    "plot_crosscheck",
    "plot_densities",
    "plot_diagnostics",
    "plot_flags",
    "plot_hidden",
    "plot_networks",
    "plot_persistence",
    "plot_pi",
    "plot_power",
    "plot_response",
    "plot_roc",
    "plot_sizes",
    "plot_trace",
    "plot_volumes",
]
