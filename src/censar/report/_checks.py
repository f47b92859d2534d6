"""Figures of how well the model fits."""

import numpy as np
from matplotlib.figure import Figure

from censar.report import _marks as marks
from censar.report import _words as words
from censar.report._choice import choose
from censar.report._sheet import INK, MUTED, WARNING, Row, grid, sheet, style
from censar.runs.results import Results

PREDICTED: marks.Look = {"color": marks.BLUE, "marker": "s"}
OBSERVED: marks.Look = {"color": INK, "marker": "o", "ls": "", "ms": 3, "zorder": 4}
MISFIT: marks.Look = {"color": marks.VERMILION, "marker": "X", "ls": "", "ms": 5.5, "mew": 0, "zorder": 4}
BARS = "#c5cbd1"


@style()
def plot_checks(results: Results, *, year: int | None = None, method: str | None = None) -> Figure:
    """Draw each statistic of the observed network against its range in simulated ones, in all years or one.

    ``method`` is a converged Bayesian one by default, if there is one.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel(countries=20, years=2)
    >>> results = censar.fit_panel(demo.formula, demo.panel, methods="ep", jobs=1, progress=False)
    >>> len(censar.report.plot_checks(results).axes)
    9
    """
    choice = choose(results, "checks", year, method, every_year=True)
    groups, years = list(choice.rows.groupby("statistic", sort=False)), choice.years
    key = {"predicted": PREDICTED, "observed, fits": OBSERVED, "observed, misfit": MISFIT}
    note = f"Predictions are medians of simulated networks, with {words.level(results.about['level'])} bands."
    note += " Quantiles are of log flows." * (results.about["transform"] == "log")
    layout = grid(len(groups), 1.05 if len(years) > 1 else 0.45)
    figure, axes = sheet("Predictive checks", choice, layout, note=note, key=key | marks.hollow_key(choice))
    for ax, (statistic, rows) in zip(axes, groups, strict=True):
        fits, observed = rows["verdict"].eq("fits").to_numpy(), marks.numbers(rows, "observed")
        if len(years) > 1:
            marks.path(ax, rows, ("predicted", "lower", "upper"), PREDICTED, years)
            marks.year_axis(ax, years)
            spots = np.array([marks.places(rows), observed])
        else:
            marks.intervals(ax, rows, ("predicted", "lower", "upper"), PREDICTED)
            marks.name_rows(ax, [])
            ax.margins(x=0.12)
            spots = np.array([observed, [0]])
        ax.plot(*spots[:, fits], **OBSERVED, label="fits")
        ax.plot(*spots[:, ~fits], **MISFIT, label="misfit")
        ax.set_title(words.STATISTICS[str(statistic)][0], color=WARNING if fits.mean() < 0.5 else INK)
    return figure


@style()
def plot_sizes(results: Results, *, year: int | None = None, method: str | None = None) -> Figure:
    """Draw the number of reported flows of each size against the number that the model predicts.

    The fit is the last year's by default, by a converged Bayesian method if there is one.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel(countries=20, years=2)
    >>> results = censar.fit_panel(demo.formula, demo.panel, methods="ep", jobs=1, progress=False)
    >>> censar.report.plot_sizes(results, year=2023).axes[0].get_xscale()
    'log'
    """
    choice = choose(results, "sizes", year, method)
    rows, logged = choice.rows, results.about["transform"] == "log"
    edges = np.append(rows["left"], rows["right"].iloc[-1])
    edges, middles = (np.exp(each) if logged else each for each in (edges, (edges[1:] + edges[:-1]) / 2))
    band = f"predicted, with its {words.level(results.about['level'])} band"
    key = {"observed": {"color": BARS, "lw": 7, "solid_capstyle": "butt"}, band: PREDICTED}
    note = "Tiny flows are those below the 5% quantile of the observed ones. The last bin takes all larger flows."
    figure, (ax,) = sheet("The sizes of the flows", choice, [Row(2.5, [0.55])], note=note, key=key)
    ax.stairs(marks.numbers(rows, "observed"), edges, fill=True, color=BARS)
    lower, upper, predicted = (marks.numbers(rows, name) for name in ("lower", "upper", "predicted"))
    ax.fill_between(middles[:-1], lower[:-1], upper[:-1], color=marks.BLUE, alpha=0.2, lw=0)
    ax.vlines(middles[-1], lower[-1], upper[-1], color=marks.BLUE, alpha=0.2, lw=9)
    ax.plot(middles[:-1], predicted[:-1], color=marks.BLUE)
    ax.plot(middles, predicted, **PREDICTED, ms=3, ls="", label="predicted")
    ax.annotate(
        "or\nlarger",
        (middles[-1], upper[-1]),
        (0, 3),
        textcoords="offset points",
        ha="center",
        size=7,
        color=MUTED,
    )
    tiny = choice.of("checks").set_index("statistic").loc["tiny_flows"]
    counts = f"{tiny['observed']:,.0f} observed, {tiny['predicted']:,.0f} predicted"
    amount = "many" if tiny["predicted"] > tiny["observed"] else "few"
    verdict = "" if tiny["verdict"] == "fits" else f". The model predicts too {amount}."
    ax.set_title(
        f"Tiny flows: {counts} ({tiny['lower']:,.0f} to {tiny['upper']:,.0f}){verdict}",
        color=WARNING if verdict else INK,
    )
    ax.set(xscale="log" if logged else "linear", xlim=edges[[0, -1]])
    ax.set_ylim(0, 1.15 * max(upper.max(), rows["observed"].max()))
    ax.set(xlabel="flow, in the data's units", ylabel="number of flows")
    ax.grid(axis="y")
    marks.short_axis(ax.xaxis, logged)
    return figure


@style()
def plot_calibration(
    results: Results, *, year: int | None = None, method: str | None = None, definition: str = "predictive"
) -> Figure:
    """Draw the share of pairs that report a flow against the chance that the model gives them.

    The fit is the last year's by default, by a converged Bayesian method if there is one.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel(countries=20, years=2)
    >>> results = censar.fit_panel(demo.formula, demo.panel, methods="ep", jobs=1, progress=False)
    >>> censar.report.plot_calibration(results, definition="paper").get_suptitle()
    'Calibration of π'
    """
    choice = choose(results, "calibration", year, method, definition)
    rows, look = choice.rows, {"color": marks.BLUE, "marker": "o"}
    note = (
        f"Pairs are grouped by tenths of the chance. Bars are {words.level(results.about['level'])} Jeffreys intervals."
    )
    chance = "π times the chance of not hiding" if results.about["hidden"] else "π"
    key = {"observed": look | {"ls": ""}, "perfect calibration": marks.GUIDE}
    figure, (left, right) = sheet("Calibration of π", choice, [Row(2.8, [0.55, 0.9])], note=note, key=key)
    left.plot([0, 1], [0, 1], **marks.GUIDE)
    left.vlines(rows["pi"], rows["lower"], rows["upper"], color=marks.BLUE, lw=2.2, alpha=0.45)
    marks.points(left, rows["pi"], rows["observed"], rows["converged"], look, "observed")
    marks.unit_square(left, f"mean {chance}", "share that reports a flow")
    left.set_title("Observed against predicted")
    tenths = np.minimum(np.floor(10 * marks.numbers(rows, "pi")), 9) / 10 + 0.05
    bars = right.bar(tenths, rows["dyads"], 0.09, color=BARS)
    right.bar_label(bars, [f"{n:,}" for n in rows["dyads"]], size=6.5, color=MUTED, padding=2)
    right.set(title="Pairs in each group", xlabel=chance, xlim=(-0.02, 1.02))
    marks.short_axis(right.yaxis)
    return figure
