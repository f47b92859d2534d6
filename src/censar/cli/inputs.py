"""The options that say what to read and what to model, shared by every command that takes data."""

import functools
import inspect
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from censar.cli.flags import (
    Repeated,
    expand_parameter,
    flag_option,
    model_arguments,
    model_parameters,
    reading_arguments,
    reading_parameters,
    split_items,
)
from censar.common.errors import InputError, nearest
from censar.common.notes import Note
from censar.common.phrases import spans
from censar.data.design.model_options import MODEL, ModelOptions
from censar.data.messages import Log
from censar.data.reading.options import TABLES, ReadingOptions

if TYPE_CHECKING:
    from censar.data.design.settings import Settings
    from censar.data.panel import Panel
    from censar.data.reading.read import Reading

_WEIGHTS = "Weights"
_EVERY = ""  # stands for the name in an --over that has none


@dataclass(frozen=True)
class InputFlags:
    """The input options that neither `read_flows` nor `Model` declares, as they were typed."""

    formula: Annotated[
        str,
        flag_option("formula", MODEL, "TEXT", "Such as 'value ~ log(distance)'. It is run as Python code."),
    ]
    years: Annotated[
        str | None, flag_option("years", MODEL, "YEARS", "Such as 1993-2014 or 1995,2000-2002. Default: all.")
    ] = None
    weights: Annotated[
        Repeated,
        flag_option(
            "weights",
            _WEIGHTS,
            "NAME=FILE",
            "Add the term rho_NAME. FILE lists from, to and weight, or is a square, a GAL or a GWT file. Repeatable.",
        ),
    ] = None
    over: Annotated[
        Repeated,
        flag_option(
            "over",
            _WEIGHTS,
            "END",
            "For weights between countries: exporter, importer or both. NAME=END is for one of several. Repeatable.",
        ),
    ] = None
    standardise: Annotated[
        bool | None,
        typer.Option(
            "--standardise/--no-standardise",
            help="Divide each row of the weights by its sum, or take them as they are. Needed unless rows sum to 1.",
            rich_help_panel=_WEIGHTS,
            show_default=False,
        ),
    ] = None
    standardise_only: Annotated[
        Repeated,
        flag_option("standardise_only", _WEIGHTS, "NAMES", "Standardise these, and take the others as they are."),
    ] = None
    build: Annotated[
        Repeated,
        flag_option(
            "build",
            TABLES,
            "NAME=HOW",
            "Build a covariate: 'past = lag(window=5)', 'gap = difference(polity)', or 'arms = sum(tiv, "
            "window=5, current=true)'; also mean, any, log_sum, mean_log and history. Repeatable.",
        ),
    ] = None


class Inputs:
    """The model's settings, checked, and the means to read its data."""

    def __init__(self, flags: InputFlags, reading: dict[str, Any], settings: dict[str, Any]) -> None:
        self.recipes = flags.build or []
        self.reading = reading  # the arguments of read_flows
        self.formula = flags.formula
        self.years = None if flags.years is None else parse_years(flags.years)
        self._weights = _weight_arguments(flags)
        self.settings = settings  # the keyword arguments of Model, with the weights once they are read
        self.checked_settings()  # refuses them before any file is read

    def checked_settings(self) -> "Settings":
        from censar.data.design.settings import Settings

        return Settings(ModelOptions(self.formula, self.reading["flows"], **self.settings))

    def read_weights(self, log: Log) -> None:
        """Read each file of weights, and log the problems of those that cannot be used."""
        from censar.data.weights.read import read_weights

        weights = {}
        for name, arguments in self._weights.items():
            with log.attempt():
                weights[name] = read_weights(
                    **arguments, encoding=self.reading["encoding"], decimal=self.reading["decimal"]
                )
        self.settings["weights"] = weights

    def read(self) -> "Panel":
        """Read the tables and the weights, and build the covariates."""
        reading = self.read_tables()
        log = Log(problems=list(reading.problems))
        self.read_weights(log)
        log.stop_if_problems()
        return self.build(reading.checked_panel())

    def notes(self, panel: "Panel") -> list[Note]:
        """Return the notes on the data, and on the effects and weights in the chosen years."""
        from censar.data.design.dry_run import model_notes

        if self._weights and not self.settings.get("weights"):  # they were refused, so the model is not the user's
            return list(panel.notes)
        years = [year for year in panel.years if self.years is None or year in self.years]
        return model_notes(self.checked_settings(), panel, years)

    def read_tables(self) -> "Reading":
        """Read the tables, with the defaults that follow from the model."""
        from censar.data.design.formula import parse
        from censar.data.reading.read import read_panel

        implied: dict[str, Any] = {
            "value_column": self.reading["value_column"] or parse(self.formula).response,
            "allow_negative": self.reading["allow_negative"] or self.checked_settings().transform == "identity",
        }
        model = " ".join(filter(None, [self.formula, self.settings.get("size"), *self.recipes]))
        variables = {word.strip("`") for word in re.findall(r"`[^`]+`|\w+", model)}
        variables.update(self.checked_settings().limits.values())
        return read_panel(ReadingOptions(**(self.reading | implied)), variables)

    def build(self, panel: "Panel") -> "Panel":
        """Apply each ``--build`` in order."""
        from censar.cli.recipes import apply_recipe

        return functools.reduce(apply_recipe, self.recipes, panel)

    def select_years(self, panel: "Panel") -> tuple[int | None, ...]:
        """Return the years of ``--years``, all of which the panel must have, or else the panel's."""
        if self.years is None:
            return panel.years
        if panel.years == (None,):
            raise InputError("The flows have no year. Leave out --years, or name the column with --year-column.")
        if lacking := set(self.years).difference(panel.years):
            raise InputError(f"--years asks for {spans(lacking)}, but the flows cover {spans(panel.years)}.")
        return self.years


def show_notes(notes: Iterable[Note]) -> None:
    for note in notes:
        typer.echo(f"Note: {note}", err=True)


def with_inputs(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the input options in place of its parameter ``inputs: Inputs``."""
    own = inspect.signature(InputFlags).parameters

    def gather(**typed: Any) -> Inputs:
        flags = InputFlags(**{name: typed[name] for name in own})
        return Inputs(flags, reading_arguments(typed), model_arguments(typed))

    formula, *others = own.values()
    return expand_parameter(command, "inputs", [formula, *model_parameters(), *others, *reading_parameters()], gather)


def _weight_arguments(flags: InputFlags) -> dict[str, dict[str, Any]]:
    """Return the arguments of `read_weights` for each name in ``--weights``."""
    files: dict[str, str] = {}
    for text in flags.weights or []:
        match = re.fullmatch(r"(\w+)=(.+)", text)
        if match is None:
            raise InputError(f"--weights cannot be {text!r}. Write NAME=FILE, such as near=borders.csv.")
        if match[1] in files:
            raise InputError(f"--weights names {match[1]!r} twice. Give each its own name.")
        files[match[1]] = match[2]
    only = split_items(flags.standardise_only)
    if not files and (flags.over or only or flags.standardise is not None):
        raise InputError("--over and --standardise describe --weights NAME=FILE, and none is given.")
    if only and flags.standardise is not None:
        raise InputError("--standardise-only already says which weights to standardise. Give just one of these flags.")
    ends = _ends(flags.over)
    for flag, names in (("--over", ends), ("--standardise-only", only)):
        if unknown := next((name for name in names if name not in files and name != _EVERY), None):
            raise InputError(f"{flag} names {unknown!r}, which --weights does not.{nearest(unknown, files)}")
    return {
        name: {
            "source": file,
            "over": ends.get(name, ends.get(_EVERY)),
            "standardise": name in only if only else flags.standardise,
        }
        for name, file in files.items()
    }


def _ends(over: Repeated) -> dict[str, str]:
    ends: dict[str, str] = {}
    for text in split_items(over):
        name, _, end = text.rpartition("=")
        if ends.setdefault(name, end) != end:
            raise InputError("--over gives the same weights two ends. Write NAME=END for each, such as near=exporter.")
    return ends


def parse_years(text: str) -> tuple[int, ...]:
    """Read "1993-2014" or "1995,2000-2002" as sorted years."""
    years: set[int] = set()
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,4})\s*(?:[-–:]\s*(\d{1,4})\s*)?", part)
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise InputError(f"--years cannot be {text!r}. Write it like 2014, 1993-2014 or 1995,2000-2002.")
        years.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    return tuple(sorted(years))
