"""UN Comtrade: each country's own report of its exports and imports, by partner and commodity.

A download may hold the same trade several times: as a chapter and as its parts, as a total and by mode of
transport, customs procedure, second partner or month, as exports and as re-exports, and in two files. `_Ledger`
reads the records in chunks and counts every dollar once. `read` then settles which unlisted pairs are zeros.
"""

import re
from collections import Counter
from collections.abc import Callable, Hashable
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from censar.common.arguments import setting
from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import count, listing, quote
from censar.data.countries import System, to_iso3
from censar.data.messages import Log
from censar.data.publishers import coverage
from censar.data.publishers.codes import between_countries, note_left_out, percent, with_shares
from censar.data.publishers.commodities import Commodities, commodity_code, spell
from censar.data.publishers.contract import Files, Kind, Published
from censar.data.publishers.coverage import CountryYears
from censar.data.publishers.download import Download, Header, plain, read_amounts, read_years
from censar.data.tables.cells import Table, distinct, tidy
from censar.data.tables.filters import bare

NAME = "UN Comtrade"
KIND: Kind = "flows"
OPTIONS = ("side", "commodities")

MIRROR = "mirror"
UNSPECIFIED = "unspecified_exporter"

_WORLD = {"0", "W00", "WLD", "World"}
_TAIWAN = {"490", "S19", "Other Asia, nes"}
# Regions "not elsewhere specified", then the Neutral Zone, bunkers, free zones, special categories and "Areas, nes".
_AREA_NUMBERS = "129|221|290|471|472|473|492|527|568|577|636|637|697|879|536|837|838|839|899"
_AREA_LETTERS = r"[AEFOR]\d\d|_AC|NTZ|X1|X2|XX|_X|"  # the legacy files leave them blank
_AREA_NAMES = ".*, nes|Neutral Zone|Bunkers|Free Zones|Special Categories"
_AREA = re.compile(f"{_AREA_NUMBERS}|{_AREA_LETTERS}|{_AREA_NAMES}")
_TAKEN_AS = {
    "'Other Asia, nes' (490) as Taiwan": "|".join(_TAIWAN),
    "Belgium-Luxembourg (58) as Belgium": "58|Belgium-Luxembourg.*",
    "the Southern African Customs Union (711) as South Africa": "711|.*African Customs Union.*",
}
_QUALIFIERS = re.compile(r"^Fmr | \((\.\.\.\d{4}|before \d{4}|Overseas France)\)$")
_ROUNDING = 0.01  # of a total, by which its partners may fall short of it
_MAX_UNLISTED = 2  # reporters that may be nobody's partner by chance, in a download of all partners
_OTHER = {"exporter": "importer", "importer": "exporter"}
_TRADE = {"exporter": "exports", "importer": "imports"}

# Each column's headings in the current files, the legacy ones and the legacy API, in order of preference.
YEAR = ("refYear", "Year", "yr", "period", "refPeriodId")
_FLOW = ("flowCode", "Trade Flow Code", "rgCode", "flowDesc", "Trade Flow", "rgDesc")
_VALUE = ("primaryValue", "Trade Value (US$)", "TradeValue", "trade_value_usd", "Value")
_PARTIES: dict[System, tuple[tuple[str, ...], tuple[str, ...]]] = {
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
_MAIN_FLOWS = {*_EXPORTS, "m", "1", "import", "imports"}
_MONTHS_A_YEAR = 12
_REFERENCE_MONTHS = {"52", *map(str, range(1, _MONTHS_A_YEAR + 1))}  # 52 is the whole year
_ROUND_SIZES = (500, 10_000, 50_000, 100_000, 250_000)  # of a query that has met a limit on its rows
_REPORT = ["year", "reporter", "exports"]
_OF_A_FLOW = [*_REPORT, "partner"]


class _Side(NamedTuple):
    """The reports of the exporters, or of the importers."""

    end: str
    flows: pd.DataFrame  # year, exporter, importer, value
    reporters: CountryYears
    partial: CountryYears  # reporters whose partners add up to less than their total
    whole: CountryYears  # those whose partners add up to it exactly
    unspecified: pd.Series  # by year and reporter, the share of its total that names no country


def recognises(header: Header) -> bool:
    return all(header.find(*names) for names in (YEAR, _FLOW, _VALUE)) and _party_columns(header) is not None


def read(files: Files) -> Published:
    log = files.log
    options = files.options
    reports = _read_reports(files)
    labels = {*reports.listed["partner"].unique(), *reports.listed["reporter"].unique()}
    iso3 = {label: files.country(label, _country(label, reports.system)) for label in labels}
    with_partner = reports.flows[reports.flows["partner"].map(iso3).notna()]
    if with_partner.empty:
        raise InputError(
            f"{log.name} has no partners, only each reporter's total with the world or with unspecified areas, so it "
            "holds no flows between countries. Download it again with all partners."
        )
    if with_partner["reporter"].map(iso3).isna().all():
        unions = _union_names(files.first) or with_partner["reporter"].unique()
        raise InputError(
            f"{log.name} has flows only from {listing(unions)}, which is no country. For a group such as the EU, "
            "download its member states as the reporters."
        )
    used = {*reports.flows["partner"].unique(), *reports.flows["reporter"].unique()}
    if taken := [words for words, pattern in _TAKEN_AS.items() if any(re.fullmatch(pattern, label) for label in used)]:
        log.inform("codes translated", f"took {listing(taken, quoted=False)}.")
    listed = reports.listed.assign(**{party: reports.listed[party].map(iso3) for party in ("reporter", "partner")})
    listed = listed.dropna(subset="reporter").astype({"year": int})
    sides = {end: _side(end, reports.flows, listed, iso3, log) for end in _OTHER}
    first = "importer" if options.side == "importer" else "exporter"
    if options.side != "either" and sides[first].flows.empty:
        raise InputError(
            f"{log.name} has no {_TRADE[first]} by partner, only {_TRADE[_OTHER[first]]}. Use the "
            f"{_OTHER[first]}s' reports with {setting('side', _OTHER[first])}, or download {_TRADE[first]} too."
        )

    partners = set().union(*(coverage.country_years(side.flows, _OTHER[end]) for end, side in sides.items()))
    members = partners.union(*(side.reporters for side in sides.values()))
    pairs = coverage.all_pairs(members)
    reported = {end: _reported(side, pairs, listed, files) for end, side in sides.items()}
    own, other = sides[first], sides[_OTHER[first]]
    is_zero = reported[own.end] if options.absent is None else options.absent == "zero"
    value = coverage.flows_of_pairs(own.flows, pairs, is_zero)
    mirror = coverage.flows_of_pairs(other.flows, pairs, reported[other.end])
    if options.side == "either":
        has_report = coverage.listed_in(other.flows, pairs)
        if options.absent != "unknown":
            has_report |= np.isnan(value) & (mirror == 0)
        use_other = (~(value > 0) & (mirror > 0)) | (has_report & ~coverage.listed_in(own.flows, pairs))
        value, mirror = np.where(use_other, mirror, value), np.where(use_other, value, mirror)
    _note_sides(own, other, members, files)

    table = pairs.assign(**{"value": value, MIRROR: mirror})
    shares = sides["exporter"].unspecified
    table[UNSPECIFIED] = shares.reindex(pd.MultiIndex.from_frame(pairs[["year", "exporter"]])).to_numpy(dtype=float)
    if len(highest := shares[shares > 0].groupby(level="exporter").max()):
        finding = f"zeros are less sure where exports go to unspecified partners, up to {with_shares(highest, 6)}"
        log.caution("unspecified partners", f"{finding}. The column {UNSPECIFIED!r} holds each share.")
    return Published(Table(table, log), main=())


def _union_names(download: Download) -> list[str]:
    """Return the names of the reporters that are no country, if the file has names."""
    column = download.header.find(*_PARTIES["name"][0])
    if column is None:
        return []
    names = {name for chunk in download.chunks([], column) for name in chunk.words(column)}
    return sorted(name for name in names if _country(name, "name") is None)


def _country(label: str, system: System) -> str | None:
    if label in _TAIWAN:
        return "TWN"
    return to_iso3(_QUALIFIERS.sub("", label), system)


def _side(end: str, flows: pd.DataFrame, parties: pd.DataFrame, iso3: dict[str, str | None], log: Log) -> _Side:
    log = log.about(f"{log.name}, {_TRADE[end]}")
    rows = flows[flows["exports"] == (end == "exporter")].astype({"year": int})
    # A union that reports beside its members, as the EU does, would count their trade again.
    by_union = rows["reporter"].map(iso3).isna()
    to_world = rows["partner"].isin(_WORLD)
    unions = rows[by_union & ~to_world].set_index("reporter")["value"]
    note_left_out(log, "unions left out", "reporters that are no country", unions, rows["value"][~to_world].sum())
    rows = rows[~by_union]
    to_world = to_world[~by_union]
    to_area = rows["partner"].isin([label for label, code in iso3.items() if code is None and _AREA.fullmatch(label)])
    report = [rows["year"], rows["reporter"].map(iso3)]

    def by_reporter(chosen: pd.Series) -> pd.Series:
        return rows["value"].where(chosen, 0.0).groupby(report).sum()

    world = by_reporter(to_world)
    listed = by_reporter(~to_world)
    unspecified = by_reporter(to_area) / np.maximum(world, listed).replace(0.0, 1.0)
    if to_world.any():
        log.inform("totals left out", f"left out {count(to_world.sum(), 'total')} with the world.")
    if to_area.any():
        share = percent(by_reporter(to_area).sum() / (listed.sum() or 1.0))
        note = f"left out {count(to_area.sum(), 'flow')} with unspecified partners ({share} of the volume)."
        log.inform("unspecified partners left out", note)

    reporters = coverage.country_years(parties[parties["exports"] == (end == "exporter")], "reporter")
    reporters -= set(world.index[(~to_world).groupby(report).sum() == 0])  # a total alone says nothing of any pair
    partial = set(world.index[listed < (1 - _ROUNDING) * world])
    whole = set(world.index[(world > 0) & (world - listed <= rows.groupby(report).size() / 2)])  # each row is rounded
    flows = rows[~to_world & ~to_area].rename(columns={"reporter": end, "partner": _OTHER[end]})
    if len(flows):
        flows = between_countries(flows, iso3, listed.sum(), log)
    shares = unspecified.reindex(pd.MultiIndex.from_tuples(sorted(reporters), names=["year", end]), fill_value=0.0)
    return _Side(end, flows, reporters, partial, whole - partial, shares)


def _reported(side: _Side, pairs: pd.DataFrame, listed: pd.DataFrame, files: Files) -> Array:
    """Mark the pairs that are 0 if they are not listed: the reporter filed that year, and the download has the partner.

    A download of some partners shows itself by totals that are not reached, or by reporters that are nobody's partner.
    """
    log = files.log.about(f"{files.log.name}, {_TRADE[side.end]}")
    other = _OTHER[side.end]
    query = ["file", "year"]
    partners = listed[[*query, "partner"]].dropna().drop_duplicates()
    reporters = listed[[*query, "reporter"]].drop_duplicates()
    is_limited = _lacks_partners(reporters, partners, query) | _lacks_partners(reporters, partners, ["year"])
    headings = [heading for _, of_partners in _PARTIES.values() for heading in of_partners]
    is_limited |= any(files.conditions_on(headings))

    filed = listed.loc[listed["exports"] == (side.end == "exporter"), [*query, "reporter"]].drop_duplicates()
    with_all = coverage.country_years(filed.merge(reporters[~is_limited]), "reporter") - side.partial
    asked = filed.merge(partners).rename(columns={"reporter": side.end, "partner": other})
    reported = coverage.among(pairs, side.end, side.reporters)
    unproven = reported & ~coverage.among(pairs, side.end, side.whole) & ~coverage.listed_in(asked, pairs)
    unknown = unproven & ~coverage.among(pairs, side.end, with_all)
    if unknown.any():
        left_out = coverage.describe(coverage.country_years(pairs[unknown], other), pairs["year"])
        log.caution(
            "partners lacking",
            f"the download seems to be of some partners only, so {count(unknown.sum(), 'flow')} with "
            f"these countries are unknown, not zeros: {left_out}. Download all partners, with the world.",
        )
    assumed = coverage.country_years(pairs[unproven & ~unknown], other) - coverage.country_years(partners, "partner")
    if assumed:
        log.caution(
            "partners taken as zeros",
            f"no reporter lists {coverage.describe(assumed, pairs['year'])} as a partner, which is taken "
            f"as no trade. If the download left them out, so should you, with {setting('exclude', ...)}.",
        )
    return coverage.without_recoded(reported & ~unknown, side.flows, pairs, log)


def _lacks_partners(reporters: pd.DataFrame, partners: pd.DataFrame, by: list[str]) -> Array:
    """Mark the rows of each group in which too many of the reporters are nobody's partner."""
    members = reporters[[*by, "reporter"]].drop_duplicates()
    unlisted = ~pd.MultiIndex.from_frame(members).isin(pd.MultiIndex.from_frame(partners[[*by, "partner"]]))
    groups = members.assign(unlisted=unlisted).groupby(by)["unlisted"]
    too_many = (groups.sum() > _MAX_UNLISTED) | ((groups.sum() > 1) & (groups.mean() > 1 / 2))
    return reporters.join(too_many, on=by)["unlisted"].to_numpy(dtype=bool, copy=True)


def _note_sides(own: _Side, other: _Side, members: CountryYears, files: Files) -> None:
    log = files.log
    if files.options.side == "either":
        rule = "a flow is the exporter's report or, if it has none, the importer's, and is unknown if neither reports"
        note = f"{rule}. {MIRROR!r} is the other report, so it cannot confirm a zero."
        log.inform("reporting side", note, "either", MIRROR)
        return
    rule = f"a flow is the {own.end}'s own report, and {MIRROR!r} is the {other.end}'s"
    log.inform("reporting side", f"{rule}. A partner that a reporter does not list has 0.", own.end, MIRROR)
    if absent := files.options.absent:
        log.inform("absent pairs", f"as asked, every flow that is not listed is {absent}, whoever reported.")
        return
    years = {year for year, _ in members}
    trade = _TRADE[own.end]
    if non_reporters := members - own.reporters:
        countries = count(len({country for _, country in non_reporters}), "country", "countries")
        finding = f"has no report of {trade} by partner from {countries}, so their {trade} are unknown, not zeros"
        log.it.caution("not reported", f"{finding}: {coverage.describe(non_reporters, years)}.")
    if one_way := non_reporters & other.reporters:
        log.inform(
            "reported one way",
            f"those that report {_TRADE[other.end]} ({coverage.describe(one_way, years)}) may have no {trade} of these "
            f"goods. To tell, download the commodity TOTAL too, and choose yours with {setting('commodities', ...)}.",
        )


class _Reports(NamedTuple):
    """What the files say. Parties are labelled as in the files, in the one ``system``."""

    flows: pd.DataFrame  # year, reporter, exports (or else imports), partner, value
    listed: pd.DataFrame  # file, year, reporter, exports, partner: who occurs, even if only with other commodities
    system: System


def _party_columns(header: Header) -> tuple[System, str, str] | None:
    """Return how the reporter and the partner are labelled, and their headings."""
    for system, (reporters, partners) in _PARTIES.items():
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


def _read_reports(files: Files) -> _Reports:
    log = files.log
    systems = {columns[0] for download in files.downloads if (columns := _party_columns(download.header))}
    if len(systems) > 1:
        raise InputError(f"{log.name}: the files label countries in different ways. Keep 'reporterCode' in each.")
    ledger = _Ledger(files)
    listed = [ledger.enter(download, number) for number, download in enumerate(files.downloads)]
    ledger.check_choice()
    rows = _without_copies(ledger.latest_revision(), files)
    ledger.check_figures(rows)
    ledger.note_sums(rows)
    flows, parties = (
        frame.assign(**{party: ledger.parties.labels(frame[party]) for party in ("reporter", "partner")})
        for frame in (coverage.summed(rows, _OF_A_FLOW), pd.concat(chain(*listed)).drop_duplicates())
    )
    return _Reports(flows, parties, systems.pop())


class _Ledger:
    """The records that count so far, with a tally of those that do not."""

    def __init__(self, files: Files) -> None:
        self.files = files
        self.log = files.log
        self.commodities = Commodities(files, _COMMODITY)
        self.conditions = files.row_filter(apart_from=_COMMODITY)
        self.parties = _Numbering()
        self.codes = _Numbering()
        self.classifications = _Numbering()
        self.details = _Numbering()  # a record's cell in each breakdown; "" for the total
        self.units = _Numbering()
        self.kept: list[pd.DataFrame] = []
        self.other_flows: Counter[str] = Counter()
        self.n_parts = 0
        self.n_breakdowns = 0

    def enter(self, download: Download, number: int) -> list[pd.DataFrame]:
        """Enter a file's records, and return the reporters and partners of each chunk."""
        header = download.header
        parties = _party_columns(header)
        assert parties is not None
        system, reporter, partner = parties
        year = download.column(*YEAR)
        value = download.column(*_VALUE)
        amount = self.files.amount_column(download, _VALUE)
        unit = _unit_column(header, amount)
        of_flow = [header.find(name) for name in _FLOW]
        of_detail = [header.find(*names) for names in _BREAKDOWNS.values()]
        classification = header.find(*_CLASSIFICATION)
        commodity = download.column(*_COMMODITY) if self.commodities.typed else header.find(*_COMMODITY)
        of_commodity = [commodity, header.find(*_LEVEL), classification]
        columns = [year, reporter, partner, value, unit, *of_flow, *of_detail, *of_commodity]
        columns += map(download.column, self.conditions.columns)

        def party(cell: str) -> int:
            return self.parties[cell if system == "name" else bare(cell).upper()]

        listed = []
        has_choice = False
        earlier_rows = self.conditions.rows
        for chunk in download.chunks(columns, amount, padded=commodity):
            _check_layout(chunk, year, classification)
            chunk = self.conditions.apply(chunk, download.column)
            years = read_years(chunk, year)
            is_main = _map(chunk, of_flow, lambda *cells: bare(_flow(*cells)) in _MAIN_FLOWS, bool)
            self.other_flows.update(_map(chunk.take(~is_main), of_flow, _flow, object))
            chunk = chunk.take(is_main)
            if chunk.cells.empty:
                continue
            rows = pd.DataFrame({"year": years[is_main], "file": np.int16(number)})
            rows["reporter"] = chunk.map(reporter, party, np.int32)
            rows["exports"] = _map(chunk, of_flow, lambda *cells: bare(_flow(*cells)) in _EXPORTS, bool)
            rows["partner"] = chunk.map(partner, party, np.int32)
            listed.append(rows.drop_duplicates())
            rows["classification"] = _map(chunk, [classification], lambda cell: self.classifications[cell.upper()])
            rows["commodity"] = _map(chunk, of_commodity, lambda *cells: self.codes[_commodity(*cells)], np.int32)
            rows["detail"] = _map(chunk, of_detail, lambda *cells: self.details[_detail(*cells)], np.int32)
            rows["unit"] = _map(chunk, [unit], self.units.__getitem__)
            rows["row"] = chunk.cells.index.to_numpy()
            chosen = np.array(list(map(self.commodities.keeps, self.codes)))[rows["commodity"]]
            has_choice |= bool(chosen.any())
            self.kept.append(
                self._without_parts(rows[chosen].assign(value=_figures(chunk.take(chosen), amount, value)))
            )
            if sum(map(len, self.kept[1:])) > len(self.kept[0]):  # seldom enough for the work to stay linear
                self._settle()
        if (size := self.conditions.rows - earlier_rows) in _ROUND_SIZES:
            download.log.it.caution(
                "download cut off",
                f"has exactly {size:,} rows, so Comtrade may have cut it off at a limit. Flows that were cut off would "
                "pass for zeros; if in doubt, download it in smaller parts.",
            )
        return listed if has_choice else []  # a download of other commodities says nothing about the chosen ones

    def _settle(self) -> pd.DataFrame:
        rows = pd.concat(self.kept, ignore_index=True)
        self.kept.clear()
        self.kept.append(self._without_parts(rows))
        return self.kept[0]

    def _without_parts(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Drop the records that are contained in another record of the same report and partner."""
        flow = _key(rows, [*_OF_A_FLOW, "classification"]) * len(self.codes)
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
        self.n_parts += int(contained.sum())
        self.n_breakdowns += int((finer & ~contained).sum())
        return rows[~contained & ~finer]

    def check_choice(self) -> None:
        """Refuse unless the chosen rows are exports or imports of goods whose codes can be compared."""
        source = self.log.name
        self.conditions.report(self.log)
        others = listing(sorted(self.other_flows))
        if not self.classifications:
            remedy = "Download the flows 'Export' and 'Import'."
            raise InputError(f"{source} has neither exports nor imports, only the flows {others}. {remedy}")
        if self.other_flows:
            note = f"left out {count(self.other_flows.total(), 'row')} of the flows {others}."
            reason = "Re-exports and the like are already part of exports and imports."
            self.log.inform("other flows left out", f"{note} {reason}")
        families = set(map(_family, self.classifications))
        if len(families) > 1:
            raise InputError(
                f"{source} mixes the classifications {listing(sorted(self.classifications))}, in which a code means "
                f"different goods. Keep one kind, with {setting('where', ...)}."
            )
        if families == {"E"} and len(self.codes) > 1:
            raise InputError(
                f"{source} holds several kinds of services, whose codes do not show how they nest. Keep one."
            )
        self.commodities.report(self.log, harmonised=families == {"H"})

    def latest_revision(self) -> pd.DataFrame:
        """Comtrade converts each report to all earlier revisions of its classification. Keep the latest annual one."""
        rows = self._settle()
        if len(self.classifications) == 1:
            return rows
        age = np.argsort(np.argsort(list(self.classifications))).astype(np.int16)
        is_annual = np.array([not detail[-1] for detail in self.details])[rows["detail"].to_numpy()]
        revision = age[rows["classification"].to_numpy()]
        rank = pd.Series(revision + len(age) * is_annual, index=rows.index)
        unused = revision != rank.groupby([rows[key] for key in _REPORT]).transform("max") % len(age)
        if unused.any():
            self.log.inform(
                "latest revision",
                "where a report comes in several revisions of the classification, only the latest is used, and annual "
                f"figures go before monthly ones ({count(unused.sum(), 'row')} left out).",
            )
        return rows[~unused]

    def check_figures(self, rows: pd.DataFrame) -> None:
        """Refuse quantities in several units, and count the records without a figure."""
        header = self.files.first.header
        amount = self.files.amount_column(self.files.first, _VALUE)
        units = sorted(self.units.labels(rows.loc[rows["value"] > 0, "unit"].unique()))
        if len(units) > 1:
            weight = header.find("netWgt", "Netweight (kg)", "NetWeight") or "netWgt"
            raise InputError(
                f"{self.log.name}: {quote(amount)} is in the units {listing(units)} of the column "
                f"{quote(_unit_column(header, amount))}, which cannot be added up or compared. Take {quote(weight)}, "
                f"which is in kg, as the flows, or choose goods of one unit with {setting('commodities', ...)}. With "
                f"{setting('where', ...)} on the unit, all other trade counts as none."
            )
        blank = rows["value"].isna().sum()
        if blank == len(rows):
            raise InputError(
                f"{self.log.name} has no figure in the column {quote(amount)}. Choose another as the flows."
            )
        if blank:
            finding = f"{quote(amount)} has no figure in {count(blank, 'row')}, being blank or 0 beside a trade value."
            self.log.caution("no figure", f"{finding} Their flows are unknown.")

    def note_sums(self, rows: pd.DataFrame) -> None:
        log = self.log
        codes = self.codes.labels(rows["commodity"].unique())
        parts = f" Left out {count(self.n_parts, 'row')} of their parts, which they include." if self.n_parts else ""
        if len(codes) > 1:
            log.inform(
                "commodities summed", f"summed the commodities {spell(codes)}, never a code and its parts.{parts}"
            )
        else:
            log.inform("commodity", f"the commodity is {spell(codes)}.{parts}")
        if self.n_breakdowns:
            ways = "by mode of transport, customs procedure, second partner or month"
            log.inform(
                "breakdowns left out", f"left out {count(self.n_breakdowns, 'row')} that break a total down {ways}."
            )
        details = self.details.labels(rows["detail"].unique())
        ways_summed = [name for at, name in enumerate(_BREAKDOWNS) if any(detail[at] for detail in details)]
        if ways_summed:
            finding = f"where it has no total, the rows by {listing(ways_summed, quoted=False)} were summed."
            log.caution("breakdowns summed", f"{finding} Any that the download left out are lacking from the sum.")
        if _MONTH in ways_summed:
            month = np.array([detail[-1] for detail in self.details], dtype=object)[rows["detail"].to_numpy()]
            months = rows[_REPORT].assign(month=month)[month != ""].groupby(_REPORT)["month"].nunique()
            if short := (months < _MONTHS_A_YEAR).sum():
                finding = f"{short:,} of {count(len(months), 'monthly report')} have fewer than twelve months"
                log.caution("part of a year", f"{finding}, so their flows are of part of a year.")


def _map(chunk: Table, columns: list[str | None], read: Callable[..., Any], dtype: Any = np.int16) -> Array:
    """Apply ``read`` to each row's cells in the columns, once for each distinct combination. An absent one is blank."""
    numbers = np.zeros(len(chunk.cells), dtype=np.int64)
    combinations: list[tuple[str, ...]] = [()]
    for column in columns:
        codes, cells = (0, [""]) if column is None else distinct(chunk.cells[column])
        numbers, pairs = pd.factorize(numbers * len(cells) + codes)
        combinations = [(*combinations[pair // len(cells)], tidy(cells[pair % len(cells)])) for pair in pairs]
    return np.array([read(*cells) for cells in combinations], dtype=dtype)[numbers]


def _flow(*cells: str) -> str:
    """Return the kind of flow from the first column that gives it. Some downloads have 0 for every code."""
    return next((cell for cell in cells if bare(cell) not in ("", "0")), "")


def _commodity(cell: str, level: str, classification: str) -> str:
    code = commodity_code(cell)
    if _family(classification) == "H":  # two digits a level
        return commodity_code(code, len(code) + len(code) % 2)
    return (
        commodity_code(code, int(bare(level))) if _family(classification) == "S" and bare(level).isdecimal() else code
    )


def _detail(*cells: str) -> tuple[str, ...]:
    """Return a record's cell in each breakdown, or "" where it is the total. The last is the month of its period."""
    *codes, period = map(bare, cells)
    return (*("" if code in _TOTALS else code for code in codes), period[len("2000") :])


def _family(classification: str) -> str:
    """Return H for the Harmonized System, S for SITC, B for BEC and E for services."""
    return classification[:1].upper() or "H"


def _figures(chunk: Table, amount: str, value: str) -> Array:
    """Read the chosen column. Beside a trade value, Comtrade writes 0 for a figure that it does not have."""
    figures = read_amounts(chunk, amount)
    if amount == value:
        return figures
    has_trade = chunk.map(value, lambda cell: bool(re.search("[1-9]", cell)), bool)
    return np.where((figures == 0) & has_trade, np.nan, figures)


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


def _unit_column(header: Header, amount: str) -> str | None:
    units = (header.find(*units) for quantities, units in _UNITS.items() if header.find(*quantities) == amount)
    return next(units, None)


def _check_layout(chunk: Table, year: str, classification: str | None) -> None:
    """Refuse Comtrade's answer to an empty query, and a table whose columns have slipped."""
    years = set(chunk.words(year))
    if years and years <= _REFERENCE_MONTHS and plain(year) == "refyear":
        raise InputError(
            f"{chunk.name}: the columns are shifted by one, so {quote(year)} holds months. pandas does that, since "
            "Comtrade's rows end in a comma. Give the path of the download, or read it with index_col=False."
        )
    for sentence in chunk.words(classification) if "" in years and classification else ():
        if sentence.startswith("No data"):
            raise InputError(
                f"{chunk.place(chunk.map(str(classification)) == sentence)}: the download holds no data. Comtrade says "
                f"{sentence!r} Leave it out, or download it again with another query."
            )


def _without_copies(rows: pd.DataFrame, files: Files) -> pd.DataFrame:
    """Count a record once if downloads overlap, and refuse if they disagree."""
    key = [*_OF_A_FLOW, "commodity", "detail"]
    if np.diff(np.sort(_key(rows, key))).all():
        return rows
    copies = rows.duplicated(key)
    versions = rows.drop_duplicates([*key, "value"])
    versions = versions[versions.duplicated(key, keep=False)].sort_values(key, kind="stable").head(2)
    if places := [f"{files.downloads[at].log.name}, row {row}" for at, row in versions[["file", "row"]].to_numpy()]:
        remedy = "Give one version of each report, with all of Comtrade's columns."
        raise InputError(f"{' and '.join(places)} are the same record with different values. {remedy}")
    files.log.inform("copies dropped", f"{count(copies.sum(), 'repeated record')} counted once.")
    return rows[~copies]
