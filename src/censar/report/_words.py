"""Numbers, labels and phrases, written alike in figures, on the page and in the terminal."""

import math
import unicodedata
from collections.abc import Iterable
from itertools import groupby
from typing import Any

import pandas as pd

BAYESIAN = ("nuts", "gibbs")
KINDS = {"under": "under-reporting", "over": "over-reporting"}
MEANINGS = {"under": "zeros where the model expects a flow", "over": "flows where the model expects a zero"}
MISSING = "n/a"
# Each predictive check: its name, and what the model predicts when it is too high or too low.
STATISTICS = {
    "density": ("Density", "too high a density", "too low a density"),
    "reciprocity": ("Reciprocity", "too much reciprocity", "too little reciprocity"),
    "outdegree_sd": (
        "Spread of outdegrees",
        "too wide a spread of outdegrees",
        "too narrow a spread of outdegrees",
    ),
    "indegree_sd": (
        "Spread of indegrees",
        "too wide a spread of indegrees",
        "too narrow a spread of indegrees",
    ),
    "transitivity": ("Transitivity", "too much transitivity", "too little transitivity"),
    "tiny_flows": ("Number of tiny flows", "too many tiny flows", "too few tiny flows"),
    "flow_q10": (
        "10% quantile of flows",
        "too high a 10% quantile of flows",
        "too low a 10% quantile of flows",
    ),
    "flow_median": ("Median flow", "too high a median flow", "too low a median flow"),
    "flow_q90": (
        "90% quantile of flows",
        "too high a 90% quantile of flows",
        "too low a 90% quantile of flows",
    ),
}
_REORDERING = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069\ufffe\uffff")


def plain(text: object) -> str:
    """Spell out the characters that would steer a terminal or reorder the text around them."""
    text = str(text)
    if text.isprintable():
        return text
    return "".join(
        ascii(c)[1:-1] if c in _REORDERING or unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") else c for c in text
    )


def prose(text: object) -> str:
    """Put a message on one line."""
    return plain(" ".join(str(text).split()))


def pair(exporter: object, importer: object) -> str:
    """Write a flow. Left-to-right marks stop Arabic or Hebrew names from swapping sides of the arrow."""
    names = plain(exporter), plain(importer)
    mark = "\u200e" * any(unicodedata.bidirectional(c) in ("R", "AL") for c in "".join(names))
    return " → ".join(f"{mark}{name}{mark}" for name in names)


def number(value: Any, digits: int = 3) -> str:
    """Write a number to ``digits`` significant digits, and a whole number in full."""
    if pd.isna(value):
        return MISSING
    if abs(value) < 1e9 and (value == round(value) or abs(value) >= 10 ** (digits - 1)):
        return f"{round(value):,}"
    return f"{value:#.{digits}g}".rstrip(".") if 1e-4 <= abs(value) < 1e9 else f"{value:.{digits - 1}e}"


def short(value: float, digits: int = 3) -> str:
    """Write a number in few characters: 1.2k, 35M."""
    rounded = float(f"{value:.{digits}g}")
    for power, suffix in ((12, "T"), (9, "B"), (6, "M"), (3, "k")):
        if 1 <= abs(rounded) / 10**power < 1000:
            return f"{rounded / 10**power:g}{suffix}"
    return f"{rounded:g}"


def measured(value: float, error: float) -> str:
    """Write a number to the second significant digit of its standard error."""
    if not (math.isfinite(value) and math.isfinite(error) and 1e-6 <= error < 1e7):
        return number(value)
    return f"{value:z,.{max(0, 1 - math.floor(math.log10(error)))}f}"


def chance(value: float) -> str:
    """Write a probability, which is never rounded to a certainty."""
    if pd.isna(value):
        return MISSING
    return "<0.001" if value < 0.0005 else ">0.999" if value >= 0.9995 else f"{value:.3f}"


def percent(share: float) -> str:
    """Write a share, with 0% and 100% kept for none and all."""
    if pd.isna(share):
        return MISSING
    return "<1%" if 0 < share <= 0.005 else ">99%" if 0.995 <= share < 1 else f"{share:.0%}"


def level(share: float) -> str:
    return f"{100 * share:g}%"


def count(n: Any, noun: str) -> str:
    return f"{int(n):,} {noun}{'s' * (int(n) != 1)}"


def listed(items: Iterable[str], most: int = 6) -> str:
    """Join items as in a sentence, naming at most ``most``."""
    names = list(items)
    if len(names) > most:
        names = [*names[:most], f"{len(names) - most:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def years(values: Iterable[Any]) -> str:
    """Write years with runs joined, as 1993–1995, 2001. A network without a year gives nothing."""
    known = sorted({int(year) for year in values if not pd.isna(year)})
    runs = [[year for _, year in run] for _, run in groupby(enumerate(known), lambda each: each[1] - each[0])]
    return ", ".join(f"{run[0]}–{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def during(values: Iterable[Any]) -> str:
    """Return " in 2014", or nothing for a network without a year."""
    return f" in {text}" if (text := years(values)) else ""


def fits(rows: pd.DataFrame) -> str:
    """Name the fits of some rows, as "gibbs in 2001, 2003; mcem in 2014"."""
    return "; ".join(f"{name}{during(own['year'])}" for name, own in rows.groupby("method", sort=False))


def ties(counts: pd.Series, top: int, kind: str) -> str:
    """Say how many pairs a top list leaves out though they are flagged as often as its last."""
    left = counts.iloc[top:].eq(counts.iloc[top - 1]).sum() if len(counts) > top else 0
    return f" Not shown, but flagged as often as the last for {KINDS[kind]}: {count(left, 'pair')}." if left else ""


def band(methods: Iterable[str], share: float) -> str:
    """Name the kind of interval that these methods give."""
    kinds = {method: "credible" if method in BAYESIAN else "confidence" for method in methods}
    if len(set(kinds.values())) == 1:
        return f"{level(share)} {next(iter(kinds.values()))}"
    named = (f"{kind} ({', '.join(m for m in kinds if kinds[m] == kind)})" for kind in ("confidence", "credible"))
    return f"{level(share)} {' or '.join(named)}"


def rule(definition: str, fdr: float) -> str:
    if definition == "fdr":
        return f"hidden-flow rule at a false discovery rate of {level(fdr)}"
    return "the paper's definition" if definition == "paper" else "predictive definition"
