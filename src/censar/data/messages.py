"""The log of notes and problems that is kept while tables are read, and the error that lists the problems."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from censar.common import notes
from censar.common.errors import InputError
from censar.common.notes import Note

REFUSED = "refused"  # the kind of a problem that was raised as a plain InputError


class Refusal(InputError):
    """Several problems at once. It prints as one a line."""

    def __init__(self, problems: Iterable[Note]) -> None:
        self.problems = tuple(dict.fromkeys(problems))
        super().__init__("\n".join(self.problems))

    def __reduce__(self) -> tuple[Any, ...]:
        return Refusal, (self.problems,)


class DesignError(Refusal):
    """One problem in one year's design."""

    def __init__(self, kind: str, sentence: str, *subject: str) -> None:
        super().__init__([notes.problem(kind, sentence, *subject)])


def refuse(problems: Iterable[Note]) -> None:
    """Refuse with all of the problems, if there is one."""
    if found := list(problems):
        raise Refusal(found)


@dataclass
class Log:
    """What was assumed (``notes``) and what is wrong (``problems``)."""

    notes: list[Note] = field(default_factory=list)
    problems: list[Note] = field(default_factory=list)

    def inform(self, kind: str, sentence: str, *subject: str) -> None:
        self.notes.append(notes.information(kind, sentence, *subject))

    def caution(self, kind: str, sentence: str, *subject: str) -> None:
        self.notes.append(notes.caution(kind, sentence, *subject))

    def problem(self, kind: str, sentence: str, *subject: str) -> None:
        self.problems.append(notes.problem(kind, sentence, *subject))

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Record a refusal and go on, so that the user hears of all problems at once."""
        try:
            yield
        except Refusal as refusal:
            self.problems.extend(refusal.problems)
        except InputError as error:
            self.problem(REFUSED, str(error))

    def stop_if_problems(self) -> None:
        refuse(self.problems)

    def distinct_notes(self) -> tuple[Note, ...]:
        """Return each note once, with a capital if it starts with a name such as "the flows table"."""
        return tuple(dict.fromkeys(note.reworded(re.sub("^the ", "The ", note)) for note in self.notes))
