"""From fits to the tables of `Results`."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from censar.analysis import checks, estimates
from censar.common.caution import FlagTable
from censar.comparison import crosscheck
from censar.fit import Fit
from censar.forensics import networks
from censar.forensics.probabilities import DEFINITIONS
from censar.inference.diagnostics import LEAST_ESS, MOST_R_HAT
from censar.inference.results import Maximum
from censar.inference.threads import one_blas_thread
from censar.methods import BAYESIAN
from censar.model import Model
from censar.models.operator import dyads
from censar.runs.results import TABLES, Key, Results

FLAGGING = ("flags", "densities", "countries", "persistence", "hidden")  # the tables that name surprises
REPLICATES = 200


@dataclass
class Digest:
    """One fit's share of the tables. ``light`` is the fit without its latent draws, or None if it failed."""

    key: Key
    tables: dict[str, list[pd.DataFrame]] = field(default_factory=dict)
    years: dict[str, networks.Year] = field(default_factory=dict)
    light: Fit | None = None
    problem: str = ""

    def add(self, name: str, table: pd.DataFrame, **labels: Any) -> None:
        table = table.reset_index(drop=not any(table.index.names))
        front = pd.DataFrame({"year": self.key[0], "method": self.key[1], **labels}, table.index)
        table = pd.concat([front.astype({"year": "Int64"}), table], axis=1)
        self.tables.setdefault(name, []).append(table.assign(converged=bool(self.light and self.light.converged)))

    def warnings(self) -> tuple[str, ...]:
        if self.light:
            return (*self.light.notes, *self.light._verdict())
        return (f"The {self.key[1]} fit{'' if self.key[0] is None else f' of {self.key[0]}'} failed: {self.problem}",)


def failure(key: Key, message: str) -> Digest:
    """Record a fit that could not be made."""
    digest = Digest(key, problem=message)
    digest.add("status", pd.DataFrame([{"converged": False, "failed": True, "problems": message, "notes": ""}]))
    return digest


def _status(fit: Fit) -> pd.DataFrame:
    network, result = fit._network, fit._result
    row = {
        "converged": fit.converged,
        "failed": False,
        "problems": "; ".join(fit.problems),
        "notes": " ".join(fit.notes),
    }
    row |= {"countries": network.n, "flows": network.reported.sum(), "zeros": network.censored.sum()}
    row |= {"unknown": network.unknown.sum(), "threshold": fit.model.threshold}
    if isinstance(result, Maximum):
        row |= {"loglik": fit.loglik, "aic": fit.aic, "bic": fit.bic, "iterations": len(result.path) - 1}
    else:
        row |= {"min_ess": result.diagnostics[0].min(), "max_r_hat": result.diagnostics[1].max()}
        row["divergences"] = np.sum(result.sample_stats.get("diverging", 0))
    return pd.DataFrame([row])


@one_blas_thread()
def digest(fit: Fit, level: float, fdr: float | None) -> Digest:
    """Compute all that the tables need of one fit."""
    network, result, out = fit._network, fit._result, Digest((fit.model.year, fit.method), light=copy(fit))
    if not isinstance(result, Maximum):
        out.light = Fit(fit.model, fit.method, fit.seed, fit.options, replace(result, gaps=np.empty(0)), fit.notes)
    out.add("status", _status(fit))
    out.add("coefficients", fit.summary(level).drop(columns="converged"))
    if np.isnan(estimates.covariance(result)).any():
        return out
    fit = copy(fit)  # the draws that are made here are not left on the caller's fit
    out.add("impacts", estimates.impacts(network, result, level, fit._rng("impacts")))
    replicates = fit._replicates(REPLICATES, "held")
    out.add("checks", checks.statistics(network, replicates, level))
    out.add("sizes", checks.sizes(network, replicates, level))
    if not network.censored.any():
        return out
    rules: dict[str, tuple[str, float | None]] = {definition: (definition, None) for definition in DEFINITIONS}
    if fit.model.hidden:
        rules["fdr"] = ("predictive", fdr)
        out.add("hidden", fit._hidden_flows(level))
    for name, (definition, rate) in rules.items():
        found = fit._flags(definition, level, rate)
        out.add("flags", pd.DataFrame(found.columns), definition=name)
        out.add("densities", networks.densities(network, found, level), definition=name)
        out.add("countries", networks.countries(network, found, level), definition=name)
        out.years[name] = networks.keep(network, found)
        if rate is None:
            shown = 1 - fit._draws.hiding.mean(axis=0)[dyads(network.n).exporter]
            out.add(
                "calibration",
                checks.calibration(network, found.columns["pi"] * shown, level),
                definition=name,
            )
    return out


def _flows(model: Model) -> pd.DataFrame:
    network = model._network
    table = {"exporter": network.pairs[0], "importer": network.pairs[1], "value": network.to_units(network.y)}
    return pd.DataFrame({"year": model.year, **table, "latent": network.y})[network.reported].astype({"year": "Int64"})


def _crosschecks(fits: Sequence[Fit]) -> Iterable[pd.DataFrame]:
    for other in fits[1:]:
        table = crosscheck(fits[0], other).reset_index()
        front = pd.DataFrame(
            {"year": other.model.year, "method_1": fits[0].method, "method_2": other.method}, table.index
        )
        yield pd.concat([front.astype({"year": "Int64"}), table], axis=1)


def _persistence(digests: Sequence[Digest], level: float) -> Iterable[pd.DataFrame]:
    for method, definition in dict.fromkeys((each.key[1], name) for each in digests for name in each.years):
        own = [each for each in digests if each.key[1] == method]
        table = networks.persistence([each.years[definition] for each in own if each.years], level)
        front = pd.DataFrame({"method": method, "definition": definition}, table.index)
        yield pd.concat([front, table], axis=1).assign(converged=all(e.light and e.light.converged for e in own))


def _method_facts(status: pd.DataFrame) -> dict[str, Any]:
    """Return what the report needs to know of the methods, and the limits by which samplers are judged."""
    estimators = {
        method: {"bayesian": method in BAYESIAN, "divergences": method == "nuts"}
        for method in status["method"].unique()
    }
    return {"estimators": estimators, "limits": {"r_hat": MOST_R_HAT, "ess": LEAST_ESS}}


def combine(digests: Sequence[Digest], fits: Mapping[Key, Fit], about: dict[str, Any]) -> Results:
    """Join digests, in the order given, and add the tables that span methods or years."""
    parts: dict[str, list[pd.DataFrame]] = {
        name: [table for each in digests for table in each.tables.get(name, [])] for name in TABLES
    }
    by_year: dict[int | None, list[Fit]] = {}
    for each in digests:
        if each.light:
            by_year.setdefault(each.key[0], []).append(each.light)
    for year_fits in by_year.values():
        parts["flows"].append(_flows(year_fits[0].model))
        parts["crosscheck"] += _crosschecks(year_fits)
    parts["persistence"] += _persistence(digests, about["level"])
    tables = {}
    for name, pieces in parts.items():
        table = pd.concat(pieces, ignore_index=True) if pieces else pd.DataFrame()
        if "converged" in table and name != "status":
            table["converged"] = table.pop("converged")
        if "unknown" in table and name == "flags":
            table["unknown"] = table["unknown"].eq(True)
        tables[name] = FlagTable(table) if name in FLAGGING else table
    traces = {d.key: estimates.trace(d.light.model.terms, d.light._result) for d in digests if d.light}
    return Results(**tables, traces=traces, fits=fits, about=about | _method_facts(tables["status"]))
