"""Small simulated tables of places and of flows, with weights for them."""

import numpy as np
import pandas as pd

COUNTRIES = "ABCDEFGH"


def ring(labels, steps=(1, -1)):
    """Return the links from each label to those that stand some steps from it in a circle."""
    links = [(label, labels[(at + step) % len(labels)]) for at, label in enumerate(labels) for step in steps]
    return pd.DataFrame(links, columns=["from", "to"])


def places(size=60, seed=0):
    """Return places in a circle whose log value depends on their two neighbours', a third of them with a zero."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=size)
    W = (np.roll(np.eye(size), 1, axis=1) + np.roll(np.eye(size), -1, axis=1)) / 2
    z = np.linalg.solve(np.eye(size) - 0.4 * W, 0.4 + x + rng.normal(size=size))
    labels = [f"p{at:03}" for at in range(size)]
    return pd.DataFrame({"id": labels, "value": np.where(z > 0, np.exp(z), 0), "x": x, "z": rng.normal(size=size)})


def flows(seed=0):
    """Return all pairs of COUNTRIES, some four in ten of them with a zero."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame([(a, b) for a in COUNTRIES for b in COUNTRIES if a != b], columns=["exporter", "importer"])
    x = rng.normal(size=len(table))
    z = 0.4 + x + rng.normal(size=len(table))
    return table.assign(value=np.where(z > 0, np.exp(z + 1), 0), x=x, z=rng.normal(size=len(table)))
