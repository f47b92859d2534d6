"""A flag for each argument of `read_flows`, made from its declaration, and the way back from what was typed."""

import csv
import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import typer

from censar.common.errors import InputError
from censar.data.messages import Log, flag
from censar.data.reading.options import DECLARED, Declaration, Form, ReadingOptions

Repeated = list[str] | None


def split_items(typed: Repeated) -> list[str]:
    """Split lists at commas. An item that holds a comma goes in double quotes."""
    lines = [line for text in typed or [] for line in text.splitlines()]
    return [item.strip() for row in csv.reader(lines, skipinitialspace=True) for item in row if item.strip()]


def _labels(typed: Repeated) -> list[str] | None:
    from censar.data.tables.delimited import decode
    from censar.data.tables.streams import read_bytes

    if not typed:
        return None
    labels = split_items([text for text in typed if not text.startswith("@")])
    for path in (Path(text[1:]) for text in typed if text.startswith("@")):
        lines = decode(read_bytes(path), path.name, None, Log()).splitlines()
        labels += filter(str.strip, lines)
    return labels


def _one_or_more(typed: list[str]) -> str | list[str]:
    return typed[0] if len(typed) == 1 else typed


def _tables(typed: Repeated) -> list[Any]:
    """Read NAME=FILE as a named table, unless a file is really called so."""
    named = [(text, re.fullmatch(r"(\w+)=(.+)", text)) for text in typed or []]
    return [{match[1]: match[2]} if match and not Path(text).exists() else text for text, match in named]


def _renames(typed: Repeated) -> dict[str, str]:
    renames: dict[str, str] = {}
    for text in typed or []:
        for item in split_items([text]) if text.count("=") > 1 else [text]:
            old, _, new = (part.strip() for part in item.partition("="))
            if not old or not new or renames.setdefault(old, new) != new:
                raise InputError(f"--rename cannot be {item!r}. Write OLD=NEW, such as ROM=ROU, once a label.")
    return renames


def _conditions(where: Repeated, where_not: Repeated) -> dict[str, dict[str, list[str]]]:
    """Read both flags together, since ``--where COLUMN!=A`` is ``--where-not COLUMN=A``."""
    conditions: dict[str, dict[str, list[str]]] = {"where": {}, "where_not": {}}
    for name, typed in (("where", where), ("where_not", where_not)):
        for text in typed or []:
            match = re.fullmatch(r"([^<>=!]+?)\s*(!=|==?)(.*)", text)
            if not match or (name == "where_not" and match[2] == "!="):
                raise InputError(f"{flag(name)} cannot be {text!r}. Write COLUMN=A,B, with --where-not to drop rows.")
            column, relation, values = match.groups()
            target = "where_not" if relation == "!=" else name
            if target == "where" and column in conditions["where"]:
                raise InputError(f"--where names {column!r} twice. List its values once, as in {column}=A,B.")
            conditions[target].setdefault(column, []).extend(split_items([values]) or [""])
    return conditions


@dataclass(frozen=True)
class _Typing:
    """How a form of argument is typed on the command line."""

    annotation: Any
    metavar: str | None = None
    hint: str = ""
    parse: Callable[[Any], Any] = field(default=lambda typed: typed)


_TYPING = {
    Form.TABLE: _Typing(list[str], hint="CSV, TSV, Excel, Parquet or Stata.", parse=_one_or_more),
    Form.TABLES: _Typing(Repeated, "FILE", "NAME=FILE names a matrix or a wide table. Repeatable.", _tables),
    Form.SWITCH: _Typing(bool),
    Form.TEXT: _Typing(str | None, "NAME"),
    Form.NUMBER: _Typing(float | None, "X"),
    Form.COUNT: _Typing(int | None, "K"),
    Form.NAMES: _Typing(Repeated, "NAME"),
    Form.LIST: _Typing(Repeated, "LIST", parse=split_items),
    Form.LABELS: _Typing(Repeated, "LIST", "USA,DEU or @FILE with one a line.", _labels),
    Form.SWITCH_OR_LIST: _Typing(bool),
    Form.CONDITIONS: _Typing(Repeated, "COLUMN=LIST", "Repeatable."),
    Form.RENAMES: _Typing(Repeated, "OLD=NEW", "Repeatable.", _renames),
}


def flag_option(name: str, heading: str, metavar: str | None, text: str) -> Any:
    return typer.Option(flag(name), help=text, metavar=metavar, rich_help_panel=heading, show_default=False)


def reading_parameters() -> list[inspect.Parameter]:
    """Return the command's parameters for the arguments of `read_flows`. A switch that takes a list has two."""
    parameters = []
    for name, declared in DECLARED.items():
        parameters.append(_parameter(name, declared))
        if declared.form is Form.SWITCH_OR_LIST:
            text = f"Like {flag(name)}, with the list."
            parameters.append(
                _parameter(f"{name}_in", Declaration(Form.LIST, declared.heading, text, metavar="COLUMNS"))
            )
    return parameters


def _parameter(name: str, declared: Declaration) -> inspect.Parameter:
    typing = _TYPING[declared.form]
    text = f"{declared.help} {typing.hint}".strip()
    default: Any = False if typing.annotation is bool else None
    if declared.form is Form.TABLE:
        default = inspect.Parameter.empty
        described = typer.Argument(metavar=name.upper(), help=text, show_default=False)
    else:
        metavar = declared.metavar or "|".join(declared.choices) or typing.metavar
        described = flag_option(name, declared.heading, metavar, text)
    annotation = Annotated[typing.annotation, described]  # type: ignore[name-defined]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def reading_arguments(typed: Mapping[str, Any]) -> dict[str, Any]:
    """Turn what was typed for the `reading_parameters` into the arguments of `read_flows`."""
    arguments = {}
    for name, declared in DECLARED.items():
        arguments[name] = _TYPING[declared.form].parse(typed[name])
        if declared.form is Form.SWITCH_OR_LIST:
            arguments[name] = split_items(typed[f"{name}_in"]) or typed[name]
    arguments["side"] = arguments["side"] or ReadingOptions.side
    return arguments | _conditions(typed["where"], typed["where_not"])
