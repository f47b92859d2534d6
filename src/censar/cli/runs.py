"""The commands that write a run folder: ``fit``, ``demo``, ``replicate`` and ``report``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from censar.cli.inputs import Inputs, parse_years, with_inputs
from censar.cli.run_options import (
    ByExporter,
    Evidence,
    FamilyName,
    Fdr,
    Hidden,
    Jobs,
    Methods,
    Out,
    PriorOn,
    Priors,
    Report,
    Scheduler,
    Seed,
    Years,
    only_given,
    parse_priors,
    run_option,
)
from censar.common.errors import InputError

if TYPE_CHECKING:
    from censar.data import Panel
    from censar.runs.results import Results

INCOMPLETE = 3  # the exit status when the files are written, but something failed or did not converge


def _run(
    formula: str,
    panel: "Panel",
    method: str | None,
    hidden: bool,
    by_exporter: bool,
    notes: list[str] | None = None,
    **settings: Any,
) -> "Results":
    from censar.workflow import fit_panel

    hiding = "exporter" if by_exporter else hidden
    names = method or ("gibbs" if hiding else "mcem,nuts")
    methods = [name.strip().lower() for name in names.split(",")]
    for note in notes or panel.notes:
        typer.echo(f"Note: {note}", err=True)
    return fit_panel(formula, panel, methods=methods, hidden=hiding, **only_given(**settings))


def _finish(results: "Results", out: Path) -> None:
    from censar.cli.summary import show
    from censar.runs.folder import Folder

    show(results, out)
    if not results.converged or Folder(out).record.undrawn:
        raise typer.Exit(INCOMPLETE)


@with_inputs
def fit(
    inputs: Inputs,
    out: Out,
    options: dict[str, Any],
    method: Methods = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    hidden: Hidden = False,
    by_exporter: ByExporter = False,
    fdr: Fdr = None,
    evidence: Evidence = None,
    prior: Priors = None,
    prior_on: PriorOn = None,
    level: Annotated[float, run_option("The level of every interval.")] = 0.95,
    by: Annotated[str, run_option("Give the impacts of each term or variable.", metavar="term|variable")] = "term",
    on: Annotated[str | None, run_option("Give the impacts on this too.", metavar="probability|response")] = None,
    report: Report = True,
) -> None:
    """Fit each year by each method, cross-check the fits and flag surprising pairs."""
    priors = parse_priors(prior)
    panel = inputs.read()
    results = _run(
        inputs.formula,
        panel,
        method,
        hidden,
        by_exporter,
        notes=inputs.notes(panel),
        years=inputs.select_years(panel),
        seed=seed,
        jobs=jobs,
        scheduler=scheduler,
        out=out,
        report=report,
        level=level,
        by=by,
        on=on,
        fdr=fdr,
        evidence=evidence,
        priors=priors,
        prior_on=prior_on,
        options=options,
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
    evidence: Evidence = None,
    prior_on: PriorOn = None,
    family: FamilyName = None,
) -> None:
    """Run the whole job on a simulated panel of invented countries, with planted unreported flows."""
    from censar.cli.summary import show_planted
    from censar.data import demo_panel

    data = demo_panel()
    results = _run(
        data.formula,
        data.panel,
        method,
        hidden,
        by_exporter,
        seed=seed,
        jobs=jobs,
        out=out,
        fdr=fdr,
        evidence=evidence,
        prior_on=prior_on,
        family=family,
    )
    with_rates = None
    if not (hidden or by_exporter):  # two exporters do the hiding, so show what a rate for each exporter finds
        last_year = data.panel.years[-1:]
        with_rates = _run(
            data.formula,
            data.panel,
            method=None,
            hidden=False,
            by_exporter=True,
            years=last_year,
            seed=seed,
            jobs=jobs,
            fdr=fdr,
        )
    try:
        _finish(results, out)
    finally:
        show_planted(results, data.truth, with_rates)


def replicate(
    out: Out,
    source: Annotated[Path | None, run_option("A local copy of the authors' R file.", metavar="FILE")] = None,
    years: Years = None,
    method: Methods = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    hidden: Hidden = False,
    by_exporter: ByExporter = False,
    fdr: Fdr = None,
    evidence: Evidence = None,
    prior_on: PriorOn = None,
    family: FamilyName = None,
    report: Report = True,
) -> None:
    """Run the whole job on the paper's data, 1993-2014. The authors' file is downloaded once."""
    from censar.data import load_paper, paper

    chosen = paper.YEARS if years is None else parse_years(years)
    if not set(chosen) <= set(paper.YEARS):
        raise InputError(f"--years must lie within {paper.YEARS[0]}-{paper.YEARS[-1]}, the years of the paper.")
    results = _run(
        paper.FORMULA,
        load_paper(source),
        method,
        hidden,
        by_exporter,
        years=chosen,
        seed=seed,
        jobs=jobs,
        scheduler=scheduler,
        out=out,
        report=report,
        fdr=fdr,
        evidence=evidence,
        prior_on=prior_on,
        family=family,
    )
    _finish(results, out)


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")],
    jobs: Jobs = None,
    fdr: Annotated[float | None, run_option("Another false discovery rate.", show_default="the folder's")] = None,
    evidence: Annotated[
        str | None, run_option("Another second source.", metavar="FILE", show_default="the folder's")
    ] = None,
) -> None:
    """Make the tables, figures and report again from a folder's saved fits."""
    from censar.workflow import remake

    _finish(remake(folder, fdr, evidence, jobs), folder)
