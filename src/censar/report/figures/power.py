"""The figure of a power check."""

from itertools import cycle
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from censar.common.errors import InputError
from censar.common.phrases import count, listed
from censar.report.figures import axis, public_figure
from censar.report.figures.layout import Y_AXIS, Row, sheet
from censar.report.figures.style import MARKERS, MUTED, Look, dashes, series_look


def _rules(ax: Axes, summary: pd.DataFrame, rankings: dict[str, Look]) -> None:
    """Draw each rule's point. One that is named for a ranking takes its colour."""
    handles = []
    texts = []
    for rule, marker in zip(summary.fillna(0).itertuples(), cycle(MARKERS)):
        color = rankings[rule.Index]["color"] if rule.Index in rankings else MUTED
        precision = 1 - rule.fdr
        ax.errorbar(rule.tpr, precision, yerr=rule.fdr_se, xerr=rule.tpr_se, fmt="none", color=color, lw=0.9)
        face: Look = {"mfc": color, "mec": "white"} if rule.converged else {"mfc": "white", "mec": color}
        handles += ax.plot(rule.tpr, precision, marker, ms=7.5, zorder=4, label=f"rule {rule.Index}", **face)
        texts.append(f"{rule.Index}: {rule.flags:,.0f} flags\nTPR {rule.tpr:.2f}, FDR {rule.fdr:.2f}")
    ax.legend(handles, texts, loc="upper left", bbox_to_anchor=(1.04, 1), frameon=False, labelspacing=1.1)


@public_figure
def plot_power(power: Any) -> Figure:
    """Draw the precision-recall curves that `censar.power_check` returns, with each rule's point.

    >>> data = censar.data.dgp1()
    >>> model = censar.Model(data.formula, data.panel, transform="identity", threshold=data.threshold)
    >>> censar.report.plot_power(censar.power_check(model, runs=1, jobs=1)).get_suptitle()
    'The power to find erased flows'
    """
    if not all(isinstance(getattr(power, name, None), pd.DataFrame) for name in ("summary", "runs", "curves")):
        raise InputError(f"Give what censar.power_check returns, not a {type(power).__name__}.")
    rankings = {
        name: {"color": series_look(position)["color"], "ls": dashes(position)}
        for position, name in enumerate(power.curves["ranking"].unique())
    }
    unconverged = listed(power.summary.index[~power.summary["converged"]])
    figure, (ax,) = sheet(
        "The power to find erased flows",
        f"Means over {count(power.runs['run'].nunique(), 'run')}",
        [Row(height=3.6, lefts=[Y_AXIS], right=2.7, above=0.12)],
        note="Shaded areas span the runs. Points are the rules' means, with bars of one standard error.",
        legend={f"ranked by {name}": look for name, look in rankings.items()},
        warnings=[f"Some fits did not converge, for the rules {unconverged}."] if unconverged else [],
        caution=True,
    )
    for name, curve in power.curves.groupby("ranking", sort=False):
        look = rankings[name]
        ax.fill_between(curve["recall"], curve["lower"], curve["upper"], color=look["color"], alpha=0.12, lw=0)
        ax.plot(curve["recall"], curve["precision"], **look, label=name)
    _rules(ax, power.summary, rankings)
    axis.unit_square(ax, "recall: share of erased flows flagged (TPR)", "precision: share of flags that are right")
    return figure
