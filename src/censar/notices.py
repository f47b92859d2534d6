"""What must be said beside results: that a flag is no accusation, and that a fit did not converge."""

import warnings
from typing import Any

import pandas as pd

CAUTION = "A flag marks a surprise under a model, not evidence of wrongdoing."


class FitWarning(UserWarning):
    """A fit did not converge, or the data cannot decide one of its terms."""


def warn(message: str) -> None:
    warnings.warn(message, FitWarning, stacklevel=4)


class FlagTable(pd.DataFrame):
    """A DataFrame that shows the caution under itself, also after it is sorted or filtered."""

    @property
    def _constructor(self) -> Any:
        return FlagTable

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{CAUTION}"

    def _repr_html_(self) -> str | None:
        html = super()._repr_html_()
        return html and f"{html}<p><em>{CAUTION}</em></p>"
