"""The figures of a report, as the bytes of files."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from censar import report
from censar.report._choice import NothingToShow, years_of
from censar.report._sheet import image
from censar.results import Results


class Picture(NamedTuple):
    """A figure's heading, and its files by suffix."""

    description: str
    files: dict[str, bytes]


def _plan(results: Results) -> Iterator[tuple[str, Callable[..., Figure], dict[str, Any]]]:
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


def pictures(results: Results, jobs: int) -> dict[str, Picture]:
    """Draw every figure that the results allow."""
    drawn = {}
    for name, plot, options in _plan(results):
        try:
            figure = plot(results, **options)
        except NothingToShow:
            continue
        drawn[name] = Picture(str(figure.get_label()), {kind: image(figure, kind) for kind in ("png", "pdf")})
    return drawn
