"""How models, fits, results and tables of flags show themselves: as text, and as HTML in a notebook."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd

from censar.common.notes import Note, by_level, topic
from censar.common.phrases import count, decimal

MAX_ROWS = 40  # of a longer table, only the first and the last rows are shown
COLOURS = {"problem": "#d43f3f", "caution": "#e0a100"}
NO_MATHJAX = "tex2jax_ignore mathjax_ignore"  # or a notebook would set text between two $ as mathematics
CAUTION = "A flag marks a surprise under a model, not evidence of wrongdoing."


@dataclass(frozen=True, eq=False)
class Display:
    """A title, a few lines of ``facts``, the ``notes`` and a table. Problems and cautions always show."""

    title: str
    facts: Sequence[str]
    notes: Iterable[Note]
    table: pd.DataFrame

    def text(self) -> str:
        """Return it for a terminal, with the notes of information counted."""
        urgent, others = self._notes()
        lines = [self.title, *self.facts, *(f"{note.level.capitalize()}: {note}" for note in urgent)]
        lines += ["", self.table.to_string(float_format=decimal, na_rep="", max_rows=MAX_ROWS)]
        if others:
            lines.append(f"{count(len(others), 'other note')}: see .notes and .model.notes.")
        return "\n".join(lines)

    def html(self) -> str:
        """Return it for a notebook, with the notes of information folded."""
        urgent, others = self._notes()
        parts = [f"<p><strong>{escape(self.title)}</strong><br>{'<br>'.join(map(escape, self.facts))}</p>"]
        for note in urgent:
            style = f"border-left: 4px solid {COLOURS[note.level]}; padding-left: 0.6em; margin: 0.4em 0"
            parts.append(f'<p style="{style}"><strong>{note.level.capitalize()}:</strong> {escape(note)}</p>')
        parts.append(self.table.to_html(float_format=decimal, na_rep="", max_rows=MAX_ROWS, border=0))
        if others:
            items = "".join(f"<li>{escape(note)}</li>" for note in others)
            parts.append(f"<details><summary>{count(len(others), 'other note')}</summary><ul>{items}</ul></details>")
        return f'<div class="{NO_MATHJAX}" style="max-width: 60em">{"".join(parts)}</div>'

    def _notes(self) -> tuple[list[Note], list[Note]]:
        """Return the problems and cautions, and the other notes."""
        notes = by_level(dict.fromkeys(self.notes))
        return [note for note in notes if note.level in COLOURS], [note for note in notes if note.level not in COLOURS]


def one_per_topic(notes: Iterable[Note]) -> list[Note]:
    """Let the first note on each topic stand for those that say the same of other years or methods."""
    by_topic = defaultdict(list)
    for note in dict.fromkeys(notes):
        by_topic[topic(note)].append(note)
    return [
        first.reworded(f"{first} ({len(rest)} more of this kind.)") if rest else first
        for first, *rest in by_topic.values()
    ]


class FlagTable(pd.DataFrame):
    """A DataFrame that shows the caution under itself, also after it is sorted or filtered."""

    @property
    def _constructor(self) -> Any:
        return FlagTable

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{CAUTION}"

    def _repr_html_(self) -> str | None:
        html = super()._repr_html_()
        return html and f"{html}<p><em>{CAUTION}</em></p>"
