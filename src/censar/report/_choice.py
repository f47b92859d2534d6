"""Choosing the year, method and definition to show."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import pandas as pd

from censar.common.errors import InputError, check_choice
from censar.report import _words as words
from censar.runs.results import Key, Results


class NothingToShow(InputError):
    """The results lack the table that a figure needs."""


@dataclass(frozen=True, eq=False)
class Choice:
    """The chosen rows of a table, and the rows of ``status`` for the fits that were asked for."""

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
        return words.band(self.methods, self.results.about["level"])

    @property
    def source(self) -> str:
        """The years, methods and definition, as a subtitle."""
        rule = self.definition and words.rule(self.definition, self.results.about["fdr"])
        return ", ".join(filter(None, [words.years(self.years), words.listed(self.methods), rule]))

    @property
    def warnings(self) -> list[str]:
        """Sentences that name the fits which failed or did not converge."""
        failed = self.status["failed"]
        groups = {"Did not converge": ~self.status["converged"] & ~failed, "Failed": failed}
        return [f"{name}: {words.fits(self.status[bad])}." for name, bad in groups.items() if bad.any()]

    def of(self, table: str) -> pd.DataFrame:
        """Return the same fits' rows of another table."""
        return _narrow(getattr(self.results, table), self.years, self.methods, self.definition)


def years_of(rows: pd.DataFrame) -> list[int | None]:
    found = [None if pd.isna(year) else int(year) for year in rows["year"].unique()]
    return sorted(found, key=lambda year: year or 0)


def in_years(rows: pd.DataFrame, years: Collection[int | None]) -> pd.DataFrame:
    known = rows["year"].isin([year for year in years if year is not None])
    return rows[known | rows["year"].isna() if None in years else known]


def _narrow(
    table: pd.DataFrame, years: Collection[int | None], methods: Collection[str], definition: str | None
) -> pd.DataFrame:
    rows = pd.DataFrame(in_years(table, years) if "year" in table else table)
    if "method" in rows:
        rows = rows[rows["method"].isin(methods)]
    return rows[rows["definition"] == definition] if definition and "definition" in rows else rows


def _why_empty(results: Results, table: str) -> str:
    if not len(results.coefficients):
        return "Every fit failed, so there is nothing to show."
    if table == "crosscheck":
        return "A cross-check needs fits of the same year by two methods."
    if table == "hidden" and not results.about.get("hidden"):
        return "Hidden flows were not modelled. Fit with hidden=True (--hidden)."
    if table not in ("checks", "sizes") and not results.status["zeros"].sum():
        return "Nothing is censored, so there are no zeros to examine and no flags."
    return "No fit has standard errors, so there are no flags and no checks of fit."


def _best(status: pd.DataFrame) -> str:
    """Return the method with the most converged fits, then with the most fits, and then a Bayesian one."""
    scores = {
        str(name): (own["converged"].sum(), len(own), name in words.BAYESIAN)
        for name, own in status.groupby("method", sort=False)
    }
    return max(scores, key=scores.__getitem__)


def choose(
    results: Results,
    table: str,
    year: Any = None,
    method: str | None = None,
    definition: str | None = None,
    *,
    every_year: bool = False,
    every_method: bool = False,
    among: Collection[str] | None = None,
) -> Choice:
    """Narrow a table to the last year and the best method, or to what was asked for.

    ``every_year`` and ``every_method`` keep all unless one is asked for. Only the methods ``among`` are offered.
    """
    if not isinstance(results, Results):
        raise InputError(
            f"Give Results, as fit_panel or censar.collect([fit]) returns them, not a {type(results).__name__}."
        )
    rows, status = getattr(results, table), results.status
    if not len(rows):
        raise NothingToShow(_why_empty(results, table))
    index = results.densities if table in ("flags", "countries", "persistence") else rows  # a smaller table
    keys = [name for name in ("year", "method") if name in index]
    offered = status.merge(pd.DataFrame(index[keys]).drop_duplicates(), on=keys)
    if among is not None:
        offered = offered[offered["method"].isin(among)]
        if not len(offered):
            raise NothingToShow(f"This needs a fit by {' or '.join(among)}.")
    if definition is not None:
        check_choice("definition", definition, index["definition"].unique())
    if year is not None:
        if year not in years_of(offered):
            known = words.years(offered["year"])
            wanted = f"one of {known}" if known else "left out for a network without a year"
            raise InputError(f"year must be {wanted}, not {year!r}.")
        offered, status = in_years(offered, [year]), in_years(status, [year])
    if method is not None:
        check_choice("method", method, offered["method"].unique())
        offered = offered[offered["method"] == method]
    if not every_year:
        offered, status = (in_years(each, years_of(offered)[-1:]) for each in (offered, status))
    if method is not None or not every_method:
        status = status[status["method"] == _best(offered)]
    elif among is not None:
        status = status[status["method"].isin(among)]
    chosen = _narrow(rows, years_of(status), status["method"].unique(), definition)
    return Choice(results, chosen, status, definition)


def ranked(flags: pd.DataFrame, kind: str) -> pd.DataFrame:
    """Return one fit's flags of a kind, the most surprising first."""
    rows = flags[flags["flag"] == kind]
    by_hiding = kind == "under" and rows["definition"].eq("fdr").any()
    order = ["p_hidden" if by_hiding else "pi", "flag_probability"]
    return rows.sort_values(order, ascending=[kind == "over", False], kind="stable")
