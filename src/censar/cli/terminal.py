"""Writing to the terminal: paragraphs and tables on standard output, and notes on standard error."""

import shutil
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

from censar.common.notes import Note, as_notes, by_level, topic
from censar.common.phrases import count, during

if TYPE_CHECKING:
    from rich.text import Text

    from censar.data import Panel
    from censar.report.contract import PageTable

MAX_WIDTH = 100  # characters; a file or a pipe has this width too
TO_ASCII = str.maketrans({"→": "->", "–": "-", "π": "pi", "“": '"', "”": '"'})
WARNING_STYLE = "yellow"


class Terminal:
    """Shows each problem and caution once. Other notes are only kept in ``unshown``, unless it is ``verbose``."""

    def __init__(self, verbose: bool = False) -> None:
        from rich.console import Console

        self.verbose = verbose
        self.unshown: set[str] = set()
        self._shown: set[Any] = set()  # sentences and topics
        width = min(shutil.get_terminal_size((MAX_WIDTH, 0)).columns, MAX_WIDTH)
        self._output, self._errors = (Console(stderr=stderr, width=width, highlight=False) for stderr in (False, True))

    @classmethod
    def for_command(cls, verbose: bool = False) -> Self:
        """Return a terminal that also shows the warnings, but for those that the summary of a run will have."""
        from censar.runs.results import RecordedWarning

        terminal = cls(verbose)
        warnings.filterwarnings("ignore", category=RecordedWarning)
        warnings.showwarning = terminal._show_warning  # main undoes both
        return terminal

    def _text(self, text: str, style: str = "") -> "Text":
        from rich.text import Text

        return Text(text.translate(TO_ASCII) if self._output.options.ascii_only else text, style)

    def say(self, text: str = "", style: str = "", lead: str = "", *, is_note: bool = False) -> None:
        """Print a paragraph with a hanging indent, after a bold ``lead``."""
        console = self._errors if is_note else self._output
        paragraph = self._text(f"{lead} {text}".strip(), style)
        paragraph.stylize("bold", 0, len(lead))
        indent = "  "
        for number, line in enumerate(paragraph.wrap(console, console.width - len(indent), overflow="fold")):
            line.rstrip()
            console.print(self._text(indent if number else "") + line, soft_wrap=True)

    def show_table(self, table: "PageTable") -> None:
        """Print a table. No number is cut: a cell that is too wide goes on in the next line."""
        from rich.table import Table

        grid = Table(box=None, pad_edge=False, header_style="underline")
        for number, name in enumerate(table.columns):
            grid.add_column(self._text(name), justify="left" if number < table.labels else "right", overflow="fold")
        for row in table.rows:
            grid.add_row(*map(self._text, row))
        self.say(table.note, lead=table.title)
        self._output.print(grid)

    def warn(self, sentence: str) -> None:
        """Print a warning, unless it has been printed. In full output it is one line, which can be searched."""
        from censar.report.formatting import prose

        if sentence in self._shown:
            return
        self._shown.add(sentence)
        if self.verbose:
            self._errors.print(self._text(prose(sentence)), soft_wrap=True)
        else:
            self.say(prose(sentence), WARNING_STYLE, is_note=True)

    def show_notes(self, notes: Iterable[str], each_topic_once: bool = True) -> None:
        """Print the problems and cautions. Of those on one topic, as of several years, the first stands for all."""
        for note in by_level(as_notes(notes, "caution")):
            sentence = f"{'Note' if note.level == 'information' else note.level.capitalize()}: {note}"
            is_repeat = each_topic_once and (note.level, topic(note)) in self._shown
            if self.verbose or not (is_repeat or note.level == "information"):
                self._shown.add((note.level, topic(note)))
                self.warn(sentence)
            elif sentence not in self._shown:
                self.unshown.add(note)

    def _show_warning(self, message: Any, *_: Any, **__: Any) -> None:
        """Show a warning as the problem or caution that it carries, and any other as a caution."""
        note, *_rest = getattr(message, "args", None) or [message]
        self.show_notes([note if isinstance(note, Note) and note.level != "information" else str(message)])

    def show_input(self, panel: "Panel") -> None:
        """Say what was read and what needs care in it, before the fits take their time."""
        members = {label for year in panel.years for label in panel.countries(year)}
        nouns = panel.kind.nouns
        files = f" from {count(len(panel.sources), 'file')}" if panel.sources else ""
        self.say(f"Read {count(len(members), nouns.member, nouns.members)}{during(panel.years)}{files}.")
        self.show_notes(panel.notes, each_topic_once=False)
