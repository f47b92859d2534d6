"""Which figures a report has, and drawing them side by side as the bytes of files."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from censar.common.workers import Failed, as_completed
from censar.report.figures import checks, convergence, crosscheck, estimates, flows, hidden, networks, pairs, validation
from censar.report.figures.layout import FORMATS, image
from censar.report.figures.size_flags import plot_size_flags
from censar.report.glossary import KINDS, models_sizes
from censar.report.selection import NothingToShow, last_year, years_of
from censar.runs.results import Results

MOST_JOBS = 4  # more workers take longer to start than they save
LONG_TABLES = ("flags", "size_flags", "countries", "flows")  # slow to send to a worker


@dataclass(frozen=True)
class Plot:
    """A figure of the report: its file's name, the call that draws it, and the long table that it reads, if any."""

    name: str
    function: Callable[..., Figure]
    reads: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)


class Picture(NamedTuple):
    """A figure's heading, and its files by suffix."""

    description: str
    files: dict[str, bytes]


class Drawn(NamedTuple):
    """The pictures by name, and for each figure that the machine did not let finish, the reason."""

    pictures: dict[str, Picture]
    undrawn: dict[str, str]


def plan(results: Results) -> Iterator[Plot]:
    """Yield every figure that a report may have. Those that the results cannot give raise `NothingToShow`."""
    yield Plot("hidden", hidden.plot_hidden, reads="flags")
    yield Plot("validation", validation.plot_validation)
    yield Plot("size_flags", plot_size_flags, reads="size_flags")
    yield Plot("flags", pairs.plot_flags, reads="flags")
    yield Plot("pi", pairs.plot_pi, reads="flags")
    yield Plot("roc", pairs.plot_roc, reads="flags")
    if len(years_of(results.densities)) > 1:
        yield Plot("persistence", networks.plot_persistence)
    yield Plot("densities", networks.plot_densities)
    for kind in KINDS:
        yield Plot(f"countries_{kind}", networks.plot_countries, reads="countries", options={"kind": kind})
    yield Plot("coefficients", estimates.plot_coefficients)
    yield Plot("checks", checks.plot_checks)
    yield Plot("sizes", checks.plot_sizes)
    yield Plot("calibration", checks.plot_calibration)
    yield Plot("crosscheck", crosscheck.plot_crosscheck)
    yield Plot("diagnostics", convergence.plot_diagnostics)
    for method, fits in results.status[~results.status["failed"]].groupby("method", sort=False):
        unconverged = fits[~fits["converged"]]
        year = years_of(unconverged if len(unconverged) else fits)[-1]
        yield Plot(f"trace_{method}", convergence.plot_trace, options={"method": method, "year": year})
    yield Plot("networks", flows.plot_networks, reads="flows")
    yield Plot("volumes", flows.plot_volumes, reads="flows")
    if models_sizes(results):
        yield Plot("response", flows.plot_response, reads="flows")


def picture_of(plot: Plot, results: Results) -> dict[str, Picture]:
    """Return the plot's picture under its name, or nothing if the results cannot give it."""
    try:
        figure = plot.function(results, **plot.options)
    except NothingToShow:
        return {}
    return {plot.name: Picture(str(figure.get_label()), {suffix: image(figure, suffix) for suffix in FORMATS})}


def _tasks(results: Results, plots: Sequence[Plot]) -> Iterator[tuple[Plot, Results]]:
    """Yield each plot with no more of the results than it reads."""
    results = replace(results, fits={}, flags=_flags_shown(results))
    for plot in plots:
        unread: dict[str, Any] = {name: pd.DataFrame() for name in LONG_TABLES if name != plot.reads}
        yield plot, replace(results, **unread)


def _flags_shown(results: Results) -> pd.DataFrame:
    """Return each method's last year of flags. Its figures show no other."""
    if not len(results.flags):
        return results.flags
    return pd.concat([last_year(rows) for _, rows in results.flags.groupby("method", sort=False)])


def draw(results: Results, jobs: int) -> Drawn:
    """Draw every figure that the results allow. Each is a task of its own, so a worker's death loses only one."""
    plots = list(plan(results))
    pictures: dict[str, Picture] = {}
    undrawn = {}
    for outcome in as_completed(picture_of, _tasks(results, plots), min(jobs, MOST_JOBS)):
        if isinstance(outcome, Failed):
            plot, _ = outcome.arguments
            undrawn[plot.name] = outcome.reason
        else:
            pictures |= outcome
    in_order = {plot.name: pictures[plot.name] for plot in plots if plot.name in pictures}
    return Drawn(in_order, dict(sorted(undrawn.items())))
