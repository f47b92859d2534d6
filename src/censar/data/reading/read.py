"""`read_flows`, the one way in for the library and for the command."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias

from censar.data.panel import Panel
from censar.data.reading.assembly import assemble
from censar.data.reading.headings import Names
from censar.data.reading.options import Options, mapping, words
from censar.data.tables.cells import tidy
from censar.data.tables.files import Source

Tables: TypeAlias = Source | Mapping[str, Source] | Sequence[Source | Mapping[str, Source]] | None
Meaning = Literal["zero", "unknown"]


def read_flows(
    flows: Source,
    nodes: Tables = None,
    pairs: Tables = (),
    *,
    sparse_pairs: Tables = (),
    value_column: str | None = None,
    exporter_column: str | Sequence[str] = (),
    importer_column: str | Sequence[str] = (),
    year_column: str | Sequence[str] = (),
    country_column: str | Sequence[str] = (),
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    missing: Meaning | None = None,
    absent: Meaning | None = None,
    missing_codes: Any = (),
    zero_up_to: float | None = None,
    allow_negative: bool = False,
    drop_self_flows: bool = False,
    sum_repeats: bool = False,
    where: Mapping[str, Any] | None = None,
    where_not: Mapping[str, Any] | None = None,
    rename: Mapping[Any, Any] | None = None,
    countries: Iterable[Any] | None = None,
    exclude: Iterable[Any] = (),
    top: int | None = None,
    balanced: bool = False,
    complete: bool | Sequence[str] = False,
    symmetric: str | Sequence[str] = (),
    directed: str | Sequence[str] = (),
) -> Panel:
    """Read and check flows between countries, with their covariates.

    A table is a DataFrame or the path of a CSV or TSV file (perhaps gzipped), an Excel workbook
    (``"book.xlsx#Sheet"`` chooses a sheet), or a Parquet or Stata file. All that is assumed, summed, dropped
    or filled is recorded in the panel's ``notes``.

    Parameters
    ----------
    flows : path or DataFrame
        A row for each exporter, importer and perhaps year, or a labelled square matrix with exporters in
        rows. Further columns are covariates.
    nodes : table, list of tables or dict, default None
        Variables of countries, perhaps by year or with a column for each year. A column ``gdp`` becomes
        ``gdp_exporter`` and ``gdp_importer``. A dict such as ``{"gdp": table}`` names the values of a wide
        table or a matrix; otherwise the series' code or the file's name does.
    pairs : table, list of tables or dict, default ()
        Variables of pairs, perhaps by year. If no pair is listed in both directions, a row holds for both.
    sparse_pairs : table, list of tables or dict, default ()
        Like ``pairs``, but an absent pair has 0, from the table's first year to its last.
    value_column : str, default None
        The column of flows. By default ``value``, another usual name, or the only column beside the keys.
    exporter_column, importer_column, year_column, country_column : str or list of str, default ()
        Names of key columns that are not recognised. Each is looked for in every table.
    encoding : str, default None
        The encoding of text files that are not UTF-8 and have no byte-order mark.
    decimal : {".", ","}, default None
        The decimal mark, for files that do not show it, as when every number is like ``1.234``.
    missing : {"zero", "unknown"}, default None
        What blank flows are, and absent pairs in a table that lists zeros. By default both are refused.
    absent : {"zero", "unknown"}, default None
        What absent pairs are. By default zeros in a table of positive flows, and otherwise as ``missing``.
    missing_codes : list, default ()
        Flows that stand for a blank, such as -9 or "c".
    zero_up_to : float, default None
        Count positive flows of at most this size as zeros, after summing. Lags and windows are still built
        from the flows as read.
    allow_negative : bool, default False
        Accept negative flows, for a model with ``transform="identity"``.
    drop_self_flows : bool, default False
        Drop flows from a country to itself instead of refusing them.
    sum_repeats : bool, default False
        Add up the rows of the same year and pair instead of refusing them.
    where, where_not : dict, default None
        Keep, or drop, the rows of ``flows`` whose column has one of the values: ``{"code": [210, 417]}``.
    rename : dict, default None
        Labels to replace in every table, such as ``{"ROM": "ROU"}``.
    countries : list, default None
        Keep only these countries.
    exclude : list, default ()
        Leave out these countries.
    top : int, default None
        Keep this many countries: the largest by exports plus imports of those that trade in every year.
    balanced : bool, default False
        Keep every country in every year. By default a country is in the years in which it has a row.
    complete : bool or list of str, default False
        Keep, in each year, a large set of countries among which no flow and no covariate is lacking. With
        a list, only those covariates count.
    symmetric, directed : list of str, default ()
        Columns of pair tables whose rows hold in both directions, or in the listed one only.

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
    """
    conditions = [
        {tidy(column): words(values) for column, values in mapping(name, given, "{'code': [210]}").items()}
        for name, given in (("where", where), ("where_not", where_not))
    ]
    options = Options(
        names=Names(*map(words, (exporter_column, importer_column, year_column, country_column))),
        value=None if value_column is None else tidy(value_column),
        encoding=encoding,
        decimal=decimal,
        missing=missing,
        absent=absent,
        missing_codes=words(missing_codes),
        zero_up_to=zero_up_to,
        allow_negative=bool(allow_negative),
        drop_self_flows=bool(drop_self_flows),
        sum_repeats=bool(sum_repeats),
        where=conditions[0],
        where_not=conditions[1],
        rename={tidy(old): tidy(new) for old, new in mapping("rename", rename, "{'ROM': 'ROU'}").items()},
        countries=None if countries is None else words(countries),
        exclude=words(exclude),
        top=top,
        balanced=bool(balanced),
        complete=complete if isinstance(complete, bool) else words(complete),
        symmetric=words(symmetric),
        directed=words(directed),
    )
    return assemble({"flows": flows, "nodes": nodes, "pairs": pairs, "sparse pairs": sparse_pairs}, options)
