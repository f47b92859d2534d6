"""The commands that write a run folder: ``fit``, ``demo``, ``replicate`` and ``report``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from censar.cli.flags import only_given
from censar.cli.inputs import Inputs, parse_years, show_notes, with_inputs
from censar.cli.run_options import (
    FamilyName,
    Jobs,
    Out,
    Priors,
    Report,
    RunOptions,
    Scheduler,
    Years,
    parse_priors,
    run_option,
    with_run_options,
)
from censar.common.errors import InputError
from censar.common.notes import Note

if TYPE_CHECKING:
    from censar.data import Panel
    from censar.runs.results import Results

INCOMPLETE = 3  # the exit status when the files are written, but something failed or did not converge


def _run(formula: str, panel: "Panel", run: RunOptions, notes: list[Note] | None = None, **more: Any) -> "Results":
    from censar.workflow import fit_panel

    show_notes(notes or panel.notes)
    return fit_panel(formula, panel, **only_given(**run.arguments, **more))


def _finish(results: "Results", out: Path) -> None:
    from censar.cli.summary import show
    from censar.runs.folder import Folder

    show(results, out)
    if not results.converged or Folder(out).record.undrawn:
        raise typer.Exit(INCOMPLETE)


@with_inputs
@with_run_options
def fit(
    inputs: Inputs,
    out: Out,
    run: RunOptions,
    scheduler: Scheduler = None,
    prior: Priors = None,
    level: Annotated[float, run_option("The level of every interval.")] = 0.95,
    by: Annotated[str, run_option("Give the impacts of each term or variable.", metavar="term|variable")] = "term",
    on: Annotated[str | None, run_option("Give the impacts on this too.", metavar="probability|response")] = None,
    report: Report = True,
    *,
    options: dict[str, Any],
) -> None:
    """Fit each year by each method, cross-check the fits and flag surprising pairs."""
    priors = parse_priors(prior)
    panel = inputs.read()
    results = _run(
        inputs.formula,
        panel,
        run,
        notes=inputs.notes(panel),
        years=inputs.select_years(panel),
        scheduler=scheduler,
        out=out,
        report=report,
        level=level,
        by=by,
        on=on,
        priors=priors,
        options=options,
        **inputs.settings,
    )
    _finish(results, out)


@with_run_options
def demo(*, out: Out = Path("censar-demo"), run: RunOptions, family: FamilyName = None) -> None:
    """Run the whole job on a simulated panel of invented countries, with planted unreported flows."""
    from censar.cli.summary import show_planted
    from censar.data import demo_panel

    data = demo_panel()
    results = _run(data.formula, data.panel, run, out=out, family=family)
    with_rates = None
    if not run.arguments["hidden"]:  # two exporters do the hiding, so show what a rate for each exporter finds
        by_exporter = RunOptions(seed=run.seed, jobs=run.jobs, fdr=run.fdr, by_exporter=True)
        with_rates = _run(data.formula, data.panel, by_exporter, years=data.panel.years[-1:])
    try:
        _finish(results, out)
    finally:
        show_planted(results, data.truth, with_rates)


@with_run_options
def replicate(
    *,
    out: Out,
    source: Annotated[Path | None, run_option("A local copy of the authors' R file.", metavar="FILE")] = None,
    years: Years = None,
    run: RunOptions,
    scheduler: Scheduler = None,
    family: FamilyName = None,
    report: Report = True,
) -> None:
    """Run the whole job on the paper's data, 1993-2014. The authors' file is downloaded once."""
    from censar.data import load_paper, paper

    chosen = paper.YEARS if years is None else parse_years(years)
    if not set(chosen) <= set(paper.YEARS):
        raise InputError(f"--years must lie within {paper.YEARS[0]}-{paper.YEARS[-1]}, the years of the paper.")
    results = _run(
        paper.FORMULA, load_paper(source), run, years=chosen, scheduler=scheduler, out=out, report=report, family=family
    )
    _finish(results, out)


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")],
    jobs: Jobs = None,
    fdr: Annotated[float | None, run_option("Another false discovery rate.", show_default="the folder's")] = None,
    evidence: Annotated[
        str | None, run_option("Another second source.", metavar="FILE", show_default="the folder's")
    ] = None,
    robust: Annotated[bool | None, run_option("Add robust errors.", show_default="the folder's")] = None,
) -> None:
    """Make the tables, figures and report again from a folder's saved fits."""
    from censar.workflow import remake

    _finish(remake(folder, fdr, evidence, robust, jobs), folder)
