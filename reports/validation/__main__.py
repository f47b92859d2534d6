"""The flags against the importers' reports. Run ``python -m reports.validation FOLDER``.

FOLDER holds the Comtrade extracts that the page describes. They may not be passed on, so censar does not ship them.
"""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import censar
from reports.study import COLOURS, publish, repeat, save

HERE = Path(__file__).parent
PAGE = HERE / "README.md"
GRAVITY = "value ~ log(gdp_exporter) + log(gdp_importer) + log(distance)"
FILES = {
    "arms": "arms_2003.csv",
    "gems": "gems_2003.csv",
    "cereals": "cereals_2003.csv",
    "wood": "wood_2005_2014.csv.gz",
}
LEVELS = (0.1, 0.2)
SHORT_CHAINS = {"chains": 2, "draws": 500, "thin": 4, "cores": 1}
PLAIN = "MCEM"
HIDDEN = "hidden=True"
HURDLE = "hurdle"
TOP_SIZES = 20
FAR_LARGER = 10  # times the exporter's figure
SIZE_EDGES = (0, 1e3, 1e4, 1e5, 1e6, float("inf"))
SIZE_NAMES = ("under 1k", "1k to 10k", "10k to 100k", "100k to 1M", "1M or more")


def one_fit(item: tuple[Path, str, int, str]) -> list[dict[str, Any]]:
    folder, commodity, year, kind = item
    panel = censar.read_flows(folder / FILES[commodity])
    model = censar.Model(
        GRAVITY, panel, year=year, hidden=kind == HIDDEN, family="hurdle" if kind == HURDLE else "tobit"
    )
    method, options = ("gibbs", SHORT_CHAINS) if kind == HIDDEN else ("mcem", {})
    fit = model.fit(method, seed=year, progress=False, **options)
    frame = panel.frame(year)
    unreported = frame.query("value == 0 and mirror > 0")["mirror"]
    rules = fit.validate("mirror", fdr=LEVELS[0]).rename({"fdr": f"fdr={LEVELS[0]}"})
    rules.loc[f"fdr={LEVELS[1]}"] = fit.validate("mirror", fdr=LEVELS[1]).loc["fdr"]
    whole = fit.hidden_flows().iloc[0]
    row = {
        "commodity": commodity,
        "year": year,
        "fit": kind,
        "converged": fit.converged,
        "reported": frame.query("value > 0")["value"].to_numpy(),
        "unreported": unreported.to_numpy(),
        "zeros": len(frame.query("value == 0 and mirror >= 0")),
        "rules": pd.DataFrame(rules),
        "sizes": pd.DataFrame(fit.validate("mirror", by="size")) if kind == PLAIN else None,
        "rate": whole["rate"],
        "rate_upper": whole["rate_upper"],
        "model_rate": fit.summary()["estimate"].get("hidden_rate"),
        "overruled": kind == HIDDEN and whole["source"] == "scores",
    }
    if kind == HURDLE:
        row["size_flags"] = pd.DataFrame(fit.size_flags()).merge(frame[["exporter", "importer", "mirror"]])
    return [row]


def _span(values: pd.Series, form: str = "{:.0%}") -> str:
    """Return one value, or the range over years."""
    low = form.format(values.min())
    high = form.format(values.max())
    return "" if values.isna().all() else low if low == high else f"{low} to {high}"


def _stacked(fits: pd.DataFrame, column: str) -> pd.DataFrame:
    keys = ["commodity", "fit", "year"]
    return pd.concat(fits.set_index(keys)[column].to_dict(), names=keys).reset_index()


def data_table(plain: pd.DataFrame) -> pd.DataFrame:
    rows = {}
    for commodity, years in plain.groupby("commodity", sort=False):
        reported, unreported = (years[name].explode().astype(float) for name in ("reported", "unreported"))
        rows[commodity] = {
            "years": _span(years["year"], "{}"),
            "reported flows": f"{len(reported):,}",
            "zeros checked": f"{years['zeros'].sum():,}",
            "only the importer reports": f"{len(unreported):,}",
            "median reported, USD": reported.median(),
            "median unreported, USD": unreported.median(),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("commodity")


def ranking_table(rules: pd.DataFrame) -> pd.DataFrame:
    rows = {}
    for commodity, table in rules.groupby("commodity", sort=False):
        by_rule = dict(list(table.groupby("rule")))
        row = {"all zeros": _span(table["base_rate"])}
        for rule in ("top 20", "top 50", "youden"):
            pooled = by_rule[rule]["confirmed"].sum() / by_rule[rule]["flags"].sum()
            single = len(by_rule[rule]) == 1
            spread = by_rule[rule][["lower", "upper"]].iloc[0] if single else by_rule[rule]["precision"]
            row[rule] = f"{pooled:.0%} ({_span(spread)})"
        row["Youden's flags"] = _span(by_rule["youden"]["flags"], "{:.0f}")
        row["their recall"] = _span(by_rule["youden"]["recall"])
        rows[commodity] = row
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("commodity")


def sizes_table(flags: pd.DataFrame) -> pd.DataFrame:
    """Say how often the importer's figure is far larger, among all flows and among the most surprisingly small."""
    rows = {}
    for commodity, table in flags.groupby("commodity", sort=False):
        both = table[table["mirror"] > 0]
        larger = both["mirror"] >= FAR_LARGER * both["value"]
        small = both[both["direction"] == "small"].sort_values("p_value")
        surprising = small.head(TOP_SIZES).index
        smallest = both["value"].nsmallest(TOP_SIZES).index
        rows[commodity] = {
            "flagged at fdr=0.1": f"{table['flagged'].sum()} of {len(table):,}",
            "all flows": f"{larger.mean():.0%}",
            f"the {TOP_SIZES} most surprisingly small": f"{larger[surprising].mean():.0%}",
            f"the {TOP_SIZES} smallest": f"{larger[smallest].mean():.0%}",
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("commodity")


def fdr_table(fits: pd.DataFrame, rules: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for (commodity, kind), years in fits.groupby(["commodity", "fit"], sort=False):
        lists = rules.query("commodity == @commodity and fit == @kind and rule.str.startswith('fdr')")
        row = {"commodity": commodity, "fit": kind, "converged": f"{years['converged'].sum()} of {len(years)}"}
        row["model's rate"] = _span(years["model_rate"].astype(float), "{:.1%}")
        row["overruled"] = f"{years['overruled'].sum()} of {len(years)}" if kind == HIDDEN else ""
        row["rate given"] = _span(years["rate"], "{:.1%}")
        for rule, table in lists.groupby("rule"):
            row[f"confirmed of flags, {rule}"] = f"{table['confirmed'].sum():.0f} of {table['flags'].sum():.0f}"
        row["longest list"] = int(lists["flags"].max())
        row["bad lists"] = int(((lists["flags"] >= 10) & (lists["precision"] < 0.5)).sum())
        rows.append(row)
    return pd.DataFrame(rows)


def draw(rules: pd.DataFrame, sizes: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    ranking, by_size = figure.subplots(1, 2)
    youden = sizes.query("rule == 'youden'")
    youden = youden.assign(size=pd.cut(youden["size_from"], SIZE_EDGES, right=False, labels=SIZE_NAMES))
    for colour, marker, commodity in zip(COLOURS, "os^Dv", FILES, strict=False):
        style = {"color": colour, "marker": marker, "label": commodity}
        table = rules.query("commodity == @commodity")
        totals = table.groupby("rule")[["confirmed", "flags"]].sum().loc[["top 20", "top 50", "youden"]]
        precisions = [*(totals["confirmed"] / totals["flags"]), table["base_rate"].mean()]
        ranking.plot(["top 20", "top 50", "Youden's cut", "all zeros"], precisions, **style)
        totals = youden.query("commodity == @commodity").groupby("size", observed=False)[["confirmed", "flows"]].sum()
        by_size.plot(SIZE_NAMES, totals["confirmed"] / totals["flows"], **style)
    ranking.set(title="Zeros that the importer confirms", ylabel="Precision", ylim=(0, 1))
    by_size.set(title="Unreported flows that Youden's cut flags", xlabel="The importer's figure, USD", ylabel="Recall")
    by_size.set_ylim(0, 1)
    figure.legend(*ranking.get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    parts = []
    for commodity in FILES:
        years = censar.read_flows(folder / FILES[commodity]).years
        items = [(folder, commodity, year, kind) for kind in (PLAIN, HIDDEN, HURDLE) for year in years]
        parts.append(repeat(f"validation of {commodity}", one_fit, items))
    fits = pd.concat(parts, ignore_index=True)
    plain = fits.query("fit == @PLAIN")
    publish(PAGE, "data", data_table(plain))
    publish(PAGE, "ranking", ranking_table(_stacked(plain, "rules")))
    hurdles = fits.query("fit == @HURDLE")
    publish(PAGE, "hurdle", ranking_table(_stacked(hurdles, "rules")).drop(columns="all zeros"))
    publish(PAGE, "sizes", sizes_table(_stacked(hurdles, "size_flags")))
    publish(PAGE, "fdr", fdr_table(fits, _stacked(fits, "rules")))
    save(draw(_stacked(plain, "rules"), _stacked(plain, "sizes")), HERE / "validation.png")


if __name__ == "__main__":
    main()
