"""BACI (CEPII): one reconciled figure for each year, exporter, importer and six-digit product."""

import numpy as np
import pandas as pd

from censar.common.arguments import argument, setting
from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import count, listing, quote
from censar.data.columns import ENDS
from censar.data.countries import identify, to_iso3
from censar.data.publishers import coverage
from censar.data.publishers.codes import between_countries
from censar.data.publishers.commodities import Commodities, commodity_code
from censar.data.publishers.contract import Files, Kind, Published
from censar.data.publishers.download import Download, Header, read_amounts, read_years
from censar.data.tables.cells import Table
from censar.data.tables.filters import bare

NAME = "BACI"
KIND: Kind = "flows"
OPTIONS = ("commodities", "reporters")

_PRODUCT = ("k", "hs6")
_DIGITS = 6
_COUNTRY_NUMBERS = {str(number): number for number in range(1000)}
_YEARS = 10_000
_USD_PER_UNIT = 1000.0


def recognises(header: Header) -> bool:
    return header.has("t", "i", "j", "v") and header.find(*_PRODUCT) is not None


def read(files: Files) -> Published:
    log = files.log
    sums, traders = _sum_products(files)
    amount = files.amount_column(files.first, ("v",))
    if not files.has_chosen_amount:
        sums["value"] *= _USD_PER_UNIT
        log.inform("unit converted", "thousands of USD were turned into USD.")
    if amount != files.first.column("v") and (no_figure := sums["value"] == 0).any():
        sums["value"] = sums["value"].mask(no_figure)
        log.inform("no figure", f"{quote(amount)} is 0 for {count(no_figure.sum(), 'listed flow')}, so is unknown.")
    numbers = {number for end in ENDS for number in traders[end].unique()}
    iso3 = {number: files.country(number, to_iso3(number, "comtrade")) for number in numbers}
    if "TWN" in iso3.values():
        log.inform("codes translated", "'Other Asia, not elsewhere specified' (490) is taken as Taiwan.")
    flows = between_countries(sums, iso3, sums["value"].sum(), log)

    traders = traders.assign(**{end: traders[end].map(iso3) for end in ENDS})
    members = coverage.country_years(traders, "exporter") | coverage.country_years(flows, "importer")
    pairs = coverage.all_pairs(members)
    reported = np.full(len(pairs), files.options.absent in (None, "zero"))
    if files.options.absent is None:
        lacking = {end.removesuffix("er"): members - coverage.country_years(traders, end) for end in ENDS}
        for end, countries in zip(ENDS, lacking.values(), strict=True):
            reported &= ~coverage.among(pairs, end, countries)
        if findings := [
            f"no {trade} of any product by {coverage.describe(countries, flows['year'])}, so their {trade}s are unknown"
            for trade, countries in lacking.items()
            if countries
        ]:
            remedy = f"If they are zeros, use {setting('absent', 'zero')}."
            log.it.caution("not reported", f"has {', and '.join(findings)}. {remedy}")
        reported = coverage.without_recoded(reported, flows, pairs, log)
    pairs["value"] = coverage.flows_of_pairs(flows, pairs, reported & _has_reporter(pairs, files))
    return Published(Table(pairs, log))


def _has_reporter(pairs: pd.DataFrame, files: Files) -> Array | bool:
    """Mark the pairs with a country that reports to Comtrade. BACI does not say which do, so the user must."""
    reporters = files.options.reporters
    if not reporters and files.options.absent is None:
        files.log.caution(
            "absent pairs",
            "a pair that is not listed is 0. But BACI has no figure for two countries of which neither reports to UN "
            f"Comtrade. To make such flows unknown, name those that do in {setting('reporters', ...)}.",
        )
    if not reporters:
        return True
    codes = {label: files.country(label, identify(label) or to_iso3(label, "comtrade")) for label in reporters}
    if unmatched := [label for label, code in codes.items() if code is None]:
        raise InputError(f"{argument('reporters')} names {listing(unmatched)}, which is no country. Use ISO3 codes.")
    has_reporter = pairs[list(ENDS)].isin(list(codes.values())).any(axis=1).to_numpy()
    finding = f"neither country is a reporter in {count((~has_reporter).sum(), 'pair')}"
    files.log.inform("no reporter", f"{finding}, so their flows are unknown unless they are listed.")
    return has_reporter


def _sum_products(files: Files) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the sum of the chosen products for each pair, and the pairs with any product."""
    commodities = Commodities(files, _PRODUCT)
    conditions = files.row_filter(apart_from=_PRODUCT)
    are_several = len(files.downloads) > 1
    overlap = _Overlap()
    sums = []
    traders = []
    rows = 0
    for download in sorted(files.downloads, key=_first_year) if are_several else files.downloads:
        year, exporter, importer = map(download.column, "tij")
        product = download.column(*_PRODUCT)
        amount = files.amount_column(download, ("v",))
        columns = [year, exporter, importer, product, *map(download.column, conditions.columns)]
        for chunk in download.chunks(columns, amount):
            chunk = conditions.apply(chunk, download.column)
            flows = pd.DataFrame({"year": read_years(chunk, year).astype(int)})
            flows = flows.assign(exporter=_countries(chunk, exporter), importer=_countries(chunk, importer))
            traders.append(flows.drop_duplicates())
            chosen = chunk.map(product, lambda cell: commodities.keeps(commodity_code(cell, _DIGITS)), bool)
            chunk = chunk.take(chosen)
            flows = flows[chosen].assign(value=read_amounts(chunk, amount))
            if are_several:
                overlap.check(chunk, flows, product)
            sums.append(coverage.summed(flows))
            rows += len(flows)
        overlap.close(download.log.name)
    conditions.report(files.log)
    commodities.report(files.log)
    flows = coverage.summed(pd.concat(sums))
    files.log.inform("commodities summed", f"summed {count(rows, 'row')} of products to {count(len(flows), 'flow')}.")
    return flows, pd.concat(traders).drop_duplicates()


def _countries(chunk: Table, column: str) -> Array:
    numbers = chunk.map(column, lambda cell: _COUNTRY_NUMBERS.get(bare(cell), -1), int)
    keys = f"{setting('exporter_column', ...)} and {setting('importer_column', ...)}"
    fault = f"is not one of BACI's country numbers. If the file has labels of its own, name its keys with {keys}."
    chunk.refuse(numbers < 0, column, fault)
    return numbers


def _first_year(download: Download) -> int:
    chunk = next(download.chunks([download.column("t")], download.column("v")), None)
    return 0 if chunk is None else int(read_years(chunk, download.column("t")).min(initial=_YEARS))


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

        keys = chunk.map(product, number, np.int64) * _YEARS + flows["year"].to_numpy()
        for end in ENDS:
            keys = keys * len(_COUNTRY_NUMBERS) + flows[end].to_numpy()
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
