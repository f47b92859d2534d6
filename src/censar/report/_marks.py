"""The colours and marks that the figures share. Colours are Okabe and Ito's, and shapes repeat what they say."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from censar.report import _words as words
from censar.report._choice import Choice
from censar.report._sheet import MUTED, label, text_width

Look = dict[str, Any]

BLUE, ORANGE, GREEN, PURPLE, VERMILION, SKY = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9"
SERIES = (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION)
METHODS: dict[str, Look] = {
    "mcem": {"color": BLUE, "marker": "o"},
    "nuts": {"color": ORANGE, "marker": "s"},
    "gibbs": {"color": VERMILION, "marker": "D"},
    "ep": {"color": PURPLE, "marker": "^"},
}
KINDS: dict[str, Look] = {
    "under": {"color": VERMILION, "marker": "o"},
    "over": {"color": BLUE, "marker": "s"},
}
HOLLOW: Look = {"color": MUTED, "marker": "o", "mfc": "white", "ls": ""}
GUIDE: Look = {"color": MUTED, "lw": 0.8, "ls": (0, (4, 3))}
DASHES: tuple[Any, ...] = ("-", (0, (3, 2)), (0, (1, 1.5)), (0, (5, 2, 1, 2)))
NAME_SIZE, STEP = 7.5, 0.155  # the size of a row's name in points, and the row's height in inches


def method_key(choice: Choice, paths: bool = False) -> dict[str, Look]:
    lines = zip(choice.methods, DASHES, strict=False)
    return {method: METHODS[method] | {"ls": dash if paths else ""} for method, dash in lines} | hollow_key(choice)


def method_paths(ax: Axes, rows: pd.DataFrame, columns: Sequence[str], choice: Choice) -> None:
    methods, years = choice.methods, choice.years
    for place, method in enumerate(methods):
        path(ax, rows[rows["method"] == method], columns, METHODS[method], years, (place, len(methods)))


def hollow_key(choice: Choice) -> dict[str, Look]:
    return {} if choice.rows["converged"].all() else {"did not converge": HOLLOW}


def numbers(rows: pd.DataFrame, column: str) -> np.ndarray:
    return rows[column].to_numpy(float, na_value=np.nan)


def pair_labels(rows: pd.DataFrame) -> list[str]:
    ends = zip(rows["exporter"], rows["importer"], strict=True)
    return [words.pair(label(exporter), label(importer)) for exporter, importer in ends]


def room(names: Iterable[str], size: float = NAME_SIZE) -> float:
    """Return the inches that a column of names needs."""
    longest = sorted(set(names), key=lambda name: (-len(name.encode()), name))[:12]
    return 0.12 + max((text_width(name, size) for name in longest), default=0)


def _inches(ax: Axes) -> float:
    return ax.bbox.width / ax.figure.dpi


def name_rows(ax: Axes, names: Sequence[str], slots: int = 0, size: float = NAME_SIZE) -> None:
    """Make the y axis a list, with row 0 on top. Texts draw several times faster than ticks."""
    ax.set_ylim(max(len(names), slots, 1) - 0.4, -0.6)
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    ax.grid(axis="x")
    ax.locator_params(axis="x", nbins=4)
    write_rows(ax, names, size=size)


def write_rows(ax: Axes, texts: Iterable[str], right: bool = False, at: Any = None, **look: Any) -> None:
    """Write a text beside each row."""
    gap = 0.06 / _inches(ax)
    place, side = (1 + gap, "left") if right else (-gap, "right")
    look = {"size": NAME_SIZE, "va": "center_baseline", "ha": side, **look}
    for row, text in enumerate(texts):
        ax.text(place, row if at is None else at[row], text, transform=ax.get_yaxis_transform(), **look)


def points(ax: Axes, x: Any, y: Any, converged: Any, look: Look, name: str = "") -> None:
    """Draw points, hollow where a fit did not converge."""
    x, y, solid = np.asarray(x, float), np.asarray(y, float), np.asarray(converged, bool)
    look = look | {"ls": "", "zorder": 3}
    ax.plot(x[solid], y[solid], **look, label=name)
    if not solid.all():
        look |= {"mfc": "white", "ms": 4}
        ax.plot(x[~solid], y[~solid], **look, label=name)


def intervals(ax: Axes, rows: pd.DataFrame, columns: Sequence[str], look: Look, at: Any = None) -> None:
    """Draw a point and an interval in each row. The point need not lie in the interval."""
    point, lower, upper = (numbers(rows, column) for column in columns)
    at = np.arange(len(rows)) if at is None else at
    ax.hlines(at, lower, upper, color=look["color"], lw=2.2, alpha=0.45)
    points(ax, point, at, rows["converged"], look | {"ms": 3.6}, columns[0])


def places(rows: pd.DataFrame) -> np.ndarray:
    """Return the years of rows, with 0 for no year."""
    return np.nan_to_num(numbers(rows, "year"))


def path(
    ax: Axes,
    rows: pd.DataFrame,
    columns: Sequence[str],
    look: Look,
    years: Sequence[Any],
    layer: tuple[int, int] = (0, 1),
) -> None:
    """Draw an estimate over the years with its band. A year that has no row leaves a gap.

    ``layer`` is this path's place and the number of paths. Methods nearly coincide, so only the first band is
    shaded, and later paths are dashed to let it show.
    """
    every = np.array([year or 0 for year in years], float)
    values, at = np.full((3, len(every)), np.nan), np.searchsorted(every, places(rows))
    values[:, at] = [numbers(rows, column) for column in columns]
    banded = np.pad(np.isfinite(values[1]), 1)
    alone = banded[1:-1] & ~banded[:-2] & ~banded[2:]
    place, x = layer[0], every + shifts(layer[1], 0.15)[layer[0]] * (len(every) == 1)
    if alone.any():
        ax.vlines(x[alone], *values[1:, alone], color=look["color"], lw=5, alpha=0.35)
    if len(every) > 1:
        if place:
            ax.plot(x, values[1:].T, color=look["color"], lw=0.7, ls=DASHES[place])
        else:
            ax.fill_between(x, *values[1:], color=look["color"], alpha=0.2, lw=0)
        ax.plot(x, values[0], color=look["color"], lw=1.2, ls=DASHES[place])
    size = {"ms": (3 if len(every) > 8 else 4.2) * 0.7**place, "mew": 0.8}
    points(ax, x[at], values[0, at], rows["converged"], look | size, columns[0])


def shifts(count: int, spread: float) -> np.ndarray:
    """Return offsets that set ``count`` marks side by side."""
    return (np.arange(count) - (count - 1) / 2) * spread


def year_axis(ax: Axes, years: Sequence[Any], ticks: int = 4) -> None:
    first, last = years[0] or 0, years[-1] or 0
    pad = 0.5 if first == last else max(0.15, 0.03 * (last - first))
    ax.set_xlim(first - pad, last + pad)
    if len(years) <= ticks:
        ax.set_xticks([year for year in years if year is not None])
    else:
        ax.xaxis.set_major_locator(MaxNLocator(ticks + 1, integer=True, steps=[1, 2, 5, 10]))
    ax.grid(axis="y")
    ax.locator_params(axis="y", nbins=5, steps=[1, 2, 5, 10])


def _write_ticks(axis: Axis, write: Callable[[float], str], log: bool = False) -> None:
    def tick(value: float, _: int) -> str:
        noise = not log and abs(value) < 1e-9 * np.ptp(axis.get_view_interval())
        return write(0 if noise else value).replace("-", "−")

    axis.set_major_formatter(FuncFormatter(tick))


def percent_axis(axis: Axis) -> None:
    _write_ticks(axis, lambda value: f"{100 * value:g}%")


def short_axis(axis: Axis, log: bool = False) -> None:
    """Label an axis as 1k, 10M. A logarithmic one gets no minor ticks, which are slow."""
    if log:
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 30 * low else (1,), numticks=6))
        axis.set_minor_locator(NullLocator())
    _write_ticks(axis, lambda value: words.short(value, 6), log)


def term_panel(ax: Axes, term: str) -> None:
    """Head a small panel. Its ticks are written in full, since a shared exponent would cover the heading."""
    ax.set_title(label(term, round(16 * _inches(ax))))
    _write_ticks(ax.yaxis, "{:.8g}".format)


def unit_square(ax: Axes, x: str, y: str) -> None:
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), xlabel=x, ylabel=y)
    ax.grid()


def say_empty(ax: Axes, text: str) -> None:
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", color=MUTED, backgroundcolor="white")
