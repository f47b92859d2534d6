"""Points, intervals and paths over the years. A fit that did not converge is drawn hollow."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from censar.report.figures import axis
from censar.report.figures.style import HOLLOW, Look, dashes, method_look
from censar.report.selection import Selection

Columns = tuple[str, str, str]  # of a point and the two ends of its interval

ESTIMATE = ("estimate", "lower", "upper")
INTERVAL: Look = {"lw": 2.2, "alpha": 0.45}
BAND: Look = {"alpha": 0.2, "lw": 0}
POINT_SIZE = 3.6
MANY_YEARS = 8  # a longer path has smaller points
SHRINKAGE = 0.7  # of each later path's points, so that those under them show
MIN_POINT_SIZE = 1.0
SIDE_BY_SIDE = 0.15  # years between the methods, where there is only one year


def with_ends(name: str) -> Columns:
    return name, f"{name}_lower", f"{name}_upper"


def numbers(rows: pd.DataFrame, column: str) -> np.ndarray:
    return rows[column].to_numpy(float, na_value=np.nan)


def year_positions(rows: pd.DataFrame) -> np.ndarray:
    """Return the years of rows, with 0 for no year."""
    return np.nan_to_num(numbers(rows, "year"))


def offsets(count: int, step: float) -> np.ndarray:
    """Return offsets that set ``count`` marks side by side."""
    return (np.arange(count) - (count - 1) / 2) * step


def points(ax: Axes, x: Any, y: Any, converged: Any, look: Look, name: str = "") -> None:
    x = np.asarray(x, float)
    y = np.asarray(y, float)
    solid = np.asarray(converged, bool)
    look = look | {"ls": "", "zorder": 3}
    ax.plot(x[solid], y[solid], **look, label=name)
    if not solid.all():
        hollow: Look = look | {"mfc": "white", "ms": 4}
        ax.plot(x[~solid], y[~solid], **hollow, label=name)


def intervals(ax: Axes, rows: pd.DataFrame, columns: Columns, look: Look, at: Any = None) -> None:
    """Draw a point and an interval in each row, or at the heights ``at``. The point need not lie in the interval."""
    point, lower, upper = (numbers(rows, column) for column in columns)
    at = np.arange(len(rows)) if at is None else at
    ax.hlines(at, lower, upper, color=look["color"], **INTERVAL)
    points(ax, point, at, rows["converged"], look | {"ms": POINT_SIZE}, columns[0])


def ranking(ax: Axes, rows: pd.DataFrame, columns: Columns, look: Look, names: list[str], **settings: Any) -> None:
    """Draw a list of named intervals. The ``settings`` are those of `axis.name_rows`."""
    intervals(ax, rows, columns, look)
    axis.name_rows(ax, names, **settings)
    if not len(rows):
        axis.say_empty(ax)


def bars(ax: Axes, values: pd.Series, color: str, names: list[str], **settings: Any) -> None:
    """Draw a list of named bars, likewise."""
    ax.barh(range(len(values)), values.to_numpy(float), height=0.65, color=color)
    axis.name_rows(ax, names, **settings)


def _isolated(present: np.ndarray) -> np.ndarray:
    """Mark the places that are present while both neighbours are not."""
    padded = np.pad(present, 1)
    return present & ~padded[:-2] & ~padded[2:]


def path(
    ax: Axes,
    rows: pd.DataFrame,
    columns: Columns,
    look: Look,
    years: Sequence[int | None],
    layer: int = 0,
    layers: int = 1,
) -> None:
    """Draw an estimate over the years with its band. A year that has no row leaves a gap.

    The paths of several methods nearly coincide, so only the first ``layer`` has a shaded band, and later ones
    are dashed to let it show.
    """
    x = np.array([year or 0 for year in years], float)
    present = np.searchsorted(x, year_positions(rows))
    values = np.full((len(columns), len(x)), np.nan)
    values[:, present] = [numbers(rows, column) for column in columns]
    estimate, lower, upper = values
    color = look["color"]
    if len(x) == 1:
        x += offsets(layers, SIDE_BY_SIDE)[layer]

    alone = _isolated(np.isfinite(lower))  # a band needs two years, so these get a bar
    if alone.any():
        ax.vlines(x[alone], lower[alone], upper[alone], color=color, lw=5, alpha=0.35)
    if len(x) > 1:
        if layer == 0:
            ax.fill_between(x, lower, upper, color=color, **BAND)
        else:
            ax.plot(x, np.column_stack([lower, upper]), color=color, lw=0.7, ls=dashes(layer))
        ax.plot(x, estimate, color=color, lw=1.2, ls=dashes(layer))
    full_size = 3 if len(x) > MANY_YEARS else 4.2
    size = max(full_size * SHRINKAGE**layer, MIN_POINT_SIZE)
    points(ax, x[present], estimate[present], rows["converged"], look | {"ms": size, "mew": 0.8}, columns[0])


def over_years(ax: Axes, rows: pd.DataFrame, columns: Columns, look: Look, years: Sequence[int | None]) -> Axis:
    """Draw a path over the years, or one year's interval. Return the axis of the values."""
    if len(years) == 1:
        ranking(ax, rows, columns, look, [])
        return ax.xaxis
    path(ax, rows, columns, look, years)
    axis.years(ax, years)
    return ax.yaxis


def method_paths(ax: Axes, rows: pd.DataFrame, columns: Columns, selection: Selection) -> None:
    methods = selection.methods
    for layer, method in enumerate(methods):
        look = method_look(selection.results, method)
        path(ax, rows[rows["method"] == method], columns, look, selection.years, layer, len(methods))


def convergence_legend(selection: Selection) -> dict[str, Look]:
    return {} if selection.rows["converged"].all() else {"did not converge": HOLLOW}


def method_legend(selection: Selection, paths: bool = False) -> dict[str, Look]:
    legend = {
        method: method_look(selection.results, method) | {"ls": dashes(layer) if paths else ""}
        for layer, method in enumerate(selection.methods)
    }
    return legend | convergence_legend(selection)
