"""The figure of hidden flows, and of the flags at a false discovery rate."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from censar.common.errors import check_count
from censar.common.phrases import count, during
from censar.report import glossary
from censar.report.figures import axis, marks, palette
from censar.report.figures.layout import X_TICKS, Y_AXIS, Row, list_height, sheet
from censar.report.figures.palette import BLUE, NO_LINE, NOT_FLAGGED, Look
from censar.report.figures.style import label, pair_labels, room, style
from censar.report.selection import likely_hidden, network_totals, select
from censar.runs.results import Results

ESTIMATE: Look = {"color": BLUE, "marker": "s", "clip_on": False}  # it is often at 0, on the panel's edge
FLAGGED: Look = palette.KINDS["under"] | NO_LINE
TOTALS = {"rate": "Rate of hiding", "hidden": "Number of hidden flows"}


def _totals(axes: list[Axes], rows: pd.DataFrame, years: list[int | None]) -> None:
    """Draw the whole network's rate and count: as paths, or for one year as intervals."""
    for ax, (column, title) in zip(axes, TOTALS.items(), strict=True):
        if len(years) > 1:
            marks.path(ax, rows, marks.with_ends(column), ESTIMATE, years)
            axis.years(ax, years)
            ax.set(title=title, ylim=(0, None))
        else:
            marks.intervals(ax, rows, marks.with_ends(column), ESTIMATE)
            axis.name_rows(ax, [])
            ax.set(title=title, xlim=(0, None))
    rate, _ = axes
    axis.percents(rate.yaxis if len(years) > 1 else rate.xaxis)


def _exporters(left: Axes, right: Axes, rows: pd.DataFrame, names: list[str]) -> None:
    marks.intervals(left, rows, marks.with_ends("rate"), ESTIMATE)
    axis.name_rows(left, names)
    axis.percents(left.xaxis)
    left.set_title(f"The highest rates{during(rows['year'])}")
    marks.intervals(right, rows, marks.with_ends("hidden"), ESTIMATE)
    axis.name_rows(right, [], slots=len(names))
    right.set_title("These exporters' hidden flows")


def _by_flag(rows: pd.DataFrame) -> list[tuple[pd.DataFrame, Look]]:
    """Return the flagged zeros and the others, each indexed by its place in the list."""
    rows = rows.reset_index(drop=True)
    flagged = rows["flag"] == "under"
    return [(rows[flagged], FLAGGED), (rows[~flagged], NOT_FLAGGED)]


def _chances(ax: Axes, rows: pd.DataFrame, names: list[str]) -> None:
    for zeros, look in _by_flag(rows):
        small = look | {"ms": marks.POINT_SIZE}
        marks.points(ax, zeros["p_hidden"], zeros.index, zeros["converged"], small, "p_hidden")
    axis.name_rows(ax, names)
    ax.set(xlabel="p_hidden", xlim=axis.WIDE_UNIT_RANGE, xticks=[0, 0.25, 0.5, 0.75, 1])
    ax.set_title(f"Zeros most likely to hide a flow{during(rows['year'])}")


def _sizes(ax: Axes, rows: pd.DataFrame, logged: bool) -> None:
    for zeros, look in _by_flag(rows):
        marks.intervals(ax, zeros, marks.with_ends("size"), look, zeros.index.to_numpy())
    axis.name_rows(ax, [], slots=len(rows))
    ax.set(title="The flow's size, if it exists", xlabel="in the data's units", xscale="log" if logged else "linear")
    axis.amounts(ax.xaxis, logged)


@style()
def plot_hidden(results: Results, *, year: int | None = None, method: str | None = None, top: int = 15) -> Figure:
    """Draw the rate and number of hidden flows, and the ``top`` zeros most likely to hide one, with its size.

    With ``hidden="exporter"`` the ``top`` exporters' rates are drawn too. Exporters and zeros are those of
    ``year``, the last by default. ``method`` is a converged Bayesian one by default, if there is one.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel(countries=20, years=2)
    >>> results = censar.fit_panel(demo.formula, demo.panel, methods="ep", jobs=1, progress=False)
    >>> censar.report.plot_hidden(results, top=10).get_suptitle()
    'Hidden flows'
    """
    check_count("top", top)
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
    layout = [Row(height=1.2 if len(every_year.years) > 1 else 0.3, lefts=lefts, below=X_TICKS, right=0.15)]
    if rates_differ:
        layout.append(Row(height=list_height(len(names)), lefts=lefts, below=X_TICKS, right=0.15))
    has_sizes = "size" in zeros
    layout.append(Row(height=list_height(len(pairs)), lefts=lefts if has_sizes else lefts[:1], right=0.15))
    legend = {f"zero flagged at a {glossary.fdr(results)}": FLAGGED, "zero not flagged": NOT_FLAGGED}
    note = (
        f"The rule flags {count(flags, 'zero') if flags else 'no zero'}{during(one_year.years)}."
        f"{glossary.order_of_zeros(zeros)}{' Sizes are medians.' if has_sizes else ''} Bands and bars are "
        f"{glossary.level(results)} intervals. {glossary.sources(totals)}"
    )
    figure, axes = sheet(
        "Hidden flows",
        every_year,
        layout,
        note=note,
        legend=legend | marks.convergence_legend(every_year),
        warnings=glossary.contradicted(results, totals),
        caution=True,
    )
    _totals(axes[:2], totals, every_year.years)
    if rates_differ:
        _exporters(axes[2], axes[3], exporters, names)
    _chances(axes[-2] if has_sizes else axes[-1], zeros.head(top), pairs)
    if has_sizes:
        _sizes(axes[-1], zeros.head(top), logged=results.about["transform"] == "log")
    return figure
