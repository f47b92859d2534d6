"""Figures of the estimates and of the countries' own effects."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from censar.report import cells, glossary
from censar.report.figures import axis, marks, public_figure, style
from censar.report.figures.layout import Sheet
from censar.report.figures.style import BLUE, GUIDE, MUTED, Look
from censar.report.selection import (
    Selection,
    by_part_and_side,
    by_scale,
    positive_terms,
    select,
    select_terms,
    with_chosen_intervals,
    years_of,
)
from censar.runs.results import Results

MAX_TERM_LENGTH = 36
METHOD_STEP = 0.125  # inches between the methods' intervals for a term
TERM_GAP = 0.08
MODEL_END: Look = {"marker": "|", "ms": 5, "mew": 0.8, "ls": "", "color": MUTED}

EFFECT: Look = {"color": BLUE, "marker": "o"}


def _note(selection: Selection, shown_as: str) -> str:
    note = f"With {glossary.band_of_terms(selection.results, selection.methods)} {shown_as}."
    without_errors = selection.rows[selection.rows["se"].isna()]
    if len(without_errors):
        note += f" No standard errors: {glossary.fits(without_errors)}."
    return note


def _paths(selection: Selection, terms: list[str]) -> Figure:
    sheet = Sheet("Estimates over the years", selection)
    positive = positive_terms(selection.rows)
    by_term = dict(list(with_chosen_intervals(selection).groupby("term")))
    for ax, term in zip(sheet.grid(len(terms), 1.05 if len(terms) > 3 else 2), terms, strict=True):
        marks.method_paths(ax, by_term[term], marks.ESTIMATE, selection)
        if term not in positive:
            ax.axhline(0, **GUIDE)
        axis.years(ax, selection.years)
        axis.term_panel(ax, term)
    return sheet.finish(_note(selection, "bands"), marks.method_legend(selection, paths=True))


def _forest(selection: Selection, terms: list[str]) -> Figure:
    """Give each group of terms its own scale, since a rho and an intercept differ a hundredfold."""
    positive = positive_terms(selection.rows)
    methods = list(selection.rows["method"].unique())
    rows = with_chosen_intervals(selection)
    step = TERM_GAP + METHOD_STEP * len(methods)
    model_ends = ["model_lower", "model_upper"] if selection.results.about["robust"] else []
    sheet = Sheet("Estimates", selection)
    for group in by_scale(selection.rows, terms):
        (ax,) = sheet.row(1, step=step)
        for method, offset in zip(methods, marks.offsets(len(methods), METHOD_STEP / step), strict=True):
            shown = rows[(rows["method"] == method) & rows["term"].isin(group)]
            at = pd.Index(group).get_indexer(shown["term"]) + offset
            marks.intervals(ax, shown, marks.ESTIMATE, style.method_look(selection.results, method), at)
            for end in model_ends:
                ax.plot(marks.numbers(shown, end), at, **MODEL_END)
            axis.write_rows(ax, cells.measured(shown, shown["se"]), "right", at, size=style.SMALL_SIZE, color=MUTED)
        if group[0] not in positive:
            ax.axvline(0, **GUIDE)
        axis.name_rows(ax, style.labels(group, MAX_TERM_LENGTH))
        ax.locator_params(axis="x", nbins=7)
    legend = marks.method_legend(selection) | ({"ends of the model's own interval": MODEL_END} if model_ends else {})
    return sheet.finish(_note(selection, "intervals"), legend)


@public_figure
def plot_coefficients(
    results: Results,
    *,
    year: int | None = None,
    method: str | None = None,
    terms: str | Sequence[str] | None = None,
) -> Figure:
    """Draw each term's path over the years with every method's band, or a forest plot for one ``year``.

    >>> len(censar.report.plot_coefficients(results, terms=["rho_exporter", "sigma"]).axes)
    2
    """
    selection = select(results, "coefficients", year, method, every_year=True, every_method=True)
    draw = _paths if len(years_of(selection.rows)) > 1 else _forest
    return draw(selection, select_terms(selection.rows, terms))


def _every_country(ax: Axes, rows: pd.DataFrame, title: str) -> None:
    rank = np.arange(1, len(rows) + 1)
    ax.vlines(rank, rows["lower"], rows["upper"], color=BLUE, lw=0.8, alpha=0.45)
    marks.points(ax, rank, rows["estimate"], rows["converged"], EFFECT | {"ms": 2}, "estimate")
    ax.axhline(0, **GUIDE)
    ax.set(title=title, xlabel="rank", ylabel="effect")
    axis.whole_numbers(ax.xaxis, 5)


def _named(ax: Axes, rows: pd.DataFrame, top: int) -> None:
    shown = rows if len(rows) <= 2 * top else pd.concat([rows.head(top), rows.tail(top)])
    marks.ranking(ax, shown, marks.ESTIMATE, EFFECT, style.labels(shown["country"]), title="By name")
    ax.axvline(0, **GUIDE)
    if len(shown) < len(rows):
        ax.axhline(top - 0.5, **GUIDE)
        ax.set_title(f"The {top} highest and lowest")


@public_figure
def plot_country_effects(
    results: Results, *, year: int | None = None, method: str | None = None, top: int = 8
) -> Figure:
    """Draw the sorted country effects of each side and part, and name the ``top`` highest and lowest.

    >>> results = censar.fit_panel(f"{demo.formula} + (1 | exporter)", demo.panel, methods="ep", jobs=1)
    >>> censar.report.plot_country_effects(results).get_suptitle()
    'Country effects'
    """
    selection = select(results, "country_effects", year, method)
    sheet = Sheet("Country effects", selection)
    for title, rows in by_part_and_side(selection.rows).items():
        every, by_name = sheet.row(2)
        _every_country(every, rows, title)
        _named(by_name, rows, top)
    return sheet.finish(f"On the latent scale, with {selection.band} intervals.", marks.convergence_legend(selection))
