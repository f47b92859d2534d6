"""Figures of `censar.Results`. Each function returns a matplotlib figure; ``docs/report.md`` lists them.

They load on first use, so that the tables can be computed without matplotlib.
"""

from importlib import import_module
from pkgutil import iter_modules
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from censar.report.figures.checks import plot_calibration, plot_checks, plot_sizes
    from censar.report.figures.convergence import plot_crosscheck, plot_diagnostics, plot_trace
    from censar.report.figures.discoveries import plot_hidden, plot_size_flags
    from censar.report.figures.estimates import plot_coefficients, plot_country_effects
    from censar.report.figures.flows import plot_networks, plot_response, plot_volumes
    from censar.report.figures.networks import plot_countries, plot_densities, plot_persistence
    from censar.report.figures.pairs import plot_flags, plot_pi, plot_roc
    from censar.report.figures.power import plot_power
    from censar.report.figures.second_source import plot_reporters, plot_validation

__all__ = [
    "plot_calibration",
    "plot_checks",
    "plot_coefficients",
    "plot_countries",
    "plot_country_effects",
    "plot_crosscheck",
    "plot_densities",
    "plot_diagnostics",
    "plot_flags",
    "plot_hidden",
    "plot_networks",
    "plot_persistence",
    "plot_pi",
    "plot_power",
    "plot_reporters",
    "plot_response",
    "plot_roc",
    "plot_size_flags",
    "plot_sizes",
    "plot_trace",
    "plot_validation",
    "plot_volumes",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'censar.report' has no attribute {name!r}")
    figures = import_module(f"{__name__}.figures")
    modules = (import_module(f"{figures.__name__}.{module.name}") for module in iter_modules(figures.__path__))
    return next(getattr(module, name) for module in modules if hasattr(module, name))


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
