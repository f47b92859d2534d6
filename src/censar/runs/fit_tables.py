"""One fit's share of the tables of `Results`, computed where the fit is, so that its draws need not travel."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from censar.analysis import checks
from censar.common.errors import FitWarning, InputError, check_share
from censar.common.phrases import in_year
from censar.fit import Fit
from censar.forensics import hiding, networks, validation
from censar.forensics.evidence import Evidence
from censar.forensics.flags import Flags
from censar.forensics.probabilities import DEFINITIONS
from censar.inference.results import Maximum
from censar.inference.threads import one_blas_thread
from censar.models.operator import dyads
from censar.runs import evidence as second_source
from censar.runs.results import Key

REPLICATES = 200
DEFAULT_LEVEL = 0.95
DEFAULT_FDR = 0.1


@dataclass(frozen=True, eq=False)
class TableSettings:
    """What decides the tables but not the fits."""

    level: float = DEFAULT_LEVEL
    fdr: float = DEFAULT_FDR
    evidence: Evidence | None = None

    def __post_init__(self) -> None:
        check_share("level (--level)", self.level)
        check_share("fdr (--fdr)", self.fdr)

    def of_year(self, year: int | None) -> "TableSettings":
        return TableSettings(self.level, self.fdr, second_source.of_year(self.evidence, year))

    def describe(self) -> dict[str, Any]:
        """Return these settings' part of `Results.about`."""
        name = self.evidence.name if self.evidence else None
        return {"level": float(self.level), "fdr": float(self.fdr), "evidence": name}


@dataclass
class FitTables:
    """One fit's rows, by the name of their table."""

    key: Key
    converged: bool = False
    failure: str | None = None  # why there is no fit, or no tables of it
    warnings: tuple[str, ...] = ()
    rows: dict[str, list[pd.DataFrame]] = field(default_factory=dict)
    year_rows: dict[str, pd.DataFrame] = field(default_factory=dict)  # of the data, so the same for every method
    flagged: dict[str, networks.Year] = field(default_factory=dict)  # by definition, for persistence
    trace: pd.DataFrame | None = None

    def add(self, name: str, table: pd.DataFrame, **labels: Any) -> None:
        year, method = self.key
        table = labelled(table, year=year, method=method, **labels)
        self.rows.setdefault(name, []).append(table.assign(converged=self.converged))

    def add_for_year(self, name: str, table: pd.DataFrame) -> None:
        self.year_rows[name] = labelled(table, year=self.key[0])

    def verdict(self) -> str:
        """Say in a few words how the fit ended."""
        year, method = self.key
        ending = "failed" if self.failure is not None else "converged" if self.converged else "did not converge"
        return f"{method}{in_year(year)} {ending}"


def labelled(table: pd.DataFrame, **labels: Any) -> pd.DataFrame:
    """Return the table with constant columns in front, then its index if that has names."""
    table = pd.DataFrame(table).reset_index(drop=not any(table.index.names))
    front = pd.DataFrame(labels, table.index)
    if "year" in front:
        front["year"] = front["year"].astype("Int64")
    return pd.concat([front, table], axis=1)


def failure(key: Key, reason: str) -> FitTables:
    """Record a fit that could not be made, or not be tabulated."""
    year, method = key
    warning = f"The {method} fit{'' if year is None else f' of {year}'} failed: {reason}"
    tables = FitTables(key, failure=reason, warnings=(warning,))
    tables.add("status", pd.DataFrame([{"converged": False, "failed": True, "problems": reason, "notes": ""}]))
    return tables


def lost(key: Key, reason: str) -> FitTables:
    """Record a fit whose task the machine did not let finish."""
    return failure(key, f"{reason}; run again, and with fewer jobs (--jobs) if this recurs")


def failure_by_error(key: Key, error: Exception) -> FitTables:
    if isinstance(error, MemoryError):
        raise error  # the caller of a task words this one, as it does the death of a worker
    return failure(key, str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}")


@contextmanager
def quietly() -> Iterator[None]:
    """Keep a task silent. `FitTables.warnings` carries what the user must hear to the process that they watch."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        yield


def tabulate(fit: Fit, settings: TableSettings) -> FitTables:
    """Compute all that the tables need of one fit. An error makes this fit a failure, and no other."""
    try:
        with quietly(), one_blas_thread():
            return _tabulate(copy(fit), settings)  # the draws that are made here are not left on the caller's fit
    except Exception as error:
        return failure_by_error((fit.model.year, fit.method), error)


def _tabulate(fit: Fit, settings: TableSettings) -> FitTables:
    network = fit._network
    level = settings.level
    notes = _notes(fit)
    tables = FitTables((fit.model.year, fit.method), fit.converged, warnings=(*notes, *fit._verdict()))
    tables.trace = fit.trace if fit.converged else fit.trace.drop(columns="converged")
    tables.add("status", _status(fit, notes))
    tables.add_for_year("flows", _flows(fit))
    if settings.evidence:
        tables.add_for_year("unreported", validation.by_exporter(network, settings.evidence.over(network)))
    summary = fit.summary(level)
    tables.add("coefficients", summary)
    if summary["se"].isna().any():
        return tables  # all the rest needs draws, and those need standard errors
    tables.add("impacts", fit.impacts(level))
    replicates = fit._replicates(REPLICATES, "held")
    tables.add("checks", checks.statistics(network, replicates, level))
    tables.add("sizes", checks.sizes(network, replicates, level))
    if network.censored.any():
        _add_forensics(tables, fit, settings)
    return tables


def _notes(fit: Fit) -> tuple[str, ...]:
    """Return the fit's notes. One saved in format 1 lacks those from checking its hidden-flow model."""
    on_hiding = hiding.notes(fit._network, fit._hiding) if fit.model.hidden else ()
    return tuple(dict.fromkeys((*fit.notes, *on_hiding)))


def _status(fit: Fit, notes: tuple[str, ...]) -> pd.DataFrame:
    network = fit._network
    result = fit._result
    row = {
        "converged": fit.converged,
        "failed": False,
        "problems": "; ".join(fit.problems),
        "notes": " ".join(notes),
        "countries": len(fit.model.countries),
        "flows": network.reported.sum(),
        "zeros": network.censored.sum(),
        "unknown": network.unknown.sum(),
        "threshold": fit.model.threshold,
    }
    if isinstance(result, Maximum):
        row |= {"loglik": fit.loglik, "aic": fit.aic, "bic": fit.bic, "iterations": len(result.path) - 1}
    else:
        ess, r_hat, _ = result.diagnostics
        row |= {"min_ess": ess.min(), "max_r_hat": r_hat.max()}
        row["divergences"] = np.sum(result.sample_stats.get("diverging", 0))
    return pd.DataFrame([row])


def _flows(fit: Fit) -> pd.DataFrame:
    network = fit._network
    exporter, importer = network.pairs
    table = {"exporter": exporter, "importer": importer, "value": network.to_units(network.y), "latent": network.y}
    return pd.DataFrame(table)[network.reported]


def _add_forensics(tables: FitTables, fit: Fit, settings: TableSettings) -> None:
    network = fit._network
    level = settings.level
    at_cut = {definition: fit._flags(definition, level, None) for definition in DEFINITIONS}
    at_fdr = fit._flags("predictive", level, settings.fdr)
    for definition, flags in (at_cut | {"fdr": at_fdr}).items():
        tables.add("flags", pd.DataFrame(flags.columns), definition=definition)
        tables.add("densities", networks.densities(network, flags, level), definition=definition)
        tables.add("countries", networks.countries(network, flags, level), definition=definition)
        tables.flagged[definition] = networks.keep(network, flags)
    not_hidden = 1 - fit._draws.hiding.mean(axis=0)[dyads(network.n).exporter]
    for definition, flags in at_cut.items():
        calibration = checks.calibration(network, flags.columns["pi"] * not_hidden, level)
        tables.add("calibration", calibration, definition=definition)
    tables.add("hidden", fit.hidden_flows(level))
    if settings.evidence:
        _add_validation(tables, fit, settings.evidence, at_cut["predictive"], at_fdr, level)


def _add_validation(
    tables: FitTables, fit: Fit, evidence: Evidence, at_cut: Flags, at_fdr: Flags, level: float
) -> None:
    network = fit._network
    values = evidence.over(network)
    rules = validation.flagging_rules(network, values, at_cut.columns["pi"], at_cut.flagged, at_fdr.flagged)
    tables.add("validation", validation.by_rule(network, values, rules, level))
    tables.add("validation_sizes", validation.by_size(network, values, rules, level))
