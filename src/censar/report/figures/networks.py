"""Figures of the forensic networks: their densities, their countries and their lasting pairs."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from censar.common.errors import check_choice
from censar.report import glossary
from censar.report.figures import axis, marks, public_figure
from censar.report.figures.layout import MIN_ROWS, X_TICKS, Y_AXIS, Row, list_height, sheet
from censar.report.figures.style import (
    INK,
    KIND_LOOKS,
    MUTED,
    NAME_GAP,
    ORANGE,
    SKY,
    SMALL_SIZE,
    label,
    pair_labels,
    room,
)
from censar.report.selection import select, years_of
from censar.runs.results import Results
from censar.runs.tables import PAIRS

BOX_COLORS = {"under": ORANGE, "over": SKY}
OUTSIDE = "come from each draw's own flags, so a point can lie outside them."
TUKEY_FENCE = 1.5  # interquartile ranges
COUNTRY_STEP = 0.122  # inches


@public_figure
def plot_densities(
    results: Results, *, year: int | None = None, method: str | None = None, definition: str = "predictive"
) -> Figure:
    """Draw the densities of the under- and over-reporting networks, for all years and methods or for one.

    >>> [ax.get_title("left") for ax in censar.report.plot_densities(results).axes]
    ['Under-reporting', 'Over-reporting']
    """
    selection = select(results, "densities", year, method, definition, every_year=True, every_method=True)
    share = f"share of {glossary.row(results)}s flagged"
    title = "Densities of the forensic networks" if glossary.has(results, PAIRS) else f"The {share}"
    layout = [Row(height=2.0, lefts=[0.6, 0.6], below=X_TICKS)]
    legend = marks.method_legend(selection, paths=len(selection.years) > 1)
    figure, axes = sheet(title, selection, layout, f"The {selection.band} bands {OUTSIDE}", legend, caution=True)
    for ax, (kind, name) in zip(axes, glossary.KINDS.items(), strict=True):
        rows = selection.rows[selection.rows["kind"] == kind]
        marks.method_paths(ax, rows, ("density", "lower", "upper"), selection)
        axis.years(ax, selection.years, ticks=5)
        axis.percents(ax.yaxis)
        highest = rows[["density", "upper"]].max(axis=None) or 0.01
        ax.set(title=name.capitalize(), ylim=(-0.02 * highest, 1.1 * highest))
    axes[0].set_ylabel(share)
    return figure


def _boxes(ax: Axes, values: np.ndarray, color: str) -> None:
    """Draw Tukey's box plot of each row, in a few artists."""
    at = np.arange(len(values))
    lower, median, upper = np.nanquantile(values, [0.25, 0.5, 0.75], axis=1)
    fence = TUKEY_FENCE * (upper - lower)
    outlying = (values < (lower - fence)[:, None]) | (values > (upper + fence)[:, None])
    inside = np.where(outlying, np.nan, values)
    ax.hlines(at, np.nanmin(inside, axis=1), np.nanmax(inside, axis=1), color=MUTED, lw=0.6)
    ax.hlines(at, lower, upper, color=color, lw=5.5, label="quartiles")
    ax.plot(median, at, "|", color=INK, ms=6.5, mew=1.2, label="median")
    ax.plot(values[outlying], np.nonzero(outlying)[0], "o", color=MUTED, ms=1.6, mew=0, label="outliers")


def _by_median(rows: pd.DataFrame) -> pd.Index:
    """Return the countries from the highest median to the lowest. The mean breaks ties."""
    centres = rows.groupby("country")["estimate"].agg(["median", "mean"])
    return centres.sort_values(["median", "mean"], ascending=False, kind="stable").index


@public_figure
def plot_countries(
    results: Results,
    *,
    kind: str = "under",
    year: int | None = None,
    method: str | None = None,
    definition: str = "predictive",
    top: int = 60,
) -> Figure:
    """Draw ordered box plots over the years of the countries' positions in one forensic network.

    Each panel shows its ``top`` countries. For one ``year``, intervals take the place of the boxes.

    >>> censar.report.plot_countries(results, kind="over", top=10).get_suptitle()
    'Countries in the over-reporting network'
    """
    check_choice("kind", kind, glossary.KINDS)
    selection = select(results, "countries", year, method, definition, every_year=True)
    rows = selection.rows[selection.rows["kind"] == kind]
    many_years = len(years_of(rows)) > 1
    total = rows["country"].nunique()
    degrees = glossary.kind_of_row(results).degrees
    titles = {"centrality": "Eigenvector centrality"} | {degree: degree.capitalize() for degree in degrees}
    tables = {measure: rows[rows["measure"] == measure] for measure in titles}
    orders = {measure: _by_median(table)[:top] for measure, table in tables.items()}
    names = {measure: [label(country) for country in order] for measure, order in orders.items()}

    note = "Each measure is scaled by the year's largest value. "
    if many_years:
        note += "Boxes span the middle half of the years, and countries are ordered by their median."
    else:
        note += f"The {selection.band} intervals {OUTSIDE}"
    if total > top:
        note += f" Each panel shows at most the top {top} of {total:,} countries."
    first, *others = (room(column, SMALL_SIZE) for column in names.values())
    lefts = [first, *(NAME_GAP + other for other in others)]
    layout = [Row(height=list_height(max(map(len, names.values())), COUNTRY_STEP), lefts=lefts, below=X_TICKS)]
    figure, axes = sheet(f"Countries in the {glossary.KINDS[kind]} network", selection, layout, note, caution=True)

    for ax, (measure, title) in zip(axes, titles.items(), strict=True):
        if many_years:
            values = tables[measure].pivot(index="country", columns="year", values="estimate").loc[orders[measure]]
            _boxes(ax, values.to_numpy(float), BOX_COLORS[kind])
        else:
            ordered = tables[measure].set_index("country").loc[orders[measure]]
            marks.intervals(ax, ordered, marks.ESTIMATE, KIND_LOOKS[kind])
        axis.name_rows(ax, names[measure], size=SMALL_SIZE, title=title, xlim=axis.WIDE_UNIT_RANGE, xticks=[0, 0.5, 1])
    return figure


def _frequencies(ax: Axes, table: pd.DataFrame, span: int, row: str) -> None:
    """Draw how many pairs or places are flagged in each number of years."""
    highest = 1
    for kind, look in KIND_LOOKS.items():
        counts = np.bincount(table.loc[table["kind"] == kind, "years"], minlength=span + 1)[1:]
        ax.plot(np.arange(1, span + 1), np.where(counts, counts, np.nan), **look, ms=3.5, lw=1, label=kind)
        highest = max(highest, counts.max())
    ax.set(title=f"All flagged {row}s", xlabel="years flagged", ylabel=f"{row}s", xlim=(0.5, span + 0.5))
    ax.set_ylim(0.7, 2 * highest)
    ax.grid(axis="y")
    axis.whole_numbers(ax.xaxis, 12)
    axis.amounts(ax.yaxis, log=True)
    if not len(table):
        axis.say_empty(ax)


@public_figure
def plot_persistence(
    results: Results, *, method: str | None = None, definition: str = "predictive", top: int = 15
) -> Figure:
    """Draw how many pairs are flagged in how many years, and the ``top`` pairs of each kind.

    >>> len(censar.report.plot_persistence(results, top=5).axes)
    3
    """
    selection = select(results, "densities", None, method, definition, every_year=True)
    table = selection.of("persistence")
    span = len(years_of(selection.rows))
    by_kind = {kind: table[table["kind"] == kind] for kind in glossary.KINDS}
    names = {kind: pair_labels(results, rows.head(top)) for kind, rows in by_kind.items()}
    slots = max(MIN_ROWS, *map(len, names.values()))

    lefts = [max(room(names["under"]), Y_AXIS), room(names["over"]) + 0.25]
    layout = [Row(height=1.5, lefts=[Y_AXIS]), Row(height=list_height(slots), lefts=lefts)]
    legend = {name: KIND_LOOKS[kind] for kind, name in glossary.KINDS.items()}
    note = f"The {selection.band} intervals {OUTSIDE}"
    note += "".join(glossary.ties(results, rows["years"], top, kind) for kind, rows in by_kind.items())
    figure, (overview, *axes) = sheet("Flags that persist", selection, layout, note, legend, caution=True)

    _frequencies(overview, table, span, glossary.row(results))
    for ax, (kind, rows) in zip(axes, by_kind.items(), strict=True):
        marks.ranking(ax, rows.head(top), ("years", "lower", "upper"), KIND_LOOKS[kind], names[kind], slots=slots)
        axis.whole_numbers(ax.xaxis, 5)
        ax.set(title=glossary.KINDS[kind].capitalize(), xlabel="years flagged")
        ax.set_xlim(*np.multiply(span, axis.WIDE_UNIT_RANGE))
    return figure
