"""What each flagging rule detects, and what it cannot. Run ``python -m reports.detection [SECTION ...]``.

The real networks come from ``censar.data.load_paper``.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

import censar
from censar.data import add_history, add_lag, load_paper, paper
from reports.networks import COUNTRY_EFFECTS
from reports.study import COLOURS, model_of, publish, rates, repeat, save, with_error

HERE = Path(__file__).parent
PAGE = HERE / "README.md"
RUNS = 100
HIDDEN_RUNS = 40  # of the simulations, those that are also fitted with hidden flows
ERASURES = 3  # of each year, at random
CUTS = 2  # of each year, for the flags of size
CUT_SHARE = 0.02
CUT_FACTOR = 1e-3
LEVELS = (0.1, 0.2)
SOME_YEARS = paper.YEARS[2::3]
HISTORY_YEARS = paper.YEARS[1:-2]  # those with two years on either side
AT_RANDOM = "at random"
SMALL = "among the smallest fifth"
ALWAYS = "the same pairs in every year"
PAST = ["h_before", "h_log_before", "h_share_before", "h_mean_log_before"]
HISTORIES = {"none": [], "past": PAST, "past and future": PAST + [name.replace("before", "after") for name in PAST]}


def _fit(model: censar.Model, seed: int) -> censar.Fit:
    return model.fit("gibbs" if model.hidden else "mcem", seed=seed, progress=False)


def _score(fit: censar.Fit, hidden: Any, *, with_paper: bool = True) -> list[dict[str, Any]]:
    """Score the FDR rule at each level and, for a plain Tobit, the paper's rule."""
    suffix = ", hidden=True" if fit.model.hidden else ", hurdle" if fit.model.family == "hurdle" else ""
    tables = {"the paper's": fit.forensic("paper")} if with_paper and not suffix else {}
    tables |= {f"fdr={level}{suffix}": fit.forensic(fdr=level) for level in LEVELS}
    return [
        {"rule": rule, **rates(table, hidden), "converged": fit.converged}
        | {"hidden_rate": table.attrs.get("hidden_rate", np.nan), "source": table.attrs.get("source")}
        for rule, table in tables.items()
    ]


def _coverage(fit: censar.Fit, hidden: Any, sizes: pd.Series) -> dict[str, Any]:
    """Say whether the intervals hold the true rate, count and sizes."""
    table = fit.forensic(fdr=LEVELS[0])
    whole = fit.hidden_flows().iloc[0]
    count = int(np.sum(hidden))
    return {
        "rate_covered": whole["rate_lower"] <= count / (count + whole["reported"]) <= whole["rate_upper"],
        "count_covered": whole["hidden_lower"] <= count <= whole["hidden_upper"],
        "sizes_covered": sizes.between(table["size_lower"], table["size_upper"])[hidden].mean(),
    }


def simulated(item: tuple[str, int, bool]) -> list[dict[str, Any]]:
    design, seed, hidden = item
    data = {"DGP1": censar.data.dgp1, "DGP2": censar.data.dgp2}[design](seed)
    fit = _fit(model_of(data, hidden=hidden), seed)
    coverage = _coverage(fit, data.truth["hidden"], data.truth["latent"]) if design == "DGP2" else {}
    return [{"design": design, **row, **coverage} for row in _score(fit, data.truth["hidden"])]


def unknown(seed: int) -> list[dict[str, Any]]:
    data = censar.data.dgp1(seed)
    table = data.panel.frame()
    table.loc[np.random.default_rng([seed, 1]).choice(len(table), len(table) // 10, replace=False), "value"] = np.nan
    model = model_of(data, censar.read_flows(table, missing="unknown"))
    rows = []
    for method in ("mcem", "ep", "gibbs"):
        summary = model.fit(method, seed=seed, progress=False).summary()
        covered = ((summary["lower"] <= data.parameters) & (data.parameters <= summary["upper"])).mean()
        rows.append({"method": method, **(summary["estimate"] - data.parameters), "coverage": covered})
    return rows


def _without(table: pd.DataFrame, erased: Any, formula: str = paper.FORMULA, **settings: Any) -> censar.Model:
    """Return the model of a year with some flows erased, at the year's original threshold."""
    threshold = table["value"][table["value"] > 0].min() * (1 - 1e-9)
    return censar.Model(formula, table.assign(value=table["value"].mask(erased, 0)), threshold=threshold, **settings)


def _a_tenth(year: int, *, small: bool = False, run: int = 0) -> Any:
    """Mark a tenth of a year's flows, chosen at random among all or among the smallest fifth."""
    table = load_paper().frame(year)
    flows = table["value"][table["value"] > 0]
    pool = flows[flows <= flows.quantile(0.2)] if small else flows
    return table.index.isin(np.random.default_rng([year, run]).choice(pool.index, len(flows) // 10, replace=False))


def _rebuilt(erased: dict[int, Any]) -> censar.data.Panel:
    """Return the flows of all years with these erased, and the lag and the history that follow from them."""
    panel = load_paper()
    frames = []
    for year, marks in erased.items():
        frame = panel.frame(year)
        frames.append(frame[["exporter", "importer"]].assign(year=year, value=frame["value"].mask(marks, 0)))
    lagged = add_lag(censar.read_flows(pd.concat(frames)), "lag_saa", rule="published")
    return add_history(lagged, "h", future=True)


def erased_flows(item: tuple[str, int, bool]) -> list[dict[str, Any]]:
    erasure, year, hidden = item
    table = load_paper().frame(year)
    erased = _a_tenth(year, small=erasure == SMALL)
    if erasure == ALWAYS:
        table["lag_saa"] = _rebuilt(dict.fromkeys(load_paper().years, erased)).frame(year)["lag_saa"]
    fit = _fit(_without(table, erased, hidden=hidden), year)
    coverage = _coverage(fit, erased, table["value"]) if erasure == AT_RANDOM else {}
    return [{"erased": erasure, "year": year, **row, **coverage} for row in _score(fit, erased)]


def erased_at_random(item: tuple[str, int, int]) -> list[dict[str, Any]]:
    family, year, run = item
    table = load_paper().frame(year)
    erased = _a_tenth(year, run=run)
    fit = _fit(_without(table, erased, family=family), year)
    coverage = _coverage(fit, erased, table["value"]) if family == "hurdle" else {}
    return [{"erased": AT_RANDOM, "year": year, **row, **coverage} for row in _score(fit, erased)]


def cut_flows(item: tuple[int, int]) -> list[dict[str, Any]]:
    """Score the flags of size, and the same cut on normal p-values. Run 0 alters nothing."""
    year, run = item
    table = load_paper().frame(year)
    flows = table.index[table["value"] > 0]
    cut = np.random.default_rng([year, run]).choice(flows, round(CUT_SHARE * len(flows)) if run else 0, replace=False)
    table.loc[cut, "value"] *= CUT_FACTOR
    # The parts are independent, so a bare first part saves time and changes nothing.
    model = censar.Model("value ~ lag_saa", table, family="hurdle", size=" + ".join(paper.COVARIATES))
    fit = model.fit("ep", seed=year, progress=False)
    family = model.specification.family
    mean, sd = family.size_given_rest(fit.summary()["estimate"].to_numpy())
    p_values = {
        "`size_flags`": fit.size_flags()["p_value"].to_numpy(),
        "a normal null": 2 * stats.norm.sf(np.abs(family.size.filled - mean) / sd),
    }
    was_cut = flows.isin(cut)
    rows = []
    for rule, values in p_values.items():
        for level in LEVELS:
            flagged = stats.false_discovery_control(values) <= level
            rows.append(
                {"cut": f"{CUT_SHARE:.0%}" if run else "nothing", "rule": rule, "level": level, "flags": flagged.sum()}
                | {"tpr": flagged[was_cut].mean() if run else np.nan, "top": was_cut[np.argsort(values)[:10]].mean()}
                | {"fdr": np.sum(flagged & ~was_cut) / max(flagged.sum(), 1)}
            )
    return rows


def with_history(item: tuple[str, int, pd.DataFrame]) -> list[dict[str, Any]]:
    history, year, built = item
    table = load_paper().frame(year).assign(**built[["lag_saa", *HISTORIES[history]]])
    erased = _a_tenth(year)
    fit = _fit(_without(table, erased, " + ".join([paper.FORMULA, *HISTORIES[history]])), year)
    return [{"history": history, "year": year, **row} for row in _score(fit, erased, with_paper=False)]


def with_country_effects(item: tuple[str, int]) -> list[dict[str, Any]]:
    effects, year = item
    erased = _a_tenth(year)
    formula = paper.FORMULA + COUNTRY_EFFECTS * (effects == "with")
    fit = _fit(_without(load_paper().frame(year), erased, formula), year)
    return [{"country effects": effects, "year": year, **row} for row in _score(fit, erased, with_paper=False)]


def unaltered(year: int) -> list[dict[str, Any]]:
    fit = _fit(censar.Model(paper.FORMULA, load_paper(), year=year), year)
    nothing = np.zeros(len(load_paper().frame(year)), bool)
    return [{"erased": "nothing", "year": year, **row} for row in _score(fit, nothing)]


def two_exporters(year: int) -> list[dict[str, Any]]:
    table = load_paper().frame(year)
    rng = np.random.default_rng([year, 1])
    flows = table[table["value"] > 0]
    chosen = rng.choice(flows["exporter"].value_counts().index[:10], 2, replace=False)
    halves = [
        rng.choice(exports.index, len(exports) // 2, replace=False)
        for _, exports in flows[flows["exporter"].isin(chosen)].groupby("exporter")
    ]
    fit = _fit(_without(table, table.index.isin(np.concatenate(halves)), hidden="exporter"), year)
    by_exporter = fit.hidden_flows().iloc[1:].set_index("exporter")
    hiders = by_exporter.loc[chosen]
    row = {
        "source": hiders["source"].iloc[0],
        "both": by_exporter["rate"].rank(ascending=False)[chosen].max() <= 3,
        "rate": hiders["rate"].mean(),
        "covered": ((hiders["rate_lower"] <= 0.5) & (hiders["rate_upper"] >= 0.5)).mean(),
        "converged": fit.converged,
    }
    return [row]


def _how_many(marks: pd.Series) -> str:
    return f"{marks.sum()} of {len(marks)}"


def _median_and_range(values: pd.Series) -> str:
    return f"{values.median():.3f} ({values.min():.3f} to {values.max():.3f})" if values.notna().any() else ""


def _overview(runs: pd.DataFrame, by: str) -> pd.DataFrame:
    columns = {
        "median flags": ("flags", "median"),
        "mean TPR": ("tpr", lambda values: with_error(values) if values.notna().any() else ""),
        "mean FDR": ("fdr", with_error),
        "median hidden rate (range)": ("hidden_rate", _median_and_range),
        "from the scores": ("source", lambda sources: _how_many(sources == "scores") if sources.notna().any() else ""),
        "converged": ("converged", _how_many),
    }
    return runs.groupby([by, "rule"], sort=False).agg(**columns)


def _intervals(runs: dict[str, pd.DataFrame]) -> pd.DataFrame:
    rows = []
    for data, table in runs.items():
        for suffix, fit in (("", "MCEM"), (", hidden=True", "hidden=True"), (", hurdle", "hurdle")):
            fits = table[table["rule"] == f"fdr={LEVELS[0]}{suffix}"].dropna(subset="rate_covered")
            if fits.empty:
                continue
            covered = {name: _how_many(fits[f"{name}_covered"].astype(bool)) for name in ("rate", "count")}
            rows.append({"data": data, "fit": fit, **covered, "sizes": with_error(fits["sizes_covered"], 2)})
    return pd.DataFrame(rows)


def draw(real: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    panels = figure.subplots(1, real["erased"].nunique(), sharey=True)
    for axes, (erasure, runs) in zip(panels, real.groupby("erased", sort=False), strict=True):
        for colour, marker, (rule, points) in zip(COLOURS, "os^", runs.groupby("rule", sort=False), strict=False):
            axes.scatter(points["fdr"], points["tpr"], color=colour, marker=marker, label=rule, alpha=0.7)
        axes.set(title=f"Erased: {erasure}", xlabel="False discovery rate", xlim=(-0.04, 1.04), ylim=(-0.04, 1))
    panels[0].set_ylabel("Share of erased flows found")
    panels[0].legend(title="Rule; a point a run", frameon=False, loc="upper left")
    return figure


def rules_section() -> None:
    items = [
        (design, seed, hidden)
        for design in ("DGP2", "DGP1")
        for hidden in (False, True)
        for seed in range(HIDDEN_RUNS if hidden else RUNS)
    ]
    simulations = repeat("simulated", simulated, items)
    publish(PAGE, "simulated", _overview(simulations, "design"))

    erasures = [(AT_RANDOM, year, False) for year in paper.YEARS]
    erasures += [(AT_RANDOM, year, True) for year in SOME_YEARS]
    erasures += [(erasure, year, False) for erasure in (SMALL, ALWAYS) for year in SOME_YEARS]
    again = [("tobit", year, run) for year in paper.YEARS for run in range(1, ERASURES)]
    parts = [
        repeat("erased again", erased_at_random, again),
        repeat("erased, hurdle", erased_at_random, [("hurdle", year, 0) for year in paper.YEARS]),
        repeat("erased", erased_flows, erasures),
    ]
    real = pd.concat(parts, ignore_index=True)
    publish(PAGE, "erased", _overview(pd.concat([real, repeat("unaltered", unaltered, paper.YEARS)]), "erased"))
    publish(PAGE, "intervals", _intervals({"DGP2": simulations, "real, erased at random": real}))
    save(draw(real[~real["rule"].str.contains(",")]), HERE / "erased.png")


def sizes_section() -> None:
    runs = repeat("cut", cut_flows, [(year, run) for run in range(CUTS + 1) for year in paper.YEARS])
    columns = {
        "mean flags": ("flags", "mean"),
        "most flags": ("flags", "max"),
        "mean TPR": ("tpr", lambda values: with_error(values) if values.notna().any() else ""),
        "mean FDR": ("fdr", with_error),
        "cut, of the top 10": ("top", lambda shares: f"{shares.mean():.0%}" if shares.any() else ""),
    }
    publish(PAGE, "sizes", runs.groupby(["cut", "rule", "level"], sort=False).agg(**columns))


def history_section() -> None:
    panel = _rebuilt({year: _a_tenth(year) for year in load_paper().years})
    items = ((history, year, panel.frame(year)) for history in HISTORIES for year in HISTORY_YEARS)
    runs = repeat("history", with_history, items)
    publish(PAGE, "history", _overview(runs, "history").drop(columns="from the scores"))


def countries_section() -> None:
    items = [(effects, year) for effects in ("without", "with") for year in paper.YEARS]
    runs = repeat("countries", with_country_effects, items)
    publish(PAGE, "countries", _overview(runs, "country effects").drop(columns="from the scores"))


def exporters_section() -> None:
    runs = repeat("exporters", two_exporters, paper.YEARS)
    columns = {
        "both in the top three": ("both", _how_many),
        "their mean rate": ("rate", lambda rates: with_error(rates, 2)),
        "intervals that hold 0.5": ("covered", lambda shares: with_error(shares, 2)),
        "converged": ("converged", _how_many),
    }
    publish(PAGE, "exporters", runs.groupby("source").agg(**columns).rename_axis("rates from the"))


def unknown_section() -> None:
    runs = repeat("unknown", unknown, range(RUNS))
    terms = ["rho_reciprocity", "rho_exporter", "rho_importer", "x1", "x5", "sigma", "coverage"]
    publish(PAGE, "unknown", runs.groupby("method", sort=False)[terms].agg(lambda values: with_error(values, 4)))


SECTIONS = {
    "rules": rules_section,
    "sizes": sizes_section,
    "history": history_section,
    "countries": countries_section,
    "exporters": exporters_section,
    "unknown": unknown_section,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"some of {', '.join(SECTIONS)}; all by default")
    chosen = parser.parse_args().sections or list(SECTIONS)
    if unmatched := set(chosen) - set(SECTIONS):
        parser.error(f"there is no section {', '.join(sorted(unmatched))}")
    for name in chosen:
        SECTIONS[name]()


if __name__ == "__main__":
    main()
