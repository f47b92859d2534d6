"""Choose the countries of each year's network."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import count, in_year, listing, quote, spans
from censar.data.messages import Log, option
from censar.data.reading.impostors import Impostors
from censar.data.reading.keys import Keyed
from censar.data.reading.labels import Labels
from censar.data.reading.options import MAX_COUNTRIES, ReadingOptions
from censar.data.reading.spellings import did_you_mean

_MAX_COUNTRY_YEARS = 10**8  # far beyond the limit, and too much even to count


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
    Impostors(flows, kept, labels, options, log).check(values)
    if options.top is not None:
        kept = _largest(flows, volume, kept & presence.trades.all(axis=0), kept, labels, options.top)
    if (seen & ~kept).any():
        share = volume[kept[flows.first] & kept[flows.second]].sum() / (volume.sum() or 1.0)
        which = ", the largest by exports plus imports that trade in every year" if options.top else ""
        left = sorted(labels.spell(np.flatnonzero(seen & ~kept)))
        log.notes.append(
            f"Kept {kept.sum():,} of {seen.sum():,} countries{which}; the flows among them are {share:.1%} "
            f"of the volume. Left out: {listing(left)}."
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
    if strangers := sorted(set(options.exclude) - labels.in_tables):
        raise InputError(
            f"exclude (--exclude) names {listing(strangers)}, which {source} does not have."
            f"{did_you_mean(strangers[0], listed.difference(options.exclude))} Correct the list."
        )
    isolates = sorted(set(options.countries or ()) - listed - set(options.exclude))
    unchosen = listed.difference(options.countries or ())
    hint = next(filter(None, (did_you_mean(label, unchosen) for label in isolates)), "")
    if hint or (isolates and not options.balanced):
        keep = f" To keep a country that has no flows, add {option('balanced')}, and have it in a table of nodes."
        raise InputError(
            f"countries (--countries) names {listing(isolates)}, which {source} does not have.{hint} "
            f"Correct the list.{'' if hint else keep}"
        )
    filtered = sorted(labels.in_tables - listed - set(options.exclude) - {""})
    if filtered and (options.where or options.where_not) and options.countries is None and options.top is None:
        log.notes.append(
            f"The chosen rows leave no flow of {listing(filtered)}, so the network is without them. To keep them, "
            f"name all countries in {option('countries', ...)}, with {option('balanced')}."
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
            f"every year, so top={top} (--top) is too many."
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
        log.notes.append(f"Countries stay in the network in years in which they have no row: {which}.")
        return
    note = f"Countries are left out of years in which they have no row: {which}."
    if options.absent != "impossible":
        note += f" If all of them existed then, and just had no flows, keep them in with {option('balanced')}."
    log.notes.append(note)


def _too_many(source: str, size: int, year: int | None) -> str:
    return (
        f"{source} has {size:,} countries{in_year(year)}; the limit is {MAX_COUNTRIES:,}. Check that the right "
        f"columns are the exporter and the importer, or choose some with {option('top', ...)}."
    )
