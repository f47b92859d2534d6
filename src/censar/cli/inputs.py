"""The options that say what to read and what to model, declared once for every command that takes data."""

import csv
import functools
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from censar.data import Panel

_MODEL, _TABLES, _READING = "Model", "Tables and covariates", "Reading"
_ZEROS, _SELECTION = "Zero, absent and unknown", "Choosing rows and countries"
_Many = list[str] | None


def _option(flag: str, panel: str, metavar: str | None, text: str, **more: Any) -> Any:
    return typer.Option(flag, help=text, metavar=metavar, rich_help_panel=panel, show_default=False, **more)


def _refuse(message: str) -> Exception:
    from censar.common.errors import InputError

    return InputError(message)


@dataclass(frozen=True)
class Options:
    """The input options as they were typed."""

    flows: Annotated[
        str,
        typer.Argument(
            metavar="FLOWS",
            help="The flows: CSV, TSV (also gzipped), Excel, Parquet or Stata; long, or a square matrix.",
            show_default=False,
        ),
    ]
    formula: Annotated[
        str,
        _option("--formula", _MODEL, "TEXT", "Such as 'value ~ log(distance)'. It is run as Python code."),
    ]
    years: Annotated[
        str | None, _option("--years", _MODEL, "YEARS", "Such as 1993-2014 or 1995,2000-2002. Default: all.")
    ] = None
    effects: Annotated[
        str,
        _option("--effects", _MODEL, "LIST", "Some of reciprocity, exporter, importer; or none. Default: all."),
    ] = "reciprocity,exporter,importer"
    transform: Annotated[str, _option("--transform", _MODEL, "NAME", "log (the default) or identity.")] = "log"
    threshold: Annotated[
        float | None,
        _option("--threshold", _MODEL, "X", "Censor flows at or below X, in the data's units. Default: zeros."),
    ] = None

    nodes: Annotated[
        _Many,
        _option("--nodes", _TABLES, "FILE", "Variables of countries; NAME=FILE if wide by year. Repeatable."),
    ] = None
    pairs: Annotated[
        _Many, _option("--pairs", _TABLES, "FILE", "Variables of pairs; NAME=FILE for a matrix. Repeatable.")
    ] = None
    sparse_pairs: Annotated[
        _Many,
        _option("--sparse-pairs", _TABLES, "FILE", "Like --pairs, but an absent pair has 0. Repeatable."),
    ] = None
    symmetric: Annotated[
        _Many,
        _option("--symmetric", _TABLES, "COLUMNS", "Pair variables whose rows hold in both directions."),
    ] = None
    directed: Annotated[
        _Many, _option("--directed", _TABLES, "COLUMNS", "Pair variables whose rows hold only as listed.")
    ] = None
    build: Annotated[
        _Many,
        _option(
            "--build",
            _TABLES,
            "NAME=HOW",
            "Build a covariate: 'past = lag(window=5)', 'gap = difference(polity)', or 'arms = sum(tiv, "
            "window=5, current=true)'; also mean, any, log_sum and mean_log. Repeatable.",
        ),
    ] = None

    exporter_column: Annotated[_Many, _option("--exporter-column", _READING, "NAME", "The exporter's column.")] = None
    importer_column: Annotated[_Many, _option("--importer-column", _READING, "NAME", "The importer's column.")] = None
    year_column: Annotated[_Many, _option("--year-column", _READING, "NAME", "The column of years.")] = None
    country_column: Annotated[_Many, _option("--country-column", _READING, "NAME", "A node table's key.")] = None
    value_column: Annotated[
        str | None,
        _option("--value-column", _READING, "NAME", "The flows. Default: the formula's left side."),
    ] = None
    encoding: Annotated[
        str | None, _option("--encoding", _READING, "NAME", "Of files that are not UTF-8, such as cp1251.")
    ] = None
    decimal: Annotated[
        str | None,
        _option("--decimal", _READING, "MARK", "'.' or ',', where a number like 1.234 is ambiguous."),
    ] = None
    rename: Annotated[
        _Many,
        _option("--rename", _READING, "OLD=NEW", "Replace a country's label in every table. Repeatable."),
    ] = None

    missing: Annotated[
        str | None,
        _option("--missing", _ZEROS, "zero|unknown", "Blank flows, and absent pairs in a table that lists zeros."),
    ] = None
    absent: Annotated[
        str | None,
        _option(
            "--absent",
            _ZEROS,
            "zero|unknown",
            "Absent pairs. Default: zero if only positive flows are listed.",
        ),
    ] = None
    missing_codes: Annotated[
        _Many, _option("--missing-codes", _ZEROS, "LIST", "Flows that stand for a blank, such as -9.")
    ] = None
    zero_up_to: Annotated[float | None, _option("--zero-up-to", _ZEROS, "X", "Count flows of at most X as zeros.")] = (
        None
    )

    where: Annotated[
        _Many,
        _option("--where", _SELECTION, "COLUMN=LIST", "Keep these rows; COLUMN!=LIST drops them. Repeatable."),
    ] = None
    sum_repeats: Annotated[
        bool, _option("--sum-repeats", _SELECTION, None, "Add up the rows of the same year and pair.")
    ] = False
    drop_self_flows: Annotated[
        bool, _option("--drop-self-flows", _SELECTION, None, "Drop flows from a country to itself.")
    ] = False
    countries: Annotated[
        _Many,
        _option("--countries", _SELECTION, "LIST", "Keep only these: USA,DEU or @FILE with one a line."),
    ] = None
    exclude: Annotated[_Many, _option("--exclude", _SELECTION, "LIST", "Leave out these countries.")] = None
    top: Annotated[
        int | None,
        _option("--top", _SELECTION, "K", "Keep the K largest countries that trade in every year."),
    ] = None
    balanced: Annotated[
        bool, _option("--balanced", _SELECTION, None, "Keep a country in years in which it has no row.")
    ] = False
    complete: Annotated[
        bool,
        _option("--complete", _SELECTION, None, "Keep countries among which no flow or covariate is lacking."),
    ] = False
    complete_in: Annotated[
        _Many, _option("--complete-in", _SELECTION, "COLUMNS", "Like --complete, for these covariates only.")
    ] = None


class Inputs:
    """The model's settings, checked, and the means to read its data."""

    def __init__(self, options: Options) -> None:
        from censar.data.design.build import check_settings

        self.options = options
        self.formula, self.transform, self.threshold = options.formula, options.transform, options.threshold
        effects = [] if options.effects.strip().lower() == "none" else _items([options.effects])
        self.effects = check_settings(effects, self.transform, self.threshold)
        self.years = None if options.years is None else parse_years(options.years)

    @property
    def settings(self) -> dict[str, Any]:
        """The keyword arguments of `Model`."""
        return {"effects": self.effects, "transform": self.transform, "threshold": self.threshold}

    def read(self) -> "Panel":
        """Read the tables and build the covariates."""
        return self.build(self.read_tables())

    def read_tables(self) -> "Panel":
        from censar.data import read_flows
        from censar.data.design.formula import parse

        given = self.options
        where, where_not = _conditions(given.where or [])
        as_typed = (
            *("encoding", "decimal", "missing", "absent", "zero_up_to", "top"),
            *("sum_repeats", "drop_self_flows", "balanced"),
            *("exporter_column", "importer_column", "year_column", "country_column"),
        )
        return read_flows(
            given.flows,
            _tables(given.nodes),
            _tables(given.pairs),
            sparse_pairs=_tables(given.sparse_pairs),
            value_column=given.value_column or parse(self.formula).response,
            allow_negative=self.transform == "identity",
            missing_codes=_items(given.missing_codes),
            where=where,
            where_not=where_not,
            rename=_renames(given.rename or []),
            countries=_labels(given.countries) if given.countries else None,
            exclude=_labels(given.exclude),
            complete=_items(given.complete_in) or given.complete,
            symmetric=_items(given.symmetric),
            directed=_items(given.directed),
            **{name: getattr(given, name) for name in as_typed},
        )

    def build(self, panel: "Panel") -> "Panel":
        """Apply each ``--build`` in order."""
        from censar.data.recipes import apply_recipe

        return functools.reduce(apply_recipe, self.options.build or [], panel)

    def select_years(self, panel: "Panel") -> tuple[int | None, ...]:
        """Return the years of ``--years``, all of which the panel must have, or else the panel's."""
        from censar.common.phrases import spans

        if self.years is None:
            return panel.years
        if panel.years == (None,):
            raise _refuse("The flows have no year. Leave out --years, or name the column with --year-column.")
        if lacking := set(self.years).difference(panel.years):
            raise _refuse(f"--years asks for {spans(lacking)}, but the flows cover {spans(panel.years)}.")
        return self.years


def with_inputs(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the input options in place of its first parameter, ``inputs: Inputs``."""
    shared = inspect.signature(Options).parameters.values()
    own = list(inspect.signature(command, eval_str=True).parameters.values())[1:]
    parameters = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in (*shared, *own)]

    @functools.wraps(command)
    def run(**given: Any) -> Any:
        options = Options(**{field.name: given.pop(field.name) for field in fields(Options)})
        return command(Inputs(options), **given)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def parse_years(text: str) -> tuple[int, ...]:
    """Read "1993-2014" or "1995,2000-2002" as sorted years."""
    years: set[int] = set()
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,4})\s*(?:[-–:]\s*(\d{1,4})\s*)?", part)
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise _refuse(f"--years cannot be {text!r}. Write it like 2014, 1993-2014 or 1995,2000-2002.")
        years.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    return tuple(sorted(years))


def _items(given: _Many) -> list[str]:
    """Split lists at commas. An item that holds a comma goes in double quotes."""
    lines = [line for text in given or [] for line in text.splitlines()]
    return [item.strip() for row in csv.reader(lines, skipinitialspace=True) for item in row if item.strip()]


def _labels(given: _Many) -> list[str]:
    from censar.data.messages import Log
    from censar.data.tables.delimited import decode
    from censar.data.tables.streams import read_bytes

    labels = _items([text for text in given or [] if not text.startswith("@")])
    for path in (Path(text[1:]) for text in given or [] if text.startswith("@")):
        lines = decode(read_bytes(path), path.name, None, Log()).splitlines()
        labels += filter(str.strip, lines)
    return labels


def _tables(given: _Many) -> list[Any]:
    """Read NAME=FILE as a named table, unless a file is really called so."""
    named = [(text, re.fullmatch(r"(\w+)=(.+)", text)) for text in given or []]
    return [{match[1]: match[2]} if match and not Path(text).exists() else text for text, match in named]


def _renames(given: list[str]) -> dict[str, str]:
    renames: dict[str, str] = {}
    for text in given:
        for item in _items([text]) if text.count("=") > 1 else [text]:
            old, _, new = (part.strip() for part in item.partition("="))
            if not old or not new or renames.setdefault(old, new) != new:
                raise _refuse(f"--rename cannot be {item!r}. Write OLD=NEW, such as ROM=ROU, once a label.")
    return renames


def _conditions(given: list[str]) -> tuple[dict[str, list[str]], dict[str, list[str]]]:
    keep: dict[str, list[str]] = {}
    drop: dict[str, list[str]] = {}
    for text in given:
        match = re.fullmatch(r"([^<>=!]+?)\s*(!=|==?)(.*)", text)
        if not match:
            raise _refuse(f"--where cannot be {text!r}. Write COLUMN=A,B to keep rows or COLUMN!=A,B to drop them.")
        if match[2] != "!=" and match[1] in keep:
            raise _refuse(f"--where names {match[1]!r} twice. List its values once, as in {match[1]}=A,B.")
        (drop if match[2] == "!=" else keep).setdefault(match[1], []).extend(_items([match[3]]) or [""])
    return keep, drop
