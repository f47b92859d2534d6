"""The results that the report's tests share, and ways to read a figure."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

import censar
from censar.report.contract import contents, declared_tables
from censar.report.html.document import document
from censar.runs.fit_tables import combine, failure, tabulate
from censar.runs.results import TABLES
from censar.runs.tables import TableSettings

AWKWARD = (
    *("$x^2$", "$\\nosuch{$", "</script><script>window.hit=1</script>", "<img src=x onerror=window.hit=1>"),
    *("_a", "=1+1", "NA", "004", "Côte d'Ivoire", "Россия", "[red]x[/b]", ":smile:", "{{ 7*7 }}", "\x1b[2Jx"),
)


def _run(formula, data, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", censar.FitWarning)
        return censar.fit_panel(formula, data, jobs=1, progress=False, seed=1, **settings)


@cache
def demo():
    return censar.data.demo_panel(countries=24, years=3)


def second_source():
    """A source that hides nothing and has a lower threshold."""
    truth = demo().truth
    value = np.exp(truth["latent"]).round()
    return truth[["year", "exporter", "importer"]].assign(value=value.where(value > 50, 0))


@cache
def panel():
    """Three years by EP and by Gibbs, with a second source. The chains are too short to converge."""
    settings = {"methods": ["ep", "gibbs"], "evidence": second_source(), "options": {"draws": 60, "tune": 30}}
    return _run(demo().formula, demo().panel, **settings)


@cache
def hidden():
    settings = {"methods": "gibbs", "hidden": "exporter", "options": {"draws": 60, "tune": 30}}
    return _run(demo().formula, demo().panel, years=[2023, 2024], **settings)


@cache
def hurdle():
    settings = {"methods": "gibbs", "family": "hurdle", "options": {"draws": 60, "tune": 30}}
    return _run(demo().formula, demo().panel, years=[2024], **settings)


def edited(results, change):
    """Apply ``change`` to every table that has rows."""
    tables = {name: getattr(results, name) for name in TABLES}
    return replace(results, **{name: change(table.copy()) for name, table in tables.items() if len(table)})


def converged(results):
    return edited(results, lambda table: table.assign(converged=True) if "converged" in table else table)


@cache
def awkward():
    """`panel` with labels, a term, a formula and notes that are all markup of some kind."""
    results = panel()
    countries = sorted(results.countries["country"].unique())
    names = {country: f"{AWKWARD[i % 14]}{'2' * (i // 14)}" for i, country in enumerate(countries)}
    names["alliance"] = "$\\nosuch{$ [/b] <i>"
    columns = ("exporter", "importer", "country", "term")
    results = edited(results, lambda table: table.replace({c: names for c in columns if c in table}))
    about = {
        "formula": "y ~ <b id=hit>[/b]",
        "notes": [f"Credit: {AWKWARD[2]}"],
        "evidence": "<b id=hit>",
        "inputs": {"<u>.csv": "ab12"},
    }
    traces = {key: trace.rename(columns=names) for key, trace in results.traces.items()}
    return replace(results, traces=traces, about=results.about | about)


def as_nuts(results):
    """Give Gibbs's draws the name and the records of NUTS, which takes a minute to compile."""
    rng, traces = np.random.default_rng(0), {}
    for (year, method), trace in results.traces.items():
        if method == "gibbs":
            trace = trace.assign(diverging=np.arange(len(trace)) == 70, energy=rng.normal(size=len(trace)))
        traces[year, method.replace("gibbs", "nuts")] = trace
    results = edited(results, lambda t: t.replace({c: {"gibbs": "nuts"} for c in ("method", "method_2")}))
    status = results.status.assign(divergences=results.status["divergences"] + 1)
    estimators = results.about["estimators"] | {"nuts": {"bayesian": True, "divergences": True}}
    return replace(results, status=status, traces=traces, about=results.about | {"estimators": estimators})


@cache
def no_year(threshold=None):
    data = censar.data.dgp1()
    cut = data.threshold if threshold is None else threshold
    return _run(data.formula, data.panel, methods="ep", transform="identity", threshold=cut)


def uncensored():
    return no_year(-np.inf)


@cache
def unknown_flows():
    frame = demo().panel.frame(2024)
    frame.loc[frame.index[::11], "value"] = np.nan
    return _run(demo().formula, censar.read_flows(frame, missing="unknown"), methods="ep")


def _combined(*parts):
    return combine(parts, {}, panel().about | {"evidence": None}, declared_tables())


def all_failed():
    return _combined(failure((2023, "ep"), "too few flows"))


@cache
def one_failed():
    first, last = (tabulate(panel().fits[year, "ep"], TableSettings(declared_tables())) for year in (2022, 2024))
    return _combined(first, failure((2023, "ep"), "too few flows"), last)


@cache
def no_errors():
    fit = panel().fits[2024, "ep"]
    result = fit.fitted.result
    flat = replace(result, covariance=result.covariance * np.nan, problems=("flat likelihood",))
    return _combined(
        tabulate(censar.Fit(fit.model, replace(fit.fitted, result=flat)), TableSettings(declared_tables()))
    )


def none_flagged():
    results = one_failed()
    counts = dict.fromkeys(["flags", "flags_lower", "flags_upper", "density", "lower", "upper"], 0)
    return replace(
        results,
        flags=results.flags.assign(flag="none", flag_probability=0.0),
        densities=results.densities.assign(**counts),
        countries=results.countries.assign(estimate=0.0, lower=0.0, upper=0.0),
        persistence=results.persistence.iloc[:0],
    )


def texts(figure):
    """All that is written on a figure, but for ticks, on one line."""
    written = [*figure.texts, *(text for ax in figure.axes for text in ax.texts)]
    lines = [text.get_text() for text in written] + [ax.get_title("left") for ax in figure.axes]
    return " ".join(" ".join(lines).split())


def bare_page(results):
    """The page without its figures."""
    return document(results, contents(results), {}, {})


def rows(results, table, **where):
    frame = pd.DataFrame(getattr(results, table))
    return frame[frame[list(where)].eq(pd.Series(where)).all(axis=1)]


def points(ax, label):
    return np.concatenate([line.get_xydata() for line in ax.lines if line.get_label() == label])


def bars(ax):
    """The ends of the first set of horizontal intervals."""
    return np.array(ax.collections[0].get_segments())[:, :, 0]


def names(ax):
    return [text.get_text() for text in ax.texts if text.get_ha() == "right"]


def pairs(table):
    return [f"{exporter} → {importer}" for exporter, importer in table[["exporter", "importer"]].to_numpy()]
