"""SIPRI's Arms Transfers Database: its register of deals, and its register of deliveries."""

import csv
import re
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from censar.common.arguments import setting
from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import count, listing, quote
from censar.data.columns import ENDS
from censar.data.countries import System, names, to_iso3
from censar.data.messages import Log
from censar.data.publishers import records
from censar.data.publishers.codes import between_countries, note_left_out
from censar.data.publishers.contract import Choices, Kind, Published, values_for
from censar.data.publishers.coverage import KEYS
from censar.data.publishers.download import Download, Header, name_of
from censar.data.tables.cells import Table
from censar.data.tables.filters import RowFilter

NAME = "SIPRI's Arms Transfers Database"
KIND: Kind = "flows"
SYSTEM: System = "name"
CHOICES: tuple[str, ...] = ()

_SUPPLIER = ("Supplier", "Seller")
_RECIPIENT = ("Recipient", "Buyer")
YEARS = ("Year(s) of delivery", "Year(s) of deliveries", "Delivery year")
_TIV = ("SIPRI TIV of delivered weapons", "TIV delivery values")
_DEAL = {"weapon": ("Weapon designation", "Designation"), "ordered": ("Year of order", "Order date")}
_KIND_OF_WEAPON = ("Armament category", "Weapon description", "Description")
_PARTIES = {"exporter": _SUPPLIER, "importer": _RECIPIENT}
_TITLE = re.compile(r"arms from (?P<exporter>.+?)\s+to (?P<importer>.+)")
# A whole register has two to five recipients for each supplier. One that is outside these bounds has been cut down.
_MIN_RECIPIENTS = 0.5
_MAX_RECIPIENTS = 8
_MAX_ROUNDED_TO_ZERO = 0.5  # SIPRI's 0 is a delivery of less than this many million TIV
_NO_STATE = {
    "rebel groups (*)": r".*[^*]\*",
    "international organisations (**)": r".*\*\*",
    "unknown parties": r"(?i)\(?(unknown|multiple)\b[^*]*",
}


def recognises(header: Header) -> bool:
    return _is_register(header) or _is_table_of_totals(header)


def _is_register(header: Header) -> bool:
    return all(header.find(*headings) for headings in (_SUPPLIER, _RECIPIENT, YEARS, _TIV))


def _is_table_of_totals(header: Header) -> bool:
    one_party = header.has("Supplier") != header.has("Recipient")
    by_year = any(heading.isdecimal() for heading in header.headings)
    return one_party and by_year and any("SIPRI" in title for title in header.titles)


def read(downloads: list[Download], choices: Choices, log: Log) -> Published:
    source = name_of(downloads)
    conditions = RowFilter(choices.where, choices.where_not, canonical=records.bare)
    tables = [_register(download, log) for download in downloads]
    files = [
        _deals(download, table, conditions, choices, log) for download, table in zip(downloads, tables, strict=True)
    ]
    conditions.report(source, log)
    deals = pd.concat([deals.assign(file=number) for number, deals in enumerate(files)], ignore_index=True)
    _check_units(deals, downloads[0], choices)
    deliveries = _by_year(_delivered(deals, source, log), source, log)
    _check_overlap(deliveries, downloads)
    whole = deliveries["value"].sum()
    deliveries = _between_states(deliveries, whole, source, log)
    iso3 = {party: choices.country(party, to_iso3(party, SYSTEM)) for end in ENDS for party in deliveries[end].unique()}
    flows = records.total(between_countries(deliveries, iso3, whole, source, log), KEYS)
    name = choices.value or "value"
    unit = "" if downloads[0].header.has(name) else ", in millions of trend-indicator values"
    log.inform("deliveries summed", f"{source}: summed the deliveries to {count(len(flows), 'flow')}{unit}.", source)

    scopes = [_scope(*parts, choices, log) for parts in zip(downloads, tables, files, strict=True)]
    covers = partial(_within, scopes) if any(scope.keys() & ENDS for scope in scopes) else None
    return Published(Table(source, flows.rename(columns={"value": name})), variable="tiv", sparse=True, covers=covers)


def _scope(download: Download, table: Table, deals: pd.DataFrame, choices: Choices, log: Log) -> dict[str, set]:
    """Return the years that a register covers, and its exporters or importers unless it has all."""
    title = _TITLE.search(" ".join(download.header.titles[:1]))
    suppliers, recipients = (table.cells[download.column(*_PARTIES[end])].nunique() for end in ENDS)
    too_few = {
        "exporter": suppliers == 1 or recipients > _MAX_RECIPIENTS * suppliers,
        "importer": recipients < _MIN_RECIPIENTS * suppliers,
    }
    scope: dict[str, set] = {"year": set(deals["year"].explode().dropna())}
    for end, headings in _PARTIES.items():
        named_in_title = title and not title[end].startswith("All countries")
        if named_in_title or too_few[end] or values_for(choices.where, headings):
            scope[end] = _codes(deals[end].unique(), choices)
            log.caution(
                "partial download",
                f"{download.name} covers only the {headings[0].lower()}s {listing(sorted(scope[end]), 30)}, "
                "so it leaves the flows of all others unknown, not zeros.",
                download.name,
                end,
            )
        elif dropped := _codes(values_for(choices.where_not, headings), choices):
            scope[end] = names().keys() - dropped
    if not title and scope.keys().isdisjoint(ENDS):
        log.caution(
            "coverage assumed",
            f"{download.name} lacks the title that names its suppliers and recipients, and is taken to cover all. "
            f"If it does not, give the download as it came, or keep the covered ones with {setting('countries', ...)}.",
            download.name,
        )
    return scope


def _codes(parties: Iterable[str], choices: Choices) -> set[str]:
    return {code for party in parties if (code := choices.country(party, to_iso3(party, SYSTEM)))}


def _within(scopes: list[dict[str, set]], pairs: pd.DataFrame) -> Array:
    """Mark the pairs that some file covers."""
    return np.any([pairs[list(scope)].isin(scope).all(axis=1) for scope in scopes], axis=0)


def _register(download: Download, log: Log) -> Table:
    if not _is_register(download.header):
        raise InputError(
            f"{download.name} is SIPRI's table of totals by country. It has no partners, so it holds no flows "
            "between countries. Download the transfer register."
        )
    return download.whole() if download.text is None else _mended(download, log)


def _check_units(deals: pd.DataFrame, download: Download, choices: Choices) -> None:
    """Refuse to add up numbers of different weapons, unless the user has chosen them."""
    amount = records.amount_column(download, choices, _TIV)
    kinds = sorted(deals["kind"].unique())
    if amount.casefold().startswith("number") and len(kinds) > 1 and not values_for(choices.where, _KIND_OF_WEAPON):
        raise InputError(
            f"{download.name}: {quote(amount)} counts {listing(kinds, 5)}, which cannot be added up. Call the flows "
            f"'value' for trend-indicator values, or choose in {quote(download.column(*_KIND_OF_WEAPON))} with "
            f"{setting('where', ...)}."
        )


def _deals(download: Download, table: Table, conditions: RowFilter, choices: Choices, log: Log) -> pd.DataFrame:
    table = conditions.apply(table, download.column)
    deals = pd.DataFrame(
        {
            "exporter": table.map(download.column(*_SUPPLIER), str),
            "importer": table.map(download.column(*_RECIPIENT), str),
            "value": records.amounts(table, records.amount_column(download, choices, _TIV), choices.decimal, log),
        }
    )
    for key, headings in (_DEAL | {"kind": _KIND_OF_WEAPON}).items():
        heading = download.header.find(*headings)
        deals[key] = "" if heading is None else table.map(heading, str)
    column = download.column(*YEARS)
    deals["year"] = [_years_in(cell) for cell in table.map(column, str)]
    unreadable = deals["year"].isna().to_numpy()
    if unreadable.any():
        raise InputError(
            f"{table.place(unreadable, column)}: {table.first(unreadable, column)} is not a list of years. "
            "Write it like '2012; 2014' or '2012-2014'."
        )
    return deals


def _years_in(cell: str) -> list[int] | None:
    years: set[int] = set()
    for part in filter(None, re.split(r"[;,]", re.sub(r"[()?\s]", "", cell))):
        match = re.fullmatch(r"([12]\d{3})(?:[-–]([12]\d{3}))?", part)
        if match is None or (match[2] or match[1]) < match[1]:
            return None
        years.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    return sorted(years)


def _mended(download: Download, log: Log) -> Table:
    """Read a register, whose comments hold line breaks and separators without quotes."""
    assert download.text is not None
    headings = download.header.headings
    comments = download.header.find("Comments")
    at = -1 if comments is None else headings.index(comments)
    rows: dict[int, list[str]] = {}
    broken = 0
    lines = _lines(download)
    for number, fields in lines:
        broken += len(fields) < len(headings)
        while 0 <= at < len(fields) < len(headings) and (following := next(lines, None)):
            start, *rest = following[1]
            fields = [*fields[:-1], f"{fields[-1]} {start}", *rest]
            if len(rest) >= at:  # the start of another row, so this one was cut off
                fields = []
        surplus = len(fields) - len(headings)
        if surplus > 0 and at >= 0:
            fields[at : at + surplus + 1] = [" ".join(fields[at : at + surplus + 1])]
        if len(fields) != len(headings):
            raise InputError(f"{download.name}, row {number} does not have the header's fields. Download it again.")
        rows[number] = fields
    if broken:
        log.inform(
            "rows joined",
            f"{download.name}: joined {count(broken, 'row')} whose comment runs over several lines.",
            download.name,
        )
    cells = pd.DataFrame(list(rows.values()), index=list(rows), columns=list(headings), dtype=object)
    return Table(
        download.name, cells.loc[:, ~cells.columns.duplicated()], comma_separated=download.text.separator == ","
    )


def _lines(download: Download) -> Iterator[tuple[int, list[str]]]:
    assert download.text is not None
    with download.text.below(download.header) as text:
        reader = csv.reader(text, delimiter=download.text.separator)
        try:
            for fields in reader:
                if "".join(fields).strip(" ;"):
                    yield download.first_row + reader.line_num - 1, fields
        except csv.Error:
            raise InputError(f"{download.name} has a quotation mark that is never closed. Download it again.") from None


def _delivered(deals: pd.DataFrame, source: str, log: Log) -> pd.DataFrame:
    """Keep the deals with deliveries, and give those that SIPRI rounds to 0 a small value."""
    undated = deals["year"].map(len) == 0
    if (lost := undated & (deals["value"] > 0)).any():
        volumes = deals[lost].set_index("exporter")["value"]
        remedy = "Fill in their years, or their flows may pass for 0."
        note_left_out(source, "deliveries with no year, by supplier", volumes, deals["value"].sum(), log, remedy)
    if (pending := undated & ~lost).any():
        log.inform(
            "orders left out",
            f"{source}: left out {count(int(pending.sum()), 'order')} with no identified delivery.",
            source,
        )
    deals = deals[~undated]
    if (blank := deals["value"].isna()).any():
        log.inform(
            "no figure",
            f"{source}: a flow is unknown if a delivery has no figure ({count(blank.sum(), 'row')}).",
            source,
        )
    if deals.empty:
        raise InputError(f"{source} has only orders, and no delivery.")
    zeros = deals["value"] == 0
    if zeros.any():
        small = np.min(deals.loc[~zeros & ~blank, "value"].to_numpy(), initial=_MAX_ROUNDED_TO_ZERO) / 2
        log.inform(
            "small deliveries",
            f"{source}: a delivery of 0 is a small flow and not a zero, so {count(int(zeros.sum()), 'such row')} "
            f"got {small:g}, which is half of the smallest other value or of {_MAX_ROUNDED_TO_ZERO:g}.",
            source,
        )
        deals = deals.assign(value=deals["value"].mask(zeros, small))
    return deals


def _by_year(deals: pd.DataFrame, source: str, log: Log) -> pd.DataFrame:
    years = deals["year"].map(len)
    if (years > 1).any():
        log.inform(
            "deals divided",
            f"{source}: the value of a deal with several delivery years is divided equally among them "
            f"({count(int((years > 1).sum()), 'deal')}).",
            source,
        )
    return deals.assign(value=deals["value"] / years).explode("year", ignore_index=True).astype({"year": int})


def _check_overlap(deliveries: pd.DataFrame, downloads: list[Download]) -> None:
    key = [*KEYS, *_DEAL]
    once_a_file = deliveries.drop_duplicates([*key, "file"])
    repeated = once_a_file[once_a_file.duplicated(key, keep=False)].sort_values(key, kind="stable")
    if len(repeated):
        first, second = repeated.head(2).itertuples()
        raise InputError(
            f"{downloads[first.file].name} and {downloads[second.file].name} both have the delivery of "
            f"{quote(first.weapon)} from {quote(first.exporter)} to {quote(first.importer)} in {first.year}, which "
            "would be counted twice. Give registers that do not overlap."
        )


def _between_states(deliveries: pd.DataFrame, whole: float, source: str, log: Log) -> pd.DataFrame:
    for kind, pattern in _NO_STATE.items():
        marked = {end: deliveries[end].astype(object).str.fullmatch(pattern).astype(bool) for end in ENDS}
        volumes = pd.concat([deliveries[marked[end]].set_index(end)["value"] for end in ENDS])
        note_left_out(source, kind, volumes, whole, log)
        deliveries = deliveries[~marked["exporter"] & ~marked["importer"]]
    return deliveries
