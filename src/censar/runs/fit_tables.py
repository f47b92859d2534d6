"""From fits to `Results`. A fit's rows are computed where the fit is, so that its draws need not travel."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from censar.analysis import cautions
from censar.analysis.robust import ARE_ROBUST
from censar.common.display import FlagTable
from censar.common.notes import Note, as_notes, by_level, problem
from censar.common.threads import one_blas_thread
from censar.fit import Fit
from censar.inference.fitted import Fitted
from censar.inference.methods import estimator, is_bayesian
from censar.inference.sample.diagnostics import MAX_R_HAT, MIN_ESS
from censar.runs.results import Key, Results, with_tables
from censar.runs.tables import ERRORS, FitTables, ResultTable, TableSettings, Tabulation, known_facts, labelled


def _of_fit(rows: pd.DataFrame, tables: FitTables) -> pd.DataFrame:
    year, method = tables.key
    return labelled(rows, year=year, method=method).assign(converged=tables.converged)


def failure(key: Key, reason: str) -> FitTables:
    """Record a fit that could not be made, or not be tabulated."""
    year, method = key
    warning = f"The {method} fit{'' if year is None else f' of {year}'} failed: {reason}"
    tables = FitTables(key, failure=reason, warnings=(problem("fit failed", warning),))
    status = pd.DataFrame([{"converged": False, "failed": True, "problems": reason, "notes": ""}])
    tables.rows["status"] = [_of_fit(status, tables)]
    return tables


@one_blas_thread()
def tabulate(whole: Fit, settings: TableSettings) -> FitTables:
    """Compute all that the tables need of one fit."""
    fitted = replace(whole.fitted.nonrobust)  # a copy, so that the draws made here are not left on the caller's fit
    fit = Tabulation(fitted, settings)
    # A fit that was saved in format 1 lacks the notes from checking its hidden-flow model.
    of_fitting = as_notes(fitted.notes, "caution")
    of_fitting += tuple(note for note in fit.examination.notes if note.kind not in {each.kind for each in of_fitting})
    to_warn = (*dict.fromkeys(of_fitting), *cautions.bounds_reached(fitted), *cautions.unconverged(fitted))
    tables = FitTables((fit.flows.year, fitted.method), fitted.converged, warnings=to_warn, trace=fitted.trace())
    facts = known_facts(type(fitted.family), type(fit.flows.rows), settings.evidence, fit.flows.censored.any())
    if fit.summary["se"].notna().all():
        facts.add(ERRORS.fact)
    for table in (table for table in settings.tables if not table.unmet(facts)):
        pieces = table.compute(fit) if table.compute else ()
        tables.rows[table.name] = [
            labelled(rows, year=fit.flows.year) if table.of_data else _of_fit(rows, tables)
            for rows in ([pieces] if isinstance(pieces, pd.DataFrame) else pieces)
        ]
        if table.keep:
            tables.kept[table.name] = table.keep(fit)
    # The tables themselves say that the errors are robust.
    of_result = [note for note in cautions.notes(fit.for_intervals or fitted) if note.kind != ARE_ROBUST]
    tables.notes = tuple(by_level(dict.fromkeys((*of_fitting, *of_result, *fit.notes))))
    tables.rows["status"] = [_of_fit(_status(fitted, tables.notes), tables)]
    return tables


def _status(fitted: Fitted, notes: tuple[Note, ...]) -> pd.DataFrame:
    flows = fitted.flows
    specification = fitted.specification
    has_threshold = fitted.family.uses_threshold or specification.threshold is not None
    row = {
        "converged": fitted.converged,
        "failed": False,
        "problems": "; ".join(fitted.result.problems),
        "notes": " ".join(notes),
        flows.rows.nouns.members: flows.rows.n,
        "flows": flows.reported.sum(),
        "zeros": flows.censored.sum(),
        "unknown": flows.unknown.sum(),
        "threshold": specification.threshold_in_units if has_threshold else float("nan"),
    }
    if specification.upper is not None:
        row["at_upper"] = flows.capped.sum()
    return pd.DataFrame([row | fitted.status()])


def combine(
    parts: Sequence[FitTables], fits: Mapping[Key, Fit], about: dict[str, Any], tables: Sequence[ResultTable]
) -> Results:
    """Join the fits' rows in the order given, and compute the tables that span fits."""
    first_of_year: dict[int | None, FitTables] = {}
    for part in parts:
        if part.failure is None:
            first_of_year.setdefault(part.key[0], part)
    joined = {}
    for table in tables:
        sources = first_of_year.values() if table.of_data else parts
        pieces = [rows for part in sources for rows in part.rows.get(table.name, [])]
        if table.across:
            pieces += table.across(parts, fits, about["level"])
        joined[table.name] = _joined(table, pieces)
    traces = {part.key: part.trace for part in parts if part.trace is not None}
    estimators = {
        method: {"bayesian": is_bayesian(method), "divergences": estimator(method).CAPABILITIES.divergences}
        for method in joined["status"]["method"].unique()
    }
    about = about | {"estimators": estimators, "limits": {"r_hat": MAX_R_HAT, "ess": MIN_ESS}}
    notes = {part.key: part.notes for part in parts}
    return with_tables(Results(traces=traces, notes=notes, fits=fits, about=about), joined)


def _joined(table: ResultTable, pieces: list[pd.DataFrame]) -> pd.DataFrame:
    pieces = [piece for piece in pieces if len(piece)] or pieces[:1]  # an empty piece would upset the columns' types
    rows = pd.concat(pieces, ignore_index=True) if pieces else pd.DataFrame()
    if "converged" in rows and table.name != "status":
        rows["converged"] = rows.pop("converged")  # last, whichever columns only some fits have
    if pieces and table.tidy:
        rows = table.tidy(rows)
    return FlagTable(rows) if table.flagging else rows
