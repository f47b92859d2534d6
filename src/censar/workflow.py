"""The whole job: fit a panel, tabulate it, and write the folder with its report.

Only here do the runs and the report meet.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

from loky import cpu_count

from censar.analysis.impacts import quantities_on
from censar.analysis.robust import check_has_robust_errors
from censar.common.arguments import argument
from censar.common.errors import InputError, check_count
from censar.common.progress import bar
from censar.common.writing import locked
from censar.fit import Fit
from censar.forensics.evidence import is_file
from censar.inference.methods import is_bayesian
from censar.model import Model
from censar.report.contract import declared_tables
from censar.runs.evidence import Source, of_data, of_models
from censar.runs.fitting import fit_all, tabulate_all
from censar.runs.folder import Folder
from censar.runs.plan import make_plan
from censar.runs.record import describe
from censar.runs.results import Key, Results
from censar.runs.tables import TableSettings


def fit_panel(
    formula: str,
    data: Any,
    *,
    years: int | Iterable[int] | None = None,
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
        One year or several; all of the data's by default.
    methods
        ``("mcem",)`` by default. Every pair of them is cross-checked.
    seed
        Fixes every number; 0 by default.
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

    Returns
    -------
    Results
        The tables, with the fits and their notes.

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
    years = years if years is None or isinstance(years, Iterable) else [years]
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
        The tables, with the fits and their notes.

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
    given = {"level": level, "fdr": fdr}
    if isinstance(fits, str | PathLike):
        folder = Folder(fits)
        saved = folder.fits(folder.present())
        settings = _settings_of(folder, saved, evidence, given)
        return tabulate_all(saved, folder.reasons(), folder.record.about, settings, jobs)
    by_key = _by_key([fits] if isinstance(fits, Fit) else list(fits))
    settings = TableSettings(
        declared_tables(),
        **_only_given(given),
        robust=any(fit.fitted.is_robust for fit in by_key.values()),
        evidence=None if evidence is None else of_models(evidence, _yearly_models(by_key)),
    )
    in_order = list(by_key.values())
    bayesian = [fit for fit in in_order if is_bayesian(fit.method)]  # these lead, since only their priors were used
    options = {fit.method: fit.options for fit in in_order}
    about = describe([fit.model for fit in (*bayesian, *in_order)], in_order[0].seed, options)
    return tabulate_all(by_key, dict.fromkeys(by_key, ""), about, settings, jobs)


def remake(path: str | PathLike[str], evidence: Source | None = None, jobs: int | None = None, **given: Any) -> Results:
    """Make a folder's tables and report again from its saved fits. A setting that is given becomes the folder's."""
    jobs = _cores(jobs)
    Folder(path).check_has_record()  # since locking would make the folder
    with locked(path):
        folder = Folder(path)
        saved = folder.fits(folder.present())
        settings = _settings_of(folder, saved, evidence, given)
        results = tabulate_all(saved, folder.reasons(), folder.record.about, settings, jobs, progress=True)
        folder.keep_settings(results.about, settings.evidence)
        _publish(folder, results, report=True, jobs=jobs, progress=True)
    return results


def _only_given(settings: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if value is not None}


def _settings_of(
    folder: Folder, fits: Mapping[Key, Fit], source: Source | None, given: dict[str, Any]
) -> TableSettings:
    """Return a folder's settings, overridden by those that are given."""
    about = folder.record.about
    if given.get("robust"):
        check_has_robust_errors(next(iter(fits.values())).model.specification)
    is_kept_column = isinstance(source, str) and source == about["evidence"] and not is_file(source)
    evidence = folder.evidence() if source is None or is_kept_column else of_models(source, _yearly_models(fits))
    kept = {name: about[name] for name in ("level", "fdr", "robust")}
    return TableSettings(declared_tables(), evidence=evidence, **kept | _only_given(given))


def _yearly_models(fits: Mapping[Key, Fit]) -> list[Model]:
    one_a_year = {key[0]: key for key in fits}
    return [fits[key].model for key in one_a_year.values()]


def _by_key(fits: list[Fit]) -> dict[Key, Fit]:
    if not fits or not all(isinstance(fit, Fit) for fit in fits):
        raise InputError("Give a list of one or more fits, or the path of a run folder.")
    by_key = {(fit.model.year, fit.method): fit for fit in sorted(fits, key=lambda fit: fit.model.year or 0)}
    if len(by_key) < len(fits) or len({_meaning_of_terms(fit.model) for fit in fits}) > 1:
        raise InputError("The fits must be of one model, with one for each year and method. See censar.compare.")
    return by_key


def _meaning_of_terms(model: Model) -> tuple[object, ...]:
    """Return what must agree for a term to mean the same in every fit."""
    flows = model.specification.flows
    return model.specification.formulas, model.family, model.effects, model.hidden, flows.transform, flows.rows.kind


def _cores(jobs: int | None) -> int:
    if jobs is None:
        return cpu_count()
    check_count(argument("jobs"), jobs)
    return jobs


def _publish(folder: Folder, results: Results, report: bool, jobs: int, progress: bool) -> None:
    """Write the tables first, so that they exist even if drawing fails."""
    undrawn: dict[str, str] = {}
    with bar("Writing tables and the report", progress):
        folder.write_tables(results)
        if report:
            from censar.report.page import compose  # matplotlib is slow to import

            files, undrawn = compose(results, jobs)
            folder.write_report(files)
    folder.finish(undrawn)
