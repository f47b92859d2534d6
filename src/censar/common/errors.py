"""The error for faults in a user's input, the warning about a fit, and shared checks of arguments."""

import inspect
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import takewhile
from numbers import Integral, Real

from censar.common.arguments import argument

_PASSED_THROUGH = ("censar.", "contextlib", "functools")  # the modules between a warning and its caller


class InputError(ValueError):
    """A fault in the user's data, formula or options. The message gives the place and the remedy.

    Examples
    --------
    >>> import censar
    >>> try:
    ...     censar.Prior("Normal", mu=0, sigma=-1)
    ... except censar.InputError as error:
    ...     print(error)
    Prior('Normal'): sigma must be positive, not -1.
    """


class FitWarning(UserWarning):
    """A fit did not converge, or the data cannot decide one of its terms.

    Examples
    --------
    >>> import censar, warnings
    >>> demo = censar.data.demo_panel()
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", censar.FitWarning)
    ...     fit = censar.Model(demo.formula, demo.panel, year=2024).fit("ep", max_iterations=1)
    >>> fit.converged, censar.FitWarning in {warning.category for warning in caught}
    (False, True)
    """


def warn(*messages: str) -> None:
    """Warn from the line of the user's code that called censar."""
    frames = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
    ours = takewhile(lambda frame: frame.f_globals.get("__name__", "").startswith(_PASSED_THROUGH), frames)
    depth = 1 + sum(1 for _ in ours)
    for message in messages:
        warnings.warn(message, FitWarning, stacklevel=depth)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Hold back warnings, and then give each distinct one, as when every year's model has the same."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        yield
    for each in {str(each.message): each for each in caught}.values():
        warnings.warn(each.message, stacklevel=4)


def ignore_arviz_notice() -> None:
    """Silence ArviZ 0.23's daily notice of its next version, which any library that imports it sets off."""
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)


def nearest(word: str, candidates: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the candidate most like ``word``, or nothing."""
    by_folded = {candidate.casefold(): candidate for candidate in candidates}
    matches = get_close_matches(str(word).casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[matches[0]]!r}?" if matches else ""


def check_choice(name: str, value: object, choices: Iterable[object]) -> None:
    """Refuse a value that is not one of ``choices``."""
    options = list(choices)
    if value not in options:
        listed = ", ".join(map(repr, options))
        raise InputError(
            f"{argument(name)} must be one of {listed}, not {value!r}.{nearest(str(value), map(str, options))}"
        )


def check_count(name: str, value: object, minimum: int = 1) -> None:
    """Refuse anything but a whole number of at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{argument(name)} must be a whole number of at least {minimum}, not {value!r}.")


def check_share(name: str, value: object) -> None:
    """Refuse anything but a number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{argument(name)} must lie strictly between 0 and 1, not {value!r}.")
