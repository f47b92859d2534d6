"""The wording that refusals and notes share, and the log that gathers them while tables are read."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from censar.common.errors import InputError


class Refusal(InputError):
    """Every problem that was found, one a line.

    ``draft`` is the panel as far as it could be read, so that ``censar check`` can look for more.
    """

    draft: Any = None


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
        except InputError as error:
            self.problems.extend(str(error).splitlines())

    def stop_if_problems(self, draft: Any = None) -> None:
        if self.problems:
            refusal = Refusal("\n".join(dict.fromkeys(self.problems)))
            refusal.draft = draft
            raise refusal


def option(name: str, value: Any = True) -> str:
    """Spell an option for Python and for the command: ``missing="zero" (--missing zero)``."""
    flag = "--" + name.replace("_", "-")
    if value is True:
        return f"{name}=True ({flag})"
    if isinstance(value, dict):
        ((old, new),) = value.items()
        return f"{name}={value!r} ({flag} {_shell(f'{old}={new}')})"
    if isinstance(value, list):
        return f"{name}={value!r} ({flag} {_shell(','.join(value))})"
    if value is ...:
        return f"{name}=... ({flag})"
    return f'{name}="{value}" ({flag} {_shell(value)})'


def _shell(word: str) -> str:
    return word if all(c.isalnum() or c in "=,._-" for c in word) else repr(word)
