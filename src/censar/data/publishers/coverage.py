"""What a publisher's file leaves unlisted: 0 if it would have listed it under that code, and otherwise unknown."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from censar.common.arguments import setting
from censar.common.arrays import Array
from censar.common.phrases import count, listing
from censar.data.columns import ENDS
from censar.data.countries import breaks_up, identify, is_same_state, relatives
from censar.data.messages import Log, with_years
from censar.data.panel import Panel
from censar.data.publishers.contract import Published
from censar.data.tables.cells import Table

KEYS = ["year", *ENDS]
CountryYears = set[tuple[int, str]]


def country_years(rows: pd.DataFrame, *columns: str) -> CountryYears:
    """Return each year and country that occurs in any of the columns."""
    distinct = (rows[["year", column]].dropna().drop_duplicates() for column in columns)
    return {(int(year), country) for frame in distinct for year, country in frame.itertuples(index=False)}


def summed(records: pd.DataFrame, keys: Sequence[str] = KEYS) -> pd.DataFrame:
    """Sum ``value`` by ``keys``. A sum with an unknown part is unknown."""
    values = records[[*keys]].assign(value=records["value"].fillna(np.inf))
    return values.groupby([*keys], as_index=False).sum().replace({"value": {np.inf: np.nan}})


def all_pairs(members: CountryYears) -> pd.DataFrame:
    """List every pair of two countries of the same year."""
    countries = pd.DataFrame(sorted(members), columns=["year", "exporter"])
    pairs = countries.merge(countries.rename(columns={"exporter": "importer"}), on="year")
    return pairs[pairs["exporter"] != pairs["importer"]].reset_index(drop=True)


def among(pairs: pd.DataFrame, end: str, members: CountryYears) -> Array:
    """Mark the rows whose year and ``end`` are among ``members``."""
    if not members:
        return np.zeros(len(pairs), dtype=bool)
    return pd.MultiIndex.from_frame(pairs[["year", end]]).isin(list(members))


def listed_in(rows: pd.DataFrame, pairs: pd.DataFrame) -> Array:
    """Mark the pairs that are among the rows."""
    return pd.MultiIndex.from_frame(pairs[KEYS]).isin(pd.MultiIndex.from_frame(rows[KEYS]))


def flows_of_pairs(flows: pd.DataFrame, pairs: pd.DataFrame, reported: Array | bool) -> Array:
    """Return each pair's flow. One that is not listed is 0 where ``reported``, and elsewhere NaN."""
    joined = pairs.merge(flows[[*KEYS, "value"]], on=KEYS, how="left", indicator=True)
    unlisted = (joined["_merge"] == "left_only").to_numpy()
    return np.where(unlisted & reported, 0.0, joined["value"].to_numpy(dtype=float))


def without_recoded(reported: Array, flows: pd.DataFrame, pairs: pd.DataFrame, log: Log) -> Array:
    """Unmark an unlisted pair if that year has a flow with a predecessor or successor in the place of one country."""
    doubtful = np.zeros(len(pairs), dtype=bool)
    members: CountryYears = set()
    for end in ENDS:
        recoded = flows.assign(**{end: flows[end].astype(object).map(relatives)}).explode(end).dropna(subset=[end])
        at_end = reported & ~doubtful & listed_in(recoded, pairs) & ~listed_in(flows, pairs)
        members |= country_years(pairs[at_end], end)
        doubtful |= at_end
    if members:
        log.it.caution(
            "old and new codes",
            f"has both old and new codes of {describe(members, pairs['year'])}. A flow that is listed under one code "
            f"is unknown under the other ({count(doubtful.sum(), 'pair')}). To treat a former state and its successor "
            f"as one, use {setting('rename', ...)}.",
        )
    return reported & ~doubtful


def describe(members: CountryYears, all_years: Iterable[int] = ()) -> str:
    """List countries, with their years unless these are all the years."""
    return with_years(members, all_years, quoted=False)


def complete_sparse(table: Table, published: Published, panel: Panel, rename: Mapping[str, str]) -> Table:
    """Return the table with blank rows for what it leaves unknown. A table of countries gets its zeros."""
    keys = list(table.ends)
    cells = table.cells.astype({"year": int})
    years = list(published.years or cells["year"].unique())
    old_label = {new: old for old, new in rename.items()}
    labels = {*panel.labels, *(label for key in keys for label in cells[key].unique())}
    iso3 = {label: identify(label) or identify(old_label.get(label)) for label in labels}
    members = {year: panel.countries(year) for year in panel.years}
    present = {(year, label) for year in years for label in members.get(year, members.get(None, ()))}

    new_codes, unknown = _under_other_codes(country_years(cells, *keys), present, panel, iso3)
    for key in keys:
        copies = cells.join(new_codes.set_index(["year", "listed"]), on=["year", key], how="inner")
        cells = pd.concat([cells, copies.drop(columns=key).rename(columns={"label": key})]) if len(copies) else cells
    unknown |= {(year, label) for year, label in present if iso3[label] is None}
    _note_other_codes(new_codes[among(new_codes, "label", present)], unknown, table.log)

    if keys == ["country"]:
        known = {(year, label) for year in years for label in panel.labels if iso3[label]}
        added = pd.DataFrame(sorted(known - country_years(cells, "country")), columns=["year", "country"])
        values = np.where(among(added, "country", unknown), np.nan, 0.0)
        added = added.assign(**dict.fromkeys(cells.columns.drop(added.columns), values))
    else:
        doubtful_years = years if published.covers else {year for year, _ in unknown}
        pairs = all_pairs({(year, label) for year in doubtful_years for label in panel.labels})
        is_unknown = among(pairs, "exporter", unknown) | among(pairs, "importer", unknown)
        if published.covers:
            is_unknown |= ~published.covers(pairs.assign(**{key: pairs[key].map(iso3) for key in keys}))
        added = pairs[is_unknown & ~listed_in(cells, pairs)]
    return replace(table, cells=pd.concat([cells, added]) if len(added) else cells)


def _under_other_codes(
    listed: CountryYears, present: CountryYears, panel: Panel, iso3: Mapping[str, str | None]
) -> tuple[pd.DataFrame, CountryYears]:
    """Find the countries that have no row in a year in which a predecessor or successor has one.

    Return those that are the same state, and so take its rows. Also return those whose values are unknown: all the
    others, unless the flows have both states, or it is the year of the break-up, in which the publisher lists both.
    """
    new_codes = []
    unknown = set()
    for label in panel.labels:
        code = iso3[label] or ""
        related = [other for other in iso3 if iso3[other] in relatives(code)]
        for year in {year for year, other in listed if other in related and (year, label) not in listed}:
            with_rows = [other for other in related if (year, other) in listed]
            same = [other for other in with_rows if is_same_state(code, iso3[other] or "")]
            if len(same) == 1:
                new_codes.append((year, same[0], label))
            elif same or not all((year, other) in present or breaks_up(iso3[other] or "", year) for other in with_rows):
                unknown.add((year, label))
    return pd.DataFrame(sorted(new_codes), columns=["year", "listed", "label"]).astype({"year": int}), unknown & present


def _note_other_codes(new_codes: pd.DataFrame, unknown: CountryYears, log: Log) -> None:
    taken = [
        f"{label} has those of {describe(country_years(rows, 'listed'))}" for label, rows in new_codes.groupby("label")
    ]
    if taken:
        log.inform("code changed", f"a state keeps its rows when its code changes, so {listing(taken, quoted=False)}.")
    if unknown:
        log.it.caution(
            "countries in doubt",
            f"may list {describe(unknown)} under another name, or as part of a former or later state, so their values "
            f"are missing, not 0. To say which country is meant, use {setting('rename', ...)}.",
        )
