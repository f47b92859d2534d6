"""How a message names an argument. The library spells it as Python does, and the command adds its flag."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

Flags = Callable[[str, Any], str | None]  # spells an argument and its value for a shell, if it has a flag
_flags: ContextVar[Flags | None] = ContextVar("flags", default=None)  # a Dask worker runs tasks in several threads


@contextmanager
def with_flags(flags: Flags | None) -> Iterator[None]:
    """Add flags to the arguments in every message that this thread makes meanwhile."""
    before = _flags.set(flags)
    try:
        yield
    finally:
        _flags.reset(before)


def current_flags() -> Flags | None:
    """Return what a worker needs for `with_flags`."""
    return _flags.get()


def flagged(text: str, name: str, value: Any = ...) -> str:
    """Return the text, and in the command the flag for this argument and value after it."""
    flags = _flags.get()
    flag = flags(name, value) if flags else None
    return f"{text} ({flag})" if flag else text


def argument(name: str) -> str:
    """Name an argument: ``threshold``, and in the command ``threshold (--threshold)``."""
    return flagged(name, name)


def setting(name: str, value: Any = True) -> str:
    """Spell an argument with its value, ready to paste: ``missing="zero"``. With ``...`` the value is the user's."""
    is_plain_text = isinstance(value, str) and not {'"', "\\"} & set(value)
    spelled = "..." if value is ... else f'"{value}"' if is_plain_text else repr(value)
    return flagged(f"{name}={spelled}", name, value)
