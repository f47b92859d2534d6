"""Match tables of countries and of pairs to the flows, and turn them into a panel's columns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from censar.common.arguments import argument, flagged, setting
from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import listing, quote, spans
from censar.data.columns import ENDS, Column, End, TableKeys
from censar.data.messages import Log
from censar.data.panel import Panel
from censar.data.reading.flows import FlowTable
from censar.data.reading.keys import Keyed, KeyedTable, Labels, read_keys
from censar.data.reading.layout import node_layout, pair_layout, side_of_nodes, with_likely_year, with_sides
from censar.data.reading.network import index_rows
from censar.data.reading.options import ReadingOptions
from censar.data.reading.repeats import Repeats
from censar.data.reading.undirected import single_pairs
from censar.data.spellings import ambiguous_label, mismatch, padded_matches, same_country
from censar.data.tables.cells import Table, blank, differ, find, fold
from censar.data.tables.numbers import Parsed, parse_columns

Named = list[tuple[str, Column]]
_Part = tuple[Keyed, dict[str, Parsed]]  # some of a table's columns, with their rows
_MISSING_CODES = (-66, -77, -88, -99, -999, -9999)


@dataclass(frozen=True)
class Match:
    """A covariate table, ``keyed``, beside the labels of the flows and those of them that are in the network."""

    keyed: Keyed
    flows_name: str
    in_flows: set[str]
    needed: set[str]

    @cached_property
    def in_table(self) -> set[str]:
        return set(self.keyed.labels.spell(self.keyed.countries()))

    @cached_property
    def lacking(self) -> list[str]:
        return sorted(self.needed - self.in_table)

    @cached_property
    def unmatched(self) -> list[str]:
        return sorted(self.in_table - self.in_flows)

    @cached_property
    def respelled(self) -> dict[str, str]:
        """The unmatched labels that are surely a country of the network under another label."""
        return same_country(sorted(self.needed), self.unmatched)

    def check(self, log: Log, may_lack: bool, sides: Sequence[set[str]] = ()) -> None:
        """Refuse a table that lacks countries, unless it has all of one of the network's ``sides``."""
        self._check_same_labels()
        if self.lacking and not may_lack and not any(side <= self.in_table for side in sides):
            remedy = (
                f"Otherwise add them, leave them out with {setting('exclude', ...)}, or keep the countries that have "
                f"all data with {setting('complete')}."
            )
            raise InputError(f"{self._lacks()} {self._other_codes() or remedy}")
        self._note_second_spelling(log.caution)
        self._note_unmatched(log)

    def check_sparse(self, log: Log) -> None:
        """In a sparse table, rows that are passed over would turn into zeros, not into a refusal."""
        self._check_same_labels()
        self._note_second_spelling(log.problem)
        self._note_unmatched(log)
        self._note_zeros(log)

    def _note_zeros(self, log: Log) -> None:
        if self.lacking and not self.unmatched:
            source = self.keyed.table.name
            log.inform(
                "countries without rows",
                f"{source} has no row for {listing(self.lacking)}, whose pairs therefore all have 0.",
                source,
            )

    def _check_same_labels(self) -> None:
        if clash := ambiguous_label(self.in_flows, self.in_table, self.needed):
            raise InputError(f"{self.keyed.table.name}: {clash}. Recode one table, so that both use the same system.")
        numbers = [self.keyed.labels.numbers[label] for label in self.needed]
        any_row = (np.isin(self.keyed.first, numbers) & np.isin(self.keyed.second, numbers)).any()
        if self.lacking and (not any_row or not set(self.lacking).isdisjoint(self.respelled.values())):
            raise InputError(f"{self._lacks()} Both tables must use the same labels.")

    def _lacks(self) -> str:
        source = self.keyed.table.name
        return (
            f"{source} lacks countries of the flows. {mismatch(self.lacking, self.unmatched, self.flows_name, source)}"
        )

    def _other_codes(self) -> str:
        """Dropping the unmatched countries is no remedy if the others match by accident."""
        if min(len(self.lacking), len(self.unmatched)) < max(3, len(self.needed) / 3):
            return ""
        return (
            "So many differ that the tables may use different codes. Then a label that both have may mean different "
            "countries, so recode one table."
        )

    def _note_second_spelling(self, record: Callable[..., None]) -> None:
        if not self.respelled:
            return
        old, new = next(iter(self.respelled.items()))
        place = self.keyed.place_of(old)
        record(
            "second spelling",
            f"{place}: {quote(old)} looks like another spelling of {quote(new)}. If it is, use "
            f"{setting('rename', {old: new})}; if not, rename it to something distinct.",
            old,
        )

    def _note_unmatched(self, log: Log) -> None:
        if self.lacking and self.unmatched:
            log.caution("countries lacking", f"{self._lacks()} {self._other_codes()}".strip(), self.keyed.table.name)
        elif self.unmatched:
            source = self.keyed.table.name
            log.inform(
                "countries ignored",
                f"{source}: countries that the flows do not have were ignored: {listing(self.unmatched)}.",
                source,
            )


class TranslatedMatch(Match):
    """A publisher's table. Its labels are sure, so a country that it lacks is not there under another spelling."""

    @cached_property
    def unmatched(self) -> list[str]:
        return []

    def check(self, log: Log, may_lack: bool, sides: Sequence[set[str]] = ()) -> None:
        if self.lacking and not may_lack and not any(side <= self.in_table for side in sides):
            raise InputError(
                f"{self.keyed.table.name} lacks countries of the flows: {listing(self.lacking)}. Keep the countries "
                f"that have all data with {setting('complete')}, leave these out with {setting('exclude', ...)}, or "
                f"join a former state to its successor with {setting('rename', ...)}."
            )

    def check_sparse(self, log: Log) -> None:
        self._note_zeros(log)


def with_covariates(panel: Panel, covariates: Named, log: Log) -> Panel:
    """Add the columns, but withhold a name that two tables give, since a formula could mean either."""
    flows = panel.columns[panel.value]
    columns = dict(panel.columns)
    withheld = dict(panel.withheld)
    owners = {fold(panel.value): (panel.value, flows)}
    for name, column in covariates:
        first_name, first = owners.setdefault(fold(name), (name, column))
        clash = f"Both {first.rows.source} and {column.rows.source} give a column {quote(name)}"
        if name in (*ENDS, "year"):
            log.inform(
                "column not used",
                f"{column.rows.source}: the column {quote(name)} is not used; another is the {name}.",
                column.rows.source,
                name,
            )
        elif first is column or (first.rows is column.rows and first_name != name):
            columns[name] = column
        elif first is flows:
            log.problem(
                "column given twice",
                f"{clash}, which is the flows. Rename it in {column.rows.source}.",
                column.rows.source,
                name,
            )
        else:
            columns.pop(first_name, None)
            withheld[first_name] = f"{clash}. Rename or remove one of them."
            log.caution("column given twice", f"{clash}, so it was left out.", name)
    return replace(panel, columns=columns, withheld=withheld)


def columns_of(rows: TableKeys, parsed: dict[str, Parsed], log: Log, absent: float = np.nan) -> Named:
    """Return a table's variables as columns, and note numbers that look like codes for missing values."""
    for name, column in parsed.items():
        if column.values.dtype != object:
            low = np.unique(column.values[column.values < -50])
            if 0 < len(low) <= 3 and np.isin(low, _MISSING_CODES).all():
                log.caution(
                    "likely missing codes",
                    f"{rows.source}, column {quote(name)} holds {listing(map(int, low), quoted=False)}, "
                    "taken as numbers. If they are codes for missing values, blank them.",
                    rows.source,
                    name,
                )
    return [
        (name, Column(rows, column.values, name, absent=absent, fault=column.fault, levels=column.levels))
        for name, column in parsed.items()
    ]


@dataclass(frozen=True)
class Joiner:
    """Matches covariate tables to a panel of flows."""

    panel: Panel
    flows: FlowTable
    labels: Labels
    options: ReadingOptions
    log: Log
    translated: bool = False  # the tables are publishers', so their labels are sure to be the flows'

    def beside_flows(self) -> Named:
        """Return the other columns of the table of flows."""
        return columns_of(self.panel.columns[self.panel.value].rows, self.flows.covariates, self.log)

    def join(self, role: str, table: Table) -> Named:
        """Return a table's columns."""
        return self._nodes(table) if role == "nodes" else self._pairs(table, sparse=role == "sparse pairs")

    @cached_property
    def _sides(self) -> dict[End, set[str]]:
        """The countries that are the exporter of some pair, and those that are the importer of one."""
        sides: dict[End, set[str]] = {end: set() for end in ENDS}
        for year in self.panel.years:
            pairs = self.panel.pairs(year)
            for end in ENDS:
                sides[end].update(self.panel.labels[at] for at in np.flatnonzero(np.bincount(pairs.in_panel(end))))
        return dict.fromkeys(ENDS, set.union(*sides.values())) if self.options.undirected else sides

    def _nodes(self, table: Table) -> Named:
        countries = set(self.panel.labels)
        countries |= {old for old, new in self.labels.rename.items() if new in countries}
        key = side_of_nodes(table, self.flows.layout.ends, self.options) if self.options.bipartite else None
        options = self.options if key is None else replace(self.options, country_column=key[:1])
        layout = with_likely_year(node_layout(table, options, countries, self.log), self.log)
        if key is not None:
            layout = with_sides(layout, key[1:])
        whole = self._keys(layout)
        match = self._match(whole)
        match.check(self.log, may_lack=bool(self.options.complete), sides=list(self._sides.values()))
        keyed = self._inside(whole)
        parsed = parse_columns(keyed.table, self._variables(layout), self.options.decimal, self.log)
        rows = self._rows(keyed, match)
        named = []
        for name, column in columns_of(rows, parsed, self.log):
            with_value = {self.panel.labels[at] for at in np.unique(rows.first[~pd.isna(column.values)])}
            # Suppliers may have variables that buyers lack, and may share a name with one of theirs.
            ends = [end for end in ENDS if not with_value.isdisjoint(self._sides[end])]
            named += [(f"{name}_{end}", replace(column, side=end)) for end in ends or ENDS]
        return named

    def _pairs(self, table: Table, sparse: bool) -> Named:
        layout = pair_layout(table, self.options, self.log)
        layout = with_likely_year(layout, self.log, self.panel.years if sparse else ())
        if self.options.bipartite:
            layout = with_sides(layout)
        if layout.matrix:  # a blank cell is a pair that is not listed, as in a triangle
            layout = replace(layout, table=layout.table.take(~blank(layout.table.cells[layout.columns[0]])))
        if sparse and not layout.columns and table.stem:
            self.log.inform(
                "bare pairs",
                f"{table.name} lists only pairs, so {quote(table.stem)} is 1 for each of them.",
                table.name,
            )
            layout = replace(layout, table=replace(table, cells=layout.table.cells.assign(**{table.stem: 1.0})))
        whole = self._keys(layout)
        if (whole.first == whole.second).all():
            raise InputError(f"{table.name} lists no pair of two different countries. Check its columns.")
        whole = whole.take(whole.first != whole.second)
        match = self._match(whole)
        if sparse:
            match.check_sparse(self.log)
        else:
            match.check(self.log, may_lack=bool(self.options.complete))
        keyed = self._inside(whole)
        parsed = parse_columns(keyed.table, self._variables(layout), self.options.decimal, self.log)
        parts = (
            self._undirected(keyed, parsed) if self.options.undirected else self._directed(whole, keyed, parsed, sparse)
        )
        covered = self._sparse_years(whole, list(parsed)) if sparse else {}
        named = []
        for part, columns in parts:
            rows = self._rows(part, match)
            rows = replace(rows, by_year=covered | rows.by_year)
            named += columns_of(rows, columns, self.log, 0.0 if sparse else np.nan)
        return named

    def _directed(self, whole: Keyed, keyed: Keyed, parsed: dict[str, Parsed], sparse: bool) -> list[_Part]:
        """Return the columns that hold as they are listed, and those that hold both ways."""
        once = not whole.listed_both_ways().any() and not self._runs_like_the_flows(keyed)
        once &= not (self.translated and sparse)  # a publisher's reader lists each direction that holds
        mirrored = self._symmetric(keyed.table.name, list(parsed), once, sparse)
        one_way = {name: column for name, column in parsed.items() if name not in mirrored}
        both_ways = {name: parsed[name] for name in mirrored}
        return [(keyed, one_way), self._mirror(keyed, both_ways)]

    def _undirected(self, keyed: Keyed, parsed: dict[str, Parsed]) -> list[_Part]:
        """A publisher's table has many columns, so there one that has a direction is only left out."""
        single = single_pairs(keyed, parsed, self.log)
        for name, refusal in (single.unequal | single.one_sided).items():
            if self.translated and single.columns:
                finding = f"{keyed.table.name}: left out {quote(name)}, which has a direction."
                self.log.inform("directed column left out", finding, keyed.table.name, name)
            else:
                self.log.problem("unequal directions", refusal, keyed.table.name, name)
        return [(single.keyed, single.columns)]

    def _runs_like_the_flows(self, keyed: Keyed) -> bool:
        """In a bipartite network, rows that all go from an exporter to an importer need no reverse."""
        return self.panel.bipartite and self._sides["exporter"].issuperset(self.labels.spell(np.unique(keyed.first)))

    def _sparse_years(self, whole: Keyed, names: list[str]) -> dict[int | None, Array]:
        """Return an empty list of rows for each year that a sparse table covers."""
        source = whole.table.name
        if whole.years is None:
            self.log.inform("sparse table", f"{source}: absent pairs have 0 for {listing(names)}.", source)
            return {}
        listed = np.unique(whole.years).tolist()
        lists_each_year = self.translated or whole.table.origin is not None  # a publisher's table, or a wide one
        covered = listed if lists_each_year else range(listed[0], listed[-1] + 1)
        self.log.inform(
            "sparse table", f"{source}: absent pairs have 0 for {listing(names)} in {spans(covered)}.", source
        )
        if empty := set(covered).difference(listed):
            self.log.caution(
                "years without rows", f"{source} has no row in {spans(empty)}, so all pairs have 0 then.", source
            )
        return {year: np.zeros(0, dtype=np.intp) for year in covered}

    def _rows(self, keyed: Keyed, match: Match) -> TableKeys:
        return replace(index_rows(keyed, self.labels.positions(self.panel.labels)), unmatched=tuple(match.unmatched))

    def _variables(self, layout: KeyedTable) -> list[str]:
        table = layout.table
        if not layout.columns:
            raise InputError(
                f"{table.name} has only key columns, and no variable. Add one; a bare list of pairs can be "
                f"given as {flagged('sparse_pairs=dict(name=table)', 'sparse_pairs')}."
            )
        if table.named and table.stem not in layout.columns:
            raise InputError(
                f"{table.name} names its own columns ({listing(layout.columns)}), so give it without the "
                f"name {quote(table.stem)}, which is for a matrix or a table that is wide by year."
            )
        return layout.columns

    def _keys(self, layout: KeyedTable) -> Keyed:
        source = layout.table.name
        theirs = {label for end in layout.ends for label in self.labels.of_column(layout.table, end)[1]}
        aliases = padded_matches({*self.labels.spell(self.flows.listed), *self.panel.labels}, theirs)
        if aliases:
            matched = listing((f"{quote(old)} is {quote(new)}" for old, new in sorted(aliases.items())), quoted=False)
            self.log.inform(
                "leading zeros",
                f"{source}: codes were matched to the flows' apart from leading zeros: {matched}.",
                source,
            )
        keyed = read_keys(layout, self.labels, self.log, aliases)
        if keyed.years is None or self.flows.keyed.years is not None:
            return keyed
        years = np.unique(keyed.years).tolist()
        if len(years) > 1:
            raise InputError(
                f"{source} has the years {spans(years)}, but {self.flows.keyed.table.name} has no year. Give "
                f"the flows a year column, or keep one year of {source}."
            )
        self.log.inform(
            "year assumed", f"{source} is of {years[0]}, which is taken to be the year of the flows.", source
        )
        return replace(keyed, years=None)

    def _match(self, whole: Keyed) -> Match:
        return (TranslatedMatch if self.translated else Match)(
            keyed=whole,
            flows_name=self.flows.keyed.table.name,
            in_flows={*self.labels.spell(self.flows.listed), *self.panel.labels},
            needed=self._sides["exporter"] | self._sides["importer"],
        )

    def _inside(self, whole: Keyed) -> Keyed:
        """Keep the rows about the chosen countries, which must have a key each."""
        chosen = self.labels.positions(self.panel.labels) >= 0
        keyed = whole.take(chosen[whole.first] & chosen[whole.second])
        if repeats := Repeats.of(keyed):
            remedy = repeats.year_remedy() or "Keep one row for each."
            raise InputError(f"{repeats.describe()} {remedy}")
        return keyed

    def _symmetric(self, source: str, names: list[str], once: bool, sparse: bool) -> list[str]:
        """Return the columns whose value holds in both directions."""
        said = [name for name in names if find(name, self.options.symmetric)]
        unsaid = [name for name in names if name not in said and not find(name, self.options.directed)]
        if once and sparse and unsaid:
            raise InputError(
                f"{source} lists no pair in both directions. If a row holds for both, as an alliance does, "
                f"use {setting('symmetric', unsaid)}; if the other direction is 0, use "
                f"{setting('directed', unsaid)}."
            )
        mirrored = said + unsaid if once else said
        if mirrored:
            self.log.inform(
                "pairs mirrored", f"{source}: a pair listed once has the same {listing(mirrored)} both ways.", source
            )
        return mirrored

    def _mirror(self, keyed: Keyed, parsed: dict[str, Parsed]) -> _Part:
        if not parsed:
            return keyed, parsed
        _, here, there = np.intersect1d(keyed.key(), keyed.key(reverse=True), return_indices=True)
        for name, column in parsed.items():
            if (clash := differ(column.values[here], column.values[there])).any():
                at = np.array([here[np.argmax(clash)], there[np.argmax(clash)]])
                raise InputError(
                    f"{keyed.table.name}, rows {listing(keyed.table.cells.index[at], quoted=False)}: "
                    f"{quote(name)} of {keyed.describe(at[0])} differs from the reverse pair's, "
                    f"so it is not {argument('symmetric')}. Correct one, or leave the option out."
                )
        both, origins = keyed.both_ways()
        return both, {name: replace(column, values=column.values[origins]) for name, column in parsed.items()}
