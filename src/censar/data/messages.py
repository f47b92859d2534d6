"""The log of notes and problems that is kept while tables are read, and the error that lists the problems."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from censar.common import notes
from censar.common.errors import InputError
from censar.common.notes import Note
from censar.common.phrases import listing, quote, spans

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
    """What was assumed (``notes``) and what is wrong (``problems``).

    A log `about` a file writes to the same lists. It puts the file in front of each sentence, and in its subject.
    """

    notes: list[Note] = field(default_factory=list)
    problems: list[Note] = field(default_factory=list)
    subject: tuple[str, ...] = ()
    prefix: str = ""

    def about(self, name: str) -> "Log":
        return replace(self, subject=(name,), prefix=f"{name}: ")

    def of_column(self, column: str) -> "Log":
        return replace(self, subject=(self.name, column), prefix=f"{self.name}, column {quote(column)}: ")

    @property
    def name(self) -> str:
        """The file or table that it is about."""
        return self.subject[0]

    @property
    def it(self) -> "Log":
        """The same log, for a sentence that goes on from the name, as in "flows.csv has no year"."""
        return replace(self, prefix=self.prefix.removesuffix(": ") + " ")

    @property
    def general(self) -> "Log":
        """The same log, for a sentence that is about no one file."""
        return Log(self.notes, self.problems)

    def inform(self, kind: str, sentence: str, *subject: str) -> None:
        self.notes.append(notes.information(kind, self.prefix + sentence, *self.subject, *subject))

    def caution(self, kind: str, sentence: str, *subject: str) -> None:
        self.notes.append(notes.caution(kind, self.prefix + sentence, *self.subject, *subject))

    def problem(self, kind: str, sentence: str, *subject: str) -> None:
        self.problems.append(notes.problem(kind, self.prefix + sentence, *self.subject, *subject))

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
        """Return each note once. Of those that say the same of several columns of a file, the first names the rest."""
        alike = defaultdict(list)
        for note in dict.fromkeys(self.notes):
            is_of_column = len(note.subject) == 2
            alike[(note.kind, note.level, note.subject[0]) if is_of_column else note].append(note)
        return tuple(_merged(*group) for group in alike.values())


def _merged(first: Note, *others: Note) -> Note:
    sentence = re.sub("^the ", "The ", first)  # as in "the flows table"
    columns = [note.subject[1] for note in others if note.subject != first.subject]
    likewise = f" Likewise for {listing(columns)}." if columns else ""
    return Note(sentence + likewise, first.kind, first.level, (*first.subject, *columns))


def with_years(
    members: Iterable[tuple[Any, str]], all_years: Iterable[Any], limit: int = 8, quoted: bool = True
) -> str:
    """List the labels of pairs of a year and a label, each with its years unless it has them all."""
    years_of = defaultdict(set)
    for year, label in sorted(members, key=lambda member: member[1]):
        years_of[quote(label) if quoted else label].add(year)
    every = set(all_years)
    words = (label if years == every else f"{label} ({spans(years)})" for label, years in years_of.items())
    return listing(words, limit, quoted=False)
