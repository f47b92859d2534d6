"""The panel that a model reads, from a panel or from a table in memory, and one year of it."""

import os
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import count, in_year, listing, quote
from censar.data.columns import ENDS, POSITION
from censar.data.design.formula import Parts
from censar.data.design.settings import Settings
from censar.data.messages import Log
from censar.data.panel import UNIT, Panel
from censar.data.reading.layout import MAYBE_YEAR, YEAR, have_sides
from censar.data.reading.options import ReadingOptions
from censar.data.reading.read import read_flows, read_panel
from censar.data.reading.undirected import check_graph, other_end
from censar.data.tables import frames
from censar.data.tables.cells import find, fold, tidy
from censar.models.rows import Rows
from censar.models.undirected import Undirected

NAMES_SHOWN = 6


def as_panel(settings: Settings, data: Any) -> Panel:
    """Return the panel that a model with these settings reads. A table of places may be a file."""
    if isinstance(data, Panel):
        _check_suits(data, settings)
        return data
    check_graph(data, settings.undirected)
    response = settings.parts[0].response
    reading: dict[str, Any] = {"value_column": response, "allow_negative": settings.transform == "identity"}
    reading |= {"unit": settings.unit, "undirected": settings.undirected}
    if settings.unit is not None and isinstance(data, str | os.PathLike):
        return read_flows(data, **reading)
    used = _Used.by(settings.parts, settings.limits.values())
    return read_flows(used.of_table(as_frame(data), settings.unit, settings.undirected), used.of_nodes(data), **reading)


def covariates_only(parts: Sequence[Parts], limits: Iterable[str], data: Any, fitted: Rows, unit: str | None) -> Panel:
    """Return a panel for a prediction, for which a table needs no flows. ``unit`` is the fit's column, if known.

    A table gives just the rows that it lists, with the column POSITION. A graph gives all pairs if the fit has all.
    """
    if isinstance(data, Panel):
        if data.kind is not type(fitted):
            raise InputError(f"The fit's rows are {fitted.description}, but these are not.")
        return data
    undirected = isinstance(fitted, Undirected)
    check_graph(data, undirected)
    response = parts[0].response
    table = as_frame(data)
    table = table.loc[:, [fold(column) != fold(response) for column in table.columns]]
    table = table.assign(**{response: 0.0, POSITION: np.arange(len(table))})
    if not fitted.are_pairs:
        has_unit = unit is not None and find(unit, map(tidy, [*table.columns, *table.index.names]))
        return read_flows(table, value_column=response, unit=unit if has_unit else UNIT)
    used = _Used.by(parts, [*limits, POSITION])
    options = ReadingOptions(
        used.of_table(table, None, undirected),
        used.of_nodes(data),
        value_column=response,
        absent="zero" if fitted.are_complete and frames.is_graph(data) else "impossible",
        bipartite=have_sides(fitted.columns),
        undirected=undirected,
    )
    return read_panel(options, min_countries=2).checked_panel()


def as_frame(data: Any) -> pd.DataFrame:
    """Return a table in memory, or a graph's edges, as a pandas DataFrame."""
    frame = (
        frames.graph_table(data, "flows", Log().about("the graph")) if frames.is_graph(data) else frames.as_pandas(data)
    )
    if frame is None:
        raise InputError(
            f"data must be a Panel or a DataFrame, not {type(data).__name__}. {frames.OTHER_KINDS} "
            "Read files with censar.read_flows."
        )
    return frame


def _check_suits(panel: Panel, settings: Settings) -> None:
    unit = settings.unit
    if unit is not None and (panel.unit is None or fold(unit) not in (fold(panel.unit), UNIT)):
        rows = "pairs of countries" if panel.unit is None else f"labelled by {quote(panel.unit)}"
        raise InputError(f"unit={unit!r} does not suit this panel, whose rows are {rows}. Leave unit out.")
    if settings.undirected and panel.kind is not Undirected:
        raise InputError(f"This panel's rows are {panel.kind.description}. Give undirected=True to read_flows.")


class _Used(NamedTuple):
    """The folded names of the columns that a model needs, and of ``dotted`` ones that it may mean. No other is read."""

    columns: set[str]
    dotted: set[str]

    @classmethod
    def by(cls, parts: Sequence[Parts], others: Collection[str]) -> "_Used":
        columns = {fold(name) for each in parts for name in (each.response, *each.variables, *others)}
        return cls(columns, {fold(name) for each in parts for name in each.dotted})

    def of_nodes(self, data: Any) -> pd.DataFrame | None:
        """Return the attributes of a graph's nodes that the model uses, as it uses gdp by gdp_exporter."""
        if not frames.is_graph(data):
            return None
        nodes = frames.graph_table(data, "nodes", Log().about("the graph"))
        wanted = self.columns | self.dotted
        used = [any(f"{fold(attribute)}_{side}" in wanted for side in ENDS) for attribute in nodes.columns[1:]]
        return nodes.loc[:, [True, *used]] if any(used) else None

    def of_table(self, table: pd.DataFrame, unit: str | None, undirected: bool) -> pd.DataFrame:
        keys = set(ENDS) if unit is None else {unit}
        if not (self.columns - keys <= set(map(fold, table.columns)) and keys <= set(table.columns)):
            return table  # so that a refusal can list every column
        wanted = {*self.columns, *self.dotted, *map(fold, keys), *YEAR, *MAYBE_YEAR}
        wanted.update(filter(None, map(other_end, self.columns)) if undirected else ())
        return table.loc[:, [fold(column) in wanted for column in table.columns]]


class YearColumns:
    """One year of a panel. It takes columns as the user spells them, and can say where each value came from."""

    def __init__(self, panel: Panel, year: int | None) -> None:
        self.panel = panel
        self.year = year
        self.when = in_year(year)
        self.pairs = panel.pairs(year)
        self.rows = self.pairs.rows
        self.nouns = self.rows.nouns
        self.source = panel.columns[panel.value].rows.source

    def name(self, variable: str) -> str:
        """Return the panel's own name for a column."""
        return self.panel.find_column(tidy(variable))

    def values(self, variable: str) -> Array:
        return self.panel.columns[self.name(variable)].for_pairs(self.year, self.pairs)

    def frame(self, variables: Iterable[str]) -> pd.DataFrame:
        names = {variable: self.name(variable) for variable in variables}
        return self.panel.select(self.year, names.values())[list(names.values())].set_axis(list(names), axis=1)

    def whose(self, where: Array, side: str = "pair") -> str:
        """Name the marked rows, or their countries if the variable is a country's."""
        if not self.rows.are_pairs:
            return listing(self.rows.names[where], NAMES_SHOWN)
        if side != "pair":
            return listing(np.unique(self.rows.columns[side][where]), NAMES_SHOWN)
        at = np.argmax(where)
        others = int(where.sum()) - 1
        pair = " to ".join(quote(self.rows.columns[end][at]) for end in ENDS)
        return pair + (f" and {count(others, 'more pair')}" if others else "")

    def origin(self, name: str, where: Array) -> str:
        """Say where the first marked row's value of a column stands in its source."""
        column = self.panel.columns[name]
        if column.advice is not None:
            return f"the built column {quote(name)}"
        row = column.rows.locate(self.year, self.pairs, column.side)[np.argmax(where)]
        place = "no row" if row < 0 else f"row {column.rows.numbers[row]}"
        return f"{column.rows.source}, column {quote(column.heading)}, {place}"

    def place(self, name: str, where: Array) -> str:
        """Say in which year and for which rows a column has a fault, and where that stands in its source."""
        return f"{self.when} for {self.whose(where, self.panel.columns[name].side)} ({self.origin(name, where)})"
