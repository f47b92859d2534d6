"""``censar check``: read and validate as ``censar fit`` would, without fitting."""

import typer

from censar.cli.inputs import Inputs, with_inputs


@with_inputs
def check(inputs: Inputs) -> None:
    """List every problem in the data and the formula, and summarise each year, without fitting."""
    from censar.common.phrases import count
    from censar.data.design.dry_run import summarise, survey
    from censar.data.messages import Log, Refusal

    log, panel = Log(), None
    with log.attempt():
        try:
            panel = inputs.read_tables()
        except Refusal as refusal:
            panel = getattr(refusal, "draft", None)  # with the faulty rows set aside
            raise
    if panel is not None:
        years, sound, built = panel.years, not log.problems, False
        with log.attempt():
            years = inputs.select_years(panel)
        with log.attempt():
            panel, built = inputs.build(panel), True
        if built:
            survey(inputs.formula, panel, years, log, **inputs.settings)
        if sound:
            typer.echo(
                summarise(panel, years, inputs.threshold).to_string(
                    index=False, float_format="{:.10g}".format, na_rep="-"
                )
            )
        for note in panel.notes:
            typer.echo(f"Note: {note}", err=True)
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
