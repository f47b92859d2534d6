"""Everything that defines one year's model, as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from censar.common.arguments import argument, setting
from censar.common.errors import InputError, check_choice, nearest
from censar.models.families.contract import Family
from censar.models.flows import Flows, rounded
from censar.models.prior_set import Problem, resolve
from censar.models.priors import Prior

Limit = float | str | None  # a number in the data's units, the name of a column, or the default


@dataclass(frozen=True, eq=False)
class Specification:
    """A family with its data, and the user's choices as they were given.

    ``formulas`` has one for each equation, and is only ever text here. ``columns`` are the raw data behind them.
    """

    formulas: tuple[str, ...]
    family: Family
    columns: pd.DataFrame
    notes: tuple[str, ...] = ()
    threshold: Limit = None
    upper: Limit = None
    chosen_priors: Mapping[str, Prior] = field(default_factory=dict)
    hidden: bool | str = False
    prior_on: str = "level"

    def __post_init__(self) -> None:
        check_choice(argument("prior_on"), self.prior_on, ("level", "intercept"))
        self._check_hidden()
        for name, prior in self.chosen_priors.items():
            if not isinstance(prior, Prior):
                raise InputError(f"priors[{name!r}] must be a censar.Prior, as in Prior('Normal', mu=0, sigma=1).")
        terms = self.terms
        for name in self.chosen_priors:
            if name not in terms:
                raise InputError(
                    f"priors: the model has no term {name!r}.{nearest(name, terms)} Its terms are {', '.join(terms)}."
                )

    def _check_hidden(self) -> None:
        hidden = argument("hidden")
        if self.hidden not in (False, True, "exporter"):
            raise InputError(f'{hidden} must be False, True or "exporter", not {self.hidden!r}.')
        if self.hidden and not self.flows.censored.any():
            raise InputError(f"{hidden} needs zeros that could hide a flow, and there are none.")
        if self.hidden and "hidden" not in self.family.options:
            raise InputError(
                f"{hidden} is for the Tobit, not for family={self.family.name!r}. Leave it out: "
                f"{setting('fdr', 0.1)} finds hidden flows in the forensic search on any fit."
            )
        if self.hidden and self.family.has_country_effects:
            raise InputError(
                f"{hidden} cannot be fitted beside country effects, such as (1 | exporter). Leave it out: "
                f"{setting('fdr', 0.1)} finds hidden flows in the forensic search on any fit."
            )
        if self.hidden == "exporter" and "exporter" not in self.flows.rows.sides:
            raise InputError(f'hidden="exporter" needs directed pairs, which these are not. Use {setting("hidden")}.')

    @property
    def flows(self) -> Flows:
        return self.family.flows

    @cached_property
    def problems(self) -> tuple[Problem, ...]:
        """What the estimators are given: one for each equation."""
        hidden = "exporter" if self.hidden == "exporter" else bool(self.hidden)
        return tuple(
            Problem(equation, resolve(equation, self.chosen_priors, bool(hidden), self.prior_on == "level"), hidden)
            for equation in self.family.equations
        )

    @property
    def priors(self) -> dict[str, Prior]:
        return {term: prior for problem in self.problems for term, prior in problem.priors.by_term.items()}

    @property
    def terms(self) -> tuple[str, ...]:
        """The rows of a summary: theta, and perhaps the hidden rate."""
        return tuple(self.priors)

    @property
    def threshold_in_units(self) -> float:
        """The threshold in the data's units, or NaN if it differs by row."""
        if isinstance(self.threshold, float):
            return self.threshold
        distinct = np.unique(self.flows.threshold)
        return rounded(self.flows.to_units(distinct)[0]) if len(distinct) == 1 else np.nan

    def with_flows(self, **changes: Any) -> "Specification":
        """Return the same model for flows with some fields changed."""
        return replace(self, family=replace(self.family, flows=replace(self.flows, **changes)))


class Specified(Protocol):
    """What the layers below `censar.Model` need to know of it."""

    specification: Specification
