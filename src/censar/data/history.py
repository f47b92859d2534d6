"""Covariates from each pair's own flows in other years, which make a zero between two flows stand out."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from censar.common.arguments import setting
from censar.common.arrays import Array
from censar.common.errors import InputError, check_choice, check_count
from censar.common.notes import Note, caution, information
from censar.common.phrases import count, quote, spans
from censar.data.builders import check_target, with_column, zeros_outside_network
from censar.data.panel import Panel

MIN_WINDOW = 2  # the mean of one year would repeat the nearest year, and the two could not be fitted together
DETECTION_ONLY = (
    "Later years are for detection only: they are partly a result of the current flows, so a model with them "
    "neither predicts nor estimates effects. Use its flags, and not its coefficients."
)


class Side(NamedTuple):
    """The past or the future: the last word of its columns' names, its direction in time, and its length."""

    word: str
    direction: int
    window: int

    def years_from(self, year: int, listed: list[int]) -> list[int]:
        """Return the listed years in the window, the nearest first."""
        window = (year + self.direction * distance for distance in range(1, self.window + 1))
        return [other for other in window if other in listed]


def add_history(
    panel: Panel,
    name: str,
    *,
    window: int = 5,
    future: bool = False,
    ahead: int = 3,
    missing: Literal["unknown", "zero", "skip"] = "unknown",
) -> Panel:
    """Add four covariates from each pair's earlier flows and, on request, four from its later ones.

    ``NAME_before`` is 1 if the pair traded in the year before, and ``NAME_share_before`` is the share of such years
    in the window. ``NAME_log_before`` and ``NAME_mean_log_before`` are the same for log(1 + flow). The future's
    columns end in ``_after``. None reads the current year.

    Near the panel's ends a window is shorter. The "year before" is the nearest year that the panel has in the
    window. A share or a mean needs two years, and has no value with fewer.

    Parameters
    ----------
    panel : Panel
    name : str
        The start of the new columns' names. Covariates of those names are replaced.
    window : int, default 5
        How many calendar years to look back; at least 2.
    future : bool, default False
        Also read later years. **For detection only:** such a model neither predicts nor estimates effects.
    ahead : int, default 3
        How many calendar years to look ahead; at least 2.
    missing : {"unknown", "zero", "skip"}, default "unknown"
        Whether an unknown flow makes the columns that read it missing, counts as a zero, or is skipped, so that
        only the pair's known years count. A pair with no known year in the window stays missing.

    Returns
    -------
    Panel

    Examples
    --------
    >>> import pandas as pd
    >>> from censar.data import add_history, read_flows
    >>> ring = pd.DataFrame({"exporter": list("ABCD"), "importer": list("BCDA"), "value": 7})
    >>> panel = read_flows(pd.concat([ring.assign(year=year) for year in (2000, 2001, 2002)]))
    >>> list(add_history(panel, "trade").frame(2002).columns[3:])
    ['trade_before', 'trade_log_before', 'trade_share_before', 'trade_mean_log_before']
    """
    check_target(panel, name)
    check_count("window", window, MIN_WINDOW)
    check_choice("future", future, (True, False))
    check_count("ahead", ahead, MIN_WINDOW)
    check_choice("missing", missing, ("unknown", "zero", "skip"))
    flows = panel.columns[panel.value]
    if panel.years == (None,):
        raise InputError(
            f"{quote(name)} needs years, and {flows.rows.source} has none. If it does have such a column, name it "
            f"with {setting('year_column', ...)}."
        )
    if (flows.values < 0).any():
        raise InputError(f"{quote(name)} takes logarithms, but {quote(panel.value)} has negative flows.")
    panel = _add_side(panel, name, Side("before", -1, window), missing)
    if future:
        panel = _add_side(panel, name, Side("after", 1, ahead), missing)
        panel = replace(panel, notes=(*panel.notes, caution("detection only", DETECTION_ONLY, name)))
    return panel


def _nearest(values: Array, skip: bool) -> Array:
    """Return the first row of years x pairs or, if unknown values are skipped, each pair's first known one."""
    first = np.argmax(~np.isnan(values), axis=0) if skip else 0
    return values[first, np.arange(values.shape[1])]


def _mean(values: Array, skip: bool) -> Array:
    if not skip:
        return values.mean(axis=0)
    known = np.sum(~np.isnan(values), axis=0)
    return np.nansum(values, axis=0) / np.where(known, known, np.nan)


def _add_side(panel: Panel, name: str, side: Side, missing: str) -> Panel:
    """Add the four columns of the past or of the future."""
    flows = replace(panel.columns[panel.value], zero_up_to=None)
    listed = [year for year in flows.rows.by_year if year is not None]
    windows = {year: side.years_from(year, listed) for year in panel.years if year is not None}
    if max(map(len, windows.values())) < MIN_WINDOW:
        raise InputError(
            f"{quote(name)} needs a year with two others among the {side.window} {side.word} it, and the flows cover "
            f"{spans(listed)}. Add years, widen the window, or build a lag instead."
        )
    skip = missing == "skip"
    built: dict[str, dict[int | None, Array]] = {"": {}, "_log": {}, "_share": {}, "_mean_log": {}}
    incomplete = 0
    for year, others in windows.items():
        if not others:
            continue
        pairs = panel.pairs(year)
        values = np.stack([flows.for_pairs(other, pairs) for other in others])
        incomplete += int(np.isnan(values).any(axis=0).sum())
        if missing == "zero":
            values = np.nan_to_num(values)
        traded = np.sign(values)
        logs = np.log1p(values)
        built[""][year] = _nearest(traded, skip)
        built["_log"][year] = _nearest(logs, skip)
        if len(others) >= MIN_WINDOW:
            built["_share"][year] = _mean(traded, skip)
            built["_mean_log"][year] = _mean(logs, skip)

    span = f"the {side.window} years {side.word}"
    meanings = {
        "": f"1 if the pair traded in the year {side.word}, else 0",
        "_log": f"log(1 + {panel.value}) in the year {side.word}",
        "_share": f"the share of {span} in which the pair traded",
        "_mean_log": f"the mean of log(1 + {panel.value}) over {span}",
    }
    remedy = 'missing="zero"' if skip else 'missing="skip" or missing="zero"'
    advice = f"Its window holds an unknown {quote(panel.value)}; build it with {remedy}."
    for infix, by_year in built.items():
        column = f"{name}{infix}_{side.word}"
        check_target(panel, column)
        note = f"{quote(column)} is {meanings[infix]}."
        if empty := [year for year in panel.years if year not in by_year]:
            note += f" It has no value in {spans(empty)}."
        panel = with_column(panel, column, by_year, note, advice)
    caveats = [*_caveats(name, side, windows, incomplete, missing), *zeros_outside_network(panel, name, windows)]
    return replace(panel, notes=(*panel.notes, *caveats))


def _caveats(name: str, side: Side, windows: dict[int, list[int]], incomplete: int, missing: str) -> list[Note]:
    """Say where the windows are short, have gaps or hold unknown flows."""
    notes = []
    if short := [year for year, others in windows.items() if 0 < len(others) < side.window]:
        notes.append(
            information(
                "short window", f"{quote(name)} has fewer than {side.window} years {side.word} {spans(short)}.", name
            )
        )
    if gaps := [year for year, others in windows.items() if others and others[0] != year + side.direction]:
        notes.append(
            caution(
                "year skipped",
                f"The flows lack the year {side.word} {spans(gaps)}, so {quote(name)} takes the nearest one.",
                name,
            )
        )
    if incomplete:
        fate = {"unknown": "what reads them is missing", "zero": "they count as zeros", "skip": "they are skipped"}
        notes.append(
            caution(
                "unknown flows in window",
                f"For {count(incomplete, 'pair-year')} of {quote(name)}, the years {side.word} hold unknown flows, and "
                f"{fate[missing]}.",
                name,
            )
        )
    return notes
