"""The real networks, and one fit of each model to each."""

from functools import cache
from pathlib import Path

import censar

Network = tuple[Path, str, int]  # the folder, the commodity and the year

GRAVITY = "value ~ log(gdp_exporter) + log(gdp_importer) + log(distance)"
FILES = {
    "arms": "arms_2003.csv",
    "gems": "gems_2003.csv",
    "cereals": "cereals_2003.csv",
    "wood": "wood_2005_2014.csv.gz",
}
PLAIN = "Tobit"
COUNTRIES = "country effects"
HURDLE = "hurdle"
HIDDEN = "hidden=True"
MODELS = {
    PLAIN: {"formula": GRAVITY},
    COUNTRIES: {"formula": f"{GRAVITY} + (1 | exporter) + (1 | importer)"},
    HURDLE: {"formula": GRAVITY, "family": "hurdle"},
    HIDDEN: {"formula": GRAVITY, "hidden": True},
}
SHORT_CHAINS = {"chains": 2, "draws": 500, "thin": 4, "cores": 1}


@cache
def panel_of(folder: Path, commodity: str) -> censar.data.Panel:
    return censar.read_flows(folder / FILES[commodity])


def networks(folder: Path) -> list[Network]:
    return [(folder, commodity, year) for commodity in FILES for year in panel_of(folder, commodity).years]


def fit_of(network: Network, model: str) -> censar.Fit:
    folder, commodity, year = network
    method, options = ("gibbs", SHORT_CHAINS) if model == HIDDEN else ("ep", {})
    built = censar.Model(data=panel_of(folder, commodity), year=year, **MODELS[model])
    return built.fit(method, seed=1, progress=False, **options)
