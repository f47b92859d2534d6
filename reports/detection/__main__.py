"""What the hidden-flow model detects, and what it cannot. Run ``python -m reports.detection``.

The real networks come from ``censar.data.load_paper``.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import censar
from censar.data import add_lag, load_paper, paper
from reports.study import COLOURS, largest, model_of, publish, rates, repeat, save, with_error

HERE, RUNS = Path(__file__).parent, 100
PAGE = HERE / "README.md"
LEVELS = (0.1, 0.2)
SHORT = {"chains": 2, "draws": 500, "cores": 1, "progress": False}
ERASURES = ("at random", "among the smallest fifth", "in every year, lags rebuilt")


def _rules(plain: censar.Model, hiding: censar.Model, hidden: Any, seed: int) -> list[dict[str, Any]]:
    """Score the paper's rule and the hidden-flow model's."""
    maximum, posterior = plain.fit("mcem", seed=seed, progress=False), hiding.fit("gibbs", seed=seed, **SHORT)
    tables = {"the paper's": (maximum, maximum.forensic("paper"))}
    tables |= {f"fdr={level}": (posterior, posterior.forensic(fdr=level)) for level in LEVELS}
    rows = []
    for rule, (fit, table) in tables.items():
        summary = fit.summary()
        row = {"rule": rule, **rates(table, hidden), "sigma": summary.loc["sigma", "estimate"]}
        row |= {"hidden_rate": summary["estimate"].get("hidden_rate", np.nan), "converged": fit.converged}
        rows.append(row | {"r_hat": summary["r_hat"].max() if "r_hat" in summary else np.nan})
    return rows


def simulated(item: tuple[str, int]) -> list[dict[str, Any]]:
    design, seed = item
    data = {"DGP1": censar.data.dgp1, "DGP2": censar.data.dgp2}[design](seed)
    rows = _rules(model_of(data), model_of(data, hidden=True), data.truth["hidden"], seed)
    return [{"design": design, **row} for row in rows]


def unknown(seed: int) -> list[dict[str, Any]]:
    data, rows = censar.data.dgp1(seed), []
    table = data.panel.frame()
    table.loc[np.random.default_rng([seed, 1]).choice(len(table), len(table) // 10, replace=False), "value"] = np.nan
    model = model_of(data, censar.read_flows(table, missing="unknown"))
    for method in ("mcem", "ep", "gibbs", "nuts"):
        options = SHORT | {"draws": 250} if method in ("gibbs", "nuts") else {"progress": False}
        summary = model.fit(method, seed=seed, **options).summary()
        covered = ((summary["lower"] <= data.parameters) & (data.parameters <= summary["upper"])).mean()
        rows.append({"method": method, **(summary["estimate"] - data.parameters), "coverage": covered})
    return rows


def _without(table: pd.DataFrame, erased: Any, **settings: Any) -> censar.Model:
    """Return the model of a year with some flows erased, at the year's original threshold."""
    threshold = table["value"][table["value"] > 0].min() * (1 - 1e-9)
    return censar.Model(
        paper.FORMULA, table.assign(value=table["value"].mask(erased, 0)), threshold=threshold, **settings
    )


def erased_flows(item: tuple[str, int]) -> list[dict[str, Any]]:
    (erasure, year), panel = item, load_paper()
    table, rng = panel.frame(year), np.random.default_rng([year, 0])
    flows = table["value"][table["value"] > 0]
    pool = flows[flows <= flows.quantile(0.2)] if erasure == ERASURES[1] else flows
    erased = table.index.isin(rng.choice(pool.index, len(flows) // 10, replace=False))
    if erasure == ERASURES[2]:
        frames = [panel.frame(y)[["exporter", "importer", "value"]].assign(year=y) for y in panel.years]
        history = pd.concat([frame.assign(value=frame["value"].mask(erased, 0)) for frame in frames])
        table["lag_saa"] = add_lag(censar.read_flows(history), "lag", rule="published").frame(year)["lag"]
    rows = _rules(_without(table, erased), _without(table, erased, hidden=True), erased, year)
    return [{"erased": erasure, "year": year, **row} for row in rows]


def unaltered(year: int) -> list[dict[str, Any]]:
    fit = censar.Model(paper.FORMULA, load_paper(), year=year, hidden=True).fit(
        "gibbs", seed=year, cores=1, progress=False
    )
    whole, flags = fit.hidden_flows().iloc[0], (fit.forensic(fdr=0.2)["flag"] == "under").sum()
    rate = {"hidden rate": whole["rate"], "lower": whole["rate_lower"], "upper": whole["rate_upper"]}
    return [
        {
            "year": year,
            **rate,
            "expected hidden flows": whole["hidden"],
            "flags at fdr=0.2": flags,
            "converged": fit.converged,
        }
    ]


def two_exporters(year: int) -> list[dict[str, Any]]:
    table, rng = load_paper().frame(year), np.random.default_rng([year, 1])
    flows = table[table["value"] > 0]
    chosen = rng.choice(flows["exporter"].value_counts().index[:10], 2, replace=False)
    halves = [
        rng.choice(own.index, len(own) // 2, replace=False)
        for _, own in flows[flows["exporter"].isin(chosen)].groupby("exporter")
    ]
    fit = _without(table, table.index.isin(np.concatenate(halves)), hidden="exporter").fit("gibbs", seed=year, **SHORT)
    by_exporter = fit.hidden_flows().iloc[1:].set_index("exporter")
    own, ranks = by_exporter.loc[chosen], by_exporter["rate"].rank(ascending=False)[chosen]
    covered = ((own["rate_lower"] <= 0.5) & (own["rate_upper"] >= 0.5)).mean()
    return [{"both": ranks.max() <= 3, "rate": own["rate"].mean(), "covered": covered, "converged": fit.converged}]


def _overview(runs: pd.DataFrame, by: str) -> pd.DataFrame:
    return runs.groupby([by, "rule"], sort=False).agg(
        **{
            "median flags": ("flags", "median"),
            "median TPR": ("tpr", "median"),
            "mean TPR": ("tpr", lambda v: with_error(v) if v.notna().any() else ""),
            "mean FDR": ("fdr", with_error),
            "median σ": ("sigma", "median"),
            "hidden rate": (
                "hidden_rate",
                lambda v: f"{v.min():.3f} to {v.max():.3f}" if v.notna().any() else "",
            ),
            "converged": ("converged", lambda v: f"{v.sum()} of {len(v)}"),
            "largest R-hat": ("r_hat", largest),
        }
    )


def draw(real: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    panels = figure.subplots(1, real["erased"].nunique(), sharey=True)
    for axes, (erasure, own) in zip(panels, real.groupby("erased", sort=False), strict=True):
        for colour, marker, (rule, points) in zip(COLOURS, "os^", own.groupby("rule", sort=False), strict=False):
            axes.scatter(points["fdr"], points["tpr"], color=colour, marker=marker, label=rule, alpha=0.7)
        axes.set(title=f"Erased {erasure}", xlabel="False discovery rate", xlim=(-0.04, 1.04), ylim=(-0.04, 1))
    panels[0].set_ylabel("Share of erased flows found")
    panels[0].legend(title="Rule; a point a year", frameon=False, loc="upper left")
    return figure


def main() -> None:
    runs = repeat("hidden", simulated, [(design, seed) for design in ("DGP2", "DGP1") for seed in range(RUNS)])
    publish(PAGE, "simulated", _overview(runs, "design"))

    items = [(ERASURES[0], year) for year in paper.YEARS]
    items += [(erasure, year) for erasure in ERASURES[1:] for year in paper.YEARS[2::3]]
    real = repeat("erased", erased_flows, items)
    publish(PAGE, "erased", _overview(real, "erased"))
    save(draw(real), HERE / "erased.png")
    publish(PAGE, "unaltered", repeat("unaltered", unaltered, (1995, 2014)))

    runs = repeat("exporters", two_exporters, paper.YEARS)
    found = {
        "runs": len(runs),
        "both in the top three": with_error(runs["both"], 2),
        "their mean rate": with_error(runs["rate"], 2),
    }
    found |= {"intervals that hold 0.5": with_error(runs["covered"], 2), "converged": runs["converged"].sum()}
    publish(PAGE, "exporters", pd.DataFrame([found]))

    runs = repeat("unknown", unknown, range(RUNS))
    terms = ["rho_reciprocity", "rho_exporter", "rho_importer", "x1", "x5", "sigma", "coverage"]
    publish(PAGE, "unknown", runs.groupby("method", sort=False)[terms].agg(lambda v: with_error(v, 4)))


if __name__ == "__main__":
    main()
