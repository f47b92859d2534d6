"""The figure of the methods' agreement."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from censar.common.errors import check_choice
from censar.report import glossary
from censar.report.figures import axis, marks
from censar.report.figures.layout import Row, list_height, sheet
from censar.report.figures.palette import BLUE, FAILURE, GUIDE, HOLLOW, INK, WARNING, Look
from censar.report.figures.style import label, room, style
from censar.report.glossary import METHOD_PAIR
from censar.report.selection import in_years, select, years_of
from censar.runs.results import Results

OUTCOMES: dict[str, Look] = {
    "pass": {"color": BLUE, "marker": "o", "ls": "", "ms": 3.5, "mew": 0, "alpha": 0.6},
    "fail": FAILURE,
    "did not converge": HOLLOW | {"ms": 3.5, "mew": 0.6, "zorder": 1.9},
}
PANELS = 3
MIN_DIFFERENCE = 0.3  # an axis reaches at least this far, so that tiny gaps look tiny
MIN_RATIO = 0.1


def _gaps(ax: Axes, rows: pd.DataFrame, terms: pd.Index, column: str, centre: float, least_reach: float) -> None:
    """Draw a column by term, on an axis that is symmetric about perfect agreement."""
    for outcome, group in rows.groupby("outcome", sort=False):
        ax.plot(marks.numbers(group, column), terms.get_indexer(group["term"]), **OUTCOMES[outcome], label=outcome)
    ax.axvline(centre, **GUIDE)
    axis.name_rows(ax, [], slots=len(terms))
    gaps = np.abs(marks.numbers(rows, column) - centre)
    reach = 1.1 * np.max(gaps, where=np.isfinite(gaps), initial=least_reach)
    ax.set_xlim(centre - reach, centre + reach)


def _pair(axes: list[Axes], rows: pd.DataFrame, terms: pd.Index) -> None:
    difference, beyond, ratio = axes
    first, second = rows[METHOD_PAIR].iloc[0]
    _gaps(difference, rows, terms, "difference", 0, MIN_DIFFERENCE)
    difference.set_title(f"{second} minus {first}", color=WARNING if rows["outcome"].eq("fail").any() else INK)
    difference.set_xlabel("standard errors")
    _gaps(beyond, rows, terms, "beyond", 0, MIN_DIFFERENCE)
    beyond.set(title="Beyond the expected", xlabel="standard errors")
    _gaps(ratio, rows, terms, "se_ratio", 1, MIN_RATIO)
    ratio.set(title="Ratio of standard errors", xlabel=f"{second} over {first}")
    ratio.set_xlim(left=max(ratio.get_xlim()[0], 0))


@style()
def plot_crosscheck(results: Results, *, year: int | None = None, method: str | None = None) -> Figure:
    """Draw how far apart each pair of methods lies, or each pair with ``method``, in all years or in ``year``.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel(countries=20, years=1)
    >>> model = censar.Model(demo.formula, demo.panel)
    >>> results = censar.collect([model.fit("mcem", seed=1), model.fit("ep")])
    >>> censar.report.plot_crosscheck(results).axes[0].get_title("left")
    'ep minus mcem'
    """
    selection = select(results, "crosscheck", year, every_year=True, every_method=True)
    rows = selection.rows
    if method is not None:
        check_choice("method", method, rows[METHOD_PAIR].stack().unique())
        rows = rows[rows[METHOD_PAIR].eq(method).any(axis=1)]
    status = in_years(selection.status, years_of(rows))
    selection = replace(selection, status=status[status["method"].isin(rows[METHOD_PAIR].stack())])
    rows = rows.assign(
        outcome=rows["verdict"].mask(rows["cause"] == "unconverged", "did not converge"),
        beyond=rows["difference"] - rows["expected"],
    )
    pairs = [pair for _, pair in rows.groupby(METHOD_PAIR, sort=False)]
    terms = pd.Index(rows["term"].unique())
    names = [label(term, 30) for term in terms]

    row = Row(height=list_height(len(terms), step=0.18), lefts=[room(names), 0.35, 0.35], right=0.15)
    figure, axes = sheet(
        "Cross-check of the methods",
        selection,
        [row] * len(pairs),
        note="A point for each year. The expected difference is how far a posterior mean should lie from the maximum.",
        legend={outcome: look for outcome, look in OUTCOMES.items() if rows["outcome"].eq(outcome).any()},
        warnings=glossary.disagreements(rows),
    )
    for number, pair in enumerate(pairs):
        panels = axes[PANELS * number : PANELS * (number + 1)]
        _pair(panels, pair, terms)
        axis.write_rows(panels[0], names)
    return figure
