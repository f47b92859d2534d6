"""What a file in ``sections`` declares: its ``TABLES``, and the ``SECTIONS`` of the report that show them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from importlib import import_module
from pkgutil import iter_modules
from typing import Any, Literal, NamedTuple

from censar.common.errors import InputError
from censar.report import sections
from censar.runs.results import Results, tables_of
from censar.runs.tables import ResultTable

Tone = Literal["good", "bad", "plain"]
Columns = dict[str, list[str]]

TOP_ROWS = 10  # of a top list


class NothingToShow(InputError):
    """The results lack the table that a figure needs."""


class Finding(NamedTuple):
    """An answer to one question. The terminal gives the answer if it ``is_main``, and the ``warnings`` always."""

    question: str
    answer: str
    details: Sequence[str] = ()
    warnings: Sequence[str] = ()
    tone: Tone = "plain"
    is_main: bool = True


class PageTable(NamedTuple):
    """Cells of text by column heading. The first ``labels`` columns are words and the rest are numbers."""

    title: str
    columns: Columns
    note: str = ""
    warnings: Sequence[str] = ()
    labels: int = 1

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*self.columns.values(), strict=True))


class Folded(NamedTuple):
    """Tables that the reader of the page can unfold."""

    summary: str
    tables: Sequence[PageTable]
    is_open: bool = False


class Explorer:
    """The place of the sortable table of every flag."""


class Plot(NamedTuple):
    """A figure: its file's name, its caption, and the long table that it ``reads``, if any.

    ``function`` draws it, with the ``options``. It may be a name in `censar.report`, and by default is plot_NAME there.
    """

    name: str
    caption: str
    reads: str | None = None
    function: Callable[..., Any] | str | None = None
    options: Mapping[str, Any] = {}

    def draw(self, results: Results) -> Any:
        function = self.function or f"plot_{self.name}"
        if isinstance(function, str):  # looked up only now, since matplotlib is slow to import
            return getattr(import_module("censar.report"), function)(results, **self.options)
        return function(results, **self.options)


Block = str | Plot | PageTable | Folded | Explorer  # text is a paragraph, escaped unless it is Markup


class Section(NamedTuple):
    """A section of the page, with the questions that it answers among the findings.

    Attributes
    ----------
    name, title, link
        Its anchor, its heading, and its entry in the page's menu if that is shorter.
    table, content
        The page has the section if this table has rows, and ``content`` then yields anything.
    order
        The lowest come first. The findings follow this order too, but for those that are ``findings_first``.
    """

    name: str
    title: str
    table: str
    order: int
    content: Callable[[Results], Iterable[Block]]
    questions: Sequence[Callable[[Results], Finding]] = ()
    link: str = ""
    findings_first: bool = False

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


@cache
def _declared(name: str, *folders: str) -> tuple[Any, ...]:
    modules = [import_module(f"{sections.__name__}.{module.name}") for module in iter_modules(folders)]
    return tuple(each for module in modules for each in getattr(module, name))


def declared_tables() -> tuple[ResultTable, ...]:
    return _declared("TABLES", *sections.__path__)


def declared_sections() -> list[Section]:
    """Return the sections in the order of the page."""
    return sorted(_declared("SECTIONS", *sections.__path__), key=lambda section: section.order)


def contents(results: Results) -> dict[str, list[Block]]:
    """Return the content of each section that has any, by name."""
    tables = tables_of(results)
    found = {each.name: list(each.content(results)) for each in declared_sections() if len(tables[each.table])}
    return {name: blocks for name, blocks in found.items() if blocks}
