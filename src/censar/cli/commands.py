"""The commands. The first line of a docstring is the command's summary in ``censar --help``."""

import json
import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from censar.cli.flags import COMMON, INPUT_FLAGS, RUN_FLAGS, Command, Flag, with_typed
from censar.cli.inputs import Inputs, with_inputs
from censar.cli.terminal import Terminal
from censar.common.errors import InputError, check_choice
from censar.common.phrases import count, listed
from censar.data.messages import Log

if TYPE_CHECKING:
    from censar.data import Panel
    from censar.runs.results import Results

INCOMPLETE = 3  # the exit status when the files are written, but something failed or did not converge
OF_MODEL = ("hidden", "hidden_by_exporter", "prior_on", "seed", "jobs")
OF_PANEL = (*OF_MODEL, "methods", "fdr", "evidence", "robust")
RECOMMENDED: dict[str, Any] = {"family": "hurdle", "robust": True, "evidence": "mirror"}
# The invented countries differ mainly by their GDP. It is left out, so that their effects have something to find.
DEMO_FORMULA = "value ~ log(distance) + alliance + log1p(civilian) + (1 | exporter) + (1 | importer)"
VERBOSE = Flag("Print every note, and every finding in full.", type=bool, heading=COMMON)

Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results. A run resumes from its fits.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace files of the same names.")]
with_terminal = with_typed("terminal", {"verbose": VERBOSE}, Terminal.for_command)


def with_run(*names: str) -> Callable[[Command], Command]:
    """Give a command these flags in place of its parameter ``run``, which gets them as the library's arguments."""

    def gather(hidden_by_exporter: bool = False, **run: Any) -> dict[str, Any]:
        return run | {"hidden": "exporter"} if hidden_by_exporter else run

    return with_typed("run", {name: (INPUT_FLAGS | RUN_FLAGS)[name] for name in names}, gather)


def _fit_panel(formula: str, panel: "Panel", out: Path, terminal: Terminal, run: dict[str, Any]) -> "Results":
    from censar.workflow import fit_panel

    terminal.show_input(panel)
    run.setdefault("methods", ["gibbs"] if run.get("hidden") else ["mcem", "nuts"])
    return fit_panel(formula, panel, out=out, **run)


def _finish(results: "Results", out: Path, terminal: Terminal, *more_findings: Any) -> None:
    from censar.cli.summary import show
    from censar.runs.folder import Folder

    show(results, out, terminal, more_findings)
    if not results.converged or Folder(out).record.undrawn:
        raise typer.Exit(INCOMPLETE)


@contextmanager
def _writing(out: Path, names: list[str], overwrite: bool) -> Iterator[None]:
    from censar.common.writing import locked

    with locked(out):
        if not overwrite and (taken := [name for name in names if (out / name).exists()]):
            raise InputError(f"{out} already holds {', '.join(taken)}. Choose another folder, or add --overwrite.")
        yield


@with_inputs
@with_run(*RUN_FLAGS)
@with_terminal
def fit(inputs: Inputs, out: Out, run: dict[str, Any], terminal: Terminal, options: dict[str, Any]) -> None:
    """Fit each year, flag surprising zeros and write a report.

    The defaults are the paper's. This is the recommended analysis, where the column mirror is a second source:

    \b
    censar fit flows.csv --nodes countries.csv --out run \\
      --formula "value ~ log(distance) + (1 | exporter) + (1 | importer)" \\
      --family hurdle --robust --fdr 0.1 --evidence mirror
    """
    panel = inputs.read()
    run |= inputs.settings | {"years": inputs.select_years(panel), "options": options}
    _finish(_fit_panel(inputs.formula, panel, out, terminal, run), out, terminal)


@with_run(*OF_PANEL, "family")
@with_terminal
def demo(*, out: Out = Path("censar-demo"), run: dict[str, Any], terminal: Terminal) -> None:
    """Run the recommended analysis on invented countries.

    Their exporters and importers both report, and both leave out flows. The defaults here are the hurdle family with
    country effects, robust errors, and the importers' reports as the second source. With --hidden it is a Tobit on
    one side's reports, in which two exporters hide flows.

    \b
    censar demo --out censar-demo
    """
    from censar.cli.summary import against_truth
    from censar.data import demo_panel

    if run.get("hidden"):
        data = demo_panel()
        results = _fit_panel(data.formula, data.panel, out, terminal, run)
    else:
        data = demo_panel(years=2, mirror=True)
        results = _fit_panel(DEMO_FORMULA, data.panel, out, terminal, RECOMMENDED | run)
    _finish(results, out, terminal, *against_truth(results, data))


@with_run(*OF_PANEL, "family", "years", "scheduler", "report")
@with_terminal
def replicate(
    *,
    out: Out,
    source: Annotated[Path | None, typer.Option(metavar="FILE", help="A local copy of the authors' R file.")] = None,
    run: dict[str, Any],
    terminal: Terminal,
) -> None:
    """Run the paper's analysis on its data, 1993-2014.

    The authors' file is downloaded once.

    \b
    censar replicate --years 2014 --out paper
    """
    from censar.data import load_paper, paper

    if not set(run.setdefault("years", paper.YEARS)) <= set(paper.YEARS):
        raise InputError(f"--years must lie within {paper.YEARS[0]}-{paper.YEARS[-1]}, the years of the paper.")
    _finish(_fit_panel(paper.FORMULA, load_paper(source), out, terminal, run), out, terminal)


@with_run("fdr", "evidence", "robust", "jobs")
@with_terminal
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that 'censar fit' wrote.")],
    run: dict[str, Any],
    terminal: Terminal,
) -> None:
    """Make the tables and the report again from saved fits.

    Here --fdr, --evidence and --robust default to the folder's own, and one that you give becomes the folder's.

    \b
    censar report run --fdr 0.2
    """
    from censar.workflow import remake

    _finish(remake(folder, **run), folder, terminal)


@with_inputs
def check(inputs: Inputs) -> None:
    """List every problem and note on the input, without fitting.

    It reads the data, the weights and the formula as 'censar fit' would, and summarises each year.

    \b
    censar check flows.csv --nodes countries.csv --formula "value ~ log(distance)"
    """
    terminal = Terminal.for_command(verbose=True)
    log = Log()
    panel = None
    with log.attempt():
        reading = inputs.read_tables()
        panel = reading.panel
        log.problems += reading.problems
    tables_are_sound = not log.problems
    inputs.read_weights(log)
    if panel is not None:
        _check_model(inputs, panel, log, tables_are_sound)
    terminal.show_notes(log.notes)
    problems = list(dict.fromkeys(log.problems))
    if not problems:
        typer.echo("No problems found.")
        return
    typer.echo("\n- ".join([f"{count(len(problems), 'problem')}:", *problems]))
    if panel is None:
        typer.echo("The formula's terms can be checked once these are put right.")
    raise typer.Exit(2)


def _check_model(inputs: Inputs, panel: "Panel", log: Log, tables_are_sound: bool) -> None:
    """Check the years, the built covariates and the formula, and print the summary."""
    from censar.data.design.dry_run import summarise, survey

    settings = inputs.checked_settings()
    years = panel.years
    with log.attempt():
        years = inputs.select_years(panel)
    with log.attempt():
        panel = inputs.build(panel)
        survey(settings, panel, years, log)
    if tables_are_sound:
        with log.attempt():
            summary = summarise(settings, panel, years)
            typer.echo(summary.to_string(index=False, float_format="{:.10g}".format, na_rep="-"))
    log.notes[:0] = inputs.notes(panel)


def simulate(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the files.")],
    design: Annotated[str, typer.Argument(metavar="DESIGN", help="demo, or the paper's dgp1 or dgp2.")] = "demo",
    seed: Annotated[int, typer.Option(metavar="N", help="The seed, which fixes every number.")] = 0,
    countries: Annotated[
        int | None, typer.Option(metavar="N", help="The number of countries. Default: 40 for demo, else 20.")
    ] = None,
    years: Annotated[int | None, typer.Option(metavar="N", help="The number of years, for demo. Default: 4.")] = None,
    mirror: Annotated[bool, typer.Option("--mirror", help="Add the importers' reports, for demo.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Write a simulated data set with its truth.

    It also prints the command that fits it.

    \b
    censar simulate --mirror --countries 25 --years 2 --out data
    """
    import pandas as pd

    from censar import data
    from censar.common.writing import write_bytes
    from censar.runs.csv_file import write_csv

    designs = {"demo": data.demo_panel, "dgp1": data.dgp1, "dgp2": data.dgp2}
    check_choice("The design", design, designs)
    if (years is not None or mirror) and design != "demo":
        raise InputError(f"{design} is one network with one report; --years and --mirror are for demo.")
    sizes = {"countries": countries, "years": years, "mirror": mirror or None}
    drawn = designs[design](seed, **{name: value for name, value in sizes.items() if value is not None})
    frames = {year: drawn.panel.frame(year) for year in drawn.panel.years}
    flows = frames[None] if None in frames else pd.concat(frames, names=["year"]).reset_index(0)
    truth = {"design": design, "seed": seed, "formula": drawn.formula, "transform": drawn.transform}
    truth |= {"threshold": drawn.threshold, "parameters": drawn.parameters.to_dict()}
    tables = {"flows.csv": flows, "truth.csv": drawn.truth} | ({"reporters.csv": drawn.reporters} if mirror else {})
    names = [*tables, "truth.json"]
    with _writing(out, names, overwrite):
        for name, table in tables.items():
            write_csv(out / name, table)
        write_bytes(out / "truth.json", json.dumps(truth, indent=1).encode() + b"\n")
    formula = drawn.formula + " + (1 | exporter) + (1 | importer)" * mirror  # the recommended analysis
    command = ["censar", "fit", str(out / "flows.csv"), "--formula", formula, "--out", str(out / "run")]
    if drawn.threshold is not None:
        command += ["--transform", drawn.transform, "--threshold", repr(drawn.threshold)]
    if mirror:
        command += ["--family", "hurdle", "--robust", "--evidence", "mirror"]
    typer.echo(f"Wrote {listed(names)} to {out}. To fit them:\n{shlex.join(command)}")


@with_inputs
@with_run(*OF_MODEL, "priors")
@with_terminal
def power(
    *,
    inputs: Inputs,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A folder for the tables and the figure.")] = None,
    share: Annotated[float, typer.Option("--share", metavar="SHARE", help="The share of flows to erase.")] = 0.1,
    runs: Annotated[int, typer.Option(metavar="N", help="How often to erase flows and fit again.")] = 10,
    fdr: Annotated[
        list[float] | None,
        typer.Option(metavar="SHARE", help="A false discovery rate to try. Repeatable. Default: 0.1 and 0.2."),
    ] = None,
    overwrite: Overwrite = False,
    run: dict[str, Any],
    terminal: Terminal,
) -> None:
    """Erase some flows, and see how many each rule finds.

    It takes one year, and fits it again each time.

    \b
    censar power flows.csv --formula "value ~ log(distance)" --years 2014
    """
    from censar.common.writing import write_bytes
    from censar.forensics.power import power_check
    from censar.model import Model
    from censar.runs.csv_file import write_csv

    panel = inputs.read()
    years = inputs.select_years(panel)
    if len(years) > 1:
        raise InputError(f"The power check takes one year. Choose it, as in --years {years[-1]}.")
    of_check = {name: run.pop(name) for name in ("seed", "jobs") if name in run}
    run["hidden"] = run.get("hidden") or "hidden_rate" in run.get("priors", {})  # only that model has such a term
    terminal.show_input(panel)
    model = Model(inputs.formula, panel, year=years[0], **inputs.settings, **run)
    terminal.show_notes(model.notes)
    names = ["power.csv", "power_runs.csv", "power_curves.csv", "power.png"]
    with _writing(out, names, overwrite) if out else nullcontext():
        result = power_check(model, share=share, runs=runs, fdr=fdr or (0.1, 0.2), **of_check)
        typer.echo(f"Means over {count(runs, 'run')}, each with {share:.0%} of the reported flows erased:\n{result!r}")
        if out:
            from censar.report import plot_power
            from censar.report.page import image

            write_csv(out / "power.csv", result.summary.reset_index())
            write_csv(out / "power_runs.csv", result.runs)
            write_csv(out / "power_curves.csv", result.curves)
            write_bytes(out / "power.png", image(plot_power(result), "png"))
    if terminal.unshown:
        terminal.say(f"--verbose prints {count(len(terminal.unshown), 'more note')}.")
    if not result.summary["converged"].all():
        raise typer.Exit(INCOMPLETE)
