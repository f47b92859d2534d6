"""Progress on standard error: a bar in a terminal or notebook, and lines in a log file or a pipe."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from importlib.util import find_spec
from itertools import count

Progress = Callable[[float], None]  # takes the share of the work that is done


def silent(share: float) -> None:
    """Report no progress."""


@contextmanager
def bar(label: str, show: bool) -> Iterator[Progress]:
    """Yield a function that takes the share done. Nothing is drawn in a log file or a pipe."""
    if not show:
        yield silent
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    live = find_spec("ipywidgets") is not None if console.is_jupyter else console.is_terminal
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(*columns, console=console, transient=True, disable=not live) as display:
        task = display.add_task(label, total=1)
        yield lambda share: display.update(task, completed=share)


def _is_logged() -> bool:
    from rich.console import Console

    console = Console(stderr=True)
    return not (console.is_terminal or console.is_jupyter)


@contextmanager
def steps(label: str, total: int, show: bool, *, with_bar: bool = True) -> Iterator[Callable[[str], None]]:
    """Yield a function to call with a few words on each finished step. A log file or a pipe gets them as a line."""
    logged = show and _is_logged()
    numbers = count(1)
    start = time.monotonic()
    with bar(label, show and with_bar) as advance:

        def finish(words: str) -> None:
            done = next(numbers)
            advance(done / total)
            if logged:
                elapsed = timedelta(seconds=round(time.monotonic() - start))
                print(f"[{done}/{total}, {elapsed}] {words}", file=sys.stderr, flush=True)

        yield finish
