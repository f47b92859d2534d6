"""The figures, and what their public functions share: the style, the check of ``top``, and most of a docstring."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec

from matplotlib.figure import Figure

from censar.common.errors import check_count
from censar.report.figures.style import applied

Arguments = ParamSpec("Arguments")

PARAMETERS = {
    "results": "What `censar.fit_panel` or `censar.collect` returns.",
    "power": "What `censar.power_check` returns.",
    "year": "The year to draw. A figure that can show several years has all by default, and any other the last.",
    "method": "The method to draw. A figure that can show several has all by default, and any other the one with the "
    "most converged fits, and in a tie a Bayesian one.",
    "definition": 'Of the flags: ``"predictive"``, ``"paper"`` or, where it applies, ``"fdr"``.',
    "terms": "One term or a list of them. All by default.",
    "kind": 'Of the flags: ``"under"`` or ``"over"``.',
    "top": "The length of each list.",
}
RETURNS = (
    "Returns\n-------\nmatplotlib.figure.Figure\n    A figure that pyplot does not hold. Its ``savefig`` writes it."
)
EXAMPLE = """Examples
--------
>>> import censar
>>> demo = censar.data.demo_panel(countries=20, years=2)
>>> results = censar.fit_panel(demo.formula, demo.panel, methods="ep", jobs=1, progress=False)"""


def public_figure(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Draw in censar's style, and complete the docstring, whose last paragraph continues the `EXAMPLE`."""

    @functools.wraps(draw)
    def styled(*arguments: Arguments.args, **options: Arguments.kwargs) -> Figure:
        check_count("top", options.get("top", 1))
        with applied():
            return draw(*arguments, **options)

    text, _, example = inspect.cleandoc(draw.__doc__ or "").rpartition("\n\n")
    parameters = "\n".join(f"{name}\n    {PARAMETERS[name]}" for name in inspect.signature(draw).parameters)
    styled.__doc__ = f"{text}\n\nParameters\n----------\n{parameters}\n\n{RETURNS}\n\n{EXAMPLE}\n{example}"
    return styled
