"""The ``censar`` command. Its modules import nothing heavy until a command runs, so that help is instant."""

import os
import sys
import warnings
from typing import Annotated, Any

import typer

from censar import __version__
from censar.cli.check import check
from censar.cli.run_options import with_method_options
from censar.cli.runs import demo, fit, replicate, report
from censar.cli.spelling import Speller
from censar.cli.studies import power, simulate
from censar.common.arguments import with_flags
from censar.common.errors import InputError, ignore_arviz_notice


def _version(asked: bool) -> None:
    if asked:
        typer.echo(f"censar {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Censored network regression and the forensic search for unreported flows.

    Exit status: 0 done; 2 bad input or usage; 3 written, but a fit or figure failed, or a fit did not converge.
    """


def application(with_fit_options: bool = True) -> typer.Typer:
    """Return the command. The estimators' own flags are slow to find, and only ``fit`` needs them."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_root)
    for command in (with_method_options(fit, with_fit_options), check, demo, replicate, report, power, simulate):
        app.command()(command)
    return app


def speller(app: typer.Typer) -> Speller:
    """Return a speller that knows the flags of all commands, so that `report` words a message as `fit` did."""
    group: Any = typer.main.get_command(app)
    options = [option for command in group.commands.values() for option in command.params]
    return Speller(frozenset(flag for option in options for flag in option.opts + option.secondary_opts))


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    typer.echo(f"Warning: {message}", err=True)


def main(arguments: list[str] | None = None) -> None:
    """Run the command. A user's mistake, a full disk and Ctrl-C each end in one message."""
    os.environ.setdefault("MPLBACKEND", "Agg")
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a label that the terminal lacks must not end a run
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            ignore_arviz_notice()
            arguments = sys.argv[1:] if arguments is None else arguments
            app = application(with_fit_options="fit" in arguments)
            with with_flags(speller(app)):
                app(arguments, prog_name="censar")
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        typer.echo(f"Error: {place}{error.strerror or error}. Files that were already written are intact.", err=True)
        sys.exit(2)
    except MemoryError:
        typer.echo("Error: out of memory. Use fewer --jobs or fewer countries; finished fits are intact.", err=True)
        sys.exit(2)
    except SystemExit as stop:
        if stop.code == 130:  # typer's status for Ctrl-C
            typer.echo("Interrupted. Finished fits are saved; the same command resumes the run.", err=True)
        raise
