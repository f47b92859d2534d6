"""The options that say what to read and what to model, shared by every command that takes data."""

import functools
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any

import typer

from censar.cli.reading_flags import Repeated, flag_option, reading_arguments, reading_parameters, split_items
from censar.cli.weight_flags import weight_arguments
from censar.common.errors import InputError
from censar.common.phrases import spans
from censar.data.messages import Log
from censar.data.reading.options import TABLES, ReadingOptions

if TYPE_CHECKING:
    from censar.data.design.settings import Settings
    from censar.data.panel import Panel
    from censar.data.reading.steps import Reading

_MODEL = "Model"
_WEIGHTS = "Weights"


@dataclass(frozen=True)
class ModelOptions:
    """The input options that are not arguments of `read_flows`, as they were typed."""

    formula: Annotated[
        str,
        flag_option("formula", _MODEL, "TEXT", "Such as 'value ~ log(distance)'. It is run as Python code."),
    ]
    years: Annotated[
        str | None, flag_option("years", _MODEL, "YEARS", "Such as 1993-2014 or 1995,2000-2002. Default: all.")
    ] = None
    effects: Annotated[
        str | None,
        flag_option(
            "effects", _MODEL, "LIST", "Some of reciprocity, exporter, importer; or none. Default: all that apply."
        ),
    ] = None
    family: Annotated[
        str,
        flag_option(
            "family", _MODEL, "NAME", "tobit (the default); probit, for whether a flow exists; hurdle, for both parts."
        ),
    ] = "tobit"
    size: Annotated[
        str | None, flag_option("size", _MODEL, "TEXT", "The terms of the hurdle's size part. Default: the formula's.")
    ] = None
    transform: Annotated[str, flag_option("transform", _MODEL, "NAME", "log (the default) or identity.")] = "log"
    threshold: Annotated[
        str | None,
        flag_option("threshold", _MODEL, "X|COLUMN", "Censor at or below this, in the data's units. Default: zeros."),
    ] = None
    upper: Annotated[
        str | None, flag_option("upper", _MODEL, "X|COLUMN", "Censor at or above this, in the data's units.")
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

    def __init__(self, options: ModelOptions, reading: dict[str, Any]) -> None:
        from censar.data.design.settings import check_settings

        self.options = options
        self.reading = reading  # the arguments of read_flows
        self.formula = options.formula
        self.years = None if options.years is None else parse_years(options.years)
        self._weights = weight_arguments(options.weights, options.over, options.standardise, options.standardise_only)
        self._settings: dict[str, Any] = {
            "effects": _effects(options.effects),
            "family": options.family,
            "size": options.size,
            "transform": options.transform,
            "threshold": _number_or_name(options.threshold),
            "upper": _number_or_name(options.upper),
        }
        check_settings(self.formula, **self._settings)

    def read_weights(self, log: Log) -> None:
        """Read each file of weights, and log the problems of those that cannot be used."""
        from censar.data.weights.read import read_weights

        weights = {}
        for name, arguments in self._weights.items():
            with log.attempt():
                weights[name] = read_weights(
                    **arguments, encoding=self.reading["encoding"], decimal=self.reading["decimal"]
                )
        self._settings["weights"] = weights

    @property
    def settings(self) -> dict[str, Any]:
        """The keyword arguments of `Model`, with the weights once they are read."""
        return dict(self._settings)

    @property
    def checked_settings(self) -> "Settings":
        from censar.data.design.settings import check_settings

        return check_settings(self.formula, **self._settings)

    def read(self) -> "Panel":
        """Read the tables and the weights, and build the covariates."""
        reading = self.read_tables()
        log = Log(problems=list(reading.problems))
        self.read_weights(log)
        log.stop_if_problems()
        return self.build(reading.checked_panel())

    def notes(self, panel: "Panel") -> list[str]:
        """Return the notes on the data, and on the effects and weights in the chosen years."""
        from censar.data.design.dry_run import model_notes

        if self._weights and not self._settings.get("weights"):  # they were refused, so the model is not the user's
            return list(panel.notes)
        years = [year for year in panel.years if self.years is None or year in self.years]
        return model_notes(self.checked_settings, panel, years)

    def read_tables(self) -> "Reading":
        """Read the tables, with the defaults that follow from the model."""
        from censar.data.design.formula import parse
        from censar.data.reading.steps import read_panel

        implied: dict[str, Any] = {
            "value_column": self.reading["value_column"] or parse(self.formula).response,
            "allow_negative": self.reading["allow_negative"] or self.options.transform == "identity",
        }
        options = self.options
        model = " ".join(filter(None, [self.formula, options.size, *(options.build or [])]))
        variables = {word.strip("`") for word in re.findall(r"`[^`]+`|\w+", model)}
        variables.update(self.checked_settings.limits.values())
        return read_panel(ReadingOptions(**(self.reading | implied)), variables)

    def build(self, panel: "Panel") -> "Panel":
        """Apply each ``--build`` in order."""
        from censar.data.recipes import apply_recipe

        return functools.reduce(apply_recipe, self.options.build or [], panel)

    def select_years(self, panel: "Panel") -> tuple[int | None, ...]:
        """Return the years of ``--years``, all of which the panel must have, or else the panel's."""
        if self.years is None:
            return panel.years
        if panel.years == (None,):
            raise InputError("The flows have no year. Leave out --years, or name the column with --year-column.")
        if lacking := set(self.years).difference(panel.years):
            raise InputError(f"--years asks for {spans(lacking)}, but the flows cover {spans(panel.years)}.")
        return self.years


def with_inputs(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the input options in place of its first parameter, ``inputs: Inputs``."""
    of_model = inspect.signature(ModelOptions).parameters.values()
    of_reading = reading_parameters()
    of_command = list(inspect.signature(command, eval_str=True).parameters.values())[1:]
    parameters = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in (*of_model, *of_reading, *of_command)]

    @functools.wraps(command)
    def run(**typed: Any) -> Any:
        options = ModelOptions(**{field.name: typed.pop(field.name) for field in fields(ModelOptions)})
        reading = reading_arguments({parameter.name: typed.pop(parameter.name) for parameter in of_reading})
        return command(Inputs(options, reading), **typed)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _effects(typed: str | None) -> list[str] | None:
    if typed is None:
        return None
    return [] if typed.strip().lower() == "none" else split_items([typed])


def _number_or_name(typed: str | None) -> float | str | None:
    try:
        return None if typed is None else float(typed)
    except ValueError:
        return typed


def parse_years(text: str) -> tuple[int, ...]:
    """Read "1993-2014" or "1995,2000-2002" as sorted years."""
    years: set[int] = set()
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,4})\s*(?:[-–:]\s*(\d{1,4})\s*)?", part)
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise InputError(f"--years cannot be {text!r}. Write it like 2014, 1993-2014 or 1995,2000-2002.")
        years.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    return tuple(sorted(years))
