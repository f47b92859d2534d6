"""The commands that write a run folder: ``fit``, ``demo``, ``replicate`` and ``report``."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from censar.cli.inputs import Inputs, parse_years, with_inputs
from censar.common.errors import InputError

if TYPE_CHECKING:
    from censar.runs.results import Results


def _option(text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="The run", **more)


Out = Annotated[Path, _option("The folder for the results. A run resumes from the fits in it.", metavar="DIR")]
Methods = Annotated[
    str | None, _option("Any of mcem, ep, nuts and gibbs, with commas.", "--method", show_default="mcem,nuts")
]
Seed = Annotated[int, _option("Fixes every number.")]
Jobs = Annotated[int | None, _option("Cores to use.", show_default="all")]
Scheduler = Annotated[str | None, _option("Fit on the Dask cluster with this scheduler.", metavar="ADDRESS")]
Report = Annotated[bool, _option("Draw the figures and report.html.")]
Hidden = Annotated[bool, _option("Model under-reporting itself, by gibbs.", "--hidden")]
ByExporter = Annotated[bool, _option("As --hidden, with a rate for each exporter.", "--hidden-by-exporter")]
Fdr = Annotated[float | None, _option("With --hidden, the flags' false discovery rate.", show_default="0.1")]
Priors = Annotated[list[str] | None, _option("Such as 'sigma=HalfNormal(sigma=5)'. May be repeated.", "--prior")]
Years = Annotated[str | None, _option("Such as 2014, 1993-2014 or 1995,2000-2002.", show_default="all")]


def parse_priors(given: list[str] | None) -> dict[str, Any]:
    """Read TERM=Family(name=number, ...) without running it."""
    from censar.models.priors import Prior

    priors = {}
    for text in given or []:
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


def _finish(results: "Results", out: Path) -> None:
    from censar.cli.summary import show

    show(results, out)
    if not results.converged:
        raise typer.Exit(3)


def _run(
    formula: str,
    panel: Any,
    method: str | None,
    hidden: bool,
    by_exporter: bool,
    fdr: float | None,
    **settings: Any,
) -> "Results":
    from censar.runs.panel import fit_panel

    hiding = "exporter" if by_exporter else hidden
    if fdr is not None and not hiding:
        raise InputError("--fdr needs --hidden: only the hidden-flow model has a false discovery rate.")
    methods = [name.strip().lower() for name in (method or ("gibbs" if hiding else "mcem,nuts")).split(",")]
    for note in panel.notes:
        typer.echo(f"Note: {note}", err=True)
    return fit_panel(formula, panel, methods=methods, hidden=hiding, fdr=0.1 if fdr is None else fdr, **settings)


@with_inputs
def fit(
    inputs: Inputs,
    out: Out,
    method: Methods = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    hidden: Hidden = False,
    by_exporter: ByExporter = False,
    fdr: Fdr = None,
    prior: Priors = None,
    level: Annotated[float, _option("The level of every interval.")] = 0.95,
    draws: Annotated[int | None, _option("Draws in each chain.", show_default="1000")] = None,
    tune: Annotated[int | None, _option("Warm-up draws in each chain.")] = None,
    chains: Annotated[int | None, _option("Chains.", show_default="4")] = None,
    target_accept: Annotated[float | None, _option("NUTS's target acceptance rate.")] = None,
    stop: Annotated[str | None, _option("MCEM's stopping rule: mcse or paper.", show_default="mcse")] = None,
    tolerance: Annotated[float | None, _option("MCEM's Monte Carlo error, in standard errors.")] = None,
    max_iterations: Annotated[int | None, _option("The most iterations of mcem or ep.")] = None,
    report: Report = True,
) -> None:
    """Fit each year by each method, cross-check the fits and flag surprising pairs."""
    priors, panel = parse_priors(prior), inputs.read()
    options: dict[str, Any] = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
    options |= {"stop": stop, "tolerance": tolerance, "max_iterations": max_iterations}
    results = _run(
        inputs.formula,
        panel,
        method,
        hidden,
        by_exporter,
        fdr,
        years=inputs.select_years(panel),
        seed=seed,
        jobs=jobs,
        scheduler=scheduler,
        out=out,
        report=report,
        level=level,
        priors=priors,
        options={name: value for name, value in options.items() if value is not None},
        **inputs.settings,
    )
    _finish(results, out)


def demo(
    out: Out = Path("censar-demo"),
    method: Methods = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    hidden: Hidden = False,
    by_exporter: ByExporter = False,
    fdr: Fdr = None,
) -> None:
    """Run the whole job on a simulated panel of invented countries, with planted unreported flows."""
    from censar.cli.summary import show_planted
    from censar.data import demo_panel

    data = demo_panel()
    results = _run(data.formula, data.panel, method, hidden, by_exporter, fdr, seed=seed, jobs=jobs, out=out)
    try:
        _finish(results, out)
    finally:
        show_planted(results, data.truth)


def replicate(
    out: Out,
    source: Annotated[Path | None, _option("A local copy of the authors' R file.", metavar="FILE")] = None,
    years: Years = None,
    method: Methods = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    hidden: Hidden = False,
    by_exporter: ByExporter = False,
    fdr: Fdr = None,
    report: Report = True,
) -> None:
    """Run the whole job on the paper's data, 1993-2014. The authors' file is downloaded once."""
    from censar.data import load_paper, paper

    chosen = paper.YEARS if years is None else parse_years(years)
    if not set(chosen) <= set(paper.YEARS):
        raise InputError(f"--years must lie within {paper.YEARS[0]}-{paper.YEARS[-1]}, the years of the paper.")
    settings = {
        "years": chosen,
        "seed": seed,
        "jobs": jobs,
        "scheduler": scheduler,
        "out": out,
        "report": report,
    }
    _finish(_run(paper.FORMULA, load_paper(source), method, hidden, by_exporter, fdr, **settings), out)


def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")], jobs: Jobs = None) -> None:
    """Make the tables, figures and report again from a folder's saved fits."""
    from joblib import cpu_count

    from censar.runs.folder import Folder
    from censar.runs.panel import collect

    jobs = cpu_count() if jobs is None else jobs
    results = collect(folder, jobs=jobs)
    Folder(folder).publish(results, True, jobs)
    _finish(results, folder)
