"""The names by which a table's key columns are recognised."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from censar.data.tables.cells import fold, tidy

# In order of preference. "reporter" and "partner" are left out: either may be the exporter.
ENDS = (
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


def year_of_heading(heading: object) -> int | None:
    """Read a wide table's heading: 2014, X2014, YR2014, "2014 [YR2014]"."""
    match = re.fullmatch(r"(?:x|y|yr)?([12]\d{3})(?:\.0|_\[yr\d{4}\])?", fold(heading))
    return int(match[1]) if match else None


@dataclass(frozen=True)
class Names:
    """The user's own names for the key columns. Each is looked for in every table."""

    exporter: tuple[str, ...] = ()
    importer: tuple[str, ...] = ()
    year: tuple[str, ...] = ()
    country: tuple[str, ...] = ()

    def is_header(self, row: Iterable[object], nodes: bool) -> bool:
        """Say whether a row names the key columns of a node table, or else of a table of pairs."""
        cells = {fold(cell) for cell in row}
        if nodes:
            numbers = any(re.fullmatch(r"-?[\d.,]+", tidy(c)) and not year_of_heading(c) for c in cells)
            return not numbers and not cells.isdisjoint((*COUNTRY, *map(fold, self.country)))
        exporters = (*map(fold, self.exporter), *(pair[0] for pair in ENDS))
        importers = (*map(fold, self.importer), *(pair[1] for pair in ENDS))
        return not cells.isdisjoint(exporters) and not cells.isdisjoint(importers)
