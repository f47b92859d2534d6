"""Numbers and users' text, written alike in figures, on the page and in the terminal."""

import math
import unicodedata
from collections.abc import Callable
from typing import Any

import pandas as pd

from censar.models.directed import ARROW

MISSING = "n/a"
SMALLEST_PLAIN = 1e-4  # numbers outside this range are written with an exponent
LARGEST_PLAIN = 1e9
SMALLEST_ERROR = 1e-6  # a standard error outside this range does not set the number of decimals
LARGEST_ERROR = 1e7
SUFFIXES = {"T": 1e12, "B": 1e9, "M": 1e6, "k": 1e3}
LEFT_TO_RIGHT = "\u200e"
REORDERING = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069\ufffe\uffff")
UNPRINTABLE = ("Cc", "Cs", "Zl", "Zp")  # Unicode's controls, surrogates, and line and paragraph breaks


def _spelled_out(character: str) -> str:
    unsafe = character in REORDERING or unicodedata.category(character) in UNPRINTABLE
    return ascii(character).strip("'") if unsafe else character


def plain(text: object) -> str:
    """Spell out the characters that would steer a terminal or reorder the text around them."""
    text = str(text)
    return text if text.isprintable() else "".join(map(_spelled_out, text))


def prose(text: object) -> str:
    """Put a message on one line."""
    return plain(" ".join(str(text).split()))


def pair(*labels: object, link: str = ARROW) -> str:
    """Write a flow, or one place. Left-to-right marks stop Arabic or Hebrew names from swapping sides of the arrow."""
    names = list(map(plain, labels))
    right_to_left = any(unicodedata.bidirectional(character) in ("R", "AL") for character in "".join(names))
    mark = LEFT_TO_RIGHT if right_to_left else ""
    return link.join(f"{mark}{name}{mark}" for name in names)


def number(value: Any, digits: int = 3) -> str:
    """Write a number to ``digits`` significant digits, and a whole number in full."""
    if pd.isna(value):
        return MISSING
    size = abs(value)
    if size < LARGEST_PLAIN and (value == round(value) or size >= 10 ** (digits - 1)):
        return f"{round(value):,}"
    if SMALLEST_PLAIN <= size < LARGEST_PLAIN:
        return f"{value:#.{digits}g}".rstrip(".")
    return f"{value:.{digits - 1}e}"


def whole(value: float) -> str:
    """Write an estimated count."""
    return MISSING if pd.isna(value) else f"{value:,.0f}"


def signed(value: Any) -> str:
    """Write a log ratio, with its sign."""
    return MISSING if pd.isna(value) else f"{value:+.2f}"


def short(value: float, digits: int = 3) -> str:
    """Write a number in few characters: 1.2k, 35M."""
    if pd.isna(value):
        return MISSING
    rounded = float(f"{value:.{digits}g}")
    for suffix, unit in SUFFIXES.items():
        if 1 <= abs(rounded) / unit < 1000:
            return f"{rounded / unit:g}{suffix}"
    return f"{rounded:g}"


def measured(value: float, error: float) -> str:
    """Write a number to the second significant digit of its standard error."""
    if not (math.isfinite(value) and SMALLEST_ERROR <= error < LARGEST_ERROR):
        return number(value)
    decimals = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:z,.{decimals}f}"


def chance(value: float) -> str:
    """Write a probability, which is never rounded to a certainty."""
    if pd.isna(value):
        return MISSING
    text = f"{value:.3f}"
    return {"0.000": "<0.001", "1.000": ">0.999"}.get(text, text)


def percent(share: float) -> str:
    """Write a share, with 0% and 100% kept for none and all."""
    if pd.isna(share):
        return MISSING
    text = f"{share:.0%}"
    return text if share in (0, 1) else {"0%": "<1%", "100%": ">99%"}.get(text, text)


def rate(share: float) -> str:
    """Write a share that is often only a few percent."""
    return MISSING if pd.isna(share) else f"{share:.1%}"


def level(share: float) -> str:
    """Write a level that the user chose, exactly."""
    return f"{100 * share:g}%"


def interval(lower: float, upper: float, write: Callable[[float], str] = number) -> str:
    return MISSING if pd.isna(lower) else f"{write(lower)} to {write(upper)}"


def with_interval(value: float, lower: float, upper: float, write: Callable[[float], str] = number) -> str:
    """Write "12 (8 to 17)", or the value alone if it has no interval."""
    return write(value) if pd.isna(lower) else f"{write(value)} ({interval(lower, upper, write)})"
