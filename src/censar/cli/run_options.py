"""The options that say how to fit and where to write, declared once for every command that has them."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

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
    run_option("A second source to check the flags against. No fit sees it.", metavar="COLUMN|FILE"),
]
PriorOn = Annotated[
    str | None,
    run_option("What the intercept's default prior is for.", metavar="level|intercept", show_default="level"),
]
Priors = Annotated[list[str] | None, run_option("Such as 'sigma=HalfNormal(sigma=5)'. May be repeated.", "--prior")]
Years = Annotated[str | None, run_option("Such as 2014, 1993-2014 or 1995,2000-2002.", show_default="all")]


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


def only_given(**options: Any) -> dict[str, Any]:
    """Leave out the options that were not typed, so that the library's defaults hold."""
    return {name: value for name, value in options.items() if value is not None}
