"""Counts, lists and years in words, alike in errors, notes and the report."""

from collections.abc import Iterable


def count(number: int, noun: str, plural: str | None = None) -> str:
    """Return "1 row" or "1,200 rows"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def quote(cell: object) -> str:
    """Show a user's text on one line, without control characters, and shortened if it is long."""
    text = str(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(items: Iterable[object], limit: int = 12, *, quoted: bool = True) -> str:
    """Join the first few items and count the rest."""
    words = [quote(item) if quoted else str(item) for item in items]
    rest = f" and {len(words) - limit:,} more" if len(words) > limit else ""
    return ", ".join(words[:limit]) + rest


def spans(years: Iterable[int | None]) -> str:
    """Write years as the command takes them: "1995,2000-2002"."""
    runs: list[list[int]] = []
    for year in sorted(year for year in years if year is not None):
        if runs and year == runs[-1][1] + 1:
            runs[-1][1] = year
        else:
            runs.append([year, year])
    return ",".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)


def in_year(year: int | None) -> str:
    return "" if year is None else f" in {year}"


def one_line(error: BaseException) -> str:
    """Return the first line of another library's error."""
    lines = str(error).strip().splitlines()
    return lines[0].rstrip(".") if lines else type(error).__name__
