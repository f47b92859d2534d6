"""Figures of what a second source shows: how countries report, and whether the flags are confirmed."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from censar.common.phrases import period
from censar.forensics.two_reports import LIMITS, OTHER_SIDE
from censar.report import formatting, glossary
from censar.report.figures import axis, marks, public_figure, style
from censar.report.figures.layout import Sheet
from censar.report.figures.style import BARS, BLUE, GUIDE, MUTED, NO_LINE, Look
from censar.report.selection import largest_unreported, select, worst_reporters, years_of
from censar.runs.results import Results

LOOKS: dict[str, Look] = {"omission": {"color": style.VERMILION, "marker": "o"}, "gap": {"color": BLUE, "marker": "s"}}
TITLES = {"omission": "that omit most", "gap": "that declare least"}
PATHS = 4  # countries for each side and measure

RULE_STEP = 0.24  # inches
SIZE_STEP = 0.12  # decades between the rules' points in one class of size
NO_FLOWS = "The second source has no flow at these zeros"


def _lists(sheet: Sheet, rows: pd.DataFrame, side: str, top: int) -> None:
    for ax, (measure, look) in zip(sheet.row(len(LOOKS)), LOOKS.items(), strict=True):
        shown = worst_reporters(rows, side, measure).head(top)
        marks.ranking(ax, shown, marks.with_ends(measure), look, style.labels(shown["country"]))
        ax.axvline(0, **GUIDE)
        ax.set(title=f"{side.capitalize()}s {TITLES[measure]}", xlabel=measure)
        if measure == "omission":
            axis.percents(ax.xaxis)


def _paths(sheet: Sheet, rows: pd.DataFrame, side: str) -> None:
    years = years_of(rows)
    means = rows.groupby(["country", "side"], as_index=False)[list(LOOKS)].mean()
    for measure, look in LOOKS.items():
        panels = sheet.row(PATHS, 1.05)
        countries = worst_reporters(means, side, measure)["country"].head(PATHS)
        for ax, country in zip(panels, countries, strict=False):
            ax.sharey(panels[0])
            own = rows[(rows["country"] == country) & (rows["side"] == side)]
            marks.path(ax, own, marks.with_ends(measure), look, years)
            ax.axhline(0, **GUIDE)
            axis.years(ax, years, ticks=2, title=style.label(country))
        panels[0].set_ylabel(f"{side}'s {measure}")
        if measure == "omission":
            axis.percents(panels[0].yaxis)
        for ax in panels[len(countries) :]:
            ax.set_axis_off()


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
    source = ", ".join(filter(None, [period(rows["year"]), f"against {glossary.evidence(results)}"]))
    has_paths = len(years_of(rows)) > 1
    sheet = Sheet(f"How countries report{' over the years' if has_paths else ''}", source)
    for side in OTHER_SIDE:
        if has_paths:
            _paths(sheet, rows, side)
        else:
            _lists(sheet, rows, side, top)
    return sheet.finish(f"{glossary.REPORTING} With {glossary.level(results)} credible intervals. {LIMITS}")


def _precision(ax: Axes, rows: pd.DataFrame, names: list[str], looks: dict[str, Look]) -> None:
    for position, rule in enumerate(rows["rule"]):
        marks.intervals(ax, rows.iloc[[position]], ("precision", "lower", "upper"), looks[rule], at=[position])
    ax.axvline(rows["base_rate"].iloc[0], **GUIDE, label="base_rate")
    axis.name_rows(ax, names)
    tallies = [f"{row.confirmed:,} of {row.flags:,}" if row.flags else "no flags" for row in rows.itertuples()]
    axis.write_rows(ax, tallies, "right", size=style.SMALL_SIZE, color=MUTED)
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
    ticks = [f"{formatting.short(row.size_from)} ({row.flows:,})" for row in classes.itertuples()]
    ax.set_xticks(decades, ticks)
    ax.set_xlabel("size from, and the number of such flows")
    ax.set_xlim(decades.min() - 0.5, decades.max() + 0.5)


def _countries(axes: list[Axes], rows: pd.DataFrame, names: list[str], flows: str) -> None:
    left, right = axes
    limits = (0, None if len(rows) else 1)
    title = f"{flows.capitalize()} that only the second source has"
    marks.bars(left, rows["value"], BARS, names, title=title, xlabel="in its units", xlim=limits)
    marks.bars(right, rows["count"], BARS, [], title="Their number", xlabel="flows", xlim=limits)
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
    rules = [glossary.validated_rule(results, rule) for rule in rows["rule"]]
    looks = {rule: style.series_look(position) for position, rule in enumerate(rows["rule"])}
    sheet = Sheet("The flags against a second source", selection)
    _precision(sheet.row(1, step=RULE_STEP)[0], rows, rules, looks)
    _recall(sheet.row(1, 1.5)[0], selection.of("validation_sizes"), looks)
    if kind.sides:
        _countries(
            sheet.row(2), unreported.head(top), style.labels(unreported[kind.sides[0]].head(top)), kind.role.flows
        )

    legend = {name: look | NO_LINE for name, look in zip(rules, looks.values(), strict=True)}
    legend[f"a zero taken at random, {formatting.percent(rows['base_rate'].iloc[0])}"] = GUIDE
    note = (
        f"The second source is {style.label(glossary.evidence(results), 60)}. Only the zeros that it covers count. "
        f"Bars are {glossary.level(results)} Wilson intervals. Each class of size runs from its label to ten times "
        f"that. {glossary.ONE_SIDED}"
    )
    if len(unreported) > top:
        note += f" These are the top {top} of {len(unreported):,} {kind.role.many} with such flows."
    return sheet.finish(note, legend | marks.convergence_legend(selection), caution=True)
