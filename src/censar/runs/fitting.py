"""Making fits and their tables side by side. A fit that fails, or whose worker dies, does so alone."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from censar.common.arguments import argument, setting
from censar.common.errors import FitWarning, InputError, warn
from censar.common.notes import caution
from censar.common.phrases import listing
from censar.common.progress import steps
from censar.common.workers import Failed, as_completed
from censar.fit import Fit
from censar.inference.methods import estimator, is_bayesian, option_fields
from censar.model import Model
from censar.runs.fit_tables import combine, failure, tabulate
from censar.runs.folder import Folder
from censar.runs.plan import Plan
from censar.runs.results import Key, RecordedWarning, Results
from censar.runs.tables import FitTables, TableSettings

MAX_NAMES = 3  # of files in one message

Task = tuple[Key, Fit | Model, TableSettings, dict[str, Any]]


def _fit_and_tabulate(
    key: Key, source: Fit | Model, settings: TableSettings, options: dict[str, Any]
) -> tuple[FitTables, Fit | None]:
    """Return the tables of a fit, and the fit itself if it is new. Its warnings are among the tables."""
    new = None
    try:
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            if isinstance(source, Model):
                source = new = source.fit(key[1], **options)
            return tabulate(source, settings), new
    except (MemoryError, KeyboardInterrupt, SystemExit):
        raise  # the pool reports the first like a worker's death
    except BaseException as error:  # a panic of NUTS's compiled sampler is no Exception
        return failure(key, str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"), new


def _outcomes(tasks: Iterable[Task], jobs: int, scheduler: str | None = None) -> Iterator[tuple[FitTables, Fit | None]]:
    for outcome in as_completed(_fit_and_tabulate, tasks, jobs, scheduler):
        if isinstance(outcome, Failed):
            reason = f"{outcome.reason}; run again, and with fewer {argument('jobs')} if this recurs"
            outcome = failure(outcome.arguments[0], reason), None
        yield outcome


def _warn_of(parts: Iterable[FitTables]) -> None:
    for part in parts:
        for note in part.warnings:
            warnings.warn(note, RecordedWarning, stacklevel=4)


def fit_all(
    plan: Plan, settings: TableSettings, folder: Folder | None, jobs: int, scheduler: str | None, progress: bool
) -> Results:
    """Make the plan's fits, or reuse the folder's, and tabulate them. Each fit is saved as it ends."""
    about = plan.describe() | settings.describe()
    settings = replace(settings, reported_by=about["reported_by"])
    if folder:
        _begin(folder, plan, about, settings)
    one_year = len({year for year, _ in plan.keys}) == 1  # its chains use the cores better than its methods would
    workers = 1 if one_year else min(jobs, len(plan.models))
    in_this_process = workers == 1 and scheduler is None  # then each fit shows its own bar
    cores = 1 if scheduler else jobs // workers

    def tasks() -> Iterator[Task]:
        # NUTS goes first, since it takes longest.
        for key in sorted(plan.models, key=lambda key: not estimator(key[1]).CAPABILITIES.compiles):
            year, method = key
            options = {"seed": plan.seed, "progress": progress and in_this_process}
            if "cores" in option_fields(method):
                options["cores"] = cores
            saved = folder.reusable(key) if folder else None
            yield key, saved or plan.models[key], settings.of_year(year), options | plan.options[method]

    parts: dict[Key, Any] = dict.fromkeys(plan.keys)  # in the order of the tables
    parts |= {key: failure(key, reason) for key, reason in plan.ruled_out.items()}
    in_memory = {}
    total = len(plan.models)
    with steps(f"Making {total} fits", total, progress, with_bar=not in_this_process) as finish:
        for part, new in _outcomes(tasks(), workers, scheduler):
            parts[part.key] = part
            if new and folder:
                folder.save(new)
            elif new:
                in_memory[part.key] = new
            finish(part.verdict() + ("" if new or part.failure else " (saved earlier)"))

    made = [key for key, part in parts.items() if part.failure is None]
    fits = folder.fits(made) if folder else {key: in_memory[key] for key in made}
    results = combine(list(parts.values()), fits, about, settings.tables)
    _warn_of(parts.values())
    return results


def tabulate_all(
    fits: Mapping[Key, Fit],
    reasons: Mapping[Key, str],
    about: dict[str, Any],
    settings: TableSettings,
    jobs: int,
    progress: bool = False,
) -> Results:
    """Tabulate fits that exist. ``reasons`` lists the whole run in order, and says why a fit may be missing."""
    settings = replace(settings, reported_by=about["reported_by"])
    parts: dict[Key, Any] = {key: None if key in fits else failure(key, reason) for key, reason in reasons.items()}
    tasks: Iterator[Task] = ((key, fit, settings.of_year(key[0]), {}) for key, fit in fits.items())
    with steps(f"Tabulating {len(fits)} fits", len(fits), progress) as finish:
        for part, _ in _outcomes(tasks, min(jobs, len(fits))):
            parts[part.key] = part
            finish(part.verdict())
    _warn_of(parts[key] for key in fits if parts[key].failure is not None)
    return combine(list(parts.values()), fits, about | settings.describe(), settings.tables)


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
            f"{about['prior_on']}, so it fits them again. They are kept as {listing(displaced, MAX_NAMES)}. To go "
            f"on from them instead, run with {setting('prior_on', earlier)}."
        )
        warn(caution("fits set aside", sentence, *displaced))
