"""Tabulating fits that exist already, in a list or in a run folder."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from censar.analysis.robust import check_has_robust_errors
from censar.common.errors import InputError
from censar.common.progress import steps
from censar.common.workers import Failed, as_completed
from censar.fit import Fit
from censar.forensics.evidence import is_file
from censar.inference.methods import is_bayesian
from censar.model import Model
from censar.runs import evidence as second_source
from censar.runs.about import describe
from censar.runs.evidence import Source
from censar.runs.fit_tables import combine, failure, lost, tabulate
from censar.runs.folder import Folder
from censar.runs.results import Key, RecordedWarning, Results
from censar.runs.tables import ResultTable, TableSettings


def collect_fits(fits: list[Fit], settings: TableSettings, evidence: Source | None, jobs: int) -> Results:
    by_key = _by_key(fits)
    settings = replace(settings, robust=any(fit.fitted.is_robust for fit in fits))
    if evidence is not None:
        settings = replace(settings, evidence=second_source.of_models(evidence, _yearly_models(by_key)))
    return _tabulate_all(list(by_key), by_key, {}, _describe(list(by_key.values())), settings, jobs, progress=False)


def folder_settings(
    folder: Folder,
    tables: tuple[ResultTable, ...],
    level: float | None,
    fdr: float | None,
    evidence: Source | None,
    robust: bool | None = None,
) -> TableSettings:
    """Return the folder's settings, overridden by those that are given."""
    fits = folder.fits(folder.present())
    about = folder.record.about
    settings = TableSettings(tables, about["level"] if level is None else level, about["fdr"] if fdr is None else fdr)
    settings = replace(settings, robust=about["robust"] if robust is None else robust)
    if robust:
        check_has_robust_errors(next(iter(fits.values())).model.specification)
    if evidence is None or _names_kept_column(evidence, about):
        return replace(settings, evidence=folder.evidence())
    return replace(settings, evidence=second_source.of_models(evidence, _yearly_models(fits)))


def _names_kept_column(evidence: Source, about: dict[str, Any]) -> bool:
    return isinstance(evidence, str) and evidence == about["evidence"] and not is_file(evidence)


def collect_folder(folder: Folder, settings: TableSettings, jobs: int, progress: bool = False) -> Results:
    keys = list(folder.record.fingerprints)
    present = folder.present()
    missing = {key: folder.why_missing(key) for key in keys if key not in present}
    return _tabulate_all(keys, folder.fits(present), missing, folder.record.about, settings, jobs, progress)


def _by_key(fits: list[Fit]) -> dict[Key, Fit]:
    if not fits or not all(isinstance(fit, Fit) for fit in fits):
        raise InputError("Give a list of one or more fits, or the path of a run folder.")
    by_key = {(fit.model.year, fit.method): fit for fit in sorted(fits, key=lambda fit: fit.model.year or 0)}
    models = {_kind_of(fit.model) for fit in fits}
    if len(by_key) < len(fits) or len(models) > 1:
        raise InputError("The fits must be of one model, with one for each year and method. See censar.compare.")
    return by_key


def _kind_of(model: Model) -> tuple[object, ...]:
    """Return what must agree for a term to mean the same in every fit."""
    specification = model.specification
    flows = specification.flows
    return specification.formulas, model.family, model.effects, model.hidden, flows.transform, flows.rows.kind


def _describe(fits: Sequence[Fit]) -> dict[str, Any]:
    bayesian = [fit for fit in fits if is_bayesian(fit.method)]  # only their priors were used
    methods = {fit.method: fit.options for fit in fits}
    return describe([fit.model for fit in (*bayesian, *fits)], fits[0].seed, methods)


def _yearly_models(fits: Mapping[Key, Fit]) -> list[Model]:
    keys = {key[0]: key for key in fits}
    return [fits[key].model for key in keys.values()]


def _tabulate_all(
    keys: Sequence[Key],
    fits: Mapping[Key, Fit],
    missing: Mapping[Key, str],
    about: dict[str, Any],
    settings: TableSettings,
    jobs: int,
    progress: bool,
) -> Results:
    settings = replace(settings, reported_by=about["reported_by"])
    tables = {key: failure(key, reason) for key, reason in missing.items()}
    tasks = ((fit, settings.of_year(year)) for (year, _), fit in fits.items())
    with steps(f"Tabulating {len(fits)} fits", len(fits), progress) as finish:
        for result in as_completed(tabulate, tasks, min(jobs, len(fits))):
            if isinstance(result, Failed):
                fit = result.arguments[0]
                result = lost((fit.model.year, fit.method), result.reason)
            tables[result.key] = result
            finish(result.verdict())
    for key in fits:
        if tables[key].failure is not None:
            warnings.warn(tables[key].warnings[0], RecordedWarning, stacklevel=4)
    return combine([tables[key] for key in keys], fits, about | settings.describe(), settings.tables)
