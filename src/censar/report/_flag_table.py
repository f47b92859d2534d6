"""The data of the page's flag table."""

from typing import Any

import numpy as np
import pandas as pd

from censar.report import _words as words
from censar.report._choice import choose
from censar.runs.results import Results

MOST_ROWS = 60_000
_PAIR = ["exporter", "importer"]


def _cut(rows: pd.DataFrame) -> pd.DataFrame:
    """Keep the most surprising flags of each fit, definition and kind, up to MOST_ROWS in all."""
    surprise = rows["pi"].where(rows["flag"] == "under", -rows["pi"])
    if "p_hidden" in rows:
        surprise = surprise.mask((rows["definition"] == "fdr") & (rows["flag"] == "under"), rows["p_hidden"])
    groups = [rows[name] for name in ("year", "method", "definition", "flag")]
    rank = surprise.groupby(groups, dropna=False).rank(method="first", ascending=False)
    return rows.loc[rank.sort_values(kind="stable").index[:MOST_ROWS]]


def _numbers(values: pd.Series, write: str) -> list[float | None]:
    return [float(format(value, write)) if np.isfinite(value) else None for value in values.tolist()]


def flag_data(results: Results) -> dict[str, Any]:
    """Return the flags by column. A column of labels holds positions in ``levels``."""
    rows = pd.DataFrame(results.flags[results.flags["flag"] != "none"])
    total, youden = len(rows), rows["definition"].ne("fdr")
    same = [rows[name] for name in ("year", "method", *_PAIR)]
    rows = _cut(rows.assign(both=youden.groupby(same, dropna=False).transform("sum") == 2))
    keys = ["method", "definition", *_PAIR, "kind"]
    rows = rows.rename(columns={"flag": "kind"}).merge(results.persistence[[*keys, "years"]], "left", keys)

    countries = sorted({*rows["exporter"], *rows["importer"]})
    levels: dict[str, list[Any]] = {"exporter": countries, "importer": countries, "kind": list(words.KINDS)}
    levels |= {name: list(results.densities[name].unique()) for name in ("method", "definition")}
    if rows["year"].notna().any():
        levels["year"] = sorted(map(int, results.densities["year"].dropna().unique()))
    columns: dict[str, Any] = {
        name: pd.Index(values).get_indexer(rows[name]).tolist() for name, values in levels.items()
    }
    columns |= {name: rows[name].astype(int).tolist() for name in ("both", "converged")}
    if len(levels.get("year", ())) > 1:
        columns["years"] = rows["years"].astype(int).tolist()
    for name in ("pi", "pi_lower", "pi_upper", "flag_probability", "p_hidden"):
        if name in rows:
            columns[name] = _numbers(rows[name], ".4f" if name == "flag_probability" else ".3f")
    if "p_hidden" in rows:
        columns |= {name: _numbers(rows[name], ".3g") for name in ("size", "size_lower", "size_upper")}
    return {
        "total": total,
        "rows": len(rows),
        "method": choose(results, "densities", every_year=True).methods[0],
        "bands": {method: words.band([method], results.about["level"]) for method in levels["method"]},
        "levels": {name: list(map(words.plain, values)) for name, values in levels.items()},
        "columns": columns,
    }
