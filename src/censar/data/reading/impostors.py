"""Labels in a table of flows that are no further country: second spellings, totals and missing values."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from censar.common.arrays import Array
from censar.common.phrases import listing, quote
from censar.data.messages import Log, option
from censar.data.reading.keys import Keyed
from censar.data.reading.labels import Labels
from censar.data.reading.options import ReadingOptions
from censar.data.reading.sides import without_side
from censar.data.reading.spellings import country_of, not_iso, skeleton, twins
from censar.data.reading.totals import find_totals, is_named_total

# What R, pandas, spreadsheets, databases and statistical offices write for a missing label. NA may be Namibia.
_MISSING = {"N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None", ".", "..", "...", "-", "?"}
_RESIDUALS = {"unknown", "unspecified", "not specified", "other", "others", "other countries", "areas, nes", "_x"}
_GROUPS = {"rest of world", "rest of the world", "european union", "eu", "eu27", "eu28", "euu", "euro area", "oecd"}
_MAX_NAMED = 10  # labels that a message names, or that get a note each


@dataclass(frozen=True)
class Impostors:
    """Checks the labels of the ``kept`` countries against all rows of the flows."""

    flows: Keyed
    kept: Array  # by the number of a label
    labels: Labels
    options: ReadingOptions
    log: Log

    def check(self, values: Array) -> None:
        size = len(self.kept)
        times = np.bincount(self.flows.first, minlength=size) + np.bincount(self.flows.second, minlength=size)
        commonest_first = np.argsort(-times, kind="stable")[: np.count_nonzero(times)]
        listed = self.labels.spell(commonest_first)
        self._check_spellings([label for label in listed if label not in self.options.exclude])
        self._check_missing(listed)
        self._check_totals(listed, values)

    def _is_kept(self, label: str) -> bool:
        return bool(self.kept[self.labels.numbers[label]])

    def _is_chosen(self, label: str) -> bool:
        """Naming a label among the countries says that it is one."""
        return label in (self.options.countries or ())

    def _place(self, label: str) -> str:
        return self.flows.table.place(self.flows.involves(self.labels.numbers[label]))

    def _check_spellings(self, listed: list[str]) -> None:
        renames = {
            rare: usual
            for rare, usual in twins(listed).items()
            if (self._is_kept(rare) or self._is_kept(usual)) and not (self._is_chosen(rare) and self._is_chosen(usual))
        }
        if renames:
            rare, usual = next(iter(renames.items()))
            others = list(renames)[1:]
            likewise = f", and likewise {listing(others, _MAX_NAMED)}" if others else ""
            self.log.problems.append(
                f"{self._place(rare)}: {quote(rare)} looks like another spelling of {quote(usual)}{likewise}. If it "
                f"is, use {option('rename', renames)}; if not, rename it to something distinct."
            )
        by_country = defaultdict(list)
        for label in filter(self._is_kept, listed):
            by_country[country_of(label)].append(label)
        by_country.pop(None, None)
        for usual, *others in by_country.values():
            if others := [label for label in others if label not in renames]:
                self.log.notes.append(
                    f"{self.flows.table.name}: {listing([usual, *others])} are read as different countries. If they "
                    f"are one, use {option('rename', dict.fromkeys(others, usual))}."
                )

    def _check_missing(self, listed: list[str]) -> None:
        """Refuse a mark for a missing value that is unlike all other labels, and point out one that may be meant."""
        others = [label for label in map(without_side, listed) if label != "NA" and label not in _MISSING]
        no_countries = not_iso(others)
        all_codes = all(label.isdigit() or (len(label) == 3 and label.isupper()) for label in others)
        mostly_two_letters = sum(len(label) == 2 and label.isalpha() for label in others) >= len(others) / 2
        doubtful = []
        for label in listed:
            if not self._is_kept(label) or self._is_chosen(label):
                continue
            typed = without_side(label)
            is_mark = typed in _MISSING or (typed == "NA" and not mostly_two_letters)
            leave_out = option("exclude", [label])
            if is_mark and all_codes:
                namibia = " (not Namibia, since no other label has two letters)" if typed == "NA" else ""
                self.log.problems.append(
                    f"{self._place(label)}: {quote(label)} marks a missing value{namibia}, as R and others write "
                    f"for a name that they could not match. Fill in the countries. If none of them is in the "
                    f"network, use {leave_out}; if it is one country after all, rename it."
                )
            elif is_mark or typed in no_countries or skeleton(typed) in _RESIDUALS | _GROUPS:
                doubtful.append(label)
        for label in sorted(doubtful)[:_MAX_NAMED]:
            self.log.notes.append(
                f"{self._place(label)}: {quote(label)} is read as a country. If it stands "
                f"for unnamed partners, or for a group whose members are listed too, use {option('exclude', [label])}."
            )
        if rest := sorted(doubtful)[_MAX_NAMED:]:
            self.log.notes.append(f"{self.flows.table.name}: the same goes for {listing(rest, len(rest))}.")

    def _check_totals(self, listed: list[str], values: Array) -> None:
        certain = {label: "" for label in listed if is_named_total(without_side(label))}
        doubtful: dict[str, str] = {}
        flows = self.flows
        slot = flows.year_slots()[1]
        abroad = np.where(flows.first == flows.second, 0.0, values)
        # A total may or may not take in the flow of a country to itself.
        variants = [abroad] if np.array_equal(abroad, values, equal_nan=True) else [abroad, values]
        for partner, country, whose in (
            (flows.second, flows.first, "exporter"),
            (flows.first, flows.second, "importer"),
        ):
            for counted in variants:
                totals = find_totals(slot * len(self.kept) + country, partner, counted)
                for label in self.labels.spell(totals.sums):
                    certain[label] = f": for each {whose} it is the sum of the other flows"
                for label in self.labels.spell(totals.over_subtotals):
                    certain[label] = f": for each {whose} it is half the sum of the other flows"
                    self.log.notes.append(
                        f"{flows.table.name}: beside {quote(label)}, the flows of each {whose} add up to twice that "
                        f"total. Leave out subtotals, such as regions, and second totals with {option('exclude', ...)}."
                    )
                one_sided = {number for number in totals.largest if not (country == number).any()}
                for label in self.labels.spell(totals.dominant | one_sided):
                    doubtful[label] = f"has the largest flow of every {whose}"
        for label, reason in (doubtful | certain).items():
            if not self._is_kept(label):
                continue
            leave_out = option("exclude", [label])
            if label not in certain:
                if country_of(label) is None:
                    self.log.notes.append(
                        f"{flows.table.name}: {quote(label)} {reason}. If it is a total, use {leave_out}."
                    )
            elif not self._is_chosen(label):
                self.log.problems.append(
                    f"{self._place(label)}: {quote(label)} looks like a total, not a country{reason}. Leave it out "
                    f"with {leave_out} or, if it does belong in the network, name it in {option('countries', ...)}."
                )
            elif reason:
                self.log.notes.append(f"{quote(label)} is kept as a country, as asked, but looks like a total{reason}.")
