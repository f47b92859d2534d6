"""Models on rows other than a complete network, each with its weight matrices written out densely."""

import numpy as np
import pandas as pd

from censar import Model, read_flows, read_weights
from tests.support.places import places, ring

TOWNS = places(80).assign(limit=[1.0, 2.0] * 40)
LINKS = {"road": ring(list(TOWNS.id[4:]), [1, -2]), "rail": ring(list(TOWNS.id), [7])}  # four towns have no road
ON_TOWNS = {
    "unit": "id",
    "weights": {name: read_weights(links, standardise=True) for name, links in LINKS.items()},
    "threshold": "limit",
    "upper": 12,
}


def sales(suppliers=7, buyers=12, seed=0):
    """Return a bipartite table of flows with an effect of each supplier and buyer, and a second source."""
    rng = np.random.default_rng(seed)
    pairs = [(f"s{i}", f"b{j:02}") for i in range(suppliers) for j in range(buyers)]
    table = pd.DataFrame(pairs, columns=["exporter", "importer"])
    effects = np.add.outer(rng.normal(size=suppliers), rng.normal(size=buyers)).ravel() / 2
    x = rng.normal(size=len(table))
    z = 0.3 + effects + x + rng.normal(size=len(table))
    return table.assign(value=np.where(z > 0, np.exp(z), 0), x=x, mirror=np.where(z > -0.5, np.exp(z), 0))


def _means(neighbours):
    neighbours = neighbours * (1 - np.eye(len(neighbours)))
    return neighbours / np.maximum(neighbours.sum(axis=1, keepdims=True), 1)


def on_towns(**settings):
    """Return a model with two asymmetric matrices, empty rows, thresholds by row and an upper limit."""
    counts = (pd.crosstab(links["from"], links["to"]) for links in LINKS.values())
    matrices = [_means(table.reindex(index=TOWNS.id, columns=TOWNS.id, fill_value=0).to_numpy()) for table in counts]
    return Model("value ~ x", TOWNS, **ON_TOWNS | settings), TOWNS, np.array(matrices)


def on_sales():
    """Return a model of a bipartite network that lacks some of its pairs."""
    table = sales().drop(index=range(0, 84, 9)).reset_index(drop=True)
    matrices = [_means(np.equal.outer(*[table[end].to_numpy(object)] * 2)) for end in ("exporter", "importer")]
    return Model("value ~ x", read_flows(table, absent="impossible")), table, np.array(matrices)
