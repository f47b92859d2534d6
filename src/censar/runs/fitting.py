"""Carrying out a plan: every fit in parallel, each saved as it ends."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from censar.common.arguments import setting
from censar.common.errors import warn
from censar.common.notes import caution
from censar.common.phrases import listing
from censar.common.progress import steps
from censar.common.workers import Failed, as_completed
from censar.fit import Fit
from censar.inference.methods import estimator, is_bayesian, option_fields
from censar.model import Model
from censar.runs.fit_tables import combine, failure, failure_by_error, lost, quietly, tabulate
from censar.runs.folder import Folder
from censar.runs.plan import Plan
from censar.runs.results import Key, RecordedWarning, Results
from censar.runs.tables import FitTables, TableSettings

NAMES_SHOWN = 3


class FitOutcome(NamedTuple):
    tables: FitTables
    new_fit: Fit | None = None
    reused: bool = False


def fit_all(
    plan: Plan, settings: TableSettings, folder: Folder | None, jobs: int, scheduler: str | None, progress: bool
) -> Results:
    """Make the plan's fits, or reuse the folder's, and tabulate them. A fit that fails does so alone."""
    about = plan.describe() | settings.describe()
    settings = replace(settings, reported_by=about["reported_by"])
    if folder:
        _begin(folder, plan, about, settings)
    one_year = len({year for year, _ in plan.keys}) == 1  # its chains use the cores better than its methods would
    workers = 1 if one_year else min(jobs, len(plan.models))
    in_this_process = workers == 1 and scheduler is None  # then each fit shows its own bar
    cores = 1 if scheduler else jobs // workers

    def tasks() -> Iterator[tuple[Any, ...]]:
        # NUTS goes first, since it takes longest.
        for key in sorted(plan.models, key=lambda key: not estimator(key[1]).CAPABILITIES.compiles):
            year, method = key
            options = {"seed": plan.seed, "progress": progress and in_this_process}
            if "cores" in option_fields(method):
                options["cores"] = cores
            saved = folder.reusable(key) if folder else None
            yield key, plan.models[key], options | plan.options[method], saved, settings.of_year(year)

    tables = {key: failure(key, reason) for key, reason in plan.ruled_out.items()}
    in_memory = {}
    total = len(plan.models)
    with steps(f"Making {total} fits", total, progress, with_bar=not in_this_process) as finish:
        for result in as_completed(_fit_and_tabulate, tasks(), workers, scheduler):
            outcome = FitOutcome(lost(result.arguments[0], result.reason)) if isinstance(result, Failed) else result
            key = outcome.tables.key
            tables[key] = outcome.tables
            if outcome.new_fit and folder:
                folder.save(outcome.new_fit)
            elif outcome.new_fit:
                in_memory[key] = outcome.new_fit
            finish(outcome.tables.verdict() + (" (saved earlier)" if outcome.reused else ""))

    made = [key for key in plan.keys if tables[key].failure is None]
    fits = folder.fits(made) if folder else {key: in_memory[key] for key in made}
    results = combine([tables[key] for key in plan.keys], fits, about, settings.tables)
    for key in plan.keys:
        for note in tables[key].warnings:
            warnings.warn(note, RecordedWarning, stacklevel=3)
    return results


def _begin(folder: Folder, plan: Plan, about: dict[str, Any], settings: TableSettings) -> None:
    fingerprints = plan.fingerprints()
    folder.reserve(plan.keys, settings)
    changed = [key for key in plan.models if folder.record.fingerprints.get(key) != fingerprints[key]]
    displaced = folder.set_aside_other_priors([key for key in changed if is_bayesian(key[1])], about["prior_on"])
    folder.begin(about, fingerprints, plan.ruled_out, settings.evidence)
    if displaced:
        earlier = next(iter(displaced.values()))
        sentence = (
            f"{folder.path} holds Bayesian fits whose default prior is on the {earlier}, and this run puts it on the "
            f"{about['prior_on']}, so it fits them again. They are kept as {listing(displaced, NAMES_SHOWN)}. To go "
            f"on from them instead, run with {setting('prior_on', earlier)}."
        )
        warn(caution("fits set aside", sentence, *displaced))


def _fit_and_tabulate(
    key: Key, model: Model, options: dict[str, Any], saved: Fit | None, settings: TableSettings
) -> FitOutcome:
    if saved:
        return FitOutcome(tabulate(saved, settings), reused=True)
    try:
        with quietly():
            fit = model.fit(key[1], **options)
    except Exception as error:
        return FitOutcome(failure_by_error(key, error))
    return FitOutcome(tabulate(fit, settings), fit)
