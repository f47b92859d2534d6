"""From ``--weights``, ``--over`` and ``--standardise`` to the arguments of `read_weights` for each name."""

import re
from typing import Any

from censar.cli.reading_flags import Repeated, split_items
from censar.common.errors import InputError, nearest

_EVERY = ""  # stands for the name in an --over that has none


def weight_arguments(
    weights: Repeated, over: Repeated, standardise: bool | None, standardise_only: Repeated
) -> dict[str, dict[str, Any]]:
    files: dict[str, str] = {}
    for text in weights or []:
        match = re.fullmatch(r"(\w+)=(.+)", text)
        if match is None:
            raise InputError(f"--weights cannot be {text!r}. Write NAME=FILE, such as near=borders.csv.")
        if match[1] in files:
            raise InputError(f"--weights names {match[1]!r} twice. Give each its own name.")
        files[match[1]] = match[2]
    only = split_items(standardise_only)
    if not files and (over or only or standardise is not None):
        raise InputError("--over and --standardise describe --weights NAME=FILE, and none is given.")
    if only and standardise is not None:
        raise InputError("--standardise-only already says which weights to standardise. Give just one of these flags.")
    ends = _ends(over)
    for flag, names in (("--over", ends), ("--standardise-only", only)):
        if unknown := next((name for name in names if name not in files and name != _EVERY), None):
            raise InputError(f"{flag} names {unknown!r}, which --weights does not.{nearest(unknown, files)}")
    return {
        name: {
            "source": file,
            "over": ends.get(name, ends.get(_EVERY)),
            "standardise": name in only if only else standardise,
        }
        for name, file in files.items()
    }


def _ends(over: Repeated) -> dict[str, str]:
    ends: dict[str, str] = {}
    for text in split_items(over):
        name, _, end = text.rpartition("=")
        if ends.setdefault(name, end) != end:
            raise InputError("--over gives the same weights two ends. Write NAME=END for each, such as near=exporter.")
    return ends
