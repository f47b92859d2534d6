"""The figure of a power check."""

from itertools import cycle
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from censar.common.errors import InputError
from censar.common.phrases import count, listed
from censar.report.figures import axis, public_figure, style
from censar.report.figures.layout import Sheet
from censar.report.figures.style import MUTED, Look


def _rules(ax: Axes, summary: pd.DataFrame, rankings: dict[str, Look]) -> None:
    """Draw each rule's point. One that is named for a ranking takes its colour."""
    handles = []
    texts = []
    for rule, marker in zip(summary.fillna(0).itertuples(), cycle(style.MARKERS)):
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
        name: {"color": style.series_look(position)["color"], "ls": style.dashes(position)}
        for position, name in enumerate(power.curves["ranking"].unique())
    }
    sheet = Sheet("The power to find erased flows", f"Means over {count(power.runs['run'].nunique(), 'run')}")
    (ax,) = sheet.row(1, 3.6, right=2.6)
    for name, curve in power.curves.groupby("ranking", sort=False):
        look = rankings[name]
        ax.fill_between(curve["recall"], curve["lower"], curve["upper"], color=look["color"], alpha=0.12, lw=0)
        ax.plot(curve["recall"], curve["precision"], **look, label=name)
    _rules(ax, power.summary, rankings)
    axis.unit_square(ax, "recall: share of erased flows flagged (TPR)", "precision: share of flags that are right")
    note = "Shaded areas span the runs. Points are the rules' means, with bars of one standard error."
    unconverged = listed(power.summary.index[~power.summary["converged"]])
    warnings = [f"Some fits did not converge, for the rules {unconverged}."] if unconverged else []
    return sheet.finish(note, {f"ranked by {name}": look for name, look in rankings.items()}, warnings, caution=True)
