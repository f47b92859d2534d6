"""The whole job: fit a panel, tabulate it, and write the folder with its report.

Only here do the runs and the report meet.
"""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

from loky import cpu_count

from censar.analysis.impacts import quantities_on
from censar.analysis.robust import check_has_robust_errors
from censar.common.arguments import argument
from censar.common.errors import check_count
from censar.common.notes import caution
from censar.common.progress import bar
from censar.common.writing import locked
from censar.fit import Fit
from censar.report.contract import declared_tables
from censar.runs.collecting import collect_fits, collect_folder, folder_settings
from censar.runs.evidence import Source, of_data
from censar.runs.fitting import fit_all
from censar.runs.folder import Folder
from censar.runs.plan import make_plan
from censar.runs.results import Results
from censar.runs.tables import DEFAULT_FDR, DEFAULT_LEVEL, TableSettings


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
    evidence: Source | None = None,
    by: str = "term",
    on: str | None = None,
    robust: bool = False,
    progress: bool = True,
    options: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Results:
    """Fit each year by each method, and tabulate estimates, cross-checks, flags and checks of fit.

    Each fit equals ``Model(formula, data, year=year, **settings).fit(method, seed=seed)``, whatever the number of
    workers. A fit that fails, or whose worker dies, is recorded in ``status`` with a warning, and the others go on.

    Parameters
    ----------
    formula, data, **settings
        As for `Model`, whose every argument but ``year`` may be given.
    years
        All of the data's by default.
    methods
        ``("mcem",)`` by default. Every pair of them is cross-checked.
    seed
        0 by default.
    jobs, scheduler
        The number of cores to use, all by default; or the address of a Dask scheduler.
    out, report
        A folder for the fits, the CSV files and, unless ``report`` is False, the figures and ``report.html``. A run
        resumes from the fits there that match its data and settings. A folder that another run is writing is refused.
    level, fdr
        The intervals' level, 0.95, and the false discovery rate of the flags under the definition ``"fdr"``, 0.1.
    evidence
        A second source, as for `Fit.validate`: a column of the data, a table or a file. The run checks the flags
        against it, and learns from it who omits flows and how many are missing. No fit sees it.
    by, on
        As for `Fit.impacts`: whether impacts are by ``"term"`` or by ``"variable"``, and a scale to tabulate beside
        the family's usual ones.
    robust
        Add the errors of `Fit.robust` to the coefficients, and take the impacts from them. The fits, their flags and
        the cross-check stay as they are.
    progress
        Show a bar in a terminal or notebook, and elsewhere a line for each finished fit.
    options
        Options of `Model.fit`, such as ``{"draws": 2000}``. Each goes to the methods that take it.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel()
    >>> censar.fit_panel(demo.formula, demo.panel, years=[2023, 2024], methods=["mcem", "ep"], jobs=1)
    <Results: 4 of 4 fits converged; mcem, ep; 2 years>
    """
    jobs = _cores(jobs)
    table_settings = TableSettings(declared_tables(), level, fdr, by=by, on=on, robust=robust)
    methods = [methods] if isinstance(methods, str) else list(methods)
    plan = make_plan(formula, data, years, methods, seed, options or {}, settings)
    if on is not None:
        quantities_on(plan.yearly_models[0].specification.family, on)  # refuses a scale that the family lacks
    if robust:
        check_has_robust_errors(plan.yearly_models[0].specification)
    if evidence is not None:
        table_settings = replace(table_settings, evidence=of_data(evidence, data, plan.panel, plan.yearly_models))
    if out is None:
        return fit_all(plan, table_settings, None, jobs, scheduler, progress)
    with locked(out):
        folder = Folder(out)
        results = fit_all(plan, table_settings, folder, jobs, scheduler, progress)
        _publish(folder, results, report, jobs, progress)
    return results


def collect(
    fits: Iterable[Fit] | str | PathLike[str],
    *,
    level: float | None = None,
    fdr: float | None = None,
    evidence: Source | None = None,
    jobs: int = 1,
) -> Results:
    """Tabulate fits of one model, or those of a run folder, as `fit_panel` does.

    No saved formula is run.

    Parameters
    ----------
    fits
        One fit for each year and method, or the path of a run folder. If a fit or the folder has robust errors,
        the tables are those of ``robust=True``.
    level, fdr, evidence
        As for `fit_panel`. They default to the folder's, or else to 0.95, 0.1 and none. A saved fit holds only the
        formula's columns, so new evidence for it is a table or a file.
    jobs
        The number of cores to use.

    Returns
    -------
    Results

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel()
    >>> model = censar.Model(demo.formula, demo.panel, year=2024)
    >>> results = censar.collect([model.fit("mcem", seed=1), model.fit("ep", seed=1)])
    >>> set(results.crosscheck["verdict"])
    {'pass'}
    """
    check_count(argument("jobs"), jobs)
    if isinstance(fits, str | PathLike):
        folder = Folder(fits)
        return collect_folder(folder, folder_settings(folder, declared_tables(), level, fdr, evidence), jobs)
    level = DEFAULT_LEVEL if level is None else level
    settings = TableSettings(declared_tables(), level, DEFAULT_FDR if fdr is None else fdr)
    return collect_fits([fits] if isinstance(fits, Fit) else list(fits), settings, evidence, jobs)


def remake(
    path: str | PathLike[str],
    fdr: float | None = None,
    evidence: Source | None = None,
    robust: bool | None = None,
    jobs: int | None = None,
) -> Results:
    """Make a folder's tables and report again from its saved fits. A setting that is given becomes the folder's."""
    jobs = _cores(jobs)
    Folder(path).check_has_record()  # since locking would make the folder
    with locked(path):
        folder = Folder(path)
        settings = folder_settings(folder, declared_tables(), None, fdr, evidence, robust)
        results = collect_folder(folder, settings, jobs, progress=True)
        folder.keep_settings(results.about, settings.evidence)
        _publish(folder, results, report=True, jobs=jobs, progress=True)
    return results


def _cores(jobs: int | None) -> int:
    if jobs is None:
        return cpu_count()
    check_count(argument("jobs"), jobs)
    return jobs


def _publish(folder: Folder, results: Results, report: bool, jobs: int, progress: bool) -> None:
    """Write the tables first, so that they exist even if drawing fails."""
    undrawn = {}
    with bar("Writing tables and the report", progress):
        folder.write_tables(results)
        if report:
            from censar.report.page import compose  # matplotlib is slow to import

            page = compose(results, jobs)
            folder.write_report(page.files)
            undrawn = page.undrawn
    folder.finish(undrawn)
    for name, reason in undrawn.items():
        sentence = f"The figure {name} was not drawn: {reason}. Run again to draw it."
        warnings.warn(caution("figure not drawn", sentence, name), stacklevel=3)
