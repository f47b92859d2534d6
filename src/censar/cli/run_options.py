"""The options that say how to fit and where to write, declared once for every command that has them."""

import inspect
import re
from collections.abc import Callable
from dataclasses import Field, asdict, dataclass
from pathlib import Path
from typing import Annotated, Any, Optional, get_args

import typer

from censar.cli.flags import expand_parameter, only_given
from censar.common.errors import InputError


def run_option(text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="The run", **more)


Out = Annotated[Path, run_option("The folder for the results. A run resumes from the fits in it.", metavar="DIR")]
Methods = Annotated[
    str | None, run_option("Methods with commas, such as ep,gibbs.", "--method", show_default="mcem,nuts")
]
Seed = Annotated[int, run_option("Fixes every number.")]
Jobs = Annotated[int | None, run_option("Cores to use.", show_default="all")]
Scheduler = Annotated[str | None, run_option("Fit on the Dask cluster with this scheduler.", metavar="ADDRESS")]
Report = Annotated[bool, run_option("Draw the figures and report.html.")]
Hidden = Annotated[bool, run_option("Model under-reporting itself, by gibbs.", "--hidden")]
ByExporter = Annotated[bool, run_option("As --hidden, with a rate for each exporter.", "--hidden-by-exporter")]
FamilyName = Annotated[
    str | None, run_option("What is modelled.", "--family", metavar="tobit|probit|hurdle", show_default="tobit")
]
Fdr = Annotated[float | None, run_option("The false discovery rate of the 'fdr' flags.", show_default="0.1")]
Evidence = Annotated[
    str | None,
    run_option(
        "A second source, such as the importers' reports. It checks the flags, and tells who omits flows, how many "
        "are missing and where. No fit sees it.",
        metavar="COLUMN|FILE",
    ),
]
Robust = Annotated[bool, run_option("Add robust errors, and judge terms and impacts by them.", "--robust")]
PriorOn = Annotated[
    str | None,
    run_option("What the intercept's default prior is for.", metavar="level|intercept", show_default="level"),
]
Priors = Annotated[list[str] | None, run_option("Such as 'sigma=HalfNormal(sigma=5)'. May be repeated.", "--prior")]
Years = Annotated[str | None, run_option("Such as 2014, 1993-2014 or 1995,2000-2002.", show_default="all")]


@dataclass(frozen=True)
class RunOptions:
    """The options of every command that fits a panel."""

    method: Methods = None
    seed: Seed = 0
    jobs: Jobs = None
    hidden: Hidden = False
    by_exporter: ByExporter = False
    fdr: Fdr = None
    evidence: Evidence = None
    robust: Robust = False
    prior_on: PriorOn = None

    @property
    def arguments(self) -> dict[str, Any]:
        """The same as arguments of `fit_panel`."""
        arguments = asdict(self)
        if arguments.pop("by_exporter"):
            arguments["hidden"] = "exporter"
        names = arguments.pop("method") or ("gibbs" if arguments["hidden"] else "mcem,nuts")
        return arguments | {"methods": [name.strip().lower() for name in names.split(",")]}


def with_run_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the fields of `RunOptions` in place of its parameter ``run``."""
    return expand_parameter(command, "run", inspect.signature(RunOptions).parameters.values(), RunOptions)


def _method_flag(name: str, by_method: dict[str, Field[Any]]) -> inspect.Parameter:
    """Return one flag for all the methods that have an option of this name."""
    first = next(iter(by_method.values()))
    kind, *_ = get_args(first.type) or [first.type]
    defaults = [method if each.default is None else f"{method} ({each.default})" for method, each in by_method.items()]
    option = typer.Option(help=f"{first.metadata['help']} For {', '.join(defaults)}.", show_default=False)
    annotation: Any = Annotated[Optional[kind], option]  # noqa: UP045
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def with_method_options(command: Callable[..., Any], declared: bool) -> Callable[..., Any]:
    """Give a command, in place of its parameter ``options``, the estimators' flags if they are to be ``declared``.

    Reading the estimators is slow, so only ``fit`` does it.
    """
    options: dict[str, dict[str, Field[Any]]] = {}
    if declared:
        from censar.inference import methods

        for method in methods.names():
            for name, field in methods.option_fields(method).items():
                if field.metadata["recorded"]:
                    options.setdefault(name, {})[method] = field

    flags = [_method_flag(name, by_method) for name, by_method in options.items()]
    return expand_parameter(command, "options", flags, only_given)


def parse_priors(texts: list[str] | None) -> dict[str, Any]:
    """Read TERM=Family(name=number, ...) without running it."""
    from censar.models.priors import Prior

    priors = {}
    for text in texts or []:
        match = re.fullmatch(r"(.+?)\s*=\s*(\w+)\(([^()]*)\)", text.strip())
        try:
            pairs = [item.split("=") for item in match[3].split(",")] if match else [[]]
            parameters = {name.strip(): float(value) for name, value in pairs}
        except ValueError:
            match = None
        if not match or "family" in parameters or match[1] in priors:
            raise InputError(f"--prior cannot be {text!r}. Write it like 'sigma=HalfNormal(sigma=5)', once a term.")
        priors[match[1]] = Prior(match[2], **parameters)
    return priors
