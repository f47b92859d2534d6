"""Matching the names in a formula to a panel's columns."""

from censar.common.errors import InputError
from censar.common.phrases import quote
from censar.data.design import hints
from censar.data.design.formula import Parts
from censar.data.design.problems import Faults
from censar.data.messages import option
from censar.data.panel import Panel
from censar.data.tables.cells import find, tidy


def check_variables(parts: Parts, panel: Panel) -> dict[str, str]:
    """Refuse a formula that suits no year of the panel. Return the panel's name for each variable."""
    faults = Faults()
    with faults.attempt():
        if panel.find_column(parts.response) != panel.value:
            raise InputError(
                f"The formula's left side is {quote(parts.response)}, but the flows were read from "
                f"{quote(panel.value)}. Change it, or read them with {option('value_column', parts.response)}."
            )
    with faults.attempt():
        names = resolve(parts, panel)
        if panel.value in names.values():
            raise InputError(f"{quote(panel.value)} is on both sides of the formula. {hints.LAG}")
    faults.stop_if_any()
    return names


def resolve(parts: Parts, panel: Panel) -> dict[str, str]:
    """Return the panel's name for each variable of the right side."""
    for dotted in parts.dotted:
        if find(dotted, panel.columns):
            raise InputError(f"Inside a function, a name with a dot needs backticks. Write `{dotted}`.")
    faults = Faults()
    names = {}
    for variable in parts.variables:
        with faults.attempt():
            names[variable] = _column_of(variable, panel, as_categories=variable in parts.categories)
    faults.stop_if_any()
    return names


def _column_of(variable: str, panel: Panel, as_categories: bool) -> str:
    hint = hints.unknown_column(variable, has_years=panel.years != (None,))
    if hint and not find(variable, [*panel.columns, *panel.withheld]):
        raise InputError(hint)
    name = panel.find_column(tidy(variable))
    fault = None if name in panel.key_columns else panel.columns[name].fault
    if fault and not as_categories:
        raise InputError(f"{fault} If the column holds categories, write C({hints.as_written(variable)}).")
    return name
