"""Axes of years, shares, amounts and named rows."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from matplotlib.transforms import ScaledTranslation

from censar.report import formatting
from censar.report.figures.style import MUTED, NAME_SIZE, Look, label

ROUND_STEPS = [1, 2, 5, 10]
TEXT_GAP = 0.06  # inches between a panel and the text beside it
TITLE_LENGTH = 96  # characters, shared by the titles in a row of panels
ROUNDING_ERROR = 1e-9  # of an axis's range: a tick this small is zero
NARROW_LOG_RANGE = 30  # a logarithmic axis that spans a smaller factor also has ticks at 2 and 5
UNIT_RANGE = (-0.02, 1.02)
WIDE_UNIT_RANGE = (-0.04, 1.04)
CHANCES: Look = {"xlim": WIDE_UNIT_RANGE, "xticks": [0, 0.5, 1]}  # of a list whose values lie between 0 and 1


def name_rows(ax: Axes, names: Sequence[str], size: float = NAME_SIZE, **settings: Any) -> None:
    """Make the y axis a list with row 0 on top, and apply the panel's other ``settings``.

    The names are texts, which draw faster than ticks.
    """
    ax.set_ylim(max(len(names), 1) - 0.4, -0.6)
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    ax.grid(axis="x")
    ax.locator_params(axis="x", nbins=4)
    ax.set(**settings)
    write_rows(ax, names, size=size)


def write_rows(ax: Axes, texts: Iterable[str], side: str = "left", at: Any = None, **look: Any) -> None:
    """Write a text on one side of each row, or at the heights ``at``. The sheet makes room for it."""
    edge, gap, anchor = (0, -TEXT_GAP, "right") if side == "left" else (1, TEXT_GAP, "left")
    transform = ax.get_yaxis_transform() + ScaledTranslation(gap, 0, ax.figure.dpi_scale_trans)
    look = {"size": NAME_SIZE, "va": "center_baseline", "ha": anchor, "transform": transform, "label": side, **look}
    for row, text in enumerate(texts):
        ax.text(edge, row if at is None else at[row], text, **look)


def years(ax: Axes, shown: Sequence[int | None], ticks: int = 4, **settings: Any) -> None:
    """Make the x axis one of years, and apply the ``settings``. A network without a year stands at 0, with no tick."""
    first = shown[0] or 0
    last = shown[-1] or 0
    pad = 0.5 if first == last else max(0.15, 0.03 * (last - first))
    ax.set_xlim(first - pad, last + pad)
    if len(shown) <= ticks:
        ax.set_xticks([year for year in shown if year is not None])
    else:
        whole_numbers(ax.xaxis, ticks + 1)
    ax.grid(axis="y")
    ax.locator_params(axis="y", nbins=5, steps=ROUND_STEPS)
    ax.set(**settings)


def whole_numbers(axis: Axis, intervals: int) -> None:
    axis.set_major_locator(MaxNLocator(intervals, integer=True, steps=ROUND_STEPS, min_n_ticks=1))


def _write_ticks(axis: Axis, write: Callable[[float], str], log: bool = False) -> None:
    def tick(value: float, _: int) -> str:
        is_zero = not log and abs(value) < ROUNDING_ERROR * np.ptp(axis.get_view_interval())
        return write(0 if is_zero else value).replace("-", "−")

    axis.set_major_formatter(FuncFormatter(tick))


def percents(axis: Axis) -> None:
    _write_ticks(axis, formatting.level)


def amounts(axis: Axis, log: bool = False) -> None:
    """Label an axis as 1k, 10M. A logarithmic one gets no minor ticks, which are slow."""
    if log:
        axis.axes.set(**{f"{'x' if axis is axis.axes.xaxis else 'y'}scale": "log"})
        low, high = axis.get_view_interval()
        multiples = (1, 2, 5) if high < NARROW_LOG_RANGE * low else (1,)
        axis.set_major_locator(LogLocator(subs=multiples, numticks=6))
        axis.set_minor_locator(NullLocator())
    _write_ticks(axis, lambda value: formatting.short(value, digits=6), log)


def term_panel(ax: Axes, term: str) -> None:
    """Head a small panel. Its ticks are written in full, since a shared exponent would cover the heading."""
    ax.set_title(label(term, round(TITLE_LENGTH * ax.get_position().width)))
    _write_ticks(ax.yaxis, "{:.8g}".format)


def unit_square(ax: Axes, x: str, y: str) -> None:
    ax.set(xlim=UNIT_RANGE, ylim=UNIT_RANGE, xlabel=x, ylabel=y)
    ax.grid()


def say_empty(ax: Axes, text: str = "Nothing to show") -> None:
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", color=MUTED, backgroundcolor="white")
