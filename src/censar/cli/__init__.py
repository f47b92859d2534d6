"""The ``censar`` command. Its modules import nothing heavy until a command runs, so that help is instant."""

import gc
import inspect
import os
import sys
import warnings
from typing import Annotated, Any

import typer

from censar import __version__
from censar.cli.commands import check, demo, fit, power, replicate, report, simulate
from censar.cli.flags import GroupedHelp, method_flags, with_typed
from censar.cli.spelling import Speller
from censar.common.arguments import with_flags
from censar.common.errors import InputError, ignore_arviz_notice

BAD_INPUT = 2  # exit statuses
INTERRUPTED = 130
GC_THRESHOLD = 50_000  # new objects between two collections; at Python's default, these take 5% of a run


def _version(asked: bool) -> None:
    if asked:
        typer.echo(f"censar {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Regression for flows between countries that are mostly zero, and a search for flows that went unreported.

    Start with 'censar demo'. 'censar COMMAND --help' has each command's options and an example.

    Exit status: 0 done; 2 bad input or usage; 3 written, but a fit or figure failed, or a fit did not converge.
    """


def application(with_fit_options: bool = True) -> typer.Typer:
    """Return the command. The estimators' own flags are slow to find, and only ``fit`` needs them."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_root)
    whole_fit = with_typed("options", method_flags() if with_fit_options else {})(fit)
    for command in (demo, check, whole_fit, report, power, simulate, replicate):
        summary, *_ = inspect.cleandoc(command.__doc__ or "").splitlines()
        app.command(cls=GroupedHelp, short_help=summary)(command)
    return app


def speller(app: typer.Typer) -> Speller:
    """Return a speller that knows the flags of all commands, so that `report` words a message as `fit` did."""
    group: Any = typer.main.get_command(app)
    options = [option for command in group.commands.values() for option in command.params]
    return Speller(frozenset(flag for option in options for flag in option.opts + option.secondary_opts))


def main(arguments: list[str] | None = None) -> None:
    """Run the command. A user's mistake, a full disk and Ctrl-C each end in one message."""
    gc.set_threshold(GC_THRESHOLD)
    os.environ.setdefault("MPLBACKEND", "Agg")
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a label that the terminal lacks must not end a run
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        with warnings.catch_warnings():
            ignore_arviz_notice()
            app = application(with_fit_options="fit" in arguments)
            with with_flags(speller(app)):
                app(arguments, prog_name="censar")
        return
    except InputError as error:
        message = str(error)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        message = f"{place}{error.strerror or error}. Files that were already written are intact."
    except MemoryError:
        message = "out of memory. Use fewer --jobs or fewer countries; finished fits are intact."
    except SystemExit as stop:
        if stop.code == INTERRUPTED:
            typer.echo("Interrupted. Finished fits are saved; the same command resumes the run.", err=True)
        raise
    typer.echo(f"Error: {message}", err=True)
    sys.exit(BAD_INPUT)
