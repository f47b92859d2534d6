"""How well each flagging rule finds flows that were erased on purpose."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from loky import cpu_count

from censar.analysis import fitting
from censar.common.arguments import argument, setting
from censar.common.arrays import Array, as_list
from censar.common.errors import FitWarning, InputError, check_count, check_share, warn
from censar.common.notes import caution
from censar.common.progress import steps
from censar.common.workers import Failed, as_completed
from censar.forensics.examination import Examination
from censar.forensics.flags import discovered
from censar.inference.fitted import Fitted
from censar.models.flows import Flows
from censar.models.specification import Specification, Specified

RECALLS = np.arange(1, 51) / 50
YOUDEN_RULES = ("paper", "predictive")


@dataclass(frozen=True, eq=False)
class Power:
    """The result of `power_check`.

    Attributes
    ----------
    summary
        For each rule, the mean number of ``flags``, ``tpr`` and ``fdr`` over the runs, with standard errors.
    runs
        The same for each run.
    curves
        The mean ``precision`` at each ``recall``, for each ``ranking`` of the zeros, with its range over the runs.
    """

    summary: pd.DataFrame
    runs: pd.DataFrame
    curves: pd.DataFrame

    def __repr__(self) -> str:
        return self.summary.to_string(float_format="{:.3g}".format)


class Run(NamedTuple):
    """One run's row for each rule, and its precision-recall curves, which are empty if it failed."""

    number: int
    rows: list[dict[str, Any]]
    curves: list[pd.DataFrame]


def _precisions(values: Array, erased: Array) -> Array:
    """Return the precision of the shortest top list that reaches each of RECALLS, with ties kept together."""
    wanted = np.sort(values[erased])[::-1]
    cuts = wanted[np.ceil(RECALLS * len(wanted) - 1e-9).astype(int) - 1]
    return (wanted >= cuts[:, None]).sum(axis=1) / (len(values) - np.searchsorted(np.sort(values), cuts))


def choose_erased(flows: Flows, count: int, rng: np.random.Generator) -> Array:
    """Mark ``count`` of the reported flows, at random."""
    return np.isin(np.arange(flows.size), rng.choice(np.flatnonzero(flows.reported), count, replace=False))


def _refit(specification: Specification, seed: int) -> tuple[Fitted, Fitted]:
    """Return the fit for Youden's cut and the one for the FDR rule, which differ only if the model has hidden flows."""
    priors = {term: prior for term, prior in specification.chosen_priors.items() if term != "hidden_rate"}
    plain = replace(specification, hidden=False, chosen_priors=priors)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # the tables say which fits converged
        try:
            fitted = fitting.fit(plain, "mcem", seed, {})
        except InputError:  # erasing can leave a rare dummy with no reported flow
            fitted = fitting.fit(plain, "gibbs", seed, {"cores": 1})
        return fitted, fitting.fit(specification, "gibbs", seed, {"cores": 1}) if specification.hidden else fitted


def _one_run(run: int, specification: Specification, count: int, levels: Sequence[float], seed: int) -> Run:
    rng = np.random.default_rng([seed, run])
    erased = choose_erased(specification.flows, count, rng)
    changed = specification.with_flows(y=np.where(erased, np.nan, specification.flows.y))
    zero = changed.flows.censored
    plain, for_fdr = _refit(changed, int(rng.integers(2**31)))
    at_cut = {definition: Examination(plain).at_cut(definition) for definition in YOUDEN_RULES}
    examination = Examination(for_fdr)
    p_hidden = examination.flags(fdr=levels[0], with_sizes=False).columns["p_hidden"][zero]
    truth = erased[zero]

    def row(flagged: Array, hidden_rate: float, converged: bool) -> dict[str, Any]:
        flags = int(flagged.sum())
        hits = int(np.sum(flagged & truth))
        rates = {"tpr": hits / count, "fdr": (flags - hits) / max(flags, 1)}
        return {"flags": flags, **rates, "hidden_rate": hidden_rate, "converged": converged}

    rows = [row(flags.flagged[zero], np.nan, plain.converged) for flags in at_cut.values()]
    hiding = examination.hiding
    rows += [row(discovered(hiding, p_hidden, level), hiding.rate, for_fdr.converged) for level in levels]
    rankings = {definition: flags.pi[zero] for definition, flags in at_cut.items()} | {"p_hidden": p_hidden}
    curves = [
        pd.DataFrame({"ranking": name, "recall": RECALLS, "precision": _precisions(values, truth)})
        for name, values in rankings.items()
    ]
    return Run(run, rows, curves)


def _failed_run(failed: Failed, rules: int) -> Run:
    """Warn of a run that did not finish, and give it rows without figures."""
    number = failed.arguments[0]
    warn(caution("run failed", f"Run {number} of the power check failed: {failed.reason}. The means leave it out."))
    figures = dict.fromkeys(("flags", "tpr", "fdr", "hidden_rate"), np.nan)
    return Run(number, [figures | {"converged": False}] * rules, [])


def _tabulate(runs: Sequence[Run], rules: Sequence[str]) -> Power:
    table = pd.DataFrame(
        {"run": run.number, "rule": rule, **row} for run in runs for rule, row in zip(rules, run.rows, strict=True)
    )
    summary = table.groupby("rule", sort=False).agg(
        flags=("flags", "mean"),
        tpr=("tpr", "mean"),
        tpr_se=("tpr", "sem"),
        fdr=("fdr", "mean"),
        fdr_se=("fdr", "sem"),
        hidden_rate=("hidden_rate", "mean"),
        converged=("converged", "all"),
    )
    curves = pd.concat([curve for run in runs for curve in run.curves], ignore_index=True)
    by_recall = curves.groupby(["ranking", "recall"], sort=False)["precision"]
    return Power(summary, table, by_recall.agg(precision="mean", lower="min", upper="max").reset_index())


def power_check(
    model: Specified,
    *,
    share: float = 0.1,
    runs: int = 10,
    fdr: float | Sequence[float] = (0.1, 0.2),
    seed: int = 0,
    jobs: int | None = None,
    progress: bool = True,
) -> Power:
    """Erase reported flows at random, fit again, and count how many each rule flags.

    The rules are Youden's cut under both definitions, on an MCEM fit, and `Fit.forensic` at each ``fdr``: on that
    fit too or, if the model has hidden flows, on a Gibbs fit of it.
    The threshold and the covariates stay as they are. A flag on a zero that was not erased counts as false,
    though it may hide a real flow.

    Parameters
    ----------
    model
        The network to test.
    share, runs
        The share of flows erased in each run, 0.1, and the number of runs, 10.
    fdr, seed, jobs, progress
        The false discovery rates to try, (0.1, 0.2); the seed, 0; the cores to use, all; whether to show a bar.

    Returns
    -------
    Power
        Its ``summary`` has each rule's mean number of ``flags``, ``tpr`` and ``fdr``, with standard errors; ``runs``
        has the same for each run, and ``curves`` the precision at each recall. `censar.report.plot_power` draws it.

    Examples
    --------
    >>> import censar
    >>> data = censar.data.dgp1()
    >>> model = censar.Model(data.formula, data.panel, transform="identity", threshold=data.threshold)
    >>> list(censar.power_check(model, runs=2, jobs=1).summary.index)
    ['paper', 'predictive', 'fdr=0.1', 'fdr=0.2']
    """
    levels = as_list(fdr)
    jobs = cpu_count() if jobs is None else jobs
    if not levels:
        raise InputError(f"{argument('fdr')} needs at least one rate.")
    check_share("share", share)
    for level in levels:
        check_share("fdr", level)
    check_count("runs", runs)
    check_count("seed", seed, 0)
    check_count("jobs", jobs)
    specification = model.specification
    flows = int(specification.flows.reported.sum())
    count = round(share * flows)
    if not specification.flows.censored.any():
        raise InputError("Nothing in this network is censored from below, so an erased flow could not pass for a zero.")
    if count < 1 or flows - count <= len(specification.terms):
        raise InputError(f"{setting('share', share)} would erase {count} of {flows} flows: too few, or too few left.")
    rules = [*YOUDEN_RULES, *(f"fdr={level:g}" for level in levels)]
    tasks = ((run, specification, count, levels, seed) for run in range(runs))
    done = []
    with steps("Erasing flows and fitting again", runs, progress) as finish:
        for outcome in as_completed(_one_run, tasks, min(jobs, runs)):
            done.append(_failed_run(outcome, len(rules)) if isinstance(outcome, Failed) else outcome)
            finish(f"run {done[-1].number}")
    if not any(run.curves for run in done):
        raise InputError(f"Every run of the power check failed. Use fewer {argument('jobs')}, or a smaller network.")
    if any(not row["converged"] for run in done if run.curves for row in run.rows):
        sentence = "Some fits of the power check did not converge; the column 'converged' of runs says which."
        warn(caution("not converged", sentence))
    return _tabulate(sorted(done, key=lambda run: run.number), rules)
