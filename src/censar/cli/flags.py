"""A flag for each declared argument of `read_flows` and `Model`, and the way back from what was typed."""

import csv
import functools
import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import typer

from censar.cli.spelling import flag
from censar.common.errors import InputError
from censar.data.design.model_options import MODEL_FLAGS
from censar.data.messages import Log
from censar.data.reading.options import DECLARED, Declaration, Form, ReadingOptions

Repeated = list[str] | None


def expand_parameter(
    command: Callable[..., Any], name: str, flags: Iterable[inspect.Parameter], gather: Callable[..., Any]
) -> Callable[..., Any]:
    """Give a command some flags in place of its parameter ``name``, which gets ``gather(**their values)``."""
    flags = list(flags)
    parameters = []
    for parameter in inspect.signature(command, eval_str=True).parameters.values():
        parameters += flags if parameter.name == name else [parameter]

    @functools.wraps(command)
    def run(**typed: Any) -> Any:
        gathered = gather(**{each.name: typed.pop(each.name) for each in flags})
        return command(**{name: gathered}, **typed)

    run.__dict__["__signature__"] = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in parameters])
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def only_given(**options: Any) -> dict[str, Any]:
    """Leave out the options that were not typed, so that the library's defaults hold."""
    return {name: value for name, value in options.items() if value is not None}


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


def _list_or_none(typed: str | None) -> list[str] | None:
    if typed is None:
        return None
    return [] if typed.strip().lower() == "none" else split_items([typed])


def _number_or_name(typed: str | None) -> float | str | None:
    try:
        return None if typed is None else float(typed)
    except ValueError:
        return typed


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
    Form.LIST_OR_NONE: _Typing(str | None, parse=_list_or_none),
    Form.LIMIT: _Typing(str | None, parse=_number_or_name),
}


def flag_option(name: str, heading: str, metavar: str | None, text: str) -> Any:
    return typer.Option(flag(name), help=text, metavar=metavar, rich_help_panel=heading, show_default=False)


def model_parameters() -> list[inspect.Parameter]:
    """Return the command's parameters for the arguments of `Model` that declare a flag."""
    return [_parameter(name, declared) for name, declared in MODEL_FLAGS.items()]


def model_arguments(typed: Mapping[str, Any]) -> dict[str, Any]:
    """Turn what was typed for the `model_parameters` into arguments of `Model`."""
    return only_given(**{name: _TYPING[declared.form].parse(typed[name]) for name, declared in MODEL_FLAGS.items()})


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
