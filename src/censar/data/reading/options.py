"""The options of `read_flows`, checked and brought to one form."""

import codecs
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from censar.common.errors import InputError, check_choice, check_count
from censar.data.messages import option
from censar.data.reading.headings import Names
from censar.data.tables.cells import tidy

MIN_COUNTRIES = 4
MAX_COUNTRIES = 2000


def words(given: Any) -> tuple[str, ...]:
    """Take nothing, one label or several, as text."""
    if given is None:
        return ()
    return tuple(map(tidy, given if isinstance(given, Iterable) and not isinstance(given, str) else [given]))


def mapping(name: str, given: Any, example: str) -> Mapping:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{name} must be a dict, such as {example}, not {given!r}.")
    return given or {}


@dataclass(frozen=True)
class Options:
    names: Names
    value: str | None
    encoding: str | None
    decimal: str | None
    missing: str | None
    absent: str | None
    missing_codes: tuple[str, ...]
    zero_up_to: float | None
    allow_negative: bool
    drop_self_flows: bool
    sum_repeats: bool
    where: dict[str, tuple[str, ...]]
    where_not: dict[str, tuple[str, ...]]
    rename: dict[str, str]
    countries: tuple[str, ...] | None
    exclude: tuple[str, ...]
    top: int | None
    balanced: bool
    complete: bool | tuple[str, ...]
    symmetric: tuple[str, ...]
    directed: tuple[str, ...]

    def __post_init__(self) -> None:
        for name in ("missing", "absent"):
            if getattr(self, name) is not None:
                check_choice(option(name, ...).replace("=...", ""), getattr(self, name), ("zero", "unknown"))
        if self.decimal is not None:
            check_choice("decimal (--decimal)", self.decimal, ".,")
        if self.top is not None:
            check_count("top (--top)", self.top, MIN_COUNTRIES)
        if self.zero_up_to is not None and not (isinstance(self.zero_up_to, Real) and self.zero_up_to >= 0):
            raise InputError(f"zero_up_to (--zero-up-to) must be 0 or more, not {self.zero_up_to!r}.")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, TypeError):
                raise InputError(
                    f"There is no encoding {self.encoding!r}. Try {option('encoding', 'cp1252')}."
                ) from None
        if both := set(self.symmetric) & set(self.directed):
            raise InputError(f"{min(both)!r} cannot be both symmetric (--symmetric) and directed (--directed).")
