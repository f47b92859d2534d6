"""What the exporters' reports find alone. The importers' reports only mark the answers."""

from typing import Any

import pandas as pd

from reports.validation.networks import HIDDEN, HURDLE, PLAIN, Network, fit_of, panel_of

LEVELS = (0.1, 0.2)
TOP_SIZES = 20
FAR_LARGER = 10  # times the exporter's figure


def one_fit(item: tuple[Network, str]) -> list[dict[str, Any]]:
    network, model = item
    folder, commodity, year = network
    fit = fit_of(network, model)
    frame = panel_of(folder, commodity).frame(year)
    rules = fit.validate("mirror", fdr=LEVELS[0]).rename({"fdr": f"fdr={LEVELS[0]}"})
    rules.loc[f"fdr={LEVELS[1]}"] = fit.validate("mirror", fdr=LEVELS[1]).loc["fdr"]
    whole = fit.hidden_flows().iloc[0]
    flags = fit.forensic()["flag"].eq("under").groupby(frame["exporter"]).sum()
    omitted = frame.query("mirror > 0 and value >= 0").groupby("exporter")["value"].agg(lambda own: own.eq(0).mean())
    row = {
        "commodity": commodity,
        "year": year,
        "model": model,
        "converged": fit.converged,
        "reported": frame.query("value > 0")["value"].to_numpy(),
        "unreported": frame.query("value == 0 and mirror > 0")["mirror"].to_numpy(),
        "zeros": len(frame.query("value == 0 and mirror >= 0")),
        "rules": pd.DataFrame(rules),
        "hidden": whole["hidden"],
        "correlation": flags.corr(omitted, "spearman"),
        "model_rate": fit.summary()["estimate"].get("hidden_rate"),
        "overruled": model == HIDDEN and whole["source"] == "scores",
    }
    if model == HURDLE:
        row["size_flags"] = pd.DataFrame(fit.size_flags()).merge(frame[["exporter", "importer", "mirror"]])
    return [row]


def _span(values: pd.Series, form: str = "{:.0%}") -> str:
    """Return one value, or the range over years."""
    low = form.format(values.min())
    high = form.format(values.max())
    return "" if values.isna().all() else low if low == high else f"{low} to {high}"


def _stacked(fits: pd.DataFrame, column: str) -> pd.DataFrame:
    keys = ["commodity", "model", "year"]
    return pd.concat(fits.set_index(keys)[column].to_dict(), names=keys).reset_index()


def data_table(fits: pd.DataFrame) -> pd.DataFrame:
    rows = {}
    for commodity, years in fits[fits["model"] == PLAIN].groupby("commodity", sort=False):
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


def ranking_table(fits: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for (commodity, model), years in fits[fits["model"] != HIDDEN].groupby(["commodity", "model"], sort=False):
        rules = _stacked(years, "rules")
        totals = rules.groupby("rule")[["confirmed", "flags"]].sum()
        row = {"commodity": commodity, "model": model, "all zeros": _span(rules["base_rate"])}
        for rule in ("top 20", "top 50", "youden"):
            row[rule] = f"{totals['confirmed'][rule] / totals['flags'][rule]:.0%}"
        row["Youden's flags"] = _span(rules.query("rule == 'youden'")["flags"], "{:.0f}")
        row["flags against omissions"] = f"{years['correlation'].mean():.2f}"
        rows.append(row)
    return pd.DataFrame(rows)


def fdr_table(fits: pd.DataFrame) -> pd.DataFrame:
    """Pool all networks for each model."""
    rows = []
    for model, each in fits.groupby("model", sort=False):
        row = {"model": model, "converged": f"{each['converged'].sum()} of {len(each)}"}
        row["model's rate"] = _span(each["model_rate"].astype(float), "{:.1%}")
        row["overruled"] = f"{each['overruled'].sum()} of {len(each)}" if model == HIDDEN else ""
        row["hidden flows given"] = f"{each['hidden'].sum():,.0f}"
        row["only the importer reports"] = f"{each['unreported'].map(len).sum():,}"
        for rule, table in _stacked(each, "rules").query("rule.str.startswith('fdr')").groupby("rule"):
            row[f"confirmed of flags, {rule}"] = f"{table['confirmed'].sum():.0f} of {table['flags'].sum():.0f}"
        rows.append(row)
    return pd.DataFrame(rows)


def sizes_table(fits: pd.DataFrame) -> pd.DataFrame:
    """Say how often the importer's figure is far larger, among all flows and among the most surprisingly small."""
    rows = {}
    for commodity, table in _stacked(fits[fits["model"] == HURDLE], "size_flags").groupby("commodity", sort=False):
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
