"""Bring a publisher's country codes to ISO3, and say what could not be brought."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from censar.common.arguments import setting
from censar.common.errors import InputError
from censar.common.phrases import count, listing, quote, spans
from censar.data.columns import ENDS
from censar.data.countries import OLD_LETTERS, Meaning, System, meaning, meanings
from censar.data.messages import Log
from censar.data.publishers.coverage import summed
from censar.data.publishers.download import Download, plain, read_years
from censar.data.tables.cells import Table
from censar.data.tables.filters import bare

Exceptions = Mapping[str, tuple[Meaning, ...]]
_MAX_PARTIES = 30  # that a note names


def in_iso3(
    table: Table, keys: Mapping[str, str], variables: list[str], system: System, exceptions: Exceptions | None = None
) -> Table:
    """Return a table of covariates with its countries in ISO3.

    ``keys`` gives the heading of ``country``, or of ``exporter`` and ``importer``, and perhaps of ``year``. With
    no year, a row serves each state that its code has stood for. ``exceptions`` has the codes that this publisher
    uses otherwise than its system does.
    """
    ends = [key for key in keys if key != "year"]
    rows = pd.DataFrame({"position": np.arange(len(table.cells))})
    rows["year"] = read_years(table, keys["year"]) if "year" in keys else 0
    for end in ends:
        rows[f"{end} code"] = table.map(keys[end], lambda cell: bare(cell).upper())
        if plain(keys[end]) == "ccode":
            remedy = f"If the column holds labels of your own, use {setting('country_column', keys[end])}."
            letters = table.map(keys[end], str.isalpha, bool)
            table.refuse(letters, keys[end], f"is not the publisher's number for a country. {remedy}")
    if len(ends) == 2:
        rows = rows[rows["exporter code"] != rows["importer code"]]
    listed = len(rows)
    unmatched: set[str] = set()
    for end in ends:
        translations = _translations(rows, end, system, exceptions or {})
        unmatched |= set(rows[f"{end} code"]) - set(translations[f"{end} code"])
        rows = rows.merge(translations, on=[f"{end} code", "year"])
    if rows.empty:
        raise InputError(f"{table.name} has no row of known countries. Its codes are {listing(sorted(unmatched))}.")
    if unmatched:
        lost = count(listed - rows["position"].nunique(), "row")
        codes = listing(sorted(unmatched, key=lambda code: (len(code), code)), 20, quoted=False)
        table.log.inform("codes left out", f"left out {lost} with codes of no country that has ISO letters: {codes}.")
    rows = _latest_state(rows, ends, table.log)
    cells = table.cells[variables].iloc[rows["position"]]
    cells = cells.assign(**{key: rows[key].to_numpy() for key in keys})
    return replace(table, cells=cells[[*keys, *variables]])


def _translations(rows: pd.DataFrame, end: str, system: System, exceptions: Exceptions) -> pd.DataFrame:
    """List what each code means in each year, and until when it does."""
    translations = []
    for code, year in rows[[f"{end} code", "year"]].drop_duplicates().itertuples(index=False):
        states = [meaning(code, system, year)] if year else meanings(code, system)
        translations += [(code, year, one.iso3, one.last) for one in exceptions.get(code, states) if one]
    frame = pd.DataFrame(translations, columns=[f"{end} code", "year", end, f"{end} until"])
    return frame.astype({f"{end} code": rows[f"{end} code"].dtype, "year": rows["year"].dtype})


def _latest_state(rows: pd.DataFrame, ends: list[str], log: Log) -> pd.DataFrame:
    """Where two codes give one country, as West and united Germany do in 1990, keep the later state's row."""
    if len(ends) == 2:
        rows = rows[rows["exporter"] != rows["importer"]]
    rows = rows.sort_values([f"{end} until" for end in ends], ascending=False, kind="stable")
    codes = [f"{end} code" for end in ends]
    latest = rows.groupby([*ends, "year"])[codes].transform("first")
    earlier = rows[codes] != latest
    shared = pd.concat(
        [rows.loc[earlier[f"{end} code"], [end, "year"]].set_axis(["iso3", "year"], axis=1) for end in ends]
    )
    if len(shared):
        when = {code: spans(set(group["year"].tolist()) - {0}) for code, group in shared.groupby("iso3")}
        countries = listing((f"{code} in {span}" if span else code for code, span in when.items()), quoted=False)
        log.inform("two codes", f"where two codes stand for one country, the later state's row is used: {countries}.")
    return rows[~earlier.any(axis=1)].sort_values("position", kind="stable")


def percent(share: float) -> str:
    return "under 0.01%" if 0 < share < 1e-4 else f"{share:.2%}" if share < 0.01 else f"{share:.1%}"


def with_shares(shares: pd.Series, limit: int = 8) -> str:
    """List labels with their shares, the largest first."""
    largest_first = shares.sort_values(ascending=False, kind="stable")
    return listing(
        (f"{quote(label)} ({percent(share)})" for label, share in largest_first.items()), limit, quoted=False
    )


def note_left_out(log: Log, kind: str, what: str, volumes: pd.Series, whole: float, remedy: str = "") -> None:
    """Note parties that were left out of the flows, with their shares of the volume. A ``remedy`` makes a caution."""
    if len(volumes):
        parties = with_shares(volumes.groupby(level=0).sum() / (whole or 1.0), _MAX_PARTIES)
        note = f"left out {what}, with their share of the volume: {parties}. {remedy}"
        (log.caution if remedy else log.inform)(kind, note.strip())


def between_countries(flows: pd.DataFrame, iso3: Mapping[str, str | None], whole: float, log: Log) -> pd.DataFrame:
    """Sum flows by year and pair in ISO3, without those of unmatched labels and those from a country to itself."""
    translated = flows.assign(**{end: flows[end].map(iso3) for end in ENDS})
    unmatched = pd.concat([flows[translated[end].isna()].set_index(end)["value"] for end in ENDS])
    remedy = f"If one is a country, give its ISO3 code in {setting('rename', ...)}, or its flows pass for 0."
    note_left_out(log, "unmatched labels", "labels of no country that has ISO letters", unmatched, whole, remedy)
    translated = translated.dropna(subset=list(ENDS))
    own = translated["exporter"] == translated["importer"]
    domestic = translated[own].set_index("exporter")["value"]
    note_left_out(log, "self-flows dropped", "flows from a country to itself", domestic, whole)
    if own.all():
        raise InputError(f"{log.name} has no flow between two countries.")
    return summed(translated[~own])


def old_codes(labels: Iterable[str]) -> dict[str, str]:
    """Return the outdated ISO letters among ``labels``, each with today's."""
    return {label: OLD_LETTERS[label] for label in set(labels) if label in OLD_LETTERS}


def other_columns(table: Table, unused: Iterable[str]) -> list[str]:
    """Return a table's variables: all columns but the keys and other labels."""
    labels = set(map(plain, unused))
    return [column for column in table.cells.columns if plain(column) and plain(column) not in labels]


def states_by_year(download: Download, system: System, labels: tuple[str, ...], no_value: tuple[int, ...]) -> Table:
    """Read a table with a row for each state and year, and blank the numbers that stand for ``no_value``.

    The first of its ``labels`` that is there is the key.
    """
    table = download.whole()
    variables = other_columns(table, (*labels, "year"))
    table = in_iso3(table, {"country": download.column(*labels), "year": download.column("year")}, variables, system)
    pattern = re.compile(f"(?:{'|'.join(map(str, no_value))})(?:[.,]0*)?")
    coded = {column: table.map(column, pattern.fullmatch).astype(bool) for column in variables}
    changed = {column: table.cells[column].mask(where) for column, where in coded.items() if where.any()}
    if changed:
        codes = listing(no_value, quoted=False)
        table.log.inform("missing codes", f"blanked the codes for no value ({codes}) in {listing(changed)}.")
    return table.assign(changed)
