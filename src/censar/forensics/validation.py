"""The flags against a second source: how many of them it confirms, and what it knows that they miss.

``evidence`` has a value for each dyad: positive for a flow, 0 for none, NaN if unknown. Only the zeros that
it covers are counted. ``rules`` maps a rule's name to the dyads that it flags.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from censar.common.arrays import Array
from censar.models.flows import Flows

TOP_LISTS = (20, 50)


def checked(flows: Flows, evidence: Array) -> Array:
    """Mark the zeros that the second source covers."""
    return flows.censored & ~np.isnan(evidence)


def flagging_rules(flows: Flows, evidence: Array, pi: Array, youden: Array, fdr: Array) -> dict[str, Array]:
    """Name the flags at Youden's cut and at a false discovery rate, and add the checked zeros with the highest pi."""
    zeros = np.flatnonzero(checked(flows, evidence))
    ranked = zeros[np.argsort(-pi[zeros], kind="stable")]
    top_lists = {f"top {length}": np.isin(np.arange(flows.size), ranked[:length]) for length in TOP_LISTS}
    return {"youden": youden, "fdr": fdr, **top_lists}


def _share(successes: int, trials: int, level: float) -> tuple[float, float, float]:
    """Return a share with Wilson's interval, or NaN if there are no trials."""
    if not trials:
        return np.nan, np.nan, np.nan
    interval = binomtest(successes, trials).proportion_ci(level, method="wilson")
    return successes / trials, interval.low, interval.high


def _performance(flagged: Array, real: Array, level: float) -> dict[str, float]:
    """Score one rule. ``flagged`` and ``real`` mark checked zeros."""
    flags = int(flagged.sum())
    confirmed = int(np.sum(flagged & real))
    precision, lower, upper = _share(confirmed, flags, level)
    return {
        "flags": flags,
        "confirmed": confirmed,
        "precision": precision,
        "lower": lower,
        "upper": upper,
        "recall": confirmed / real.sum() if real.any() else np.nan,
        "base_rate": real.mean() if len(real) else np.nan,
    }


def by_rule(flows: Flows, evidence: Array, rules: Mapping[str, Array], level: float) -> pd.DataFrame:
    """Return each rule's precision with its interval, its recall, and the precision of flagging at random."""
    zeros = checked(flows, evidence)
    rows = [_performance(flagged[zeros], evidence[zeros] > 0, level) for flagged in rules.values()]
    return pd.DataFrame(rows, pd.Index(list(rules), name="rule"))


def by_size(flows: Flows, evidence: Array, rules: Mapping[str, Array], level: float) -> pd.DataFrame:
    """Return the same for the second source's ``flows`` in each power of ten, ``size_to`` excluded."""
    zeros = checked(flows, evidence)
    sizes = evidence[zeros]
    power = np.floor(np.log10(np.where(sizes > 0, sizes, np.nan)))
    rows = []
    for rule, flagged in rules.items():
        for exponent in np.unique(power[sizes > 0]):
            real = power == exponent
            row = _performance(flagged[zeros], real, level)
            _, lower, upper = _share(int(row["confirmed"]), int(real.sum()), level)
            size_class = {"size_from": 10**exponent, "size_to": 10 ** (exponent + 1), "flows": int(real.sum())}
            rows.append({"rule": rule, **size_class, **row, "recall_lower": lower, "recall_upper": upper})
    columns = ["rule", "size_from", "size_to", "flows", "flags", "confirmed", "precision", "lower", "upper"]
    columns += ["recall", "recall_lower", "recall_upper", "base_rate"]
    return pd.DataFrame(rows, columns=columns).set_index("rule")


def by_country(flows: Flows, evidence: Array) -> pd.DataFrame:
    """Return, by country on the first side, the flows that only the second source has: the largest total first."""
    zeros = checked(flows, evidence)
    rows = flows.rows
    unreported = rows.in_every_order(pd.DataFrame({**rows.columns, "value": evidence})[zeros & (evidence > 0)])
    own, other = rows.key_columns
    grouped = unreported.sort_values("value", ascending=False, kind="stable").groupby(own)
    countries = pd.Index(rows.labels, name=rows.sides[0])
    table = {
        "reported": rows.margins(flows.reported)[0],
        "zeros": rows.margins(zeros)[0],
        "count": grouped.size().reindex(countries, fill_value=0),
        "value": grouped["value"].sum().reindex(countries, fill_value=0.0),
        rows.role.partners: grouped[other].agg(", ".join).reindex(countries, fill_value=""),
    }
    return pd.DataFrame(table, countries).sort_values("value", ascending=False, kind="stable")
