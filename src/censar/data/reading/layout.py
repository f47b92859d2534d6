"""Find a table's key columns by their headings, and bring matrices and wide tables to one row a key."""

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
from censar.data.reading.options import ReadingOptions
from censar.data.reading.years import FIRST_YEAR, LAST_YEAR, years_or_none
from censar.data.spellings import same_country, unpadded
from censar.data.tables.cells import SPREADSHEET_ERRORS, Table, blank, distinct, find, fold, identifier, tidy
from censar.data.tables.numbers import holds_numbers

# The usual headings, in order of preference. "reporter" and "partner" are left out: either may be the exporter.
PAIR = (
    ("exporter", "importer"),
    ("iso3_o", "iso3_d"),
    ("iso_o", "iso_d"),
    ("origin", "destination"),
    ("origin", "dest"),
    ("orig", "dest"),
    ("source", "target"),
    ("source", "destination"),
    ("sender", "receiver"),
    ("sender", "recipient"),
    ("supplier", "recipient"),
    ("supplier", "buyer"),
    ("seller", "buyer"),
    ("from", "to"),
)
COUNTRY = (
    *("country", "iso3", "iso3c", "iso", "iso2", "iso2c", "iso_code", "country_code", "countrycode"),
    *("ccode", "code", "node", "country_name", "countryname", "name", "label", "id"),
)
YEAR = ("year", "yr")
MAYBE_YEAR = ("date", "period", "time", "time_period", "refyear", "t")  # only if they hold years
VALUE = ("value", "flow", "trade", "trade_value", "tradeflow", "exports", "volume", "amount", "weight")
_INDICATOR = ("indicator_code", "series_code", "indicator", "series", "variable")

_MAX_YEAR_SPAN = 300  # numbers that lie further apart are something else, such as times of day
_PREFIXES = tuple(f"{end} " for end in ENDS)


def is_header(row: Iterable[object], options: ReadingOptions, nodes: bool) -> bool:
    """Say whether a row names the key columns of a node table, or else of a table of pairs."""
    cells = {fold(cell) for cell in row}
    if nodes:
        numbers = any(re.fullmatch(r"-?[\d.,]+", cell) and not _year_of_heading(cell) for cell in cells)
        return not numbers and not cells.isdisjoint((*COUNTRY, *map(fold, options.country_column)))
    exporters = (*map(fold, options.exporter_column), *(exporter for exporter, _ in PAIR))
    importers = (*map(fold, options.importer_column), *(importer for _, importer in PAIR))
    return not cells.isdisjoint(exporters) and not cells.isdisjoint(importers)


def words_of(heading: str) -> set[str]:
    """Split a heading such as "flowCode", "Trade Flow" or "qty_unit2" into its words, in lower case."""
    return {word.casefold() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", heading)}


def pair_layout(table: Table, options: ReadingOptions, values_name: str | None = None) -> Table:
    """Lay out a table of flows, whose values ``values_name`` names if it must be reshaped, or of pairs."""
    ends = table.ends or _ends(table, options)
    if ends is None:
        return _from_matrix(table, values_name)
    exporter, importer = ends
    if exporter == importer:
        raise InputError(f"{table.name}: the column {quote(exporter)} cannot be both exporter and importer.")
    if (fold(exporter), fold(importer)) != ENDS:
        table.log.inform("key columns", f"{quote(exporter)} is the exporter and {quote(importer)} the importer.")
    table = replace(table, ends=ends, year=_year_column(table, options))
    return _wide_flows(table, options.value_column) if values_name else _wide_covariates(table)


def node_layout(table: Table, options: ReadingOptions, countries: set[str]) -> Table:
    """Lay out a table of nodes. The flows' ``countries`` show which column is its key."""
    key = table.first_of(table.ends or options.country_column) or _country_column(table, set(map(unpadded, countries)))
    return _wide_covariates(replace(table, ends=(key,), year=_year_column(table, options)))


def _ends(table: Table, options: ReadingOptions) -> tuple[str, str] | None:
    """Return the first usual pair of headings. If two columns could be one end, prefer that with the other's labels."""
    candidates = []
    for usual_exporter, usual_importer in PAIR:
        exporter = table.first_of((*options.exporter_column, usual_exporter))
        importer = table.first_of((*options.importer_column, usual_importer))
        if exporter and importer and (exporter, importer) not in candidates:
            candidates.append((exporter, importer))
    rivals = [(first, second) for first, second in candidates if first != second and {first, second} & {*candidates[0]}]
    for exporter, importer in rivals if len(rivals) > 1 else ():
        if set(table.map(exporter, unpadded)).intersection(table.map(importer, unpadded)):
            return exporter, importer
    return next(iter(candidates), None)


def _country_column(table: Table, countries: set[str]) -> str:
    """Of the columns with a usual heading, return the one that holds most of the countries."""
    usual = (find(name, table.cells.columns) for name in (*COUNTRY, ""))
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
        table.log.inform("key columns", f"the column {quote(best)} is the country.")
    return best


def _year_column(table: Table, options: ReadingOptions) -> str | None:
    column = table.first_of((*options.year_column, *YEAR))
    if column is None and (alike := [column for column in table.cells.columns if fold(column) in YEAR]):
        raise InputError(f"{table.name} has {listing(alike)}. Choose with {setting('year_column', ...)}.")
    return column


def with_likely_year(table: Table, flow_years: Collection[int | None] = ()) -> Table:
    """Take a column such as 'date' or 't' for the year if a key comes back in another year, or if it has one year.

    In a table that lists only some pairs, no key need come back. There the ``flow_years`` decide.
    """
    if table.year is not None:
        return table
    columns = filter(None, (find(name, table.variables) for name in MAYBE_YEAR))
    dated = {column: years for column in columns if (years := years_or_none(table.cells[column])) is not None}
    likely = [column for column, years in dated.items() if _keys_come_back(table, years)]
    if any((dated[column] != dated[likely[0]]).any() for column in likely):
        raise InputError(f"{table.name} has years in {listing(likely)}. Choose with {setting('year_column', ...)}.")
    likely += [column for column, years in dated.items() if set(years) <= set(flow_years) or not np.ptp(years)]
    if likely:
        table.log.inform("year column", f"the column {quote(likely[0])} is the year.")
        return replace(table, year=likely[0])
    for column, years in dated.items():
        if not set(years).isdisjoint(flow_years):
            raise InputError(
                f"{table.name}: if each row holds only in the year of its {quote(column)}, use "
                f"{setting('year_column', column)}. If it holds in all years, rename that column."
            )
    return table


def _keys_come_back(table: Table, years: Array) -> bool:
    keys = pd.DataFrame({end: distinct(table.cells[end])[0] for end in table.ends})
    in_same_year = keys.assign(**{"": years}).duplicated()
    return bool(np.ptp(years) <= _MAX_YEAR_SPAN and (keys.duplicated() & ~in_same_year).any())


def _values_name(table: Table, kind: str) -> str:
    if not table.stem:
        remedy = "Pass it in a dict, as in {'gdp': table}."
        raise InputError(f"{table.name} is {kind}, so its values need a name. {remedy}")
    return table.stem


def _stack(table: Table, keys: list[str], heads: Mapping[str, object], across: str, name: str) -> Table:
    """Put the columns of ``heads`` below one another as ``name``, and what each stands for in ``across``."""
    rows = np.tile(np.arange(len(table.cells)), len(heads))
    which = np.arange(len(heads)).repeat(len(table.cells))
    cells = table.cells[keys].iloc[rows].copy()
    cells[across] = np.array(list(heads.values()), dtype=object)[which]
    values = table.cells[list(heads)].to_numpy().ravel(order="F")
    cells[name] = pd.Series(values, index=cells.index, dtype=values.dtype)
    origin = pd.Series(np.array(list(heads), dtype=object)[which], name=name, dtype=object)
    return replace(table, cells=cells, origin=origin)


def _from_matrix(table: Table, name: str | None) -> Table:
    """Reshape a table with a row for each exporter and a column for each importer, or the other way round."""
    corner, *columns = table.cells.columns
    rows = set(table.words(corner))
    sides = tuple(re.split(r"_?[\\/]_?", fold(corner)))
    shared = rows.intersection(columns)
    if sides not in PAIR and sides[::-1] not in PAIR and len(shared) < max(2, min(len(rows), len(columns)) / 2):
        raise InputError(
            f"{table.name} has no columns that name the exporter and the importer. Its columns are "
            f"{listing(table.cells.columns)}. Name them with {setting('exporter_column', ...)} and "
            f"{setting('importer_column', ...)}. A matrix needs the same labels on its rows and columns, or "
            "'exporter/importer' in its corner."
        )
    uneven = _uneven_labels(table.name, sorted(rows - shared), [column for column in columns if column not in shared])
    uneven = uneven if shared else ""
    name = name or _values_name(table, "a matrix")
    down, across = ENDS[::-1] if sides[0] in {importer for _, importer in PAIR} else ENDS
    note = f"is a matrix of {quote(name)}, with {down}s in rows and {across}s in columns. {uneven}"
    table.log.it.inform("matrix", note.strip())
    # A key that is made here starts with a space, which no heading does.
    labelled = replace(table, cells=table.cells.rename(columns={corner: f" {down}"}))
    long = _stack(labelled, [f" {down}"], {column: column for column in columns}, f" {across}", name)
    return replace(long, ends=(" exporter", " importer"), matrix=True, uneven=uneven)


def _uneven_labels(source: str, only_rows: list[str], only_columns: list[str]) -> str:
    """Describe the labels that a matrix has on one side only, and refuse those that are no further country."""
    if not only_rows and not only_columns:
        return ""
    text = f"Only on rows: {listing(only_rows) or 'none'}. Only on columns: {listing(only_columns) or 'none'}."
    finding = f"{source} is a matrix whose labels differ. {text}"
    if same_country(only_rows, only_columns):
        raise InputError(f"{finding} Spell each country alike on both.")
    usual = {*YEAR, *MAYBE_YEAR, *COUNTRY, *VALUE} - {"id", "t"}
    if others := listing(column for column in only_columns if fold(column) in usual):
        raise InputError(f"{finding} Remove {others}: a matrix holds one network, and all its columns are countries.")
    return text


def _year_of_heading(heading: str) -> int | None:
    """Read a wide table's heading: 2014, X2014, YR2014, "2014 [YR2014]"."""
    match = re.fullmatch(r"(?:x|y|yr)?([12]\d{3})(?:\.0|_\[yr\d{4}\])?", fold(heading))
    return int(match[1]) if match and FIRST_YEAR <= int(match[1]) <= LAST_YEAR else None


def _year_headings(table: Table) -> dict[str, int]:
    """Return the headings that are years and are spelt alike, so that y2000 beside 2013 and 2014 is a variable."""
    by_prefix: dict[str, dict[str, int]] = defaultdict(dict)
    for column in table.variables if table.year is None else ():
        if year := _year_of_heading(column):
            by_prefix[fold(column).partition(str(year))[0]][column] = year
    return max((by_prefix[prefix] for prefix in sorted(by_prefix)), key=len, default={})


def _wide_flows(table: Table, value_column: str | None) -> Table:
    """Reshape flows that have a column for each year. Leave alone a table with another likely flow."""
    wide = _year_headings(table)
    name = value_column or "value"
    if not wide or fold(name) in map(fold, table.variables):
        return table
    rivals = [column for column in table.variables if column not in wide and holds_numbers(table, column)]
    if len(wide) == 1 and rivals and not (value_column and min(wide).isdecimal()):
        return table
    if value_column is None and (usual := [column for column in rivals if fold(column) in VALUE]):
        raise InputError(
            f"{table.name}: which columns hold the flows? For {quote(usual[0])}, use "
            f"{setting('value_column', usual[0])}; for {listing(wide, 3)}, use {setting('value_column', name)}."
        )
    return _from_wide(table, wide, name)


def _wide_covariates(table: Table) -> Table:
    """Reshape covariates that have a column for each year. A single year-like heading stays a variable."""
    wide = _year_headings(table)
    if not wide or (table.stem and find(table.stem, table.variables)):
        return table
    indicator = table.first_of(_INDICATOR)
    has_others = any(column not in wide and fold(column) not in COUNTRY for column in table.variables)
    if len(wide) == 1 and has_others and not table.named and not indicator:
        remedy = "If it is a year, name the table's values, as in {'gdp': table} (gdp=FILE)."
        table.log.caution("perhaps a year", f"{quote(min(wide))} is read as a variable. {remedy}")
        return table
    series = table.words(indicator) if indicator else []
    if len(series) > 1 and table.named:
        raise InputError(f"{table.name} holds several series ({listing(series)}), so give it without a name.")
    name = identifier(series[0]) if series and not table.named else _values_name(table, "wide by year")
    return _from_wide(table, wide, name, indicator if len(series) > 1 else None)


def _from_wide(table: Table, wide: dict[str, int], name: str, indicator: str | None = None) -> Table:
    """Stack the columns of years. With an ``indicator``, each series that it names then gets a column of its own."""
    others = [column for column in table.variables if column not in wide and column != name]
    long = replace(_stack(table, [*table.ends, *others], wide, " year", name), year=" year")
    made = map(identifier, table.words(indicator)) if indicator else [name]
    table.log.it.inform("wide table", f"has a column for each year ({spans(wide.values())}), read as {listing(made)}.")
    if indicator is None:
        return long
    if (unnamed := blank(long.cells[indicator])).any():
        raise InputError(f"{long.place(unnamed, indicator)}: the series has no name. Fill it in.")
    keys = [*table.ends, " year"]
    cells = long.assign({indicator: long.map(indicator, identifier)}).cells
    if (repeated := cells.duplicated([*keys, indicator]).to_numpy()).any():
        raise InputError(f"{long.place(repeated)} repeats a country's series. Keep one row for each.")
    rows = pd.Series(cells.index, dtype=str).groupby([cells[key].to_numpy() for key in keys]).agg("/".join)
    by_series = cells.pivot(index=keys, columns=indicator, values=name).reindex(rows.index.set_names(keys))
    return replace(long, cells=by_series.reset_index().set_axis(rows.to_numpy()), origin=None)


def have_sides(ends: Mapping[str, Iterable[str]]) -> bool:
    """Say whether the labels of each side have it in front."""
    return all(label.startswith(f"{side} ") for side, labels in ends.items() for label in labels)


def without_side(label: str) -> str:
    return label.partition(" ")[2] if label.startswith(_PREFIXES) else label


def _with_side(label: str, side: str) -> str:
    is_faulty = not label or label in SPREADSHEET_ERRORS  # left as it is, to be refused
    return label if is_faulty or label.startswith(f"{side} ") else f"{side} {label}"


def with_sides(table: Table, sides: Sequence[str] = ENDS) -> Table:
    """Put each key column's side in front of its labels, so that the supplier 1 is not the buyer 1."""
    ends = {end: table.map(end, partial(_with_side, side=side)) for end, side in zip(table.ends, sides, strict=True)}
    return replace(table.assign(ends), uneven="")


def side_of_nodes(table: Table, flow_ends: Sequence[str], options: ReadingOptions) -> tuple[str, str] | None:
    """Return the key column and the side of a table of nodes, or None if its labels have their sides already."""
    headings = [heading.strip() for heading in flow_ends]
    named_key = table.first_of(options.country_column)
    keys = [(table.first_of((heading, side)), side) for heading, side in zip(headings, ENDS, strict=True)]
    found = [(column, side) for column, side in keys if column is not None and named_key in (None, column)]
    if len(found) == 1:
        return found[0]
    if not found and any(tidy(cell).startswith(_PREFIXES) for cell in table.cells.iloc[0]):
        return None
    raise InputError(
        f"With {setting('bipartite')}, {table.name} must say which side it describes. Give it one key column, named "
        f"like that side's column in the flows: {listing(headings)}."
    )
