"""Numbers, lists and years in words, alike in errors, notes and the report."""

import math
from collections.abc import Iterable
from numbers import Real

LONGEST_QUOTE = 60


def count(number: int, noun: str, plural: str | None = None) -> str:
    """Return "1 row" or "1,200 rows"."""
    return f"{int(number):,} {noun if number == 1 else plural or noun + 's'}"


def decimal(value: float, digits: int = 3) -> str:
    """Write a number with so many decimals, or with an exponent if those would hide it. NaN is blank."""
    if math.isnan(value):
        return ""
    return f"{value:.1e}" if 0 < abs(value) < 10**-digits else f"{value:.{digits}f}"


def quote(cell: object) -> str:
    """Show a user's text on one line, without control characters, and shortened if it is long."""
    text = str(cell)
    return repr(text if len(text) <= LONGEST_QUOTE else text[: LONGEST_QUOTE - len("...")] + "...")


def listing(items: Iterable[object], limit: int = 12, *, quoted: bool = True) -> str:
    """Join the first few items and count the rest."""
    words = [quote(item) if quoted else str(item) for item in items]
    rest = f" and {len(words) - limit:,} more" if len(words) > limit else ""
    return ", ".join(words[:limit]) + rest


def listed(items: Iterable[str], limit: int = 6) -> str:
    """Join items as in a sentence: "a, b and c". Beyond ``limit`` they are counted."""
    words = list(items)
    if not 2 <= len(words) <= limit:
        return listing(words, limit, quoted=False)
    return f"{', '.join(words[:-1])} and {words[-1]}"


def spans(years: Iterable[object], dash: str = "-", comma: str = ",") -> str:
    """Write years as the command takes them: "1995,2000-2002". Missing years are left out."""
    known = {int(float(year)) for year in years if isinstance(year, Real) and not math.isnan(year)}
    runs: list[list[int]] = []
    for year in sorted(known):
        if runs and year == runs[-1][1] + 1:
            runs[-1][1] = year
        else:
            runs.append([year, year])
    return comma.join(str(first) if first == last else f"{first}{dash}{last}" for first, last in runs)


def period(years: Iterable[object]) -> str:
    """Write years for a reader: "1995, 2000–2002"."""
    return spans(years, "–", ", ")


def during(years: Iterable[object]) -> str:
    """Return " in 2013–2014", or nothing for a network without a year."""
    text = period(years)
    return f" in {text}" if text else ""


def in_year(year: object) -> str:
    return during([year])


def one_line(error: BaseException) -> str:
    """Return the first line of another library's error."""
    lines = str(error).strip().splitlines()
    return lines[0].rstrip(".") if lines else type(error).__name__
