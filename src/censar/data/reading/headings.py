"""The names by which a table's key columns are recognised."""

import re
from collections.abc import Iterable

from censar.data.reading.options import ReadingOptions
from censar.data.reading.years import FIRST_YEAR, LAST_YEAR
from censar.data.tables.cells import fold, tidy

# In order of preference. "reporter" and "partner" are left out: either may be the exporter.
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
INDICATOR = ("indicator_code", "series_code", "indicator", "series", "variable")
KEY_OPTIONS = ("exporter_column", "importer_column", "year_column", "country_column")  # the user's own names


def year_of_heading(heading: object) -> int | None:
    """Read a wide table's heading: 2014, X2014, YR2014, "2014 [YR2014]"."""
    match = re.fullmatch(r"(?:x|y|yr)?([12]\d{3})(?:\.0|_\[yr\d{4}\])?", fold(heading))
    return int(match[1]) if match and FIRST_YEAR <= int(match[1]) <= LAST_YEAR else None


def is_header(row: Iterable[object], options: ReadingOptions, nodes: bool) -> bool:
    """Say whether a row names the key columns of a node table, or else of a table of pairs."""
    cells = {fold(cell) for cell in row}
    if nodes:
        numbers = any(re.fullmatch(r"-?[\d.,]+", tidy(cell)) and not year_of_heading(cell) for cell in cells)
        return not numbers and not cells.isdisjoint((*COUNTRY, *map(fold, options.country_column)))
    exporters = (*map(fold, options.exporter_column), *(exporter for exporter, _ in PAIR))
    importers = (*map(fold, options.importer_column), *(importer for _, importer in PAIR))
    return not cells.isdisjoint(exporters) and not cells.isdisjoint(importers)


def words_of(heading: str) -> set[str]:
    """Split a heading such as "flowCode", "Trade Flow" or "qty_unit2" into its words, in lower case."""
    return {word.casefold() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", heading)}
