"""The builders as the command takes them: ``--build 'arms = sum(tiv, window=5)'``, never run as code."""

import inspect
import re
from collections.abc import Callable
from functools import partial
from typing import Any

from censar.common.errors import InputError, check_choice
from censar.data.builders import STATISTICS, add_difference, add_history, add_lag, add_window
from censar.data.panel import Panel

_BUILDERS: dict[str, Callable[..., Panel]] = {"lag": add_lag, "history": add_history, "difference": add_difference} | {
    statistic: partial(add_window, statistic=statistic)  # type: ignore[arg-type]
    for statistic in STATISTICS
}


def apply_recipe(panel: Panel, recipe: str) -> Panel:
    """Return the panel with the column that ``recipe`` describes."""
    match = re.fullmatch(r"\s*([^=()]+?)\s*=\s*(\w+)\s*(?:\((.*)\))?\s*", recipe)
    if not match:
        raise InputError(f"--build cannot be {recipe!r}. Write it like 'past = lag(window=5)'.")
    name, how, inside = match.groups("")
    try:
        check_choice("the builder", how, _BUILDERS)
        known = [
            word for word in inspect.signature(_BUILDERS[how]).parameters if word not in ("panel", "name", "statistic")
        ]
        arguments: dict[str, Any] = {}
        for part in filter(str.strip, inside.split(",")):
            key, _, text = (word.strip(" '\"`") for word in part.rpartition("="))
            if how in ("lag", "history") and not key and text.casefold() == panel.value.casefold():
                continue
            if (key := key or "column") not in known or key in arguments:
                raise InputError(f"{how}() takes {', '.join(known)}, each once, and not {part.strip()!r}.")
            arguments[key] = text if key == "column" else _value(text)
        if "column" in known and "column" not in arguments:
            raise InputError(f"name the column, as in '{name} = {how}(tiv)'.")
        return _BUILDERS[how](panel, name, **arguments)
    except InputError as error:
        raise InputError(f"--build {recipe!r}: {error}") from None


def _value(text: str) -> Any:
    return int(text) if text.isdecimal() else {"true": True, "false": False}.get(text.lower(), text)
