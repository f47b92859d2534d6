"""How the labels of a covariate table meet those of the flows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from censar.common.errors import InputError
from censar.common.phrases import listing, quote
from censar.data.messages import Log, option
from censar.data.reading.keys import Keyed
from censar.data.reading.labels import Labels
from censar.data.reading.spellings import false_friends, mismatch, same_country


@dataclass(frozen=True)
class Match:
    """A covariate table, ``keyed``, beside the labels of the flows and those of them that are in the network."""

    keyed: Keyed
    labels: Labels
    flows_name: str
    in_flows: set[str]
    needed: set[str]

    @cached_property
    def in_table(self) -> set[str]:
        return set(self.labels.spell(self.keyed.countries()))

    @cached_property
    def lacking(self) -> list[str]:
        return sorted(self.needed - self.in_table)

    @cached_property
    def strangers(self) -> list[str]:
        return sorted(self.in_table - self.in_flows)

    @cached_property
    def respelled(self) -> dict[str, str]:
        """The strangers that are surely a country of the network under another label."""
        return same_country(sorted(self.needed), self.strangers)

    def check(self, log: Log, may_lack: bool, sides: Sequence[set[str]] = ()) -> None:
        """Refuse a table that lacks countries, unless it has all of one of the network's ``sides``."""
        self._check_same_labels()
        if self.lacking and not may_lack and not any(side <= self.in_table for side in sides):
            remedy = (
                f"Otherwise add them, leave them out with {option('exclude', ...)}, or keep the countries that have "
                f"all data with {option('complete')}."
            )
            raise InputError(f"{self._lacks()} {self._other_codes() or remedy}")
        log.notes += self._second_spelling()
        self._note_strangers(log)

    def check_sparse(self, log: Log) -> None:
        """In a sparse table, rows that are passed over would turn into zeros, not into a refusal."""
        self._check_same_labels()
        log.problems += self._second_spelling()
        self._note_strangers(log)
        if self.lacking and not self.strangers:
            source = self.keyed.table.name
            log.notes.append(f"{source} has no row for {listing(self.lacking)}, whose pairs therefore all have 0.")

    def _check_same_labels(self) -> None:
        if clash := false_friends(self.in_flows, self.in_table, self.needed):
            raise InputError(f"{self.keyed.table.name}: {clash}. Recode one table, so that both use the same system.")
        numbers = [self.labels.numbers[label] for label in self.needed]
        any_row = (np.isin(self.keyed.first, numbers) & np.isin(self.keyed.second, numbers)).any()
        if self.lacking and (not any_row or not set(self.lacking).isdisjoint(self.respelled.values())):
            raise InputError(f"{self._lacks()} Both tables must use the same labels.")

    def _lacks(self) -> str:
        source = self.keyed.table.name
        return (
            f"{source} lacks countries of the flows. {mismatch(self.lacking, self.strangers, self.flows_name, source)}"
        )

    def _other_codes(self) -> str:
        """Dropping the unmatched countries is no remedy if the others match by accident."""
        if min(len(self.lacking), len(self.strangers)) < max(3, len(self.needed) / 3):
            return ""
        return (
            "So many differ that the tables may use different codes. Then a label that both have may mean different "
            "countries, so recode one table."
        )

    def _second_spelling(self) -> list[str]:
        if not self.respelled:
            return []
        old, new = next(iter(self.respelled.items()))
        place = self.keyed.table.place(self.keyed.involves(self.labels.numbers[old]))
        return [
            f"{place}: {quote(old)} looks like another spelling of {quote(new)}. If it is, use "
            f"{option('rename', {old: new})}; if not, rename it to something distinct."
        ]

    def _note_strangers(self, log: Log) -> None:
        if self.lacking and self.strangers:
            log.notes.append(f"{self._lacks()} {self._other_codes()}".strip())
        elif self.strangers:
            source = self.keyed.table.name
            log.notes.append(f"{source}: countries that the flows do not have were ignored: {listing(self.strangers)}.")


class TranslatedMatch(Match):
    """A publisher's table. Its labels are sure, so a country that it lacks is not there under another spelling."""

    @cached_property
    def strangers(self) -> list[str]:
        return []

    def check(self, log: Log, may_lack: bool, sides: Sequence[set[str]] = ()) -> None:
        if self.lacking and not may_lack and not any(side <= self.in_table for side in sides):
            raise InputError(
                f"{self.keyed.table.name} lacks countries of the flows: {listing(self.lacking)}. Keep the countries "
                f"that have all data with {option('complete')}, leave these out with {option('exclude', ...)}, or "
                f"join a former state to its successor with {option('rename', ...)}."
            )

    def check_sparse(self, log: Log) -> None:
        if self.lacking:
            source = self.keyed.table.name
            log.notes.append(f"{source} has no row for {listing(self.lacking)}, whose pairs therefore all have 0.")
