"""What a file in ``sections`` declares: its ``TABLES``, and the ``SECTIONS`` of the report that show them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import import_module
from pkgutil import iter_modules
from typing import Any, Literal, NamedTuple

from censar.common.errors import InputError
from censar.report import sections
from censar.runs.results import Results
from censar.runs.tables import ResultTable

Tone = Literal["good", "bad", "plain"]
Columns = dict[str, list[str]]

PAGE_ROWS = 10  # of a top list
TERMINAL_ROWS = 5


class NothingToShow(InputError):
    """The results lack the table that a figure needs."""


class Finding(NamedTuple):
    """An answer to one question. ``topic`` is a section of the page, and ``warnings`` name doubtful fits."""

    topic: str
    question: str
    answer: str
    details: Sequence[str] = ()
    warnings: Sequence[str] = ()
    tone: Tone = "plain"


class PageTable(NamedTuple):
    """Cells of text by column heading. The first ``labels`` columns are words and the rest are numbers."""

    title: str
    columns: Columns
    labels: int = 1
    note: str = ""
    warnings: Sequence[str] = ()
    caution: str = ""

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*self.columns.values(), strict=True))


class Folded(NamedTuple):
    """Tables that the reader of the page can unfold."""

    summary: str
    tables: Sequence[PageTable]
    is_open: bool = False


class Alert(NamedTuple):
    """Warnings that stand alone on the page."""

    lines: Sequence[str]


class Explorer(NamedTuple):
    """The sortable table of every flag, with the tables that a browser without JavaScript shows instead."""

    tables: Sequence[PageTable]


Block = str | PageTable | Folded | Alert | Explorer  # text is a paragraph, escaped unless it is Markup


@dataclass(frozen=True)
class Plot:
    """A figure: its file's name, the call that draws it, its caption, and the long table that it reads, if any."""

    name: str
    function: Callable[..., Any]
    caption: str
    reads: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)


def _nothing(results: Results) -> tuple[()]:
    return ()


@dataclass(frozen=True, kw_only=True)
class Section:
    """A section of the page, with its part of the terminal's summary.

    Attributes
    ----------
    name, link, title
        Its anchor, its entry in the page's menu, and its heading.
    table, min_years
        The page has the section if this table has rows for so many years.
    page_order, terminal_order
        The lowest come first. The findings follow the page's order, but for those that are ``findings_first``.
    introduction, figures, page_tables
        The section's content, in this order. ``figures`` imports what needs matplotlib when it is called.
    names_flags
        Whether its findings need the caution.
    """

    name: str
    link: str
    title: str
    table: str
    page_order: int
    terminal_order: int = 0
    min_years: int = 1
    introduction: Callable[[Results], Iterable[Block]] = _nothing
    figures: Callable[[Results], Iterable[Plot]] = _nothing
    page_tables: Callable[[Results], Iterable[Block]] = _nothing
    terminal_tables: Callable[[Results], Iterable[PageTable]] = _nothing
    questions: Sequence[Callable[[Results], Finding]] = ()
    findings_first: bool = False
    names_flags: bool = False

    def findings(self, results: Results) -> Iterator[Finding]:
        """Answer each question that the results can answer."""
        for question in self.questions:
            with suppress(NothingToShow):
                yield question(results)


def optional(make: Callable[..., PageTable], *arguments: Any) -> list[PageTable]:
    """Return a list of the table, or an empty one if the results give it no rows."""
    try:
        table = make(*arguments)
    except NothingToShow:
        return []
    return [table] if table.rows else []


def _declared(name: str) -> list[Any]:
    modules = [import_module(f"{sections.__name__}.{module.name}") for module in iter_modules(sections.__path__)]
    return [each for module in modules for each in getattr(module, name)]


def declared_tables() -> tuple[ResultTable, ...]:
    return tuple(_declared("TABLES"))


def declared_sections() -> list[Section]:
    """Return the sections in the order of the page."""
    return sorted(_declared("SECTIONS"), key=lambda section: section.page_order)
