"""The contract of a table of results: what it is computed from, and when it applies."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from censar.analysis import impacts, replicates
from censar.analysis.robust import robust
from censar.common.arguments import argument, setting
from censar.common.arrays import Array
from censar.common.errors import InputError, check_choice, check_share
from censar.common.notes import Note, caution
from censar.common.phrases import in_year
from censar.fit import Fit
from censar.forensics.evidence import Evidence
from censar.forensics.examination import Examination
from censar.forensics.flags import Flags
from censar.forensics.probabilities import DEFINITIONS
from censar.forensics.two_reports import USUAL_SIDE
from censar.inference.fitted import Fitted
from censar.models.families.contract import Family
from censar.models.rows import Rows
from censar.runs.results import Key


@dataclass(frozen=True, eq=False)
class TableSettings:
    """What decides the tables but not the fits."""

    tables: tuple["ResultTable", ...]
    level: float = 0.95
    fdr: float = 0.1
    evidence: Evidence | None = None
    by: str = "term"  # of the impacts; "variable" runs the formulas, so it is only for those that the user just gave
    on: str | None = None  # a scale of impacts beside the family's usual ones
    reported_by: str = USUAL_SIDE  # the evidence is the other side's reports
    robust: bool = False  # add robust errors to the coefficients, and take the impacts from them

    def __post_init__(self) -> None:
        check_share(argument("level"), self.level)
        check_share(argument("fdr"), self.fdr)
        check_choice(argument("by"), self.by, impacts.UNITS)
        check_choice(argument("on"), self.on or "latent", impacts.SCALES)

    def of_year(self, year: int | None) -> "TableSettings":
        """Return these settings with only that year's evidence, which is all that its worker needs."""
        if self.evidence is None or year not in self.evidence.by_year:
            return replace(self, evidence=None)
        return replace(self, evidence=Evidence(self.evidence.name, {year: self.evidence.by_year[year]}))

    def describe(self) -> dict[str, Any]:
        """Return these settings' part of `Results.about`."""
        name = self.evidence.name if self.evidence else None
        return {"level": float(self.level), "fdr": float(self.fdr), "evidence": name, "robust": bool(self.robust)}


class Tabulation:
    """One fit, with what several tables need of it. Each part is computed once."""

    def __init__(self, fitted: Fitted, settings: TableSettings) -> None:
        self.fitted = fitted
        self.flows = fitted.flows
        self.settings = settings
        self.level = settings.level
        self.examination = Examination(fitted)
        self.summary = fitted.summary(settings.level)
        self.notes: list[Note] = []  # a table may append to these; they join the fit's notes

    @cached_property
    def for_intervals(self) -> Fitted | None:
        """The fit with the errors that the run asks for, or None if they are robust and it has none."""
        if not self.settings.robust:
            return self.fitted
        try:
            return robust(self.fitted)
        except InputError as error:
            self.notes.append(caution("no robust errors", str(error)))
            return None

    @cached_property
    def replicated(self) -> Array:
        return replicates.of_fit(self.fitted)

    @cached_property
    def flags(self) -> dict[str, Flags]:
        """The flags at Youden's cut by definition, and under "fdr" those at the false discovery rate."""
        at_cut = {definition: self.examination.flags(definition, self.level) for definition in DEFINITIONS}
        return at_cut | {"fdr": self.examination.flags("predictive", self.level, self.settings.fdr)}

    @cached_property
    def evidence(self) -> Array:
        """The second source's value for each row."""
        assert self.settings.evidence is not None
        return self.settings.evidence.over(self.flows)


@dataclass
class FitTables:
    """One fit's rows, by the name of their table."""

    key: Key
    converged: bool = False
    failure: str | None = None  # why there is no fit, or no tables of it
    warnings: tuple[Note, ...] = ()
    notes: tuple[Note, ...] = ()
    rows: dict[str, list[pd.DataFrame]] = field(default_factory=dict)
    kept: dict[str, Any] = field(default_factory=dict)  # for the tables that span fits
    trace: pd.DataFrame | None = None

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


class Need(NamedTuple):
    """A fact without which a table does not apply, and what to say then.

    The facts are those below, and the names in the family's ``tables``. In the ``reason``, ``{family}`` stands for the
    family's name, ``{rows}`` for the rows' noun, and ``{remedy}`` for the ``remedy``: an argument with its value.
    """

    fact: str
    reason: str
    remedy: tuple[str, Any] | None = None

    def why(self, family: str, kind: type[Rows]) -> str:
        remedy = setting(*self.remedy) if self.remedy else ""
        return self.reason.format(family=family, rows=kind.nouns.rows, remedy=remedy)


PAIRS = Need("pairs", "This needs pairs of countries, and these rows are {rows}.")
SIDES = Need("sides", "This needs pairs of countries to sum by country, and these rows are {rows}.")
TWO_SIDES = Need("two sides", "This needs an exporter and an importer, and these {rows} have none.")
EVIDENCE = Need("evidence", "No second source was given. Name one with {remedy}.", ("evidence", ...))
SIZES = Need("sizes", "A {family} says nothing of the sizes of flows.")
ZEROS = Need("zeros", "Nothing is censored from below, so there are no zeros to examine and no flags.")
ERRORS = Need("errors", "No fit has standard errors, so there are no flags and no checks of fit.")


def known_facts(family: type[Family], kind: type[Rows], has_evidence: object, has_zeros: object) -> set[str]:
    """Return the facts that hold for a model, whatever its fit."""
    holds = {
        PAIRS: len(kind.key_columns) > 1,
        SIDES: kind.sides,
        TWO_SIDES: len(kind.sides) > 1,
        EVIDENCE: has_evidence,
        SIZES: family.models_sizes,
        ZEROS: has_zeros,
    }
    return {*(need.fact for need, is_met in holds.items() if is_met), *family.tables}


@dataclass(frozen=True)
class ResultTable:
    """A table of `Results`, which a run folder has as NAME.csv.

    Attributes
    ----------
    compute
        Returns one fit's rows, whole or in pieces. They get ``year``, ``method`` and ``converged``.
    of_data
        Whether it follows from the data alone. Its rows then get only the ``year``.
    needs, if_empty
        When a fit has the table, and why there may be no rows even then.
    flagging
        Whether it names surprises, and so carries the caution.
    long
        Whether it is too long to send to a worker that draws another table.
    listed_by
        A short table that names the same fits and definitions.
    keep, across
        For a table that spans fits: what to keep of each, and the rows that follow from them all and the level.
    tidy
        Returns the table's final form, once the fits' rows are joined.
    """

    name: str
    compute: Callable[[Tabulation], pd.DataFrame | Iterable[pd.DataFrame]] | None = None
    needs: tuple[Need, ...] = (ERRORS,)
    if_empty: str = "No fit has rows for this table."
    of_data: bool = False
    flagging: bool = False
    long: bool = False
    listed_by: str | None = None
    keep: Callable[[Tabulation], Any] | None = None
    across: Callable[[Sequence[FitTables], Mapping[Key, Fit], float], Iterable[pd.DataFrame]] | None = None
    tidy: Callable[[pd.DataFrame], pd.DataFrame] | None = None

    def unmet(self, facts: set[str]) -> Need | None:
        return next((need for need in self.needs if need.fact not in facts), None)
