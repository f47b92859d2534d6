"""What must be said beside every flag: that it is no accusation."""

from typing import Any

import pandas as pd

CAUTION = "A flag marks a surprise under a model, not evidence of wrongdoing."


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
