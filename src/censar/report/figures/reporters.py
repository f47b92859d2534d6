"""The figure of who omits flows and who declares less: one year's lists, or paths over the years."""

from itertools import product

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from censar.common.errors import check_count
from censar.common.phrases import period
from censar.forensics.two_reports import LIMITS, OTHER_SIDE
from censar.report import glossary
from censar.report.figures import axis, marks
from censar.report.figures.layout import PADDING, X_TICKS, Y_AXIS, Row, list_height, sheet
from censar.report.figures.palette import BLUE, GUIDE, VERMILION, Look
from censar.report.figures.style import label, room, style
from censar.report.selection import select, worst_reporters, years_of
from censar.runs.results import Results

LOOKS: dict[str, Look] = {"omission": {"color": VERMILION, "marker": "o"}, "gap": {"color": BLUE, "marker": "s"}}
PANELS = list(product(OTHER_SIDE, LOOKS))  # each side and measure
TITLES = {"omission": "that omit most", "gap": "that declare least"}
PATHS = 4  # countries for each side and measure


def _sheet(results: Results, title: str, rows: pd.DataFrame, layout: list[Row]) -> tuple[Figure, list[Axes]]:
    note = f"{glossary.REPORTING} With {glossary.level(results)} credible intervals. {LIMITS}"
    source = ", ".join(filter(None, [period(rows["year"]), f"against {glossary.evidence(results)}"]))
    return sheet(title, source, layout, note=note)


def _lists(results: Results, rows: pd.DataFrame, top: int) -> Figure:
    lists = [worst_reporters(rows, side, measure).head(top) for side, measure in PANELS]
    left = room(label(country) for each in lists for country in each["country"]) + PADDING
    slots = max(map(len, lists))
    layout = [Row(height=list_height(slots), lefts=[left] * len(LOOKS), right=0.15)] * len(OTHER_SIDE)
    figure, axes = _sheet(results, "How countries report", rows, layout)
    for ax, (side, measure), shown in zip(axes, PANELS, lists, strict=True):
        marks.intervals(ax, shown, marks.with_ends(measure), LOOKS[measure])
        axis.name_rows(ax, list(map(label, shown["country"])), slots)
        ax.axvline(0, **GUIDE)
        ax.set(title=f"{side.capitalize()}s {TITLES[measure]}", xlabel=measure)
        if measure == "omission":
            axis.percents(ax.xaxis)
        if not len(shown):
            axis.say_empty(ax, "Too few flows to compare")
    return figure


def _paths(results: Results, rows: pd.DataFrame) -> Figure:
    years = years_of(rows)
    means = rows.groupby(["country", "side"], as_index=False)[list(LOOKS)].mean()
    layout = [Row(height=1.05, lefts=[Y_AXIS] * PATHS, below=X_TICKS, right=0.15)] * len(PANELS)
    figure, axes = _sheet(results, "How countries report over the years", rows, layout)
    for number, (side, measure) in enumerate(PANELS):
        panels = axes[number * PATHS : (number + 1) * PATHS]
        countries = worst_reporters(means, side, measure)["country"].head(PATHS)
        for ax, country in zip(panels, countries, strict=False):
            ax.sharey(panels[0])
            own = rows[(rows["country"] == country) & (rows["side"] == side)]
            marks.path(ax, own, marks.with_ends(measure), LOOKS[measure], years)
            ax.axhline(0, **GUIDE)
            axis.years(ax, years, ticks=2)
            ax.set_title(label(country))
        panels[0].set_ylabel(f"{side}'s {measure}")
        if measure == "omission":
            axis.percents(panels[0].yaxis)
        for ax in panels[len(countries) :]:
            ax.set_axis_off()
    return figure


@style()
def plot_reporters(results: Results, *, year: int | None = None, top: int = 12) -> Figure:
    """Draw the ``top`` countries that omit most flows and that declare least, as exporters and as importers.

    For several years it draws the paths of the four that do so most on average, unless a ``year`` is chosen.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel(countries=20, years=1, mirror=True)
    >>> results = censar.fit_panel(demo.formula, demo.panel, methods="ep", evidence="mirror", progress=False)
    >>> censar.report.plot_reporters(results).get_suptitle()
    'How countries report'
    """
    check_count("top", top)
    selection = select(results, "reporters", year, every_year=True, every_method=True)
    rows = selection.rows.assign(converged=True)  # they rest on no fit
    return _paths(results, rows) if len(years_of(rows)) > 1 else _lists(results, rows, top)
