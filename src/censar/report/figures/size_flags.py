"""The figure of reported flows whose size is a surprise."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from censar.common.errors import check_count
from censar.common.phrases import count
from censar.report import glossary
from censar.report.figures import axis, marks, palette
from censar.report.figures.layout import Y_AXIS, Row, list_height, sheet
from censar.report.figures.palette import BARS, GUIDE, INK, NO_LINE, NOT_FLAGGED, Look
from censar.report.figures.style import pair_labels, room, style
from censar.report.selection import by_surprise, select
from censar.runs.results import Results

MAX_POINTS = 5000  # of the flows that are not flagged
EXPECTED: Look = {"color": INK, "marker": "|"}
DIRECTIONS: dict[str, Look] = {"small": palette.KINDS["under"] | NO_LINE, "large": palette.KINDS["over"] | NO_LINE}


def _flagged(rows: pd.DataFrame, direction: str) -> pd.DataFrame:
    return rows[rows["flagged"] & (rows["direction"] == direction)]


def _every_flow(ax: Axes, rows: pd.DataFrame, logged: bool) -> None:
    others = rows[~rows["flagged"]]
    others = others.iloc[:: len(others) // MAX_POINTS + 1]
    ax.plot(others["expected"], others["value"], "o", color=BARS, ms=2.5, mew=0)
    for direction, look in DIRECTIONS.items():
        flagged = _flagged(rows, direction)
        marks.points(ax, flagged["expected"], flagged["value"], flagged["converged"], look, direction)
    extremes = [rows["expected"].min(), rows["expected"].max()]
    ax.plot(extremes, extremes, **GUIDE)
    scale = "log" if logged else "linear"
    ax.set(title="Reported against expected size", xlabel="expected", ylabel="reported", xscale=scale, yscale=scale)
    axis.amounts(ax.xaxis, logged)
    axis.amounts(ax.yaxis, logged)


def _top_flows(ax: Axes, rows: pd.DataFrame, names: list[str], logged: bool) -> None:
    rows = rows.reset_index(drop=True)
    marks.intervals(ax, rows, ("expected", "lower", "upper"), EXPECTED)
    groups = [(_flagged(rows, direction), look) for direction, look in DIRECTIONS.items()]
    for group, look in [*groups, (rows[~rows["flagged"]], NOT_FLAGGED)]:
        marks.points(ax, group["value"], group.index, group["converged"], look, "value")
    axis.name_rows(ax, names)
    ax.set(title="The most surprising sizes", xlabel="in the data's units", xscale="log" if logged else "linear")
    axis.amounts(ax.xaxis, logged)


@style()
def plot_size_flags(results: Results, *, year: int | None = None, method: str | None = None, top: int = 15) -> Figure:
    """Draw a hurdle's reported flows against their expected sizes, and the ``top`` surprises with their intervals.

    The fit is the last year's by default, by a converged Bayesian method if there is one.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel(countries=20, years=1)
    >>> results = censar.fit_panel(demo.formula, demo.panel, family="hurdle", methods="ep", progress=False)
    >>> censar.report.plot_size_flags(results).get_suptitle()
    'Flows of a surprising size'
    """
    check_count("top", top)
    selection = select(results, "size_flags", year, method)
    rows = by_surprise(selection.rows)
    names = pair_labels(results, rows.head(top))
    logged = results.about["transform"] == "log"
    lefts = [max(room(names), Y_AXIS)]
    layout = [Row(height=2.6, lefts=lefts, right=0.15), Row(height=list_height(len(names)), lefts=lefts, right=0.15)]
    legend = {f"flagged as too {direction}": look for direction, look in DIRECTIONS.items()}
    legend["not flagged"] = NOT_FLAGGED
    legend[f"expected, with its {glossary.level(results)} interval"] = EXPECTED
    note = (
        f"At a {glossary.fdr(results)} the rule flags {rows['flagged'].sum():,} of "
        f"{count(len(rows), 'flow')}. An expected size is the median given the other flows."
    )
    if (~rows["flagged"]).sum() >= MAX_POINTS:
        note += " Only a sample of the flows that are not flagged is drawn."
    legend |= marks.convergence_legend(selection)
    figure, axes = sheet("Flows of a surprising size", selection, layout, note=note, legend=legend, caution=True)
    _every_flow(axes[0], rows, logged)
    _top_flows(axes[1], rows.head(top), names, logged)
    return figure
