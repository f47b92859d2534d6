"""Covariates built from a panel's own columns: lags, windows over years, histories and differences."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from censar.common.arguments import argument, setting
from censar.common.arrays import Array
from censar.common.errors import InputError, check_choice, check_count, nearest
from censar.common.notes import Note, caution, information
from censar.common.phrases import count, listing, quote, spans
from censar.data.columns import ENDS, Column, TableKeys
from censar.data.messages import Log
from censar.data.panel import Panel
from censar.data.reading.undirected import check_built
from censar.data.tables.cells import find, fold

MIN_WINDOW = 2  # the mean of one year would repeat the nearest year, and the two could not be fitted together
DETECTION_ONLY = (
    "Later years are for detection only: they are partly a result of the current flows, so a model with them "
    "neither predicts nor estimates effects. Use its flags, and not its coefficients."
)
FATES = {"unknown": "what reads them is missing", "zero": "they count as zeros", "skip": "they are skipped"}
Windows = dict[int, list[int]]  # for each year of the panel, the years that it reads


class Statistic(NamedTuple):
    """A summary of each pair's values over a window of years."""

    compute: Callable[[Array], Array]  # from years x pairs to pairs
    wording: str  # for the note, with {} for the column
    takes_logs: bool = False


def _mean_log(x: Array) -> Array:
    return np.log(np.where(x > 0, x, 1.0)).mean(axis=0)


LAG_RULES = {
    "published": Statistic(
        lambda x: _mean_log(x) * (x > 0).all(axis=0), "the mean of log({}), or 0 if any is zero,", takes_logs=True
    ),
    "text": Statistic(_mean_log, "the mean of log({}), with 0 for the log of a zero,", takes_logs=True),
}
STATISTICS = {
    "sum": Statistic(lambda x: x.sum(axis=0), "the sum of {}"),
    "mean": Statistic(lambda x: x.mean(axis=0), "the mean of {}"),
    "any": Statistic(lambda x: (x > 0).any(axis=0).astype(float), "1 if {} is ever positive, else 0,"),
    "log_sum": Statistic(lambda x: np.log1p(x.sum(axis=0)), "log(1 + the sum of {})", takes_logs=True),
    "mean_log": Statistic(lambda x: np.log1p(x).mean(axis=0), "the mean of log(1 + {})", takes_logs=True),
}


def add_lag(
    panel: Panel,
    name: str,
    *,
    window: int = 5,
    rule: Literal["published", "text"] = "text",
    missing: Literal["unknown", "zero"] = "unknown",
) -> Panel:
    """Add a moving average of each pair's log flow over earlier years.

    It never reads the current year or a later one. Near the panel's start the window is shorter, and the
    first year has no lag, so it cannot be fitted with one.

    Parameters
    ----------
    panel : Panel
        The flows and covariates to build on.
    name : str
        The new column. A covariate of that name is replaced.
    window : int, default 5
        How many calendar years to look back.
    rule : {"text", "published"}, default "text"
        With "text", as Lebacher, Thurner and Kauermann describe it, a year without a flow adds 0 to the
        mean. With "published", as they computed it, one such year makes the whole lag 0.
    missing : {"unknown", "zero"}, default "unknown"
        Whether an unknown flow in the window makes the lag missing, or counts as a zero.

    Returns
    -------
    Panel
        A copy with what was built, and a note that defines it.

    Examples
    --------
    >>> import pandas as pd
    >>> from censar.data import add_lag, read_flows
    >>> ring = pd.DataFrame({"exporter": list("ABCD"), "importer": list("BCDA")})
    >>> panel = read_flows(pd.concat([ring.assign(year=2000, value=100), ring.assign(year=2001, value=7)]))
    >>> add_lag(panel, "lagged").frame(2001).head(2)
      exporter importer  value   lagged
    0        A        B    7.0  4.60517
    1        A        C    0.0  0.00000
    """
    _check_target(panel, name)
    check_choice("rule", rule, LAG_RULES)
    built = _over_years(panel, name, panel.value, LAG_RULES[rule], window, False, None, missing)
    flows = panel.columns[panel.value].values
    if small := int(np.sum((flows > 0) & (flows < 1))):
        note = (
            f"In {quote(name)} a zero counts as log(1), which ranks it above {count(small, 'flow')} of less "
            "than 1. Measure flows in smaller units, or build a mean_log window instead."
        )
        return _with_notes(built, caution("flows below 1", note, name))
    return built


def add_window(
    panel: Panel,
    name: str,
    column: str,
    statistic: Literal["sum", "mean", "any", "log_sum", "mean_log"] = "sum",
    *,
    window: int = 5,
    current: bool = False,
    since: int | None = None,
    missing: Literal["unknown", "zero"] = "unknown",
) -> Panel:
    """Add a sum, mean or indicator of a column over a window of years.

    The window takes in years of the column's own table that precede the flows, and is shorter where the
    table has none.

    Parameters
    ----------
    panel : Panel
        The flows and covariates to build on.
    name : str
        The new column. A covariate of that name is replaced.
    column : str
        The flows or any numeric covariate that varies by year.
    statistic : {"sum", "mean", "any", "log_sum", "mean_log"}, default "sum"
        "any" is 1 if a value is positive; "log_sum" is log(1 + sum); "mean_log" is the mean of log(1 + x).
    window : int, default 5
        The number of calendar years.
    current : bool, default False
        End the window with the current year, not with the one before.
    since : int, default None
        Read no year before this one.
    missing : {"unknown", "zero"}, default "unknown"
        Whether a missing value in the window makes the result missing, or counts as a zero.

    Returns
    -------
    Panel
        A copy with what was built, and a note that defines it.

    Examples
    --------
    >>> import pandas as pd
    >>> from censar.data import add_window, read_flows
    >>> ring = pd.DataFrame({"exporter": list("ABCD"), "importer": list("BCDA")})
    >>> panel = read_flows(pd.concat([ring.assign(year=2000, value=100), ring.assign(year=2001, value=7)]))
    >>> add_window(panel, "traded", "value", "any", window=3).frame(2001)["traded"].tolist()[:3]
    [1.0, 0.0, 0.0]
    """
    _check_target(panel, name)
    check_choice("statistic", statistic, STATISTICS)
    check_choice("current", current, (True, False))
    if since is not None:
        check_count("since", since, 0)
    return _over_years(panel, name, panel.find_column(column), STATISTICS[statistic], window, current, since, missing)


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
        The flows and covariates to build on.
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
        A copy with what was built, and a note that defines it.

    Examples
    --------
    >>> import pandas as pd
    >>> from censar.data import add_history, read_flows
    >>> ring = pd.DataFrame({"exporter": list("ABCD"), "importer": list("BCDA"), "value": 7})
    >>> panel = read_flows(pd.concat([ring.assign(year=year) for year in (2000, 2001, 2002)]))
    >>> list(add_history(panel, "trade").frame(2002).columns[3:])
    ['trade_before', 'trade_log_before', 'trade_share_before', 'trade_mean_log_before']
    """
    _check_target(panel, name)
    check_count("window", window, MIN_WINDOW)
    check_choice("future", future, (True, False))
    check_count("ahead", ahead, MIN_WINDOW)
    check_choice("missing", missing, ("unknown", "zero", "skip"))
    if (panel.columns[panel.value].values < 0).any():
        raise InputError(f"{quote(name)} takes logarithms, but {quote(panel.value)} has negative flows.")
    panel = _with_history(panel, name, "before", range(-1, -window - 1, -1), missing)
    if future:
        panel = _with_history(panel, name, "after", range(1, ahead + 1), missing)
        panel = _with_notes(panel, caution("detection only", DETECTION_ONLY, name))
    return panel


def add_difference(panel: Panel, name: str, column: str) -> Panel:
    """Add the absolute difference between the exporter's and the importer's value of a variable.

    Parameters
    ----------
    panel : Panel
        The flows and covariates to build on.
    name : str
        The new column. A covariate of that name is replaced.
    column : str
        A variable of countries: "polity" for ``polity_exporter`` and ``polity_importer``.

    Returns
    -------
    Panel
        A copy with what was built, and a note that defines it.

    Examples
    --------
    >>> import pandas as pd
    >>> from censar.data import add_difference, read_flows
    >>> flows = pd.DataFrame({"exporter": list("ABCD"), "importer": list("BCDA"), "value": [5, 2, 7, 1]})
    >>> nodes = pd.DataFrame({"country": list("ABCD"), "polity": [10, -7, 8, 0]})
    >>> add_difference(read_flows(flows, nodes), "gap", "polity").frame()["gap"].tolist()[:3]
    [17.0, 2.0, 10.0]
    """
    _check_target(panel, name)
    if not all(find(f"{column}_{side}", panel.columns) for side in ENDS):
        known = [known.removesuffix("_exporter") for known in panel.columns if known.endswith("_exporter")]
        raise InputError(
            f"{quote(name)} needs a variable of countries, and there is no "
            f"{quote(column)}.{nearest(column, known)} Give it in a table of {setting('nodes', ...)}."
        )
    exporter, importer = (_numeric(panel, panel.find_column(f"{column}_{side}")) for side in ENDS)
    values = {
        year: np.abs(exporter.for_pairs(year, panel.pairs(year)) - importer.for_pairs(year, panel.pairs(year)))
        for year in panel.years
    }
    note = f"{quote(name)} is the absolute difference of the two countries' {quote(column)}."
    advice = f"Supply {quote(column)} for both countries in {exporter.rows.source}, or {argument('exclude')} them."
    return _with_column(panel, name, values, note, advice)


def _check_target(panel: Panel, name: str) -> None:
    """Refuse anything but a panel, and a name that a built column cannot have."""
    if not isinstance(panel, Panel):
        raise InputError(f"A builder takes a Panel, not {type(panel).__name__}. Make one with censar.read_flows.")
    if not isinstance(name, str) or not name.strip() or fold(name) in (*ENDS, "year", fold(panel.value)):
        raise InputError(f"A built column cannot be named {name!r}. Choose a name that is not a key or the flows.")


def _numeric(panel: Panel, name: str) -> Column:
    column = panel.columns.get(name)
    if column is None or column.is_text:
        raise InputError((column and column.fault) or f"{quote(name)} holds text, and only numbers can be built on.")
    return column


def _windows(panel: Panel, name: str, column: Column, distances: range, since: int | None = None) -> Windows:
    """Return, for each year that has any, the column's years at these distances from it, in their order."""
    if None in column.rows.by_year:
        raise InputError(
            f"{quote(name)} needs years, and {column.rows.source} has none. If it does have such a column, "
            f"name it with {setting('year_column', ...)}."
        )
    listed = [year for year in column.rows.by_year if year is not None and year >= (since or 0)]
    listed.sort(reverse=distances.step < 0)
    years = [year for year in panel.years if year is not None]
    return {year: others for year in years if (others := [other for other in listed if other - year in distances])}


def _stacked(panel: Panel, column: Column, year: int, others: list[int]) -> Array:
    """Return other years x this year's pairs. Small flows count as they were read, despite ``zero_up_to``."""
    pairs = panel.pairs(year)
    return np.stack([replace(column, zero_up_to=None).for_pairs(other, pairs) for other in others])


def _over_years(
    panel: Panel,
    name: str,
    source: str,
    statistic: Statistic,
    window: int,
    current: bool,
    since: int | None,
    missing: str,
) -> Panel:
    check_count("window", window)
    check_choice("missing", missing, ("unknown", "zero"))
    if len(panel.kind.key_orders) > 1:  # either country of a pair may come first
        check_built(name, source)
    column = _numeric(panel, source)
    windows = _windows(panel, name, column, range(int(current) - window, int(current)), since)
    if not windows:
        raise InputError(
            f"{quote(name)} has no year to be built from: {quote(source)} covers {spans(column.rows.by_year)} and the "
            f"flows {spans(panel.years)}. Add earlier years, or widen the window."
        )
    values: dict[int | None, Array] = {}
    incomplete = 0
    for year, others in windows.items():
        x = _stacked(panel, column, year, others)
        if statistic.takes_logs and (x < 0).any():
            raise InputError(
                f"{quote(name)} takes logarithms, but {quote(source)} is negative in "
                f"{others[np.argmax((x < 0).any(axis=1))]} ({column.rows.source}). Use add_window's mean or sum."
            )
        unknown = np.isnan(x)
        incomplete += int(unknown.any(axis=0).sum())
        result = statistic.compute(np.where(unknown, 0.0, x))
        values[year] = result if missing == "zero" else np.where(unknown.any(axis=0), np.nan, result)
    reach = "up to and including the current one" if current else "before the current one"
    note = f"{quote(name)} is {statistic.wording.format(source)} over the {count(window, 'year')} {reach}"
    note += "." if since is None else f", from {since} on."
    if short := [year for year, others in windows.items() if len(others) < window]:
        note += f" Fewer years are at hand in {spans(short)}."
    if incomplete:
        note += f" For {count(incomplete, 'pair-year')} the window holds unknown values, and {FATES[missing]}."
    caveats = _zeros_outside_network(panel, name, windows) if source == panel.value else []
    advice = f'Its window holds an unknown {quote(source)}; to count that as 0, build it with missing="zero".'
    return _with_notes(_with_column(panel, name, values, note, advice), *caveats)


def _nearest(values: Array, skip: bool) -> Array:
    """Return the first row of years x pairs or, if unknown values are skipped, each pair's first known one."""
    first = np.argmax(~np.isnan(values), axis=0) if skip else 0
    return values[first, np.arange(values.shape[1])]


def _mean(values: Array, skip: bool) -> Array:
    if not skip:
        return values.mean(axis=0)
    known = np.sum(~np.isnan(values), axis=0)
    return np.nansum(values, axis=0) / np.where(known, known, np.nan)


def _with_history(panel: Panel, name: str, word: str, distances: range, missing: str) -> Panel:
    """Add the four columns of the years "before" or "after", whose ``distances`` begin with the nearest."""
    flows = panel.columns[panel.value]
    windows = _windows(panel, name, flows, distances)
    span = f"the {len(distances)} years {word}"
    if all(len(others) < MIN_WINDOW for others in windows.values()):
        raise InputError(
            f"{quote(name)} needs a year with two others among the {len(distances)} {word} it, and the flows cover "
            f"{spans(flows.rows.by_year)}. Add years, widen the window, or build a lag instead."
        )
    stacks = {year: _stacked(panel, flows, year, others) for year, others in windows.items()}
    incomplete = sum(np.isnan(values).any(axis=0).sum() for values in stacks.values())
    skip = missing == "skip"
    remedy = 'missing="zero"' if skip else 'missing="skip" or missing="zero"'
    advice = f"Its window holds an unknown {quote(panel.value)}; build it with {remedy}."
    for infix, transform, summarise, meaning in (
        ("", np.sign, _nearest, f"1 if the pair traded in the year {word}, else 0"),
        ("_log", np.log1p, _nearest, f"log(1 + {panel.value}) in the year {word}"),
        ("_share", np.sign, _mean, f"the share of {span} in which the pair traded"),
        ("_mean_log", np.log1p, _mean, f"the mean of log(1 + {panel.value}) over {span}"),
    ):
        column = f"{name}{infix}_{word}"
        _check_target(panel, column)
        by_year: dict[int | None, Array] = {
            year: summarise(transform(np.nan_to_num(values) if missing == "zero" else values), skip)
            for year, values in stacks.items()
            if summarise is _nearest or len(values) >= MIN_WINDOW
        }
        panel = _with_column(panel, column, by_year, f"{quote(column)} is {meaning}.", advice)
    log = Log()
    if short := [year for year, others in windows.items() if len(others) < len(distances)]:
        log.inform("short window", f"{quote(name)} has fewer than {len(distances)} years {word} {spans(short)}.", name)
    if gaps := [year for year, others in windows.items() if others[0] != year + distances[0]]:
        sentence = f"The flows lack the year {word} {spans(gaps)}, so {quote(name)} takes the nearest one."
        log.caution("year skipped", sentence, name)
    if incomplete:
        sentence = f"For {count(incomplete, 'pair-year')} of {quote(name)}, the years {word} hold unknown flows"
        log.caution("unknown flows in window", f"{sentence}, and {FATES[missing]}.", name)
    return _with_notes(panel, *log.notes, *_zeros_outside_network(panel, name, windows))


def _zeros_outside_network(panel: Panel, name: str, windows: Windows) -> list[Note]:
    """Name the countries whose flows a built column reads as zeros in years in which they are not in the network."""
    flows = panel.columns[panel.value]
    outside = defaultdict(set)
    for year, others in windows.items() if flows.absent == 0 else ():
        for other in others:
            rows = flows.rows.of_year(other)
            present = np.concatenate([panel.members.get(other, []), flows.rows.first[rows], flows.rows.second[rows]])
            for position in panel.members[year][~np.isin(panel.members[year], present)]:
                outside[panel.labels[position]].add(other)
    if not outside:
        return []
    named = listing((f"{quote(label)} ({spans(years)})" for label, years in sorted(outside.items())), quoted=False)
    note = (
        f"In {quote(name)}, flows are set to 0 in years in which a country is not in the network: {named}. If they "
        f"are unknown, as a new state's are, fit other {argument('years')} or {argument('exclude')} the country."
    )
    return [caution("zeros outside the network", note, name)]


def _with_column(panel: Panel, name: str, values: dict[int | None, Array], note: str, advice: str) -> Panel:
    """Return the panel with a built column. ``advice`` says what to do about its missing values."""
    ends = [np.concatenate([panel.pairs(year).in_panel(end) for year in values]) for end in ENDS]
    years = None if None in values else np.repeat(np.array(list(values)), [len(v) for v in values.values()])
    rows = TableKeys.of(quote(name), ends[0], ends[1], years, np.zeros(0))
    if empty := [year for year in panel.years if year not in values]:
        note += f" It has no value in {spans(empty)}."
    columns = dict(panel.columns)
    if old := find(name, columns):
        del columns[old]
        note += f" It replaces the earlier column {quote(old)}."
    columns[name] = Column(rows, np.concatenate(list(values.values())), name, advice=advice)
    return replace(panel, columns=columns, notes=(*panel.notes, information("built column", note, name)))


def _with_notes(panel: Panel, *notes: Note) -> Panel:
    return replace(panel, notes=(*panel.notes, *notes))
