"""How many columns a formula will give, counted before any is made."""

import math
from collections.abc import Mapping
from itertools import combinations
from typing import Any

from censar.common.phrases import quote
from censar.data.design.problems import refusal

MAX_DESIGN_CELLS = 250_000_000


def check_width(columns: int, rows: int, term: str, total: bool = False) -> None:
    """Refuse more columns than there are rows, or than memory holds. With ``total``, ``term`` is the widest."""
    if columns * rows > MAX_DESIGN_CELLS:
        reason = f"for {rows:,} rows pass the limit of {MAX_DESIGN_CELLS:,} values"
    elif columns > rows:
        reason = f"{rows:,} rows cannot decide"
    else:
        return
    subject = f"The formula, whose widest term is {quote(term)}," if total else f"The term {quote(term)}"
    raise refusal(
        ("too wide", term),
        f"{subject} gives {columns:,} columns, which {reason}. Take the term out, or give it fewer categories or "
        "degrees.",
    )


def check_terms(terms: Any, levels: Mapping[str, int], columns: Mapping[str, int], rows: int) -> None:
    """Refuse a design that is too wide. Each factor has a number of ``levels``, or else of ``columns``.

    With k - 1 contrasts for k levels, a term spans a block for each subset of its categorical factors. Terms
    share blocks, as g and g:h do, and each block counts once.
    """
    blocks: dict[frozenset[str], int] = {}
    widths: dict[str, int] = {}
    for term in terms:
        names = [factor.expr for factor in term.factors]
        numeric = [name for name in names if name in columns]
        categorical = [name for name in names if levels.get(name, 1) > 1]
        numeric_width = math.prod(columns[name] for name in numeric)
        widths[str(term)] = numeric_width * math.prod(levels[name] for name in categorical)
        check_width(widths[str(term)], rows, str(term))
        for size in range(len(categorical) + 1):
            for subset in combinations(categorical, size):
                blocks[frozenset([*numeric, *subset])] = numeric_width * math.prod(levels[name] - 1 for name in subset)
    if widths:
        check_width(sum(blocks.values()), rows, max(widths, key=widths.__getitem__), total=True)
