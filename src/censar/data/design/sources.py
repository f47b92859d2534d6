"""The panel that a formula reads, from a panel or from a table in memory, which goes the same way as a file."""

from typing import Any

import pandas as pd

from censar.common.errors import InputError
from censar.data.design.formula import Parts
from censar.data.panel import KEYS, Panel
from censar.data.reading import headings
from censar.data.reading.read import read_flows
from censar.data.tables.cells import fold


def as_panel(parts: Parts, data: Any, transform: str) -> Panel:
    """Return the panel that a model with this formula reads."""
    if isinstance(data, Panel):
        return data
    return read_flows(_needed(data, parts), value_column=parts.response, allow_negative=transform == "identity")


def covariates_only(parts: Parts, data: Any) -> Panel:
    """Return a panel for a prediction, for which a table needs no flows."""
    if isinstance(data, Panel):
        return data
    table = _needed(data, parts)
    table = table.loc[:, [fold(column) != fold(parts.response) for column in table.columns]]
    return read_flows(table.assign(**{parts.response: 0.0}), value_column=parts.response, absent="zero")


def _needed(data: Any, parts: Parts) -> pd.DataFrame:
    """Return the table, without the columns that need not be parsed."""
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"data must be a Panel or a DataFrame, not {type(data).__name__}. Read files with censar.read_flows."
        )
    wanted = {fold(name) for name in (parts.response, *parts.variables)}
    if not (wanted - set(KEYS) <= set(map(fold, data.columns)) and set(KEYS) <= set(data.columns)):
        return data  # so that a refusal can list every column
    wanted |= {*KEYS, *headings.YEAR, *headings.MAYBE_YEAR, *map(fold, parts.dotted)}
    return data.loc[:, [fold(column) in wanted for column in data.columns]]
