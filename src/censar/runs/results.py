"""The tables of a set of fits: what the CSV files hold and the report draws."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from censar.common.display import Display, one_per_topic
from censar.common.errors import FitWarning
from censar.common.notes import Note, as_notes, problem
from censar.common.phrases import count, in_year

if TYPE_CHECKING:
    from censar.fit import Fit

Key = tuple[int | None, str]  # a year and a method
SHOWN_STATUS = ("converged", "flows", "zeros", "loglik", "min_ess", "max_r_hat")  # in a notebook


class RecordedWarning(FitWarning):
    """A warning on one fit of a run, which `Results` holds too, in ``status`` or in ``notes``."""


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """Tidy tables for one or more years and methods, from `fit_panel` or `collect`.

    A table that does not apply is empty. Rows from one fit begin with ``year`` and ``method`` and carry
    ``converged``. ``docs/command.md`` lists the columns.

    Attributes
    ----------
    status
        A row for each fit, failed ones too: convergence, sizes, likelihood and diagnostics.
    coefficients, impacts, crosscheck
        Estimates; impacts ``on`` the latent values and, but for a Tobit, on the probability; and each pair of methods
        checked against each other.
    flags, densities, countries, persistence
        The forensic table, the forensic networks, and each pair's count of flagged years, by definition.
    hidden
        Rates and counts of hidden flows.
    size_flags
        For a hurdle: each reported flow against its expected size.
    validation, validation_sizes, unreported
        With ``evidence``: each rule against the second source, the same by size of flow, and each exporter's flows
        that only the second source reports.
    checks, sizes, calibration
        Posterior predictive checks, the distribution of positive flows, and the calibration of pi.
    flows
        The reported flows, in the data's units and on the latent scale.
    other_tables : dict
        Any further table, by name: ``country_effects``, and with ``evidence`` ``reporters``, ``evidence_hidden``,
        ``evidence_zeros`` and ``evidence_check``.
    traces : dict
        `Fit.trace` by ``(year, method)``.
    notes : dict
        Each fit's notes by ``(year, method)``, the gravest first. A note is a string with a ``kind``, a ``level`` and a
        ``subject``, as are those on the data in ``about``.
    fits : mapping
        Each `Fit` by ``(year, method)``.
    about : dict
        The formula, settings, kind of ``rows``, notes on the data and versions. ``estimators`` says of each method
        whether it is ``bayesian`` and has ``divergences``, and ``limits`` gives the ``r_hat`` and ``ess`` that a
        sampler must meet. ``names`` has the name of each country's code, if a publisher's file gave the codes.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel()
    >>> results = censar.collect([censar.Model(demo.formula, demo.panel, year=2024).fit("ep", seed=1)])
    >>> results
    <Results: 1 of 1 fits converged; ep; 1 year>
    """

    status: pd.DataFrame = field(default_factory=pd.DataFrame)
    coefficients: pd.DataFrame = field(default_factory=pd.DataFrame)
    impacts: pd.DataFrame = field(default_factory=pd.DataFrame)
    crosscheck: pd.DataFrame = field(default_factory=pd.DataFrame)
    flags: pd.DataFrame = field(default_factory=pd.DataFrame)
    densities: pd.DataFrame = field(default_factory=pd.DataFrame)
    countries: pd.DataFrame = field(default_factory=pd.DataFrame)
    persistence: pd.DataFrame = field(default_factory=pd.DataFrame)
    hidden: pd.DataFrame = field(default_factory=pd.DataFrame)
    checks: pd.DataFrame = field(default_factory=pd.DataFrame)
    sizes: pd.DataFrame = field(default_factory=pd.DataFrame)
    calibration: pd.DataFrame = field(default_factory=pd.DataFrame)
    flows: pd.DataFrame = field(default_factory=pd.DataFrame)
    traces: dict[Key, pd.DataFrame] = field(default_factory=dict)
    fits: Mapping[Key, "Fit"] = field(default_factory=dict)
    about: dict[str, Any] = field(default_factory=dict)
    validation: pd.DataFrame = field(default_factory=pd.DataFrame)
    validation_sizes: pd.DataFrame = field(default_factory=pd.DataFrame)
    unreported: pd.DataFrame = field(default_factory=pd.DataFrame)
    size_flags: pd.DataFrame = field(default_factory=pd.DataFrame)
    other_tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: dict[Key, tuple[Note, ...]] = field(default_factory=dict)

    @property
    def converged(self) -> bool:
        """Whether every fit ran and converged."""
        return bool(self.status["converged"].all())

    def _overview(self) -> str:
        years, methods = self.status["year"].nunique(dropna=False), ", ".join(self.status["method"].unique())
        converged = f"{self.status['converged'].sum()} of {len(self.status)} fits converged"
        return f"Results: {converged}; {methods}; {count(years, 'year')}"

    def __repr__(self) -> str:
        return f"<{self._overview()}>"

    def _repr_html_(self) -> str:
        status = self.status.set_axis([f"{fit.method}{in_year(fit.year)}" for fit in self.status.itertuples()])
        notes = [
            problem("not converged", f"The fit by {name} {'failed' if failed else 'did not converge'}: {why}")
            for name, failed, why in status.loc[~status["converged"], ["failed", "problems"]].itertuples()
        ]
        notes += one_per_topic(note for of_fit in self.notes.values() for note in of_fit)
        notes += one_per_topic(as_notes(self.about["notes"], "information"))
        filled = [name for name, table in tables_of(self).items() if len(table)]
        facts = [self.about["formula"], f"Tables: {', '.join(filled)}."]
        return Display(self._overview(), facts, notes, status.filter(SHOWN_STATUS)).html()


TABLES = tuple(each.name for each in fields(Results) if each.type is pd.DataFrame)  # those that are attributes


def tables_of(results: Results) -> dict[str, pd.DataFrame]:
    """Return every table by name."""
    return {name: getattr(results, name) for name in TABLES} | results.other_tables


def with_tables(results: Results, tables: Mapping[str, pd.DataFrame]) -> Results:
    """Return the results with these tables, by name, in place of their own."""
    attributes: dict[str, Any] = {name: table for name, table in tables.items() if name in TABLES}
    others = {name: table for name, table in tables.items() if name not in TABLES}
    return replace(results, **attributes, other_tables=results.other_tables | others)
