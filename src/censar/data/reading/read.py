"""`read_flows`, the one way in for the library and for the command."""

import functools
import inspect
import textwrap
from collections.abc import Callable
from dataclasses import MISSING, fields
from typing import ParamSpec

from censar.data.panel import Panel
from censar.data.reading.options import DECLARED, ReadingOptions
from censar.data.reading.steps import read_panel

_Arguments = ParamSpec("_Arguments")
_DOCSTRING_WIDTH = 110


def _with_arguments_of(
    declaration: Callable[_Arguments, ReadingOptions],
) -> Callable[[Callable[[ReadingOptions], Panel]], Callable[_Arguments, Panel]]:
    """Let a function of `ReadingOptions` take its fields as arguments, and list them in its docstring."""
    signature = inspect.signature(declaration).replace(return_annotation=Panel)

    def decorate(function: Callable[[ReadingOptions], Panel]) -> Callable[_Arguments, Panel]:
        @functools.wraps(function)
        def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Panel:
            signature.bind(*args, **kwargs)  # so that a wrong call is not blamed on Options
            return function(declaration(*args, **kwargs))

        call.__dict__["__signature__"] = signature
        call.__annotations__ = {"return": Panel}
        call.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("{parameters}", _describe_parameters())
        return call

    return decorate


def _describe_parameters() -> str:
    lines = []
    for argument in fields(ReadingOptions):
        declared = DECLARED[argument.name]
        kind = "{" + ", ".join(map(repr, declared.choices)) + "}" if declared.choices else declared.form.value
        default = "" if argument.default is MISSING else f", default {argument.default!r}"
        lines.append(f"{argument.name} : {kind}{default}")
        lines.append(textwrap.indent(textwrap.fill(declared.help, _DOCSTRING_WIDTH), "    "))
    return "\n".join(lines)


@_with_arguments_of(ReadingOptions)
def read_flows(options: ReadingOptions) -> Panel:
    """Read and check flows between countries, with their covariates.

    A table is a pandas or polars DataFrame, an Arrow table, a networkx graph, or the path of a CSV, TSV, Excel,
    Parquet or Stata file, perhaps in zip, gzip, bzip2 or xz. ``"book.xlsx#Sheet"`` chooses a sheet. A dict such as
    ``{"gdp": table}`` names the values of a matrix or of a table with a column for each year; otherwise the series'
    code or the file's name does. All that is assumed, summed, dropped or filled is recorded in the panel's
    ``notes``.

    Downloads from UN Comtrade, BACI, SIPRI, the World Bank, CEPII GeoDist, Gleditsch, Polity, UCDP/PRIO, ATOP and
    the Correlates of War are recognised by their headers and arrive in ISO3 codes, unless you name a key column.

    Parameters
    ----------
    {parameters}

    Returns
    -------
    Panel

    Raises
    ------
    InputError
        With every problem found, one a line, each with its place and its remedy.

    Examples
    --------
    >>> import pandas as pd
    >>> import censar
    >>> flows = pd.DataFrame({"origin": list("ABCD"), "destination": list("BCDA"), "value": [5, 2, 7, 1]})
    >>> nodes = pd.DataFrame({"country": list("ABCD"), "gdp": [10, 20, 30, 40]})
    >>> panel = censar.read_flows(flows, nodes)
    >>> panel.frame().head(2)
      exporter importer  value  gdp_exporter  gdp_importer
    0        A        B    5.0          10.0          20.0
    1        A        C    0.0          10.0          30.0
    >>> panel.notes[-1]
    'The flows table lists only positive flows, so absent pairs are zeros (8 of 12).'
    >>> records = pd.concat([flows.assign(code=code) for code in (210, 227, 417)])
    >>> panel = censar.read_flows(records, where={"code": [210, 417]}, sum_repeats=True, rename={"A": "Z"})
    >>> panel.frame().query("exporter == 'Z' and value > 0")
      exporter importer  value
    9        Z        B   10.0
    """
    return read_panel(options).checked_panel()
