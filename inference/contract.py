"""The estimator contract. docs/contributing.md shows how to add one."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, Protocol

from censar.common.errors import check_count
from censar.common.progress import Progress
from censar.inference.maximum import Maximum
from censar.inference.posterior import Posterior
from censar.models.prior_set import Problem

Result = Maximum | Posterior
Check = Callable[[str, Any], None]  # raises InputError for a bad value of the option with this name


class Capabilities(NamedTuple):
    """What the command, the report and saved files need to know of a method."""

    result: type[Maximum] | type[Posterior]
    divergences: bool = False  # whether its draws can diverge
    compiles: bool = False  # whether it compiles and runs for long, so that a run should start with it
    revision: int = 1  # raised when a correction changes its results, so that a resumed run fits again


def option(default: Any, help: str, check: Check = check_count, *, recorded: bool = True) -> Any:
    """Declare an option. One that cannot change the result is not ``recorded``, and has no flag."""
    return field(default=default, metadata={"help": help, "check": check, "recorded": recorded})


@dataclass(frozen=True)
class BaseOptions:
    """An estimator's options are a frozen dataclass of this kind, whose fields come from `option`."""

    def __post_init__(self) -> None:
        for each in fields(self):
            value = getattr(self, each.name)
            if value is not None or each.default is not None:
                each.metadata["check"](each.name, value)


class Estimator(Protocol):
    """A module of ``inference/estimators``, whose name is the method's."""

    CAPABILITIES: Capabilities
    Options: type[BaseOptions]

    def refusal(self, problem: Problem) -> str | None:
        """Say what it cannot fit, in words that follow the method's name, or return None."""

    def fit(self, problem: Problem, options: Any, seed: int, progress: Progress) -> Result:
        """Fit one equation. The seed must fix every number."""
