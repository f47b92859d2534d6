"""Figures of the forensic networks: their densities, their countries and their lasting pairs."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from censar.common.errors import check_choice, check_count
from censar.report import _marks as marks
from censar.report import _words as words
from censar.report._choice import choose, years_of
from censar.report._sheet import INK, MUTED, Row, label, sheet, style
from censar.runs.results import Results

MEASURES = {"centrality": "Eigenvector centrality", "outdegree": "Outdegree", "indegree": "Indegree"}
OUTSIDE = "come from each draw's own flags, so a point can lie outside them."


@style()
def plot_densities(
    results: Results, *, year: int | None = None, method: str | None = None, definition: str = "predictive"
) -> Figure:
    """Draw the densities of the under- and over-reporting networks, for all years and methods or for one.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel(countries=20, years=2)
    >>> results = censar.fit_panel(demo.formula, demo.panel, methods="ep", jobs=1, progress=False)
    >>> [ax.get_title("left") for ax in censar.report.plot_densities(results).axes]
    ['Under-reporting', 'Over-reporting']
    """
    choice = choose(results, "densities", year, method, definition, every_year=True, every_method=True)
    note, key = f"The {choice.band} bands {OUTSIDE}", marks.method_key(choice, len(choice.years) > 1)
    layout = [Row(2.0, [0.6, 0.6], 0.3, 0.1)]
    figure, axes = sheet("Densities of the forensic networks", choice, layout, note=note, key=key, flags=True)
    for ax, (kind, name) in zip(axes, words.KINDS.items(), strict=True):
        rows = choice.rows[choice.rows["kind"] == kind]
        marks.method_paths(ax, rows, ("density", "lower", "upper"), choice)
        marks.year_axis(ax, choice.years, 5)
        marks.percent_axis(ax.yaxis)
        most = rows[["density", "upper"]].to_numpy().max() or 0.01
        ax.set(title=name.capitalize(), ylim=(-0.02 * most, 1.1 * most))
    axes[0].set_ylabel("share of pairs flagged")
    return figure


def _boxes(ax: Axes, values: np.ndarray, color: str) -> None:
    """Draw Tukey's box plot of each row, in a few artists."""
    at, (low, median, high) = np.arange(len(values)), np.nanquantile(values, [0.25, 0.5, 0.75], axis=1)
    fence = 1.5 * (high - low)
    far = (values < (low - fence)[:, None]) | (values > (high + fence)[:, None])
    near = np.where(far, np.nan, values)
    ax.hlines(at, np.nanmin(near, axis=1), np.nanmax(near, axis=1), color=MUTED, lw=0.6)
    ax.hlines(at, low, high, color=color, lw=5.5, label="quartiles")
    ax.plot(median, at, "|", color=INK, ms=6.5, mew=1.2, label="median")
    ax.plot(values[far], np.nonzero(far)[0], "o", color=MUTED, ms=1.6, mew=0, label="outliers")


@style()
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

    ``kind`` is ``"under"`` or ``"over"``. Each panel shows its ``top`` countries. For one ``year``, intervals
    take the place of the boxes. ``method`` is a converged Bayesian one by default, if there is one.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel(countries=20, years=2)
    >>> results = censar.fit_panel(demo.formula, demo.panel, methods="ep", jobs=1, progress=False)
    >>> censar.report.plot_countries(results, kind="over", top=10).get_suptitle()
    'Countries in the over-reporting network'
    """
    check_choice("kind", kind, words.KINDS)
    check_count("top", top)
    choice = choose(results, "countries", year, method, definition, every_year=True)
    rows = choice.rows[choice.rows["kind"] == kind]
    many, total, panels = len(years_of(rows)) > 1, rows["country"].nunique(), []
    for measure in MEASURES:
        own = rows[rows["measure"] == measure]
        order = own.groupby("country")["estimate"].agg(["median", "mean"])
        order = order.sort_values(["median", "mean"], ascending=False, kind="stable").index[:top]
        panels.append((own, order, [label(name) for name in order]))
    note = "Each measure is scaled by the year's largest value. " + (
        "Boxes span the middle half of the years, and countries are ordered by their median."
        if many
        else f"The {choice.band} intervals {OUTSIDE}"
    )
    note += f" Each panel shows the top {top} of {total:,} countries." * (total > top)
    lefts = [marks.room(names, 7) + 0.12 * bool(i) for i, (_, _, names) in enumerate(panels)]
    layout = [Row(0.122 * min(top, total) + 0.1, lefts, 0.3)]
    title = f"Countries in the {words.KINDS[kind]} network"
    figure, axes = sheet(title, choice, layout, note=note, flags=True)
    for ax, heading, (own, order, names) in zip(axes, MEASURES.values(), panels, strict=True):
        if many:
            values = own.pivot(index="country", columns="year", values="estimate").loc[order]
            _boxes(ax, values.to_numpy(float), marks.ORANGE if kind == "under" else marks.SKY)
        else:
            own = own.set_index("country").loc[order]
            marks.intervals(ax, own, ("estimate", "lower", "upper"), marks.KINDS[kind])
        marks.name_rows(ax, names, size=7)
        ax.set(title=heading, xlim=(-0.04, 1.04), xticks=[0, 0.5, 1])
    return figure


def _frequencies(ax: Axes, table: pd.DataFrame, span: int) -> None:
    most = 1
    for kind, look in marks.KINDS.items():
        counts = np.bincount(table.loc[table["kind"] == kind, "years"], minlength=span + 1)[1:]
        ax.plot(np.arange(1, span + 1), np.where(counts, counts, np.nan), **look, ms=3.5, lw=1, label=kind)
        most = max(most, counts.max())
    ax.set(title="All flagged pairs", xlabel="years flagged", ylabel="pairs", xlim=(0.5, span + 0.5))
    ax.set_ylim(0.7, 2 * most)
    ax.set_yscale("log")
    ax.xaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
    ax.grid(axis="y")
    marks.short_axis(ax.yaxis, log=True)
    if not len(table):
        marks.say_empty(ax, "No pair is flagged")


@style()
def plot_persistence(
    results: Results, *, method: str | None = None, definition: str = "predictive", top: int = 15
) -> Figure:
    """Draw how many pairs are flagged in how many years, and the ``top`` pairs of each kind.

    ``method`` is a converged Bayesian one by default, if there is one.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel(countries=20, years=2)
    >>> results = censar.fit_panel(demo.formula, demo.panel, methods="ep", jobs=1, progress=False)
    >>> len(censar.report.plot_persistence(results, top=5).axes)
    3
    """
    check_count("top", top)
    choice = choose(results, "densities", None, method, definition, every_year=True)
    table, span = choice.of("persistence"), len(years_of(choice.rows))
    tops = {kind: table[table["kind"] == kind].head(top) for kind in words.KINDS}
    names = {kind: marks.pair_labels(rows) for kind, rows in tops.items()}
    slots = max(3, *map(len, tops.values()))
    lefts = [max(marks.room(names["under"]), 0.55), marks.room(names["over"]) + 0.25]
    layout = [Row(1.5, [0.55]), Row(marks.STEP * slots + 0.1, lefts)]
    key = {name: marks.KINDS[kind] for kind, name in words.KINDS.items()}
    note = f"The {choice.band} intervals {OUTSIDE}"
    note += "".join(words.ties(table.loc[table["kind"] == kind, "years"], top, kind) for kind in tops)
    figure, (first, *axes) = sheet("Flags that persist", choice, layout, note=note, key=key, flags=True)
    _frequencies(first, table, span)
    for ax, (kind, rows) in zip(axes, tops.items(), strict=True):
        marks.intervals(ax, rows, ("years", "lower", "upper"), marks.KINDS[kind])
        marks.name_rows(ax, names[kind], slots)
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
        ax.set(title=words.KINDS[kind].capitalize(), xlabel="years flagged", xlim=(-0.04 * span, 1.04 * span))
        if not len(rows):
            marks.say_empty(ax, "No pair is flagged")
    return figure
