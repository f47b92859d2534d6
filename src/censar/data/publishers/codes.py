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
from censar.data.publishers.download import Download, plain
from censar.data.publishers.records import bare, years
from censar.data.tables.cells import Table

Exceptions = Mapping[str, tuple[Meaning, ...]]


def in_iso3(
    table: Table,
    keys: Mapping[str, str],
    variables: list[str],
    system: System,
    log: Log,
    exceptions: Exceptions | None = None,
) -> Table:
    """Return a table of covariates with its countries in ISO3.

    ``keys`` gives the heading of ``country``, or of ``exporter`` and ``importer``, and perhaps of ``year``. With
    no year, a row serves each state that its code has stood for. ``exceptions`` has the codes that this publisher
    uses otherwise than its system does.
    """
    ends = [key for key in keys if key != "year"]
    rows = pd.DataFrame({"position": np.arange(len(table.cells))})
    rows["year"] = years(table, keys["year"]) if "year" in keys else 0
    for end in ends:
        rows[f"{end} code"] = table.map(keys[end], lambda cell: bare(cell).upper())
        if plain(keys[end]) == "ccode" and (letters := rows[f"{end} code"].str.isalpha().to_numpy(dtype=bool)).any():
            raise InputError(
                f"{table.place(letters, keys[end])}: {table.first(letters, keys[end])} is not the publisher's number "
                f"for a country. If the column holds labels of your own, use {setting('country_column', keys[end])}."
            )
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
        log.inform(
            "codes left out",
            f"{table.name}: left out {count(listed - rows['position'].nunique(), 'row')} with codes of no country "
            "that has ISO letters: "
            f"{listing(sorted(unmatched, key=lambda code: (len(code), code)), 60, quoted=False)}.",
            table.name,
        )
    rows = _latest_state(rows, ends, table.name, log)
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


def _latest_state(rows: pd.DataFrame, ends: list[str], source: str, log: Log) -> pd.DataFrame:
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
        log.inform(
            "two codes",
            f"{source}: where two codes stand for one country, the later state's row is used: {countries}.",
            source,
        )
    return rows[~earlier.any(axis=1)].sort_values("position", kind="stable")


def note_left_out(source: str, what: str, volumes: pd.Series, whole: float, log: Log, remedy: str = "") -> None:
    """Note parties that were left out of the flows, with their shares of the volume. A ``remedy`` makes a caution."""
    if len(volumes):
        shares = volumes.groupby(level=0).sum().sort_values(ascending=False, kind="stable") / (whole or 1.0)
        parties = listing((f"{quote(label)} ({percent(share)})" for label, share in shares.items()), quoted=False)
        note = f"{source}: left out {what}, with their share of the volume: {parties}. {remedy}".strip()
        (log.caution if remedy else log.inform)("parties left out", note, source, what)


def percent(share: float) -> str:
    return "under 0.01%" if 0 < share < 1e-4 else f"{share:.2%}" if share < 0.01 else f"{share:.1%}"


def between_countries(
    flows: pd.DataFrame, iso3: Mapping[str, str | None], whole: float, source: str, log: Log
) -> pd.DataFrame:
    """Put flows in ISO3, and leave out those of unmatched labels and those from a country to itself."""
    translated = flows.assign(**{end: flows[end].map(iso3) for end in ENDS})
    unmatched = pd.concat([flows[translated[end].isna()].set_index(end)["value"] for end in ENDS])
    remedy = f"If one is a country, give its ISO3 code in {setting('rename', ...)}, or its flows pass for 0."
    note_left_out(source, "labels of no country that has ISO letters", unmatched, whole, log, remedy)
    translated = translated.dropna(subset=list(ENDS))
    own = translated["exporter"] == translated["importer"]
    note_left_out(source, "flows from a country to itself", translated[own].set_index("exporter")["value"], whole, log)
    if own.all():
        raise InputError(f"{source} has no flow between two countries.")
    return translated[~own]


def old_codes(labels: Iterable[str]) -> dict[str, str]:
    """Return the outdated ISO letters among ``labels``, each with today's."""
    return {label: OLD_LETTERS[label] for label in set(labels) if label in OLD_LETTERS}


def other_columns(table: Table, unused: Iterable[str]) -> list[str]:
    """Return a table's variables: all columns but the keys and other labels."""
    labels = set(map(plain, unused))
    return [column for column in table.cells.columns if plain(column) and plain(column) not in labels]


def _blank_codes(table: Table, columns: list[str], codes: tuple[int, ...], log: Log) -> Table:
    """Blank the numbers that a publisher writes for no value."""
    marks = set(map(str, codes))
    coded = {column: table.map(column, lambda cell: re.sub(r"[.,]0*$", "", cell) in marks, bool) for column in columns}
    changed = {column: table.cells[column].mask(where) for column, where in coded.items() if where.any()}
    if changed:
        log.inform(
            "missing codes",
            f"{table.name}: blanked the codes for no value ({listing(codes, quoted=False)}) in {listing(changed)}.",
            table.name,
        )
    return replace(table, cells=table.cells.assign(**changed))


def states_by_year(
    download: Download, system: System, labels: tuple[str, ...], no_value: tuple[int, ...], log: Log
) -> Table:
    """Read a table with a row for each state and year. The first of its ``labels`` that is there is the key."""
    table = download.whole()
    keys = {"country": download.column(*labels), "year": download.column("year")}
    variables = other_columns(table, (*labels, "year"))
    return _blank_codes(in_iso3(table, keys, variables, system, log), variables, no_value, log)
