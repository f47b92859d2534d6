"""Choose the countries of each year's network, and refuse labels that are no country."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from censar.common.arguments import argument, setting
from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import count, in_year, listing, quote, spans
from censar.data.messages import Log
from censar.data.reading.keys import Keyed, Labels
from censar.data.reading.layout import without_side
from censar.data.reading.options import MAX_COUNTRIES, ReadingOptions
from censar.data.reading.totals import check_total_partners
from censar.data.spellings import country_of, did_you_mean, not_iso, skeleton, twins

_MAX_COUNTRY_YEARS = 10**8  # far beyond the limit, and too much even to count
# What R, pandas, spreadsheets, databases and statistical offices write for a missing label. NA may be Namibia.
_MISSING = {"N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None", ".", "..", "...", "-", "?"}
_RESIDUALS = {"unknown", "unspecified", "not specified", "other", "others", "other countries", "areas, nes", "_x"}
_GROUPS = {"rest of world", "rest of the world", "european union", "eu", "eu27", "eu28", "euu", "euro area", "oecd"}
_MAX_NAMED = 10  # labels that a message names, or that get a note each


@dataclass(frozen=True)
class _Presence:
    """Years by countries: who has a row, and who has a positive flow."""

    years: list[int | None]
    listed: Array
    trades: Array

    @classmethod
    def of(cls, flows: Keyed, volume: Array, size: int) -> "_Presence":
        years, slot = flows.year_slots()
        if len(years) * size > _MAX_COUNTRY_YEARS:
            raise InputError(_too_many(flows.table.name, size, None))
        listed = np.zeros((len(years), size), dtype=bool)
        trades = np.zeros((len(years), size), dtype=bool)
        for ends in (flows.first, flows.second):
            listed[slot, ends] = True
            trades[slot[volume > 0], ends[volume > 0]] = True
        return cls(years, listed, trades)


def choose_countries(
    flows: Keyed, values: Array, labels: Labels, options: ReadingOptions, log: Log
) -> dict[int | None, Array]:
    """Return the numbers of each year's countries."""
    source = flows.table.name
    isolates = _isolates(flows, labels, options, log)
    volume = np.where((values > 0) & np.isfinite(values) & (flows.first != flows.second), values, 0.0)
    presence = _Presence.of(flows, volume, len(labels))
    seen = presence.listed.any(axis=0) | _marked(isolates, labels)
    kept = seen & ~_marked(options.exclude, labels)
    if options.countries is not None:
        kept &= _marked(options.countries, labels)
    _check_labels(flows, values, set(labels.spell(np.flatnonzero(kept))), options, log)
    if options.top is not None:
        kept = _largest(flows, volume, kept & presence.trades.all(axis=0), kept, labels, options.top)
    if (seen & ~kept).any():
        share = volume[kept[flows.first] & kept[flows.second]].sum() / (volume.sum() or 1.0)
        which = ", the largest by exports plus imports that trade in every year" if options.top else ""
        left = sorted(labels.spell(np.flatnonzero(seen & ~kept)))
        log.inform(
            "countries chosen",
            f"Kept {kept.sum():,} of {seen.sum():,} countries{which}; the flows among them are {share:.1%} "
            f"of the volume. Left out: {listing(left)}.",
        )
    _note_years_without_rows(presence, kept, labels, options, log)
    members = {
        year: np.flatnonzero(kept & (listed | options.balanced))
        for year, listed in zip(presence.years, presence.listed, strict=True)
    }
    for year, numbers in members.items():
        if len(numbers) > MAX_COUNTRIES:
            raise InputError(_too_many(source, len(numbers), year))
    return members


def _isolates(flows: Keyed, labels: Labels, options: ReadingOptions, log: Log) -> list[str]:
    """Number and return the chosen countries that have no row. Refuse labels that are more likely slips."""
    source = flows.table.name
    listed = set(labels.spell(flows.countries()))
    # So far, the only table that has been read is that of the flows, with the rows that where= dropped.
    if unmatched := sorted(set(options.exclude) - labels.in_tables):
        raise InputError(
            f"{argument('exclude')} names {listing(unmatched)}, which {source} does not have."
            f"{did_you_mean(unmatched[0], listed.difference(options.exclude))} Correct the list."
        )
    isolates = sorted(set(options.countries or ()) - listed - set(options.exclude))
    unchosen = listed.difference(options.countries or ())
    hint = next(filter(None, (did_you_mean(label, unchosen) for label in isolates)), "")
    if hint or (isolates and not options.balanced):
        keep = f" To keep a country that has no flows, add {setting('balanced')}, and have it in a table of nodes."
        raise InputError(
            f"{argument('countries')} names {listing(isolates)}, which {source} does not have.{hint} "
            f"Correct the list.{'' if hint else keep}"
        )
    filtered = sorted(labels.in_tables - listed - set(options.exclude) - {""})
    if filtered and (options.where or options.where_not) and options.countries is None and options.top is None:
        log.caution(
            "countries without flows",
            f"The chosen rows leave no flow of {listing(filtered)}, so the network is without them. To keep them, "
            f"name all countries in {setting('countries', ...)}, with {setting('balanced')}.",
        )
    for label in isolates:
        labels.number(label)
    return isolates


def _marked(chosen: Iterable[str], labels: Labels) -> Array:
    marked = np.zeros(len(labels), dtype=bool)
    marked[[labels.numbers[label] for label in chosen if label in labels.numbers]] = True
    return marked


def _largest(flows: Keyed, volume: Array, steady: Array, kept: Array, labels: Labels, top: int) -> Array:
    """Mark the ``top`` largest of the ``steady`` countries, by their flows with all that were ``kept``."""
    if steady.sum() < top:
        raise InputError(
            f"{flows.table.name} has only {count(steady.sum(), 'country', 'countries')} with a positive flow in "
            f"every year, so {setting('top', top)} is too many."
        )
    inside = volume * (kept[flows.first] & kept[flows.second])
    total = np.bincount(flows.first, inside, len(kept)) + np.bincount(flows.second, inside, len(kept))
    spelled = labels.spell(range(len(kept)))
    # Rounded, so that the order of the rows cannot break a tie.
    ranked = sorted(np.flatnonzero(steady), key=lambda number: (-float(f"{total[number]:.12g}"), spelled[number]))
    return np.isin(np.arange(len(kept)), ranked[:top])


def _note_years_without_rows(
    presence: _Presence, kept: Array, labels: Labels, options: ReadingOptions, log: Log
) -> None:
    away = []
    numbers = np.flatnonzero(kept & ~presence.listed.all(axis=0))
    for number, label in zip(numbers, labels.spell(numbers), strict=True):
        years = spans(
            year for year, listed in zip(presence.years, presence.listed[:, number], strict=True) if not listed
        )
        away.append(f"{quote(label)} ({years})" if years else quote(label))
    if not away:
        return
    which = listing(sorted(away), quoted=False)
    if options.balanced:
        log.inform("countries kept", f"Countries stay in the network in years in which they have no row: {which}.")
        return
    note = f"Countries are left out of years in which they have no row: {which}."
    if options.absent != "impossible":
        note += f" If all of them existed then, and just had no flows, keep them in with {setting('balanced')}."
    log.caution("countries left out of years", note)


def _too_many(source: str, size: int, year: int | None) -> str:
    return (
        f"{source} has {size:,} countries{in_year(year)}; the limit is {MAX_COUNTRIES:,}. Check that the right "
        f"columns are the exporter and the importer, or choose some with {setting('top', ...)}."
    )


def _check_labels(flows: Keyed, values: Array, kept: set[str], options: ReadingOptions, log: Log) -> None:
    """Look among the ``kept`` labels for second spellings, marks for missing values, and totals.

    Naming a label in ``countries`` says that it is a country.
    """
    times = np.bincount(np.concatenate([flows.first, flows.second]))
    commonest_first = flows.labels.spell(np.argsort(-times, kind="stable")[: np.count_nonzero(times)])
    named = set(options.countries or ())
    _check_spellings(flows, [label for label in commonest_first if label not in options.exclude], kept, named, log)
    _check_missing(flows, commonest_first, kept - named, log)
    check_total_partners(flows, values, commonest_first, kept, named, log)


def _check_spellings(flows: Keyed, listed: list[str], kept: set[str], named: set[str], log: Log) -> None:
    renames = {
        rare: usual for rare, usual in twins(listed).items() if {rare, usual} & kept and not {rare, usual} <= named
    }
    if renames:
        rare, *others = renames
        usual = renames[rare]
        likewise = f", and likewise {listing(others, _MAX_NAMED)}" if others else ""
        log.problem(
            "second spelling",
            f"{flows.place_of(rare)}: {quote(rare)} looks like another spelling of {quote(usual)}{likewise}. If it "
            f"is, use {setting('rename', renames)}; if not, rename it to something distinct.",
            rare,
        )
    by_country = defaultdict(list)
    for label in listed:
        if label in kept and (country := country_of(label)):
            by_country[country].append(label)
    for usual, *others in by_country.values():
        if others := [label for label in others if label not in renames]:
            log.caution(
                "similar labels",
                f"{flows.table.name}: {listing([usual, *others])} are read as different countries. If they "
                f"are one, use {setting('rename', dict.fromkeys(others, usual))}.",
                flows.table.name,
                usual,
            )


def _check_missing(flows: Keyed, listed: list[str], checked: set[str], log: Log) -> None:
    """Refuse a mark for a missing value that is unlike all other labels, and point out one that may be meant."""
    others = [label for label in map(without_side, listed) if label != "NA" and label not in _MISSING]
    no_countries = not_iso(others)
    all_codes = all(label.isdigit() or (len(label) == 3 and label.isupper()) for label in others)
    mostly_two_letters = sum(len(label) == 2 and label.isalpha() for label in others) >= len(others) / 2
    doubtful = []
    for label in filter(checked.__contains__, listed):
        typed = without_side(label)
        is_mark = typed in _MISSING or (typed == "NA" and not mostly_two_letters)
        if is_mark and all_codes:
            namibia = " (not Namibia, since no other label has two letters)" if typed == "NA" else ""
            log.problem(
                "missing label",
                f"{flows.place_of(label)}: {quote(label)} marks a missing value{namibia}, as R and others write "
                "for a name that they could not match. Fill in the countries. If none of them is in the "
                f"network, use {setting('exclude', [label])}; if it is one country after all, rename it.",
                label,
            )
        elif is_mark or typed in no_countries or skeleton(typed) in _RESIDUALS | _GROUPS:
            doubtful.append(label)
    for label in sorted(doubtful)[:_MAX_NAMED]:
        log.caution(
            "perhaps no country",
            f"{flows.place_of(label)}: {quote(label)} is read as a country. If it stands "
            f"for unnamed partners, or for a group whose members are listed too, use {setting('exclude', [label])}.",
            label,
        )
    if rest := sorted(doubtful)[_MAX_NAMED:]:
        log.caution(
            "more such labels", f"{flows.table.name}: the same goes for {listing(rest, len(rest))}.", flows.table.name
        )
