"""The steps from tables to a panel, in order. Each logs what is wrong, and the next goes on where it can."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from censar.common.errors import nearest
from censar.common.phrases import listing, quote
from censar.data.messages import Log, Refusal, option, sentence
from censar.data.panel import Panel
from censar.data.publishers.recognition import Recognised
from censar.data.reading.absent import check_blanks, explain_absent, explain_non_reporters
from censar.data.reading.complete import keep_complete
from censar.data.reading.covariates import Joiner, Named, with_covariates
from censar.data.reading.flows import read_flow_table
from censar.data.reading.labels import Labels
from censar.data.reading.network import panel_of_flows
from censar.data.reading.normalise import normalise
from censar.data.reading.opening import open_tables
from censar.data.reading.options import MIN_COUNTRIES, ReadingOptions
from censar.data.reading.places import read_places
from censar.data.reading.published import check_choices, join_table, names_of, optional_columns, read_published_flows
from censar.data.reading.spellings import did_you_mean
from censar.data.tables.cells import find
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


def read_panel(
    options: ReadingOptions, variables: Collection[str] | None = None, min_countries: int = MIN_COUNTRIES
) -> Reading:
    """Read all tables, and find as many of their faults as can be found at once.

    ``variables`` are the names that a model will use, if known. Of a publisher's columns, only those must be complete.
    """
    log = Log()
    panel = None
    with log.attempt():
        panel = _read(normalise(options), variables, min_countries, log)
    return Reading(panel, tuple(dict.fromkeys(log.problems)))


def _read(options: ReadingOptions, variables: Collection[str] | None, min_countries: int, log: Log) -> Panel | None:
    """Return the panel, or None if a problem leaves open what its columns or its pairs are."""
    reader = Reader(log, options.encoding)
    if options.unit is not None:
        places = read_places(options, options.unit, reader)
        return replace(places, notes=tuple(map(sentence, log.notes)), hashes=reader.hashes)
    file, tables = open_tables(options, reader)
    if file is None:
        return None
    check_choices(file, options)
    labels = Labels(options.rename or {})
    published = None
    flow_options = options
    if isinstance(file, Recognised):
        published, flow_options = read_published_flows(file, options, labels, log)
        file = published.table

    flows = read_flow_table(file, labels, flow_options, log)
    panel = panel_of_flows(flows, labels, options, min_countries, log, may_be_bipartite=published is None)

    joiner = Joiner(panel, flows, labels, options, log)
    covariates = joiner.beside_flows()
    optional = set() if published is None else optional_columns(covariates, published, variables)
    in_iso = published is not None
    all_joined = True
    for table in tables:
        columns: Named = []
        with log.attempt():
            columns, source = join_table(table, joiner, flows_are_published=published is not None)
            if source is not None:
                optional |= optional_columns(columns, source, variables)
                in_iso = True
        covariates += columns
        all_joined &= bool(columns)
    panel = with_covariates(panel, covariates, log)

    if all_joined:
        _check_unused(panel, labels, options, log)
    if all_joined and options.complete:
        with log.attempt():
            panel = keep_complete(panel, flows, options, log, optional)
    absent_pairs = explain_absent(panel, flows, options, log)
    if published is None:  # a publisher's reader has settled these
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
        country_names=names_of(panel.labels) if in_iso else {},
    )


def _check_unused(panel: Panel, labels: Labels, options: ReadingOptions, log: Log) -> None:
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
