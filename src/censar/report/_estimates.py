"""Figures of the estimates, and of the methods' agreement."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from censar.common.errors import check_choice
from censar.report import _marks as marks
from censar.report import _words as words
from censar.report._choice import Choice, choose, in_years, years_of
from censar.report._sheet import MUTED, Row, grid, label, sheet, style
from censar.runs.results import Results

COLUMNS = ("estimate", "lower", "upper")
POSITIVE = ("sigma", "hidden_rate")


def chosen_terms(rows: pd.DataFrame, terms: str | Sequence[str] | None) -> list[str]:
    """Return the terms that were asked for, or all."""
    known = list(rows["term"].unique())
    asked = [terms] if isinstance(terms, str) else [] if terms is None else list(dict.fromkeys(terms))
    for term in asked:
        check_choice("A term", term, known)
    return asked or known


def _note(choice: Choice, what: str) -> str:
    bare = choice.rows[choice.rows["se"].isna()]
    lacking = f" No standard errors: {words.fits(bare)}." if len(bare) else ""
    return f"With {choice.band} {what}.{lacking}"


def _paths(choice: Choice, terms: list[str]) -> Figure:
    layout, note = grid(len(terms), 1.05 if len(terms) > 3 else 2), _note(choice, "bands")
    figure, axes = sheet("Estimates over the years", choice, layout, note=note, key=marks.method_key(choice, True))
    by_term, years = dict(list(choice.rows.groupby("term"))), choice.years
    for ax, term in zip(axes, terms, strict=True):
        marks.method_paths(ax, by_term[term], COLUMNS, choice)
        if term not in POSITIVE:
            ax.axhline(0, **marks.GUIDE)
        marks.year_axis(ax, years)
        marks.term_panel(ax, term)
    return figure


def _forest(choice: Choice, terms: list[str]) -> Figure:
    """Give each group of terms its own scale, since a rho and an intercept differ a hundredfold."""
    groups: dict[str, list[str]] = {}
    for term in terms:
        group = term if term in (*POSITIVE, "Intercept") else "rho" if term.startswith("rho_") else "slopes"
        groups.setdefault(group, []).append(term)
    rows, methods = choice.rows[choice.rows["term"].isin(terms)], list(choice.rows["method"].unique())
    texts = [
        words.measured(r.estimate, r.se)
        + ("" if pd.isna(r.lower) else f"  ({words.measured(r.lower, r.se)} to {words.measured(r.upper, r.se)})")
        for r in rows.itertuples()
    ]
    rows, step = rows.assign(text=texts), 0.08 + 0.125 * len(methods)
    left, right = marks.room(label(term, 36) for term in terms), marks.room(texts, 7)
    layout = [Row(step * (len(own) + 0.2), [left], 0.3, right, 0.08) for own in groups.values()]
    key = marks.method_key(choice)
    figure, axes = sheet("Estimates", choice, layout, note=_note(choice, "intervals"), key=key)
    for ax, own in zip(axes, groups.values(), strict=True):
        for method, shift in zip(methods, marks.shifts(len(methods), 0.125 / step), strict=True):
            mine = rows[(rows["method"] == method) & rows["term"].isin(own)]
            at = pd.Index(own).get_indexer(mine["term"]) + shift
            marks.intervals(ax, mine, COLUMNS, marks.METHODS[method], at)
            marks.write_rows(ax, mine["text"], right=True, at=at, size=7, color=MUTED)
        if own[0] not in POSITIVE:
            ax.axvline(0, **marks.GUIDE)
        marks.name_rows(ax, [label(term, 36) for term in own])
        ax.locator_params(axis="x", nbins=7)
    return figure


@style()
def plot_coefficients(
    results: Results,
    *,
    year: int | None = None,
    method: str | None = None,
    terms: str | Sequence[str] | None = None,
) -> Figure:
    """Draw each term's path over the years with every method's band, or a forest plot for one ``year``.

    ``method`` and ``terms`` narrow the figure, which shows all by default.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel(countries=20, years=2)
    >>> results = censar.fit_panel(demo.formula, demo.panel, methods="ep", jobs=1, progress=False)
    >>> len(censar.report.plot_coefficients(results, terms=["rho_exporter", "sigma"]).axes)
    2
    """
    choice = choose(results, "coefficients", year, method, every_year=True, every_method=True)
    draw = _paths if len(years_of(choice.rows)) > 1 else _forest
    return draw(choice, chosen_terms(choice.rows, terms))


@style()
def plot_crosscheck(results: Results, *, year: int | None = None, method: str | None = None) -> Figure:
    """Draw how far each other method, or ``method``, lies from the first, in all years or in ``year``.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel(countries=20, years=1)
    >>> model = censar.Model(demo.formula, demo.panel)
    >>> results = censar.collect([model.fit("mcem", seed=1), model.fit("ep")])
    >>> censar.report.plot_crosscheck(results).axes[0].get_title("left")
    'ep minus mcem'
    """
    choice = choose(results, "crosscheck", year, every_year=True, every_method=True)
    rows = choice.rows
    if method is not None:
        check_choice("method", method, rows["method_2"].unique())
        rows = rows[rows["method_2"] == method]
    status = in_years(choice.status, years_of(rows))
    choice = replace(choice, status=status[status["method"].isin({*rows["method_1"], *rows["method_2"]})])
    outcome = rows["verdict"].mask(rows["note"].str.endswith("did not converge"), "did not converge")
    rows = rows.assign(outcome=outcome, beyond=rows["difference"] - rows["expected"])
    looks: dict[str, marks.Look] = {
        "pass": {"color": marks.BLUE, "marker": "o", "ls": "", "ms": 3.5, "mew": 0, "alpha": 0.6},
        "fail": {"color": marks.VERMILION, "marker": "X", "ls": "", "ms": 5.5, "mew": 0, "zorder": 4},
        "did not converge": marks.HOLLOW | {"ms": 3.5, "mew": 0.6, "zorder": 1.9},
    }
    looks = {name: look for name, look in looks.items() if outcome.eq(name).any()}
    terms, pairs = pd.Index(rows["term"].unique()), list(rows.groupby(["method_1", "method_2"], sort=False))
    names = [label(term, 30) for term in terms]
    layout = [Row(0.18 * len(terms) + 0.1, [marks.room(names), 0.35, 0.35], right=0.15)] * len(pairs)
    note = "A point for each year. The expected difference is how far a posterior mean should lie from the maximum."
    figure, axes = sheet("Cross-check of the methods", choice, layout, note=note, key=looks)
    for row, ((first, second), own) in enumerate(pairs):
        panels = [
            ("difference", f"{second} minus {first}", "standard errors", 0, 0.3),
            ("beyond", "Beyond the expected", "standard errors", 0, 0.3),
            ("se_ratio", "Ratio of standard errors", f"{second} over {first}", 1, 0.1),
        ]
        for ax, (column, title, unit, centre, least) in zip(axes[3 * row :], panels, strict=False):
            for name, look in looks.items():
                some = own[own["outcome"] == name]
                ax.plot(marks.numbers(some, column), terms.get_indexer(some["term"]), **look, label=name)
            ax.axvline(centre, **marks.GUIDE)
            marks.name_rows(ax, names if column == "difference" else [], len(terms))
            gaps = np.abs(marks.numbers(own, column) - centre)
            reach = 1.1 * np.max(gaps, where=np.isfinite(gaps), initial=least)
            ax.set(title=title, xlabel=unit, xlim=(max(centre - reach, 0) if centre else -reach, centre + reach))
    return figure
