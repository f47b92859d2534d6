"""What to read and what to model, for every command that takes data."""

import re
from dataclasses import replace
from functools import reduce
from typing import TYPE_CHECKING, Any

from censar.cli.flags import INPUT_FLAGS, with_typed
from censar.cli.parsing import parse_conditions
from censar.common.errors import InputError, nearest
from censar.common.notes import Note
from censar.common.phrases import spans
from censar.data.design.model_options import MODEL_FLAGS, ModelOptions
from censar.data.messages import Log
from censar.data.reading.options import DECLARED, ReadingOptions

if TYPE_CHECKING:
    from censar.data.design.settings import Settings
    from censar.data.panel import Panel
    from censar.data.reading.read import Reading


class Inputs:
    """The model's settings, checked, and the means to read its data. The arguments are those of `INPUT_FLAGS`."""

    def __init__(self, formula: str, flows: list[str], **typed: Any) -> None:
        self.formula = formula
        self.years = typed.get("years")
        self.recipes = typed.get("build", [])
        typed |= parse_conditions(typed.get("where", []), typed.get("where_not", []))
        if "complete_in" in typed:
            typed["complete"] = typed["complete_in"]
        reading = {name: typed[name] for name in DECLARED if name in typed}
        self.reading = ReadingOptions(flows[0] if len(flows) == 1 else flows, **reading)
        self.settings = {name: typed[name] for name in MODEL_FLAGS if name in typed}  # keyword arguments of Model
        self._weights = _weight_arguments(typed)
        self.checked_settings()  # refuses them before any file is read

    def checked_settings(self) -> "Settings":
        from censar.data.design.settings import Settings

        return Settings(ModelOptions(self.formula, self.reading.flows, **self.settings))

    def read_weights(self, log: Log) -> None:
        """Add the weights to the settings, and log the problems of the files that cannot be used."""
        from censar.data.weights.read import read_weights

        weights = self.settings["weights"] = {}
        for name, arguments in self._weights.items():
            with log.attempt():
                weights[name] = read_weights(**arguments, encoding=self.reading.encoding, decimal=self.reading.decimal)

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

        settings = self.checked_settings()
        options = replace(
            self.reading,
            value_column=self.reading.value_column or parse(self.formula).response,
            allow_negative=self.reading.allow_negative or settings.transform == "identity",
        )
        model = " ".join([self.formula, self.settings.get("size", ""), *self.recipes])
        variables = {word.strip("`") for word in re.findall(r"`[^`]+`|\w+", model)}
        return read_panel(options, variables | set(settings.limits.values()))

    def build(self, panel: "Panel") -> "Panel":
        """Apply each ``--build`` in order."""
        from censar.cli.recipes import apply_recipe

        return reduce(apply_recipe, self.recipes, panel)

    def select_years(self, panel: "Panel") -> tuple[int | None, ...]:
        """Return the years of ``--years``, all of which the panel must have, or else the panel's."""
        if self.years is None:
            return panel.years
        if panel.years == (None,):
            raise InputError("The flows have no year. Leave out --years, or name the column with --year-column.")
        if lacking := set(self.years).difference(panel.years):
            raise InputError(f"--years asks for {spans(lacking)}, but the flows cover {spans(panel.years)}.")
        return tuple(self.years)


with_inputs = with_typed("inputs", INPUT_FLAGS, Inputs)


def _weight_arguments(typed: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Return the arguments of `read_weights` for each name in ``--weights``."""
    files = typed.get("weights", {})
    ends = typed.get("over", {})
    only = typed.get("standardise_only", [])
    standardise = typed.get("standardise")
    if not files and (ends or only or standardise is not None):
        raise InputError("--over and --standardise describe --weights NAME=FILE, and none is given.")
    if only and standardise is not None:
        raise InputError("--standardise-only already says which weights to standardise. Give just one of these flags.")
    for flag, names in (("--over", ends), ("--standardise-only", only)):
        if unknown := next((name for name in names if name and name not in files), None):
            raise InputError(f"{flag} names {unknown!r}, which --weights does not.{nearest(unknown, files)}")
    return {
        name: {
            "source": file,
            "over": ends.get(name, ends.get("")),
            "standardise": name in only if only else standardise,
        }
        for name, file in files.items()
    }
