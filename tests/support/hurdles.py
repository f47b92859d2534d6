"""Simulated two-part data."""

from functools import cache

import numpy as np
import pandas as pd

import censar

FORMULA = "value ~ x1 + x2"
TRUTH = {"rho": [0.05, 0.3, 0.25, 0.05, 0.2, 0.2], "beta": [0, 0.8, -0.5, 6, 0.5, 0.3], "sigma": 1.0}


def two_part_flows(n=30, seed=0):
    """Return a network in which about half of the pairs trade."""
    rng = np.random.default_rng([seed, 1])  # not the stream of the errors below
    table = pd.DataFrame(np.argwhere(~np.eye(n, dtype=bool)), columns=["exporter", "importer"]).map("c{:02}".format)
    table = table.assign(x1=rng.normal(size=len(table)), x2=rng.normal(size=len(table)))
    table["value"] = rng.lognormal(size=len(table)) * (rng.random(len(table)) < 0.5)
    return censar.Model(FORMULA, table, family="hurdle").simulate(**TRUTH, seed=seed).drop(columns="latent")


@cache
def two_part_fit(family="hurdle"):
    return censar.Model(FORMULA, two_part_flows(), family=family).fit("ep", seed=1)


def with_altered_sizes(table, factors, seed=0):
    """Return the table with one flow multiplied by each factor, and those flows' rows."""
    rows = np.random.default_rng(seed).choice(table.index[table["value"] > 0], len(factors), replace=False)
    altered = table.copy()
    altered.loc[rows, "value"] *= factors
    return altered, rows
