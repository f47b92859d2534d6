"""Figures of the forensic networks: their densities, their countries and their lasting pairs."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from censar.common.errors import check_choice
from censar.report import glossary
from censar.report.figures import axis, marks, public_figure, style
from censar.report.figures.layout import Sheet
from censar.report.figures.style import INK, MUTED
from censar.report.selection import select, years_of
from censar.runs.results import Results
from censar.runs.tables import PAIRS

BOX_COLORS = {"under": style.ORANGE, "over": style.SKY}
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
    sheet = Sheet("Densities of the forensic networks" if glossary.has(results, PAIRS) else f"The {share}", selection)
    axes = sheet.row(2, 2.0)
    for ax, (kind, name) in zip(axes, glossary.KINDS.items(), strict=True):
        rows = selection.rows[selection.rows["kind"] == kind]
        marks.method_paths(ax, rows, ("density", "lower", "upper"), selection)
        axis.years(ax, selection.years, ticks=5)
        axis.percents(ax.yaxis)
        highest = rows[["density", "upper"]].max(axis=None) or 0.01
        ax.set(title=name.capitalize(), ylim=(-0.02 * highest, 1.1 * highest))
    axes[0].set_ylabel(share)
    legend = marks.method_legend(selection, paths=len(selection.years) > 1)
    return sheet.finish(f"The {selection.band} bands {OUTSIDE}", legend, caution=True)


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
    sheet = Sheet(f"Countries in the {glossary.KINDS[kind]} network", selection)
    for ax, (measure, title) in zip(sheet.row(len(titles), step=COUNTRY_STEP), titles.items(), strict=True):
        table = rows[rows["measure"] == measure]
        order = _by_median(table)[:top]
        if many_years:
            values = table.pivot(index="country", columns="year", values="estimate").loc[order]
            _boxes(ax, values.to_numpy(float), BOX_COLORS[kind])
        else:
            marks.intervals(ax, table.set_index("country").loc[order], marks.ESTIMATE, style.KINDS[kind])
        axis.name_rows(ax, style.labels(order), style.SMALL_SIZE, title=title, **axis.CHANCES)

    note = "Each measure is scaled by the year's largest value. "
    if many_years:
        note += "Boxes span the middle half of the years, and countries are ordered by their median."
    else:
        note += f"The {selection.band} intervals {OUTSIDE}"
    if total > top:
        note += f" Each panel shows at most the top {top} of {total:,} countries."
    return sheet.finish(note, caution=True)


def _frequencies(ax: Axes, table: pd.DataFrame, span: int, row: str) -> None:
    """Draw how many pairs or places are flagged in each number of years."""
    highest = 1
    for kind, look in style.KINDS.items():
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
    sheet = Sheet("Flags that persist", selection)
    _frequencies(sheet.row(1, 1.5)[0], table, span, glossary.row(results))
    note = f"The {selection.band} intervals {OUTSIDE}"
    for ax, (kind, look) in zip(sheet.row(2), style.KINDS.items(), strict=True):
        rows = table[table["kind"] == kind]
        marks.ranking(ax, rows.head(top), ("years", "lower", "upper"), look, style.pair_labels(results, rows.head(top)))
        axis.whole_numbers(ax.xaxis, 5)
        ax.set(title=glossary.KINDS[kind].capitalize(), xlabel="years flagged")
        ax.set_xlim(*np.multiply(span, axis.WIDE_UNIT_RANGE))
        note += glossary.ties(results, rows["years"], top, kind)
    return sheet.finish(note, {name: style.KINDS[kind] for kind, name in glossary.KINDS.items()}, caution=True)
