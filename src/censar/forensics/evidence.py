"""A second source's flows: read from a column of the data or from a table, and checked. No fit ever sees them."""

import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from censar.common.arrays import Array
from censar.common.errors import InputError, nearest, warn
from censar.common.notes import caution
from censar.common.phrases import in_year, listing, quote, spans
from censar.data.columns import ENDS
from censar.data.design.sources import as_frame
from censar.data.messages import Log
from censar.data.panel import UNIT, Panel
from censar.data.reading.keys import Keyed, Labels, read_keys
from censar.data.reading.layout import YEAR, is_header, pair_layout, with_likely_year
from censar.data.reading.options import ReadingOptions
from censar.data.tables.cells import Table, find, fold
from censar.data.tables.files import Reader, Source
from censar.data.tables.numbers import parse_numbers
from censar.forensics.two_reports import USUAL_SIDE, WRITE_ZEROS
from censar.models.flows import Flows
from censar.models.rows import Nouns, Rows
from censar.models.specification import Specification

Years = Sequence[int | None]


@dataclass(frozen=True, eq=False)
class Evidence:
    """A checked second source.

    ``by_year`` has its values that are not missing, indexed by exporter and importer or by unit; a year without any
    is left out. ``sources`` has the SHA-256 of its file, if it came from one.
    """

    name: str
    by_year: dict[int | None, pd.Series]
    sources: dict[str, str] = field(default_factory=dict)

    def over(self, flows: Flows) -> Array:
        """Return a value for each row, and NaN where the source has none."""
        if flows.year not in self.by_year:
            return np.full(flows.size, np.nan)
        keys = pd.MultiIndex.from_arrays(list(flows.rows.columns.values()))
        return self.by_year[flows.year].reindex(keys).to_numpy(float)


@dataclass(frozen=True, eq=False)
class SpareColumns:
    """The columns of the data that a model does not use, any of which may be named as evidence.

    ``refusals`` says why each of the other columns may not. ``countries`` are those of all years, if known.
    ``unit`` is the data's own name for the labels of places. ``reported_by`` is the side whose reports the flows are.
    """

    cells: pd.DataFrame
    refusals: dict[str, str]
    countries: tuple[str, ...] = ()
    unit: str | None = None
    reported_by: str = USUAL_SIDE


def _reported_by(panel: Panel) -> str:
    """Return the side that the user named, or that was taken from a publisher's file."""
    if reporters := panel.columns[panel.value].reporters:
        return reporters.end
    sides = [side for note in panel.notes if note.kind == "reporting side" for side in note.subject[1:]]
    return sides[0] if sides else USUAL_SIDE


def spare_columns(specification: Specification, data: Any, panel: Panel, years: Years) -> SpareColumns:
    """Copy what a model leaves unused in these years, so that it need not keep the whole panel.

    ``panel`` was read from the user's ``data``. That of a table in memory has only the model's columns.
    """
    data = panel if isinstance(data, Panel | str | os.PathLike) else as_frame(data)
    side = _reported_by(panel)
    used = {fold(name) for name in (panel.value, *specification.columns)}
    names = [str(name) for name in data.columns if fold(name) not in ENDS]
    refusals = {
        name: f"{quote(name)} is in the formula, or is a limit, so it cannot check the fit. Evidence must be a "
        "second source that the fit never saw: take it out of the model, or name another column."
        for name in names
        if fold(name) in used
    }
    if panel.unit:
        refusals[panel.unit] = f"{quote(panel.unit)} labels the places. Evidence needs their values."
    if isinstance(data, pd.DataFrame):
        rows = np.ones(len(data), bool)
        if year_column := next((name for name in names if fold(name) in YEAR), None):
            numbers = pd.to_numeric(data[year_column], errors="coerce")
            rows = (numbers.isin(years) | ~numbers.between(0, 9999)).to_numpy()  # dates are read later
        kept = [str(name) not in refusals or str(name) == panel.unit for name in data.columns]
        return SpareColumns(data.loc[rows, kept].copy(), refusals, panel.labels, panel.unit, side)
    refusals |= data.withheld
    for name, column in data.columns.items():
        if column.side != "pair":
            refusals.setdefault(name, f"{quote(name)} is a variable of countries. Evidence needs a flow for each pair.")
        elif column.is_text:
            refusals.setdefault(name, column.fault or f"{quote(name)} holds text. Evidence needs flows, as numbers.")
    spare = [name for name in names if name not in refusals]
    if not spare:
        return SpareColumns(pd.DataFrame(), refusals, data.labels, panel.unit, side)
    keys = data.key_columns
    frames = [data.select(year, [*keys, *spare]).assign(**({} if year is None else {"year": year})) for year in years]
    cells = pd.concat(frames, ignore_index=True).astype(dict.fromkeys(keys, "category"))
    return SpareColumns(cells, refusals, data.labels, panel.unit, side)


def read_evidence(
    source: Source, spare: SpareColumns | None, countries: Collection[str], years: Years, kind: type[Rows]
) -> Evidence:
    """Read a spare column, or else a table or file whose labels are among the data's ``countries``.

    ``spare`` is None for a loaded fit, whose file holds only the formula's columns.
    """
    unit = (spare.unit if spare and spare.unit else UNIT) if UNIT in kind.key_columns else None
    if isinstance(source, str) and spare is not None:
        if refused := find(source, spare.refusals):
            raise InputError(spare.refusals[refused])
        if column := find(source, map(str, spare.cells.columns)):
            return _read(spare.cells, "data", column, None, years, kind, unit)
    if isinstance(source, str) and not _is_path(source):
        raise InputError(_no_such_column(source, spare, unit))
    return _read(source, "evidence", None, {*countries, *(spare.countries if spare else ())}, years, kind, unit)


def is_file(text: str) -> bool:
    return os.path.exists(text)  # noqa: PTH110 - Path's raises on a long name


def _is_path(text: str) -> bool:
    return "." in text or os.sep in text or is_file(text)


def _no_such_column(name: str, spare: SpareColumns | None, unit: str | None) -> str:
    table = f"a table of {unit or 'exporter, importer'} and value"
    if spare is None:
        return (
            f"A loaded fit holds only the formula's columns, so it has no {quote(name)}. Give {table}, or the path "
            "of a file with one."
        )
    others = [
        str(column) for column in spare.cells.columns if fold(column) not in (*ENDS, *YEAR, UNIT, fold(unit or UNIT))
    ]
    offer = f"Name one of {listing(others)}, or give" if others else "Give"
    hint = nearest(name, others)
    return f"The evidence {quote(name)} is neither a column of the data nor a file.{hint} {offer} {table}."


def _read(
    source: Source,
    role: str,
    column: str | None,
    countries: set[str] | None,
    years: Years,
    kind: type[Rows],
    unit: str | None,
) -> Evidence:
    """Read ``column``, or else the table's one column of values, and refuse with every fault found."""
    log = Log()
    reader = Reader(log)
    labels = Labels(noun="label" if unit else "country")
    layout = _places(reader, source, role, unit) if unit else _pairs(reader, source, role, column, years)
    heading = layout.column(column) if column else _value_column(layout)
    rows = _in_years(read_keys(layout, labels), years)
    keys = {key: labels.spell(end) for key, end in zip(kind.key_columns, (rows.first, rows.second), strict=False)}
    parsed = parse_numbers(rows.table, heading)
    if parsed.fault:
        log.problem("not a number", parsed.fault, rows.table.name, heading)
    elif (wrong := (parsed.values < 0) | np.isinf(parsed.values)).any():
        at = int(np.argmax(wrong))
        place = f"The column {quote(heading)}" if column else rows.table.place(wrong, heading)
        what = f"{'value of' if unit else 'flow from'} {rows.describe(at)}"
        log.problem(
            "impossible flow",
            f"{place}: the {what} is {parsed.values[at]:g}. Evidence is a positive "
            "flow, 0 for none, or blank if unknown. If this is a code for a missing value, blank it.",
        )
    _check_keys(rows, countries, kind.nouns, log)
    log.stop_if_problems()
    table = pd.DataFrame({**keys, "year": 0 if rows.years is None else rows.years, "value": parsed.values})
    table = _under_every_name(table.dropna(subset="value"), kind, rows)
    table.index = pd.MultiIndex.from_frame(table[list(keys)])
    by_year = {year: table if year is None or rows.years is None else table[table["year"] == year] for year in years}
    covered = {year: flows["value"].rename(None) for year, flows in by_year.items() if len(flows)}
    return Evidence(column or rows.table.name, covered, reader.hashes)


def _under_every_name(table: pd.DataFrame, kind: type[Rows], rows: Keyed) -> pd.DataFrame:
    """List each value under every order of the labels that names its row, and refuse two values for one row."""
    keys = [*kind.key_columns, "year"]
    table = kind.in_every_order(table.assign(position=table.index)).drop_duplicates([*keys, "value"])
    differing = table[table.duplicated(keys, keep=False)].sort_values(keys)
    if len(differing):
        first, second = differing.head(2).itertuples()
        where = np.isin(np.arange(len(rows.first)), [first.position, second.position])
        name = kind.link.join(differing[key].iloc[0] for key in kind.key_columns)
        raise InputError(
            f"{rows.table.place(where)}: the evidence for {name} is {first.value:g} in one order and {second.value:g} "
            f"in the other. List each {kind.nouns.row} once, or twice with equal values."
        )
    return table


def _pairs(reader: Reader, source: Source, role: str, column: str | None, years: Years) -> Table:
    options = ReadingOptions(source, value_column=column)
    table = reader.open(source, role, partial(is_header, options=options, nodes=False))
    return with_likely_year(pair_layout(table, options, "value"), years)


def _places(reader: Reader, source: Source, role: str, unit: str) -> Table:
    """Lay out a table whose labels are under the data's own heading, or under that of censar's tables."""
    names = list(dict.fromkeys((unit, UNIT)))
    table = reader.open(source, role, lambda row: any(fold(name) in map(fold, row) for name in names))
    heading = table.first_of(names)
    if heading is None:
        raise InputError(
            f"{table.name} has no column {' or '.join(map(quote, names))} for the labels of the places; its columns "
            f"are {listing(table.cells.columns)}."
        )
    return replace(table, ends=(heading,), year=table.first_of(YEAR))


def _value_column(layout: Table) -> str:
    if heading := find("value", layout.variables):
        return heading
    if len(layout.variables) != 1:
        raise InputError(
            f"{layout.name} has no column 'value'; its columns are {listing(layout.cells.columns)}. "
            "Give that name to the second source's flows."
        )
    return layout.variables[0]


def _in_years(rows: Keyed, years: Years) -> Keyed:
    """Keep the rows of the years that were fitted."""
    name = rows.table.name
    if rows.years is None:
        if len(years) > 1:
            raise InputError(f"{name} has no year, and the fits are of {spans(years)}. Add a column 'year'.")
        return rows
    listed = np.unique(rows.years).tolist()
    if None in years:
        if len(listed) > 1:
            raise InputError(f"{name} holds {spans(listed)}, and the data have no year. Keep one year's rows.")
        return rows
    if set(listed).isdisjoint(years):
        raise InputError(f"{name} holds {spans(listed)}, and nothing for {spans(years)}.")
    return rows.take(np.isin(rows.years, np.array(years)))


def _check_keys(rows: Keyed, countries: set[str] | None, nouns: Nouns, log: Log) -> None:
    if repeated := rows.repeated(nouns.row):
        log.problem("repeated rows", f"{repeated} Keep one row for each {nouns.row}.")
    if countries is None:
        return
    if unmatched := sorted(set(rows.occurring()) - countries, key=rows.labels.numbers.__getitem__):
        where = ~rows.among(rows.labels.marked(countries))
        log.problem(
            "unmatched labels",
            f"{rows.table.place(where)}: the data have no {listing(unmatched)}."
            f"{nearest(unmatched[0], countries)} Spell each label as the data do, and remove the "
            f"rows of other {nouns.members}.",
        )


def check_usable(name: str, flows: Flows, evidence: Array) -> None:
    """Refuse evidence that cannot judge a year's flags, and warn of one that must confirm them all."""
    when = in_year(flows.year)
    on_zeros = evidence[flows.censored & ~np.isnan(evidence)]
    if not len(on_zeros):
        raise InputError(f"The evidence ({name}) covers none of the zeros{when}. {WRITE_ZEROS}")
    repeats_flows = np.allclose(evidence[flows.reported], flows.to_units(flows.y[flows.reported]), atol=0)
    if repeats_flows and not on_zeros.any():
        finding = f"The evidence ({name}) equals the fitted flows{when}, so it confirms nothing."
        warn(caution("evidence equals flows", f"{finding} Is it the right column?", name))
    if on_zeros.all():
        sentence = (
            f"The evidence ({name}) has a flow for each of the {len(on_zeros):,} zeros that it covers{when}, so "
            f"it confirms every flag. {WRITE_ZEROS}"
        )
        warn(caution("evidence without zeros", sentence, name))
