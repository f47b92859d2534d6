"""A note: a sentence for the user that code can sort and filter without reading it."""

from collections.abc import Iterable
from typing import Any, Literal, Self

Level = Literal["information", "caution", "problem"]
LEVELS: tuple[Level, ...] = ("information", "caution", "problem")
SAVED = "saved"  # the kind of a sentence that came without one, as from an older file


class Note(str):
    """A sentence, which behaves as any other string, with what it is about.

    Attributes
    ----------
    kind : str
        What happened, in a few words that do not change with the wording, such as ``"repeats summed"``.
    level : str
        ``"information"`` asks nothing of the user. After a ``"caution"`` a result may not mean what it seems to. A
        ``"problem"`` must be mended before the result is used.
    subject : tuple of str
        The files, columns, terms or countries that it is about. Notes that differ only in the year share it.
    """

    kind: str
    level: Level
    subject: tuple[str, ...]

    def __new__(cls, sentence: str, kind: str, level: Level, subject: tuple[str, ...] = ()) -> Self:
        note = super().__new__(cls, sentence)
        note.kind = kind
        note.level = level
        note.subject = subject
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        return Note, (str(self), self.kind, self.level, self.subject)

    def reworded(self, sentence: str) -> "Note":
        """Return the same note in other words, such as with its year in front."""
        return Note(sentence, self.kind, self.level, self.subject)


def information(kind: str, sentence: str, *subject: str) -> Note:
    return Note(sentence, kind, "information", subject)


def caution(kind: str, sentence: str, *subject: str) -> Note:
    return Note(sentence, kind, "caution", subject)


def problem(kind: str, sentence: str, *subject: str) -> Note:
    return Note(sentence, kind, "problem", subject)


def as_notes(sentences: Iterable[str], level: Level) -> tuple[Note, ...]:
    """Give each plain string the kind ``SAVED`` and this level."""
    return tuple(each if isinstance(each, Note) else Note(each, SAVED, level) for each in sentences)


def topic(note: Note) -> tuple[str, ...]:
    """Return what notes share that say the same of different years, or in different words."""
    return (note,) if note.kind == SAVED else (note.kind, *note.subject)


def by_level(notes: Iterable[Note]) -> list[Note]:
    """Put problems first and information last."""
    return sorted(notes, key=lambda note: -LEVELS.index(note.level))
