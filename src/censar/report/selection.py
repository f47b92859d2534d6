"""Selecting the years, methods and definition that a figure, table or finding shows."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from censar.common.errors import InputError, check_choice
from censar.common.notes import problem
from censar.common.phrases import listed, period
from censar.report import glossary
from censar.report.contract import Columns, NothingToShow, PageTable, declared_tables
from censar.runs.results import Key, Results, tables_of
from censar.runs.tables import PAIRS, ResultTable

UNSOUND_FITS = "unsound fits"  # the kind of a reminder that some fits failed or did not converge
SIGNED_BLOCKS = ("rho", "intercept", "slope")  # the terms of any other block are positive by definition


@dataclass(frozen=True, eq=False)
class Selection:
    """The selected rows of a table, and the rows of ``status`` for the fits that were asked for."""

    results: Results
    rows: pd.DataFrame
    status: pd.DataFrame
    definition: str | None

    @property
    def years(self) -> list[int | None]:
        return years_of(self.status)

    @property
    def methods(self) -> list[str]:
        return list(self.status["method"].unique())

    @property
    def key(self) -> Key:
        return self.years[-1], self.methods[0]

    @property
    def band(self) -> str:
        return glossary.band(self.results, self.methods)

    @property
    def source(self) -> str:
        """The years, methods and definition, as a subtitle."""
        rule = glossary.rule(self.results, self.definition) if self.definition else ""
        return ", ".join(filter(None, [period(self.years), listed(self.methods), rule]))

    @property
    def warnings(self) -> list[str]:
        """Sentences that name the fits which failed or did not converge."""
        failed = self.status["failed"]
        groups = {"Did not converge": ~self.status["converged"] & ~failed, "Failed": failed}
        named = {name: glossary.fits(self.status[bad]) for name, bad in groups.items() if bad.any()}
        return [problem(UNSOUND_FITS, f"{name}: {fits}.") for name, fits in named.items()]

    def table(self, title: str, columns: Columns, note: str, *warnings: str, labels: int = 1) -> PageTable:
        """Return a table of these fits, which names them and warns of those that did not converge."""
        return PageTable(f"{title} ({self.source})", columns, note, [*self.warnings, *warnings], labels)

    def of(self, table: str) -> pd.DataFrame:
        """Return the same fits' rows of another table."""
        return _narrow(tables_of(self.results)[table], self.years, self.methods, self.definition)


def years_of(rows: pd.DataFrame) -> list[int | None]:
    """Return the years of a table in order, with None for a network that has no year."""
    if not len(rows):
        return []
    years = [None if pd.isna(year) else int(year) for year in rows["year"].unique()]
    return sorted(years, key=lambda year: year or 0)


def in_years(rows: pd.DataFrame, years: Collection[int | None]) -> pd.DataFrame:
    wanted = rows["year"].isin([year for year in years if year is not None])
    if None in years:
        wanted |= rows["year"].isna()
    return rows[wanted]


def last_year(rows: pd.DataFrame) -> pd.DataFrame:
    return in_years(rows, years_of(rows)[-1:]) if len(rows) else rows


def _narrow(
    table: pd.DataFrame, years: Collection[int | None], methods: Collection[str], definition: str | None
) -> pd.DataFrame:
    rows = pd.DataFrame(in_years(table, years) if "year" in table else table)
    if "method" in rows:
        rows = rows[rows["method"].isin(methods)]
    if definition and "definition" in rows:
        rows = rows[rows["definition"] == definition]
    return rows


def _why_empty(results: Results, table: ResultTable) -> str:
    if not len(results.coefficients):
        return "Every fit failed, so there is nothing to show."
    need = table.unmet(glossary.facts(results))
    return need.why(results.about["family"], glossary.kind_of_row(results)) if need else table.if_empty


def _best_method(results: Results, status: pd.DataFrame) -> str:
    """Return the method with the most converged fits, then with the most fits, and then a Bayesian one."""

    def merit(method: str) -> tuple[int, int, bool]:
        converged = status.loc[status["method"] == method, "converged"]
        return converged.sum(), len(converged), glossary.is_bayesian(results, method)

    return max(status["method"].unique(), key=merit)


def _check_year(year: Any, available: pd.DataFrame) -> None:
    if year not in years_of(available):
        known = period(available["year"])
        wanted = f"one of {known}" if known else "left out for a network without a year"
        raise InputError(f"year must be {wanted}, not {year!r}.")


def select(
    results: Results,
    table: str,
    year: Any = None,
    method: str | None = None,
    definition: str | None = None,
    *,
    every_year: bool = False,
    every_method: bool = False,
    only_bayesian: bool = False,
) -> Selection:
    """Narrow a table to the last year and the best method, or to what was asked for.

    ``every_year`` and ``every_method`` keep all unless one is asked for.
    """
    if not isinstance(results, Results):
        raise InputError(
            f"Give Results, as fit_panel or censar.collect([fit]) returns them, not a {type(results).__name__}."
        )
    declared = next(each for each in declared_tables() if each.name == table)
    tables = tables_of(results)
    rows = tables[table]
    if not len(rows):
        raise NothingToShow(_why_empty(results, declared))
    status = results.status
    if only_bayesian:
        status = status[[glossary.is_bayesian(results, name) for name in status["method"]]]
    index = tables[declared.listed_by or table]
    if definition is not None:
        check_choice("definition", definition, index["definition"].unique())
    keys = [name for name in ("year", "method") if name in index]
    available = status.merge(pd.DataFrame(index[keys]).drop_duplicates(), on=keys)
    if not len(available):
        raise NothingToShow("This needs a fit by a Bayesian method.")

    if year is not None:
        _check_year(year, available)
        available = in_years(available, [year])
        status = in_years(status, [year])
    if method is not None:
        check_choice("method", method, available["method"].unique())
        available = available[available["method"] == method]
    if not every_year:
        available = last_year(available)
        status = in_years(status, years_of(available))
    if method is not None or not every_method:
        status = status[status["method"] == _best_method(results, available)]
    rows = _narrow(rows, years_of(status), status["method"].unique(), definition)
    return Selection(results, rows, status, definition)


def require_pairs(results: Results) -> None:
    if not glossary.has(results, PAIRS):
        raise NothingToShow(PAIRS.why(results.about["family"], glossary.kind_of_row(results)))


def select_terms(rows: pd.DataFrame, terms: str | Sequence[str] | None) -> list[str]:
    """Return the terms that were asked for, or all."""
    known = list(rows["term"].unique())
    if terms is None:
        return known
    asked = [terms] if isinstance(terms, str) else list(dict.fromkeys(terms))
    for term in asked:
        check_choice("A term", term, known)
    return asked or known


def ranked(flags: pd.DataFrame, kind: str) -> pd.DataFrame:
    """Return one fit's flags of a kind, the most surprising first."""
    rows = flags[flags["flag"] == kind]
    by_hiding = kind == "under" and rows["definition"].eq("fdr").any()
    order = ["p_hidden" if by_hiding else "pi", "flag_probability"]
    return rows.sort_values(order, ascending=[kind == "over", False], kind="stable")


def likely_hidden(selection: Selection) -> pd.DataFrame:
    """Return the selected fit's zeros, the most likely to hide a flow first. pi orders them where nothing is hidden."""
    flags = selection.of("flags")
    zeros = flags[flags["definition"] == "fdr"].dropna(subset="p_hidden")
    return zeros.sort_values(["p_hidden", "pi"], ascending=False, kind="stable")


def by_surprise(size_flags: pd.DataFrame) -> pd.DataFrame:
    """Return reported flows, those of the most surprising size first."""
    return size_flags.sort_values(["q_value", "p_value"], kind="stable")


def network_totals(hidden: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the table of hidden flows that are for a whole network, which each fit lists first."""
    return hidden.drop_duplicates(["year", "method"])


def unreported_flows(selection: Selection) -> int:
    """Count the zeros of one fit at which a second source has a flow."""
    sizes = selection.of("validation_sizes")
    return int(sizes.drop_duplicates("size_from")["flows"].sum()) if len(sizes) else 0


def with_chosen_intervals(selection: Selection) -> pd.DataFrame:
    """Return coefficients whose ``lower`` and ``upper`` are robust if the run is, and the model's under ``model_``."""
    rows = selection.rows
    if not selection.results.about["robust"]:
        return rows
    rows = rows.rename(columns={"lower": "model_lower", "upper": "model_upper"})
    return rows.rename(columns={"robust_lower": "lower", "robust_upper": "upper"})


def positive_terms(coefficients: pd.DataFrame) -> set[str]:
    """Return the terms that are positive by definition, so that comparing them with zero says nothing."""
    return set(coefficients.loc[~coefficients["block"].isin(SIGNED_BLOCKS), "term"])


def by_scale(coefficients: pd.DataFrame, terms: Sequence[str]) -> list[list[str]]:
    """Group the terms that can share an axis: those of one block in one part."""
    rows = coefficients.drop_duplicates("term").set_index("term").loc[list(terms)]
    return [list(group.index) for _, group in rows.groupby(["part", "block"], sort=False)]


def by_part_and_side(effects: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return one fit's country effects under a heading for each part and side, the highest first."""
    headings = "Each " + effects["side"] + (", " + effects["part"] + " part" if "part" in effects else "")
    groups = effects.groupby(headings, sort=False)
    return {str(heading): rows.sort_values("estimate", ascending=False, kind="stable") for heading, rows in groups}


def worst_reporters(reporters: pd.DataFrame, side: str, measure: str) -> pd.DataFrame:
    """Return the countries that can be compared on one side, the highest ``omission`` or the lowest ``gap`` first."""
    rows = reporters[reporters["side"] == side].dropna(subset=measure)
    return rows.sort_values(measure, ascending=measure == "gap", kind="stable")


def largest_unreported(unreported: pd.DataFrame) -> pd.DataFrame:
    """Return the countries of one year that have flows which only the second source reports, by total value."""
    if not len(unreported):
        return unreported
    return unreported[unreported["count"] > 0].sort_values("value", ascending=False, kind="stable")
