"""Publishers' files as the tables of a panel: which options they take, and how their countries meet the flows'."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from censar.common.arguments import argument, setting
from censar.common.errors import InputError
from censar.common.phrases import listed, listing, quote
from censar.data import countries
from censar.data.columns import ENDS
from censar.data.messages import Log
from censar.data.panel import Panel
from censar.data.publishers import coverage
from censar.data.publishers.codes import percent
from censar.data.publishers.contract import Choices, Published
from censar.data.publishers.download import name_of
from censar.data.publishers.recognition import PUBLISHERS, Recognised
from censar.data.reading.covariates import Joiner, Named
from censar.data.reading.headings import is_header
from censar.data.reading.keys import Labels
from censar.data.reading.opening import Opened
from censar.data.reading.options import ReadingOptions
from censar.data.spellings import system_of
from censar.data.tables.cells import Table, fold
from censar.data.tables.filters import Conditions

_OF_OWN_TABLES = ("reverse_column", "reported_by", "missing_codes", "bipartite")  # a publisher's file settles these


def check_choices(file: Table | Recognised, options: ReadingOptions) -> None:
    """Refuse an option that would have no effect on these flows."""
    name = file.name if isinstance(file, Table) else name_of(file.downloads)
    honoured = () if isinstance(file, Table) else file.publisher.CHOICES
    for keyword in dict.fromkeys(choice for publisher in PUBLISHERS for choice in publisher.CHOICES):
        if getattr(options, keyword) != getattr(ReadingOptions, keyword) and keyword not in honoured:
            publishers = listed([publisher.NAME for publisher in PUBLISHERS if keyword in publisher.CHOICES])
            raise InputError(
                f"{argument(keyword)} is for the files of {publishers}, and {name} was not read "
                f"as one. Leave it out; {setting('where', ...)} chooses rows of any table."
            )
    for keyword in () if isinstance(file, Table) else _OF_OWN_TABLES:
        if getattr(options, keyword):
            raise InputError(f"{argument(keyword)} does not apply to {name}, a publisher's file. Leave it out.")


def read_published_flows(
    file: Recognised, options: ReadingOptions, labels: Labels, log: Log
) -> tuple[Published, ReadingOptions]:
    """Return a publisher's flows, and the options that are left for the general reader."""
    where, tidy_where = _split(options.where, file)
    where_not, tidy_where_not = _split(options.where_not, file)
    choices = Choices(
        value=options.value_column,
        side=options.side,
        commodities=tuple(options.commodities),
        where=where,
        where_not=where_not,
        absent=options.absent,
        decimal=options.decimal,
        reporters=tuple(options.reporters),
        renamed=partial(_renamed, labels),
    )
    published = _read(file, choices, log)
    name = options.value_column or "value"
    chooses_countries = not set(map(fold, [*tidy_where, *tidy_where_not])).isdisjoint(ENDS)
    if published.sparse and options.absent is None and (published.covers or chooses_countries):
        published = _with_zeros(published, name, options.balanced)
    if options.absent == "impossible":
        published = replace(published, table=published.table.take(published.table.cells[name].notna().to_numpy()))
    absent = options.absent or (None if published.sparse else "unknown")
    return published, replace(options, value_column=name, where=tidy_where, where_not=tidy_where_not, absent=absent)


def _renamed(labels: Labels, label: str) -> str | None:
    """Return the ISO3 code that the user gives a label, if any. That must be known before zeros are filled in."""
    new = labels.rename.get(label)
    if new not in countries.names() or new in labels.rename:  # the general reader would rename it again
        return None
    labels.renamed.add(label)
    return new


def _with_zeros(published: Published, name: str, balanced: bool) -> Published:
    """List the zeros of a sparse table of flows, so that the pairs that it does not cover can be unknown."""
    flows = published.table.cells.rename(columns={name: "value"})
    members = coverage.country_years(flows, *ENDS)
    if balanced:
        members = set(product(flows["year"].unique().tolist(), {country for _, country in members}))
    pairs = coverage.all_pairs(members)
    pairs[name] = coverage.flows_of_pairs(flows, pairs, published.covers(pairs) if published.covers else True)
    return replace(published, table=replace(published.table, cells=pairs), sparse=False)


def _split(conditions: Conditions | None, file: Recognised) -> tuple[Conditions, Conditions]:
    """Separate the conditions on the files' own columns from those on the tidy table's."""
    own: dict[str, tuple[str, ...]] = {}
    others: dict[str, tuple[str, ...]] = {}
    for name, values in (conditions or {}).items():
        in_file = any(download.header.has(name) for download in file.downloads)
        (own if in_file else others)[name] = values
    return own, others


def _read(file: Recognised, choices: Choices, log: Log) -> Published:
    log.inform(
        "publisher",
        f"{name_of(file.downloads)} is from {file.publisher.NAME}; its countries are given ISO3 codes.",
        name_of(file.downloads),
    )
    return file.publisher.read(file.downloads, choices, log)


def optional_columns(columns: Named, published: Published, variables: Collection[str] | None) -> set[str]:
    """Return the publisher's columns that may have gaps in a complete subnetwork."""
    needed = published.main if variables is None else variables
    if needed is None:
        return set()
    return {name for name, column in columns if {fold(name), fold(column.heading)}.isdisjoint(map(fold, needed))}


def names_of(labels: Collection[str]) -> dict[str, str]:
    """Return the name of each label that is ISO's letters."""
    codes = {label: countries.to_iso3(label, "iso3") or countries.to_iso3(label, "iso2") for label in labels}
    return {label: countries.names()[code] for label, code in codes.items() if code}


def join_table(opened: Opened, joiner: Joiner, flows_are_published: bool) -> tuple[Named, Published | None]:
    """Return a table's covariates and, for a publisher's table, also the result of its reader."""
    file = opened.file
    if not isinstance(file, Recognised):
        return [] if file is None else joiner.join(opened.role, file), None
    if not flows_are_published and not _are_iso(joiner.labels.spell(joiner.flows.listed)):
        return joiner.join(opened.role, _as_it_stands(file, opened.role, joiner)), None

    log = joiner.log
    labels = joiner.labels
    published = _read(file, Choices(decimal=joiner.options.decimal, renamed=partial(_renamed, labels)), log)
    table = published.table
    if file.publisher.KIND == "flows":
        name = opened.stem or published.variable
        log.inform("flows as covariate", f"{table.name}: its flows are the variable {quote(name)}.", table.name, name)
        table = replace(table, cells=table.cells[["year", *ENDS]].assign(**{name: table.cells["value"]}))
        published = replace(published, table=table, main=None)
    labels.renamed.update(labels.rename.keys() & published.old_codes.keys())  # the publisher's reader has seen to it
    keys: list[str] = ["country"] if opened.role == "nodes" else list(ENDS)
    table = _own_rows_first(_with_labels_of(joiner.panel, published, keys, labels, log), keys, labels, log)
    if published.sparse:
        table = _sparse_for_panel(replace(published, table=table), keys, joiner)
    role = "nodes" if opened.role == "nodes" else "sparse pairs" if published.sparse else "pairs"
    by_tidy_keys = replace(joiner.options, exporter_column=(), importer_column=(), country_column=("country",))
    columns = replace(joiner, options=by_tidy_keys, translated=True).join(role, table)
    if role != "sparse pairs":
        covered = {labels.rename.get(label, label) for key in keys for label in table.cells[key].unique()}
        _note_lacking(table.name, sorted(set(joiner.panel.labels) - covered), joiner.panel, log)
    return columns, published


def _sparse_for_panel(published: Published, keys: list[str], joiner: Joiner) -> Table:
    """Complete a sparse table under the user's new labels, and give it back the old ones, which the joiner renames."""
    rename = joiner.labels.rename
    joiner.labels.renamed.update(rename.keys() & countries.names())  # every country has a value, if only 0
    renamed = _relabelled(published.table, keys, rename)
    table = coverage.complete_sparse(replace(published, table=renamed), keys, joiner.panel, rename, joiner.log)
    return _relabelled(table, keys, {new: old for old, new in rename.items() if new in rename})


def _relabelled(table: Table, keys: list[str], labels: Mapping[str, str]) -> Table:
    return replace(table, cells=table.cells.assign(**{key: table.cells[key].replace(dict(labels)) for key in keys}))


def _are_iso(labels: Collection[str]) -> bool:
    """Say whether most labels are ISO's letters or countries' names, and not another system's that look like them."""
    return system_of(labels) in (None, "iso3") and sum(map(countries.is_country, labels)) > len(labels) / 2


def _as_it_stands(file: Recognised, role: str, joiner: Joiner) -> Table:
    """Leave a publisher's table to the general reader, since the flows may be in the publisher's own codes."""
    download = file.downloads[0]
    finding = f"{download.name} is from {file.publisher.NAME}, but the flows' labels are neither ISO letters nor names"
    if file.publisher.KIND == "flows" or not is_header(download.header.headings, joiner.options, role == "nodes"):
        raise InputError(f"{finding} of countries. Give the flows ISO3 codes.")
    joiner.log.caution(
        "not translated", f"{finding}, so it is read as it stands, with nothing translated or blanked.", download.name
    )
    return download.whole()


def _with_labels_of(panel: Panel, published: Published, keys: list[str], labels: Labels, log: Log) -> Table:
    """Give each row the flows' own label for its country, such as ROM or Romania for ROU."""
    table = published.table
    present = {code for key in keys for code in table.cells[key].unique()}
    meant = {label: countries.identify(label) or published.old_codes.get(label) for label in panel.labels}
    links = {(code, label) for label, code in meant.items() if code in present and code not in labels.rename}
    if respelled := sorted(f"{code} is {quote(label)}" for code, label in links if code != label):
        log.inform("labels translated", f"{table.name}: in the flows, {listing(respelled, quoted=False)}.", table.name)
    links |= {(code, code) for code in present - {code for code, _ in links}}
    if respelled:
        label_of = pd.DataFrame(sorted(links), columns=["code", "label"]).set_index("code")["label"]
        for key in keys:
            rows = pd.DataFrame({"code": table.cells[key].to_numpy()}).join(label_of, on="code")
            table = replace(table, cells=table.cells.iloc[rows.index].assign(**{key: rows["label"].to_numpy()}))
    return table


def _own_rows_first(table: Table, keys: list[str], labels: Labels, log: Log) -> Table:
    """Where a country is renamed to one that has a row of its own, as SRB has in 2006 beside SCG, keep that row."""
    is_renamed = table.cells[keys].isin(list(labels.rename))
    if not is_renamed.any(axis=None):
        return table
    renamed = _relabelled(table, keys, labels.rename).cells[keys].reset_index(drop=True)
    if "year" in table.cells:
        renamed["year"] = table.cells["year"].to_numpy()
    elif keys == ["country"]:  # with a row for each series, which the general reader checks
        return table
    order = np.argsort(is_renamed.sum(axis=1).to_numpy(), kind="stable")
    yields = renamed.iloc[order].duplicated().sort_index().to_numpy() & is_renamed.any(axis=1).to_numpy()
    if yields.any():
        old = sorted(labels.rename.keys() & set(table.cells[keys].to_numpy()[yields].ravel()))
        labels.renamed.update(old)
        log.inform(
            "old labels not used",
            f"{table.name}: rows of {listing(old)} are not used where the new label has its own.",
            table.name,
        )
    return table.take(~yields)


def _note_lacking(table: str, lacking: list[str], panel: Panel, log: Log) -> None:
    """Note the countries of the flows that a publisher does not cover, with their share of the volume."""
    if not lacking:
        return
    volume = np.zeros(len(panel.labels))
    for year in panel.years:
        pairs = panel.pairs(year)
        flows = np.nan_to_num(panel.columns[panel.value].for_pairs(year, pairs)).clip(0)
        for end in ENDS:
            volume += np.bincount(pairs.in_panel(end), flows, len(volume))
    shares = pd.Series(volume / (volume.sum() or 1.0), index=list(panel.labels))[lacking]
    largest_first = shares.sort_values(ascending=False, kind="stable")
    words = (f"{label} ({percent(share)})" for label, share in largest_first.items())
    log.inform(
        "countries lacking",
        f"{table} has nothing on these countries of the flows, which have {percent(shares.sum())} of exports plus "
        f"imports: {listing(words, 8, quoted=False)}.",
        table,
    )
