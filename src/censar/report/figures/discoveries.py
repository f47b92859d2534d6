"""Figures of the flags at a false discovery rate: hidden flows, and flows of a surprising size."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from censar.common.phrases import count, during
from censar.report import glossary
from censar.report.figures import axis, marks, public_figure
from censar.report.figures.layout import X_TICKS, Y_AXIS, Row, list_height, sheet
from censar.report.figures.style import (
    BARS,
    BLUE,
    GUIDE,
    INK,
    KIND_LOOKS,
    NO_LINE,
    NOT_FLAGGED,
    Look,
    label,
    pair_labels,
    room,
)
from censar.report.selection import by_surprise, likely_hidden, network_totals, select
from censar.runs.results import Results

ESTIMATE: Look = {"color": BLUE, "marker": "s", "clip_on": False}  # it is often at 0, on the panel's edge
FLAGGED: Look = KIND_LOOKS["under"] | NO_LINE
NOTHING_HIDDEN = " The rate is 0, so none of these is thought to hide a flow; they are the zeros with the highest π."
TOTALS = {"rate": "Rate of hiding", "hidden": "Number of hidden flows"}

MAX_POINTS = 5000  # of the flows that are not flagged
EXPECTED: Look = {"color": INK, "marker": "|"}
DIRECTIONS: dict[str, Look] = {"small": KIND_LOOKS["under"] | NO_LINE, "large": KIND_LOOKS["over"] | NO_LINE}


def _totals(axes: list[Axes], rows: pd.DataFrame, years: list[int | None]) -> None:
    """Draw the whole network's rate and count."""
    for ax, (column, title) in zip(axes, TOTALS.items(), strict=True):
        values = marks.over_years(ax, rows, marks.with_ends(column), ESTIMATE, years)
        (ax.set_xlim if values is ax.xaxis else ax.set_ylim)(0, None)
        ax.set_title(title)
        if column == "rate":
            axis.percents(values)


def _exporters(left: Axes, right: Axes, rows: pd.DataFrame, names: list[str]) -> None:
    marks.ranking(
        left, rows, marks.with_ends("rate"), ESTIMATE, names, title=f"The highest rates{during(rows['year'])}"
    )
    axis.percents(left.xaxis)
    marks.ranking(right, rows, marks.with_ends("hidden"), ESTIMATE, [], title="These exporters' hidden flows")


def _by_flag(rows: pd.DataFrame) -> list[tuple[pd.DataFrame, Look]]:
    """Return the flagged zeros and the others, each indexed by its place in the list."""
    rows = rows.reset_index(drop=True)
    flagged = rows["flag"] == "under"
    return [(rows[flagged], FLAGGED), (rows[~flagged], NOT_FLAGGED)]


def _chances(ax: Axes, rows: pd.DataFrame, names: list[str]) -> None:
    for zeros, look in _by_flag(rows):
        small = look | {"ms": marks.POINT_SIZE}
        marks.points(ax, zeros["p_hidden"], zeros.index, zeros["converged"], small, "p_hidden")
    axis.name_rows(ax, names, xlabel="p_hidden", xlim=axis.WIDE_UNIT_RANGE, xticks=[0, 0.25, 0.5, 0.75, 1])
    ax.set_title(f"Zeros most likely to hide a flow{during(rows['year'])}")


def _sizes(ax: Axes, rows: pd.DataFrame, logged: bool) -> None:
    for zeros, look in _by_flag(rows):
        marks.intervals(ax, zeros, marks.with_ends("size"), look, zeros.index.to_numpy())
    axis.name_rows(ax, [], len(rows), title="The flow's size, if it exists", xlabel="in the data's units")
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
    flags = zeros["flag"].eq("under").sum()
    rates_differ = results.about["hidden"] == "exporter" and one_year.rows["source"].eq("model").all()
    exporters = one_year.rows.iloc[1:].nlargest(top, "rate")  # the first row is the whole network's
    pairs = pair_labels(results, zeros.head(top))
    names = [label(name) for name in exporters["exporter"]] if rates_differ else []

    lefts = [max(room(pairs + names), Y_AXIS), Y_AXIS]
    layout = [Row(height=1.2 if len(every_year.years) > 1 else 0.3, lefts=lefts, below=X_TICKS)]
    if rates_differ:
        layout.append(Row(height=list_height(len(names)), lefts=lefts, below=X_TICKS))
    has_sizes = "size" in zeros
    layout.append(Row(height=list_height(len(pairs)), lefts=lefts if has_sizes else lefts[:1]))
    legend = {f"zero flagged at a {glossary.fdr(results)}": FLAGGED, "zero not flagged": NOT_FLAGGED}
    note = (
        f"The rule flags {count(flags, 'zero') if flags else 'no zero'}{during(one_year.years)}."
        f"{'' if zeros['p_hidden'].any() else NOTHING_HIDDEN}{' Sizes are medians.' if has_sizes else ''} "
        f"Bands and bars are {glossary.level(results)} intervals. {glossary.sources(totals)}"
    )
    legend |= marks.convergence_legend(every_year)
    warnings = glossary.contradicted(results, totals)
    figure, axes = sheet("Hidden flows", every_year, layout, note, legend, warnings, caution=True)
    _totals(axes[:2], totals, every_year.years)
    if rates_differ:
        _exporters(axes[2], axes[3], exporters, names)
    _chances(axes[-2] if has_sizes else axes[-1], zeros.head(top), pairs)
    if has_sizes:
        _sizes(axes[-1], zeros.head(top), logged=results.about["transform"] == "log")
    return figure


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
    for group, look in [*groups, (rows[~rows["flagged"]], NOT_FLAGGED)]:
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
    names = pair_labels(results, rows.head(top))
    logged = results.about["transform"] == "log"
    lefts = [max(room(names), Y_AXIS)]
    layout = [Row(height=2.6, lefts=lefts), Row(height=list_height(len(names)), lefts=lefts)]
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
    figure, axes = sheet("Flows of a surprising size", selection, layout, note, legend, caution=True)
    _every_flow(axes[0], rows, logged)
    _top_flows(axes[1], rows.head(top), names, logged)
    return figure
