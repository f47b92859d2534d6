"""The models that the benchmark times. They use only the public interface, so that a release can fit them too."""

import json
from collections.abc import Callable
from functools import cache, partial
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import censar
from censar.data import paper
from reports import networks

REFERENCE = networks.DATA.parent / "reference" / "weights"
GRAVITY = networks.DATA / "other" / "gravity_zeros.csv"
GRAVITY_FORMULA = "flow ~ log(gdp_o) + log(gdp_d) + log(distw) + rta + contig + comlang_off + comcur"
BOSTON = (
    "CMEDV ~ CRIM + ZN + INDUS + CHAS + I(NOX**2) + I(RM**2) + AGE + log(DIS) + log(RAD) + TAX + PTRATIO + B"
    " + log(LSTAT)"
)
LUCAS = "price ~ age + I(age**2) + I(age**3) + log(lotsize) + rooms + log(TLA) + beds + C(syear)"
YEARS = (1993, 1995, 2014)
PLACES = (1_000, 10_000, 100_000)
SMALL_ECONOMIES = 130
KEPT_PAIRS = 0.85  # of a year's, in the incomplete network
NEIGHBOURS = 5
SOLVING_STEPS = 60  # of the iteration that solves for the places' latent values


@cache
def _table(name: str) -> pd.DataFrame:
    return pd.read_csv(REFERENCE / f"{name}.csv")


def reference(name: str, formula: str, **settings: Any) -> censar.Model:
    """Return a model of places from the two tables of a reference, which are read from disk only once."""
    weights = {"lag": censar.read_weights(_table(f"{name}_weights"))}
    return censar.Model(formula, _table(name), unit="id", weights=weights, **settings)


def katrina() -> censar.Model:
    formula = json.loads((REFERENCE / "katrina.json").read_text())["fixture"]["formula"]
    return reference("katrina", formula, family="probit")


def incomplete() -> censar.Model:
    frame = networks.paper_panel().frame(2014).sample(frac=KEPT_PAIRS, random_state=1)
    return censar.Model(paper.FORMULA, censar.read_flows(frame, absent="impossible"))


def nearby_exporters() -> censar.Model:
    """Return 2014 with a fourth effect: the flows to the same importer from the exporter's nearest countries."""
    frame = networks.paper_panel().frame(2014)
    nearest = frame.sort_values("log_distance").groupby("exporter").head(NEIGHBOURS)
    links = nearest[["exporter", "importer"]].set_axis(["from", "to"], axis=1)
    weights = {"nearby": censar.read_weights(links, over="exporter", standardise=True)}
    return censar.Model(paper.FORMULA, frame, weights=weights)


def places(rows: int) -> censar.Model:
    """Return places in the plane, half of them censored, and labelled in no spatial order."""
    rng = np.random.default_rng(0)
    points = rng.random((rows, 2))
    nearest = KDTree(points).query(points, NEIGHBOURS + 1)[1][:, 1:]
    x = rng.normal(size=rows)
    z = shock = x + rng.normal(size=rows)
    for _ in range(SOLVING_STEPS):
        z = z[nearest].mean(axis=1) / 2 + shock
    links = pd.DataFrame({"from": np.repeat(np.arange(rows), NEIGHBOURS), "to": nearest.ravel()})
    table = pd.DataFrame({"id": np.arange(rows), "x": x, "y": np.maximum(z, 0)})
    weights = {"lag": censar.read_weights(links, standardise=True)}
    return censar.Model("y ~ x", table, unit="id", weights=weights, transform="identity", threshold=0)


def small_economies() -> censar.Model:
    """Return a gravity model of the smallest economies of Head, Mayer and Ries, with absent pairs as zeros."""
    table = pd.read_csv(GRAVITY)
    gdp = table.groupby("exporter")["gdp_o"].first().nsmallest(SMALL_ECONOMIES)
    pairs = pd.DataFrame(permutations(gdp.index, 2), columns=["exporter", "importer"])
    flows = pairs.merge(table[["exporter", "importer", "flow"]], how="left").fillna({"flow": 0})
    flows = flows.assign(gdp_o=flows["exporter"].map(gdp), gdp_d=flows["importer"].map(gdp))
    return censar.Model("flow ~ log(gdp_o) + log(gdp_d)", flows)


def all_economies() -> censar.Model:
    return censar.Model(GRAVITY_FORMULA, censar.read_flows(GRAVITY, absent="impossible"))


def world_arms() -> censar.Model:
    """Return the exporters' reports of arms. Those of a country that reports none are unknown."""
    table = pd.read_csv(networks.DATA / "mirror" / "arms_2003_world.csv")
    table = table.rename(columns={"exporter_report": "value", "importer_report": "mirror"})
    panel = censar.read_flows(table, value_column="value", missing="zero", reported_by="exporter")
    return censar.Model("value ~ 1", panel)


def invented(countries: int, country_effects: bool = False) -> censar.Model:
    data = censar.data.demo_panel(countries=countries, years=1)
    return censar.Model(data.formula + networks.COUNTRY_EFFECTS * country_effects, data.panel)


CASES: dict[str, Callable[[], censar.Model]] = {
    **{str(year): partial(networks.model, year) for year in YEARS},
    "2014, hurdle": partial(networks.model, 2014, family="hurdle"),
    "2014, incomplete": incomplete,
    "Boston": partial(reference, "boston", BOSTON, threshold=-np.inf, upper=50),
    "Lucas County": partial(reference, "lucas", LUCAS, threshold=-np.inf),
    "Katrina": katrina,
    "small economies": small_economies,
    "all economies": all_economies,
    "190 invented countries": partial(invented, 190),
    **{f"{rows:,} places": partial(places, rows) for rows in PLACES},
}
