"""Publishers' files as the tables of a panel: which options they take, and how their countries meet the flows'."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from censar.common.arguments import argument, setting
from censar.common.errors import InputError
from censar.common.phrases import listed, listing, quote
from censar.data import countries
from censar.data.columns import ENDS
from censar.data.panel import Panel
from censar.data.publishers import coverage
from censar.data.publishers.codes import percent, with_shares
from censar.data.publishers.contract import Files, Published
from censar.data.publishers.recognition import PUBLISHERS
from censar.data.reading.covariates import Joiner, Named
from censar.data.reading.keys import Labels
from censar.data.reading.layout import is_header
from censar.data.reading.network import volumes
from censar.data.reading.options import DECLARED, ReadingOptions
from censar.data.spellings import system_of
from censar.data.tables.cells import Table, fold

_OF_OWN_TABLES = ("reverse_column", "reported_by", "missing_codes", "bipartite")  # a publisher's file settles these


def check_options(file: Table | Files, options: ReadingOptions) -> None:
    """Refuse an option that would have no effect on these flows."""
    for keyword in filter(options.is_given, DECLARED):
        takers = [publisher for publisher in PUBLISHERS if keyword in getattr(publisher, "OPTIONS", ())]
        if takers and (isinstance(file, Table) or file.publisher not in takers):
            raise InputError(
                f"{argument(keyword)} is for the files of {listed(taker.NAME for taker in takers)}, and "
                f"{file.log.name} was not read as one. Leave it out; {setting('where', ...)} chooses rows of any table."
            )
        if isinstance(file, Files) and keyword in _OF_OWN_TABLES:
            raise InputError(
                f"{argument(keyword)} does not apply to {file.log.name}, a publisher's file. Leave it out."
            )


def read_published_flows(files: Files, options: ReadingOptions) -> tuple[Published, ReadingOptions]:
    """Return a publisher's flows, and the options that are left for the general reader."""
    where, tidy_where = _split(options.where, files)
    where_not, tidy_where_not = _split(options.where_not, files)
    published = replace(files, options=replace(options, where=where, where_not=where_not)).read()
    chooses_countries = not set(map(fold, [*tidy_where, *tidy_where_not])).isdisjoint(ENDS)
    if published.sparse and options.absent is None and (published.covers or chooses_countries):
        published = _with_zeros(published, options.balanced)
    name = options.value_column or "value"
    table = replace(published.table, cells=published.table.cells.rename(columns={"value": name}))
    if options.absent == "impossible":
        table = table.take(table.cells[name].notna().to_numpy())
    absent = options.absent or (None if published.sparse else "unknown")
    options = replace(options, value_column=name, where=tidy_where, where_not=tidy_where_not, absent=absent)
    return replace(published, table=table), options


def _split(conditions: Mapping | None, files: Files) -> tuple[dict, dict]:
    """Separate the conditions on the files' own columns from those on the tidy table's."""
    own: dict[str, tuple[str, ...]] = {}
    others: dict[str, tuple[str, ...]] = {}
    for name, values in (conditions or {}).items():
        in_file = any(download.header.has(name) for download in files.downloads)
        (own if in_file else others)[name] = values
    return own, others


def _with_zeros(published: Published, balanced: bool) -> Published:
    """List the zeros of a sparse table of flows, so that the pairs that it does not cover can be unknown."""
    flows = published.table.cells
    members = coverage.country_years(flows, *ENDS)
    if balanced:
        members = set(product(flows["year"].unique().tolist(), {country for _, country in members}))
    pairs = coverage.all_pairs(members)
    pairs["value"] = coverage.flows_of_pairs(flows, pairs, published.covers(pairs) if published.covers else True)
    return replace(published, table=replace(published.table, cells=pairs), sparse=False)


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


def join_table(role: str, stem: str | None, file: Table | Files, joiner: Joiner) -> tuple[Named, Published | None]:
    """Return a table's covariates and, for a publisher's table, also the result of its reader."""
    if isinstance(file, Table):
        return joiner.join(role, file), None
    if not joiner.flows.is_published and not _are_iso(joiner.flows.listed):
        return joiner.join(role, _as_it_stands(file, role, joiner.flows.options)), None

    labels = file.labels
    panel = joiner.panel
    published = file.read()
    table = replace(published.table, ends=("country",) if role == "nodes" else ENDS)
    if file.publisher.KIND == "flows":
        name = stem or published.variable
        table.log.inform("flows as covariate", f"its flows are the variable {quote(name)}.")
        table = replace(table, cells=table.cells[coverage.KEYS].assign(**{name: table.cells["value"]}))
        published = replace(published, main=None)
    labels.renamed.update(labels.rename.keys() & published.old_codes.keys())  # already done by the publisher's reader
    table = _own_rows_first(_with_labels_of(panel, table, published.old_codes, labels), labels)
    if published.sparse:  # completed under the user's new labels, and then given the old ones for the joiner to rename
        labels.renamed.update(labels.rename.keys() & countries.names())  # every country has a value, if only 0
        table = coverage.complete_sparse(_relabelled(table, labels.rename), published, panel, labels.rename)
        table = _relabelled(table, {new: old for old, new in labels.rename.items() if new in labels.rename})
    role = "nodes" if role == "nodes" else "sparse pairs" if published.sparse else "pairs"
    columns = replace(joiner, published=True).join(role, table)
    covered = {labels.rename.get(label, label) for end in table.ends for label in table.cells[end].unique()}
    if role != "sparse pairs" and not covered.issuperset(panel.labels):
        volume = pd.Series(volumes(panel, *panel.years), index=list(panel.labels))
        shares = volume[~volume.index.isin(covered)] / (volume.sum() or 1.0)
        finding = f"has nothing on these countries of the flows, which have {percent(shares.sum())} of the volume"
        table.log.it.inform("countries lacking", f"{finding}: {with_shares(shares)}.")
    return columns, published


def _relabelled(table: Table, labels: Mapping[str, str]) -> Table:
    return table.assign({end: table.cells[end].replace(dict(labels)) for end in table.ends})


def _are_iso(labels: Collection[str]) -> bool:
    """Say whether most labels are ISO's letters or countries' names, and not another system's that look like them."""
    return system_of(labels) in (None, "iso3") and sum(map(countries.is_country, labels)) > len(labels) / 2


def _as_it_stands(files: Files, role: str, options: ReadingOptions) -> Table:
    """Leave a publisher's table to the general reader, since the flows may be in the publisher's own codes."""
    finding = f"is from {files.publisher.NAME}, but the flows' labels are neither ISO letters nor names"
    if files.publisher.KIND == "flows" or not is_header(files.first.header.headings, options, role == "nodes"):
        raise InputError(f"{files.log.name} {finding} of countries. Give the flows ISO3 codes.")
    files.log.it.caution(
        "not translated", f"{finding}, so it is read as it stands, with nothing translated or blanked."
    )
    return files.first.whole()


def _with_labels_of(panel: Panel, table: Table, old_codes: Mapping[str, str], labels: Labels) -> Table:
    """Give each row the flows' own label for its country, such as ROM or Romania for ROU."""
    present = {code for end in table.ends for code in table.cells[end].unique()}
    meant = {label: countries.identify(label) or old_codes.get(label) for label in panel.labels}
    links = {(code, label) for label, code in meant.items() if code in present and code not in labels.rename}
    respelled = sorted(f"{code} is {quote(label)}" for code, label in links if code != label)
    if not respelled:
        return table
    table.log.inform("labels translated", f"in the flows, {listing(respelled, quoted=False)}.")
    links |= {(code, code) for code in present - {code for code, _ in links}}
    label_of = pd.DataFrame(sorted(links), columns=["code", "label"]).set_index("code")["label"]
    for end in table.ends:
        rows = pd.DataFrame({"code": table.cells[end].to_numpy()}).join(label_of, on="code")
        table = table.take(rows.index.to_numpy()).assign({end: rows["label"].to_numpy()})
    return table


def _own_rows_first(table: Table, labels: Labels) -> Table:
    """Where a country is renamed to one that has a row of its own, as SRB has in 2006 beside SCG, keep that row."""
    ends = list(table.ends)
    is_renamed = table.cells[ends].isin(list(labels.rename))
    has_year = "year" in table.cells
    if not is_renamed.any(axis=None) or (len(ends) == 1 and not has_year):  # a wide table repeats its keys anyway
        return table
    keys = _relabelled(table, labels.rename).cells[[*ends, "year"] if has_year else ends].reset_index(drop=True)
    order = np.argsort(is_renamed.sum(axis=1).to_numpy(), kind="stable")
    unused = keys.iloc[order].duplicated().sort_index().to_numpy() & is_renamed.any(axis=1).to_numpy()
    if old := sorted(labels.rename.keys() & set(table.cells[ends].to_numpy()[unused].ravel())):
        labels.renamed.update(old)
        table.log.inform("old labels not used", f"rows of {listing(old)} are not used where the new label has its own.")
    return table.take(~unused)
