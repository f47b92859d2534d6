"""From each fit's rows to `Results`, with the tables that span methods or years."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

import pandas as pd

from censar.common.caution import FlagTable
from censar.comparison import crosscheck
from censar.fit import Fit
from censar.forensics import networks
from censar.inference.methods import estimator, is_bayesian
from censar.inference.sample.diagnostics import LEAST_ESS, MOST_R_HAT
from censar.models.families.choice import families
from censar.runs.fit_tables import FitTables, labelled
from censar.runs.results import TABLES, Key, Results

# The tables that name surprises, and so carry the caution.
FLAGGING = (
    *("flags", "densities", "countries", "persistence", "hidden", "size_flags"),
    *("validation", "validation_sizes", "unreported"),
)


def combine(parts: Sequence[FitTables], fits: Mapping[Key, Fit], about: dict[str, Any]) -> Results:
    """Join the fits' rows in the order given. ``fits`` is read for the cross-checks, one year at a time."""
    pieces = {name: [rows for part in parts for rows in part.rows.get(name, [])] for name in TABLES}
    by_year: dict[int | None, list[FitTables]] = {}
    for part in parts:
        if part.failure is None:
            by_year.setdefault(part.key[0], []).append(part)
    for of_year in by_year.values():
        for name, rows in of_year[0].year_rows.items():
            pieces[name].append(rows)
        if len(of_year) > 1:
            pieces["crosscheck"] += _crosschecks([fits[part.key] for part in of_year])
    pieces["persistence"] += _persistence(parts, about["level"])
    tables = {name: _joined(name, pieces[name]) for name in TABLES}
    traces = {part.key: part.trace for part in parts if part.trace is not None}
    facts = _method_facts(tables["status"]) | _family_facts(about["family"])
    return Results(**tables, traces=traces, fits=fits, about=about | facts)


def _joined(name: str, pieces: list[pd.DataFrame]) -> pd.DataFrame:
    pieces = [piece for piece in pieces if len(piece)] or pieces[:1]  # an empty piece would upset the columns' types
    table = pd.concat(pieces, ignore_index=True) if pieces else pd.DataFrame()
    if "converged" in table and name != "status":
        table["converged"] = table.pop("converged")  # last, whichever columns only some fits have
    if "unknown" in table and name == "flags":
        table["unknown"] = table["unknown"].eq(True)  # a year with no unknown flow has no such column
    return FlagTable(table) if name in FLAGGING else table


def _crosschecks(fits: Sequence[Fit]) -> Iterator[pd.DataFrame]:
    for first, second in combinations(fits, 2):
        yield labelled(crosscheck(first, second), year=first.model.year, method_1=first.method, method_2=second.method)


def _persistence(parts: Sequence[FitTables], level: float) -> Iterator[pd.DataFrame]:
    for method, definition in dict.fromkeys((part.key[1], name) for part in parts for name in part.flagged):
        of_method = [part for part in parts if part.key[1] == method]
        table = networks.persistence([part.flagged[definition] for part in of_method if part.flagged], level)
        converged = all(part.converged for part in of_method)
        yield labelled(table, method=method, definition=definition).assign(converged=converged)


def _method_facts(status: pd.DataFrame) -> dict[str, Any]:
    """Return what the report needs to know of the methods, and the limits by which samplers are judged."""
    estimators = {
        method: {"bayesian": is_bayesian(method), "divergences": estimator(method).CAPABILITIES.divergences}
        for method in status["method"].unique()
    }
    return {"estimators": estimators, "limits": {"r_hat": MOST_R_HAT, "ess": LEAST_ESS}}


def _family_facts(name: str) -> dict[str, Any]:
    """Return what the report needs to know of the family."""
    family = families()[name]
    traits = {"models_sizes": family.models_sizes, "uses_threshold": family.uses_threshold, "tables": family.tables}
    return {"family_traits": traits, "family_words": family.words._asdict()}
