"""The commands for trying the method out: ``simulate`` and ``power``."""

import json
import shlex
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Annotated

import typer

from censar.cli.flags import only_given
from censar.cli.inputs import Inputs, show_notes, with_inputs
from censar.cli.run_options import ByExporter, Hidden, Jobs, PriorOn, Priors, Seed, parse_priors
from censar.cli.runs import INCOMPLETE
from censar.common.errors import InputError, check_choice
from censar.common.phrases import listed

Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the files.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace files of the same names.")]


@contextmanager
def _writing(out: Path, names: list[str], overwrite: bool) -> Iterator[None]:
    from censar.common.writing import locked

    with locked(out):
        if not overwrite and (taken := [name for name in names if (out / name).exists()]):
            raise InputError(f"{out} already holds {', '.join(taken)}. Choose another folder, or add --overwrite.")
        yield


def simulate(
    out: Out,
    design: Annotated[str, typer.Argument(help="demo, or the paper's dgp1 or dgp2.")] = "demo",
    seed: Seed = 0,
    countries: Annotated[int | None, typer.Option(help="Countries.", show_default="40 for demo, else 20")] = None,
    years: Annotated[int | None, typer.Option(help="The number of years, for demo.", show_default="4")] = None,
    mirror: Annotated[bool, typer.Option("--mirror", help="Add the importers' reports, for demo.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Write a simulated data set with its truth, and print the command that fits it."""
    import pandas as pd

    from censar import data
    from censar.common.writing import write_bytes
    from censar.runs.csv_file import write_csv

    designs = {"demo": data.demo_panel, "dgp1": data.dgp1, "dgp2": data.dgp2}
    check_choice("The design", design, designs)
    of_demo = only_given(years=years, mirror=mirror or None)
    if of_demo and design != "demo":
        raise InputError(f"{design} is one network with one report; --years and --mirror are for demo.")
    drawn = designs[design](seed, **only_given(countries=countries), **of_demo)
    frames = {year: drawn.panel.frame(year) for year in drawn.panel.years}
    flows = frames[None] if None in frames else pd.concat(frames, names=["year"]).reset_index(0)
    truth = {"design": design, "seed": seed, "formula": drawn.formula, "transform": drawn.transform}
    truth |= {"threshold": drawn.threshold, "parameters": drawn.parameters.to_dict()}
    tables = only_given(flows=flows, truth=drawn.truth, reporters=drawn.reporters)
    names = [*(f"{name}.csv" for name in tables), "truth.json"]
    with _writing(out, names, overwrite):
        for name, table in tables.items():
            write_csv(out / f"{name}.csv", table)
        write_bytes(out / "truth.json", json.dumps(truth, indent=1).encode() + b"\n")
    scale = [] if drawn.threshold is None else ["--transform", drawn.transform, "--threshold", repr(drawn.threshold)]
    command = [
        "censar",
        "fit",
        str(out / "flows.csv"),
        "--formula",
        drawn.formula,
        *scale,
        *(["--evidence", "mirror"] if mirror else []),
        "--out",
        str(out / "run"),
    ]
    typer.echo(f"Wrote {listed(names)} to {out}. To fit them:\n{shlex.join(command)}")


@with_inputs
def power(
    inputs: Inputs,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A folder for the tables and the figure.")] = None,
    share: Annotated[float, typer.Option(help="The share of reported flows to erase.")] = 0.1,
    runs: Annotated[int, typer.Option(help="How often to erase and fit again.")] = 10,
    fdr: Annotated[list[float] | None, typer.Option(help="May be repeated.", show_default="0.1, 0.2")] = None,
    hidden: Hidden = False,
    by_exporter: ByExporter = False,
    prior: Priors = None,
    prior_on: PriorOn = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    overwrite: Overwrite = False,
) -> None:
    """Erase some of one year's flows, fit again, and report what each flagging rule finds."""
    from censar.common.writing import write_bytes
    from censar.forensics.power import power_check
    from censar.model import Model
    from censar.runs.csv_file import write_csv

    panel = inputs.read()
    years = inputs.select_years(panel)
    if len(years) > 1:
        raise InputError(f"The power check takes one year. Choose it, as in --years {years[-1]}.")
    priors = parse_priors(prior)
    hiding = "exporter" if by_exporter else hidden or "hidden_rate" in priors  # only that model has such a term
    settings = inputs.settings | only_given(priors=priors, prior_on=prior_on)
    model = Model(inputs.formula, panel, year=years[0], hidden=hiding, **settings)
    names = ["power.csv", "power_runs.csv", "power_curves.csv", "power.png"]
    with _writing(out, names, overwrite) if out else nullcontext():
        show_notes(inputs.notes(panel))
        result = power_check(model, share=share, runs=runs, fdr=fdr or (0.1, 0.2), seed=seed, jobs=jobs)
        typer.echo(f"Means over {runs} runs, each with {share:.0%} of the reported flows erased:\n{result!r}")
        if out:
            from censar.report import plot_power
            from censar.report.page import image

            write_csv(out / "power.csv", result.summary.reset_index())
            write_csv(out / "power_runs.csv", result.runs)
            write_csv(out / "power_curves.csv", result.curves)
            write_bytes(out / "power.png", image(plot_power(result), "png"))
    if not result.summary["converged"].all():
        raise typer.Exit(INCOMPLETE)
