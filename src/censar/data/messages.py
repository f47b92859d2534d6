"""The log of notes and problems that is kept while tables are read."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Self

from censar.common.errors import InputError


class Refusal(InputError):
    """Several problems at once. It prints as one a line."""

    def __init__(self, problems: Iterable[str]) -> None:
        self.problems = tuple(dict.fromkeys(problems))
        super().__init__("\n".join(self.problems))

    def __reduce__(self) -> tuple[Any, ...]:
        return Refusal, (self.problems,)


class Fault(str):
    """A problem's message. Its ``kind``, such as ``("missing", "gdp")``, is the same in every year that has it."""

    kind: Hashable

    def __new__(cls, kind: Hashable, message: str) -> Self:
        fault = super().__new__(cls, message)
        fault.kind = kind
        return fault

    def __reduce__(self) -> tuple[Any, ...]:
        return Fault, (self.kind, str(self))


class DesignError(Refusal):
    """One fault in one year's design."""

    def __init__(self, kind: Hashable, message: str) -> None:
        super().__init__([Fault(kind, message)])


@dataclass
class Log:
    """What was assumed (``notes``) and what is wrong (``problems``), each a sentence or a few."""

    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Record a refusal and go on, so that the user hears of all problems at once."""
        try:
            yield
        except Refusal as refusal:
            self.problems.extend(refusal.problems)
        except InputError as error:
            self.problems.append(str(error))

    def stop_if_problems(self) -> None:
        if self.problems:
            raise Refusal(self.problems)


def sentence(note: str) -> str:
    """Give a capital to a note that starts with a name such as "the flows table"."""
    return "T" + note[1:] if note.startswith("the ") else note
