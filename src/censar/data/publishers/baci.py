"""BACI (CEPII): one reconciled figure for each year, exporter, importer and six-digit product."""

import numpy as np
import pandas as pd

from censar.common.arguments import argument, setting
from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import count, listing, quote
from censar.data.columns import ENDS
from censar.data.countries import System, identify, to_iso3
from censar.data.messages import Log
from censar.data.publishers import coverage, records
from censar.data.publishers.codes import between_countries
from censar.data.publishers.commodities import Commodities, commodity_code
from censar.data.publishers.contract import Choices, Kind, Published
from censar.data.publishers.coverage import KEYS
from censar.data.publishers.download import Download, Header, name_of
from censar.data.tables.cells import Table
from censar.data.tables.filters import RowFilter

NAME = "BACI"
KIND: Kind = "flows"
SYSTEM: System = "comtrade"
CHOICES: tuple[str, ...] = ("commodities", "reporters")

_PRODUCT = ("k", "hs6")
_DIGITS = 6
_COUNTRY_NUMBERS = 1000
_USD_PER_UNIT = 1000.0


def recognises(header: Header) -> bool:
    return header.has("t", "i", "j", "v") and header.find(*_PRODUCT) is not None


def read(downloads: list[Download], choices: Choices, log: Log) -> Published:
    source = name_of(downloads)
    name = choices.value or "value"
    sums, traders = _sum_products(downloads, choices, log)
    amount = records.amount_column(downloads[0], choices, ("v",))
    if not downloads[0].header.has(name):
        sums["value"] *= _USD_PER_UNIT
        log.inform("unit converted", f"{source}: thousands of USD were turned into USD.", source)
    if amount != downloads[0].column("v") and (no_figure := sums["value"] == 0).any():
        sums["value"] = sums["value"].mask(no_figure)
        log.inform(
            "no figure",
            f"{source}: {quote(amount)} is 0 for {count(no_figure.sum(), 'listed flow')}, so is unknown.",
            source,
            amount,
        )
    iso3 = {
        number: choices.country(number, to_iso3(number, SYSTEM)) for end in ENDS for number in traders[end].unique()
    }
    if "TWN" in iso3.values():
        log.inform(
            "code translated", f"{source}: 'Other Asia, not elsewhere specified' (490) is taken as Taiwan.", source
        )
    flows = records.total(between_countries(sums, iso3, sums["value"].sum(), source, log), KEYS)

    traders = traders.assign(**{end: traders[end].map(iso3) for end in ENDS})
    members = coverage.country_years(traders, "exporter") | coverage.country_years(flows, "importer")
    pairs = coverage.all_pairs(members)
    reported = np.ones(len(pairs), dtype=bool)
    if choices.absent is None:
        for end in ENDS:
            present = coverage.country_years(traders, end)
            reported &= coverage.among(pairs, end, present)
            if members - present:
                log.caution(
                    "not reported",
                    f"{source} has no {end.removesuffix('er')} of any product by "
                    f"{coverage.describe(members - present, flows['year'])}, so their {end.removesuffix('er')}s are "
                    f"unknown. If they are zeros, use {setting('absent', 'zero')}.",
                    source,
                    end,
                )
        reported = coverage.without_recoded(reported, flows, pairs, source, log)
    reported = coverage.as_chosen(reported, choices.absent) & _has_reporter(pairs, choices, source, log)
    pairs[name] = coverage.flows_of_pairs(flows, pairs, reported)
    return Published(Table(source, pairs))


def _has_reporter(pairs: pd.DataFrame, choices: Choices, source: str, log: Log) -> Array | bool:
    """Mark the pairs with a country that reports to Comtrade. BACI does not say which do, so the user must."""
    if not choices.reporters:
        if choices.absent is None:
            log.caution(
                "absent pairs",
                f"{source}: a pair that is not listed is 0. But BACI has no figure for two countries of which neither "
                "reports to UN Comtrade. To make such flows unknown, name those that do in "
                f"{setting('reporters', ...)}.",
                source,
            )
        return True
    codes = {label: choices.country(label, identify(label) or to_iso3(label, SYSTEM)) for label in choices.reporters}
    if unmatched := [label for label, code in codes.items() if code is None]:
        raise InputError(f"{argument('reporters')} names {listing(unmatched)}, which is no country. Use ISO3 codes.")
    has_reporter = pairs[list(ENDS)].isin(list(codes.values())).any(axis=1).to_numpy()
    log.inform(
        "not reported",
        f"{source}: neither country is a reporter in {count((~has_reporter).sum(), 'pair')}, so their flows are "
        "unknown unless they are listed.",
        source,
    )
    return has_reporter


def _sum_products(downloads: list[Download], choices: Choices, log: Log) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the sum of the chosen products for each pair, and the pairs with any product."""
    commodities, choices = Commodities.split_from(choices, _PRODUCT)
    conditions = RowFilter(choices.where, choices.where_not, canonical=records.bare)
    overlap = _Overlap()
    sums = []
    traders = []
    rows = 0
    for download in sorted(downloads, key=_first_year) if len(downloads) > 1 else downloads:
        year, exporter, importer = map(download.column, "tij")
        product = download.column(*_PRODUCT)
        amount = records.amount_column(download, choices, ("v",))
        columns = [year, exporter, importer, product, *map(download.column, conditions.columns)]
        for chunk in download.chunks(columns, amount, choices.decimal):
            chunk = conditions.apply(chunk, download.column)
            flows = pd.DataFrame({"year": records.years(chunk, year).astype(int)})
            flows["exporter"] = _numbers(chunk, exporter, _COUNTRY_NUMBERS)
            flows["importer"] = _numbers(chunk, importer, _COUNTRY_NUMBERS)
            traders.append(flows.drop_duplicates())
            chosen = chunk.map(product, lambda cell: commodities.keeps(commodity_code(cell, _DIGITS)), bool)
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
    log.inform(
        "commodities summed",
        f"{source}: summed {count(rows, 'row')} of products to {count(len(summed), 'flow')}.",
        source,
    )
    return summed, pd.concat(traders).drop_duplicates()


def _numbers(chunk: Table, column: str, limit: int) -> Array:
    values = chunk.map(column, lambda cell: int(cell) if cell.isdecimal() and int(cell) < limit else -1, int)
    if (values < 0).any():
        raise InputError(
            f"{chunk.place(values < 0, column)}: {chunk.first(values < 0, column)} is not one of BACI's country "
            f"numbers. If the file has labels of its own, name its keys with {setting('exporter_column', ...)} and "
            f"{setting('importer_column', ...)}."
        )
    return values


def _first_year(download: Download) -> int:
    chunk = next(download.chunks([download.column("t")], download.column("v")), None)
    return 0 if chunk is None else int(records.years(chunk, download.column("t")).min(initial=np.iinfo(np.int16).max))


class _Overlap:
    """Refuses a record that two files have, as two versions of a year do. It keeps only the current year in memory."""

    def __init__(self) -> None:
        self.earlier: list[tuple[str, int, pd.Index]] = []  # each file's name, last year and keys
        self.keys: list[Array] = []
        self.years: set[int] = set()
        self.products: dict[str, int] = {}

    def check(self, chunk: Table, flows: pd.DataFrame, product: str) -> None:
        def number(cell: str) -> int:
            return self.products.setdefault(commodity_code(cell, _DIGITS), len(self.products))

        keys = chunk.map(product, number, np.int64) * 10_000 + flows["year"].to_numpy()
        for end in ENDS:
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
