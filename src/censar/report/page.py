"""The report of a run: its figures as files, drawn side by side, and one self-contained page."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from censar.common.errors import check_count
from censar.common.notes import caution
from censar.common.workers import Failed, as_completed
from censar.report.contract import Block, NothingToShow, Plot, contents, declared_tables
from censar.report.figures.layout import FORMATS, image
from censar.report.figures.style import applied
from censar.report.html.document import Picture, document
from censar.report.selection import last_year
from censar.runs.results import Results, with_tables

__all__ = ["image", "render"]

MAX_JOBS = 4  # more workers take longer to start than they save


def plan(content: dict[str, list[Block]]) -> list[Plot]:
    """Return the figures of a page. Those that the results cannot give raise `NothingToShow` when they are drawn."""
    return [block for blocks in content.values() for block in blocks if isinstance(block, Plot)]


def picture_of(plot: Plot, results: Results) -> dict[str, Picture]:
    """Return the plot's picture under its name, or nothing if the results cannot give it."""
    with suppress(NothingToShow), applied():
        figure = plot.draw(results)
        return {plot.name: Picture(str(figure.get_label()), {suffix: image(figure, suffix) for suffix in FORMATS})}
    return {}


def _tasks(results: Results, plots: list[Plot]) -> Iterator[tuple[Plot, Results]]:
    """Yield each plot with no more of the results than it reads. Of the flags that is each method's last year."""
    flags = results.flags
    if len(flags):
        flags = pd.concat([last_year(rows) for _, rows in flags.groupby("method", sort=False)])
    results = replace(results, fits={}, flags=flags)
    long_tables = [table.name for table in declared_tables() if table.long]
    for plot in plots:
        yield plot, with_tables(results, {name: pd.DataFrame() for name in long_tables if name != plot.reads})


def compose(results: Results, jobs: int = 1) -> tuple[dict[str, bytes], dict[str, str]]:
    """Return the files by path, and the reason for each figure that is missing because its worker died."""
    check_count("jobs", jobs)
    content = contents(results)
    pictures: dict[str, Picture] = {}
    undrawn = {}
    for outcome in as_completed(picture_of, _tasks(results, plan(content)), min(jobs, MAX_JOBS)):
        if isinstance(outcome, Failed):
            undrawn[outcome.arguments[0].name] = outcome.reason
        else:
            pictures |= outcome
    undrawn = dict(sorted(undrawn.items()))
    for name, reason in undrawn.items():
        sentence = f"The figure {name} was not drawn: {reason}. Run again to draw it."
        warnings.warn(caution("figure not drawn", sentence, name), stacklevel=3)
    files = {"report.html": document(results, content, pictures, undrawn).encode()}
    for name, picture in sorted(pictures.items()):
        files |= {f"figures/{name}.{suffix}": file for suffix, file in picture.files.items()}
    return files, undrawn


def render(results: Results, jobs: int = 1) -> dict[str, bytes]:
    """Return ``report.html`` and each figure that applies as ``figures/NAME.png`` and ``.pdf``, by path.

    Parameters
    ----------
    results
        What `censar.fit_panel` or `censar.collect` returns.
    jobs
        The number of processes that draw, which changes no byte. A figure whose process dies is left out, with a
        warning here and on the page.

    Returns
    -------
    dict of bytes
        Each file's content by its path within a run folder.

    Examples
    --------
    >>> import censar
    >>> from censar.report.page import render
    >>> demo = censar.data.demo_panel(countries=20, years=1)
    >>> files = render(censar.fit_panel(demo.formula, demo.panel, methods="ep", progress=False))
    >>> "report.html" in files, "figures/flags.pdf" in files
    (True, True)
    """
    files, _ = compose(results, jobs)
    return files
