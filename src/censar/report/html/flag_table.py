"""The data of the page's flag table."""

from typing import Any

import numpy as np
import pandas as pd

from censar.report import formatting, glossary
from censar.report.glossary import YOUDEN_DEFINITIONS
from censar.report.selection import select
from censar.runs.results import Results

MAX_ROWS = 60_000
HIDING = ["p_hidden", "size", "size_lower", "size_upper"]
FORMATS = {
    **dict.fromkeys(["pi", "pi_lower", "pi_upper", "p_hidden"], ".3f"),
    **dict.fromkeys(["size", "size_lower", "size_upper"], ".3g"),
    "flag_probability": ".4f",
}


def _row_of_fit(results: Results) -> list[str]:
    return ["year", "method", *glossary.keys(results)]


def _flags(results: Results) -> pd.DataFrame:
    """Return the flags, each flagged zero with its p_hidden and size whatever the definition."""
    table = pd.DataFrame(results.flags)
    at_fdr = table["definition"] == "fdr"
    # A false discovery rate applies to zeros only: that definition's flagged flows repeat the predictive ones.
    rows = table[(table["flag"] == "under") | ((table["flag"] == "over") & ~at_fdr)]
    if not at_fdr.any():
        return rows.drop(columns=HIDING, errors="ignore")
    hiding = [name for name in HIDING if name in table]  # a probit has no sizes
    keys = _row_of_fit(results)
    return rows.drop(columns=hiding).merge(table.loc[at_fdr, keys + hiding], "left", keys)


def _most_surprising(rows: pd.DataFrame) -> pd.DataFrame:
    """Keep the most surprising flags of each fit, definition and kind, up to MAX_ROWS in all."""
    surprise = rows["pi"].where(rows["flag"] == "under", -rows["pi"])
    if "p_hidden" in rows:
        surprise = surprise.mask(rows["definition"] == "fdr", rows["p_hidden"])
    groups = [rows[name] for name in ("year", "method", "definition", "flag")]
    rank = surprise.groupby(groups, dropna=False).rank(method="first", ascending=False)
    return rows.loc[rank.sort_values(kind="stable").index[:MAX_ROWS]]


def _under_both(results: Results, rows: pd.DataFrame) -> pd.Series:
    """Mark the rows whose pair both definitions of pi flag at Youden's cut."""
    at_cut = rows["definition"].isin(YOUDEN_DEFINITIONS)
    times = at_cut.groupby([rows[name] for name in _row_of_fit(results)], dropna=False).transform("sum")
    return times == len(YOUDEN_DEFINITIONS)


def _levels(results: Results, rows: pd.DataFrame) -> dict[str, list[Any]]:
    keys = glossary.keys(results)
    labels = sorted({label for key in keys for label in rows[key]})
    levels: dict[str, list[Any]] = {**dict.fromkeys(keys, labels), "kind": list(glossary.KINDS)}
    levels |= {name: list(results.densities[name].unique()) for name in ("method", "definition")}
    if rows["year"].notna().any():
        levels["year"] = sorted(map(int, results.densities["year"].dropna().unique()))
    return levels


def _rounded(values: pd.Series, spec: str) -> list[float | None]:
    return [float(format(value, spec)) if np.isfinite(value) else None for value in values.tolist()]


def flag_data(results: Results) -> dict[str, Any]:
    """Return the flags by column. A column of labels holds positions in ``levels``."""
    flags = _flags(results)
    rows = _most_surprising(flags.assign(both=_under_both(results, flags))).rename(columns={"flag": "kind"})
    keys = ["method", "definition", *glossary.keys(results), "kind"]
    rows = rows.merge(results.persistence[[*keys, "years"]], "left", keys)
    levels = _levels(results, rows)

    columns: dict[str, Any] = {name: pd.Index(each).get_indexer(rows[name]).tolist() for name, each in levels.items()}
    levels |= {side: [glossary.country(results, label) for label in levels[side]] for side in glossary.keys(results)}
    columns |= {name: rows[name].astype(int).tolist() for name in ("both", "converged")}
    columns |= {name: _rounded(rows[name], spec) for name, spec in FORMATS.items() if name in rows}
    if len(levels.get("year", ())) > 1:
        columns["years"] = rows["years"].astype(int).tolist()
    return {
        "total": len(flags),
        "rows": len(rows),
        "method": select(results, "densities", every_year=True).methods[0],
        "headings": {key: heading.capitalize() for key, heading in glossary.headings(results).items()},
        "bands": {method: glossary.band(results, [method]) for method in levels["method"]},
        "levels": {name: list(map(formatting.plain, values)) for name, values in levels.items()},
        "columns": columns,
    }
