"""Choose the rows of a table of flows, and the countries of each year's network."""

import numpy as np

from censar.common.arrays import Array
from censar.common.errors import InputError, nearest
from censar.common.phrases import count, in_year, listing, quote, spans
from censar.data.messages import Log, option
from censar.data.reading.key_columns import Keyed
from censar.data.reading.labels import Labels, is_total, twins
from censar.data.reading.options import MAX_COUNTRIES, Options
from censar.data.tables.cells import Table, distinct, tidy
from censar.models.operator import to_matrix


def same_cell(cell: object) -> str | float:
    """Let 210, 210.0 and "210" be one value."""
    text = tidy(cell)
    try:
        return float(text) if text[-1:].isdigit() else text
    except ValueError:
        return text


def filter_rows(table: Table, options: Options, log: Log) -> Table:
    """Apply ``where`` and ``where_not``."""
    keep = np.ones(len(table.cells), dtype=bool)
    for conditions, verb in ((options.where, "is"), (options.where_not, "is not")):
        for name, wanted in conditions.items():
            column = table.column(name)
            codes, cells = distinct(table.cells[column])
            values, chosen = [same_cell(cell) for cell in cells], set(map(same_cell, wanted))
            unseen = [word for word in wanted if same_cell(word) not in values]
            # A list of numeric codes may well hold some that never occur; an unseen word is a slip.
            slips = [word for word in unseen if isinstance(same_cell(word), str)]
            if slips or len(unseen) == len(wanted):
                seen, word = sorted(map(tidy, cells)), (slips or unseen or [""])[0]
                raise InputError(
                    f"{table.name}, column {quote(column)} never holds {quote(word)}.{nearest(word, seen)} "
                    f"It holds {listing(seen)}. Correct where= or where_not= (--where)."
                )
            before = keep.sum()
            keep &= np.array([value in chosen for value in values])[codes] == (verb == "is")
            log.notes.append(
                f"{table.name}: kept {keep.sum():,} of {count(before, 'row')}, where {quote(column)} {verb} "
                f"{listing(wanted, 30)}.{f' No row has {listing(unseen)}.' if unseen else ''}"
            )
    if not keep.any():
        raise InputError(f"No row of {table.name} meets all the conditions. Loosen where= (--where).")
    return table.take(keep)


def choose_countries(
    flows: Keyed, values: Array, labels: Labels, options: Options, log: Log
) -> dict[int | None, Array]:
    """Return the numbers of each year's countries."""
    name, size = flows.table.name, len(labels.numbers)
    spelled = labels.spell(range(size))
    years: list[int | None] = [None]
    slot = np.zeros(len(values), dtype=np.intp)
    if flows.years is not None:
        years = [*np.flatnonzero(np.bincount(flows.years)).tolist()]
        slot = np.searchsorted(np.array(years), flows.years)
    if len(years) * size > 10**8:  # far beyond the limit, and too much even to count
        raise InputError(_too_many(name, size, None))
    listed, trades = np.zeros((2, len(years), size), dtype=bool)
    volume = np.where((values > 0) & np.isfinite(values) & (flows.first != flows.second), values, 0.0)
    for ends in (flows.first, flows.second):
        listed[slot, ends] = True
        trades[slot[volume > 0], ends[volume > 0]] = True
    seen = np.asarray(listed.any(axis=0))
    kept = seen.copy()
    if options.countries is not None:
        kept &= _marked(options.countries, "countries", seen, spelled, name)
    kept &= ~_marked(options.exclude, "exclude", seen, spelled, name)
    _check_labels(flows, kept, spelled, options, log)
    if options.top is not None:
        inside = volume * (kept[flows.first] & kept[flows.second])
        total = np.bincount(flows.first, inside, size) + np.bincount(flows.second, inside, size)
        steady = np.flatnonzero(kept & trades.all(axis=0)).tolist()
        if len(steady) < options.top:
            raise InputError(
                f"{name} has only {count(len(steady), 'country', 'countries')} with a positive flow in every "
                f"year, so top={options.top} (--top) is too many."
            )
        kept[:] = False
        kept[sorted(steady, key=lambda c: (-float(f"{total[c]:.12g}"), spelled[c]))[: options.top]] = True
    if (seen & ~kept).any():
        share = volume[kept[flows.first] & kept[flows.second]].sum() / (volume.sum() or 1.0)
        which = ", the largest by exports plus imports that trade in every year" if options.top else ""
        left = sorted(labels.spell(np.flatnonzero(seen & ~kept)))
        log.notes.append(
            f"Kept {kept.sum():,} of {seen.sum():,} countries{which}; the flows among them are {share:.1%} "
            f"of the volume. Left out: {listing(left)}."
        )
    if (gaps := np.flatnonzero(kept & ~listed.all(axis=0))).size:
        away = sorted(f"{quote(spelled[c])} ({spans(np.array(years)[~listed[:, c]].tolist())})" for c in gaps)
        log.notes.append(
            f"Countries stay in the network in years in which they have no row: {listing(away, quoted=False)}."
            if options.balanced
            else f"Countries are left out of years in which they have no row: {listing(away, quoted=False)}. "
            f"To keep them in, use {option('balanced')}."
        )
    members = {year: np.flatnonzero(kept & (listed[at] | options.balanced)) for at, year in enumerate(years)}
    for year, numbers in members.items():
        if len(numbers) > MAX_COUNTRIES:
            raise InputError(_too_many(name, len(numbers), year))
    return members


def _too_many(name: str, size: int, year: int | None) -> str:
    return (
        f"{name} has {size:,} countries{in_year(year)}; the limit is {MAX_COUNTRIES:,}. Check that the right "
        f"columns are the exporter and the importer, or choose some with {option('top', ...)}."
    )


def _marked(wanted: tuple[str, ...], name: str, seen: Array, spelled: list[str], source: str) -> Array:
    known = [spelled[number] for number in np.flatnonzero(seen)]
    if strangers := sorted(set(wanted).difference(known)):
        raise InputError(
            f"{name} (--{name}) names {listing(strangers)}, which {source} does not have."
            f"{nearest(strangers[0], set(known).difference(wanted))} Correct the list."
        )
    chosen = set(wanted)
    return np.array([label in chosen for label in spelled], dtype=bool)


def _check_labels(flows: Keyed, kept: Array, spelled: list[str], options: Options, log: Log) -> None:
    """Refuse one country under two spellings, and totals that pose as a country."""
    times = np.bincount(flows.first, minlength=len(kept)) + np.bincount(flows.second, minlength=len(kept))
    numbers = {spelled[c]: c for c in np.argsort(-times, kind="stable") if times[c]}

    def place(label: str) -> str:
        return flows.table.place((flows.first == numbers[label]) | (flows.second == numbers[label]))

    chosen = options.countries or ()
    for usual, rare in twins(label for label in numbers if label not in options.exclude)[:10]:
        if (kept[numbers[usual]] or kept[numbers[rare]]) and not (usual in chosen and rare in chosen):
            log.problems.append(
                f"{place(rare)}: {quote(rare)} looks like another spelling of {quote(usual)}. If it is, use "
                f"{option('rename', {rare: usual})}; if not, rename it to something distinct."
            )
    for label, number in numbers.items():
        if kept[number] and is_total(label) and label not in chosen:
            log.problems.append(
                f"{place(label)}: {quote(label)} looks like a total, not a country. Leave it out with "
                f"{option('exclude', [label])}, or rename it if it does belong in the network."
            )


def complete_subnetwork(gaps: Array, volume: Array) -> Array:
    """Mark countries among which no dyad has a gap, given each dyad's ``gaps`` and ``volume``.

    The largest such set is a maximum clique, so the search is greedy: drop the country with the most gaps,
    the smaller trader in a tie, until none is left; then take back any that fit after all.
    """
    clash, sizes = to_matrix(gaps), to_matrix(volume)
    clash = clash | clash.T
    by_size = np.argsort(sizes.sum(axis=0) + sizes.sum(axis=1), kind="stable")
    kept, counts = np.ones(len(clash), dtype=bool), clash.sum(axis=1)
    while (counts * kept).any():
        worst = by_size[np.argmax((counts * kept)[by_size])]
        kept[worst] = False
        counts -= clash[worst]
    for country in by_size[::-1]:
        kept[country] |= not clash[country, kept].any()
    return kept
