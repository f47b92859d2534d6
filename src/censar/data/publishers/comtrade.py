"""UN Comtrade: each country's own report of its exports and imports, by partner and commodity."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import count, in_year, listing
from censar.data.countries import System, to_iso3
from censar.data.messages import Log, option
from censar.data.publishers import comtrade_records, records, reporting
from censar.data.publishers.codes import between_countries, note_left_out, percent
from censar.data.publishers.contract import Choices, Kind, Published
from censar.data.publishers.download import Download, Header, name_of
from censar.data.publishers.reporting import KEYS, CountryYears
from censar.data.tables.cells import Table

NAME = "UN Comtrade"
KIND: Kind = "flows"
SYSTEM: System = "comtrade"
CHOICES: tuple[str, ...] = ("side", "commodities")

MIRROR = "mirror"
UNSPECIFIED = "unspecified_exporter"

_WORLD = {"0", "W00", "WLD", "World"}
_TAIWAN = {"490", "S19", "Other Asia, nes"}
# Regions "not elsewhere specified", then the Neutral Zone, bunkers, free zones, special categories and "Areas, nes".
_AREA_NUMBERS = "129|221|290|471|472|473|492|527|568|577|636|637|697|879|536|837|838|839|899"
_AREA_LETTERS = r"[AEFOR]\d\d|_AC|NTZ|X1|X2|XX|_X|"  # the legacy files leave them blank
_AREA_NAMES = ".*, nes|Neutral Zone|Bunkers|Free Zones|Special Categories"
_AREA = re.compile(f"{_AREA_NUMBERS}|{_AREA_LETTERS}|{_AREA_NAMES}")
_UNIONS = {
    "58": "Belgium-Luxembourg (58) as Belgium",
    "711": "the Southern African Customs Union (711) as South Africa",
}
_ROUNDING = 0.01  # of a total, by which its partners may fall short of it
_OTHER = {"exporter": "importer", "importer": "exporter"}
_TRADE = {"exporter": "exports", "importer": "imports"}


@dataclass(frozen=True)
class _Side:
    """The reports of the exporters, or of the importers."""

    end: str
    flows: pd.DataFrame  # year, exporter, importer, value
    reporters: CountryYears
    partial: CountryYears  # reporters of whom the files hold only some partners
    unspecified: pd.Series  # by year and reporter, the share of its total that names no country

    def reported(self, pairs: pd.DataFrame, partners: CountryYears) -> Array:
        """Mark the pairs on which this side has spoken, be it by silence."""
        not_asked = reporting.among(pairs, self.end, self.partial) & ~reporting.among(pairs, _OTHER[self.end], partners)
        return reporting.among(pairs, self.end, self.reporters) & ~not_asked


def recognises(header: Header) -> bool:
    needed = (comtrade_records.YEAR, comtrade_records.FLOW, comtrade_records.VALUE)
    return all(header.find(*names) for names in needed) and comtrade_records.party_columns(header) is not None


def read(downloads: list[Download], choices: Choices, log: Log) -> Published:
    source = name_of(downloads)
    reports = comtrade_records.read_reports(downloads, choices, log)
    labels = {*reports.flows["partner"], *reports.flows["reporter"], *reports.reporters["reporter"]}
    iso3 = {label: _country(label, reports.system) for label in labels}
    if not reports.flows["partner"].map(iso3).notna().any():
        raise InputError(
            f"{source} has no partners, only each reporter's total with the world or with unspecified areas, so it "
            "holds no flows between countries. Download it again with all partners."
        )
    _note_codes(labels, source, log)
    sides = {end: _side(end, reports, iso3, choices, source, log) for end in _OTHER}
    first = "importer" if choices.side == "importer" else "exporter"
    if choices.side != "either" and sides[first].flows.empty:
        raise InputError(
            f"{source} has no {_TRADE[first]} by partner, only {_TRADE[_OTHER[first]]}. Use the "
            f"{_OTHER[first]}s' reports with {option('side', _OTHER[first])}, or download {_TRADE[first]} too."
        )

    partners = set().union(*(reporting.country_years(side.flows, _OTHER[end]) for end, side in sides.items()))
    members = partners.union(*(side.reporters for side in sides.values()))
    pairs = reporting.all_pairs(members)
    reported = {end: side.reported(pairs, partners) for end, side in sides.items()}
    value = reporting.spread(sides[first].flows, pairs, reporting.as_chosen(reported[first], choices.absent))
    mirror = reporting.spread(sides[_OTHER[first]].flows, pairs, reported[_OTHER[first]])
    if choices.side == "either":
        second_speaks = ~(value > 0) & (mirror > 0)
        if choices.absent != "unknown":
            second_speaks |= np.isnan(value) & (mirror == 0)
        value, mirror = np.where(second_speaks, mirror, value), np.where(second_speaks, value, mirror)
    _note_sides(sides, members, choices, source, log)

    table = pairs.assign(**{choices.value or "value": value, MIRROR: mirror})
    shares = sides["exporter"].unspecified
    table[UNSPECIFIED] = shares.reindex(pd.MultiIndex.from_frame(pairs[["year", "exporter"]])).to_numpy(dtype=float)
    _note_unspecified(shares, source, log)
    return Published(Table(source, table), main=())


def _country(label: str, system: System) -> str | None:
    if label in _TAIWAN:
        return "TWN"
    return to_iso3(re.sub(r"^Fmr | \(\.\.\.\d{4}\)$", "", label), system)


def _side(
    end: str, reports: comtrade_records.Reports, iso3: dict[str, str | None], choices: Choices, source: str, log: Log
) -> _Side:
    source = f"{source}, {_TRADE[end]}"
    rows = reports.flows[reports.flows["exports"] == (end == "exporter")].astype({"year": int})
    # A union that reports beside its members, as the EU does, would count their trade again.
    by_union = rows["reporter"].map(iso3).isna()
    to_world = rows["partner"].isin(_WORLD)
    unions = rows[by_union & ~to_world].set_index("reporter")["value"]
    note_left_out(source, "reporters that are no country", unions, rows.loc[~to_world, "value"].sum(), log)
    rows = rows[~by_union]
    to_world = to_world[~by_union]
    to_area = rows["partner"].isin([label for label, code in iso3.items() if code is None and _AREA.fullmatch(label)])

    def by_reporter(chosen: pd.Series) -> pd.Series:
        return rows["value"].where(chosen, 0.0).groupby([rows["year"], rows["reporter"].map(iso3)]).sum()

    world = by_reporter(to_world)
    listed = by_reporter(~to_world)
    unspecified = by_reporter(to_area) / np.maximum(world, listed).replace(0.0, 1.0)
    if to_world.any():
        log.notes.append(f"{source}: left out {count(int(to_world.sum()), 'total')} with the world.")
    if to_area.any():
        log.notes.append(
            f"{source}: left out {count(int(to_area.sum()), 'flow')} with unspecified partners "
            f"({percent(by_reporter(to_area).sum() / (listed.sum() or 1.0))} of the volume)."
        )

    everyone = reports.reporters[reports.reporters["exports"] == (end == "exporter")]
    reporters = reporting.country_years(everyone.assign(reporter=everyone["reporter"].map(iso3)), "reporter")
    reporters -= set(world.index[(world > 0) & (listed == 0)])  # a total alone says nothing of any pair
    partial = set(world.index[listed < (1 - _ROUNDING) * world]) & reporters
    if partial:
        log.notes.append(
            f"{source}: the partners of {reporting.describe(partial, rows['year'])} add up to less than their "
            "totals, as in a download of some partners. Their flows with countries that are nobody's partner "
            "are unknown."
        )
    flows = rows[~to_world & ~to_area].rename(columns={"reporter": end, "partner": _OTHER[end]})
    if len(flows):
        flows = records.total(between_countries(flows, iso3, listed.sum(), source, log), KEYS)
    shares = unspecified.reindex(pd.MultiIndex.from_tuples(sorted(reporters), names=["year", end]), fill_value=0.0)
    return _Side(end, flows, reporters, reporters if comtrade_records.filters_partners(choices) else partial, shares)


def _note_codes(labels: set[str], source: str, log: Log) -> None:
    taken = [words for code, words in _UNIONS.items() if code in labels]
    if not labels.isdisjoint(_TAIWAN):
        taken.insert(0, "'Other Asia, nes' (490) as Taiwan")
    if taken:
        log.notes.append(f"{source}: took {listing(taken, quoted=False)}.")


def _note_sides(sides: dict[str, _Side], members: CountryYears, choices: Choices, source: str, log: Log) -> None:
    years = {year for year, _ in members}
    if choices.side == "either":
        log.notes.append(
            f"{source}: a flow is the exporter's report or, if it has none, the importer's, and is unknown if neither "
            f"reports. {MIRROR!r} is the other report, so it cannot confirm a zero."
        )
        return
    side = sides[choices.side]
    trade = _TRADE[side.end]
    log.notes.append(
        f"{source}: a flow is the {side.end}'s own report, and {MIRROR!r} is the {_OTHER[side.end]}'s. "
        "A partner that a reporter does not list has 0."
    )
    silent = members - side.reporters
    if choices.absent is not None:
        log.notes.append(f"{source}: as asked, every flow that is not listed is {choices.absent}, whoever reported.")
    elif silent:
        countries = count(len({country for _, country in silent}), "country", "countries")
        log.notes.append(
            f"{source} has no report of {trade} by partner from {countries}, so their {trade} are unknown, not "
            f"zeros: {reporting.describe(silent, years)}."
        )
        if one_way := silent & sides[_OTHER[side.end]].reporters:
            log.notes[-1] += (
                f" Those that report {_TRADE[_OTHER[side.end]]} ({reporting.describe(one_way, years, 12)}) may "
                f"have no {trade} of these goods. To tell, add the commodity TOTAL to the download and choose "
                f"yours with {option('commodities', ...)}."
            )


def _note_unspecified(shares: pd.Series, source: str, log: Log) -> None:
    positive = shares[shares > 0].sort_values(ascending=False, kind="stable")
    if positive.empty:
        return
    several_years = shares.index.get_level_values("year").nunique() > 1
    largest = positive[~positive.index.get_level_values("exporter").duplicated()]
    words = (
        f"{code} {percent(share)}{in_year(year) if several_years else ''}" for (year, code), share in largest.items()
    )
    log.notes.append(
        f"{source}: the share of its exports that each exporter gives to unspecified partners"
        f"{', at its highest' if several_years else ''}: {listing(words, len(largest), quoted=False)}. "
        f"Withheld flows go there, so its zeros are less sure. The column {UNSPECIFIED!r} holds the share."
    )
