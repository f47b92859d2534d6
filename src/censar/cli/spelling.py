"""How an argument of the library is typed in a shell, so that a message's remedy can be pasted there."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

_OTHER_NAMES = {"year": "years", "methods": "method", "priors": "prior"}


def flag(name: str) -> str:
    """Return the command's flag for an argument: ``--sum-repeats`` for ``sum_repeats``."""
    return "--" + _OTHER_NAMES.get(name, name).replace("_", "-")


@dataclass(frozen=True)
class Speller:
    """Spells an argument and its value with one of ``flags``. With ``...`` the value is left to the user."""

    flags: frozenset[str]

    def __call__(self, name: str, value: Any) -> str | None:
        spelled = flag(name)
        if spelled not in self.flags or value is None:
            return None
        if value is True or value is ...:
            return spelled
        if value is False:
            return self._if_known(flag(f"no_{name}"))
        if isinstance(value, str) and (switch := self._if_known(flag(f"{name}_by_{value}"))):
            return switch
        if isinstance(value, Mapping):
            return " ".join(f"{spelled} {shlex.quote(f'{key}={_typed(item)}')}" for key, item in value.items())
        return f"{self._if_known(f'{spelled}-in') or spelled} {shlex.quote(_typed(value))}"

    def _if_known(self, spelled: str) -> str | None:
        return spelled if spelled in self.flags else None


def _typed(value: Any) -> str:
    """Write a list as the command reads it: with commas, and double quotes around an item that holds one."""
    if not isinstance(value, list | tuple):
        return str(value)
    items = ('"' + item.replace('"', '""') + '"' if {",", '"'} & set(item) else item for item in map(str, value))
    return ",".join(items) if value else "none"
