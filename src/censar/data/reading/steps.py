"""The steps from tables to a panel, in order. Each logs what is wrong, and the next goes on where it can."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from censar.common.errors import nearest
from censar.common.phrases import listing, quote
from censar.data.messages import Log, Refusal, option, sentence
from censar.data.panel import Panel
from censar.data.reading.absent import check_blanks, explain_absent, explain_non_reporters
from censar.data.reading.complete import keep_complete
from censar.data.reading.covariates import Joiner, with_covariates
from censar.data.reading.flows import read_flow_table
from censar.data.reading.headings import KEY_OPTIONS, is_header
from censar.data.reading.labels import Labels
from censar.data.reading.network import panel_of_flows
from censar.data.reading.normalise import normalise
from censar.data.reading.options import Options
from censar.data.reading.places import read_places
from censar.data.reading.spellings import did_you_mean
from censar.data.tables.cells import Table, find
from censar.data.tables.files import Reader


@dataclass(frozen=True)
class Reading:
    """What came of reading the tables.

    Where there are ``problems``, a ``panel`` has the faulty rows set aside, and serves only to look for more.
    """

    panel: Panel | None
    problems: tuple[str, ...]

    def checked_panel(self) -> Panel:
        """Return the panel, or refuse with all problems."""
        if self.panel is None or self.problems:
            raise Refusal(self.problems)
        return self.panel


def read_panel(options: Options) -> Reading:
    """Read all tables, and find as many of their faults as can be found at once."""
    log = Log()
    panel = None
    with log.attempt():
        panel = _read(normalise(options), log)
    return Reading(panel, tuple(dict.fromkeys(log.problems)))


def _read(options: Options, log: Log) -> Panel | None:
    """Return the panel, or None if a problem leaves open what its columns or its pairs are."""
    reader = Reader(log, options.encoding)
    if options.unit is not None:
        places = read_places(options, options.unit, reader)
        return replace(places, notes=tuple(map(sentence, log.notes)), hashes=reader.hashes)
    tables = [(role, _open(reader, role, source, stem, options)) for role, stem, source in _sources(options)]
    if not log.problems:
        _check_key_names([table for _, table in tables if table is not None], options, log)
        log.stop_if_problems()
    flow_table = tables[0][1]
    if flow_table is None:
        return None

    labels = Labels(options.rename or {})
    flows = read_flow_table(flow_table, labels, options, log)
    panel = panel_of_flows(flows, labels, options, log)

    joiner = Joiner(panel, flows, labels, options, log)
    covariates = joiner.beside_flows()
    all_joined = True
    for role, table in tables[1:]:
        columns = [] if table is None else joiner.join(role, table)
        covariates += columns
        all_joined &= bool(columns)
    panel = with_covariates(panel, covariates, log)

    if all_joined:
        _check_unused(panel, labels, options, log)
    if all_joined and options.complete:
        with log.attempt():
            panel = keep_complete(panel, flows, options, log)
    absent_pairs = explain_absent(panel, flows, options, log)
    explain_non_reporters(panel, flows, labels, options, log)
    check_blanks(panel, flows, labels, options, log)
    if not all_joined or (absent_pairs and flows.absent is None):
        return None
    return replace(
        panel,
        notes=tuple(dict.fromkeys(map(sentence, log.notes))),
        hashes=reader.hashes,
        left_out=frozenset(labels.in_tables.difference(panel.labels)),
        zeros_assumed=absent_pairs > 0 and flows.only_positive and options.absent is None,
    )


def _sources(options: Options) -> list[tuple[str, str | None, Any]]:
    """List each table's role, the name that the user gave its values, and its source. The flows come first."""
    covariates = {"nodes": options.nodes, "pairs": options.pairs, "sparse pairs": options.sparse_pairs}
    others = [(role, stem, source) for role, tables in covariates.items() for stem, source in _each(tables)]
    return [("flows", None, options.flows), *others]


def _each(tables: Any) -> list[tuple[str | None, Any]]:
    """Take nothing, one table, a dict of named tables, or a list of any of these."""
    if isinstance(tables, Mapping):
        return [(str(name), source) for name, source in tables.items()]
    if isinstance(tables, list | tuple):
        return [entry for item in tables for entry in _each(item)]
    return [] if tables is None else [(None, tables)]


def _open(reader: Reader, role: str, source: Any, stem: str | None, options: Options) -> Table | None:
    with reader.log.attempt():
        return reader.open(source, role, partial(is_header, options=options, nodes=role == "nodes"), stem)
    return None


def _check_key_names(tables: list[Table], options: Options, log: Log) -> None:
    columns = list(dict.fromkeys(column for table in tables for column in table.cells.columns))
    for argument in KEY_OPTIONS:
        for name in getattr(options, argument):
            if not any(find(name, table.cells.columns) for table in tables):
                log.problems.append(
                    f"{option(argument, name)}: no table has such a column.{nearest(name, columns)} "
                    f"The columns are {listing(columns, 25)}."
                )


def _check_unused(panel: Panel, labels: Labels, options: Options, log: Log) -> None:
    """An option that changed nothing is probably misspelt."""
    if unused := sorted(labels.rename.keys() - labels.renamed):
        log.problems.append(
            f"rename (--rename) names {listing(unused)}, which no table has.{did_you_mean(unused[0], labels.in_tables)}"
        )
    elif labels.rename:
        changes = (f"{quote(old)} to {quote(new)}" for old, new in labels.rename.items())
        log.notes.append(f"Renamed {listing(changes, 50, quoted=False)} in every table.")
    if strangers := sorted(set(options.countries or ()) - labels.in_tables):
        log.problems.append(
            f"countries (--countries) names {listing(strangers)}, which no table has. Correct the list, or list a "
            "country that has no flows in a table of nodes=... (--nodes)."
        )
    flow_rows = panel.columns[panel.value].rows
    of_pairs = [
        name
        for name, column in panel.columns.items()
        if column.side == "pair" and (column.rows is not flow_rows or options.reverse_column is not None)
    ]
    for argument in ("symmetric", "directed"):
        for name in getattr(options, argument):
            if not find(name, of_pairs):
                log.problems.append(
                    f"{option(argument, [name])}: no table of pairs has such a column.{nearest(name, of_pairs)}"
                )
