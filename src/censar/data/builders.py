"""Covariates built from a panel's own columns: lags, windows over years, and differences."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from censar.common.arguments import argument, setting
from censar.common.arrays import Array
from censar.common.errors import InputError, check_choice, check_count, nearest
from censar.common.notes import Note, caution, information
from censar.common.phrases import count, listing, quote, spans
from censar.data.columns import ENDS, Column, TableKeys
from censar.data.panel import Panel
from censar.data.reading.undirected import check_built
from censar.data.tables.cells import find, fold
from censar.models.undirected import Undirected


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
    check_target(panel, name)
    check_choice("rule", rule, LAG_RULES)
    built = _over_years(panel, name, panel.value, LAG_RULES[rule], window, False, None, missing)
    flows = panel.columns[panel.value].values
    if small := int(np.sum((flows > 0) & (flows < 1))):
        note = (
            f"In {quote(name)} a zero counts as log(1), which ranks it above {count(small, 'flow')} of less "
            "than 1. Measure flows in smaller units, or build a mean_log window instead."
        )
        return replace(built, notes=(*built.notes, caution("flows below 1", note, name)))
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

    Examples
    --------
    >>> import pandas as pd
    >>> from censar.data import add_window, read_flows
    >>> ring = pd.DataFrame({"exporter": list("ABCD"), "importer": list("BCDA")})
    >>> panel = read_flows(pd.concat([ring.assign(year=2000, value=100), ring.assign(year=2001, value=7)]))
    >>> add_window(panel, "traded", "value", "any", window=3).frame(2001)["traded"].tolist()[:3]
    [1.0, 0.0, 0.0]
    """
    check_target(panel, name)
    check_choice("statistic", statistic, STATISTICS)
    check_choice("current", current, (True, False))
    if since is not None:
        check_count("since", since, 0)
    return _over_years(panel, name, panel.find_column(column), STATISTICS[statistic], window, current, since, missing)


def add_difference(panel: Panel, name: str, column: str) -> Panel:
    """Add the absolute difference between the exporter's and the importer's value of a variable.

    Parameters
    ----------
    panel : Panel
    name : str
        The new column. A covariate of that name is replaced.
    column : str
        A variable of countries: "polity" for ``polity_exporter`` and ``polity_importer``.

    Returns
    -------
    Panel

    Examples
    --------
    >>> import pandas as pd
    >>> from censar.data import add_difference, read_flows
    >>> flows = pd.DataFrame({"exporter": list("ABCD"), "importer": list("BCDA"), "value": [5, 2, 7, 1]})
    >>> nodes = pd.DataFrame({"country": list("ABCD"), "polity": [10, -7, 8, 0]})
    >>> add_difference(read_flows(flows, nodes), "gap", "polity").frame()["gap"].tolist()[:3]
    [17.0, 2.0, 10.0]
    """
    check_target(panel, name)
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
    return with_column(panel, name, values, note, advice)


def check_target(panel: Panel, name: str) -> None:
    """Refuse anything but a panel, and a name that a built column cannot have."""
    if not isinstance(panel, Panel):
        raise InputError(f"A builder takes a Panel, not {type(panel).__name__}. Make one with censar.read_flows.")
    if not isinstance(name, str) or not name.strip() or fold(name) in (*ENDS, "year", fold(panel.value)):
        raise InputError(f"A built column cannot be named {name!r}. Choose a name that is not a key or the flows.")


def _numeric(panel: Panel, name: str) -> Column:
    if name in ENDS or panel.columns[name].is_text:
        fault = None if name in ENDS else panel.columns[name].fault
        raise InputError(fault or f"{quote(name)} holds text, and only numbers can be built on.")
    return panel.columns[name]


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
    if panel.kind is Undirected:
        check_built(name, source)
    check_choice("missing", missing, ("unknown", "zero"))
    column = replace(_numeric(panel, source), zero_up_to=None)
    if None in column.rows.by_year:
        raise InputError(
            f"{quote(name)} needs years, and {column.rows.source} has none. If it does have such a column, "
            f"name it with {setting('year_column', ...)}."
        )
    available = sorted(year for year in column.rows.by_year if year is not None and year >= (since or 0))
    values: dict[int | None, Array] = {}
    windows = {}
    short = []
    filled = 0
    for year in panel.years:
        last = (year or 0) - (not current)
        if not (years := [earlier for earlier in available if last - window < earlier <= last]):
            continue
        windows[year] = years
        pairs = panel.pairs(year)
        x = np.stack([column.for_pairs(earlier, pairs) for earlier in years])
        if statistic.takes_logs and (x < 0).any():
            raise InputError(
                f"{quote(name)} takes logarithms, but {quote(source)} is negative in "
                f"{years[np.argmax((x < 0).any(axis=1))]} ({column.rows.source}). Use add_window's mean or "
                "sum."
            )
        unknown = np.isnan(x)
        filled += int(unknown.any(axis=0).sum())
        result = statistic.compute(np.where(unknown, 0.0, x))
        values[year] = result if missing == "zero" else np.where(unknown.any(axis=0), np.nan, result)
        short += [year] * (len(years) < window)
    if not values:
        raise InputError(
            f"{quote(name)} has no year to be built from: {quote(source)} covers "
            f"{spans(column.rows.by_year)} and the flows {spans(panel.years)}. Add earlier years, or widen "
            "the window."
        )
    reach = "up to and including the current one" if current else "before the current one"
    note = f"{quote(name)} is {statistic.wording.format(source)} over the {count(window, 'year')} {reach}"
    note += "." if since is None else f", from {since} on."
    if short:
        note += f" Fewer years are at hand in {spans(short)}."
    if empty := [year for year in panel.years if year not in values]:
        note += f" It has no value in {spans(empty)}."
    if filled:
        fate = "they count as zeros" if missing == "zero" else "it is missing"
        note += f" For {count(filled, 'pair-year')} the window holds unknown values, and {fate}."
    caveats = zeros_outside_network(panel, name, windows) if source == panel.value else []
    advice = f'Its window holds an unknown {quote(source)}; to count that as 0, build it with missing="zero".'
    built = with_column(panel, name, values, note, advice)
    return replace(built, notes=(*built.notes, *caveats))


def zeros_outside_network(panel: Panel, name: str, windows: Mapping[Any, list[int]]) -> list[Note]:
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


def with_column(panel: Panel, name: str, values: dict[int | None, Array], note: str, advice: str) -> Panel:
    """Return the panel with a built column. ``advice`` says what to do about its missing values."""
    ends = [np.concatenate([panel.pairs(year).in_panel(end) for year in values]) for end in ENDS]
    years = None if None in values else np.repeat(np.array(list(values)), [len(v) for v in values.values()])
    rows = TableKeys.of(quote(name), ends[0], ends[1], years, np.zeros(0))
    columns = dict(panel.columns)
    if old := find(name, columns):
        del columns[old]
        note += f" It replaces the earlier column {quote(old)}."
    columns[name] = Column(rows, np.concatenate(list(values.values())), name, advice=advice)
    return replace(panel, columns=columns, notes=(*panel.notes, information("built column", note, name)))
