"""What the studies share: running repetitions, and writing results into the page beside the script."""

import os
import pickle
import re
import sys
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd
from loky import cpu_count

import censar
from censar.common.errors import FitWarning
from censar.common.workers import Failed, as_completed

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#555555")


def _quietly(number: int, task: Callable[[Any], list[dict[str, Any]]], item: Any) -> tuple[int, list[dict[str, Any]]]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # the studies count the fits that did not converge
        return number, task(item)


def repeat(name: str, task: Callable[[Any], list[dict[str, Any]]], items: Iterable[Any]) -> pd.DataFrame:
    """Gather the rows that ``task`` gives for each item, on all cores.

    If CENSAR_STUDY_CACHE names a folder, the rows are kept there, so that a page can be restyled cheaply.
    """
    folder = os.environ.get("CENSAR_STUDY_CACHE")
    cache = Path(folder, f"{name}.pickle") if folder else None
    if cache and cache.exists():
        return pickle.loads(cache.read_bytes())
    print(f"Running {name}", file=sys.stderr, flush=True)
    parts = {}
    for outcome in as_completed(_quietly, ((number, task, item) for number, item in enumerate(items)), cpu_count()):
        if isinstance(outcome, Failed):
            raise RuntimeError(f"Repetition {outcome.arguments[0]} of {name} failed: {outcome.reason}.")
        number, rows = outcome
        parts[number] = rows
    table = pd.DataFrame([row for number in sorted(parts) for row in parts[number]])
    if cache:
        cache.write_bytes(pickle.dumps(table))
    return table


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if pd.isna(value) else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return str(value)


def markdown(table: pd.DataFrame) -> str:
    table = table.reset_index(drop=not any(table.index.names))
    rows = [list(table.columns), ["---"] * table.shape[1], *table.astype(object).to_numpy().tolist()]
    return "\n".join("| " + " | ".join(map(_cell, row)) + " |" for row in rows)


def place(page: str, name: str, text: str) -> str:
    """Put the text between the page's comments ``<!-- name -->`` and ``<!-- end -->``."""
    pattern = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    content, places = pattern.subn(lambda match: f"{match[1]}\n{text}\n\n{match[2]}", page)
    if places != 1:
        raise ValueError(f"The page has no place for {name!r}.")
    return content


def publish(page: Path, name: str, table: pd.DataFrame) -> None:
    """Put the table in its place on the page, and print it."""
    page.write_text(place(page.read_text("utf-8"), name, markdown(table)), "utf-8")
    print(f"\n{name}\n{markdown(table)}", flush=True)


def with_error(values: pd.Series, digits: int = 3) -> str:
    """Return a mean with its Monte Carlo standard error."""
    return f"{values.mean():.{digits}f} ± {values.sem():.{digits}f}"


def largest(values: pd.Series) -> str:
    """Return the largest value to three decimals, or nothing if there is none."""
    return f"{values.max():.3f}" if values.notna().any() else ""


def model_of(data: Any, panel: Any = None, **settings: Any) -> censar.Model:
    """Return the model of a simulation, or of another panel of the same design."""
    panel = data.panel if panel is None else panel
    return censar.Model(data.formula, panel, transform=data.transform, threshold=data.threshold, **settings)


def rates(table: pd.DataFrame, hidden: Any) -> dict[str, float]:
    """Score a forensic table's under-reporting flags against the flows that were really hidden."""
    flagged, hidden = (table["flag"] == "under").to_numpy(), pd.Series(hidden).to_numpy()
    hits, true_zeros = (flagged & hidden).sum(), (~table["reported"].to_numpy() & ~hidden).sum()
    return {
        "flags": flagged.sum(),
        "tpr": hits / hidden.sum() if hidden.any() else float("nan"),
        "fdr": (flagged.sum() - hits) / max(flagged.sum(), 1),
        "fpr": (flagged.sum() - hits) / true_zeros,
    }


def save(figure: Any, path: Path) -> None:
    """Write a figure in the studies' plain style."""
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110, metadata={"Software": None})
