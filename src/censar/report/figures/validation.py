"""The figure of the flags against a second source."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from censar.common.errors import check_count
from censar.report import formatting, glossary
from censar.report.figures import axis, marks
from censar.report.figures.layout import MIN_ROWS, Y_AXIS, Row, list_height, sheet
from censar.report.figures.palette import BARS, GUIDE, MUTED, NO_LINE, Look, series_look
from censar.report.figures.style import SMALL_SIZE, label, room, style
from censar.report.selection import largest_unreported, select
from censar.runs.results import Results

RULE_STEP = 0.24  # inches
SIZE_STEP = 0.12  # decades between the rules' points in one class of size
NO_FLOWS = "The second source has no flow at these zeros"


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
    for ax, column, shown in ((left, "value", names), (right, "count", [])):
        ax.barh(range(len(rows)), marks.numbers(rows, column), height=0.65, color=BARS)
        axis.name_rows(ax, shown, slots=max(len(rows), MIN_ROWS))
        ax.set_xlim(0, None if len(rows) else 1)
    axis.amounts(left.xaxis)
    left.set(title=f"{flows.capitalize()} that only the second source has", xlabel="in its units")
    axis.whole_numbers(right.xaxis, 5)
    right.set(title="Their number", xlabel="flows")
    if not len(rows):
        axis.say_empty(left, NO_FLOWS)


@style()
def plot_validation(results: Results, *, year: int | None = None, method: str | None = None, top: int = 15) -> Figure:
    """Draw each rule's precision and recall against a second source, and the flows that only that source has.

    Those are shown for the ``top`` exporters by value. The fit is the last year's by default, by a converged
    Bayesian method if there is one.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel(countries=20, years=1)
    >>> second = demo.truth[["year", "exporter", "importer"]].assign(value=1000 * demo.truth["hidden"])
    >>> results = censar.fit_panel(demo.formula, demo.panel, methods="ep", evidence=second, progress=False)
    >>> censar.report.plot_validation(results).get_suptitle()
    'The flags against a second source'
    """
    check_count("top", top)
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
    figure, (precision, recall, *by_country) = sheet(
        "The flags against a second source",
        selection,
        layout,
        note=note,
        legend=legend | marks.convergence_legend(selection),
        caution=True,
    )
    _precision(precision, rows, rules, tallies, looks)
    _recall(recall, selection.of("validation_sizes"), looks)
    if by_country:
        values, counts = by_country
        _countries(values, counts, unreported.head(top), names, kind.role.flows)
    return figure
