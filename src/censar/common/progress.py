"""Progress bars on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec


@contextmanager
def bar(label: str, show: bool) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done. Nothing is drawn in a log file or a pipe."""
    if not show:
        yield lambda share: None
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
