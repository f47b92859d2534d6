"""A network on which the model's own errors can be too small."""

import numpy as np
import pandas as pd


def network(n=12, seed=0, slopes=0.0, levels=0.0, cut=-0.5, undirected=False):
    """Flows in which x has no average effect. The exporters' slopes and the countries' levels have these sds."""
    rng = np.random.default_rng(seed)
    i, j = np.triu_indices(n, 1) if undirected else np.nonzero(~np.eye(n, dtype=bool))
    x = rng.normal(size=len(i))
    z = (slopes * rng.normal(size=n))[i] * x + rng.normal(size=len(i))
    of_exporter, of_importer = levels * rng.normal(size=(2, n))
    z += of_exporter[i] + of_importer[j]
    names = np.array([f"C{k:02}" for k in range(n)])
    return pd.DataFrame({"exporter": names[i], "importer": names[j], "x": x, "v": np.exp(z) * (z > cut)})
