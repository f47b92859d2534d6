"""Read and check the table of flows: one value for each listed pair, and each year's countries."""

from dataclasses import dataclass, replace

import numpy as np

from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import count, listing, quote
from censar.data.messages import Log, option
from censar.data.reading import headings as known
from censar.data.reading.key_columns import Keyed, Layout, pair_layout, read_keys
from censar.data.reading.labels import Labels
from censar.data.reading.options import Options
from censar.data.reading.selection import choose_countries, filter_rows, same_cell
from censar.data.reading.years import years_or_none
from censar.data.tables.cells import Table, distinct, find, fold
from censar.data.tables.numbers import Parsed, parse_columns


@dataclass(frozen=True)
class Flows:
    """The flows, one row a year and pair. Countries are numbered by `Labels`."""

    keyed: Keyed
    name: str
    values: Array  # NaN where blank
    faulty: Array  # rows whose problem has been logged
    covariates: dict[str, Parsed]
    withheld: dict[str, str]
    members: dict[int | None, Array]
    listed: set[int]  # every country of the table, chosen or not
    only_positive: bool


def read_flow_table(table: Table, labels: Labels, options: Options, log: Log) -> Flows:
    layout = pair_layout(table, options.names, log, options.value or "value")
    layout = replace(layout, table=filter_rows(layout.table, options, log))
    name = _value_column(layout, options, log)
    keyed = read_keys(layout, labels, log)
    if layout.year is None and not layout.matrix:
        _check_yearless(layout, name, options, log)
    keyed = replace(keyed, table=_blank_codes(keyed.table, name, options, log))
    parsed = parse_columns(keyed.table, layout.columns, options.decimal, log, numeric=name)
    column = parsed.pop(name)
    values, faulty = column.values, np.zeros(len(column.values), dtype=bool)
    if column.numbers is not None and column.bad is not None:
        hint = (
            ""
            if "ambiguous" in str(column.fault)
            else f" If it marks a missing value, use {option('missing_codes', ...)}."
        )
        log.problems.append(f"{column.fault}{hint}")
        values, faulty = column.numbers, column.bad
    members = choose_countries(keyed, values, labels, options, log)
    own = keyed.first == keyed.second
    chosen = np.zeros(len(labels.numbers), dtype=bool)
    chosen[np.concatenate(list(members.values()))] = True
    keep = chosen[keyed.first] & chosen[keyed.second]
    _check_self_flows(keyed, own & keep, values, labels, options, log)
    flows = Flows(
        keyed=keyed,
        name=name,
        values=values,
        faulty=faulty,
        covariates=parsed,
        withheld={},
        members=members,
        listed=keyed.countries(),
        only_positive=not ((values == 0) | (values < 0) & options.allow_negative)[~own].any(),
    )
    flows = _check_values(_take(flows, keep & ~own), labels, options, log)
    flows = _merge_repeats(flows, labels, options, log)
    if options.zero_up_to is not None:
        small = count(int(np.sum((flows.values > 0) & (flows.values <= options.zero_up_to))), "flow")
        log.notes.append(
            f"Flows of at most {options.zero_up_to:g} count as zeros ({small}), though lags take them as read."
        )
    return flows


def _take(flows: Flows, keep: Array) -> Flows:
    covariates = {name: replace(c, values=c.values[keep]) for name, c in flows.covariates.items()}
    values, faulty = flows.values[keep], flows.faulty[keep]
    return replace(flows, keyed=flows.keyed.take(keep), values=values, faulty=faulty, covariates=covariates)


def _value_column(layout: Layout, options: Options, log: Log) -> str:
    table, columns = layout.table, layout.columns
    if options.value is not None:
        if (name := table.column(options.value)) not in columns:
            raise InputError(f"{table.name}: the column {quote(name)} is a key, so it cannot be the flows.")
        return name
    if name := find("value", columns) or "":
        return name
    candidates = [column for column in columns if fold(column) in known.VALUE] or columns
    if len(candidates) != 1:
        raise InputError(
            f"{table.name}: which column holds the flows? Its columns are {listing(table.cells.columns)}. "
            f"Name it with {option('value_column', ...)}."
        )
    if len(columns) > 1:
        log.notes.append(f"{table.name}: the column {quote(candidates[0])} holds the flows.")
    return candidates[0]


def _check_yearless(layout: Layout, value: str, options: Options, log: Log) -> None:
    table = layout.table
    log.notes.append(f"{table.name} has no year column, so it is one network.")
    for column in layout.columns if options.sum_repeats else ():
        years = None if column == value else years_or_none(table.cells[column])
        if years is not None and years.min() < years.max():
            log.problems.append(
                f"{table.name}: the column {quote(column)} looks like the year, and summing repeats would "
                f"add years together. Use {option('year_column', column)}, or remove the column to pool them."
            )


def _blank_codes(table: Table, name: str, options: Options, log: Log) -> Table:
    if not options.missing_codes:
        return table
    codes, cells = distinct(table.cells[name])
    marks = set(map(same_cell, options.missing_codes))
    coded = np.array([same_cell(cell) in marks for cell in cells], dtype=bool)[codes]
    log.notes.append(
        f"{table.name}: {count(coded.sum(), 'flow')} coded {listing(options.missing_codes)} count as blank."
    )
    return replace(table, cells=table.cells.assign(**{name: table.cells[name].mask(coded)}))


def _check_self_flows(keyed: Keyed, own: Array, values: Array, labels: Labels, options: Options, log: Log) -> None:
    """The model has no diagonal. An empty one, as in a matrix, needs no permission to be dropped."""
    table, filled = keyed.table, own & (np.nan_to_num(values) != 0)
    if filled.any() and not options.drop_self_flows:
        log.problems.append(
            f"{table.place(filled)}: {keyed.describe(int(np.argmax(filled)), labels)} is a self-flow, which "
            f"the model has no place for. Drop such rows with read_flows' {option('drop_self_flows')}."
        )
    elif filled.any():
        log.notes.append(f"{table.name}: dropped {count(own.sum(), 'self-flow')}.")
    elif own.any():
        log.notes.append(f"{table.name}: dropped {count(own.sum(), 'self-flow')}, all zero or blank.")


def _check_values(flows: Flows, labels: Labels, options: Options, log: Log) -> Flows:
    table, faulty = flows.keyed.table, flows.faulty
    infinite = np.isinf(flows.values)
    negative = (flows.values < 0) & ~infinite & (not options.allow_negative)
    advice = (
        f"negative. Correct it; if it marks a missing value, use {option('missing_codes', ...)}; if values "
        'can be negative, use allow_negative=True and transform="identity" (--transform identity)'
    )
    for where, what in (
        (infinite, "infinite. Correct it, or leave it blank if it is unknown"),
        (negative, advice),
    ):
        if where.any():
            pair = flows.keyed.describe(int(np.argmax(where)), labels)
            log.problems.append(
                f"{table.place(where, flows.name)}: the flow {table.first(where, flows.name)} from {pair} is {what}."
            )
            faulty = faulty | where
    values = np.where(faulty, np.nan, flows.values)
    if options.missing is not None and (blanks := np.isnan(values) & ~faulty).any():
        meaning = "zeros" if options.missing == "zero" else "unknown"
        log.notes.append(f"{table.name}: blank flows are {meaning} ({count(blanks.sum(), 'row')}).")
        values = np.where(blanks & (options.missing == "zero"), 0.0, values)
    return replace(flows, values=values, faulty=faulty)


def repeated_key(keyed: Keyed, key: Array, labels: Labels, nodes: bool = False) -> str | None:
    """Describe the first key that has more than one row."""
    ordered = np.sort(key)
    repeats = np.unique(ordered[1:][ordered[1:] == ordered[:-1]])
    if not len(repeats):
        return None
    at = int(np.argmax(np.isin(key, repeats)))
    rows = listing(keyed.table.cells.index[key == key[at]], 5, quoted=False)
    others = f" (so are {count(len(repeats) - 1, 'other key')})" if len(repeats) > 1 else ""
    year = "" if keyed.years is not None else f" If the table has years, use {option('year_column', ...)}."
    return f"{keyed.table.name}, rows {rows}: {keyed.describe(at, labels, nodes)} is repeated{others}.{year}"


def _merge_repeats(flows: Flows, labels: Labels, options: Options, log: Log) -> Flows:
    source, key = flows.keyed.table.name, flows.keyed.key(len(labels.numbers))
    if (repeat := repeated_key(flows.keyed, key, labels)) is None:
        return flows
    order = np.lexsort((flows.values, key))  # by value too, so that rounding does not depend on row order
    starts = np.flatnonzero(np.diff(key[order], prepend=-1))
    leaders = np.repeat(order[starts], np.diff(starts, append=len(order)))
    varying = []
    for name, column in flows.covariates.items():
        mine, theirs = column.values[order], column.values[leaders]
        if ((mine != theirs) & ((mine == mine) | (theirs == theirs))).any():  # two NaN are alike
            varying.append(name)
    if options.sum_repeats:
        left = f" Left out, since they differ within a pair: {listing(varying)}." if varying else ""
        blanks = " A sum with an unknown part is unknown." if np.isnan(flows.values).any() else ""
        log.notes.append(f"{source}: summed {len(key):,} rows to {count(len(starts), 'flow')}.{blanks}{left}")
    else:
        log.problems.append(
            f"{repeat} If these are records to be added up, use read_flows' {option('sum_repeats')}; "
            f"otherwise choose rows with {option('where', ...)} or delete the copies."
        )
        varying = []
    withheld = {
        name: f"{source}: the column {quote(name)} differs among the rows that were summed, so a pair has no "
        "one value of it. Give it in a table of pairs=... (--pairs)."
        for name in varying
    }
    merged = _take(flows, order[starts])
    return replace(
        merged,
        values=np.add.reduceat(flows.values[order], starts),
        faulty=np.logical_or.reduceat(flows.faulty[order], starts),
        covariates={name: column for name, column in merged.covariates.items() if name not in withheld},
        withheld=withheld,
    )
