"""Networks on which MCEM has to work hard: near the edge, with strong reciprocity, or with many flows unknown."""

import os
from collections.abc import Callable
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd

import censar
from censar.models.directed import Directed
from censar.models.structures.complete import Complete

SHARED = Path(os.environ.get("CENSAR_SHARED", Path(__file__).resolve().parents[3] / "shared"))
GRAVITY = SHARED / "data" / "other" / "gravity_zeros.csv"
WORLD_ARMS = SHARED / "data" / "mirror" / "arms_2003_world.csv"
GRAVITY_FORMULA = "flow ~ log(gdp_o) + log(gdp_d) + log(distw) + rta + contig + comlang_off + comcur"
SMALL_ECONOMIES = 130
NEAR_THE_EDGE = (0.33, 0.43, 0.235)
SIMULATED_COUNTRIES = 59
SIMULATED_ZEROS = 0.7


def small_economies(countries: int = SMALL_ECONOMIES) -> censar.Model:
    """Return a gravity model of the smallest economies of Head, Mayer and Ries, with absent pairs as zeros."""
    table = pd.read_csv(GRAVITY)
    gdp = table.groupby("exporter")["gdp_o"].first().nsmallest(countries)
    pairs = pd.DataFrame(permutations(gdp.index, 2), columns=["exporter", "importer"])
    flows = pairs.merge(table[["exporter", "importer", "flow"]], how="left").fillna({"flow": 0})
    flows = flows.assign(gdp_o=flows["exporter"].map(gdp), gdp_d=flows["importer"].map(gdp))
    return censar.Model("flow ~ log(gdp_o) + log(gdp_d)", flows)


def all_economies() -> censar.Model:
    return censar.Model(GRAVITY_FORMULA, censar.read_flows(GRAVITY, absent="impossible"))


def world_arms() -> censar.Model:
    """Return the exporters' reports of arms. Those of a country that reports none are unknown."""
    table = pd.read_csv(WORLD_ARMS).rename(columns={"exporter_report": "value", "importer_report": "mirror"})
    panel = censar.read_flows(table, value_column="value", missing="zero", reported_by="exporter")
    return censar.Model("value ~ 1", panel)


def simulated() -> censar.Model:
    rng = np.random.default_rng(1)
    names = [f"C{number:02}" for number in range(SIMULATED_COUNTRIES)]
    structure = Complete(Directed.complete(tuple(names)))
    x = rng.normal(size=structure.size)
    z = structure.solve(np.array(NEAR_THE_EDGE), x + rng.normal(size=structure.size))
    flows = pd.DataFrame(permutations(names, 2), columns=["exporter", "importer"])
    flows = flows.assign(x=x, value=np.maximum(z - np.quantile(z, SIMULATED_ZEROS), 0))
    return censar.Model("value ~ x", flows, transform="identity", threshold=0)


CASES: dict[str, Callable[[], censar.Model]] = {
    "small economies": small_economies,
    "all economies": all_economies,
    "world-wide arms": world_arms,
    "simulated": simulated,
}
