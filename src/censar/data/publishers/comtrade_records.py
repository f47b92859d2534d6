"""Comtrade's records, read in chunks and cut down so that every dollar is counted once.

A download may hold the same trade several times: as a chapter and as its parts, as a total and by mode of
transport, customs procedure, second partner or month, as exports and as re-exports, and in two files.
"""

import re
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
import pandas as pd

from censar.common.arguments import setting
from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import count, listing, quote
from censar.data.countries import System
from censar.data.messages import Log
from censar.data.publishers import records
from censar.data.publishers.commodities import TOTAL, Commodities, commodity_code, spell
from censar.data.publishers.contract import Choices
from censar.data.publishers.download import Download, Header, name_of, plain
from censar.data.tables.cells import Table, distinct, tidy
from censar.data.tables.filters import RowFilter

# Each column's headings in the current files, the legacy ones and the legacy API, in order of preference.
YEAR = ("refYear", "Year", "yr", "period", "refPeriodId")
FLOW = ("flowCode", "Trade Flow Code", "rgCode", "flowDesc", "Trade Flow", "rgDesc")
VALUE = ("primaryValue", "Trade Value (US$)", "TradeValue", "trade_value_usd", "Value")
PARTIES: dict[System, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "comtrade": (("reporterCode", "rtCode"), ("partnerCode", "ptCode")),
    "iso3": (("reporterISO", "rt3ISO"), ("partnerISO", "pt3ISO")),
    "name": (("reporterDesc", "Reporter", "rtTitle"), ("partnerDesc", "Partner", "ptTitle")),
}
_COMMODITY = ("cmdCode", "Commodity Code")
_LEVEL = ("aggrLevel", "Aggregate Level")
_CLASSIFICATION = ("classificationCode", "Classification", "pfCode")
_UNITS = {  # the headings of a quantity, and those of its unit
    ("qty", "TradeQuantity", "Supplementary Quantity"): (
        *("qtyUnitAbbr", "Qty Unit", "qtDesc"),
        *("qtyUnitCode", "Quantity Unit Code", "qtCode"),
    ),
    ("altQty", "AltQuantity"): ("altQtyUnitAbbr", "Alt Qty Unit", "qtAltDesc", "altQtyUnitCode", "qtAltCode"),
}
_MONTH = "month"
_BREAKDOWNS = {
    "second partner": ("partner2Code", "2nd Partner Code", "ptCode2", "partner2ISO", "partner2Desc"),
    "customs procedure": ("customsCode", "Customs Proc. Code", "cstCode", "customsDesc"),
    "mode of transport": ("motCode", "Mode of Transport Code", "motDesc"),
    "mode of supply": ("mosCode",),
    _MONTH: ("period",),
}
_TOTALS = {"", "0", "c00", "w00", "wld", "world", "all", "total cpc", "total mot"}
_EXPORTS = {"x", "2", "export", "exports"}
_IMPORTS = {"m", "1", "import", "imports"}
_MONTHS_A_YEAR = 12
_REFERENCE_MONTHS = {"52", *map(str, range(1, _MONTHS_A_YEAR + 1))}  # 52 is the whole year
_ROUND_SIZES = (500, 10_000, 50_000, 100_000, 250_000)  # of a query that has met a limit on its rows
_REPORT = ["year", "reporter", "exports"]
_FLOW = [*_REPORT, "partner"]


@dataclass(frozen=True)
class Reports:
    """What the files say. Parties are labelled as in the files, in the one ``system``."""

    flows: pd.DataFrame  # year, reporter, exports (or else imports), partner, value
    listed: pd.DataFrame  # file, year, reporter, exports, partner: who occurs, even if only with other commodities
    system: System


def party_columns(header: Header) -> tuple[System, str, str] | None:
    """Return how the reporter and the partner are labelled, and their headings."""
    for system, (reporters, partners) in PARTIES.items():
        reporter = header.find(*reporters)
        partner = header.find(*partners)
        if reporter and partner:
            return system, reporter, partner
    return None


class _Numbering(dict):
    """Gives each label a number as it comes, since millions of rows must be kept small."""

    def __missing__(self, label: Hashable) -> int:
        self[label] = len(self)
        return self[label]

    def labels(self, numbers: Array | pd.Series) -> Array:
        return np.fromiter(self, dtype=object, count=len(self))[np.asarray(numbers)]


@dataclass
class _Ledger:
    """The records that count so far, with a tally of those that do not."""

    commodities: Commodities
    parties: _Numbering = field(default_factory=_Numbering)
    codes: _Numbering = field(default_factory=_Numbering)
    classifications: _Numbering = field(default_factory=_Numbering)
    details: _Numbering = field(default_factory=_Numbering)  # a record's cell in each breakdown; "" for the total
    units: _Numbering = field(default_factory=_Numbering)
    kept: list[pd.DataFrame] = field(default_factory=list)
    other_flows: Counter[str] = field(default_factory=Counter)
    parts: int = 0
    breakdowns: int = 0

    def add(self, rows: pd.DataFrame) -> None:
        self.kept.append(self._without_parts(rows))
        if sum(map(len, self.kept[1:])) > len(self.kept[0]):  # seldom enough for the work to stay linear
            self.settle()

    def settle(self) -> pd.DataFrame:
        rows = pd.concat(self.kept, ignore_index=True)
        self.kept.clear()
        self.kept.append(self._without_parts(rows))
        return self.kept[0]

    def _without_parts(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Drop the records that are contained in another record of the same report and partner."""
        flow = _key(rows, [*_FLOW, "classification"]) * len(self.codes)
        code = rows["commodity"].to_numpy()
        keys = flow + code
        contained = np.zeros(len(rows), dtype=bool)
        for digits in {len(label) for label in self.codes}:
            wider = np.array([self.codes.get(c[:digits], -1) if len(c) > digits else -1 for c in self.codes])[code]
            if (wider >= 0).any():
                contained |= (wider >= 0) & pd.Index(flow + wider).isin(keys)
        fineness = np.array([_fineness(detail) for detail in self.details], dtype=np.int16)[rows["detail"].to_numpy()]
        finer = np.zeros(len(rows), dtype=bool)
        if fineness.any():
            finer = fineness > pd.Series(fineness).groupby(keys).transform("min").to_numpy()
        self.parts += int(contained.sum())
        self.breakdowns += int((finer & ~contained).sum())
        return rows[~contained & ~finer]


def _key(rows: pd.DataFrame, columns: list[str]) -> Array:
    """Return one number for each combination of the columns' small whole numbers, with less memory than grouping."""
    key = np.zeros(len(rows), dtype=np.int64)
    for column in columns:
        values = rows[column].to_numpy()
        key *= int(values.max(initial=0)) + 1
        key += values
    return key


def _fineness(detail: tuple[str, ...]) -> int:
    """Rank the ways of breaking a total down: by how many breakdowns they use, and then by which."""
    used = [at for at, cell in enumerate(detail) if cell]
    return len(used) * 2 ** len(detail) + sum(2**at for at in used)


def read_reports(downloads: list[Download], choices: Choices, log: Log) -> Reports:
    source = name_of(downloads)
    systems = {columns[0] for download in downloads if (columns := party_columns(download.header))}
    if len(systems) > 1:
        raise InputError(f"{source}: the files label countries in different ways. Keep 'reporterCode' in each.")
    commodities, choices = Commodities.split_from(choices, _COMMODITY)
    conditions = RowFilter(choices.where, choices.where_not, canonical=records.bare)
    ledger = _Ledger(commodities)
    listed = [
        _read_file(download, number, conditions, ledger, choices, log) for number, download in enumerate(downloads)
    ]
    conditions.report(source, log)
    _check_kind_of_trade(ledger, source, log)
    commodities.report(source, log)
    rows = _latest_revision(ledger.settle(), ledger, source, log)
    rows = _without_copies(rows, downloads, log)
    _check_figures(rows, ledger, downloads[0], choices, source, log)
    _note_sums(rows, ledger, source, log)
    flows, parties = (
        frame.assign(**{party: ledger.parties.labels(frame[party]) for party in ("reporter", "partner")})
        for frame in (records.total(rows, _FLOW), pd.concat(chain(*listed)).drop_duplicates())
    )
    return Reports(flows, parties, systems.pop())


def _read_file(
    download: Download, number: int, conditions: RowFilter, ledger: _Ledger, choices: Choices, log: Log
) -> list[pd.DataFrame]:
    """Enter a file's records in the ledger, and return the reporters and partners of each chunk."""
    header = download.header
    parties = party_columns(header)
    assert parties is not None
    system, reporter, partner = parties
    year = download.column(*YEAR)
    flow_columns = [header.find(name) for name in FLOW]
    amount = records.amount_column(download, choices, VALUE)
    value = download.column(*VALUE)
    unit = _unit_column(header, amount)
    classification = header.find(*_CLASSIFICATION)
    if ledger.commodities.typed:
        download.column(*_COMMODITY)
    optional = [header.find(*names) for names in (_COMMODITY, _LEVEL, _CLASSIFICATION, *_BREAKDOWNS.values())]

    def party(cell: str) -> int:
        return ledger.parties[cell if system == "name" else records.bare(cell).upper()]

    listed = []
    has_choice = False
    earlier_rows = conditions.rows
    columns = [
        year,
        reporter,
        partner,
        value,
        unit,
        *flow_columns,
        *optional,
        *map(download.column, conditions.columns),
    ]
    for chunk in download.chunks(columns, amount, choices.decimal):
        _check_layout(chunk, year, classification)
        chunk = conditions.apply(chunk, download.column)
        report_years = records.years(chunk, year)
        flows = _flows(chunk, flow_columns)
        directions = flows.categories.map(records.bare)
        main = directions.isin(_EXPORTS | _IMPORTS)[flows.codes]
        ledger.other_flows.update(flows[~main].tolist())
        chunk = chunk.take(main)
        if chunk.cells.empty:
            continue
        rows = pd.DataFrame({"year": report_years[main], "file": np.int16(number)})
        rows["reporter"] = chunk.map(reporter, party, np.int32)
        rows["exports"] = directions.isin(_EXPORTS)[flows.codes[main]]
        rows["partner"] = chunk.map(partner, party, np.int32)
        listed.append(rows.drop_duplicates())
        rows["classification"] = _numbered(chunk, classification, ledger.classifications, str.upper)
        codes = _commodities(chunk, header)
        chosen = np.array([ledger.commodities.keeps(code) for code in codes.categories], dtype=bool)[codes.codes]
        rows["commodity"] = np.array([ledger.codes[code] for code in codes.categories], dtype=np.int32)[codes.codes]
        rows["detail"] = _details(chunk, header, ledger.details)
        rows["unit"] = _numbered(chunk, unit, ledger.units)
        rows["row"] = chunk.cells.index.to_numpy()
        ledger.add(rows[chosen].assign(value=_figures(chunk.take(chosen), amount, value, choices, log)))
        has_choice |= bool(chosen.any())
    if (size := conditions.rows - earlier_rows) in _ROUND_SIZES:
        log.caution(
            "download cut off",
            f"{download.name} has exactly {size:,} rows, so Comtrade may have cut it off at a limit. Flows that were "
            "cut off would pass for zeros; if in doubt, download it in smaller parts.",
            download.name,
        )
    # A download of other commodities says nothing about the chosen ones.
    return listed if has_choice else []


def _unit_column(header: Header, amount: str) -> str | None:
    return next(
        (header.find(*units) for quantities, units in _UNITS.items() if header.find(*quantities) == amount), None
    )


def _check_layout(chunk: Table, year: str, classification: str | None) -> None:
    """Refuse Comtrade's answer to an empty query, and a table whose columns have slipped."""
    years = set(map(tidy, distinct(chunk.cells[year])[1]))
    if years and years <= _REFERENCE_MONTHS and plain(year) == "refyear":
        raise InputError(
            f"{chunk.name}: the columns are shifted by one, so {quote(year)} holds months. pandas does that, since "
            "Comtrade's rows end in a comma. Give the path of the download, or read it with index_col=False."
        )
    if "" in years and classification:
        is_empty = chunk.map(classification, lambda cell: cell.startswith("No data"), bool)
        if is_empty.any():
            sentence = chunk.take(is_empty).map(classification, str)[0]
            raise InputError(
                f"{chunk.place(is_empty)}: the download holds no data. Comtrade says {sentence!r} Leave it out, or "
                "download it again with another query."
            )


def _flows(chunk: Table, columns: list[str | None]) -> pd.Categorical:
    """Return each row's kind of flow, from the first column that gives it. Some downloads have 0 for every code."""
    numbers, combinations = _combinations(chunk, columns)
    kinds = [next((cell for cell in cells if records.bare(cell) not in ("", "0")), "") for cells in combinations]
    return pd.Categorical(kinds)[numbers]


def _figures(chunk: Table, amount: str, value: str, choices: Choices, log: Log) -> Array:
    """Read the chosen column. Beside a trade value, Comtrade writes 0 for a figure that it does not have."""
    figures = records.amounts(chunk, amount, choices.decimal, log)
    if amount == value:
        return figures
    has_trade = chunk.map(value, lambda cell: bool(re.search("[1-9]", cell)), bool)
    return np.where((figures == 0) & has_trade, np.nan, figures)


def _combinations(chunk: Table, columns: list[str | None]) -> tuple[Array, list[tuple[str, ...]]]:
    """Return each row's number among the distinct combinations of cells. An absent column is blank."""
    numbers = np.zeros(len(chunk.cells), dtype=np.int64)
    combinations: list[tuple[str, ...]] = [()]
    for column in columns:
        codes, cells = (0, [""]) if column is None else distinct(chunk.cells[column])
        numbers, pairs = pd.factorize(numbers * len(cells) + codes)
        combinations = [(*combinations[pair // len(cells)], tidy(cells[pair % len(cells)])) for pair in pairs]
    return numbers, combinations


def _numbered(chunk: Table, column: str | None, numbering: _Numbering, spelled: Callable[[str], str] = str) -> Array:
    numbers, combinations = _combinations(chunk, [column])
    return np.array([numbering[spelled(cell)] for (cell,) in combinations], dtype=np.int16)[numbers]


def _commodities(chunk: Table, header: Header) -> pd.Categorical:
    numbers, combinations = _combinations(
        chunk, [header.find(*names) for names in (_COMMODITY, _LEVEL, _CLASSIFICATION)]
    )
    codes = []
    for cell, level, classification in combinations:
        code = commodity_code(cell)
        if _family(classification.upper()) == "H":  # two digits a level
            code = commodity_code(code, len(code) + len(code) % 2)
        elif _family(classification.upper()) == "S" and level.isdecimal():
            code = commodity_code(code, int(level))
        codes.append(code)
    return pd.Categorical(codes)[numbers]


def _details(chunk: Table, header: Header, numbering: _Numbering) -> Array:
    numbers, combinations = _combinations(chunk, [header.find(*names) for names in _BREAKDOWNS.values()])
    details = []
    for *cells, period in combinations:
        month = records.bare(period)[len("2000") :]
        details.append((*("" if records.bare(cell) in _TOTALS else records.bare(cell) for cell in cells), month))
    return np.array([numbering[detail] for detail in details], dtype=np.int32)[numbers]


def _family(classification: str) -> str:
    """Return H for the Harmonized System, S for SITC, B for BEC and E for services."""
    return classification[:1] or "H"


def _check_kind_of_trade(ledger: _Ledger, source: str, log: Log) -> None:
    if not ledger.classifications:
        raise InputError(
            f"{source} has neither exports nor imports, only the flows {listing(ledger.other_flows)}. "
            "Download the flows 'Export' and 'Import'."
        )
    if ledger.other_flows:
        log.inform(
            "other flows left out",
            f"{source}: left out {count(ledger.other_flows.total(), 'row')} of the flows "
            f"{listing(sorted(ledger.other_flows))}. Re-exports and the like are already part of exports and imports.",
            source,
        )
    families = set(map(_family, ledger.classifications))
    if len(families) > 1:
        raise InputError(
            f"{source} mixes the classifications {listing(sorted(ledger.classifications))}, in which a code means "
            f"different goods. Keep one kind, with {setting('where', ...)}."
        )
    if families == {"E"} and len(ledger.codes) > 1:
        raise InputError(f"{source} holds several kinds of services, whose codes do not show how they nest. Keep one.")
    ledger.commodities.harmonised = families == {"H"}


def _latest_revision(rows: pd.DataFrame, ledger: _Ledger, source: str, log: Log) -> pd.DataFrame:
    """Comtrade converts each report to all earlier revisions of its classification. Keep the latest annual one."""
    if len(ledger.classifications) == 1:
        return rows
    age = np.argsort(np.argsort(list(ledger.classifications))).astype(np.int16)
    is_annual = np.array([not detail[-1] for detail in ledger.details])[rows["detail"].to_numpy()]
    revision = age[rows["classification"].to_numpy()]
    rank = pd.Series(revision + len(age) * is_annual, index=rows.index)
    unused = revision != rank.groupby([rows[key] for key in _REPORT]).transform("max") % len(age)
    if unused.any():
        log.inform(
            "latest revision",
            f"{source}: where a report comes in several revisions of the classification, only the latest is "
            f"used, and annual figures go before monthly ones ({count(int(unused.sum()), 'row')} left out).",
            source,
        )
    return rows[~unused]


def _without_copies(rows: pd.DataFrame, downloads: list[Download], log: Log) -> pd.DataFrame:
    """Count a record once if downloads overlap, and refuse if they disagree."""
    key = [*_FLOW, "commodity", "detail"]
    if np.diff(np.sort(_key(rows, key))).all():
        return rows
    copies = rows.duplicated(key)
    versions = rows.drop_duplicates([*key, "value"])
    versions = versions[versions.duplicated(key, keep=False)].sort_values(key, kind="stable").head(2)
    if len(versions):
        first, second = (f"{downloads[at].name}, row {row}" for at, row in versions[["file", "row"]].to_numpy())
        raise InputError(
            f"{first} and {second} are the same record with different values. Give one version of each report, "
            "with all of Comtrade's columns."
        )
    log.inform(
        "copies dropped",
        f"{name_of(downloads)}: {count(int(copies.sum()), 'repeated record')} counted once.",
        name_of(downloads),
    )
    return rows[~copies]


def _check_figures(
    rows: pd.DataFrame, ledger: _Ledger, download: Download, choices: Choices, source: str, log: Log
) -> None:
    """Refuse quantities in several units, and count the records without a figure."""
    amount = records.amount_column(download, choices, VALUE)
    units = sorted(ledger.units.labels(rows.loc[rows["value"] > 0, "unit"].unique()))
    if len(units) > 1:
        weight = download.header.find("netWgt", "Netweight (kg)", "NetWeight") or "netWgt"
        raise InputError(
            f"{source}: {quote(amount)} is in the units {listing(units)} of the column "
            f"{quote(_unit_column(download.header, amount))}, which cannot be added up or compared. Take "
            f"{quote(weight)}, which is in kg, as the flows, or choose goods of one unit with "
            f"{setting('commodities', ...)}. With {setting('where', ...)} on the unit, all other trade counts as none."
        )
    blank = rows["value"].isna()
    if blank.all():
        raise InputError(f"{source} has no figure in the column {quote(amount)}. Choose another as the flows.")
    if blank.any():
        log.caution(
            "no figure",
            f"{source}: {quote(amount)} has no figure in {count(blank.sum(), 'row')}, being blank or 0 beside a "
            "trade value. Their flows are unknown.",
            source,
            amount,
        )


def _note_sums(rows: pd.DataFrame, ledger: _Ledger, source: str, log: Log) -> None:
    codes = ledger.codes.labels(rows["commodity"].unique())
    parts = f" Left out {count(ledger.parts, 'row')} of their parts, which they include." if ledger.parts else ""
    if len(codes) > 1:
        log.inform(
            "commodities summed",
            f"{source}: summed the commodities {spell(codes)}, never a code and its parts.{parts}",
            source,
        )
    else:
        log.inform(
            "commodity",
            f"{source}: the commodity is {quote(codes[0] if codes[0] != TOTAL else 'TOTAL')}.{parts}",
            source,
        )
    if ledger.breakdowns:
        log.inform(
            "breakdowns left out",
            f"{source}: left out {count(ledger.breakdowns, 'row')} that break a total down by mode of transport, "
            "customs procedure, second partner or month.",
            source,
        )
    details = ledger.details.labels(rows["detail"].unique())
    summed = [name for at, name in enumerate(_BREAKDOWNS) if any(detail[at] for detail in details)]
    if summed:
        log.caution(
            "breakdowns summed",
            f"{source}: where it has no total, the rows by {listing(summed, quoted=False)} were summed. "
            "Any that the download left out are lacking from the sum.",
            source,
        )
    if _MONTH in summed:
        month = np.array([detail[-1] for detail in ledger.details], dtype=object)[rows["detail"].to_numpy()]
        months = rows[_REPORT].assign(month=month)[month != ""].groupby(_REPORT)["month"].nunique()
        if (short := months < _MONTHS_A_YEAR).any():
            log.caution(
                "part of a year",
                f"{source}: {short.sum():,} of {count(len(months), 'monthly report')} have fewer than twelve "
                "months, so their flows are of part of a year.",
                source,
            )
