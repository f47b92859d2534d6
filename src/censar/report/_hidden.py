"""Figures of hidden flows, and of the power to find them."""

from itertools import cycle
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from censar.common.errors import InputError, check_count
from censar.report import _marks as marks
from censar.report import _words as words
from censar.report._choice import choose
from censar.report._sheet import MUTED, Row, label, sheet, style
from censar.runs.results import Results

RATE: marks.Look = {"color": marks.BLUE, "marker": "s"}
FLAGGED, OTHER = marks.KINDS["under"] | {"ls": ""}, {"color": MUTED, "marker": "D", "ls": ""}
RANKINGS = {"paper": (marks.ORANGE, "-."), "predictive": (marks.BLUE, "--"), "p_hidden": (marks.GREEN, "-")}


def _ends(name: str) -> tuple[str, str, str]:
    return name, f"{name}_lower", f"{name}_upper"


def _zeros(left: Axes, right: Axes, rows: pd.DataFrame, names: list[str], logged: bool) -> None:
    for chosen, look in ((rows["flag"] == "under", FLAGGED), (rows["flag"] != "under", OTHER)):
        own, at = rows[chosen], chosen.to_numpy().nonzero()[0]
        marks.points(left, own["p_hidden"], at, own["converged"], look | {"ms": 3.6}, "p_hidden")
        marks.intervals(right, own, _ends("size"), look, at)
    marks.name_rows(left, names)
    marks.name_rows(right, [], len(rows))
    left.set(xlabel="p_hidden", xlim=(-0.03, 1.03), xticks=[0, 0.25, 0.5, 0.75, 1])
    right.set(title="The flow's size, if it exists", xlabel="in the data's units")
    right.set_xscale("log" if logged else "linear")
    marks.short_axis(right.xaxis, logged)


@style()
def plot_hidden(results: Results, *, year: int | None = None, top: int = 15) -> Figure:
    """Draw the rate and number of hidden flows, and the ``top`` zeros most likely to hide one, with its size.

    With ``hidden="exporter"`` the ``top`` exporters' rates are drawn too. Exporters and zeros are those of
    ``year``, the last by default.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel(countries=20, years=1)
    >>> fit = censar.Model(demo.formula, demo.panel, hidden=True).fit("gibbs", seed=1, cores=1)
    >>> censar.report.plot_hidden(censar.collect([fit]), top=10).get_suptitle()
    'Hidden flows'
    """
    check_count("top", top)
    choice, every = choose(results, "hidden", year), choose(results, "hidden", year, every_year=True)
    flags, when = choice.of("flags"), words.during(choice.years)
    zeros = flags[flags["definition"] == "fdr"].dropna(subset="p_hidden").nlargest(top, "p_hidden")
    whole, pooled = every.rows[every.rows["exporter"].isna()], results.about["hidden"] == "exporter"
    exporters = choice.rows.dropna(subset="exporter").nlargest(top if pooled else 0, "rate")
    pairs, names = marks.pair_labels(zeros), [label(name) for name in exporters["exporter"]]
    lefts, many = [max(marks.room(pairs + names), 0.5), 0.55], len(every.years) > 1
    layout = [Row(1.2 if many else 0.3, lefts, 0.3, 0.15)]
    layout += [Row(marks.STEP * len(names) + 0.1, lefts, 0.3, 0.15)] * pooled
    layout += [Row(marks.STEP * len(pairs) + 0.1, lefts, right=0.15)]
    key = {f"zero flagged at a false discovery rate of {words.level(results.about['fdr'])}": FLAGGED}
    key |= {"zero not flagged": OTHER} | marks.hollow_key(every)
    note = f"Rates and counts are posterior means and sizes are medians, with {choice.band} intervals."
    figure, axes = sheet("Hidden flows", every, layout, note=note, key=key, flags=True)
    for ax, name, title in zip(axes, ("rate", "hidden"), ("Rate of hiding", "Number of hidden flows"), strict=False):
        if many:
            marks.path(ax, whole, _ends(name), RATE, every.years)
            marks.year_axis(ax, every.years)
            ax.set(title=title, ylim=(0, None))
        else:
            marks.intervals(ax, whole, _ends(name), RATE)
            marks.name_rows(ax, ["all"] * (name == "rate"))
            ax.set(title=title, xlim=(0, None))
    marks.percent_axis(axes[0].yaxis if many else axes[0].xaxis)
    if pooled:
        marks.intervals(axes[2], exporters, _ends("rate"), RATE)
        marks.intervals(axes[3], exporters, _ends("hidden"), RATE)
        marks.name_rows(axes[2], names)
        marks.name_rows(axes[3], [], len(names))
        marks.percent_axis(axes[2].xaxis)
        axes[2].set_title(f"The highest rates{when}")
        axes[3].set_title("These exporters' hidden flows")
    _zeros(axes[-2], axes[-1], zeros, pairs, results.about["transform"] == "log")
    axes[-2].set_title(f"Zeros most likely to hide a flow{when}")
    return figure


@style()
def plot_power(power: Any) -> Figure:
    """Draw the precision-recall curves that `censar.power_check` returns, with each rule's point.

    Examples
    --------
    >>> import censar
    >>> data = censar.data.dgp1()
    >>> model = censar.Model(data.formula, data.panel, transform="identity", threshold=data.threshold)
    >>> censar.report.plot_power(censar.power_check(model, runs=1, jobs=1)).get_suptitle()
    'The power to find erased flows'
    """
    if not all(isinstance(getattr(power, name, None), pd.DataFrame) for name in ("summary", "runs", "curves")):
        raise InputError(f"Give what censar.power_check returns, not a {type(power).__name__}.")
    summary, runs = power.summary, power.runs["run"].nunique()
    bad = summary.index[~summary["converged"]]
    key = {f"ranked by {name}": {"color": color, "ls": dash} for name, (color, dash) in RANKINGS.items()}
    note = "Shaded areas span the runs. Points are the rules' means, with bars of one standard error."
    figure, (ax,) = sheet(
        "The power to find erased flows",
        f"Means over {words.count(runs, 'run')}",
        [Row(3.6, [0.55], right=2.7, above=0.12)],
        note=note,
        key=key,
        flags=True,
        doubts=[f"Some fits did not converge, for the rules {words.listed(bad)}."] * bool(len(bad)),
    )
    for name, rows in power.curves.groupby("ranking", sort=False):
        color, dash = RANKINGS[name]
        ax.fill_between(rows["recall"], rows["lower"], rows["upper"], color=color, alpha=0.12, lw=0)
        ax.plot(rows["recall"], rows["precision"], color=color, ls=dash, label=name)
    handles, texts = [], []
    for row, marker in zip(summary.fillna(0).itertuples(), cycle("soD^vP*")):
        color, x, y = RANKINGS.get(row.Index, RANKINGS["p_hidden"])[0], row.tpr, 1 - row.fdr
        ax.errorbar(x, y, row.fdr_se, row.tpr_se, fmt="none", color=color, lw=0.9)
        face: marks.Look = {"mfc": color, "mec": "white"} if row.converged else {"mfc": "white", "mec": color}
        handles += ax.plot(x, y, marker, ms=9 if marker == "s" else 7, zorder=4, label=f"rule {row.Index}", **face)
        texts.append(f"{row.Index}: {row.flags:,.0f} flags\nTPR {row.tpr:.2f}, FDR {row.fdr:.2f}")
    ax.legend(handles, texts, loc="upper left", bbox_to_anchor=(1.04, 1), frameon=False, labelspacing=1.1)
    marks.unit_square(ax, "recall: share of erased flows flagged (TPR)", "precision: share of flags that are right")
    return figure
