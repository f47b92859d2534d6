"""Choose the countries of each year's network, and refuse labels that are no country."""

import numpy as np

from censar.common.arguments import argument, setting
from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import count, in_year, listing, quote
from censar.data.messages import with_years
from censar.data.reading.keys import Keyed
from censar.data.reading.layout import without_side
from censar.data.reading.options import MAX_COUNTRIES, ReadingOptions
from censar.data.reading.totals import check_total_partners
from censar.data.spellings import country_of, did_you_mean, normalised, not_iso, second_spellings

_MAX_COUNTRY_YEARS = 10**8  # far beyond the limit, and too much even to count
# What R, pandas, spreadsheets, databases and statistical offices write for a missing label. NA may be Namibia.
_MISSING = {"N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None", ".", "..", "...", "-", "?"}
_RESIDUALS = {"unknown", "unspecified", "not specified", "other", "others", "other countries", "areas, nes", "_x"}
_GROUPS = {"rest of world", "rest of the world", "european union", "eu", "eu27", "eu28", "euu", "euro area", "oecd"}


def choose_countries(flows: Keyed, values: Array, options: ReadingOptions) -> dict[int | None, Array]:
    """Return the numbers of each year's countries."""
    labels = flows.labels
    log = flows.table.log.general
    isolates = _isolates(flows, options)
    volume = np.where((values > 0) & np.isfinite(values) & ~flows.is_self_pair, values, 0.0)
    years = flows.year_slots()[0]
    if len(years) * len(labels) > _MAX_COUNTRY_YEARS:
        raise InputError(_too_many(flows.table.name, len(labels), None))
    listed = _present(flows, slice(None))
    seen = listed.any(axis=0) | labels.marked(isolates)
    kept = seen & ~labels.marked(options.exclude)
    if options.countries is not None:
        kept &= labels.marked(options.countries)
    _check_labels(flows, values, set(labels.spell(np.flatnonzero(kept))), options)
    if options.top is not None:
        kept = _largest(flows, volume, kept, options.top)
    if (seen & ~kept).any():
        share = volume[flows.among(kept)].sum() / (volume.sum() or 1.0)
        which = ", the largest by exports plus imports that trade in every year" if options.top else ""
        log.inform(
            "countries chosen",
            f"Kept {kept.sum():,} of {seen.sum():,} countries{which}; the flows among them are {share:.1%} "
            f"of the volume. Left out: {listing(sorted(labels.spell(np.flatnonzero(seen & ~kept))))}.",
        )
    slots, numbers = np.nonzero(kept & ~listed)
    away = with_years(zip([years[slot] for slot in slots], labels.spell(numbers), strict=True), years, 12)
    if away and options.balanced:
        log.inform("countries kept", f"Countries stay in the network in years in which they have no row: {away}.")
    elif away:
        note = f"Countries are left out of years in which they have no row: {away}."
        if options.absent != "impossible":
            note += f" If all of them existed then, and just had no flows, keep them in with {setting('balanced')}."
        log.caution("countries left out of years", note)
    members = dict(zip(years, map(np.flatnonzero, kept & (listed | options.balanced)), strict=True))
    for year, numbers in members.items():
        if len(numbers) > MAX_COUNTRIES:
            raise InputError(_too_many(flows.table.name, len(numbers), year))
    return members


def _present(flows: Keyed, rows: Array | slice) -> Array:
    """Mark, as years by countries, who is in one of these rows."""
    years, slot = flows.year_slots()
    present = np.zeros((len(years), len(flows.labels)), dtype=bool)
    for end in (flows.first, flows.second):
        present[slot[rows], end[rows]] = True
    return present


def _too_many(source: str, size: int, year: int | None) -> str:
    return (
        f"{source} has {size:,} countries{in_year(year)}; the limit is {MAX_COUNTRIES:,}. Check that the right "
        f"columns are the exporter and the importer, or choose some with {setting('top', ...)}."
    )


def _isolates(flows: Keyed, options: ReadingOptions) -> list[str]:
    """Number and return the chosen countries that have no row. Refuse labels that are more likely typos."""
    source = flows.table.name
    labels = flows.labels
    listed = set(flows.occurring())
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
        flows.table.log.general.caution(
            "countries without flows",
            f"The chosen rows leave no flow of {listing(filtered)}, so the network is without them. To keep them, "
            f"name all countries in {setting('countries', ...)}, with {setting('balanced')}.",
        )
    for label in isolates:
        labels.number(label)
    return isolates


def _largest(flows: Keyed, volume: Array, kept: Array, top: int) -> Array:
    """Mark the ``top`` largest countries that trade in every year, by their flows with all that were ``kept``."""
    steady = np.flatnonzero(kept & _present(flows, volume > 0).all(axis=0))
    if len(steady) < top:
        raise InputError(
            f"{flows.table.name} has only {count(len(steady), 'country', 'countries')} with a positive flow in "
            f"every year, so {setting('top', top)} is too many."
        )
    inside = volume * flows.among(kept)
    total = np.bincount(flows.first, inside, len(kept)) + np.bincount(flows.second, inside, len(kept))
    rounded = [-float(f"{size:.12g}") for size in total[steady]]  # so that the order of the rows cannot break a tie
    ranked = sorted(zip(rounded, flows.labels.spell(steady), strict=True))
    return flows.labels.marked(label for _, label in ranked[:top])


def _check_labels(flows: Keyed, values: Array, kept: set[str], options: ReadingOptions) -> None:
    """Look among the ``kept`` labels for second spellings, marks for missing values, and totals.

    Naming a label in ``countries`` says that it is a country.
    """
    listed = flows.occurring()
    named = set(options.countries or ())
    spellings = second_spellings(label for label in listed if label not in options.exclude)
    renames = {rare: usual for rare, usual in spellings.items() if {rare, usual} & kept and {rare, usual} - named}
    if renames:
        rare, *others = renames
        likewise = f", and likewise {listing(others)}" if others else ""
        flows.table.at(flows.rows_of(rare)).problem(
            "second spelling",
            f"{quote(rare)} looks like another spelling of {quote(renames[rare])}{likewise}. If it is, use "
            f"{setting('rename', renames)}; if not, rename it to something distinct.",
        )
    similar = second_spellings((label for label in listed if label in kept and country_of(label)), country_of)
    if similar := {rare: usual for rare, usual in similar.items() if rare not in renames}:
        pairs = listing((f"{quote(usual)} and {quote(rare)}" for rare, usual in similar.items()), quoted=False)
        remedy = f"If they are one, use {setting('rename', similar)}."
        flows.table.log.caution("similar labels", f"{pairs} are read as different countries. {remedy}")
    _check_missing(flows, listed, kept - named)
    check_total_partners(flows, values, kept, named)


def _check_missing(flows: Keyed, listed: list[str], checked: set[str]) -> None:
    """Refuse a mark for a missing value that is unlike all other labels, and point out those that may be meant."""
    others = [label for label in map(without_side, listed) if label != "NA" and label not in _MISSING]
    no_countries = not_iso(others)
    all_codes = all(label.isdigit() or (len(label) == 3 and label.isupper()) for label in others)
    mostly_two_letters = sum(len(label) == 2 and label.isalpha() for label in others) >= len(others) / 2
    doubtful = []
    for label in sorted(checked.intersection(listed)):
        typed = without_side(label)
        is_mark = typed in _MISSING or (typed == "NA" and not mostly_two_letters)
        if is_mark and all_codes:
            namibia = " (not Namibia, since no other label has two letters)" if typed == "NA" else ""
            flows.table.at(flows.rows_of(label)).problem(
                "missing label",
                f"{quote(label)} marks a missing value{namibia}, as R and others write for a name that they could not "
                f"match. Fill in the countries. If none of them is in the network, use {setting('exclude', [label])}; "
                "if it is one country after all, rename it.",
            )
        elif is_mark or typed in no_countries or normalised(typed) in _RESIDUALS | _GROUPS:
            doubtful.append(label)
    if doubtful:
        each = "each of " if len(doubtful) > 1 else ""
        flows.table.at(flows.rows_of(doubtful[0])).caution(
            "perhaps no country",
            f"{each}{listing(doubtful)} is read as a country. Leave out any that stands for unnamed partners, "
            f"or for a group whose members are listed too, as with {setting('exclude', doubtful)}.",
        )
