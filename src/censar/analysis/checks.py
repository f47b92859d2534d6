"""Checks of fit: the observed network against replicated ones, and pi against what was reported."""

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from censar.common.arrays import Array
from censar.models import operator
from censar.models.network import Network

SURPRISE = 0.05  # a two-sided tail probability below this is called a misfit
TINY = 0.05  # flows below this quantile of the observed ones are tiny


def _statistics(y: Array, tiny: float) -> dict[str, float]:
    """Describe a network whose unreported dyads are NaN."""
    flows, edges = y[~np.isnan(y)], operator.to_matrix(~np.isnan(y)).astype(np.float32)
    paths = edges @ edges
    low, middle, high = np.quantile(flows, [0.1, 0.5, 0.9]) if len(flows) else [np.nan] * 3
    return {
        "density": len(flows) / len(y),
        "reciprocity": np.sum(edges * edges.T, dtype=float) / max(len(flows), 1),
        "outdegree_sd": edges.sum(axis=1, dtype=float).std(),
        "indegree_sd": edges.sum(axis=0, dtype=float).std(),
        "transitivity": np.sum(paths * edges, dtype=float) / max(paths.sum(dtype=float) - np.trace(paths), 1),
        "tiny_flows": np.sum(flows < tiny),
        "flow_q10": low,
        "flow_median": middle,
        "flow_q90": high,
    }


def _spread(replicated: Array, level: float) -> dict[str, Array]:
    values = np.nanquantile(replicated, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0)
    return dict(zip(("predicted", "lower", "upper"), values, strict=True))


def statistics(network: Network, replicates: Array, level: float) -> pd.DataFrame:
    """Compare each statistic with its replicates. Quantiles of flows are on the latent scale."""
    tiny = float(np.nanquantile(network.y, TINY))
    observed = pd.Series(_statistics(network.y, tiny))
    replicated = pd.DataFrame([_statistics(y, tiny) for y in replicates])
    tails = np.minimum(replicated.ge(observed).sum(), replicated.le(observed).sum())
    table = pd.DataFrame({"observed": observed, **_spread(replicated.to_numpy(float), level)})
    table["p_value"] = np.minimum(2 * (tails + 1) / (replicated.count() + 1), 1)
    direction = np.where(table["predicted"] > observed, "predicts too high", "predicts too low")
    table["verdict"] = np.where(table["p_value"] < SURPRISE, direction, "fits")
    return table.rename_axis("statistic")


def sizes(network: Network, replicates: Array, level: float, bins: int = 24) -> pd.DataFrame:
    """Count the flows in bins of the latent scale. The last bin also takes all larger flows."""
    low, high = min(np.nanmin(network.y), network.anchor), np.nanmax(network.y)
    edges = np.linspace(low, high + (high - low) / 5, bins + 1)
    counts = np.array(
        [np.histogram(np.clip(y[~np.isnan(y)], low, edges[-1]), edges)[0] for y in (network.y, *replicates)]
    )
    return pd.DataFrame({"left": edges[:-1], "right": edges[1:], "observed": counts[0], **_spread(counts[1:], level)})


def calibration(network: Network, chance: Array, level: float, bins: int = 10) -> pd.DataFrame:
    """Compare the mean ``chance`` of a report in each bin with the share reported, with Jeffreys's interval."""
    known = ~network.unknown
    frame = pd.DataFrame({"pi": chance[known], "reported": network.reported[known]})
    groups = frame.groupby(np.minimum(chance[known] * bins, bins - 1).astype(int))
    table = groups.agg(dyads=("pi", "size"), pi=("pi", "mean"), observed=("reported", "mean"))
    hits = table["observed"] * table["dyads"]
    lower, upper = (betaincinv(hits + 0.5, table["dyads"] - hits + 0.5, (1 + s * level) / 2) for s in (-1, 1))
    bounds = {"lower": np.minimum(lower, table["observed"]), "upper": np.maximum(upper, table["observed"])}
    return table.assign(**bounds).reset_index(drop=True)
