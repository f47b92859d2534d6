"""How a message names an argument. The library spells it as Python does, and the command adds its flag."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

Flags = Callable[[str, Any], str | None]  # spells an argument and its value for a shell, if it has a flag
_flags: list[Flags] = []


@contextmanager
def with_flags(flags: Flags | None) -> Iterator[None]:
    """Add flags to the arguments in every message that this process makes meanwhile."""
    before = _flags.copy()
    _flags[:] = [flags] if flags else []
    try:
        yield
    finally:
        _flags[:] = before


def current_flags() -> Flags | None:
    """Return what a worker needs for `with_flags`."""
    return _flags[0] if _flags else None


def _with_flag(text: str, name: str, value: Any) -> str:
    flag = _flags[0](name, value) if _flags else None
    return f"{text} ({flag})" if flag else text


def argument(name: str) -> str:
    """Name an argument: ``threshold``, and in the command ``threshold (--threshold)``."""
    return _with_flag(name, name, ...)


def setting(name: str, value: Any = True) -> str:
    """Spell an argument with its value, ready to paste: ``missing="zero"``. With ``...`` the value is the user's."""
    is_plain_text = isinstance(value, str) and not {'"', "\\"} & set(value)
    spelled = "..." if value is ... else f'"{value}"' if is_plain_text else repr(value)
    return _with_flag(f"{name}={spelled}", name, value)
