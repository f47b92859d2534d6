"""Whether intervals hold: ``python -m reports.errors [PART ...]``, by default all parts.

The parts are placebos, simulated, slopes, jackknife, cost, paper and networks. The paper's years come from
``censar.data.load_paper``, and the other data from ``shared/data`` beside the checkout or under CENSAR_SHARED.
"""

import os
import sys
import time
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import censar
from censar.analysis import parameters
from censar.analysis.robust import robust, sandwich, too_narrow
from censar.data import load_paper, paper
from censar.inference.fitted import Fitted
from reports.study import model_of, publish, repeat

PAGE = Path(__file__).with_name("README.md")
DATA = Path(os.environ.get("CENSAR_SHARED", PAGE.parents[3] / "shared")) / "data"
LEVEL = 0.05
YEAR = 2014
KINDS = ("exporter", "importer", "distance", "pair")
RUNS = 100
RUNS_WITH_EFFECTS = 25
SLOPE_RUNS = 300
SLOPE_COUNTRIES = 40
TIMINGS = 5
EFFECTS = " + (1 | exporter) + (1 | importer)"
GRAVITY = "value ~ log(gdp_exporter) + log(gdp_importer) + log(distance)"
IR90S = "log(gdp_exporter) + log(gdp_importer) + log1p(distance) + shared_igos + polity_int"
LAWYERS = [f"{trait}_{side}" for trait in ("female", "seniority", "age", "practice") for side in KINDS[:2]]
SHEEP = "dom ~ age_exporter*age_importer + I(age_exporter**2) + I(age_importer**2)"
ALLIES = "ally ~ contig + war + abs(polity_exporter - polity_importer) + I(cinc_exporter + cinc_importer)"


class Case(NamedTuple):
    """``source`` is a year of the paper, or a file."""

    source: int | str
    formula: str = paper.FORMULA
    family: str = "tobit"
    runs: int = RUNS
    undirected: bool = False


TRADE = {str(year): Case(year) for year in (1995, 2005, YEAR)} | {
    f"{goods} 2003": Case(f"mirror/{goods}_2003.csv", GRAVITY) for goods in ("arms", "gems", "cereals")
}
NETWORKS = {
    "IR90s exports": Case("networks/ir90s.csv.gz", f"exports ~ {IR90S}", "tobit", 30),
    "IR90s conflicts, with country effects": Case(
        "networks/ir90s.csv.gz", f"conflicts ~ {IR90S}{EFFECTS}", "probit", 10
    ),
    "lazega": Case(
        "networks/lazega.csv.gz", "friendship ~ advice + cowork + same_practice + " + " + ".join(LAWYERS), "probit"
    ),
    "sheep": Case("networks/sheep.csv.gz", SHEEP),
    "ukfaculty": Case("networks/ukfaculty.csv.gz", "weight ~ same_group", "hurdle", 50),
    "usairports100": Case("networks/usairports100.csv.gz", "passengers ~ log(distance)", "hurdle", 40),
    "alliances1992": Case("networks/alliances1992.csv.gz", ALLIES, "probit", 40, undirected=True),
}
CASES = TRADE | NETWORKS
Rows = list[dict[str, Any]]


@cache
def _table(source: int | str) -> pd.DataFrame:
    return load_paper().frame(source) if isinstance(source, int) else pd.read_csv(DATA / source)


def _fit(case: Case, effects: bool, table: pd.DataFrame | None = None, **settings: Any) -> Fitted:
    formula = case.formula + EFFECTS * effects
    table = _table(case.source) if table is None else table
    model = censar.Model(formula, table, family=case.family, undirected=case.undirected, **settings)
    return model.fit("ep", progress=False).fitted


def _threshold(fitted: Fitted) -> dict[str, float]:
    """Return the setting that keeps a fit's threshold on other flows."""
    return {"threshold": float(np.exp(fitted.flows.threshold[0]))} if fitted.family.uses_threshold else {}


def _placebos(table: pd.DataFrame, undirected: bool, rng: np.random.Generator) -> dict[str, Any]:
    """Draw a covariate of each kind. An undirected pair has the sum of its countries' draws, and no importer."""
    codes, countries = pd.factorize(pd.concat([table["exporter"], table["importer"]]), sort=True)
    i, j = codes.reshape(2, -1)
    of_exporter, of_importer = rng.normal(size=(2, len(countries)))
    points = rng.normal(size=(len(countries), 2))
    of_pair = rng.normal(size=(len(countries), len(countries)))
    distance = np.linalg.norm(points[i] - points[j], axis=1)
    if undirected:
        return {"exporter": of_exporter[i] + of_exporter[j], "distance": distance, "pair": (of_pair + of_pair.T)[i, j]}
    return dict(zip(KINDS, (of_exporter[i], of_importer[j], distance, of_pair[i, j]), strict=True))


def one_placebo_fit(item: tuple[str, bool, int]) -> Rows:
    name, effects, run = item
    case = CASES[name]
    table = _table(case.source)
    drawn = _placebos(table, case.undirected, np.random.default_rng([run, *name.encode()]))
    columns = {f"{kind}_noise": values for kind, values in drawn.items()}
    fitted = _fit(case._replace(formula=" + ".join([case.formula, *columns])), effects, table.assign(**columns))
    about = {"data": name, "run": run, "converged": fitted.converged}
    if not fitted.converged:
        return [about]
    own, wide = (each.summary()["p_value"] < LEVEL for each in (fitted, robust(fitted)))
    terms = [(kind, f"{each.prefix}{kind}_noise") for each in fitted.family.equations for kind in drawn]
    return [about | {"kind": kind, "model": own[term], "robust": wide[term]} for kind, term in terms]


def _rejections(name: str, tests: pd.DataFrame) -> dict[str, Any]:
    fits = tests.drop_duplicates(["data", "run"])
    row = {"data": name, "converged": f"{fits['converged'].sum()} of {len(fits)}"}
    for label in (*KINDS, "all"):
        chosen = tests[tests["converged"] & ((tests["kind"] == label) | (label == "all"))]
        row[label] = f"{chosen['model'].mean():.1%} → {chosen['robust'].mean():.1%}" if len(chosen) else ""
    return row


def _placebo_table(name: str, runs: dict[str, int], effects: bool) -> None:
    items = [(data, effects, run) for data, count in runs.items() for run in range(count)]
    tests = repeat(name, one_placebo_fit, items)
    rows = [_rejections(data, own) for data, own in tests.groupby("data", sort=False)]
    publish(PAGE, name, pd.DataFrame([*rows, _rejections("together", tests)]))


def placebos() -> None:
    _placebo_table("placebos", dict.fromkeys(TRADE, RUNS), effects=False)
    _placebo_table("placebos with effects", dict.fromkeys(TRADE, RUNS_WITH_EFFECTS), effects=True)


def networks() -> None:
    _placebo_table("networks", {name: case.runs for name, case in NETWORKS.items()}, effects=False)


@cache
def _real_fit(family: str, effects: bool) -> Fitted:
    return _fit(Case(YEAR, family=family), effects)


def _drawn_from_the_fit(family: str, effects: bool, seed: int) -> Fitted:
    real = _real_fit(family, effects)
    flows = parameters.simulate(real.specification, real.result.theta, 0, seed)[["exporter", "importer", "value"]]
    table = _table(YEAR).drop(columns="value").merge(flows)
    return _fit(Case(YEAR, family=family), effects, table, **_threshold(real))


def _ratios(fitted: Fitted) -> pd.DataFrame:
    """Return each term's error by the bare sandwich, and its robust error, over the model's."""
    wide = sandwich(fitted)
    variances = {"sandwich": np.diag(wide.axes.T @ wide.relative @ wide.axes), "robust": wide.covariance.diagonal()}
    return np.sqrt(pd.DataFrame(variances).clip(lower=0).div(fitted.result.covariance.diagonal(), axis=0))


SIMULATED = {
    f"{YEAR}, Tobit": (RUNS, ("tobit", False)),
    f"{YEAR}, Tobit with country effects": (RUNS // 2, ("tobit", True)),
    f"{YEAR}, hurdle": (RUNS // 2, ("hurdle", False)),
    "the paper's DGP1": (RUNS, None),
}


def one_simulated_fit(item: tuple[str, int]) -> Rows:
    design, seed = item
    of_real = SIMULATED[design][1]
    if of_real:
        fitted = _drawn_from_the_fit(*of_real, seed)
    else:
        fitted = model_of(censar.data.dgp1(seed=seed)).fit("ep", progress=False).fitted
    about = {"design": design, "seed": seed, "countries": fitted.flows.rows.n, "note": too_narrow(fitted) is not None}
    return _ratios(fitted).assign(**about).to_dict("records") if fitted.converged else []


def simulated() -> None:
    items = [(design, seed) for design, (runs, _) in SIMULATED.items() for seed in range(runs)]
    rows = []
    for design, terms in repeat("errors of simulations", one_simulated_fit, items).groupby("design", sort=False):
        fits = terms.drop_duplicates("seed")
        rows.append(
            {
                "design": design,
                "countries": fits["countries"].max(),
                "terms": len(terms) // len(fits),
                "converged": f"{len(fits)} of {SIMULATED[design][0]}",
                "bare sandwich": terms["sandwich"].median(),
                "robust": terms["robust"].median(),
                "note raised": f"{fits['note'].mean():.0%}",
            }
        )
    publish(PAGE, "simulated", pd.DataFrame(rows))


def one_fit_of_slopes(item: tuple[float, int]) -> Rows:
    spread, seed = item
    rng = np.random.default_rng(seed)
    i, j = np.nonzero(~np.eye(SLOPE_COUNTRIES, dtype=bool))
    x = rng.normal(size=len(i))
    z = (spread * rng.normal(size=SLOPE_COUNTRIES))[i] * x + rng.normal(size=len(i))
    names = np.array([f"C{k}" for k in range(SLOPE_COUNTRIES)])
    table = pd.DataFrame({"exporter": names[i], "importer": names[j], "x": x, "value": np.exp(z) * (z > -0.5)})
    fitted = censar.Model("value ~ x", table).fit("ep", progress=False).fitted
    own, wide = (each.summary().loc["x", "p_value"] >= LEVEL for each in (fitted, robust(fitted)))
    shares = {"the model's intervals cover": own, "robust ones cover": wide, "note raised": bool(too_narrow(fitted))}
    return [{"sd of the slopes": spread, **shares}]


def slopes() -> None:
    fits = repeat("errors of slopes", one_fit_of_slopes, product((0.0, 0.3), range(SLOPE_RUNS)))
    publish(PAGE, "slopes", fits.groupby("sd of the slopes").mean().map("{:.1%}".format))


def without_one_country(item: tuple[bool, str]) -> Rows:
    effects, country = item
    table = _table(YEAR).query("exporter != @country and importer != @country", local_dict={"country": country})
    fitted = _fit(Case(YEAR), effects, table, **_threshold(_real_fit("tobit", effects)))
    return [fitted.summary()["estimate"].to_dict()]


def jackknife() -> None:
    columns = {}
    for effects, label in ((False, ""), (True, "with country effects: ")):
        fitted = _real_fit("tobit", effects)
        items = product([effects], fitted.flows.rows.labels)
        estimates = repeat(f"jackknife {effects}", without_one_country, items)
        own = fitted.summary()["se"]
        columns[f"{label}robust"] = robust(fitted).summary()["se"] / own
        columns[f"{label}jackknife"] = estimates.std(ddof=0) * np.sqrt(len(estimates) - 1) / own
    publish(PAGE, "jackknife", _by_term(pd.concat(columns, axis=1)))


def _by_term(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(index="`{}`".format).rename_axis("term")


def _seconds(task: Any, *arguments: Any, **settings: Any) -> float:
    """Return the median CPU time."""
    seconds = []
    for _ in range(TIMINGS):
        start = time.process_time()
        task(*arguments, **settings)
        seconds.append(time.process_time() - start)
    return float(np.median(seconds))


def cost() -> None:
    rows = []
    for family, effects in product(("tobit", "hurdle"), (False, True)):
        fitted = _real_fit(family, effects)
        model = censar.Model(fitted.specification.formulas[0], _table(YEAR), family=family)
        reseeded = [model.fit("ep", seed=seed, progress=False).fitted for seed in range(TIMINGS)]
        errors = np.array([robust(each).summary()["se"] for each in reseeded])
        rows.append(
            {
                "family": family,
                "country effects": "yes" if effects else "no",
                "EP fit, CPU s": _seconds(model.fit, "ep", progress=False),
                "robust errors, CPU s": _seconds(robust, fitted),
                "largest Monte Carlo error": f"{np.max(errors.std(axis=0, ddof=1) / errors.mean(axis=0)):.1%}",
            }
        )
    publish(PAGE, "cost", pd.DataFrame(rows))


def one_year(item: tuple[bool, int]) -> Rows:
    effects, year = item
    fitted = _fit(Case(year), effects)
    if not fitted.converged:
        raise RuntimeError(fitted.warnings[0])
    label = "with country effects: " * effects
    tables = {f"{label}the model's": fitted.summary(), f"{label}robust": robust(fitted).summary()}
    return pd.concat(tables, names=["errors"]).dropna(subset="p_value").reset_index().to_dict("records")


def paper_terms() -> None:
    """Count the paper's years in which each term's 95% interval lies above 0, and those in which it lies below."""
    terms = repeat("errors of the paper", one_year, product((False, True), paper.YEARS))
    clear = terms.assign(above=terms["lower"] > 0, below=terms["upper"] < 0)
    years = clear.groupby(["term", "errors"])[["above", "below"]].sum().astype(str)
    table = (years["above"] + " / " + years["below"]).unstack().fillna("")
    publish(PAGE, "paper", _by_term(table.loc[terms["term"].unique(), terms["errors"].unique()]))


PARTS = {
    "placebos": placebos,
    "simulated": simulated,
    "slopes": slopes,
    "jackknife": jackknife,
    "cost": cost,
    "paper": paper_terms,
    "networks": networks,
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
