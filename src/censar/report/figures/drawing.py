"""Drawing a report's figures side by side as the bytes of files."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from censar.common.workers import Failed, as_completed
from censar.report.contract import NothingToShow, Plot, declared_sections, declared_tables
from censar.report.figures.layout import FORMATS, image
from censar.report.figures.style import style
from censar.report.selection import last_year
from censar.runs.results import Results, with_tables

MAX_JOBS = 4  # more workers take longer to start than they save


class Picture(NamedTuple):
    """A figure's heading, and its files by suffix."""

    description: str
    files: dict[str, bytes]


class Drawn(NamedTuple):
    """The pictures by name, and for each figure whose worker failed, the reason."""

    pictures: dict[str, Picture]
    undrawn: dict[str, str]


def plan(results: Results) -> Iterator[Plot]:
    """Yield every figure that a report may have. Those that the results cannot give raise `NothingToShow`."""
    for section in declared_sections():
        yield from (block for block in section.blocks(results) if isinstance(block, Plot))


def picture_of(plot: Plot, results: Results) -> dict[str, Picture]:
    """Return the plot's picture under its name, or nothing if the results cannot give it."""
    try:
        with style():
            figure = plot.draw(results)
    except NothingToShow:
        return {}
    return {plot.name: Picture(str(figure.get_label()), {suffix: image(figure, suffix) for suffix in FORMATS})}


def _tasks(results: Results, plots: Sequence[Plot]) -> Iterator[tuple[Plot, Results]]:
    """Yield each plot with no more of the results than it reads."""
    results = replace(results, fits={}, flags=_flags_shown(results))
    long_tables = [table.name for table in declared_tables() if table.long]
    for plot in plots:
        yield plot, with_tables(results, {name: pd.DataFrame() for name in long_tables if name != plot.reads})


def _flags_shown(results: Results) -> pd.DataFrame:
    """Return each method's last year of flags. Its figures show no other."""
    if not len(results.flags):
        return results.flags
    return pd.concat([last_year(rows) for _, rows in results.flags.groupby("method", sort=False)])


def draw(results: Results, jobs: int) -> Drawn:
    """Draw every figure that the results allow. Each is a task of its own, so a worker's death loses only one."""
    plots = list(plan(results))
    pictures: dict[str, Picture] = {}
    undrawn = {}
    for outcome in as_completed(picture_of, _tasks(results, plots), min(jobs, MAX_JOBS)):
        if isinstance(outcome, Failed):
            plot, _ = outcome.arguments
            undrawn[plot.name] = outcome.reason
        else:
            pictures |= outcome
    in_order = {plot.name: pictures[plot.name] for plot in plots if plot.name in pictures}
    return Drawn(in_order, dict(sorted(undrawn.items())))
