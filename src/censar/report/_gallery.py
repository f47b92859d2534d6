"""The figures of a report, as the bytes of files."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from censar import report
from censar.common.workers import as_completed
from censar.report._choice import NothingToShow, in_years, years_of
from censar.report._sheet import image
from censar.runs.results import Results

MOST_JOBS = 4  # more workers take longer to start than they save
Order = tuple[str, Callable[..., Figure], dict[str, Any]]


class Picture(NamedTuple):
    """A figure's heading, and its files by suffix."""

    description: str
    files: dict[str, bytes]


def _plan(results: Results) -> Iterator[Order]:
    for name in report.__all__:
        if name not in ("plot_countries", "plot_persistence", "plot_power", "plot_trace"):
            yield name.removeprefix("plot_"), getattr(report, name), {}
    for kind in ("under", "over"):
        yield f"countries_{kind}", report.plot_countries, {"kind": kind}
    if len(results.densities) and len(years_of(results.densities)) > 1:
        yield "persistence", report.plot_persistence, {}
    for method, fits in results.status[~results.status["failed"]].groupby("method", sort=False):
        telling = fits if fits["converged"].all() else fits[~fits["converged"]]
        yield f"trace_{method}", report.plot_trace, {"method": method, "year": years_of(telling)[-1]}


def _draw(results: Results, orders: list[Order]) -> dict[str, Picture]:
    drawn = {}
    for name, plot, options in orders:
        try:
            figure = plot(results, **options)
        except NothingToShow:
            continue
        drawn[name] = Picture(str(figure.get_label()), {kind: image(figure, kind) for kind in ("png", "pdf")})
    return drawn


def pictures(results: Results, jobs: int) -> dict[str, Picture]:
    """Draw every figure that the results allow."""
    orders, flags, jobs = list(_plan(results)), results.flags, min(jobs, MOST_JOBS)
    flags = in_years(flags, years_of(flags)[-1:]) if len(flags) else flags
    light = replace(results, fits={}, flags=flags)  # all that the figures read
    drawn: dict[str, Picture] = {}
    for part in as_completed(_draw, ((light, orders[job::jobs]) for job in range(jobs)), jobs):
        drawn |= part
    return {name: drawn[name] for name, _, _ in orders if name in drawn}
