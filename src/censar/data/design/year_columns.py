"""One year of a panel, as a formula sees it, with the place that each value came from."""

import numpy as np
import pandas as pd

from censar.common.arrays import Array
from censar.common.phrases import count, in_year, listing, quote, spans
from censar.data.design.formula import Parts
from censar.data.design.matrix import DesignMatrix
from censar.data.design.problems import Faults, refusal
from censar.data.design.terms import constant_terms
from censar.data.messages import option
from censar.data.panel import Panel
from censar.data.reading.options import MIN_COUNTRIES
from censar.data.tables.cells import tidy
from censar.models.rows import Rows

_LARGEST_TERM = 1e150  # beyond this, a square overflows


class YearColumns:
    """One year of a panel, which can say where each of its values came from."""

    def __init__(self, panel: Panel, year: int | None) -> None:
        self.panel = panel
        self.year = year
        self.pairs = panel.pairs(year)
        self.countries = self.pairs.labels
        self.rows = Rows(self.countries, self.pairs.exporter, None if self.pairs.are_places else self.pairs.importer)
        self.noun = "flow" if self.rows.are_pairs else "value"  # what messages call the response
        self.members = "countries" if self.rows.are_pairs else "places"
        self.source = panel.columns[panel.value].rows.source

    def check_enough_countries(self) -> None:
        if self.rows.are_pairs and len(self.countries) < MIN_COUNTRIES:
            raise refusal(
                "too few countries",
                f"{self.source} has only {len(self.countries)} countries{in_year(self.year)}; the model needs "
                f"at least {MIN_COUNTRIES}. Leave that year out (--years), or use {option('balanced')}.",
            )

    def whose(self, where: Array, side: str = "pair") -> str:
        """Name the marked rows, or their countries if the variable is a country's."""
        index = self.pairs
        if not self.rows.are_pairs:
            return listing(self.rows.names[where], 6)
        if side != "pair":
            return listing([self.countries[c] for c in np.unique(getattr(index, side)[where])], 6)
        at = np.argmax(where)
        others = int(where.sum()) - 1
        pair = f"{quote(self.countries[index.exporter[at]])} to {quote(self.countries[index.importer[at]])}"
        return pair + (f" and {count(others, 'more pair')}" if others else "")

    def origin(self, name: str, dyad: int) -> str:
        column = self.panel.columns[name]
        if column.advice is not None:
            return f"the built column {quote(name)}"
        row = column.rows.locate(self.year, self.pairs, column.side)[dyad]
        place = "no row" if row < 0 else f"row {column.rows.numbers[row]}"
        return f"{column.rows.source}, column {quote(column.heading)}, {place}"

    def columns(self, parts: Parts, names: dict[str, str], *, fitting: bool = True) -> pd.DataFrame:
        """Return the raw columns of the right side, none of them with a missing value."""
        frame = self.panel.select(self.year, dict.fromkeys(names.values()))
        faults = Faults()
        categories = parts.categories
        for variable, name in names.items():
            cells = frame[name]
            if name not in self.panel.key_columns and (lacking := cells.isna().to_numpy()).any():
                covered = self.panel.columns[name].rows.covers(self.year)
                faults.add(("missing", name, covered), self._missing(name, lacking))
            elif fitting and (variable in categories or (variable in parts.factors and cells.dtype.kind != "f")):
                levels = cells.nunique()
                if levels > max(len(frame) / 2, len(self.countries) if self.rows.are_pairs else 0):
                    faults.add(
                        ("too many categories", variable),
                        f"{quote(variable)} has {levels:,} categories{in_year(self.year)}, too many to give "
                        "each a term. If it is a quantity, write it as plain numbers; otherwise group the "
                        "categories.",
                    )
                elif levels == 1:
                    faults.add(*constant_terms([variable], in_year(self.year)))
        faults.stop_if_any()
        return frame[list(names.values())].set_axis(list(names), axis=1)

    def _missing(self, name: str, lacking: Array) -> str:
        column = self.panel.columns[name]
        rows = column.rows
        if not rows.covers(self.year):
            usable = spans(year for year in self.panel.years if rows.covers(year))
            source = "Too few other years feed" if column.advice else f"{rows.source} has nothing for"
            remedy = f"Fit other years (--years {usable})" if usable else "Check the years"
            return f"{source} {quote(column.heading)}{in_year(self.year)}. {remedy}, or extend the data."
        remedy = column.advice or (
            f"Supply it, leave countries out with {option('exclude', ...)}, or keep a complete subnetwork "
            f"with read_flows' {option('complete')}."
        )
        if column.advice is None and not self.rows.are_pairs:
            remedy = "Supply it, or leave the row out of the table and of the weights."
        elif column.advice is None and (rows.locate(self.year, self.pairs, column.side)[lacking] < 0).any():
            if rows is self.panel.columns[self.panel.value].rows:
                remedy += " A table of pairs=... (--pairs) can give it for pairs that have no flow."
            elif column.side == "pair":
                remedy += " If absent pairs have 0, give the table as sparse_pairs=... (--sparse-pairs)."
            if rows.strangers:
                remedy += (
                    f" {rows.source} has labels that the flows lack: {listing(rows.strangers)}; "
                    f"{option('rename', ...)} can match them."
                )
        return (
            f"{quote(column.heading)} is missing{in_year(self.year)} for {self.whose(lacking, column.side)} "
            f"({self.origin(name, int(np.argmax(lacking)))}). {remedy}"
        )

    def check_finite(self, X: Array, matrix: DesignMatrix, names: dict[str, str]) -> None:
        """Refuse this year's X where it is not finite. ``matrix`` says which columns lie behind each term."""
        faults = Faults()
        reported = set()
        keys = self.panel.key_columns
        broken = ~(np.abs(X) < _LARGEST_TERM)
        for position in np.flatnonzero(broken.any(axis=0)).tolist():
            variables = [variable for factor in matrix.factors_of(position) for variable in factor.expression.variables]
            used = tuple(dict.fromkeys(names[variable] for variable in variables if names[variable] not in keys))
            if used not in reported:
                reported.add(used)
                term = matrix.terms[position]
                faults.add(("not finite", term), self._not_finite(term, used, broken[:, position]))
        faults.stop_if_any()

    def _not_finite(self, term: str, used: tuple[str, ...], where: Array) -> str:
        at = int(np.argmax(where))
        raw = self.panel.select(self.year, used).iloc[at]
        values = "; ".join(f"{self.origin(name, at)} gives {tidy(raw[name])}" for name in used)
        sides = {self.panel.columns[name].side for name in used}
        remedy = "Correct the value or change the term."
        if "log" in term and any(raw[name] == 0 for name in used):
            remedy = "The log of zero does not exist: correct the value, or use log1p()."
        return (
            f"The term {quote(term)} is not finite{in_year(self.year)} for "
            f"{self.whose(where, sides.pop() if len(sides) == 1 else 'pair')} ({values}). {remedy}"
        )
