"""The report of a run: its figures as files, and one self-contained page."""

import warnings
from typing import NamedTuple

from censar.common.errors import check_count
from censar.common.notes import caution
from censar.report.figures.drawing import draw
from censar.report.figures.layout import image
from censar.report.html.document import document
from censar.runs.results import Results

__all__ = ["image", "render"]


class Report(NamedTuple):
    """The files by path, and for each figure whose worker failed, the reason."""

    files: dict[str, bytes]
    undrawn: dict[str, str]


def compose(results: Results, jobs: int = 1) -> Report:
    """Draw the figures and write the page, which names any figure that is missing."""
    check_count("jobs", jobs)
    drawn = draw(results, jobs)
    files = {"report.html": document(results, drawn).encode()}
    for name, picture in drawn.pictures.items():
        files |= {f"figures/{name}.{suffix}": content for suffix, content in picture.files.items()}
    return Report(files, drawn.undrawn)


def render(results: Results, jobs: int = 1) -> dict[str, bytes]:
    """Return ``report.html`` and each figure that applies as ``figures/NAME.png`` and ``.pdf``, by path.

    The same results give the same bytes, whatever the number of ``jobs``, the processes that draw. A figure whose
    process dies is left out, with a warning here and on the page.

    Examples
    --------
    >>> import censar
    >>> from censar.report.page import render
    >>> demo = censar.data.demo_panel(countries=20, years=1)
    >>> files = render(censar.fit_panel(demo.formula, demo.panel, methods="ep", progress=False))
    >>> "report.html" in files, "figures/flags.pdf" in files
    (True, True)
    """
    report = compose(results, jobs)
    for name, reason in report.undrawn.items():
        warnings.warn(caution("figure not drawn", f"The figure {name} was not drawn: {reason}.", name), stacklevel=2)
    return report.files
