"""Figures of the flags at a false discovery rate: hidden flows, and flows of a surprising size."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from censar.common.phrases import count, during
from censar.report import glossary
from censar.report.figures import axis, marks, public_figure, style
from censar.report.figures.layout import Sheet
from censar.report.figures.style import BARS, BLUE, GUIDE, INK, NO_LINE, Look
from censar.report.selection import by_surprise, likely_hidden, network_totals, select
from censar.runs.results import Results

ESTIMATE: Look = {"color": BLUE, "marker": "s", "clip_on": False}  # it is often at 0, on the panel's edge
FLAGGED: Look = style.KINDS["under"] | NO_LINE
NOTHING_HIDDEN = " The rate is 0, so none of these is thought to hide a flow; they are the zeros with the highest π."
TOTALS = {"rate": "Rate of hiding", "hidden": "Number of hidden flows"}

MAX_POINTS = 5000  # of the flows that are not flagged
EXPECTED: Look = {"color": INK, "marker": "|"}
DIRECTIONS: dict[str, Look] = {"small": style.KINDS["under"] | NO_LINE, "large": style.KINDS["over"] | NO_LINE}


def _totals(axes: list[Axes], rows: pd.DataFrame, years: list[int | None]) -> None:
    """Draw the whole network's rate and count."""
    for ax, (column, title) in zip(axes, TOTALS.items(), strict=True):
        values = marks.over_years(ax, rows, marks.with_ends(column), ESTIMATE, years)
        (ax.set_xlim if values is ax.xaxis else ax.set_ylim)(0, None)
        ax.set_title(title)
        if column == "rate":
            axis.percents(values)


def _exporters(axes: list[Axes], rows: pd.DataFrame) -> None:
    left, right = axes
    names = style.labels(rows["exporter"])
    marks.ranking(
        left, rows, marks.with_ends("rate"), ESTIMATE, names, title=f"The highest rates{during(rows['year'])}"
    )
    axis.percents(left.xaxis)
    marks.ranking(right, rows, marks.with_ends("hidden"), ESTIMATE, [], title="These exporters' hidden flows")


def _by_flag(rows: pd.DataFrame) -> list[tuple[pd.DataFrame, Look]]:
    """Return the flagged zeros and the others, each indexed by its place in the list."""
    rows = rows.reset_index(drop=True)
    flagged = rows["flag"] == "under"
    return [(rows[flagged], FLAGGED), (rows[~flagged], style.NOT_FLAGGED)]


def _chances(ax: Axes, rows: pd.DataFrame, names: list[str]) -> None:
    for zeros, look in _by_flag(rows):
        small = look | {"ms": marks.POINT_SIZE}
        marks.points(ax, zeros["p_hidden"], zeros.index, zeros["converged"], small, "p_hidden")
    axis.name_rows(ax, names, xlabel="p_hidden", **axis.CHANCES)
    ax.set_title(f"Zeros most likely to hide a flow{during(rows['year'])}")


def _sizes(ax: Axes, rows: pd.DataFrame, logged: bool) -> None:
    for zeros, look in _by_flag(rows):
        marks.intervals(ax, zeros, marks.with_ends("size"), look, zeros.index.to_numpy())
    axis.name_rows(ax, [], title="The flow's size, if it exists", xlabel="in the data's units")
    axis.amounts(ax.xaxis, logged)


@public_figure
def plot_hidden(results: Results, *, year: int | None = None, method: str | None = None, top: int = 15) -> Figure:
    """Draw the rate and number of hidden flows, and the ``top`` zeros most likely to hide one, with its size.

    With ``hidden="exporter"`` the ``top`` exporters' rates are drawn too. The lists are of one year.

    >>> censar.report.plot_hidden(results, top=10).get_suptitle()
    'Hidden flows'
    """
    every_year = select(results, "hidden", year, method, every_year=True)
    one_year = select(results, "hidden", year, every_year.methods[0])
    totals = network_totals(every_year.rows)
    zeros = likely_hidden(one_year)
    sheet = Sheet("Hidden flows", every_year)
    _totals(sheet.row(2, 1.2 if len(every_year.years) > 1 else 0.3), totals, every_year.years)
    if results.about["hidden"] == "exporter" and one_year.rows["source"].eq("model").all():
        _exporters(sheet.row(2), one_year.rows.iloc[1:].nlargest(top, "rate"))  # the first row is the whole network's
    chances, *sizes = sheet.row(2 if "size" in zeros else 1)
    _chances(chances, zeros.head(top), style.pair_labels(results, zeros.head(top)))
    for ax in sizes:
        _sizes(ax, zeros.head(top), logged=results.about["transform"] == "log")

    flags = zeros["flag"].eq("under").sum()
    note = (
        f"The rule flags {count(flags, 'zero') if flags else 'no zero'}{during(one_year.years)}."
        f"{'' if zeros['p_hidden'].any() else NOTHING_HIDDEN}{' Sizes are medians.' if sizes else ''} "
        f"Bands and bars are {glossary.level(results)} intervals. {glossary.sources(totals)}"
    )
    legend = {f"zero flagged at a {glossary.fdr(results)}": FLAGGED, "zero not flagged": style.NOT_FLAGGED}
    legend |= marks.convergence_legend(every_year)
    return sheet.finish(note, legend, glossary.contradicted(results, totals), caution=True)


def _too(rows: pd.DataFrame, direction: str) -> pd.DataFrame:
    return rows[rows["flagged"] & (rows["direction"] == direction)]


def _every_flow(ax: Axes, rows: pd.DataFrame, logged: bool) -> None:
    others = rows[~rows["flagged"]]
    others = others.iloc[:: len(others) // MAX_POINTS + 1]
    ax.plot(others["expected"], others["value"], "o", color=BARS, ms=2.5, mew=0)
    for direction, look in DIRECTIONS.items():
        flagged = _too(rows, direction)
        marks.points(ax, flagged["expected"], flagged["value"], flagged["converged"], look, direction)
    extremes = [rows["expected"].min(), rows["expected"].max()]
    ax.plot(extremes, extremes, **GUIDE)
    ax.set(title="Reported against expected size", xlabel="expected", ylabel="reported")
    axis.amounts(ax.xaxis, logged)
    axis.amounts(ax.yaxis, logged)


def _top_flows(ax: Axes, rows: pd.DataFrame, names: list[str], logged: bool) -> None:
    rows = rows.reset_index(drop=True)
    marks.intervals(ax, rows, ("expected", "lower", "upper"), EXPECTED)
    groups = [(_too(rows, direction), look) for direction, look in DIRECTIONS.items()]
    for group, look in [*groups, (rows[~rows["flagged"]], style.NOT_FLAGGED)]:
        marks.points(ax, group["value"], group.index, group["converged"], look, "value")
    axis.name_rows(ax, names, title="The most surprising sizes", xlabel="in the data's units")
    axis.amounts(ax.xaxis, logged)


@public_figure
def plot_size_flags(results: Results, *, year: int | None = None, method: str | None = None, top: int = 15) -> Figure:
    """Draw a hurdle's reported flows against their expected sizes, and the ``top`` surprises with their intervals.

    >>> results = censar.fit_panel(demo.formula, demo.panel, family="hurdle", methods="ep", jobs=1)
    >>> censar.report.plot_size_flags(results).get_suptitle()
    'Flows of a surprising size'
    """
    selection = select(results, "size_flags", year, method)
    rows = by_surprise(selection.rows)
    logged = results.about["transform"] == "log"
    sheet = Sheet("Flows of a surprising size", selection)
    _every_flow(sheet.row(1, 2.6)[0], rows, logged)
    _top_flows(sheet.row(1)[0], rows.head(top), style.pair_labels(results, rows.head(top)), logged)
    legend = {f"flagged as too {direction}": look for direction, look in DIRECTIONS.items()}
    legend["not flagged"] = style.NOT_FLAGGED
    legend[f"expected, with its {glossary.level(results)} interval"] = EXPECTED
    note = (
        f"At a {glossary.fdr(results)} the rule flags {rows['flagged'].sum():,} of "
        f"{count(len(rows), 'flow')}. An expected size is the median given the other flows."
    )
    if (~rows["flagged"]).sum() >= MAX_POINTS:
        note += " Only a sample of the flows that are not flagged is drawn."
    return sheet.finish(note, legend | marks.convergence_legend(selection), caution=True)
