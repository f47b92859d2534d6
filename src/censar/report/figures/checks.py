"""Figures of how well the model fits."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from censar.report import formatting, glossary
from censar.report.figures import axis, marks, public_figure, style
from censar.report.figures.layout import Sheet
from censar.report.figures.style import BARS, BLUE, GUIDE, INK, MUTED, NO_LINE, Look
from censar.report.selection import select
from censar.runs.results import Results

PREDICTION = ("predicted", "lower", "upper")
PREDICTED: Look = {"color": BLUE, "marker": "s"}
OBSERVED: Look = {"color": INK, "marker": "o", "ls": "", "ms": 3, "zorder": 4}
SHARE: Look = {"color": BLUE, "marker": "o"}
HISTOGRAM: Look = {"color": BARS, "lw": 7, "solid_capstyle": "butt"}
CALIBRATION_GROUPS = 10


def _statistic(ax: Axes, rows: pd.DataFrame, years: list[int | None]) -> None:
    observed = marks.numbers(rows, "observed")
    x, y = marks.year_positions(rows), observed
    if marks.over_years(ax, rows, PREDICTION, PREDICTED, years) is ax.xaxis:
        x, y = observed, np.zeros(1)
        ax.margins(x=0.12)
    fits = rows["verdict"].eq("fits").to_numpy()
    ax.plot(x[fits], y[fits], **OBSERVED, label="fits")
    ax.plot(x[~fits], y[~fits], **style.FAILURE, label="misfit")
    mostly_misfits = fits.mean() < 0.5
    ax.set_title(glossary.STATISTICS[rows["statistic"].iloc[0]].title, color=style.WARNING if mostly_misfits else INK)


@public_figure
def plot_checks(results: Results, *, year: int | None = None, method: str | None = None) -> Figure:
    """Draw each statistic of the observed network against its range in simulated ones, in all years or one.

    >>> len(censar.report.plot_checks(results).axes)
    9
    """
    selection = select(results, "checks", year, method, every_year=True)
    statistics = [rows for _, rows in selection.rows.groupby("statistic", sort=False)]
    sheet = Sheet("Predictive checks", selection)
    for ax, rows in zip(
        sheet.grid(len(statistics), 1.05 if len(selection.years) > 1 else 0.45), statistics, strict=True
    ):
        _statistic(ax, rows, selection.years)
    legend = {"predicted": PREDICTED, "observed, fits": OBSERVED, "observed, misfit": style.FAILURE}
    legend |= marks.convergence_legend(selection)
    note = f"Predictions are medians of simulated data, with {glossary.level(results)} bands."
    if results.about["transform"] == "log" and len(results.sizes):
        note += " Quantiles are of log flows."
    return sheet.finish(note, legend)


def _predicted_sizes(ax: Axes, rows: pd.DataFrame, middles: np.ndarray) -> None:
    """Draw the prediction for each bin. The last bin is open-ended, so it stands apart from the curve."""
    predicted, lower, upper = (marks.numbers(rows, name) for name in PREDICTION)
    ax.fill_between(middles[:-1], lower[:-1], upper[:-1], color=BLUE, **marks.BAND)
    ax.vlines(middles[-1], lower[-1], upper[-1], color=BLUE, alpha=marks.BAND["alpha"], lw=9)
    ax.plot(middles[:-1], predicted[:-1], color=BLUE)
    ax.plot(middles, predicted, **PREDICTED, ms=3, ls="", label="predicted")
    top = (middles[-1], upper[-1])
    ax.annotate("or\nlarger", top, (0, 3), textcoords="offset points", ha="center", size=style.SMALL_SIZE, color=MUTED)


def _head_with_tiny_flows(ax: Axes, check: pd.Series) -> None:
    title = (
        f"Tiny flows: {check['observed']:,.0f} observed, {check['predicted']:,.0f} predicted "
        f"({formatting.interval(check['lower'], check['upper'], formatting.whole)})"
    )
    if check["verdict"] == "fits":
        ax.set_title(title)
    else:
        amount = "many" if check["predicted"] > check["observed"] else "few"
        ax.set_title(f"{title}. The model predicts too {amount}.", color=style.WARNING)


@public_figure
def plot_sizes(results: Results, *, year: int | None = None, method: str | None = None) -> Figure:
    """Draw the number of reported flows of each size against the number that the model predicts.

    >>> censar.report.plot_sizes(results, year=2023).axes[0].get_xscale()
    'log'
    """
    selection = select(results, "sizes", year, method)
    rows = selection.rows
    logged = results.about["transform"] == "log"
    edges = np.append(rows["left"], rows["right"].iloc[-1])
    middles = (edges[1:] + edges[:-1]) / 2
    if logged:
        edges = np.exp(edges)
        middles = np.exp(middles)
    sheet = Sheet("The sizes of the flows", selection)
    (ax,) = sheet.row(1, 2.5)
    ax.stairs(marks.numbers(rows, "observed"), edges, fill=True, color=BARS)
    _predicted_sizes(ax, rows, middles)
    _head_with_tiny_flows(ax, selection.of("checks").set_index("statistic").loc["tiny_flows"])
    ax.set(xlabel="flow, in the data's units", xlim=edges[[0, -1]])
    ax.set(ylabel="number of flows", ylim=(0, 1.15 * rows[["upper", "observed"]].max(axis=None)))
    ax.grid(axis="y")
    axis.amounts(ax.xaxis, logged)
    legend = {"observed": HISTOGRAM, f"predicted, with its {glossary.level(results)} band": PREDICTED}
    note = "Tiny flows are those below the 5% quantile of the observed ones. The last bin takes all larger flows."
    return sheet.finish(note, legend)


@public_figure
def plot_calibration(
    results: Results, *, year: int | None = None, method: str | None = None, definition: str = "predictive"
) -> Figure:
    """Draw the share of pairs that report a flow against the chance that the model gives them.

    >>> censar.report.plot_calibration(results, definition="paper").get_suptitle()
    'Calibration of π'
    """
    selection = select(results, "calibration", year, method, definition)
    rows = selection.rows
    rows_are = f"{glossary.row(results).capitalize()}s"
    chance = "π times the chance of not hiding" if results.about["hidden"] else "π"
    sheet = Sheet("Calibration of π", selection)
    left, right = sheet.row(2, 2.8)

    left.plot([0, 1], [0, 1], **GUIDE)
    left.vlines(rows["pi"], rows["lower"], rows["upper"], color=BLUE, **marks.INTERVAL)
    marks.points(left, rows["pi"], rows["observed"], rows["converged"], SHARE, "observed")
    axis.unit_square(left, f"mean {chance}", "share that reports a flow")
    left.set_title("Observed against predicted")

    group = np.minimum(np.floor(CALIBRATION_GROUPS * marks.numbers(rows, "pi")), CALIBRATION_GROUPS - 1)
    bars = right.bar((group + 0.5) / CALIBRATION_GROUPS, rows["dyads"], width=0.9 / CALIBRATION_GROUPS, color=BARS)
    right.bar_label(bars, [f"{pairs:,}" for pairs in rows["dyads"]], size=6.5, color=MUTED, padding=2)
    right.set(title=f"{rows_are} in each group", xlabel=chance, xlim=axis.UNIT_RANGE)
    axis.amounts(right.yaxis)
    note = f"{rows_are} are grouped by tenths of the chance. Bars are {glossary.level(results)} Jeffreys intervals."
    return sheet.finish(note, {"observed": SHARE | NO_LINE, "perfect calibration": GUIDE})
