"""How well each flagging rule finds flows that were erased on purpose."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from joblib import cpu_count

from censar.common.arrays import Array
from censar.common.errors import FitWarning, InputError, check_count, check_share, warn
from censar.common.progress import bar
from censar.common.workers import as_completed
from censar.forensics.flags import within_fdr
from censar.forensics.probabilities import DEFINITIONS
from censar.model import Model

RECALLS = np.arange(1, 51) / 50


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


def _precisions(values: Array, erased: Array) -> Array:
    """Return the precision of the shortest top list that reaches each of RECALLS, with ties kept together."""
    wanted = np.sort(values[erased])[::-1]
    cuts = wanted[np.ceil(RECALLS * len(wanted) - 1e-9).astype(int) - 1]
    return (wanted >= cuts[:, None]).sum(axis=1) / (len(values) - np.searchsorted(np.sort(values), cuts))


def _one_run(
    model: Model, count: int, levels: Sequence[float], seed: int, run: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    network, rng = model._network, np.random.default_rng([seed, run])
    erased = np.zeros(network.size, bool)
    erased[rng.choice(np.flatnonzero(network.reported), count, replace=False)] = True
    changed, own_seed = replace(network, y=np.where(erased, np.nan, network.y)), int(rng.integers(2**31))
    plain = model._variant(
        network=changed, hidden=False, priors={k: v for k, v in model._chosen.items() if k != "hidden_rate"}
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # the tables say which fits converged
        try:
            fit = plain.fit("mcem", seed=own_seed, progress=False)
        except InputError:  # erasing can leave a rare dummy with no reported flow
            fit = plain.fit("gibbs", seed=own_seed, progress=False, cores=1)
        hiding = model._variant(network=changed, hidden=model.hidden or True)
        hidden = hiding.fit("gibbs", seed=own_seed, progress=False, cores=1)
    zero, rules, rankings = changed.censored, {}, {}
    for definition in DEFINITIONS[::-1]:
        found = fit._flags(definition, 0.95, None)
        rules[definition], rankings[definition] = (found.flagged[zero], fit), found.columns["pi"][zero]
    rankings["p_hidden"] = hidden._flags("predictive", 0.95, None).columns["p_hidden"][zero]
    rules |= {f"fdr={level:g}": (within_fdr(rankings["p_hidden"], level), hidden) for level in levels}
    rows = []
    for rule, (flagged, source) in rules.items():
        flags, hits = int(flagged.sum()), int(np.sum(flagged & erased[zero]))
        rates = {"tpr": hits / count, "fdr": (flags - hits) / max(flags, 1)}
        rate = source.summary()["estimate"].get("hidden_rate", np.nan)
        rows.append(
            {
                "run": run,
                "rule": rule,
                "flags": flags,
                **rates,
                "hidden_rate": rate,
                "converged": source.converged,
            }
        )
    curves = [
        pd.DataFrame({"ranking": name, "recall": RECALLS, "precision": _precisions(values, erased[zero])})
        for name, values in rankings.items()
    ]
    return pd.DataFrame(rows), pd.concat(curves)


def power_check(
    model: Model,
    *,
    share: float = 0.1,
    runs: int = 10,
    fdr: float | Sequence[float] = (0.1, 0.2),
    seed: int = 0,
    jobs: int | None = None,
    progress: bool = True,
) -> Power:
    """Erase reported flows at random, fit again, and count how many each rule flags.

    The rules are Youden's cut under both definitions, on an MCEM fit, and the hidden-flow model at each ``fdr``.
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

    Examples
    --------
    >>> import censar
    >>> data = censar.data.dgp1()
    >>> model = censar.Model(data.formula, data.panel, transform="identity", threshold=data.threshold)
    >>> list(censar.power_check(model, runs=2, jobs=1).summary.index)
    ['paper', 'predictive', 'fdr=0.1', 'fdr=0.2']
    """
    levels, jobs = np.atleast_1d(fdr).tolist(), cpu_count() if jobs is None else jobs
    check_share("share (--share)", share)
    for level in levels:
        check_share("fdr (--fdr)", level)
    check_count("runs (--runs)", runs)
    check_count("seed (--seed)", seed, 0)
    check_count("jobs (--jobs)", jobs)
    flows = int(model._network.reported.sum())
    count = round(share * flows)
    if not model._network.censored.any():
        raise InputError("Nothing in this network is censored, so an erased flow could not pass for a zero.")
    if count < 1 or flows - count <= len(model.terms):
        raise InputError(f"share={share:g} (--share) would erase {count} of {flows} flows: too few, or too few left.")
    done = []
    with bar("Erasing flows and fitting again", progress) as show:
        for result in as_completed(_one_run, ((model, count, levels, seed, r) for r in range(runs)), min(jobs, runs)):
            done.append(result)
            show(len(done) / runs)
    done.sort(key=lambda result: result[0]["run"].iloc[0])
    table, curves = (pd.concat(part, ignore_index=True) for part in zip(*done, strict=True))
    summary = table.groupby("rule", sort=False).agg(
        flags=("flags", "mean"),
        tpr=("tpr", "mean"),
        tpr_se=("tpr", "sem"),
        fdr=("fdr", "mean"),
        fdr_se=("fdr", "sem"),
        hidden_rate=("hidden_rate", "mean"),
        converged=("converged", "all"),
    )
    if not table["converged"].all():
        warn("Some fits of the power check did not converge; the column 'converged' of runs says which.")
    by_recall = curves.groupby(["ranking", "recall"], sort=False)["precision"]
    return Power(summary, table, by_recall.agg(precision="mean", lower="min", upper="max").reset_index())
