"""Checks of fit: the observed flows against replicated ones, and pi against what was reported."""

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from censar.common.arrays import Array, tails
from censar.models.families.contract import Family
from censar.models.flows import Flows

SURPRISE = 0.05  # a two-sided tail probability below this is called a misfit
TINY = 0.05  # flows below this quantile of the observed ones are tiny
SIZE_BINS, CALIBRATION_BINS = 24, 10
HEADROOM = 0.2  # the bins of sizes reach this share of the flows' range above the largest
JEFFREYS = 0.5


def _of_sizes(y: Array, tiny: float) -> dict[str, float]:
    low, median, high = np.quantile(y, [0.1, 0.5, 0.9]) if len(y) else [np.nan] * 3
    return {"tiny_flows": int(np.sum(y < tiny)), "flow_q10": low, "flow_median": median, "flow_q90": high}


def _describe(family: Family, y: Array, tiny: float) -> dict[str, float]:
    """Describe flows whose unreported rows are NaN."""
    exists = ~np.isnan(y)
    described = {"density": exists.mean(), **family.flows.rows.statistics(exists)}
    if family.models_sizes:
        described |= _of_sizes(y[exists], tiny)
    return described


def _predicted(replicated: Array, level: float) -> dict[str, Array]:
    predicted, lower, upper = np.nanquantile(replicated, [0.5, *tails(level)], axis=0)
    return {"predicted": predicted, "lower": lower, "upper": upper}


def statistics(family: Family, replicates: Array, level: float) -> pd.DataFrame:
    """Compare each statistic with its replicates. Quantiles of flows are on the latent scale."""
    tiny = float(np.nanquantile(family.flows.y, TINY))
    observed = pd.Series(_describe(family, family.flows.y, tiny))
    replicated = pd.DataFrame([_describe(family, y, tiny) for y in replicates])
    in_tail = np.minimum(replicated.ge(observed).sum(), replicated.le(observed).sum())
    table = pd.DataFrame({"observed": observed, **_predicted(replicated.to_numpy(float), level)})
    table["p_value"] = np.minimum(2 * (in_tail + 1) / (replicated.count() + 1), 1)
    direction = np.where(table["predicted"] > observed, "predicts too high", "predicts too low")
    table["verdict"] = np.where(table["p_value"] < SURPRISE, direction, "fits")
    return table.rename_axis("statistic")


def sizes(flows: Flows, replicates: Array, level: float) -> pd.DataFrame:
    """Count the flows in bins of the latent scale. The first and the last bin also take all flows beyond them."""
    low = min(np.nanmin(flows.y), flows.threshold[flows.censored].min(initial=np.inf))
    high = np.nanmax(flows.y)
    edges = np.linspace(low, high + HEADROOM * (high - low), SIZE_BINS + 1)
    counts = np.array(
        [np.histogram(np.clip(y[~np.isnan(y)], low, edges[-1]), edges)[0] for y in (flows.y, *replicates)]
    )
    return pd.DataFrame(
        {"left": edges[:-1], "right": edges[1:], "observed": counts[0], **_predicted(counts[1:], level)}
    )


def calibration(flows: Flows, chance: Array, level: float) -> pd.DataFrame:
    """Compare the mean ``chance`` of a report in each bin with the share reported, with Jeffreys's interval."""
    known = ~flows.unknown
    frame = pd.DataFrame({"pi": chance[known], "reported": flows.reported[known]})
    groups = frame.groupby(np.minimum(chance[known] * CALIBRATION_BINS, CALIBRATION_BINS - 1).astype(int))
    table = groups.agg(dyads=("pi", "size"), pi=("pi", "mean"), observed=("reported", "mean"))
    hits = table["observed"] * table["dyads"]
    lower, upper = (betaincinv(hits + JEFFREYS, table["dyads"] - hits + JEFFREYS, tail) for tail in tails(level))
    bounds = {"lower": np.minimum(lower, table["observed"]), "upper": np.maximum(upper, table["observed"])}
    return table.assign(**bounds).reset_index(drop=True)
