"""The figure of the countries' own effects."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from censar.common.errors import check_count
from censar.report.figures import axis, marks
from censar.report.figures.estimates import ESTIMATE
from censar.report.figures.layout import PADDING, Y_AXIS, Row, list_height, sheet
from censar.report.figures.palette import BLUE, GUIDE, Look
from censar.report.figures.style import label, room, style
from censar.report.selection import by_part_and_side, select
from censar.runs.results import Results

EFFECT: Look = {"color": BLUE, "marker": "o"}


def _every_country(ax: Axes, rows: pd.DataFrame, title: str) -> None:
    rank = np.arange(1, len(rows) + 1)
    ax.vlines(rank, rows["lower"], rows["upper"], color=BLUE, lw=0.8, alpha=0.45)
    marks.points(ax, rank, rows["estimate"], rows["converged"], EFFECT | {"ms": 2}, "estimate")
    ax.axhline(0, **GUIDE)
    ax.set(title=title, xlabel="rank", ylabel="effect")
    axis.whole_numbers(ax.xaxis, 5)


def _extremes(rows: pd.DataFrame, top: int) -> pd.DataFrame:
    return rows if len(rows) <= 2 * top else pd.concat([rows.head(top), rows.tail(top)])


def _named(ax: Axes, rows: pd.DataFrame, top: int) -> None:
    shown = _extremes(rows, top)
    marks.intervals(ax, shown, ESTIMATE, EFFECT)
    axis.name_rows(ax, list(map(label, shown["country"])))
    ax.axvline(0, **GUIDE)
    if len(shown) < len(rows):
        ax.axhline(top - 0.5, **GUIDE)
    ax.set_title(f"The {top} highest and lowest" if len(shown) < len(rows) else "By name")


@style()
def plot_country_effects(
    results: Results, *, year: int | None = None, method: str | None = None, top: int = 8
) -> Figure:
    """Draw the sorted country effects of each side and part, and name the ``top`` highest and lowest.

    The fit is the last year's by default, by a converged Bayesian method if there is one.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel(countries=20, years=1)
    >>> results = censar.fit_panel(f"{demo.formula} + (1 | exporter)", demo.panel, methods="ep", progress=False)
    >>> censar.report.plot_country_effects(results).get_suptitle()
    'Country effects'
    """
    check_count("top", top)
    selection = select(results, "country_effects", year, method)
    groups = by_part_and_side(selection.rows)
    named = [_extremes(rows, top) for rows in groups.values()]
    left = room(label(country) for rows in named for country in rows["country"])
    layout = [Row(height=list_height(len(rows)), lefts=[Y_AXIS, left + PADDING], right=0.15) for rows in named]
    note = f"On the latent scale, with {selection.band} intervals."
    figure, axes = sheet("Country effects", selection, layout, note=note, legend=marks.convergence_legend(selection))
    for (title, rows), every, by_name in zip(groups.items(), axes[::2], axes[1::2], strict=True):
        _every_country(every, rows, title)
        _named(by_name, rows, top)
    return figure
