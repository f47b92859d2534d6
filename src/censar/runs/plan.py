"""What a panel run is to fit, with everything checked that can be before the first fit starts."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from censar.analysis.fitting import separation_notes
from censar.common.arguments import argument
from censar.common.errors import InputError, check_count, each_warning_once
from censar.data import Panel
from censar.data.design.model_options import ModelOptions
from censar.data.design.settings import Settings
from censar.data.design.sources import as_panel
from censar.inference import methods as registry
from censar.model import Model
from censar.runs import fit_file
from censar.runs.record import describe
from censar.runs.results import Key

MAX_REASONS = 5  # that one error lists, when no year can be fitted


@dataclass(frozen=True, eq=False)
class Plan:
    """Each of ``keys`` has either its model, or the reason why that year's data rule the fit out."""

    panel: Panel
    keys: list[Key]
    models: dict[Key, Model]
    ruled_out: dict[Key, str]
    options: dict[str, dict[str, Any]]  # by method, as the user gave them
    seed: int

    @property
    def yearly_models(self) -> list[Model]:
        return list({model.year: model for model in self.models.values()}.values())

    def _recorded_options(self) -> dict[str, dict[str, Any]]:
        return {
            method: registry.recorded(registry.options_for(method, options)) for method, options in self.options.items()
        }

    def describe(self) -> dict[str, Any]:
        about = describe(self.yearly_models, self.seed, self._recorded_options())
        fitted = {label for model in self.yearly_models for label in self.panel.countries(model.year)}
        return about | {"names": {label: name for label, name in self.panel.names.items() if label in fitted}}

    def fingerprints(self) -> dict[Key, str]:
        options = self._recorded_options()
        fingerprints = dict.fromkeys(self.keys, "")
        for (year, method), model in self.models.items():
            revision = registry.estimator(method).CAPABILITIES.revision
            fingerprints[year, method] = fit_file.fingerprint(
                model.specification, method, self.seed, options[method], revision
            )
        return fingerprints


@each_warning_once()
def make_plan(
    formula: str,
    data: Any,
    years: Iterable[int] | None,
    methods: Sequence[str],
    seed: int,
    options: Mapping[str, Any],
    settings: Mapping[str, Any],
) -> Plan:
    """Plan each year by each method. ``settings`` are the keyword arguments of `Model`."""
    by_method = _options_by_method(methods, options)
    check_count(argument("seed"), seed, 0)
    panel = as_panel(Settings(ModelOptions(formula, data, **settings)), data)
    chosen = set(panel.years if years is None else map(panel.choose_year, years))
    if not chosen:
        raise InputError("years is empty. Leave it out to fit every year.")
    keys = [(year, method) for year in panel.years if year in chosen for method in methods]

    model_of = lru_cache(maxsize=1)(lambda year: Model(formula, panel, year=year, **settings))
    models = {}
    ruled_out = {}
    for year, method in keys:
        try:
            model = model_of(year)
            separation_notes(model.specification, method)
        except InputError as error:
            ruled_out[year, method] = str(error)
            continue
        registry.check_can_fit(method, model.specification.problems)
        models[year, method] = model
    if not models:
        reasons = list(dict.fromkeys(ruled_out.values()))
        raise InputError("\n".join(reasons[:MAX_REASONS]))
    return Plan(panel, keys, models, ruled_out, by_method, int(seed))


def _options_by_method(methods: Sequence[str], options: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    if not methods or len(set(methods)) < len(methods):
        raise InputError(f"{argument('methods')} must name one or more of {', '.join(registry.names())}, each once.")
    by_method = {
        method: {name: value for name, value in options.items() if name in registry.option_fields(method)}
        for method in methods
    }
    if unused := sorted(set(options).difference(*by_method.values())):
        raise InputError(f"{', '.join(unused)}: not an option of {' or '.join(methods)}.")
    for method in methods:
        registry.options_for(method, by_method[method])
    return by_method
