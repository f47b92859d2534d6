"""UN Comtrade: each country's own report of its exports and imports, by partner and commodity."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from censar.common.arguments import setting
from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import count, listing
from censar.data.countries import System, to_iso3
from censar.data.messages import Log
from censar.data.publishers import comtrade_records, coverage
from censar.data.publishers.codes import between_countries, note_left_out, percent, with_shares
from censar.data.publishers.contract import Files, Kind, Published
from censar.data.publishers.coverage import CountryYears
from censar.data.publishers.download import Download, Header
from censar.data.tables.cells import Table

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


@dataclass(frozen=True)
class _Side:
    """The reports of the exporters, or of the importers."""

    end: str
    flows: pd.DataFrame  # year, exporter, importer, value
    reporters: CountryYears
    partial: CountryYears  # reporters whose partners add up to less than their total
    whole: CountryYears  # those whose partners add up to it exactly
    unspecified: pd.Series  # by year and reporter, the share of its total that names no country


def recognises(header: Header) -> bool:
    needed = (comtrade_records.YEAR, comtrade_records.FLOW, comtrade_records.VALUE)
    return all(header.find(*names) for names in needed) and comtrade_records.party_columns(header) is not None


def read(files: Files) -> Published:
    log = files.log
    options = files.options
    reports = comtrade_records.read_reports(files)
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
    column = download.header.find(*comtrade_records.PARTIES["name"][0])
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
    note_left_out(log, "reporters that are no country", unions, rows.loc[~to_world, "value"].sum())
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
    headings = [heading for _, of_partners in comtrade_records.PARTIES.values() for heading in of_partners]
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
        log.inform("reporting side", f"{rule}. {MIRROR!r} is the other report, so it cannot confirm a zero.", "either")
        return
    rule = f"a flow is the {own.end}'s own report, and {MIRROR!r} is the {other.end}'s"
    log.inform("reporting side", f"{rule}. A partner that a reporter does not list has 0.", own.end)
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
