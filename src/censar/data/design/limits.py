"""The threshold and the upper limit of each row, from a number or from a column."""

import numpy as np

from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import in_year, quote
from censar.data.design.problems import refusal
from censar.data.design.year_columns import YearColumns
from censar.data.panel import Panel
from censar.models.specification import Limit

UNLIMITED = {"threshold": -np.inf, "upper": np.inf}  # the limit that censors nothing


def limit_column(panel: Panel, argument: str, typed: str) -> str:
    """Return the panel's name of the column that holds the ``argument``, "threshold" or "upper"."""
    try:
        name = panel.find_column(typed)
    except InputError as error:
        raise InputError(f"{argument} (--{argument}) is neither a number nor a column. {error}") from None
    if name == panel.value:
        raise InputError(f"{argument} (--{argument}) cannot be {quote(name)} itself. Name the column of limits.")
    if name in panel.key_columns or panel.columns[name].is_text:
        fault = None if name in panel.key_columns else panel.columns[name].fault
        raise InputError(fault or f"{argument} (--{argument}) needs numbers, but {quote(name)} holds text.")
    return name


def limit_by_row(view: YearColumns, argument: str, limit: Limit, transform: str) -> Array:
    """Return each row's limit in the data's units. None censors nothing."""
    if not isinstance(limit, str):
        return np.full(view.rows.size, UNLIMITED[argument] if limit is None else limit)
    name = limit_column(view.panel, argument, limit)
    column = view.panel.columns[name]
    limits = column.spread(view.year, view.pairs)
    unlimited = UNLIMITED[argument]
    for where, fault in (
        (np.isnan(limits), f"is missing{{}}. Supply it, or write {unlimited} where nothing is censored"),
        (limits == -unlimited, f"is {-unlimited}{{}}, which censors any value. Correct it"),
        (
            (transform == "log") & np.isfinite(limits) & (limits <= 0),
            "is not positive{}, so it has no logarithm. Give a positive limit, in the data's units",
        ),
    ):
        if where.any():
            origin = view.origin(name, int(np.argmax(where)))
            place = f"{in_year(view.year)} for {view.whose(where, column.side)} ({origin})"
            raise refusal((argument, fault), f"The {argument} (--{argument}) {quote(name)} {fault.format(place)}.")
    return limits


def to_latent(values: Array, transform: str) -> Array:
    """Take positive values and infinite limits to the latent scale."""
    if transform == "identity":
        return values
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(values, 0))


def check_order(view: YearColumns, threshold: Array, upper: Array) -> None:
    """Refuse a row whose threshold does not lie below its upper limit. Both are in the data's units."""
    if (crossed := threshold >= upper).any():
        at = np.argmax(crossed)
        raise refusal(
            "crossed limits",
            f"The threshold (--threshold) must lie below upper (--upper), but{in_year(view.year)} for "
            f"{view.whose(crossed)} it does not: {threshold[at]:g} against {upper[at]:g}. Correct one of them.",
        )
