"""BACI (CEPII): one reconciled figure for each year, exporter, importer and six-digit product."""

import numpy as np
import pandas as pd

from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import count, quote
from censar.data.countries import System, to_iso3
from censar.data.messages import Log, option
from censar.data.publishers import records, reporting
from censar.data.publishers.codes import between_countries
from censar.data.publishers.commodities import Commodities, commodity_code
from censar.data.publishers.contract import Choices, Kind, Published
from censar.data.publishers.download import Download, Header, name_of, plain
from censar.data.publishers.reporting import KEYS
from censar.data.tables.cells import Table

NAME = "BACI"
KIND: Kind = "flows"
SYSTEM: System = "comtrade"
CHOICES: tuple[str, ...] = ("commodities",)

_PRODUCT = ("k", "hs6")
_DIGITS = 6
_COUNTRY_NUMBERS = 1000
_USD_PER_UNIT = 1000.0


def recognises(header: Header) -> bool:
    return header.has("t", "i", "j", "v") and header.find(*_PRODUCT) is not None


def read(downloads: list[Download], choices: Choices, log: Log) -> Published:
    source = name_of(downloads)
    name = choices.value or "value"
    sums, exporters = _sum_products(downloads, choices, log)
    if name.casefold() == "value":
        sums["value"] *= _USD_PER_UNIT
        log.notes.append(f"{source}: thousands of USD were turned into USD.")
    iso3 = {
        number: to_iso3(number, SYSTEM) for number in {*sums["exporter"], *sums["importer"], *exporters["exporter"]}
    }
    if "TWN" in iso3.values():
        log.notes.append(f"{source}: 'Other Asia, not elsewhere specified' (490) is taken as Taiwan.")
    flows = records.total(between_countries(sums, iso3, sums["value"].sum(), source, log), KEYS)

    sellers = reporting.country_years(exporters.assign(exporter=exporters["exporter"].map(iso3)), "exporter")
    buyers = reporting.country_years(flows, "importer")
    pairs = reporting.all_pairs(sellers | buyers)
    reported = reporting.among(pairs, "exporter", sellers)
    if "j" in map(plain, [*choices.where, *choices.where_not]):
        reported &= reporting.among(pairs, "importer", buyers)
    if buyers - sellers and choices.absent is None:
        log.notes.append(
            f"{source} has no export of any product by {reporting.describe(buyers - sellers, flows['year'])}, "
            f"so their exports are unknown. If they are zeros, use {option('absent', 'zero')}."
        )
    pairs[name] = reporting.spread(flows, pairs, reporting.as_chosen(reported, choices.absent))
    return Published(Table(source, pairs))


def _sum_products(downloads: list[Download], choices: Choices, log: Log) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the sum of the chosen products for each pair, and the exporters of any product."""
    commodities, choices = Commodities.split_from(choices, _PRODUCT)
    conditions = records.RowFilter(choices.where, choices.where_not)
    overlap = _Overlap()
    sums = []
    exporters = []
    rows = 0
    for download in sorted(downloads, key=_first_year) if len(downloads) > 1 else downloads:
        year, exporter, importer = map(download.column, "tij")
        product = download.column(*_PRODUCT)
        amount = records.amount_column(download, choices, ("v",))
        columns = [year, exporter, importer, product, *conditions.columns(download)]
        for chunk in download.chunks(columns, amount, choices.decimal):
            chunk = conditions.apply(download, chunk)
            flows = pd.DataFrame({"year": records.years(chunk, year).astype(int)})
            flows["exporter"] = _numbers(chunk, exporter, _COUNTRY_NUMBERS)
            flows["importer"] = _numbers(chunk, importer, _COUNTRY_NUMBERS)
            exporters.append(flows[["year", "exporter"]].drop_duplicates())
            chosen = records.each(chunk, product, lambda cell: commodities.keeps(commodity_code(cell, _DIGITS)), bool)
            chunk = chunk.take(chosen)
            flows = flows[chosen].assign(value=records.amounts(chunk, amount, choices.decimal, log))
            if len(downloads) > 1:
                overlap.check(chunk, flows, product)
            sums.append(records.total(flows, KEYS))
            rows += len(flows)
        overlap.close(download.name)
    source = name_of(downloads)
    conditions.report(source, log)
    commodities.report(source, log)
    summed = records.total(pd.concat(sums), KEYS)
    log.notes.append(f"{source}: summed {count(rows, 'row')} of products to {count(len(summed), 'flow')}.")
    return summed, pd.concat(exporters).drop_duplicates()


def _numbers(chunk: Table, column: str, limit: int) -> Array:
    values = records.each(chunk, column, lambda cell: int(cell) if cell.isdecimal() and int(cell) < limit else -1, int)
    if (values < 0).any():
        raise InputError(
            f"{chunk.place(values < 0, column)}: {chunk.first(values < 0, column)} is not one of BACI's country "
            f"numbers. If the file has labels of its own, name its keys with {option('exporter_column', ...)} and "
            f"{option('importer_column', ...)}."
        )
    return values


def _first_year(download: Download) -> int:
    chunk = next(download.chunks([download.column("t")], download.column("v")), None)
    return 0 if chunk is None else int(records.years(chunk, download.column("t")).min(initial=np.iinfo(np.int16).max))


class _Overlap:
    """Refuses a record that two files have, as two versions of a year do. It forgets a year once past it."""

    def __init__(self) -> None:
        self.earlier: list[tuple[str, int, pd.Index]] = []  # each file's name, last year and keys
        self.keys: list[Array] = []
        self.years: set[int] = set()
        self.products: dict[str, int] = {}

    def check(self, chunk: Table, flows: pd.DataFrame, product: str) -> None:
        def number(cell: str) -> int:
            return self.products.setdefault(commodity_code(cell, _DIGITS), len(self.products))

        keys = records.each(chunk, product, number, np.int64) * 10_000 + flows["year"].to_numpy()
        for end in ("exporter", "importer"):
            keys = keys * _COUNTRY_NUMBERS + flows[end].to_numpy()
        for name, last_year, earlier in self.earlier:
            repeated = flows["year"].to_numpy() <= last_year
            if repeated.any() and (repeated := earlier.get_indexer(keys) >= 0).any():
                raise InputError(
                    f"{chunk.place(repeated)}: {quote(name)} has the same year, pair and product, which would be "
                    "counted twice. Give each year in one version and one revision of the Harmonized System."
                )
        self.keys.append(keys)
        self.years.update(flows["year"].unique().tolist())

    def close(self, name: str) -> None:
        if self.years:
            self.earlier = [entry for entry in self.earlier if entry[1] >= min(self.years)]
            self.earlier.append((name, max(self.years), pd.Index(np.unique(np.concatenate(self.keys)))))
        self.keys = []
        self.years = set()
