"""``censar check``: read and validate as ``censar fit`` would, without fitting."""

from typing import TYPE_CHECKING

import typer

from censar.cli.inputs import Inputs, show_notes, with_inputs
from censar.common.phrases import count
from censar.data.messages import Log

if TYPE_CHECKING:
    from censar.data.panel import Panel


@with_inputs
def check(inputs: Inputs) -> None:
    """List every problem in the data, the weights and the formula, and summarise each year, without fitting."""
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
    for warning in log.notes:
        typer.echo(f"Warning: {warning}", err=True)
    if not log.problems:
        typer.echo("No problems found.")
        return
    problems = list(dict.fromkeys(log.problems))
    typer.echo(f"{count(len(problems), 'problem')}:")
    for problem in problems:
        typer.echo(f"- {problem}")
    if panel is None:
        typer.echo("The formula's terms can be checked once these are put right.")
    raise typer.Exit(2)


def _check_model(inputs: Inputs, panel: "Panel", log: Log, tables_are_sound: bool) -> None:
    """Check the years, the built covariates and the formula, and print the summary and the notes."""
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
    show_notes(inputs.notes(panel))
