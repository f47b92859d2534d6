"""The options that say what to read and what to model, shared by every command that takes data."""

import functools
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any

from censar.cli.reading_flags import Repeated, flag_option, reading_arguments, reading_parameters, split_items
from censar.common.errors import InputError
from censar.common.phrases import spans
from censar.data.reading.options import TABLES, Options

if TYPE_CHECKING:
    from censar.data.panel import Panel
    from censar.data.reading.steps import Reading

_MODEL = "Model"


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
        str,
        flag_option("effects", _MODEL, "LIST", "Some of reciprocity, exporter, importer; or none. Default: all."),
    ] = "reciprocity,exporter,importer"
    transform: Annotated[str, flag_option("transform", _MODEL, "NAME", "log (the default) or identity.")] = "log"
    threshold: Annotated[
        float | None,
        flag_option("threshold", _MODEL, "X", "Censor flows at or below X, in the data's units. Default: zeros."),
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
        from censar.data.design.build import check_settings

        self.options = options
        self.reading = reading  # the arguments of read_flows
        self.formula = options.formula
        self.transform = options.transform
        self.threshold = options.threshold
        effects = [] if options.effects.strip().lower() == "none" else split_items([options.effects])
        self.effects = check_settings(effects, self.transform, self.threshold)
        self.years = None if options.years is None else parse_years(options.years)

    @property
    def settings(self) -> dict[str, Any]:
        """The keyword arguments of `Model`."""
        return {"effects": self.effects, "transform": self.transform, "threshold": self.threshold}

    def read(self) -> "Panel":
        """Read the tables and build the covariates."""
        return self.build(self.read_tables().checked_panel())

    def read_tables(self) -> "Reading":
        """Read the tables, with the defaults that follow from the model."""
        from censar.data.design.formula import parse
        from censar.data.reading.steps import read_panel

        implied: dict[str, Any] = {
            "value_column": self.reading["value_column"] or parse(self.formula).response,
            "allow_negative": self.reading["allow_negative"] or self.transform == "identity",
        }
        model = " ".join([self.formula, *(self.options.build or [])])
        variables = {word.strip("`") for word in re.findall(r"`[^`]+`|\w+", model)}
        return read_panel(Options(**(self.reading | implied)), variables)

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


def parse_years(text: str) -> tuple[int, ...]:
    """Read "1993-2014" or "1995,2000-2002" as sorted years."""
    years: set[int] = set()
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,4})\s*(?:[-–:]\s*(\d{1,4})\s*)?", part)
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise InputError(f"--years cannot be {text!r}. Write it like 2014, 1993-2014 or 1995,2000-2002.")
        years.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    return tuple(sorted(years))
