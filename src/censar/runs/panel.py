"""The panel run: every year by every method, in parallel, saved as it goes."""

import platform
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from functools import lru_cache
from importlib.metadata import version
from os import PathLike
from typing import Any

from joblib import cpu_count

from censar import __version__
from censar.common.errors import FitWarning, InputError, check_count, check_share, each_warning_once, warn
from censar.common.progress import bar
from censar.common.workers import as_completed
from censar.data import Panel
from censar.data.design.formula import parse
from censar.data.design.sources import as_panel
from censar.fit import Fit
from censar.methods import BAYESIAN, METHODS, checked, defaults
from censar.model import Model
from censar.runs import fit_file as storage
from censar.runs import tables as tabulate
from censar.runs.folder import Folder, SavedFits, fit_name
from censar.runs.results import Key, Results
from censar.runs.tables import Digest

LIBRARIES = ("numpy", "scipy", "pandas", "numba", "pymc", "pytensor", "nutpie", "arviz")


def _about(model: Model, level: float, fdr: float, **more: Any) -> dict[str, Any]:
    check_share("level (--level)", level)
    check_share("fdr (--fdr)", fdr)
    return {
        "formula": model.formula,
        "effects": list(model.effects),
        "transform": model._network.transform,
        "threshold": None if model._given_threshold is None else repr(model._given_threshold),
        "priors": {name: repr(prior) for name, prior in model._chosen.items()},
        "hidden": model.hidden,
        "level": level,
        "fdr": fdr,
        "notes": list(model.notes),
        **more,
        "versions": {
            "censar": __version__,
            "python": platform.python_version(),
            **{p: version(p) for p in LIBRARIES},
        },
    }


def _work(
    model: Model, method: str, options: dict[str, Any], saved: Fit | None, level: float, fdr: float
) -> tuple[Fit | None, Digest]:
    """Fit unless a saved fit is given, and digest. Return the fit if it is new. No error leaves this function."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)  # the caller reports them, whichever process this is
            fit = saved or model.fit(method, **options)
        return None if saved else fit, tabulate.digest(fit, level, fdr)
    except Exception as error:
        message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return None, tabulate.failure((model.year, method), message)


@each_warning_once()
def _plan(
    formula: str, panel: Panel, keys: Sequence[Key], settings: dict[str, Any]
) -> tuple[dict[Key, Model], dict[Key, Digest]]:
    """Return the model of each fit that can be made, and a failure for each that a year's data rule out."""
    build = lru_cache(1)(lambda year: Model(formula, panel, year=year, **settings))
    todo, failures = {}, {}
    for year, method in keys:
        try:
            model = build(year)
            model._separation(method)
        except InputError as error:
            failures[year, method] = tabulate.failure((year, method), str(error))
            continue
        model._check_method(method)
        todo[year, method] = model
    return todo, failures


def _options_by_method(methods: Sequence[str], options: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    if not methods or len(set(methods)) < len(methods):
        raise InputError(f"methods (--method) must name one or more of {', '.join(METHODS)}, each once.")
    by_method = {method: {k: v for k, v in options.items() if k in defaults(method)} for method in methods}
    if unused := sorted(set(options).difference(*by_method.values())):
        raise InputError(f"{', '.join(unused)}: not an option of {' or '.join(methods)}.")
    return by_method


def fit_panel(
    formula: str,
    data: Any,
    *,
    years: Iterable[int] | None = None,
    methods: str | Sequence[str] = ("mcem",),
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | PathLike[str] | None = None,
    report: bool = True,
    level: float = 0.95,
    fdr: float = 0.1,
    progress: bool = True,
    options: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Results:
    """Fit each year by each method, and tabulate estimates, cross-checks, flags and checks of fit.

    Each fit equals ``Model(formula, data, year=year, **settings).fit(method, seed=seed)``, whatever the number of
    workers. A year that fails is recorded in ``status`` with a warning, and the others go on.

    Parameters
    ----------
    formula, data, **settings
        As for `Model`: ``effects``, ``transform``, ``threshold``, ``priors``, ``hidden``.
    years
        All of the data's by default.
    methods
        ``("mcem",)`` by default. The first is cross-checked against each of the others.
    seed
        0 by default.
    jobs, scheduler
        The number of cores to use, all by default; or the address of a Dask scheduler.
    out, report
        A folder for the fits, the CSV files and, unless ``report`` is False, the figures and ``report.html``. A run
        resumes from the fits there that match its data and settings.
    level, fdr
        The intervals' level, 0.95, and with hidden flows the false discovery rate, 0.1.
    options
        Options of `Model.fit`, such as ``{"draws": 2000}``. Each goes to the methods that take it.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel()
    >>> censar.fit_panel(demo.formula, demo.panel, years=[2023, 2024], methods=["mcem", "ep"], jobs=1)
    <Results: 4 of 4 fits converged; mcem, ep; 2 years>
    """
    methods = [methods] if isinstance(methods, str) else list(methods)
    jobs = cpu_count() if jobs is None else jobs
    by_method = _options_by_method(methods, options or {})
    recorded = {method: checked(method, by_method[method]) for method in methods}
    check_count("seed (--seed)", seed, 0)
    check_count("jobs (--jobs)", jobs)
    panel = as_panel(parse(formula), data, settings.get("transform", "log"))
    chosen = panel.years if years is None else tuple(dict.fromkeys(panel.choose_year(year) for year in years))
    if not chosen:
        raise InputError("years is empty. Leave it out to fit every year.")
    keys = [(year, method) for year in sorted(chosen, key=lambda year: year or 0) for method in methods]
    todo, digests = _plan(formula, panel, keys, settings)
    if not todo:
        raise InputError("\n".join(list(dict.fromkeys(each.problem for each in digests.values()))[:5]))
    about = _about(next(iter(todo.values())), level, fdr, seed=int(seed), methods=recorded, inputs=panel.sources)
    marks = {
        key: storage.fingerprint(todo[key], key[1], int(seed), recorded[key[1]]) if key in todo else "" for key in keys
    }
    folder, kept = None if out is None else Folder(out), dict[Key, Fit]()
    if folder:
        folder.begin(about, marks)
    # One year's chains use the cores better than its methods would.
    workers = 1 if len(chosen) == 1 else min(jobs, len(todo))
    here = workers == 1 and scheduler is None  # then each fit shows its own progress

    def tasks() -> Iterator[tuple[Any, ...]]:
        # NUTS goes first. It takes longest, and joblib replaces a worker that grows after its first task, as one
        # does when it compiles the PyMC model.
        for key in sorted(todo, key=lambda key: key[1] != "nuts"):
            cores = {"cores": 1 if scheduler else jobs // workers} if key[1] in BAYESIAN else {}
            saved = folder.reusable(key, marks[key]) if folder else None
            own = {"seed": seed, "progress": progress and here, **cores, **by_method[key[1]]}
            yield todo[key], key[1], own, saved, level, fdr

    with bar(f"Making {len(todo)} fits", progress and not here) as show:
        try:
            for fit, digest in as_completed(_work, tasks(), workers, scheduler):
                if fit and folder:
                    fit.save(folder.path / fit_name(digest.key))
                elif fit:
                    kept[digest.key] = fit
                digests[digest.key] = digest
                show(len(digests) / len(keys))
        except BrokenExecutor:
            lost = "a worker process died, perhaps for lack of memory; run again with fewer jobs (--jobs)"
            digests |= {key: tabulate.failure(key, lost) for key in keys if key not in digests}
    made = [key for key in keys if digests[key].light]
    fits = SavedFits(folder, {key: marks[key] for key in made}) if folder else {key: kept[key] for key in made}
    results = tabulate.combine([digests[key] for key in keys], fits, about)
    for key in keys:
        for message in digests[key].warnings():
            warn(message)
    if folder:
        with bar("Writing tables and the report", progress):
            folder.publish(results, report, jobs)
    return results


def collect(
    fits: Iterable[Fit] | str | PathLike[str],
    *,
    level: float | None = None,
    fdr: float | None = None,
    jobs: int = 1,
) -> Results:
    """Tabulate fits of one model, or those of a run folder, as `fit_panel` does.

    ``level`` and ``fdr`` default to the folder's, or else to 0.95 and 0.1. No saved formula is run.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel()
    >>> model = censar.Model(demo.formula, demo.panel, year=2024)
    >>> results = censar.collect([model.fit("mcem", seed=1), model.fit("ep", seed=1)])
    >>> set(results.crosscheck["verdict"])
    {'pass'}
    """
    check_count("jobs (--jobs)", jobs)
    failures: dict[Key, Digest] = {}
    by_key: Mapping[Key, Fit]
    if isinstance(fits, str | PathLike):
        folder = Folder(fits)
        marks, lost = folder.contents()
        failures = {key: tabulate.failure(key, message) for key, message in lost.items()}
        keys, about = list(marks), dict(folder.record["about"])
        by_key = SavedFits(folder, {key: mark for key, mark in marks.items() if key not in lost})
    else:
        listed = [fits] if isinstance(fits, Fit) else list(fits)
        if not listed or not all(isinstance(fit, Fit) for fit in listed):
            raise InputError("Give a list of one or more fits, or the path of a run folder.")
        by_key = {(fit.model.year, fit.method): fit for fit in listed}
        if (
            len(by_key) < len(listed)
            or len({(fit.model.formula, fit.model.effects, fit.model.hidden) for fit in listed}) > 1
        ):
            raise InputError("The fits must be of one model, with one for each year and method. See censar.compare.")
        keys = sorted(by_key, key=lambda key: key[0] or 0)
        about = _about(
            listed[0].model,
            0.95,
            0.1,
            seed=listed[0].seed,
            methods={f.method: f.options for f in listed},
            inputs={},
        )
    for name, value in (("level", level), ("fdr", fdr)):
        about[name] = about[name] if value is None else value
        check_share(f"{name} (--{name})", about[name])
    tasks = ((fit, about["level"], about["fdr"]) for fit in by_key.values())
    digests = failures | {each.key: each for each in as_completed(tabulate.digest, tasks, min(jobs, len(by_key)))}
    return tabulate.combine([digests[key] for key in keys], by_key, about)
