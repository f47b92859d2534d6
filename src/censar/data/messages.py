"""The wording that refusals and notes share, and the log that gathers them while tables are read."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from censar.models.errors import InputError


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


def count(number: int, noun: str, plural: str | None = None) -> str:
    """Return "1 row" or "1,200 rows"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def quote(cell: object) -> str:
    """Show a user's text on one line, without control characters, and shortened if it is long."""
    text = str(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(items: Iterable[object], limit: int = 12, *, quoted: bool = True) -> str:
    """Join the first few items and count the rest."""
    words = [quote(item) if quoted else str(item) for item in items]
    rest = f" and {len(words) - limit:,} more" if len(words) > limit else ""
    return ", ".join(words[:limit]) + rest


def spans(years: Iterable[int | None]) -> str:
    """Write years as the command takes them: "1995,2000-2002"."""
    runs: list[list[int]] = []
    for year in sorted(year for year in years if year is not None):
        if runs and year == runs[-1][1] + 1:
            runs[-1][1] = year
        else:
            runs.append([year, year])
    return ",".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)


def in_year(year: int | None) -> str:
    return "" if year is None else f" in {year}"


def one_line(error: BaseException) -> str:
    """Return the first line of another library's error."""
    lines = str(error).strip().splitlines()
    return lines[0].rstrip(".") if lines else type(error).__name__
