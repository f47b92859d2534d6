"""Country effects on real networks, and their total impacts. Run ``python -m reports.countries [PART ...]``."""

import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import censar
from censar.data import paper
from reports import networks
from reports.study import publish, repeat, with_error

PAGE = Path(__file__).parent / "README.md"
SEED = 1
DISTANCE = {1995: "log_distance", 2014: "log_distance", "arms 2003": "log(distance)"}
LARGEST_ECONOMIES = 30
AMEN = {"estimate": 1.008, "se": 0.175}  # of log(shared_igos), in the tutorial of the R package amen
TRUE_TOTAL = 0.5
RUNS = {30: 200, 60: 100, 120: 40}  # by the number of countries


def _timed(model: censar.Model, method: str, **options: Any) -> tuple[censar.Fit, float]:
    started = time.process_time()
    fit = model.fit(method, seed=SEED, progress=False, **options)
    return fit, time.process_time() - started


def _delta(fit: censar.Fit) -> float:
    return 1 - fit.summary()["estimate"].filter(regex="^rho_").sum()


def _without_effects(name: str | int) -> censar.Fit:
    """Fit the default model by EP or, where that cannot identify the importer effect, the model without it."""
    fit = networks.model(name).fit("ep", seed=SEED, progress=False)
    if fit.converged:
        return fit
    return networks.model(name, effects=["reciprocity", "exporter"]).fit("ep", seed=SEED, progress=False)


def one_network(name: str | int) -> list[dict[str, Any]]:
    model = networks.model(name, country_effects=True)
    mcem, mcem_seconds = _timed(model, "mcem")
    gibbs, gibbs_seconds = _timed(model, "gibbs", cores=1)
    plain = _without_effects(name)
    scores = censar.compare({"with": gibbs, "without": plain})
    failed = censar.crosscheck(mcem, gibbs).query("verdict == 'fail'")
    row = {
        "network": name,
        "MCEM, s": mcem_seconds,
        "Gibbs, s": gibbs_seconds,
        "converged": mcem.converged and gibbs.converged,
        "terms that fail the cross-check": ", ".join(failed.index) or "none",
        "LOO gain": scores.loc["with", "elpd_loo"] - scores.loc["without", "elpd_loo"],
        "its se": scores["difference_se"].max(),
        "δ without": _delta(plain),
        "δ with": _delta(gibbs),
    }
    print(row, mcem.problems, gibbs.problems, file=sys.stderr, flush=True)
    if name in DISTANCE:
        terms = gibbs.trace
        total = gibbs.impacts().loc[DISTANCE[name], "total"]
        ratios = (terms[f"sd_{side}"] / terms["sigma"] for side in ("exporter", "importer"))
        row["sd over σ: exporters, importers"] = ", ".join(f"{each.mean():.2f} ({each.std():.2f})" for each in ratios)
        row["total impact of log distance"] = "{:.1f} ({:.1f} to {:.1f})".format(*total[["estimate", "lower", "upper"]])
    return [row]


def _over_years(years: pd.DataFrame) -> dict[str, Any]:
    numbers = years.select_dtypes(float)
    row = {name: f"{values.min():.3g} to {values.max():.3g}" for name, values in numbers.items()}
    failures = years.loc[years["terms that fail the cross-check"] != "none"]
    named = [f"{terms} in {year}" for year, terms in failures["terms that fail the cross-check"].items()]
    return row | {
        "converged": f"{years['converged'].sum()} of {len(years)}",
        "terms that fail the cross-check": "; ".join(named) or "none",
    }


def real() -> None:
    names = [*paper.YEARS, *networks.COMMODITIES, *networks.OTHERS]
    table = pd.concat(repeat(f"countries, {name}", one_network, [name]) for name in names).set_index("network")
    details = ["sd over σ: exporters, importers", "total impact of log distance"]
    publish(PAGE, "details", table.loc[list(DISTANCE), ["LOO gain", "δ with", *details]])
    table = table.drop(columns=details)
    years = pd.DataFrame(
        [_over_years(table.loc[list(paper.YEARS)])], pd.Index(["the paper's 22 years"], name="network")
    )
    others = table.drop(list(paper.YEARS))
    others["converged"] = others["converged"].map({True: "yes", False: "no"})
    publish(PAGE, "real", pd.concat([years, others])[table.columns])


def amen() -> None:
    table = pd.read_csv(networks.DATA / "networks" / "ir90s.csv.gz")
    largest = table.groupby("exporter")["gdp_exporter"].first().nlargest(LARGEST_ECONOMIES).index
    table = table[table["exporter"].isin(largest) & table["importer"].isin(largest)]
    table = table.assign(y=np.log1p(table["exports"]))
    formula = "y ~ conflicts + distance + log(shared_igos) + polity_int + "
    formula += networks.of_both("log(pop_{})", "log(gdp_{})", "polity_{}")
    variants = {
        "the paper's network effects": (formula, None),
        "country effects and reciprocity": (formula + networks.COUNTRY_EFFECTS, None),
        "country effects alone": (formula + networks.COUNTRY_EFFECTS, ()),
    }
    rows = {"amen": AMEN}
    for name, (text, effects) in variants.items():
        model = censar.Model(text, table, transform="identity", threshold=-np.inf, effects=effects)
        summary = model.fit("gibbs", seed=SEED, progress=False).summary()
        rows[name] = summary.loc["log(shared_igos)", list(AMEN)].to_dict()
    publish(PAGE, "amen", pd.DataFrame(rows).T.rename_axis("model").set_axis(["mean", "sd"], axis=1))


def one_total(item: tuple[int, int]) -> list[dict[str, Any]]:
    """Simulate countries that differ and do not affect one another, so that the total impact is the slope."""
    n, seed = item
    rng = np.random.default_rng([n, seed])
    i, j = np.nonzero(~np.eye(n, dtype=bool))
    a, b = rng.normal(size=(2, n))
    x = rng.normal(size=len(i))
    z = TRUE_TOTAL * x + a[i] + b[j] + rng.normal(size=len(i))
    table = pd.DataFrame({"exporter": i.astype(str), "importer": j.astype(str), "x": x, "v": np.exp(z) * (z > -1)})
    rows = []
    for name, formula in (("without", "v ~ x"), ("with", "v ~ x" + networks.COUNTRY_EFFECTS)):
        total = censar.Model(formula, table).fit("ep", seed=seed, progress=False).impacts().loc["x", "total"]
        covered = total["lower"] <= TRUE_TOTAL <= total["upper"]
        rows.append({"countries": n, "country effects": name, "total": total["estimate"], "covered": float(covered)})
    return rows


def totals() -> None:
    runs = repeat("totals", one_total, [(n, seed) for n, count in RUNS.items() for seed in range(count)])
    columns = {"runs": ("total", "size"), "median total": ("total", "median"), "coverage": ("covered", with_error)}
    publish(PAGE, "totals", runs.groupby(["countries", "country effects"]).agg(**columns))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (totals, amen, real)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
