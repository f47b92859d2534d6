"""Put the tables together as a panel, and settle what is zero, absent and unknown."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from censar.common.errors import InputError, nearest
from censar.common.phrases import count, in_year, listing, quote, spans
from censar.data.columns import Column
from censar.data.messages import Log, Refusal, option
from censar.data.panel import KEYS, Panel
from censar.data.reading.covariates import Joiner
from censar.data.reading.flows import Flows, read_flow_table
from censar.data.reading.labels import Labels
from censar.data.reading.options import MIN_COUNTRIES, Options
from censar.data.reading.selection import complete_subnetwork
from censar.data.tables.cells import Table, find, fold
from censar.data.tables.files import Reader
from censar.models.operator import dyads


def assemble(sources: dict[str, Any], options: Options) -> Panel:
    """Read the tables of ``sources``, which has the flows first, or refuse with every fault found."""
    log, labels = Log(), Labels(options.rename)
    reader = Reader(log, options.encoding)
    tables: list[tuple[str, Table]] = []
    for role, given in sources.items():
        is_header = partial(options.names.is_header, nodes=role == "nodes")
        for stem, source in [(None, given)] if role == "flows" else _each(given):
            with log.attempt():
                tables.append((role, reader.open(source, role, is_header, stem)))
    if not log.problems:
        _check_names([table for _, table in tables], options, log)
        log.stop_if_problems()
    flows = None
    if tables and tables[0][0] == "flows":
        with log.attempt():
            flows = read_flow_table(tables[0][1], labels, options, log)
    if flows is None:
        log.stop_if_problems()
    assert flows is not None

    chosen = np.unique(np.concatenate(list(flows.members.values()))).tolist()
    spelled = dict(sorted(zip(labels.spell(chosen), chosen, strict=True)))
    joiner = Joiner(flows, {number: at for at, number in enumerate(spelled.values())}, labels, options, log)
    members = {year: np.sort([joiner.places[c] for c in numbers]) for year, numbers in flows.members.items()}
    _check_enough(members, flows, log)
    rows = joiner.rows(flows.keyed)
    absent = options.absent or ("zero" if flows.only_positive else options.missing)
    fill = 0.0 if absent == "zero" else np.nan
    named = [(flows.name, Column(rows, flows.values, flows.name, absent=fill, zero_up_to=options.zero_up_to))]
    named += joiner.columns(rows, flows.covariates)
    whole = len(tables) == 1 + sum(len(_each(given)) for role, given in sources.items() if role != "flows")
    for role, table in tables[1:]:
        size = len(named)
        with log.attempt():
            named += joiner.nodes(table) if role == "nodes" else joiner.pairs(table, role == "sparse pairs")
        whole &= len(named) > size
    columns, withheld = _distinct_columns(named, log)
    panel = Panel(flows.name, (), tuple(spelled), members, columns, reader.hashes, flows.withheld | withheld)
    if whole:
        _check_unused(panel, labels, options, log)
        if options.complete:
            with log.attempt():
                panel = _complete(panel, flows, absent is not None, options, log)
    lacking = _settle_absent(panel, flows, absent, options, log)
    _check_blanks(panel, flows, labels, options, log)
    assumed = lacking and flows.only_positive and options.absent is None
    panel = replace(panel, notes=tuple(dict.fromkeys(map(_sentence, log.notes))), zeros_assumed=assumed)
    if log.problems:
        refusal = Refusal(log.problems)
        refusal.draft = panel if whole and (absent or not lacking) else None
        raise refusal
    return panel


def _sentence(note: str) -> str:
    return "T" + note[1:] if note.startswith("the ") else note


def _each(given: Any) -> list[tuple[str | None, Any]]:
    """Take nothing, one table, a dict of named tables, or a list of any of these."""
    if isinstance(given, Mapping):
        return [(str(name), source) for name, source in given.items()]
    if isinstance(given, list | tuple):
        return [entry for item in given for entry in _each(item)]
    return [] if given is None else [(None, given)]


def _check_names(tables: list[Table], options: Options, log: Log) -> None:
    columns = list(dict.fromkeys(column for table in tables for column in table.cells.columns))
    for role, names in vars(options.names).items():
        for name in names:
            if not any(find(name, table.cells.columns) for table in tables):
                log.problems.append(
                    f"{option(f'{role}_column', name)}: no table has such a column.{nearest(name, columns)} "
                    f"The columns are {listing(columns, 25)}."
                )


def _check_enough(members: dict, flows: Flows, log: Log) -> None:
    """A single thin year is refused only if it is fitted; it may still serve for lags."""
    sizes = [len(numbers) for numbers in members.values()]
    if max(sizes) < MIN_COUNTRIES:
        log.problems.append(
            f"{flows.keyed.table.name} gives a network of only {count(max(sizes), 'country', 'countries')}; "
            f"the model needs at least {MIN_COUNTRIES}. Add countries, or choose more of them."
        )
        log.stop_if_problems()
    if empty := [year for year, numbers in members.items() if len(numbers) < 2]:
        log.notes.append(f"Left out {spans(empty)}, with fewer than two of the chosen countries.")
        for year in empty:
            del members[year]


def _distinct_columns(named: list[tuple[str, Column]], log: Log) -> tuple[dict[str, Column], dict[str, str]]:
    """Withhold a name that two tables give, since a formula could mean either."""
    columns: dict[str, Column] = {}
    withheld: dict[str, str] = {}
    owners: dict[str, tuple[str, Column]] = {}
    for name, column in named:
        first_name, first = owners.setdefault(fold(name), (name, column))
        if name in (*KEYS, "year"):
            log.notes.append(f"{column.rows.source}: the column {quote(name)} is not used; another is the {name}.")
        elif first is column or (first.rows is column.rows and first_name != name):
            columns[name] = column
        else:
            clash = f"Both {first.rows.source} and {column.rows.source} give a column {quote(name)}"
            if first is named[0][1]:
                log.problems.append(f"{clash}, which is the flows. Rename it in {column.rows.source}.")
                continue
            columns.pop(first_name, None)
            withheld[first_name] = f"{clash}. Rename or remove one of them."
            log.notes.append(f"{clash}, so it was left out.")
    return columns, withheld


def _check_unused(panel: Panel, labels: Labels, options: Options, log: Log) -> None:
    """An option that changed nothing is probably misspelt."""
    if unused := sorted(options.rename.keys() - labels.renamed):
        log.problems.append(
            f"rename (--rename) names {listing(unused)}, which no table has.{nearest(unused[0], labels.numbers)}"
        )
    elif options.rename:
        changes = (f"{quote(old)} to {quote(new)}" for old, new in options.rename.items())
        log.notes.append(f"Renamed {listing(changes, 50, quoted=False)} in every table.")
    own = panel.columns[panel.value].rows
    of_pairs = [name for name, c in panel.columns.items() if c.side == "pair" and c.rows is not own]
    for kind in ("symmetric", "directed"):
        for name in getattr(options, kind):
            if not find(name, of_pairs):
                log.problems.append(
                    f"{option(kind, [name])}: no table of pairs has such a column.{nearest(name, of_pairs)}"
                )


def _complete(panel: Panel, flows: Flows, absent_is_settled: bool, options: Options, log: Log) -> Panel:
    """Cut each year down to countries among which nothing is lacking."""
    names = list(panel.columns)[1:]
    if isinstance(options.complete, tuple):
        names = [
            found
            for name in options.complete
            for found in (
                [panel.find_column(f"{name}_{side}") for side in KEYS]
                if find(f"{name}_exporter", names) and not find(name, names)
                else [panel.find_column(name)]
            )
        ]
    response, members, total, kept_total = panel.columns[panel.value], {}, 0.0, 0.0
    dropped: dict[str, list[int | None]] = {}
    scarce: dict[str, int] = {}
    for year, numbers in panel.members.items():
        found = response.rows.locate(year, panel.pairs(year), "pair")
        values = response.spread(year, panel.pairs(year), found)
        gaps = np.where(found < 0, not absent_is_settled, np.isnan(values) & (options.missing is None))
        lacking = panel.select(year, names).isna()
        for name, number in lacking.sum().items():
            scarce[name] = scarce.get(name, 0) + number
        volume = np.nan_to_num(values).clip(0)
        keep = complete_subnetwork(gaps | lacking.any(axis=1).to_numpy(dtype=bool), volume)
        index = dyads(len(numbers))
        total += volume.sum()
        if keep.sum() >= MIN_COUNTRIES:
            members[year] = numbers[keep]
            kept_total += volume[keep[index.exporter] & keep[index.importer]].sum()
            for number in numbers[~keep]:
                dropped.setdefault(panel.labels[number], []).append(year)
    worst = f" {quote(max(scarce, key=scarce.__getitem__))} is missing most often." if any(scarce.values()) else ""
    if not members:
        raise InputError(
            f"{flows.keyed.table.name}: no {MIN_COUNTRIES} countries have complete data.{worst} "
            "Name only the covariates that you need, with complete=[...] (--complete-in)."
        )
    if lost := [year for year in panel.years if year not in members]:
        log.notes.append(f"Left out {spans(lost)}: no {MIN_COUNTRIES} countries have complete data then.{worst}")
    if dropped:
        sizes = sorted({len(numbers) for numbers in members.values()})
        size = f"{sizes[0]}" if len(sizes) == 1 else f"{sizes[0]} to {sizes[-1]}"
        left = sorted(quote(c) + (f" ({spans(y)})" if len(y) < len(members) else "") for c, y in dropped.items())
        log.notes.append(
            f"Kept a complete subnetwork of {size} of {len(panel.labels)} countries, with "
            f"{kept_total / (total or 1.0):.1%} of their volume. Left out: {listing(left, quoted=False)}."
        )
    return replace(panel, members=members)


def _settle_absent(panel: Panel, flows: Flows, absent: str | None, options: Options, log: Log) -> bool:
    """Say what absent pairs are taken for, or ask. Return whether there are any."""
    rows, lacking, total, example, returned = panel.columns[panel.value].rows, 0, 0, "", False
    for year, numbers in panel.members.items():
        gaps, index = rows.locate(year, panel.pairs(year), "pair") < 0, dyads(len(numbers))
        lacking, total = lacking + int(gaps.sum()), total + len(gaps)
        returned |= bool((~gaps & ~gaps[index.reverse]).any())
        if gaps.any() and not example:
            ends = [quote(panel.labels[numbers[side[np.argmax(gaps)]]]) for side in index[:2]]
            example = f"{ends[0]} to {ends[1]}{in_year(year)}"
    if not lacking:
        return False
    share = f"{lacking:,} of {total:,}"
    if absent is None:
        bare = (
            "The table's covariates are lacking for those pairs too, so unless they come from other tables, keep"
            if flows.covariates
            else "Or keep"
        )
        log.problems.append(
            f"{rows.source} lists zeros{' or negative values' if options.allow_negative else ''}, yet "
            f"{share} pairs are absent, such as {example}. Say what they are with read_flows' "
            f"{option('missing', 'zero')} or {option('missing', 'unknown')}. {bare} a complete subnetwork "
            f"with {option('complete')}."
        )
    else:
        reason = " lists only positive flows, so" if flows.only_positive and options.absent is None else ":"
        meaning = "zeros" if absent == "zero" else "unknown"
        log.notes.append(f"{rows.source}{reason} absent pairs are {meaning} ({share}).")
        if absent == "zero" and options.missing == "unknown" and options.absent is None:
            log.notes[-1] += f" If they too are unknown, use {option('absent', 'unknown')}."
        if not returned and total - lacking >= 20:
            log.notes.append(
                f"{rows.source} lists no pair in both directions. It was read as directed, so each reverse "
                "flow is absent; the model does not suit undirected data."
            )
    return True


def _check_blanks(panel: Panel, flows: Flows, labels: Labels, options: Options, log: Log) -> None:
    blanks = np.isnan(flows.values) & ~flows.faulty
    if options.missing is not None or not blanks.any():
        return
    rows, used = panel.columns[panel.value].rows, np.zeros(len(blanks) + 1, dtype=bool)
    for year in panel.years:
        used[rows.locate(year, panel.pairs(year), "pair")] = True
    if (blanks := blanks & used[:-1]).any():
        table, at = flows.keyed.table, int(np.argmax(blanks))
        cell = table.cells[flows.name].iloc[at]
        shown = "NaN" if pd.isna(cell) else quote(cell) if str(cell).strip() else "blank"
        log.problems.append(
            f"{table.place(blanks, flows.name)}: the flow from {flows.keyed.describe(at, labels)} is missing "
            f'({shown}). Say what that means: read_flows(..., missing="zero") (--missing zero) or '
            'read_flows(..., missing="unknown") (--missing unknown).'
        )
