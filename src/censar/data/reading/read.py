"""`read_flows`, the one way in for the library and the command, and its steps from tables to a panel.

Each step logs what is wrong, and the next goes on where it can.
"""

import functools
import inspect
import textwrap
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import MISSING, dataclass, fields, replace
from numbers import Real
from typing import Any, ParamSpec

import numpy as np

from censar.common.arguments import argument, setting
from censar.common.errors import InputError, check_choice, check_count, nearest
from censar.common.notes import Note
from censar.common.phrases import listing, quote
from censar.data.messages import Log, Refusal
from censar.data.panel import Panel
from censar.data.publishers.contract import Files
from censar.data.publishers.recognition import open_tables
from censar.data.reading.absent import explain_missing_flows
from censar.data.reading.covariates import Joiner, Named, columns_of, with_covariates
from censar.data.reading.flows import read_flow_table
from censar.data.reading.keys import Labels
from censar.data.reading.network import keep_complete, panel_of_flows
from censar.data.reading.options import DECLARED, MIN_COUNTRIES, Form, ReadingOptions
from censar.data.reading.places import read_places
from censar.data.reading.published import check_options, join_table, names_of, optional_columns, read_published_flows
from censar.data.reading.undirected import listing_of
from censar.data.spellings import did_you_mean
from censar.data.tables.cells import find, tidy
from censar.data.tables.delimited import check_encoding
from censar.data.tables.files import Reader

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
            signature.bind(*args, **kwargs)  # so that a wrong call is not blamed on ReadingOptions
            return function(declaration(*args, **kwargs))

        call.__dict__["__signature__"] = signature
        call.__annotations__ = {"return": Panel}
        call.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("{parameters}", _describe_parameters())
        return call

    return decorate


def _describe_parameters() -> str:
    lines = []
    for keyword in fields(ReadingOptions):
        declared = DECLARED[keyword.name]
        kind = "{" + ", ".join(map(repr, declared.choices)) + "}" if declared.choices else declared.form.value
        default = "" if keyword.default is MISSING else f", default {keyword.default!r}"
        lines.append(f"{keyword.name} : {kind}{default}")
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

    Publishers' downloads, such as those of UN Comtrade or the World Bank, are recognised by their headers and arrive
    in ISO3 codes, unless you name a key column. The manual lists the publishers.

    Parameters
    ----------
    {parameters}

    Returns
    -------
    Panel
        Each year's pairs with their flows and covariates, and the ``notes``.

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


@dataclass(frozen=True)
class Reading:
    """What came of reading the tables.

    Where there are ``problems``, a ``panel`` has the faulty rows set aside, and serves only to look for more.
    """

    panel: Panel | None
    problems: tuple[Note, ...]

    def checked_panel(self) -> Panel:
        """Return the panel, or refuse with all problems."""
        if self.panel is None or self.problems:
            raise Refusal(self.problems)
        return self.panel


def read_panel(
    options: ReadingOptions, variables: Collection[str] | None = None, min_countries: int = MIN_COUNTRIES
) -> Reading:
    """Read all tables, and find as many of their faults as can be found at once.

    ``variables`` are the names that a model will use, if known. Of a publisher's columns, only those must be complete.
    """
    log = Log()
    panel = None
    with log.attempt():
        panel = _read(_normalise(options), variables, min_countries, log)
    return Reading(panel, tuple(dict.fromkeys(log.problems)))


def _read(options: ReadingOptions, variables: Collection[str] | None, min_countries: int, log: Log) -> Panel | None:
    """Return the panel, or None if a problem leaves open what its columns or its pairs are."""
    reader = Reader(log, options.encoding, options.decimal)
    pairs = listing_of(options)
    if options.unit is not None:
        return replace(read_places(options, options.unit, reader), notes=log.distinct_notes(), hashes=reader.hashes)
    labels = Labels(options.rename)
    file, tables = open_tables(options, reader, labels)
    if file is None:
        return None
    check_options(file, options)
    published = None
    if isinstance(file, Files):
        published, options = read_published_flows(file, options)
        file = published.table
    flows = read_flow_table(file, labels, replace(pairs, options=options), is_published=published is not None)
    panel = panel_of_flows(flows, min_countries)

    joiner = Joiner(panel, flows)
    covariates = columns_of(flows.keyed.without(flows.name), panel.columns[flows.name].rows)
    optional = set() if published is None else optional_columns(covariates, published, variables)
    in_iso = published is not None
    all_joined = True
    for role, stem, table in tables:
        columns: Named = []
        with log.attempt():
            columns, published = ([], None) if table is None else join_table(role, stem, table, joiner)
            if published is not None:
                optional |= optional_columns(columns, published, variables)
                in_iso = True
        covariates += columns
        all_joined &= bool(columns)
    panel = with_covariates(panel, covariates, log)

    if all_joined:
        _check_unused(panel, labels, options, log)
    if all_joined and options.complete:
        with log.attempt():
            panel = keep_complete(panel, flows, optional)
    absent_pairs = explain_missing_flows(panel, flows)
    if not all_joined or (absent_pairs and flows.absent is None):
        return None
    return replace(
        panel,
        notes=log.distinct_notes(),
        hashes=reader.hashes,
        left_out=frozenset(labels.in_tables.difference(panel.labels)),
        zeros_assumed=absent_pairs > 0 and flows.only_positive and options.absent is None,
        country_names=names_of(panel.labels) if in_iso else {},
    )


def _check_unused(panel: Panel, labels: Labels, options: ReadingOptions, log: Log) -> None:
    """An option that changed nothing is probably misspelt."""
    if unused := sorted(labels.rename.keys() - labels.renamed):
        hint = did_you_mean(unused[0], labels.in_tables)
        log.problem("unused renaming", f"{argument('rename')} names {listing(unused)}, which no table has.{hint}")
    elif labels.rename:
        changes = (f"{quote(old)} to {quote(new)}" for old, new in labels.rename.items())
        log.inform("renamed", f"Renamed {listing(changes, 50, quoted=False)} in every table.")
    if unmatched := sorted(set(options.countries or ()) - labels.in_tables):
        log.problem(
            "unknown countries",
            f"{argument('countries')} names {listing(unmatched)}, which no table has. Correct the list, or list a "
            f"country that has no flows in a table of {setting('nodes', ...)}.",
        )
    flow_rows = panel.columns[panel.value].rows
    of_pairs = [
        name
        for name, column in panel.columns.items()
        if column.side == "pair" and (column.rows is not flow_rows or options.reverse_column is not None)
    ]
    for keyword in ("symmetric", "directed"):
        for name in getattr(options, keyword):
            if not find(name, of_pairs):
                finding = f"{setting(keyword, [name])}: no table of pairs has such a column."
                log.problem("no such column", finding + nearest(name, of_pairs), name)


def _normalise(options: ReadingOptions) -> ReadingOptions:
    """Return the options with all labels and names as tidy text, and their lists as tuples."""
    values = {}
    for name, declared in DECLARED.items():
        value = getattr(options, name)
        if value is None and name == "countries":  # all of them, which an empty list is not
            continue
        if declared.form in (Form.CONDITIONS, Form.RENAMES) and not isinstance(value, Mapping | None):
            example = "{'ROM': 'ROU'}" if declared.form is Form.RENAMES else "{'code': [210]}"
            raise InputError(f"{name} must be a dict, such as {example}, not {value!r}.")
        if declared.choices and value is not None:
            check_choice(name, value, declared.choices)
        if declared.form in _CONVERTERS:
            values[name] = _CONVERTERS[declared.form](value)
    options = replace(options, **values)
    _check_combination(options)
    return options


def _words(value: Any) -> tuple[str, ...]:
    """Take nothing, one label or several, as text."""
    if value is None:
        return ()
    if isinstance(value, str) or not isinstance(value, Iterable):
        return (tidy(value),)
    return tuple(map(tidy, value))


_CONVERTERS: dict[Form, Callable[[Any], Any]] = {
    Form.SWITCH: bool,
    Form.TEXT: lambda text: None if text is None else tidy(text),
    Form.NAMES: _words,
    Form.LIST: _words,
    Form.LABELS: _words,
    Form.SWITCH_OR_LIST: lambda value: bool(value) if isinstance(value, bool | np.bool_) else _words(value),
    Form.CONDITIONS: lambda conditions: {tidy(name): _words(values) for name, values in (conditions or {}).items()},
    Form.RENAMES: lambda renames: {tidy(old): tidy(new) for old, new in (renames or {}).items()},
}


def _check_combination(options: ReadingOptions) -> None:
    if options.top is not None:
        check_count("top", options.top, MIN_COUNTRIES)
    if options.zero_up_to is not None and not (isinstance(options.zero_up_to, Real) and options.zero_up_to >= 0):
        raise InputError(f"{argument('zero_up_to')} must be 0 or more, not {options.zero_up_to!r}.")
    check_encoding(options.encoding)
    if both := set(options.symmetric) & set(options.directed):
        raise InputError(f"{min(both)!r} cannot be both {argument('symmetric')} and {argument('directed')}.")
    if options.bipartite and options.reverse_column is not None:
        raise InputError(f"With {setting('bipartite')} no flow has a reverse. Leave out it or reverse_column.")
    if options.balanced and options.absent == "impossible":
        raise InputError(
            f"With {setting('absent', 'impossible')} a country has no pairs in a year in which it has no row, so "
            f"{setting('balanced')} cannot keep it. Leave out one of the two."
        )
