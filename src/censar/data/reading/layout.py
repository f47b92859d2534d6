"""Find a table's key columns, and bring matrices and wide tables to one row a key."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from censar.common.arguments import setting
from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import listing, quote, spans
from censar.data.columns import ENDS
from censar.data.messages import Log
from censar.data.reading import headings
from censar.data.reading.keys import KeyedTable
from censar.data.reading.options import ReadingOptions
from censar.data.reading.years import years_or_none
from censar.data.spellings import same_country, unpadded
from censar.data.tables.cells import SPREADSHEET_ERRORS, Table, blank, distinct, find, fold, identifier, tidy
from censar.data.tables.numbers import holds_numbers

_MAX_YEAR_SPAN = 300  # numbers that lie further apart are something else, such as times of day
_PREFIXES = tuple(f"{end} " for end in ENDS)


def pair_layout(table: Table, options: ReadingOptions, log: Log, values_name: str | None = None) -> KeyedTable:
    """Lay out a table of flows, whose values ``values_name`` names if it must be reshaped, or of pairs."""
    ends = _ends(table, options)
    if ends is None:
        return from_matrix(table, log, values_name)
    exporter, importer = ends
    if exporter == importer:
        raise InputError(f"{table.name}: the column {quote(exporter)} cannot be both exporter and importer.")
    if (fold(exporter), fold(importer)) != headings.PAIR[0]:
        log.inform(
            "key columns",
            f"{table.name}: {quote(exporter)} is the exporter and {quote(importer)} the importer.",
            table.name,
        )
    layout = KeyedTable(table, ends, _year_column(table, options))
    return wide_flows(layout, log, options.value_column) if values_name else wide_covariates(layout, log)


def node_layout(table: Table, options: ReadingOptions, countries: set[str], log: Log) -> KeyedTable:
    """Lay out a node table. Of several columns that could be the country, take the one that matches best."""
    column = table.first_of(options.country_column)
    if column is None:
        column = _country_column(table, set(map(unpadded, countries)), log)
    return wide_covariates(KeyedTable(table, (column,), _year_column(table, options)), log)


def _ends(table: Table, options: ReadingOptions) -> tuple[str, str] | None:
    """Return the first usual pair of headings. If two columns could be one end, prefer that with the other's labels."""
    candidates = []
    for usual_exporter, usual_importer in headings.PAIR:
        exporter = table.first_of((*options.exporter_column, usual_exporter))
        importer = table.first_of((*options.importer_column, usual_importer))
        if exporter and importer and (exporter, importer) not in candidates:
            candidates.append((exporter, importer))
    rivals = [(first, second) for first, second in candidates if first != second and {first, second} & {*candidates[0]}]
    for exporter, importer in rivals if len(rivals) > 1 else ():
        if set(table.map(exporter, unpadded)).intersection(table.map(importer, unpadded)):
            return exporter, importer
    return next(iter(candidates), None)


def _country_column(table: Table, countries: set[str], log: Log) -> str:
    usual = (find(name, table.cells.columns) for name in (*headings.COUNTRY, ""))
    labels = {column: table.map(column, unpadded) for column in usual if column is not None}
    if not labels:
        raise InputError(
            f"{table.name} has no column that names the country. Its columns are "
            f"{listing(table.cells.columns)}. Name it with {setting('country_column', ...)}."
        )
    matches = {column: len(countries.intersection(cells)) for column, cells in labels.items()}
    best = max(matches, key=matches.__getitem__)
    if fold(best) == "country":
        return best
    for rival in filter(None, labels):
        both = pd.Series(labels[rival]).isin(countries) & pd.Series(labels[best]).isin(countries)
        if matches[rival] > matches[best] / 2 and (labels[rival] != labels[best])[both].sum() > both.sum() / 2:
            raise InputError(
                f"{table.name}: both {quote(best)} and {quote(rival)} hold the labels of the flows, but in different "
                f"rows. Name the country's column with {setting('country_column', ...)}."
            )
    if len(labels) > 1 and best:
        log.inform("key columns", f"{table.name}: the column {quote(best)} is the country.", table.name)
    return best


def _year_column(table: Table, options: ReadingOptions) -> str | None:
    if column := table.first_of((*options.year_column, *headings.YEAR)):
        return column
    if len(alike := [column for column in table.cells.columns if fold(column) in headings.YEAR]) > 1:
        raise InputError(f"{table.name} has {listing(alike)}. Choose with {setting('year_column', ...)}.")
    return None


def with_likely_year(layout: KeyedTable, log: Log, flow_years: Collection[int | None] = ()) -> KeyedTable:
    """Take a column such as 'date' or 't' for the year if a key comes back in another year, or if it has one year.

    In a table that lists only some pairs, no key need come back. There the ``flow_years`` decide.
    """
    table = layout.table
    if layout.year is not None:
        return layout
    columns = filter(None, (find(name, layout.columns) for name in headings.MAYBE_YEAR))
    dated = {column: years for column in columns if (years := years_or_none(table.cells[column])) is not None}
    likely = [column for column, years in dated.items() if _keys_come_back(layout, years)]
    if any((dated[column] != dated[likely[0]]).any() for column in likely):
        raise InputError(f"{table.name} has years in {listing(likely)}. Choose with {setting('year_column', ...)}.")
    likely += [column for column, years in dated.items() if set(years) <= set(flow_years) or not np.ptp(years)]
    if likely:
        log.inform("year column", f"{table.name}: the column {quote(likely[0])} is the year.", table.name)
        return replace(layout, year=likely[0])
    for column, years in dated.items():
        if not set(years).isdisjoint(flow_years):
            raise InputError(
                f"{table.name}: if each row holds only in the year of its {quote(column)}, use "
                f"{setting('year_column', column)}. If it holds in all years, rename that column."
            )
    return layout


def _keys_come_back(layout: KeyedTable, years: Array) -> bool:
    keys = pd.DataFrame({end: distinct(layout.table.cells[end])[0] for end in layout.ends})
    n_keys = (~keys.duplicated()).sum()
    return bool(np.ptp(years) <= _MAX_YEAR_SPAN and (~keys.assign(**{"": years}).duplicated()).sum() > n_keys)


def _values_name(table: Table, kind: str) -> str:
    if not table.stem:
        raise InputError(
            f"{table.name} is {kind}, so its values need a name. Pass it in a dict, as in {{'gdp': table}}."
        )
    return table.stem


def _stack(table: Table, keys: list[str], columns: list[str], across: str, heads: list, name: str) -> Table:
    """Put ``columns`` below one another as ``name``, with their ``heads`` in the column ``across``."""
    rows = np.tile(np.arange(len(table.cells)), len(columns))
    which = np.arange(len(columns)).repeat(len(table.cells))
    cells = table.cells[keys].iloc[rows].copy()
    cells[across] = np.array(heads, dtype=object)[which]
    values = table.cells[columns].to_numpy().ravel(order="F")
    cells[name] = pd.Series(values, index=cells.index, dtype=values.dtype)
    origin = pd.Series(np.array(columns, dtype=object)[which], name=name, dtype=object)
    return replace(table, cells=cells, origin=origin)


def from_matrix(table: Table, log: Log, name: str | None) -> KeyedTable:
    """Reshape a table with a row for each exporter and a column for each importer, or the other way round."""
    corner, *columns = table.cells.columns
    rows = set(map(tidy, distinct(table.cells[corner])[1]))
    sides = tuple(re.split(r"_?[\\/]_?", fold(corner)))
    says_so = sides in headings.PAIR or sides[::-1] in headings.PAIR
    shared = rows.intersection(columns)
    if not says_so and len(shared) < max(2, min(len(rows), len(columns)) / 2):
        raise InputError(
            f"{table.name} has no columns that name the exporter and the importer. Its columns are "
            f"{listing(table.cells.columns)}. Name them with {setting('exporter_column', ...)} and "
            f"{setting('importer_column', ...)}. A matrix needs the same labels on its rows and columns, or "
            "'exporter/importer' in its corner."
        )
    uneven = _uneven_labels(table.name, sorted(rows - shared), [column for column in columns if column not in shared])
    name = name or _values_name(table, "a matrix")
    turned = sides[0] in {importer for _, importer in headings.PAIR}
    down = "importer" if turned else "exporter"
    across = "exporter" if turned else "importer"
    note = f"{table.name} is a matrix of {quote(name)}, with {down}s in rows and {across}s in columns."
    log.inform("matrix", f"{note} {uneven}" if uneven and shared else note, table.name)
    labelled = replace(table, cells=table.cells.rename(columns={corner: f" {down}"}))
    long = _stack(labelled, [f" {down}"], columns, f" {across}", columns, name)
    return KeyedTable(long, (" exporter", " importer"), None, matrix=True, uneven=uneven if shared else "")


def _uneven_labels(source: str, only_rows: list[str], only_columns: list[str]) -> str:
    """Describe the labels that a matrix has on one side only, and refuse those that are no further country."""
    if not only_rows and not only_columns:
        return ""
    text = f"Only on rows: {listing(only_rows) or 'none'}. Only on columns: {listing(only_columns) or 'none'}."
    if same_country(only_rows, only_columns):
        raise InputError(f"{source} is a matrix whose labels differ. {text} Spell each country alike on both.")
    usual = {*headings.YEAR, *headings.MAYBE_YEAR, *headings.COUNTRY, *headings.VALUE} - {"id", "t"}
    if others := [column for column in only_columns if fold(column) in usual]:
        raise InputError(
            f"{source} is a matrix whose labels differ. {text} Remove {listing(others)}: a matrix holds one "
            "network, and all its columns are countries."
        )
    return text


def with_reverse(layout: KeyedTable, forward: str, reverse: str) -> KeyedTable:
    """Follow the rows with their reverse pairs, whose flow is in the column ``reverse``."""
    table = layout.table
    exporter, importer = layout.ends
    there = table.cells.drop(columns=reverse)
    back = table.cells.drop(columns=forward).rename(columns={reverse: forward, exporter: importer, importer: exporter})
    if there[forward].dtype != back[forward].dtype:  # so that neither column's cells are converted
        there = there.astype({forward: object})
        back = back.astype({forward: object})
    origin = pd.Series(np.repeat([forward, reverse], len(there)), name=forward, dtype=object)
    return replace(layout, table=replace(table, cells=pd.concat([there, back]), origin=origin))


def _year_headings(layout: KeyedTable) -> dict[str, int]:
    """Return the headings that are years and are spelt alike, so that y2000 beside 2013 and 2014 is a variable."""
    by_prefix: dict[str, dict[str, int]] = defaultdict(dict)
    for column in layout.columns if layout.year is None else ():
        if year := headings.year_of_heading(column):
            by_prefix[fold(column).partition(str(year))[0]][column] = year
    return max((by_prefix[prefix] for prefix in sorted(by_prefix)), key=len, default={})


def wide_flows(layout: KeyedTable, log: Log, value_column: str | None) -> KeyedTable:
    """Reshape flows that have a column for each year. Leave alone a table with another likely flow."""
    table = layout.table
    wide = _year_headings(layout)
    name = value_column or "value"
    if not wide or fold(name) in map(fold, layout.columns):
        return layout
    rivals = [column for column in layout.columns if column not in wide and holds_numbers(table.cells[column])]
    if len(wide) == 1 and rivals and not (value_column and min(wide).isdecimal()):
        return layout
    if value_column is None and (usual := [column for column in rivals if fold(column) in headings.VALUE]):
        raise InputError(
            f"{table.name}: which columns hold the flows? For {quote(usual[0])}, use "
            f"{setting('value_column', usual[0])}; for {listing(wide, 3)}, use {setting('value_column', name)}."
        )
    return _from_wide(layout, wide, log, name)


def wide_covariates(layout: KeyedTable, log: Log) -> KeyedTable:
    """Reshape covariates that have a column for each year. A single year-like heading stays a variable."""
    table = layout.table
    wide = _year_headings(layout)
    variables = [column for column in layout.columns if column not in wide and fold(column) not in headings.COUNTRY]
    if not wide or (table.stem and find(table.stem, layout.columns)):
        return layout
    if len(wide) == 1 and variables and not table.named and not table.first_of(headings.INDICATOR):
        log.caution(
            "perhaps a year",
            f"{table.name}: {quote(min(wide))} is read as a variable. If it is a year, name the table's values, as in "
            "{'gdp': table} (gdp=FILE).",
            table.name,
        )
        return layout
    return _from_wide(layout, wide, log, None)


def _from_wide(layout: KeyedTable, wide: dict[str, int], log: Log, name: str | None) -> KeyedTable:
    table = layout.table
    others = [column for column in layout.columns if column not in wide]
    indicator = None if name else table.first_of(headings.INDICATOR)
    series = [tidy(cell) for cell in distinct(table.cells[indicator])[1]] if indicator else []
    if len(series) > 1 and table.named:
        raise InputError(f"{table.name} holds several series ({listing(series)}), so give it without a name.")
    name = name or (identifier(series[0]) if series and not table.named else _values_name(table, "wide by year"))
    keys = [*layout.ends, *(column for column in others if column != name)]
    long = _stack(table, keys, list(wide), " year", list(wide.values()), name)
    if indicator and len(series) > 1:
        long = _side_by_side(long, [*layout.ends, " year"], indicator, name)
    made = listing(map(identifier, series)) if len(series) > 1 else quote(name)
    log.inform(
        "wide table", f"{table.name} has a column for each year ({spans(wide.values())}), read as {made}.", table.name
    )
    return KeyedTable(long, layout.ends, " year")


def _side_by_side(long: Table, keys: list[str], indicator: str, name: str) -> Table:
    """Give each series of a long table a column of its own."""
    if (unnamed := blank(long.cells[indicator])).any():
        raise InputError(f"{long.place(unnamed, indicator)}: the series has no name. Fill it in.")
    cells = long.cells.assign(**{indicator: long.cells[indicator].map(tidy).map(identifier).to_numpy()})
    if (repeated := cells.duplicated([*keys, indicator]).to_numpy()).any():
        raise InputError(f"{long.place(repeated)} repeats a country's series. Keep one row for each.")
    rows = pd.Series(cells.index, dtype=str).groupby([cells[key].to_numpy() for key in keys]).agg("/".join)
    wide = cells.pivot(index=keys, columns=indicator, values=name).reindex(rows.index.set_names(keys))
    return replace(long, cells=wide.reset_index().set_axis(rows.to_numpy()), origin=None)


def have_sides(ends: Mapping[str, Iterable[str]]) -> bool:
    """Say whether the labels of each side have it in front."""
    return all(label.startswith(f"{side} ") for side, labels in ends.items() for label in labels)


def without_side(label: str) -> str:
    return label.partition(" ")[2] if label.startswith(_PREFIXES) else label


def _with_side(label: str, side: str) -> str:
    is_faulty = not label or label in SPREADSHEET_ERRORS  # left as it is, to be refused
    return label if is_faulty or label.startswith(f"{side} ") else f"{side} {label}"


def with_sides(layout: KeyedTable, sides: Sequence[str] = ENDS) -> KeyedTable:
    """Put each key column's side in front of its labels, so that the supplier 1 is not the buyer 1."""
    cells = layout.table.cells.copy(deep=False)
    for column, side in zip(layout.ends, sides, strict=True):
        cells[column] = layout.table.map(column, partial(_with_side, side=side))
    return replace(layout, table=replace(layout.table, cells=cells), uneven="")


def side_of_nodes(table: Table, flow_ends: Sequence[str], options: ReadingOptions) -> tuple[str, str] | None:
    """Return the key column and the side of a table of nodes, or None if its labels have their sides already."""
    names = {side: (heading.strip(), side) for side, heading in zip(ENDS, flow_ends, strict=True)}
    named_key = table.first_of(options.country_column)
    keys = [(table.first_of(names[side]), side) for side in ENDS]
    found = [(column, side) for column, side in keys if column is not None and named_key in (None, column)]
    if len(found) == 1:
        return found[0]
    if not found and any(tidy(cell).startswith(_PREFIXES) for cell in table.cells.iloc[0]):
        return None
    raise InputError(
        f"With {setting('bipartite')}, {table.name} must say which side it describes. Give it one key column, named "
        f"like that side's column in the flows: {listing(name for name, _ in names.values())}."
    )
