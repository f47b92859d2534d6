"""One fit's share of the tables of `Results`, computed where the fit is, so that its draws need not travel."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from censar.analysis import cautions, checks, impacts, prior_bounds, replicates
from censar.common.errors import FitWarning, InputError, check_choice, check_share
from censar.common.phrases import in_year
from censar.common.threads import one_blas_thread
from censar.data.design.changes import changes
from censar.fit import Fit
from censar.forensics import networks, validation
from censar.forensics.evidence import Evidence
from censar.forensics.examination import Examination
from censar.forensics.flags import Flags
from censar.forensics.probabilities import DEFINITIONS
from censar.forensics.sizes import size_flags
from censar.inference.fitted import Fitted
from censar.models.flows import Flows
from censar.runs import evidence as second_source
from censar.runs.results import Key

DEFAULT_LEVEL = 0.95
DEFAULT_FDR = 0.1


@dataclass(frozen=True, eq=False)
class TableSettings:
    """What decides the tables but not the fits."""

    level: float = DEFAULT_LEVEL
    fdr: float = DEFAULT_FDR
    evidence: Evidence | None = None
    by: str = "term"  # of the impacts; "variable" runs the formulas, so it is only for those that the user just gave
    on: str | None = None  # a scale of impacts beside the family's usual ones

    def __post_init__(self) -> None:
        check_share("level (--level)", self.level)
        check_share("fdr (--fdr)", self.fdr)
        check_choice("by (--by)", self.by, impacts.UNITS)
        check_choice("on (--on)", self.on or "latent", impacts.SCALES)

    def of_year(self, year: int | None) -> "TableSettings":
        return replace(self, evidence=second_source.of_year(self.evidence, year))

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
            copy = replace(fit.fitted)  # so that the draws made here are not left on the caller's fit
            return _tabulate(copy, settings)
    except Exception as error:
        return failure_by_error((fit.model.year, fit.method), error)


def _tabulate(fitted: Fitted, settings: TableSettings) -> FitTables:
    flows = fitted.flows
    level = settings.level
    examination = Examination(fitted)
    # A fit that was saved in format 1 lacks the notes from checking its hidden-flow model.
    notes = tuple(dict.fromkeys((*fitted.notes, *examination.notes)))
    to_warn = (*notes, *prior_bounds.warnings(fitted), *fitted.warnings)
    tables = FitTables((flows.year, fitted.method), fitted.converged, warnings=to_warn)
    tables.trace = fitted.trace()
    summary = fitted.summary(level)
    has_errors = summary["se"].notna().all()
    of_impacts = _add_impacts(tables, fitted, settings) if has_errors else ()
    tables.add("status", _status(fitted, (*notes, *cautions.notes(fitted), *of_impacts)))
    tables.add_for_year("flows", _flows(flows))
    if settings.evidence and flows.rows.are_pairs:
        tables.add_for_year("unreported", validation.by_exporter(flows, settings.evidence.over(flows)))
    tables.add("coefficients", summary)
    if not has_errors:
        return tables  # all the rest needs draws, and those need standard errors
    replicated = replicates.of_fit(fitted)
    tables.add("checks", checks.statistics(fitted.family, replicated, level))
    if fitted.family.models_sizes:
        tables.add("sizes", checks.sizes(flows, replicated, level))
    if "size_flags" in fitted.family.tables:
        tables.add("size_flags", size_flags(fitted, settings.fdr, level))
    if flows.censored.any():
        _add_forensics(tables, examination, settings)
    return tables


def _add_impacts(tables: FitTables, fitted: Fitted, settings: TableSettings) -> tuple[str, ...]:
    """Add the impacts on each scale, and return their cautions."""
    specification = fitted.specification
    of_variables = changes(specification, specification.formulas) if settings.by == "variable" else None
    usual = ["latent"] if fitted.family.latent_has_units else ["latent", "probability"]  # a probit's z has no unit
    notes = []
    for on in dict.fromkeys([*usual, settings.on or "latent"]):
        tables.add("impacts", impacts.impacts(fitted, settings.level, on, of_variables).assign(on=on))
        notes += impacts.cautions(fitted, on, of_variables)
    return tuple(dict.fromkeys(notes))


def _status(fitted: Fitted, notes: tuple[str, ...]) -> pd.DataFrame:
    flows = fitted.flows
    specification = fitted.specification
    has_threshold = fitted.family.uses_threshold or specification.threshold is not None
    row = {
        "converged": fitted.converged,
        "failed": False,
        "problems": "; ".join(fitted.result.problems),
        "notes": " ".join(notes),
        "countries" if flows.rows.are_pairs else "places": flows.rows.n,
        "flows": flows.reported.sum(),
        "zeros": flows.censored.sum(),
        "unknown": flows.unknown.sum(),
        "threshold": specification.threshold_in_units if has_threshold else float("nan"),
    }
    if specification.upper is not None:
        row["at_upper"] = flows.capped.sum()
    return pd.DataFrame([row | fitted.status()])


def _flows(flows: Flows) -> pd.DataFrame:
    return pd.DataFrame({**flows.rows.columns, "value": flows.to_units(flows.y), "latent": flows.y})[flows.reported]


def _add_forensics(tables: FitTables, examination: Examination, settings: TableSettings) -> None:
    flows = examination.fitted.flows
    level = settings.level
    at_cut = {definition: examination.flags(definition, level) for definition in DEFINITIONS}
    at_fdr = examination.flags("predictive", level, settings.fdr)
    for definition, flags in (at_cut | {"fdr": at_fdr}).items():
        tables.add("flags", pd.DataFrame(flags.columns), definition=definition)
        tables.add("densities", networks.densities(flows, flags, level), definition=definition)
        tables.flagged[definition] = networks.keep(flows, flags)
        if flows.rows.are_pairs:
            tables.add("countries", networks.countries(flows, flags, level), definition=definition)
    not_hidden = 1 - examination.fitted.draws.hiding.mean(axis=0)[flows.rows.exporter]
    for definition, flags in at_cut.items():
        tables.add(
            "calibration", checks.calibration(flows, flags.columns["pi"] * not_hidden, level), definition=definition
        )
    tables.add("hidden", examination.hidden_flows(level))
    if settings.evidence:
        _add_validation(tables, flows, settings.evidence, at_cut["predictive"], at_fdr, level)


def _add_validation(
    tables: FitTables, flows: Flows, evidence: Evidence, at_cut: Flags, at_fdr: Flags, level: float
) -> None:
    values = evidence.over(flows)
    rules = validation.flagging_rules(flows, values, at_cut.columns["pi"], at_cut.flagged, at_fdr.flagged)
    tables.add("validation", validation.by_rule(flows, values, rules, level))
    tables.add("validation_sizes", validation.by_size(flows, values, rules, level))
