"""The arguments of `read_flows`, each declared once.

The function's signature and docstring, and the command's flags, are all made from `ReadingOptions`. This module imports
no numerical library, so that the command's help is instant.
"""

# ruff: noqa: RUF009 - each _declare returns a field, as dataclasses.field does

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, MISSING, dataclass, field, fields
from enum import Enum
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

if TYPE_CHECKING:
    from censar.data.tables.files import Source

    Tables: TypeAlias = Source | Mapping[str, Source] | Sequence[Source | Mapping[str, Source]] | None

MIN_COUNTRIES = 4
MAX_COUNTRIES = 2000

# The headings under which the command's help lists the flags.
TABLES = "Tables and covariates"
READING = "Reading"
ZEROS = "Zero, absent and unknown"
SELECTION = "Choosing rows and countries"


class Form(Enum):
    """What kind of value an argument takes, which decides how it is checked and typed. The text is for its docs."""

    TABLE = "table or list of tables"
    TABLES = "table, list of tables or dict"
    SWITCH = "bool"
    TEXT = "str"
    NUMBER = "float"
    COUNT = "int"
    NAMES = "str or list of str"  # on the command line, one name a flag
    LIST = "list"  # on the command line, separated by commas
    LABELS = "list of labels"  # also from a file
    SWITCH_OR_LIST = "bool or list of str"
    CONDITIONS = "dict of lists"
    RENAMES = "dict"
    LIST_OR_NONE = "list of str"  # on the command line, "none" is the empty list
    LIMIT = "float or str"  # a number, or the name of a column


@dataclass(frozen=True)
class Declaration:
    """All that the library and the command know about an argument, beside its name and default."""

    form: Form
    heading: str
    help: str
    choices: tuple[str, ...] = ()
    metavar: str | None = None  # where the form's own does not suit


def _declare(default: Any, form: Form, heading: str, text: str, **more: Any) -> Any:
    return field(default=default, metadata={Declaration: Declaration(form, heading, text, **more)})


@dataclass(frozen=True)
class ReadingOptions:
    """What to read and how. `read_panel` brings the values to one form, in which labels are tuples of text."""

    flows: Source | Sequence[Source] = _declare(
        MISSING,
        Form.TABLE,
        TABLES,
        "A row for each exporter, importer and perhaps year, or a labelled matrix with exporters in rows. Further "
        "columns are covariates. Or one or more downloads from a publisher, such as UN Comtrade.",
    )
    nodes: Tables = _declare(
        None,
        Form.TABLES,
        TABLES,
        "Variables of countries, perhaps by year or with a column for each year. A column gdp becomes gdp_exporter "
        "and gdp_importer.",
    )
    pairs: Tables = _declare(
        (),
        Form.TABLES,
        TABLES,
        "Variables of pairs, perhaps by year. If no pair is listed in both directions, a row holds for both.",
    )
    _: KW_ONLY
    sparse_pairs: Tables = _declare(
        (),
        Form.TABLES,
        TABLES,
        "A table of pairs' events, such as wars. In the years that it spans, an absent pair has 0.",
    )
    symmetric: str | Sequence[str] = _declare(
        (), Form.LIST, TABLES, "Variables of pairs whose rows hold in both directions.", metavar="COLUMNS"
    )
    directed: str | Sequence[str] = _declare(
        (), Form.LIST, TABLES, "Variables of pairs whose rows hold only as listed.", metavar="COLUMNS"
    )

    value_column: str | None = _declare(
        None,
        Form.TEXT,
        READING,
        "The column of flows. The command takes the formula's left side; Python takes 'value', another usual name, "
        "or the only column beside the keys.",
    )
    unit: str | None = _declare(
        None,
        Form.TEXT,
        READING,
        "For one table whose rows are places or firms, and not pairs: the column of their labels.",
    )
    bipartite: bool = _declare(
        False,
        Form.SWITCH,
        READING,
        "Exporters and importers are two separate sets of units, even where their labels coincide. The label 1 "
        "becomes 'exporter 1' or 'importer 1'.",
    )
    undirected: bool = _declare(
        False,
        Form.SWITCH,
        READING,
        "A pair has one flow for both directions, as an alliance has. Tables list it once, either way round, or twice "
        "with equal values.",
    )
    reverse_column: str | None = _declare(
        None, Form.TEXT, READING, "For a table that lists each pair once: the column of flows in the other direction."
    )
    exporter_column: str | Sequence[str] = _declare(
        (), Form.NAMES, READING, "The exporter's column, if it is not recognised. It is looked for in every table."
    )
    importer_column: str | Sequence[str] = _declare((), Form.NAMES, READING, "The importer's column, if unrecognised.")
    year_column: str | Sequence[str] = _declare((), Form.NAMES, READING, "The column of years, if unrecognised.")
    country_column: str | Sequence[str] = _declare((), Form.NAMES, READING, "The key column of nodes, if unrecognised.")
    encoding: str | None = _declare(
        None, Form.TEXT, READING, "Of text files that are not UTF-8 and have no byte-order mark, such as cp1251."
    )
    decimal: Literal[".", ","] | None = _declare(
        None,
        Form.TEXT,
        READING,
        "The decimal mark, for files that do not show it, as when every number is like 1.234.",
        choices=(".", ","),
    )
    rename: Mapping[Any, Any] | None = _declare(
        None, Form.RENAMES, READING, "Labels of countries to replace in every table, such as ROM by ROU."
    )

    missing: Literal["zero", "unknown"] | None = _declare(
        None,
        Form.TEXT,
        ZEROS,
        "What blank flows are, and absent pairs in a table that lists zeros. By default both are refused.",
        choices=("zero", "unknown"),
    )
    absent: Literal["zero", "unknown", "impossible"] | None = _declare(
        None,
        Form.TEXT,
        ZEROS,
        "What pairs without a row are; an impossible pair is not in the network. By default they are zeros in a "
        "table of positive flows, and otherwise like blank flows.",
        choices=("zero", "unknown", "impossible"),
    )
    reported_by: Literal["exporter", "importer"] | None = _declare(
        None,
        Form.TEXT,
        ZEROS,
        "Who reported the flows. A country with no figure on that side in a year did not report, so its flows on "
        "that side are unknown.",
        choices=("exporter", "importer"),
    )
    reporters: Iterable[Any] = _declare(
        (),
        Form.LABELS,
        ZEROS,
        "For BACI: the countries that report to UN Comtrade. A pair of two others is unknown unless it is listed.",
    )
    missing_codes: Any = _declare((), Form.LIST, ZEROS, "Flows that stand for a blank, such as -9 or c.")
    zero_up_to: float | None = _declare(
        None,
        Form.NUMBER,
        ZEROS,
        "Count positive flows of at most this size as zeros, after summing. Lags still take them as read.",
    )
    allow_negative: bool = _declare(
        False,
        Form.SWITCH,
        ZEROS,
        "Accept negative flows, for the identity transform. In the command, that transform implies it.",
    )

    side: Literal["exporter", "importer", "either"] = _declare(
        "exporter",
        Form.TEXT,
        SELECTION,
        "Whose report in UN Comtrade is the flow: the exporter's (the default), the importer's, or either, which is "
        "the exporter's if it has one. The other side's report is the column mirror.",
        choices=("exporter", "importer", "either"),
    )
    commodities: str | Sequence[str] = _declare(
        (),
        Form.LIST,
        SELECTION,
        "The commodities of UN Comtrade or BACI to sum, by code or prefix, such as 93 or 9302. By default all.",
        metavar="CODES",
    )
    where: Mapping[str, Any] | None = _declare(
        None, Form.CONDITIONS, SELECTION, "Keep the rows of the flows in which a column has one of these values."
    )
    where_not: Mapping[str, Any] | None = _declare(
        None, Form.CONDITIONS, SELECTION, "Drop the rows of the flows in which a column has one of these values."
    )
    sum_repeats: bool = _declare(
        False, Form.SWITCH, SELECTION, "Add up the rows of the same year and pair instead of refusing them."
    )
    drop_self_flows: bool = _declare(
        False, Form.SWITCH, SELECTION, "Drop flows from a country to itself instead of refusing them."
    )
    countries: Iterable[Any] | None = _declare(None, Form.LABELS, SELECTION, "Keep only these countries.")
    exclude: Iterable[Any] = _declare((), Form.LABELS, SELECTION, "Leave out these countries.")
    top: int | None = _declare(
        None,
        Form.COUNT,
        SELECTION,
        "Keep this many countries: the largest by exports plus imports of those that trade in every year.",
    )
    balanced: bool = _declare(
        False,
        Form.SWITCH,
        SELECTION,
        "Keep every country in every year. By default a country is in the years in which it has a row.",
    )
    complete: bool | Sequence[str] = _declare(
        False,
        Form.SWITCH_OR_LIST,
        SELECTION,
        "Keep, in each year, a large set of countries among which no flow and no covariate is lacking. Given a "
        "list, only those covariates count.",
    )

    def is_given(self, name: str) -> bool:
        """Say whether an argument is neither its default nor empty."""
        value = getattr(self, name)
        if isinstance(value, str):
            return value != getattr(ReadingOptions, name, None)
        return not (value is None or value is False or (isinstance(value, tuple | list | dict) and not value))


DECLARED: dict[str, Declaration] = {
    argument.name: argument.metadata[Declaration] for argument in fields(ReadingOptions)
}
