"""Read and check tables of countries and of pairs, and turn them into a panel's columns."""

from dataclasses import dataclass, replace

import numpy as np

from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import listing, quote, spans
from censar.data.columns import Column, Rows
from censar.data.messages import Log, option
from censar.data.reading.flows import Flows, repeated_key
from censar.data.reading.key_columns import Keyed, Layout, node_layout, pair_layout, read_keys
from censar.data.reading.labels import Labels, mismatch, same_country
from censar.data.reading.options import Options
from censar.data.tables.cells import Table, blank, find
from censar.data.tables.numbers import Parsed, parse_columns

_MISSING_CODES = (-66, -77, -88, -99, -999, -9999)


@dataclass(frozen=True)
class Joiner:
    """Matches covariate tables to the flows. ``places`` maps a chosen country's number to its position."""

    flows: Flows
    places: dict[int, int]
    labels: Labels
    options: Options
    log: Log

    def rows(self, keyed: Keyed, whole: Keyed | None = None) -> Rows:
        """Index the rows of ``keyed``, which are those of the ``whole`` table that matched."""
        place = np.full(len(self.labels.numbers), -1)
        place[list(self.places)] = list(self.places.values())
        numbers = keyed.table.cells.index.to_numpy(copy=True)
        rows = Rows.of(keyed.table.name, place[keyed.first], place[keyed.second], keyed.years, numbers)
        return rows if whole is None else replace(rows, strangers=tuple(self._strangers(whole)))

    def _strangers(self, keyed: Keyed) -> list[str]:
        return sorted(self.labels.spell(keyed.countries() - self.flows.listed))

    def columns(self, rows: Rows, parsed: dict[str, Parsed], absent: float = np.nan) -> list[tuple[str, Column]]:
        for name, column in parsed.items():
            if column.values.dtype != object:
                low = np.unique(column.values[column.values < -50])
                if 0 < len(low) <= 3 and np.isin(low, _MISSING_CODES).all():
                    self.log.notes.append(
                        f"{rows.source}, column {quote(name)} holds {listing(map(int, low), quoted=False)}, "
                        "taken as numbers. If they are codes for missing values, blank them."
                    )
        return [
            (name, Column(rows, column.values, name, absent=absent, fault=column.fault, levels=column.levels))
            for name, column in parsed.items()
        ]

    def nodes(self, table: Table) -> list[tuple[str, Column]]:
        countries = set(self.labels.spell(self.places))
        countries |= {old for old, new in self.options.rename.items() if new in countries}
        layout = node_layout(table, self.options.names, countries, self.log)
        whole = self._keys(layout)
        keyed = self._matched(layout, whole, sparse=False)
        parsed = parse_columns(keyed.table, self._variables(layout), self.options.decimal, self.log)
        return [
            (f"{name}_{side}", replace(column, side=side))
            for name, column in self.columns(self.rows(keyed, whole), parsed)
            for side in ("exporter", "importer")
        ]

    def pairs(self, table: Table, sparse: bool) -> list[tuple[str, Column]]:
        layout = pair_layout(table, self.options.names, self.log)
        if layout.matrix:  # a blank cell is a pair that is not listed, as in a triangle
            layout = replace(layout, table=layout.table.take(~blank(layout.table.cells[layout.columns[0]])))
        if sparse and not layout.columns and table.stem:
            self.log.notes.append(f"{table.name} lists only pairs, so {quote(table.stem)} is 1 for each of them.")
            layout = replace(layout, table=replace(table, cells=layout.table.cells.assign(**{table.stem: 1.0})))
        whole = self._keys(layout)
        if (whole.first == whole.second).all():
            raise InputError(f"{table.name} lists no pair of two different countries. Check its columns.")
        whole = whole.take(whole.first != whole.second)
        size = len(self.labels.numbers)
        once = not np.isin(whole.key(size), whole.key(size, reverse=True)).any()
        keyed = self._matched(layout, whole, sparse)
        parsed = parse_columns(keyed.table, self._variables(layout), self.options.decimal, self.log)
        mirrored = self._symmetric(table.name, list(parsed), once, sparse)
        plain = {name: column for name, column in parsed.items() if name not in mirrored}
        groups = [(keyed, plain), self._mirror(keyed, {name: parsed[name] for name in mirrored})]
        covered = [] if whole.years is None else list(range(whole.years.min(), whole.years.max() + 1))
        if sparse:
            when = f" in {spans(covered)}" if covered else ""
            self.log.notes.append(f"{table.name}: absent pairs have 0 for {listing(parsed)}{when}.")
            if whole.years is not None and (empty := set(covered).difference(np.unique(whole.years).tolist())):
                self.log.notes.append(f"{table.name} has no row in {spans(empty)}, so all pairs have 0 then.")
        result = []
        for part, columns in groups:
            rows = self.rows(part, whole)
            if sparse and covered:
                by_year: dict[int | None, Array] = {year: np.zeros(0, dtype=np.intp) for year in covered}
                rows = replace(rows, by_year=by_year | rows.by_year)
            result += self.columns(rows, columns, 0.0 if sparse else np.nan)
        return result

    def _variables(self, layout: Layout) -> list[str]:
        table = layout.table
        if not layout.columns:
            raise InputError(
                f"{table.name} has only key columns, and no variable. Add one; a bare list of pairs can be "
                "given as sparse_pairs={'name': table} (--sparse-pairs)."
            )
        if table.named and table.stem not in layout.columns:
            raise InputError(
                f"{table.name} names its own columns ({listing(layout.columns)}), so give it without the "
                f"name {quote(table.stem)}, which is for a matrix or a table that is wide by year."
            )
        return layout.columns

    def _keys(self, layout: Layout) -> Keyed:
        keyed = read_keys(layout, self.labels, self.log)
        if keyed.years is None or self.flows.keyed.years is not None:
            return keyed
        years, name = np.unique(keyed.years).tolist(), layout.table.name
        if len(years) > 1:
            raise InputError(
                f"{name} has the years {spans(years)}, but {self.flows.keyed.table.name} has no year. Give "
                f"the flows a year column, or keep one year of {name}."
            )
        self.log.notes.append(f"{name} is of {years[0]}, which is taken to be the year of the flows.")
        return replace(keyed, years=None)

    def _matched(self, layout: Layout, keyed: Keyed, sparse: bool) -> Keyed:
        """Keep the rows about the chosen countries, and report labels that match nothing."""
        name, flows = keyed.table.name, self.flows.keyed.table.name
        lacking = sorted(self.labels.spell(self.places.keys() - keyed.countries()))
        extra = self._strangers(keyed)
        respelled = same_country(self.labels.spell(self.places), extra)
        lacks = f"{name} lacks countries of the flows. {mismatch(lacking, extra, flows, name)}" if lacking else ""
        inside = np.isin(keyed.first, list(self.places)) & np.isin(keyed.second, list(self.places))
        if lacking and (not inside.any() or not set(lacking).isdisjoint(respelled.values())):
            raise InputError(f"{lacks} Both tables must use the same labels.")
        if lacking and not sparse and not self.options.complete:
            raise InputError(
                f"{lacks} Otherwise add them, leave them out with {option('exclude', ...)}, or keep the "
                f"countries that have all data with {option('complete')}."
            )
        if respelled:
            old, new = next(iter(respelled.items()))
            where = (keyed.first == self.labels.numbers[old]) | (keyed.second == self.labels.numbers[old])
            message = (
                f"{keyed.table.place(where)}: {quote(old)} looks like another spelling of {quote(new)}. If "
                f"it is, use {option('rename', {old: new})}; if not, rename it to something distinct."
            )
            # In a sparse table the rows that are passed over would turn into zeros, not into a refusal.
            (self.log.problems if sparse else self.log.notes).append(message)
        if lacking and extra:
            self.log.notes.append(lacks)
        elif lacking and sparse:
            self.log.notes.append(f"{name} has no row for {listing(lacking)}, whose pairs therefore all have 0.")
        elif extra:
            self.log.notes.append(f"{name}: countries that the flows do not have were ignored: {listing(extra)}.")
        keyed = keyed.take(inside)
        key = keyed.key(len(self.labels.numbers))
        if repeat := repeated_key(keyed, key, self.labels, nodes=len(layout.ends) == 1):
            raise InputError(f"{repeat} Keep one row for each.")
        return keyed

    def _symmetric(self, source: str, names: list[str], once: bool, sparse: bool) -> list[str]:
        """Return the columns whose value holds in both directions."""
        said = [name for name in names if find(name, self.options.symmetric)]
        unsaid = [name for name in names if name not in said and not find(name, self.options.directed)]
        if once and sparse and unsaid:
            raise InputError(
                f"{source} lists no pair in both directions. If a row holds for both, as an alliance does, "
                f"use {option('symmetric', unsaid)}; if the other direction is 0, use "
                f"{option('directed', unsaid)}."
            )
        mirrored = said + unsaid if once else said
        if mirrored:
            self.log.notes.append(f"{source}: a pair listed once has the same {listing(mirrored)} both ways.")
        return mirrored

    def _mirror(self, keyed: Keyed, parsed: dict[str, Parsed]) -> tuple[Keyed, dict[str, Parsed]]:
        if not parsed:
            return keyed, parsed
        size = len(self.labels.numbers)
        _, here, there = np.intersect1d(keyed.key(size), keyed.key(size, reverse=True), return_indices=True)
        for name, column in parsed.items():
            mine, theirs = column.values[here], column.values[there]
            if (clash := (mine != theirs) & ((mine == mine) | (theirs == theirs))).any():
                at = np.array([here[np.argmax(clash)], there[np.argmax(clash)]])
                raise InputError(
                    f"{keyed.table.name}, rows {listing(keyed.table.cells.index[at], quoted=False)}: "
                    f"{quote(name)} of {keyed.describe(at[0], self.labels)} differs from the reverse pair's, "
                    "so it is not symmetric (--symmetric). Correct one, or leave the option out."
                )
        single = np.setdiff1d(np.arange(len(keyed.first)), here)
        order = np.concatenate([np.arange(len(keyed.first)), single])
        both = replace(
            keyed.take(order),
            first=np.concatenate([keyed.first, keyed.second[single]]),
            second=np.concatenate([keyed.second, keyed.first[single]]),
        )
        return both, {name: replace(column, values=column.values[order]) for name, column in parsed.items()}
