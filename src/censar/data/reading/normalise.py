"""Check the arguments of `read_flows`, and bring each to one form."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

from censar.common.errors import InputError, check_choice, check_count
from censar.data.messages import flag, option
from censar.data.reading.options import DECLARED, MIN_COUNTRIES, Form, ReadingOptions
from censar.data.tables.cells import tidy
from censar.data.tables.delimited import check_encoding


def normalise(options: ReadingOptions) -> ReadingOptions:
    """Return the options with all labels and names as tidy text, and their lists as tuples."""
    values = {}
    for name, declared in DECLARED.items():
        value = getattr(options, name)
        if value is None and name == "countries":  # all of them, which an empty list is not
            continue
        if declared.form in (Form.CONDITIONS, Form.RENAMES) and not isinstance(value, Mapping | None):
            example = "{'ROM': 'ROU'}" if declared.form is Form.RENAMES else "{'code': [210]}"
            raise InputError(f"{name} must be a dict, such as {example}, not {value!r}.")
        if declared.choices and value is not None:
            check_choice(f"{name} ({flag(name)})", value, declared.choices)
        if declared.form in _CONVERTERS:
            values[name] = _CONVERTERS[declared.form](value)
    options = replace(options, **values)
    _check_values(options)
    return options


def _words(value: Any) -> tuple[str, ...]:
    """Take nothing, one label or several, as text."""
    if value is None:
        return ()
    if isinstance(value, str) or not isinstance(value, Iterable):
        return (tidy(value),)
    return tuple(map(tidy, value))


_CONVERTERS: dict[Form, Callable[[Any], Any]] = {
    Form.SWITCH: bool,
    Form.TEXT: lambda text: None if text is None else tidy(text),
    Form.NAMES: _words,
    Form.LIST: _words,
    Form.LABELS: _words,
    Form.SWITCH_OR_LIST: lambda value: value if isinstance(value, bool) else _words(value),
    Form.CONDITIONS: lambda conditions: {tidy(name): _words(values) for name, values in (conditions or {}).items()},
    Form.RENAMES: lambda renames: {tidy(old): tidy(new) for old, new in (renames or {}).items()},
}


def _check_values(options: ReadingOptions) -> None:
    if options.top is not None:
        check_count("top (--top)", options.top, MIN_COUNTRIES)
    if options.zero_up_to is not None and not (isinstance(options.zero_up_to, Real) and options.zero_up_to >= 0):
        raise InputError(f"zero_up_to (--zero-up-to) must be 0 or more, not {options.zero_up_to!r}.")
    check_encoding(options.encoding)
    if both := set(options.symmetric) & set(options.directed):
        raise InputError(f"{min(both)!r} cannot be both symmetric (--symmetric) and directed (--directed).")
    if options.bipartite and options.reverse_column is not None:
        raise InputError(f"With {option('bipartite')} no flow has a reverse. Leave out it or reverse_column.")
    if options.balanced and options.absent == "impossible":
        raise InputError(
            f"With {option('absent', 'impossible')} a country has no pairs in a year in which it has no row, so "
            f"{option('balanced')} cannot keep it. Leave out one of the two."
        )
