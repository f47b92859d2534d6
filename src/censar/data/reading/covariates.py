"""Match tables of countries and of pairs to the flows, and turn them into a panel's columns."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from censar.common.arguments import flagged, setting
from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import listing, quote, spans
from censar.data.columns import ENDS, Column, End, TableKeys
from censar.data.messages import Log
from censar.data.panel import Panel
from censar.data.reading.flows import FlowTable
from censar.data.reading.keys import Keyed, read_keys
from censar.data.reading.layout import node_layout, pair_layout, side_of_nodes, with_likely_year, with_sides
from censar.data.reading.repeats import check_no_repeats
from censar.data.spellings import ambiguous_label, mismatch, padded_matches, same_country
from censar.data.tables.cells import Table, blank, fold
from censar.data.tables.numbers import parse_columns

Named = list[tuple[str, Column]]
_MISSING_CODES = (-66, -77, -88, -99, -999, -9999)
_MAX_MISSING_CODES = 3  # in one column
_CODES_BELOW = -50  # a column whose only values below this are such codes probably means them so
_MIN_MISMATCHES = 3  # on both sides, to suggest another system of codes


def columns_of(keyed: Keyed, rows: TableKeys, absent: float = np.nan) -> Named:
    """Return a table's variables as columns, and note numbers that look like codes for missing values."""
    named = []
    for name, column in keyed.columns.items():
        low = [] if column.values.dtype == object else np.unique(column.values[column.values < _CODES_BELOW]).tolist()
        if 0 < len(low) <= _MAX_MISSING_CODES and set(low).issubset(_MISSING_CODES):
            finding = f"holds {listing(map(int, low), quoted=False)}, taken as numbers."
            log = keyed.table.log.of_column(name)
            log.it.caution("likely missing codes", f"{finding} If they are codes for missing values, blank them.")
        named.append((name, Column(rows, column.values, name, absent=absent, fault=column.fault, levels=column.levels)))
    return named


def with_covariates(panel: Panel, covariates: Named, log: Log) -> Panel:
    """Add the columns, but withhold a name that two tables give, since a formula could mean either."""
    flows = panel.columns[panel.value]
    columns = dict(panel.columns)
    withheld = dict(panel.withheld)
    owners = {fold(panel.value): (panel.value, flows)}
    for name, column in covariates:
        source = column.rows.source
        first_name, first = owners.setdefault(fold(name), (name, column))
        clash = f"Both {first.rows.source} and {source} give a column {quote(name)}"
        if name in (*ENDS, "year"):
            log.about(source).inform("column not used", f"the column {quote(name)} is not used; another is the {name}.")
        elif first is column or (first.rows is column.rows and first_name != name):
            columns[name] = column
        elif first is flows:
            log.problem("column given twice", f"{clash}, which is the flows. Rename it in {source}.", source, name)
        else:
            columns.pop(first_name, None)
            withheld[first_name] = f"{clash}. Rename or remove one of them."
            log.caution("column given twice", f"{clash}, so it was left out.", source, name)
    return replace(panel, columns=columns, withheld=withheld)


@dataclass(frozen=True)
class Joiner:
    """Matches covariate tables to a panel of flows."""

    panel: Panel
    flows: FlowTable
    published: bool = False  # the tables are publishers', so their labels are sure to be the flows'

    def join(self, role: str, table: Table) -> Named:
        """Return a table's columns."""
        return self._nodes(table) if role == "nodes" else self._pairs(table, sparse=role == "sparse pairs")

    @cached_property
    def _sides(self) -> dict[End, set[str]]:
        """The countries that can be the exporter of some pair, and those that can be the importer of one."""
        sides: dict[End, set[str]] = {end: set() for end in ENDS}
        for year in self.panel.years:
            pairs = self.panel.pairs(year)
            for end in ENDS:
                countries = pd.unique(pairs.in_panel(end)) if end in pairs.rows.sides else pairs.members
                sides[end].update(self.panel.labels[at] for at in countries)
        return sides

    @cached_property
    def _known(self) -> set[str]:
        """The labels of the flows, whether or not they were chosen."""
        return {*self.flows.listed, *self.panel.labels}

    def _nodes(self, table: Table) -> Named:
        options = self.flows.options
        countries = set(self.panel.labels)
        countries |= {old for old, new in self.flows.keyed.labels.rename.items() if new in countries}
        key = side_of_nodes(table, self.flows.keyed.table.ends, options) if options.bipartite else None
        table = with_likely_year(node_layout(replace(table, ends=key[:1]) if key else table, options, countries))
        whole = self._keys(with_sides(table, key[1:]) if key else table)
        self._check_labels(whole, enough=self._sides.values())
        keyed = self._parsed(whole)
        rows = keyed.for_panel(self.panel.labels)
        named = []
        for name, column in columns_of(keyed, replace(rows, unmatched=self._unmatched(whole))):
            with_value = {self.panel.labels[at] for at in np.unique(rows.first[~pd.isna(column.values)])}
            # Suppliers may have variables that buyers lack, and may share a name with one of theirs.
            ends = [end for end in ENDS if not with_value.isdisjoint(self._sides[end])]
            named += [(f"{name}_{end}", replace(column, side=end)) for end in ends or ENDS]
        return named

    def _pairs(self, table: Table, sparse: bool) -> Named:
        table = with_likely_year(pair_layout(table, self.flows.options), self.panel.years if sparse else ())
        if self.flows.options.bipartite:
            table = with_sides(table)
        if table.matrix:  # a blank cell is a pair that is not listed, as in a triangle
            table = table.take(~blank(table.cells[table.variables[0]]))
        if sparse and not table.variables and table.stem:
            table.log.it.inform("bare pairs", f"lists only pairs, so {quote(table.stem)} is 1 for each of them.")
            table = table.assign({table.stem: 1.0})
        whole = self._keys(table)
        if whole.is_self_pair.all():
            raise InputError(f"{table.name} lists no pair of two different countries. Check its columns.")
        whole = whole.take(~whole.is_self_pair)
        self._check_labels(whole, sparse=sparse)
        keyed = self._parsed(whole)
        # In a bipartite network, rows that all go from an exporter to an importer need no reverse.
        are_forward = self.panel.bipartite and keyed.labels.marked(self._sides["exporter"])[keyed.first].all()
        lacks_reverse = not are_forward and not whole.listed_both_ways().any()
        parts = self.flows.listing.covariate_rows(keyed, lacks_reverse, sparse, self.published)
        covered = self._sparse_years(whole) if sparse else {}
        named = []
        for part in parts:
            rows = part.for_panel(self.panel.labels)
            rows = replace(rows, by_year=covered | rows.by_year, unmatched=self._unmatched(whole))
            named += columns_of(part, rows, 0.0 if sparse else np.nan)
        return named

    def _sparse_years(self, whole: Keyed) -> dict[int | None, Array]:
        """Return an empty list of rows for each year that a sparse table covers."""
        table = whole.table
        listed = covered = [] if whole.years is None else np.unique(whole.years).tolist()
        if listed and not self.published and table.origin is None:  # a publisher's table or a wide one lists each year
            covered = list(range(listed[0], listed[-1] + 1))
        when = f" in {spans(covered)}" if covered else ""
        table.log.inform("sparse table", f"absent pairs have 0 for {listing(table.variables)}{when}.")
        if empty := spans(set(covered).difference(listed)):
            table.log.it.caution("years without rows", f"has no row in {empty}, so all pairs have 0 then.")
        return {year: np.zeros(0, dtype=np.intp) for year in covered}

    def _keys(self, table: Table) -> Keyed:
        """Read the keys, and bring the labels and the years to those of the flows."""
        flows = self.flows.keyed
        theirs = {label for end in table.ends for label in flows.labels.of_column(table, end)[1]}
        if aliases := padded_matches(self._known, theirs):
            matched = listing((f"{quote(old)} is {quote(new)}" for old, new in sorted(aliases.items())), quoted=False)
            table.log.inform("leading zeros", f"codes were matched to the flows' apart from leading zeros: {matched}.")
        keyed = read_keys(table, flows.labels, aliases)
        if keyed.years is None or flows.years is not None:
            return keyed
        years = np.unique(keyed.years).tolist()
        if len(years) > 1:
            raise InputError(
                f"{table.name} has the years {spans(years)}, but {flows.table.name} has no year. Give the flows a year "
                f"column, or keep one year of {table.name}."
            )
        table.log.it.inform("year assumed", f"is of {years[0]}, which is taken to be the year of the flows.")
        return replace(keyed, years=None)

    def _unmatched(self, whole: Keyed) -> tuple[str, ...]:
        return () if self.published else tuple(sorted(set(whole.occurring()) - self._known))

    def _check_labels(self, whole: Keyed, enough: Collection[set[str]] = (), sparse: bool = False) -> None:
        """Refuse a table that lacks countries, unless it is sparse or has all of one set in ``enough``."""
        log = whole.table.log
        in_table = set(whole.occurring())
        needed = set.union(*self._sides.values())
        lacking = sorted(needed - in_table)
        unmatched = list(self._unmatched(whole))
        respelled = same_country(sorted(needed), unmatched)
        finding = f"{log.name} lacks countries of the flows"
        remedy = (
            f"Otherwise add them, leave them out with {setting('exclude', ...)}, or keep the countries that have all "
            f"data with {setting('complete')}."
        )
        if self.published:  # a country that it lacks is not there under another spelling
            finding += f": {listing(lacking)}. Join a former state to its successor with {setting('rename', ...)}."
        else:
            if clash := ambiguous_label(self._known, in_table, needed):
                raise InputError(f"{log.name}: {clash}. Recode one table, so that both use the same system.")
            finding += f". {mismatch(lacking, unmatched, self.flows.keyed.table.name, log.name)}" if lacking else ""
            if lacking and (not whole.among(whole.labels.marked(needed)).any() or {*lacking} & {*respelled.values()}):
                raise InputError(f"{finding} Both tables must use the same labels.")
        if min(len(lacking), len(unmatched)) >= max(_MIN_MISMATCHES, len(needed) / 3):
            remedy = ""  # to drop the unmatched countries would keep those that match by accident
            finding += (
                " So many differ that the tables may use different codes. Then a label that both have may mean "
                "different countries, so recode one table."
            )
        if lacking and not (sparse or self.flows.options.complete or any(side <= in_table for side in enough)):
            raise InputError(f"{finding} {remedy}".strip())

        if respelled:  # in a sparse table, rows that are passed over would turn into zeros
            old, new = next(iter(respelled.items()))
            at_row = whole.table.at(whole.rows_of(old))
            (at_row.problem if sparse else at_row.caution)(
                "second spelling",
                f"{quote(old)} looks like another spelling of {quote(new)}. If it is, use "
                f"{setting('rename', {old: new})}; if not, rename it to something distinct.",
            )
        if lacking and unmatched:
            log.general.caution("countries lacking", finding, log.name)
        elif unmatched:
            log.inform("countries ignored", f"countries that the flows do not have were ignored: {listing(unmatched)}.")
        elif lacking and sparse:
            log.it.inform("countries without rows", f"has no row for {listing(lacking)}, whose pairs all have 0.")

    def _parsed(self, whole: Keyed) -> Keyed:
        """Keep the rows about the chosen countries, which must have a key each, and parse their variables."""
        keyed = whole.take(whole.among(whole.labels.marked(self.panel.labels)))
        check_no_repeats(keyed)
        table = keyed.table
        if not table.variables:
            raise InputError(
                f"{table.name} has only key columns, and no variable. Add one; a bare list of pairs can be "
                f"given as {flagged('sparse_pairs=dict(name=table)', 'sparse_pairs')}."
            )
        if table.named and table.stem not in table.variables:
            raise InputError(
                f"{table.name} names its own columns ({listing(table.variables)}), so give it without the "
                f"name {quote(table.stem)}, which is for a matrix or a table that is wide by year."
            )
        return replace(keyed, columns=parse_columns(table, table.variables))
