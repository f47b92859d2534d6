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
from censar.data.countries import names, to_iso3
from censar.data.messages import Log
from censar.data.publishers.codes import between_countries, note_left_out
from censar.data.publishers.contract import Files, Kind, Published
from censar.data.publishers.coverage import KEYS
from censar.data.publishers.download import Download, Header, Text, read_amounts
from censar.data.tables.cells import Table
from censar.data.tables.filters import RowFilter, code_of

NAME = "SIPRI's Arms Transfers Database"
KIND: Kind = "flows"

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
_NO_STATE = re.compile(r".*\*|\(?(unknown|multiple)\b[^*]*", re.IGNORECASE)


def recognises(header: Header) -> bool:
    return _is_register(header) or _is_table_of_totals(header)


def _is_register(header: Header) -> bool:
    return all(header.find(*headings) for headings in (_SUPPLIER, _RECIPIENT, YEARS, _TIV))


def _is_table_of_totals(header: Header) -> bool:
    one_party = header.has("Supplier") != header.has("Recipient")
    by_year = any(heading.isdecimal() for heading in header.headings)
    return one_party and by_year and any("SIPRI" in title for title in header.titles)


def read(files: Files) -> Published:
    log = files.log
    conditions = files.row_filter()
    tables = list(map(_register, files.downloads))
    of_files = [_deals(files, *parts, conditions) for parts in zip(files.downloads, tables, strict=True)]
    conditions.report(log)
    deals = pd.concat([deals.assign(file=number) for number, deals in enumerate(of_files)], ignore_index=True)
    _check_units(deals, files)
    deliveries = _by_year(_delivered(deals, log), log)
    _check_overlap(deliveries, files.downloads)
    whole = deliveries["value"].sum()
    marked = {end: deliveries[end].map(_NO_STATE.fullmatch).notna() for end in ENDS}
    volumes = pd.concat([deliveries[marked[end]].set_index(end)["value"] for end in ENDS])
    what = "rebel groups (*), international organisations (**) and unknown parties"
    note_left_out(log, "no state", what, volumes, whole)
    deliveries = deliveries[~marked["exporter"] & ~marked["importer"]]
    flows = between_countries(deliveries, _codes({*deliveries["exporter"], *deliveries["importer"]}, files), whole, log)
    unit = "" if files.has_chosen_amount else ", in millions of trend-indicator values"
    log.inform("deliveries summed", f"summed the deliveries to {count(len(flows), 'flow')}{unit}.")

    scopes = [_scope(files, *parts) for parts in zip(files.downloads, tables, of_files, strict=True)]
    covers = partial(_within, scopes) if any(scope.keys() & ENDS for scope in scopes) else None
    return Published(Table(flows, log), variable="tiv", sparse=True, covers=covers)


def _scope(files: Files, download: Download, table: Table, deals: pd.DataFrame) -> dict[str, set]:
    """Return the years that a register covers, and its exporters or importers unless it has all."""
    title = _TITLE.search(" ".join(download.header.titles[:1]))
    suppliers, recipients = (table.cells[download.column(*_PARTIES[end])].nunique() for end in ENDS)
    too_few = {
        "exporter": suppliers == 1 or recipients > _MAX_RECIPIENTS * suppliers,
        "importer": recipients < _MIN_RECIPIENTS * suppliers,
    }
    scope: dict[str, set] = {"year": set(deals["year"].explode().dropna())}
    limits = []
    for end, headings in _PARTIES.items():
        wanted, unwanted = files.conditions_on(headings)
        if (title and not title[end].startswith("All countries")) or too_few[end] or wanted:
            scope[end] = set(_codes(deals[end].unique(), files).values())
            limits.append(f"the {headings[0].lower()}s {listing(sorted(scope[end]))}")
        elif dropped := _codes(unwanted, files):
            scope[end] = names().keys() - dropped.values()
    if limits:
        finding = f"covers only {' and '.join(limits)}"
        download.log.it.caution(
            "partial download", f"{finding}, so it leaves the flows of all others unknown, not zeros."
        )
    elif not title and scope.keys().isdisjoint(ENDS):
        download.log.it.caution(
            "coverage assumed",
            "lacks the title that names its suppliers and recipients, and is taken to cover all. If it does not, give "
            f"the download as it came, or keep the covered ones with {setting('countries', ...)}.",
        )
    return scope


def _codes(parties: Iterable[str], files: Files) -> dict[str, str]:
    return {party: code for party in parties if (code := files.country(party, to_iso3(party, "name")))}


def _within(scopes: list[dict[str, set]], pairs: pd.DataFrame) -> Array:
    """Mark the pairs that some file covers."""
    return np.any([pairs[list(scope)].isin(scope).all(axis=1) for scope in scopes], axis=0)


def _register(download: Download) -> Table:
    if not _is_register(download.header):
        raise InputError(
            f"{download.log.name} is SIPRI's table of totals by country. It has no partners, so it holds no flows "
            "between countries. Download the transfer register."
        )
    return download.whole() if download.text is None else _read_register(download, download.text)


def _check_units(deals: pd.DataFrame, files: Files) -> None:
    """Refuse to add up numbers of different weapons, unless the user has chosen them."""
    amount = files.amount_column(files.first, _TIV)
    kinds = sorted(deals["kind"].unique())
    if amount.casefold().startswith("number") and len(kinds) > 1 and not files.conditions_on(_KIND_OF_WEAPON)[0]:
        raise InputError(
            f"{files.log.name}: {quote(amount)} counts {listing(kinds, 5)}, which cannot be added up. Call the flows "
            f"'value' for trend-indicator values, or choose in {quote(files.first.column(*_KIND_OF_WEAPON))} with "
            f"{setting('where', ...)}."
        )


def _deals(files: Files, download: Download, table: Table, conditions: RowFilter) -> pd.DataFrame:
    table = conditions.apply(table, download.column)
    deals = pd.DataFrame({"value": read_amounts(table, files.amount_column(download, _TIV))})
    for key, headings in (_PARTIES | _DEAL | {"kind": _KIND_OF_WEAPON}).items():
        heading = download.header.find(*headings)
        deals[key] = "" if heading is None else table.map(heading)
    column = download.column(*YEARS)
    deals["year"] = [_years_in(cell) for cell in table.map(column, code_of)]
    fault = "is not a list of years. Write it like '2012; 2014' or '2012-2014'."
    table.refuse(deals["year"].isna().to_numpy(), column, fault)
    return deals


def _years_in(cell: str) -> list[int] | None:
    years: set[int] = set()
    for part in filter(None, re.split(r"[;,]", re.sub(r"[()?\s]", "", cell))):
        match = re.fullmatch(r"([12]\d{3})(?:[-–]([12]\d{3}))?", part)
        if match is None or (match[2] or match[1]) < match[1]:
            return None
        years.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    return sorted(years)


def _read_register(download: Download, text: Text) -> Table:
    """Read a register, whose comments hold line breaks and separators without quotes."""
    headings = download.header.headings
    comments = download.header.find("Comments")
    at = -1 if comments is None else headings.index(comments)
    rows: dict[int, list[str]] = {}
    broken = 0
    lines = _lines(download, text)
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
            raise InputError(f"{download.log.name}, row {number} does not have the header's fields. Download it again.")
        rows[number] = fields
    if broken:
        download.log.inform("rows joined", f"joined {count(broken, 'row')} whose comment runs over several lines.")
    cells = pd.DataFrame(list(rows.values()), index=list(rows), columns=list(headings), dtype=object)
    return download.as_table(cells.loc[:, ~cells.columns.duplicated()])


def _lines(download: Download, text: Text) -> Iterator[tuple[int, list[str]]]:
    with text.below(download.header) as lines:
        reader = csv.reader(lines, delimiter=text.separator)
        try:
            for fields in reader:
                if "".join(fields).strip(" ;"):
                    yield download.first_row + reader.line_num - 1, fields
        except csv.Error:
            raise InputError(f"{download.log.name} has an unclosed quotation mark. Download it again.") from None


def _delivered(deals: pd.DataFrame, log: Log) -> pd.DataFrame:
    """Keep the deals with deliveries, and give those that SIPRI rounds to 0 a small value."""
    undated = deals["year"].map(len) == 0
    lost = undated & (deals["value"] > 0)
    volumes = deals[lost].set_index("exporter")["value"]
    remedy = "Fill in their years, or their flows may pass for 0."
    note_left_out(
        log, "undated deliveries", "deliveries with no year, by supplier", volumes, deals["value"].sum(), remedy
    )
    if pending := (undated & ~lost).sum():
        log.inform("orders left out", f"left out {count(pending, 'order')} with no identified delivery.")
    deals = deals[~undated]
    if deals.empty:
        raise InputError(f"{log.name} has only orders, and no delivery.")
    if blank := deals["value"].isna().sum():
        log.inform("no figure", f"a flow is unknown if a delivery has no figure ({count(blank, 'row')}).")
    small = np.min(deals.loc[deals["value"] > 0, "value"].to_numpy(), initial=_MAX_ROUNDED_TO_ZERO) / 2
    if zeros := (deals["value"] == 0).sum():
        log.inform(
            "small deliveries",
            f"a delivery of 0 is a small flow and not a zero, so {count(zeros, 'such row')} got {small:g}, which is "
            f"half of the smallest other value or of {_MAX_ROUNDED_TO_ZERO:g}.",
        )
    return deals.assign(value=deals["value"].replace(0.0, small))


def _by_year(deals: pd.DataFrame, log: Log) -> pd.DataFrame:
    years = deals["year"].map(len)
    if divided := (years > 1).sum():
        rule = "the value of a deal with several delivery years is divided equally among them"
        log.inform("deals divided", f"{rule} ({count(divided, 'deal')}).")
    return deals.assign(value=deals["value"] / years).explode("year", ignore_index=True).astype({"year": int})


def _check_overlap(deliveries: pd.DataFrame, downloads: list[Download]) -> None:
    key = [*KEYS, *_DEAL]
    once_a_file = deliveries.drop_duplicates([*key, "file"])
    repeated = once_a_file[once_a_file.duplicated(key, keep=False)].sort_values(key, kind="stable")
    if len(repeated):
        first, second = repeated.head(2).itertuples()
        raise InputError(
            f"{downloads[first.file].log.name} and {downloads[second.file].log.name} both have the delivery of "
            f"{quote(first.weapon)} from {quote(first.exporter)} to {quote(first.importer)} in {first.year}, which "
            "would be counted twice. Give registers that do not overlap."
        )
