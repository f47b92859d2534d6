"""The arguments of `Model`, each declared once.

The class's signature and the command's flags are made from `ModelOptions`. This module imports no numerical library,
so that the command's help is instant.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields
from os import PathLike
from typing import TYPE_CHECKING, Any

from censar.data.reading.options import Declaration, Form

if TYPE_CHECKING:
    import pandas as pd

    from censar.data.panel import Panel
    from censar.data.weights.weights import Weights
    from censar.models.priors import Prior

MODEL = "Model"  # the heading under which the command's help lists the flags


def _with_flag(default: Any, form: Form, metavar: str, text: str) -> Any:
    return field(default=default, metadata={Declaration: Declaration(form, MODEL, text, metavar=metavar)})


@dataclass(frozen=True, eq=False)
class ModelOptions:
    """What to model, as the user gave it. `Model` documents the fields, and `Settings` checks them.

    The command makes a field without a flag from other flags, as it makes ``weights`` from files.
    """

    formula: str
    data: Panel | pd.DataFrame | str | PathLike[str]
    _: KW_ONLY
    year: int | None = None
    effects: Iterable[str] | None = _with_flag(
        None,
        Form.LIST_OR_NONE,
        "LIST",
        "Some of reciprocity, exporter, importer, or partner if undirected; or none. Default: all that apply.",
    )
    weights: Mapping[str, Weights] | None = None
    unit: str | None = None
    undirected: bool = False
    family: str = _with_flag(
        "tobit", Form.TEXT, "NAME", "tobit (the default); probit, for whether a flow exists; hurdle, for both parts."
    )
    size: str | None = _with_flag(
        None, Form.TEXT, "TEXT", "The terms of the hurdle's size part. Default: the formula's."
    )
    transform: str = _with_flag("log", Form.TEXT, "NAME", "log (the default) or identity.")
    threshold: float | str | None = _with_flag(
        None, Form.LIMIT, "X|COLUMN", "Censor at or below this, in the data's units. Default: zeros."
    )
    upper: float | str | None = _with_flag(
        None, Form.LIMIT, "X|COLUMN", "Censor at or above this, in the data's units."
    )
    priors: Mapping[str, Prior] | None = None
    hidden: bool | str = False
    prior_on: str = "level"


MODEL_FLAGS: dict[str, Declaration] = {
    argument.name: argument.metadata[Declaration] for argument in fields(ModelOptions) if argument.metadata
}
