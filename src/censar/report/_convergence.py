"""Figures of how the fits ran."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from censar.report import _marks as marks
from censar.report import _words as words
from censar.report._choice import Choice, choose, years_of
from censar.report._estimates import chosen_terms
from censar.report._sheet import INK, Row, grid, label, sheet, style
from censar.runs.results import Results

MOST_R_HAT, LEAST_ESS = 1.01, 400  # the limits by which the samplers judge themselves
MOST_DRAWS = 250
RECORDED = {"loglik": "log-likelihood", "draws": "draws in the E-step", "mc_error": "Monte Carlo error"}


def _recorded(trace: pd.DataFrame, name: str, terms: Sequence[str]) -> pd.Series | None:
    """Return what the method recorded. It has a trailing underscore if a term has the same name."""
    return trace.get(f"{name}_" if name in terms else name)


def _iterations(choice: Choice, trace: pd.DataFrame, terms: list[str], everything: bool) -> Figure:
    panels, look = [(term, trace[term]) for term in terms], marks.METHODS[choice.key[1]]
    for name, title in RECORDED.items() if everything else ():
        if (values := _recorded(trace, name, terms)) is not None:
            panels.append((title, values))
    layout, note = grid(len(panels), 0.8), "Values after each iteration. Iteration 0 is the start."
    figure, axes = sheet("The path to the maximum", choice, layout, note=note)
    for place, (ax, (title, values)) in enumerate(zip(axes, panels, strict=True)):
        color = look["color"] if place < len(terms) else INK
        ax.plot(trace.index, values.to_numpy(float), color=color, marker=look["marker"], ms=2.5)
        ax.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        ax.locator_params(axis="y", nbins=3)
        marks.term_panel(ax, title)
    return figure


def _chains(choice: Choice, trace: pd.DataFrame, terms: list[str]) -> Figure:
    chains, draws = (trace.index.get_level_values(name).nunique() for name in ("chain", "draw"))
    thin, layout = -(-draws // MOST_DRAWS), grid(len(terms), 0.8)
    diverging = _recorded(trace, "diverging", list(choice.rows["term"]))
    diverged = [] if diverging is None else np.flatnonzero(diverging.to_numpy()) % draws
    tick: marks.Look = {"color": INK, "marker": "|", "ls": "", "ms": 6}
    note = f"{words.count(chains, 'chain')} of {draws:,} draws after warm-up, a colour each."
    note += f" One draw in {thin} is drawn." * (thin > 1)
    key = {"divergence": tick} if len(diverged) else None
    figure, axes = sheet("The sampler's chains", choice, layout, note=note, key=key)
    for ax, term in zip(axes, terms, strict=True):
        ax.set_prop_cycle(color=marks.SERIES)
        values = trace[term].to_numpy().reshape(chains, draws)
        ax.plot(np.arange(draws)[::thin], values[:, ::thin].T, lw=0.45, alpha=0.75)
        if len(diverged):
            ax.plot(diverged, np.full(len(diverged), 0.04), transform=ax.get_xaxis_transform(), **tick)
        ax.locator_params(nbins=3)
        ax.set_xlim(0, draws)
        marks.term_panel(ax, term)
    return figure


@style()
def plot_trace(
    results: Results,
    *,
    year: int | None = None,
    method: str | None = None,
    terms: str | Sequence[str] | None = None,
) -> Figure:
    """Draw one fit's iterations, or its chains if it was sampled, for all ``terms`` or some.

    The fit is the last year's by default, by a converged Bayesian method if there is one.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel(countries=20, years=2)
    >>> results = censar.fit_panel(demo.formula, demo.panel, methods="ep", jobs=1, progress=False)
    >>> censar.report.plot_trace(results, year=2023, terms="sigma").get_suptitle()
    'The path to the maximum'
    """
    choice = choose(results, "coefficients", year, method)
    trace, shown = results.traces[choice.key], chosen_terms(choice.rows, terms)
    if "chain" in trace.index.names:
        return _chains(choice, trace, shown)
    return _iterations(choice, trace, shown, terms is None)


def _energy(ax: Axes, energy: pd.Series, year: int | None) -> None:
    values = energy.unstack().to_numpy(float)
    centred, steps = values - values.mean(axis=1, keepdims=True), np.diff(values, axis=1)
    edges = np.histogram_bin_edges(np.concatenate([centred.ravel(), steps.ravel()]), 36)
    ax.stairs(np.histogram(centred, edges, density=True)[0], edges, fill=True, color=marks.SKY, label="energy")
    ax.stairs(np.histogram(steps, edges, density=True)[0], edges, color=INK, label="its change")
    bfmi = (steps**2).mean(axis=1) / values.var(axis=1)
    ax.set(title=f"Energy{words.during([year])}: least BFMI {bfmi.min():.2f}", yticks=[])
    ax.spines["left"].set_visible(False)
    ax.legend(frameon=False, loc="upper right", handlelength=1.2)


@style()
def plot_diagnostics(results: Results, *, year: int | None = None, method: str | None = None) -> Figure:
    """Draw the samplers' ESS and R-hat, and for NUTS its divergences and the last year's energy.

    All years and both samplers are shown, unless ``year`` or ``method`` is given.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel(countries=20, years=1)
    >>> results = censar.collect([censar.Model(demo.formula, demo.panel).fit("gibbs", seed=1, cores=1)])
    >>> [ax.get_title("left") for ax in censar.report.plot_diagnostics(results).axes]
    ['Effective sample size', 'R-hat']
    """
    choice = choose(results, "coefficients", year, method, every_year=True, every_method=True, among=words.BAYESIAN)
    rows, status = choice.rows, choice.status[~choice.status["failed"]]
    terms, nuts = pd.Index(rows["term"].unique()), status[status["method"] == "nuts"]
    names = [*(label(term, 30) for term in terms), "worst of all checked"]
    layout = [Row(0.19 * len(names) + 0.1, [marks.room(names), 0.4], 0.3, 0.15)]
    layout += [Row(1.3, [marks.room(names), 0.4], 0.3, 0.15)] * bool(len(nuts))
    note = f"A point for each year. A fit needs an ESS of {LEAST_ESS} or more and an R-hat of {MOST_R_HAT} or less."
    figure, axes = sheet("Sampler diagnostics", choice, layout, note=note, key=marks.method_key(choice))
    panels = [
        ("ess", "min_ess", "Effective sample size", LEAST_ESS),
        ("r_hat", "max_r_hat", "R-hat", MOST_R_HAT),
    ]
    for ax, (column, worst, title, limit) in zip(axes, panels, strict=False):
        for name, shift in zip(choice.methods, marks.shifts(len(choice.methods), 0.35), strict=True):
            own, fits = rows[rows["method"] == name], status[status["method"] == name]
            look = marks.METHODS[name] | {"ms": 3, "mew": 0.8, "alpha": 0.8}
            at = terms.get_indexer(own["term"]) + shift
            marks.points(ax, own[column], at, own["converged"], look, column)
            marks.points(ax, fits[worst], [len(terms) + shift] * len(fits), fits["converged"], look, worst)
        ax.axvline(limit, **marks.GUIDE)
        marks.name_rows(ax, names if column == "ess" else [], len(names))
        ax.set_title(title)
    axes[0].set_xlim(left=0)
    if len(nuts):
        years, counts = years_of(nuts), marks.numbers(nuts, "divergences")
        axes[2].vlines(marks.places(nuts), 0, counts, color=marks.ORANGE)
        marks.points(axes[2], marks.places(nuts), counts, nuts["converged"], marks.METHODS["nuts"], "divergences")
        marks.year_axis(axes[2], years)
        axes[2].yaxis.set_major_locator(MaxNLocator(4, integer=True))
        most = max(counts.max(), 1)
        axes[2].set(title=f"Divergences: {counts.sum():,.0f} in all", ylim=(-0.08 * most, 1.1 * most))
        if (energy := _recorded(results.traces[years[-1], "nuts"], "energy", list(terms))) is not None:
            _energy(axes[3], energy, years[-1])
    return figure
