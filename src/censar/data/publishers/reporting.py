"""Lists of positive flows, spread over all pairs: 0 where a country reported, and unknown where it did not."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from censar.common.arrays import Array
from censar.common.phrases import count, listing, spans
from censar.data.columns import ENDS
from censar.data.countries import relatives
from censar.data.messages import Log, option

KEYS = ["year", "exporter", "importer"]
CountryYears = set[tuple[int, str]]


def country_years(rows: pd.DataFrame, *columns: str) -> CountryYears:
    """Return each year and country that occurs in any of the columns."""
    distinct = (rows[["year", column]].dropna().drop_duplicates() for column in columns)
    return {(int(year), country) for frame in distinct for year, country in frame.itertuples(index=False)}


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


def spread(flows: pd.DataFrame, pairs: pd.DataFrame, reported: Array | bool) -> Array:
    """Return each pair's flow. One that is not listed is 0 where ``reported``, and elsewhere NaN."""
    joined = pairs.merge(flows[[*KEYS, "value"]], on=KEYS, how="left", indicator=True)
    unlisted = (joined["_merge"] == "left_only").to_numpy()
    return np.where(unlisted & reported, 0.0, joined["value"].to_numpy(dtype=float))


def without_recoded(reported: Array, flows: pd.DataFrame, pairs: pd.DataFrame, source: str, log: Log) -> Array:
    """Unmark an unlisted pair if that year has a flow with a predecessor or successor in the place of one country."""
    for end in ENDS:
        recoded = flows.assign(**{end: flows[end].astype(object).map(relatives)}).explode(end).dropna(subset=[end])
        doubtful = reported & listed_in(recoded, pairs) & ~listed_in(flows, pairs)
        if doubtful.any():
            log.notes.append(
                f"{source} has both old and new codes of {describe(country_years(pairs[doubtful], end), pairs['year'])}"
                f". A flow that is listed under one code is unknown under the other ({count(doubtful.sum(), 'pair')}). "
                f"To treat a former state and its successor as one, use {option('rename', ...)}."
            )
        reported = reported & ~doubtful
    return reported


def as_chosen(reported: Array, absent: str | None) -> Array:
    """Let the user's ``absent`` overrule what the file shows."""
    return reported if absent is None else np.full(len(reported), absent == "zero")


def describe(members: CountryYears, all_years: Iterable[int], limit: int = 30) -> str:
    """List countries, with their years unless these are all the years."""
    years_of: dict[str, set[int]] = {}
    for year, country in members:
        years_of.setdefault(country, set()).add(year)
    every = set(all_years)
    words = (code if years == every else f"{code} ({spans(years)})" for code, years in sorted(years_of.items()))
    return listing(words, limit, quoted=False)
