"""Figures of how the fits ran, and of how far the methods agree."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from censar.common.errors import check_choice
from censar.common.phrases import count, in_year
from censar.report import glossary
from censar.report.figures import axis, marks, public_figure, style
from censar.report.figures.layout import Sheet
from censar.report.figures.style import BLUE, GUIDE, INK, Look
from censar.report.glossary import METHOD_PAIR
from censar.report.selection import Selection, in_years, select, select_terms, years_of
from censar.runs.results import Results

MAX_DRAWS = 250  # of a chain; a longer one is thinned
TRACE_HEIGHT = 0.8
TERM_STEP = 0.185  # inches
MAX_TERM_LENGTH = 30
ENERGY_BINS = 36
RECORDED = {"loglik": "log-likelihood", "draws": "draws in the E-step", "mc_error": "Monte Carlo error"}
DIVERGENCE: Look = {"color": INK, "marker": "|", "ls": "", "ms": 6}
DIVERGENCE_HEIGHT = 0.04  # as a share of the panel's

OUTCOMES: dict[str, Look] = {
    "pass": {"color": BLUE, "marker": "o", "ls": "", "ms": 3.5, "mew": 0, "alpha": 0.6},
    "fail": style.FAILURE,
    "did not converge": style.HOLLOW | {"ms": 3.5, "mew": 0.6, "zorder": 1.9},
}
MIN_DIFFERENCE = 0.3  # an axis reaches at least this far, so that tiny gaps look tiny
MIN_RATIO = 0.1


def _recorded(trace: pd.DataFrame, name: str, terms: Sequence[str]) -> pd.Series | None:
    """Return what the method recorded. It has a trailing underscore if a term has the same name."""
    return trace.get(f"{name}_" if name in terms else name)


def _iterations(selection: Selection, trace: pd.DataFrame, terms: list[str], with_records: bool) -> Figure:
    look = style.method_look(selection.results, selection.methods[0])
    panels = [(term, trace[term], look["color"]) for term in terms]
    for name, title in RECORDED.items():
        values = _recorded(trace, name, terms)
        if with_records and values is not None:
            panels.append((title, values, INK))
    sheet = Sheet("The path to the maximum", selection)
    for ax, (title, values, color) in zip(sheet.grid(len(panels), TRACE_HEIGHT), panels, strict=True):
        ax.plot(trace.index, values.to_numpy(float), color=color, marker=look["marker"], ms=2.5)
        axis.whole_numbers(ax.xaxis, 4)
        ax.locator_params(axis="y", nbins=3)
        axis.term_panel(ax, title)
    return sheet.finish("Values after each iteration. Iteration 0 is the start.")


def _chains(selection: Selection, trace: pd.DataFrame, terms: list[str]) -> Figure:
    chains = trace.index.get_level_values("chain").nunique()
    draws = trace.index.get_level_values("draw").nunique()
    thinning = math.ceil(draws / MAX_DRAWS)
    diverging = _recorded(trace, "diverging", list(selection.rows["term"]))
    divergent_draws = [] if diverging is None else np.flatnonzero(diverging.to_numpy()) % draws
    note = f"{count(chains, 'chain')} of {draws:,} draws after warm-up, a colour each."
    if thinning > 1:
        note += f" One draw in {thinning} is drawn."
    sheet = Sheet("The sampler's chains", selection)
    for ax, term in zip(sheet.grid(len(terms), TRACE_HEIGHT), terms, strict=True):
        ax.set_prop_cycle(color=style.SERIES)
        values = trace[term].to_numpy().reshape(chains, draws)
        ax.plot(np.arange(draws)[::thinning], values[:, ::thinning].T, lw=0.45, alpha=0.75)
        if len(divergent_draws):
            heights = np.full(len(divergent_draws), DIVERGENCE_HEIGHT)
            ax.plot(divergent_draws, heights, transform=ax.get_xaxis_transform(), **DIVERGENCE)
        ax.locator_params(nbins=3)
        ax.set_xlim(0, draws)
        axis.term_panel(ax, term)
    return sheet.finish(note, {"divergence": DIVERGENCE} if len(divergent_draws) else {})


@public_figure
def plot_trace(
    results: Results,
    *,
    year: int | None = None,
    method: str | None = None,
    terms: str | Sequence[str] | None = None,
) -> Figure:
    """Draw one fit's iterations, or its chains if it was sampled, for all ``terms`` or some.

    >>> censar.report.plot_trace(results, year=2023, terms="sigma").get_suptitle()
    'The path to the maximum'
    """
    selection = select(results, "coefficients", year, method)
    trace = results.traces[selection.key]
    shown = select_terms(selection.rows, terms)
    if "chain" in trace.index.names:
        return _chains(selection, trace, shown)
    return _iterations(selection, trace, shown, with_records=terms is None)


def _diagnostic(ax: Axes, selection: Selection, terms: pd.Index, column: str, worst: str) -> None:
    """Draw a column of the coefficients by term, and in a last row each fit's ``worst`` from its status."""
    fitted = selection.status[~selection.status["failed"]]
    for method, offset in zip(selection.methods, marks.offsets(len(selection.methods), 0.35), strict=True):
        rows = selection.rows[selection.rows["method"] == method]
        fits = fitted[fitted["method"] == method]
        look = style.method_look(selection.results, method) | {"ms": 3, "mew": 0.8, "alpha": 0.8}
        if len(fits):
            marks.points(ax, rows[column], terms.get_indexer(rows["term"]) + offset, rows["converged"], look, column)
            marks.points(ax, fits[worst], np.full(len(fits), len(terms) + offset), fits["converged"], look, worst)


def _divergences(ax: Axes, fits: pd.DataFrame, look: Look, name: str) -> None:
    x = marks.year_positions(fits)
    counts = marks.numbers(fits, "divergences")
    ax.vlines(x, 0, counts, color=look["color"])
    marks.points(ax, x, counts, fits["converged"], look, "divergences")
    axis.years(ax, years_of(fits))
    axis.whole_numbers(ax.yaxis, 4)
    highest = max(counts.max(), 1)
    ax.set(title=f"Divergences of {name}: {counts.sum():,.0f} in all", ylim=(-0.08 * highest, 1.1 * highest))


def _energy(ax: Axes, energy: pd.Series | None, year: int | None) -> None:
    """Draw the energy and its change from draw to draw. The BFMI is the ratio of their variances."""
    if energy is None:
        ax.set_axis_off()
        return
    values = energy.unstack().to_numpy(float)
    centred = values - values.mean(axis=1, keepdims=True)
    changes = np.diff(values, axis=1)
    edges = np.histogram_bin_edges(np.concatenate([centred.ravel(), changes.ravel()]), ENERGY_BINS)
    ax.stairs(np.histogram(centred, edges, density=True)[0], edges, fill=True, color=style.SKY, label="energy")
    ax.stairs(np.histogram(changes, edges, density=True)[0], edges, color=INK, label="its change")
    bfmi = (changes**2).mean(axis=1) / values.var(axis=1)
    ax.set(title=f"Energy{in_year(year)}: min BFMI {bfmi.min():.2f}", yticks=[])
    ax.spines["left"].set_visible(False)
    ax.legend(frameon=False, loc="upper right", handlelength=1.2)


@public_figure
def plot_diagnostics(results: Results, *, year: int | None = None, method: str | None = None) -> Figure:
    """Draw the samplers' ESS and R-hat, and for one that can diverge its divergences and the last year's energy.

    >>> results = censar.collect([censar.Model(demo.formula, demo.panel, year=2024).fit("gibbs", seed=1, cores=1)])
    >>> [ax.get_title("left") for ax in censar.report.plot_diagnostics(results).axes]
    ['Effective sample size', 'R-hat']
    """
    selection = select(results, "coefficients", year, method, every_year=True, every_method=True, only_bayesian=True)
    limits = results.about["limits"]
    terms = pd.Index(selection.rows["term"].unique())
    fitted = selection.status[~selection.status["failed"]]
    sheet = Sheet("Sampler diagnostics", selection)

    ess, r_hat = sheet.row(2, step=TERM_STEP)
    _diagnostic(ess, selection, terms, "ess", worst="min_ess")
    ess.axvline(limits["ess"], **GUIDE)
    names = [*style.labels(terms, MAX_TERM_LENGTH), "worst of all checked"]
    axis.name_rows(ess, names, title="Effective sample size", xlim=(0, None))
    _diagnostic(r_hat, selection, terms, "r_hat", worst="max_r_hat")
    r_hat.axvline(limits["r_hat"], **GUIDE)
    axis.name_rows(r_hat, [], title="R-hat")

    for name, fits in fitted.groupby("method", sort=False):
        if results.about["estimators"][name]["divergences"]:
            left, right = sheet.row(2, 1.3)
            last = years_of(fits)[-1]
            _divergences(left, fits, style.method_look(results, str(name)), str(name))
            _energy(right, _recorded(results.traces[last, str(name)], "energy", list(terms)), last)
    needs = f"an ESS of {limits['ess']} or more and an R-hat of {limits['r_hat']} or less"
    return sheet.finish(f"A point for each year. A fit needs {needs}.", marks.method_legend(selection))


def _gaps(ax: Axes, rows: pd.DataFrame, terms: pd.Index, column: str, centre: float, min_reach: float) -> None:
    """Draw a column by term, on an axis that is symmetric about perfect agreement."""
    for outcome, group in rows.groupby("outcome", sort=False):
        ax.plot(marks.numbers(group, column), terms.get_indexer(group["term"]), **OUTCOMES[outcome], label=outcome)
    ax.axvline(centre, **GUIDE)
    axis.name_rows(ax, [])
    gaps = np.abs(marks.numbers(rows, column) - centre)
    reach = 1.1 * np.max(gaps, where=np.isfinite(gaps), initial=min_reach)
    ax.set_xlim(centre - reach, centre + reach)


def _pair(axes: list[Axes], rows: pd.DataFrame, terms: pd.Index) -> None:
    difference, beyond, ratio = axes
    first, second = rows[METHOD_PAIR].iloc[0]
    _gaps(difference, rows, terms, "difference", 0, MIN_DIFFERENCE)
    axis.name_rows(difference, style.labels(terms, MAX_TERM_LENGTH))
    difference.set_title(f"{second} minus {first}", color=style.WARNING if rows["outcome"].eq("fail").any() else INK)
    difference.set_xlabel("standard errors")
    _gaps(beyond, rows, terms, "beyond", 0, MIN_DIFFERENCE)
    beyond.set(title="Beyond the expected", xlabel="standard errors")
    _gaps(ratio, rows, terms, "se_ratio", 1, MIN_RATIO)
    ratio.set(title="Ratio of standard errors", xlabel=f"{second} over {first}")
    ratio.set_xlim(left=max(ratio.get_xlim()[0], 0))


@public_figure
def plot_crosscheck(results: Results, *, year: int | None = None, method: str | None = None) -> Figure:
    """Draw how far apart each pair of methods lies, or each pair with ``method``, in all years or in ``year``.

    >>> ep = results.fits[2024, "ep"]
    >>> results = censar.collect([ep.model.fit("mcem", seed=1), ep])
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
    sheet = Sheet("Cross-check of the methods", selection)
    for _, pair in rows.groupby(METHOD_PAIR, sort=False):
        _pair(sheet.row(3, step=TERM_STEP), pair, pd.Index(rows["term"].unique()))
    note = "A point for each year. The expected difference is how far a posterior mean should lie from the maximum."
    legend = {outcome: look for outcome, look in OUTCOMES.items() if rows["outcome"].eq(outcome).any()}
    return sheet.finish(note, legend, glossary.disagreements(rows))
