"""The real networks that several studies fit, from the folder of real data that the tests read."""

import os
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import censar
from censar.data import paper

DATA = Path(os.environ.get("CENSAR_SHARED", Path(__file__).resolve().parents[2] / "shared")) / "data"
GRAVITY = "value ~ log(gdp_exporter) + log(gdp_importer) + log(distance)"
IR90S = "log(gdp_exporter) + log(gdp_importer) + log1p(distance) + shared_igos + polity_int"


def of_both(*variables: str) -> str:
    return " + ".join(term.format(side) for term in variables for side in ("exporter", "importer"))


class Network(NamedTuple):
    file: str
    formula: str
    family: str = "tobit"
    year: int | None = None
    undirected: bool = False


COMMODITIES = {
    "arms 2003": Network("mirror/arms_2003.csv", GRAVITY),
    "gems 2003": Network("mirror/gems_2003.csv", GRAVITY),
    "cereals 2003": Network("mirror/cereals_2003.csv", GRAVITY),
    "wood 2010": Network("mirror/wood_2005_2014.csv.gz", GRAVITY, year=2010),
}
LAZEGA = "friendship ~ advice + cowork + same_practice + " + of_both(
    "female_{}", "seniority_{}", "age_{}", "practice_{}"
)
ALLIANCES = "ally ~ contig + war + abs(polity_exporter - polity_importer) + I(cinc_exporter + cinc_importer)"
OTHERS = {
    "sheep": Network("networks/sheep.csv.gz", "dom ~ age_exporter*age_importer + " + of_both("I(age_{}**2)")),
    "lazega": Network("networks/lazega.csv.gz", LAZEGA, "probit"),
    "ukfaculty": Network("networks/ukfaculty.csv.gz", "weight ~ same_group", "hurdle"),
    "IR90s exports": Network("networks/ir90s.csv.gz", f"exports ~ {IR90S}"),
    "IR90s exports, hurdle": Network("networks/ir90s.csv.gz", f"exports ~ {IR90S}", "hurdle"),
    "IR90s conflicts": Network("networks/ir90s.csv.gz", f"conflicts ~ {IR90S}", "probit"),
    "usairports100": Network("networks/usairports100.csv.gz", "passengers ~ log(distance)", "hurdle"),
    "alliances1992": Network("networks/alliances1992.csv.gz", ALLIANCES, "probit", undirected=True),
}
COUNTRY_EFFECTS = " + (1 | exporter) + (1 | importer)"


paper_panel = cache(censar.data.load_paper)


def model(name: str | int, country_effects: bool = False, **settings: Any) -> censar.Model:
    """Return the model of a network by its name, or that of one of the paper's years."""
    if isinstance(name, int):
        formula = paper.FORMULA + COUNTRY_EFFECTS * country_effects
        return censar.Model(formula, paper_panel(), year=name, **settings)
    network = (COMMODITIES | OTHERS)[name]
    formula = network.formula + (" + (1 | country)" if network.undirected else COUNTRY_EFFECTS) * country_effects
    table = pd.read_csv(DATA / network.file)
    return censar.Model(
        formula, table, family=network.family, year=network.year, undirected=network.undirected, **settings
    )
