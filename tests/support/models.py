"""A `Model` of any family on any kind of structure, made from a user's tables, beside its dense weights."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import censar
from censar.models.families.choice import families
from tests.support.structures import EFFECTS, operator, random_structure

CASES = Path(__file__).parents[1] / "cases"
FORMULA = "value ~ x1 + x2"
RHO = (0.15, 0.25, 0.2, 0.15)


class Example(NamedTuple):
    """``table`` has the rows in the model's order, with the limits in the columns ``low`` and ``high``."""

    model: censar.Model
    table: pd.DataFrame
    weights: np.ndarray


def example(kind, family="tobit", n=8, seed=0, **settings):
    """Return flows with a threshold for each row and a few unknown values. A Tobit's also have upper limits."""
    table, own_settings, weights = example_input(kind, family, n, seed)
    return Example(censar.Model(FORMULA, read_example(table), **own_settings, **settings), table, weights)


def read_example(table):
    if "unit" in table:
        return censar.read_flows(table, missing="unknown", unit="unit", value_column="value")
    return censar.read_flows(table, missing="unknown", absent="impossible")


def example_input(kind, family, n, seed=0):
    """Return the table of `example`, the arguments of its model, and its dense weights."""
    rng = np.random.default_rng(seed)
    structure, weights = random_structure(kind, rng, n, density=0.8)
    rows = structure.rows
    x = rng.normal(size=(2, rows.size))
    z = np.linalg.solve(operator(np.array(RHO[: len(weights)]), weights), 0.8 * x[0] + rng.normal(size=rows.size))
    low = np.quantile(z, 0.35) + rng.uniform(-0.2, 0.2, rows.size)
    high = np.quantile(z, 0.9) + rng.uniform(0, 0.2, rows.size)
    value = np.where(np.arange(rows.size) % 15 == 7, np.nan, np.exp(z) * (z > low))
    table = pd.DataFrame({**rows.columns, "value": value, "x1": x[0], "x2": x[1], "low": np.exp(low)})
    takes_upper = "upper" in families()[family].options
    table["high"] = np.exp(high) if takes_upper else np.inf

    named = {
        name: censar.read_weights(pd.DataFrame(W, rows.names, rows.names))
        for name, W in zip(structure.effects, weights, strict=True)
        if name not in EFFECTS
    }
    settings = {"family": family, "threshold": "low", "weights": named}
    if takes_upper:
        settings["upper"] = "high"
    if families()[family].formulas > 1:
        settings["size"] = "x1"
    return table, settings if rows.are_pairs else settings | {"unit": "unit"}, weights


def few_flows():
    """Return a network with 19 flows among 380 pairs, which say little of rho."""
    panel = censar.read_flows(CASES / "mcem-advice" / "flows.csv", nodes=CASES / "mcem-advice" / "nodes.csv")
    return censar.Model("value ~ log(dist) + log(gdp_exporter) + log(gdp_importer)", panel)
