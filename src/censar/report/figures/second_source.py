"""Figures of what a second source shows: how countries report, and whether the flags are confirmed."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from censar.common.phrases import period
from censar.forensics.two_reports import LIMITS, OTHER_SIDE
from censar.report import formatting, glossary
from censar.report.figures import axis, marks, public_figure
from censar.report.figures.layout import MIN_ROWS, PADDING, X_TICKS, Y_AXIS, Row, list_height, sheet
from censar.report.figures.style import (
    BARS,
    BLUE,
    GUIDE,
    MUTED,
    NO_LINE,
    SMALL_SIZE,
    VERMILION,
    Look,
    label,
    room,
    series_look,
)
from censar.report.selection import largest_unreported, select, worst_reporters, years_of
from censar.runs.results import Results

LOOKS: dict[str, Look] = {"omission": {"color": VERMILION, "marker": "o"}, "gap": {"color": BLUE, "marker": "s"}}
PANELS = list(product(OTHER_SIDE, LOOKS))  # each side and measure
TITLES = {"omission": "that omit most", "gap": "that declare least"}
PATHS = 4  # countries for each side and measure

RULE_STEP = 0.24  # inches
SIZE_STEP = 0.12  # decades between the rules' points in one class of size
NO_FLOWS = "The second source has no flow at these zeros"


def _sheet(results: Results, title: str, rows: pd.DataFrame, layout: list[Row]) -> tuple[Figure, list[Axes]]:
    note = f"{glossary.REPORTING} With {glossary.level(results)} credible intervals. {LIMITS}"
    source = ", ".join(filter(None, [period(rows["year"]), f"against {glossary.evidence(results)}"]))
    return sheet(title, source, layout, note)


def _lists(results: Results, rows: pd.DataFrame, top: int) -> Figure:
    lists = [worst_reporters(rows, side, measure).head(top) for side, measure in PANELS]
    left = room(label(country) for each in lists for country in each["country"]) + PADDING
    slots = max(map(len, lists))
    layout = [Row(height=list_height(slots), lefts=[left] * len(LOOKS))] * len(OTHER_SIDE)
    figure, axes = _sheet(results, "How countries report", rows, layout)
    for ax, (side, measure), shown in zip(axes, PANELS, lists, strict=True):
        names = list(map(label, shown["country"]))
        marks.ranking(ax, shown, marks.with_ends(measure), LOOKS[measure], names, slots=slots)
        ax.axvline(0, **GUIDE)
        ax.set(title=f"{side.capitalize()}s {TITLES[measure]}", xlabel=measure)
        if measure == "omission":
            axis.percents(ax.xaxis)
    return figure


def _paths(results: Results, rows: pd.DataFrame) -> Figure:
    years = years_of(rows)
    means = rows.groupby(["country", "side"], as_index=False)[list(LOOKS)].mean()
    layout = [Row(height=1.05, lefts=[Y_AXIS] * PATHS, below=X_TICKS)] * len(PANELS)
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


@public_figure
def plot_reporters(results: Results, *, year: int | None = None, top: int = 12) -> Figure:
    """Draw the ``top`` countries that omit most flows and that declare least, as exporters and as importers.

    For several years it draws the paths of the four that do so most on average, unless a ``year`` is chosen.

    >>> demo = censar.data.demo_panel(countries=20, years=1, mirror=True)
    >>> results = censar.fit_panel(demo.formula, demo.panel, methods="ep", evidence="mirror", progress=False)
    >>> censar.report.plot_reporters(results).get_suptitle()
    'How countries report'
    """
    selection = select(results, "reporters", year, every_year=True, every_method=True)
    rows = selection.rows.assign(converged=True)  # they rest on no fit
    return _paths(results, rows) if len(years_of(rows)) > 1 else _lists(results, rows, top)


def _precision(ax: Axes, rows: pd.DataFrame, names: list[str], tallies: list[str], looks: dict[str, Look]) -> None:
    for position, rule in enumerate(rows["rule"]):
        marks.intervals(ax, rows.iloc[[position]], ("precision", "lower", "upper"), looks[rule], at=[position])
    ax.axvline(rows["base_rate"].iloc[0], **GUIDE, label="base_rate")
    axis.name_rows(ax, names)
    axis.write_rows(ax, tallies, right=True, size=SMALL_SIZE, color=MUTED)
    axis.percents(ax.xaxis)
    ax.set(title="Precision: the share of flags that the second source confirms", xlim=axis.UNIT_RANGE)
    ax.set_xticks(np.linspace(0, 1, 6))


def _recall(ax: Axes, sizes: pd.DataFrame, looks: dict[str, Look]) -> None:
    """Draw each rule's recall in each class of size, on an axis of decades."""
    ax.set(title="Recall: the share of its flows that a rule flags, by their size", ylim=axis.WIDE_UNIT_RANGE)
    axis.percents(ax.yaxis)
    ax.grid(axis="y")
    if not len(sizes):
        ax.set_xticks([])
        axis.say_empty(ax, NO_FLOWS)
        return
    for (rule, look), offset in zip(looks.items(), marks.offsets(len(looks), SIZE_STEP), strict=True):
        rows = sizes[(sizes["rule"] == rule) & (sizes["flags"] > 0)]
        x = np.log10(marks.numbers(rows, "size_from")) + offset
        ax.vlines(x, rows["recall_lower"], rows["recall_upper"], color=look["color"], **marks.INTERVAL)
        marks.points(ax, x, rows["recall"], rows["converged"], look | {"ms": marks.POINT_SIZE}, rule)
    classes = sizes.drop_duplicates("size_from")
    decades = np.log10(marks.numbers(classes, "size_from"))
    ticks = [f"{formatting.short(row.size_from)}\n({row.flows:,})" for row in classes.itertuples()]
    ax.set_xticks(decades, ticks)
    ax.set_xlim(decades.min() - 0.5, decades.max() + 0.5)


def _countries(left: Axes, right: Axes, rows: pd.DataFrame, names: list[str], flows: str) -> None:
    shape: dict[str, Any] = {"slots": max(len(rows), MIN_ROWS), "xlim": (0, None if len(rows) else 1)}
    title = f"{flows.capitalize()} that only the second source has"
    marks.bars(left, rows["value"], BARS, names, title=title, xlabel="in its units", **shape)
    marks.bars(right, rows["count"], BARS, [], title="Their number", xlabel="flows", **shape)
    axis.amounts(left.xaxis)
    axis.whole_numbers(right.xaxis, 5)
    if not len(rows):
        axis.say_empty(left, NO_FLOWS)


@public_figure
def plot_validation(results: Results, *, year: int | None = None, method: str | None = None, top: int = 15) -> Figure:
    """Draw each rule's precision and recall against a second source, and the flows that only that source has.

    Those are shown for the ``top`` exporters by value.

    >>> second = demo.truth[["year", "exporter", "importer"]].assign(value=1000 * demo.truth["hidden"])
    >>> results = censar.fit_panel(demo.formula, demo.panel, methods="ep", evidence=second, jobs=1)
    >>> censar.report.plot_validation(results).get_suptitle()
    'The flags against a second source'
    """
    selection = select(results, "validation", year, method)
    rows = selection.rows
    unreported = largest_unreported(selection.of("unreported"))
    kind = glossary.kind_of_row(results)
    names = [label(name) for name in unreported[kind.sides[0]].head(top)] if kind.sides else []
    rules = [glossary.validated_rule(results, rule) for rule in rows["rule"]]
    tallies = [f"{row.confirmed:,} of {row.flags:,}" if row.flags else "no flags" for row in rows.itertuples()]
    looks = {rule: series_look(position) for position, rule in enumerate(rows["rule"])}

    left = max(room(rules), room(names), Y_AXIS)
    right = room(tallies, SMALL_SIZE)
    layout = [
        Row(height=list_height(len(rules), RULE_STEP), lefts=[left], below=0.3, right=right),
        Row(height=1.5, lefts=[left], right=right),
    ]
    if kind.sides:
        layout.append(Row(height=list_height(max(len(names), MIN_ROWS)), lefts=[left, 0.4], right=right))
    legend = {name: look | NO_LINE for name, look in zip(rules, looks.values(), strict=True)}
    legend[f"a zero taken at random, {formatting.percent(rows['base_rate'].iloc[0])}"] = GUIDE
    note = (
        f"The second source is {label(glossary.evidence(results), 60)}. Only the zeros that it covers count. Bars "
        f"are {glossary.level(results)} Wilson intervals. Each class of size runs from its label to "
        f"ten times that, and its number of flows is in brackets. {glossary.ONE_SIDED}"
    )
    if len(unreported) > top:
        note += f" These are the top {top} of {len(unreported):,} {kind.role.many} with such flows."
    legend |= marks.convergence_legend(selection)
    title = "The flags against a second source"
    figure, (precision, recall, *by_country) = sheet(title, selection, layout, note, legend, caution=True)
    _precision(precision, rows, rules, tallies, looks)
    _recall(recall, selection.of("validation_sizes"), looks)
    if by_country:
        values, counts = by_country
        _countries(values, counts, unreported.head(top), names, kind.role.flows)
    return figure
