"""What is found when some or all of the importers report too."""

import time
from dataclasses import replace
from functools import cache
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import censar
from censar.common.arrays import Array
from censar.forensics import probabilities, reporters, uncovered
from censar.forensics.flags import within_fdr
from censar.forensics.two_reports import TwoReports
from censar.models.flows import Flows
from reports.study import COLOURS, repeat, with_error
from reports.validation.networks import COUNTRIES, PLAIN, Network, fit_of, networks, panel_of

Records = list[dict[str, Any]]

COMMODITIES = ("arms", "gems", "cereals")
FOLDS = 4
PARTITIONS = 5  # for the Tobit with three quarters; every other case has the first of them
TOP = 20
LEVELS = (0.2, 0.3)
SPLITS = 10
SIMULATIONS = 80
SIMULATED_COUNTRIES = 59
TRIALS = 10  # for each commodity, and for wood one a year
MIN_FLOWS = 20  # of an exporter that is tampered with


def _inputs(fit: censar.Fit, table: pd.DataFrame) -> tuple[TwoReports, Array, Array]:
    """Return the two reports, and the scores and covariates of a fit to the first."""
    fitted = fit.fitted
    mirror = pd.DataFrame(fitted.flows.rows.columns).merge(table, how="left")["mirror"].to_numpy(float)
    score = probabilities.mean_score(probabilities.scores(fitted.family, fitted.draws, "predictive"))
    return TwoReports(fitted.flows, mirror), score, fitted.family.covariates[0].X


@cache
def _real(network: Network, model: str) -> tuple[TwoReports, Array, Array]:
    folder, commodity, year = network
    return _inputs(fit_of(network, model), panel_of(folder, commodity).frame(year))


def _rng(network: Network, *more: int) -> np.random.Generator:
    return np.random.default_rng([*network[1].encode(), network[2], *more])


def _parts(reports: TwoReports, parts: int, rng: np.random.Generator) -> Array:
    """Mark the rows of each of some equal parts of the reporting importers."""
    importer = reports.flows.rows.ends[1]
    shuffled = rng.permutation(np.unique(importer[reports.covered]))
    return np.array([np.isin(importer, part) for part in np.array_split(shuffled, parts)])


def _without(reports: TwoReports, withheld: Array) -> TwoReports:
    return replace(reports, evidence=np.where(withheld, np.nan, reports.evidence))


def predict_withheld(
    reports: TwoReports, score: Array, X: Array, rng: np.random.Generator, quarters: int = FOLDS - 1
) -> pd.Series:
    """Predict each quarter of the importers from so many of the other ``quarters``, and compare with its reports."""
    totals = []
    zeros = []
    folds = _parts(reports, FOLDS, rng)
    for number, fold in enumerate(folds):
        withheld = np.roll(folds, -number, axis=0)[: FOLDS - quarters].any(axis=0)
        missing = uncovered.assess(_without(reports, withheld), score, X, rng, check=False)
        table = missing.table().assign(mirror=reports.evidence, found=reports.evidence > 0, score=score)
        table = table[missing.uncovered & reports.covered & fold]
        total = {"expected": table["p_hidden"].sum(), "found": table["found"].sum()}
        if reports.covered[missing.uncovered].all():
            whole = missing.hidden_flows().iloc[0]
            in_all = np.sum(reports.flows.censored & (reports.evidence > 0))
            total |= {"intervals": 1, "held": whole.hidden_lower <= in_all <= whole.hidden_upper}
        total["sizes held"] = table["mirror"].between(table["size_lower"], table["size_upper"]).sum()
        total["top of fold"] = table.nlargest(TOP, "p_hidden")["found"].sum()
        for level in LEVELS:
            flagged = within_fdr(table["p_hidden"].to_numpy(), level)
            total |= {f"flags {level}": flagged.sum(), f"confirmed {level}": table["found"][flagged].sum()}
        totals.append(total)
        zeros.append(table)
    pooled = pd.concat(zeros)
    tops = {name: pooled.nlargest(TOP, by)["found"].sum() for name, by in (("top", "p_hidden"), ("top by pi", "score"))}
    return pd.Series({"networks": 1, **tops, **pd.DataFrame(totals).astype(float).sum()})


def _predict_real(item: tuple[Network, tuple[str, int, int]]) -> Records:
    network, (model, quarters, partition) = item
    total = predict_withheld(*_real(network, model), _rng(network, partition), quarters)
    return [{"commodity": network[1], "model": model, "quarters": quarters, "partition": partition, **total}]


def predictions(folder: Path) -> pd.DataFrame:
    cases = [(PLAIN, quarters, 0) for quarters in range(1, FOLDS)]
    cases += [(PLAIN, FOLDS - 1, partition) for partition in range(1, PARTITIONS)]
    cases.append((COUNTRIES, FOLDS - 1, 0))
    return repeat("withheld importers", _predict_real, product(networks(folder), cases))


def _share(part: float, whole: float) -> str:
    return f"{part:.0f} of {whole:.0f}, {part / whole:.1%}" if whole else ""


def _prediction_row(total: pd.Series) -> dict[str, str]:
    return {
        "expected over found": f"{total['expected'] / total['found']:.3f}",
        "intervals that hold": _share(total.get("held", 0), total.get("intervals", 0)),
        f"top {TOP} of a network": f"{total['top'] / TOP / total['networks']:.1%}",
        f"top {TOP} of a quarter": f"{total['top of fold'] / TOP / FOLDS / total['networks']:.1%}",
        **{f"confirmed at {level}": _share(total[f"confirmed {level}"], total[f"flags {level}"]) for level in LEVELS},
        f"flags a network at {LEVELS[-1]}": f"{total[f'flags {LEVELS[-1]}'] / total['networks']:.0f}",
        "sizes covered": f"{total['sizes held'] / total['found']:.1%}",
    }


def by_amount(table: pd.DataFrame) -> pd.DataFrame:
    """Pool the networks by the quarters of the importers that are learnt from, on one partition."""
    totals = table.query("partition == 0").groupby(["model", "quarters"], sort=False).sum(numeric_only=True)
    return totals.apply(_prediction_row, axis=1, result_type="expand")


def by_commodity(table: pd.DataFrame) -> pd.DataFrame:
    """Pool the partitions, with a quarter withheld."""
    table = table[(table["model"] == PLAIN) & (table["quarters"] == FOLDS - 1)]
    totals = table.groupby("commodity", sort=False).sum(numeric_only=True)
    totals.loc["all"] = table.sum(numeric_only=True)
    return totals.apply(_prediction_row, axis=1, result_type="expand")


def draw(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    ranking, counts = figure.subplots(1, 2)
    amounts = ["none", "a quarter", "half", "three quarters"]
    commodities = table[(table["model"] == PLAIN) & (table["partition"] == 0)].groupby("commodity", sort=False)
    for colour, marker, (commodity, rows) in zip(COLOURS, "os^D", commodities, strict=False):
        style = {"color": colour, "marker": marker, "label": commodity}
        means = rows.groupby("quarters").mean(numeric_only=True)
        ranking.plot(amounts, np.array([means["top by pi"].iloc[0], *means["top"]]) / TOP, **style)
        counts.plot(amounts[1:], means["expected"] / means["found"], **style)
    ranking.set(title=f"The top {TOP} zeros that are confirmed", xlabel="Importers learnt from", ylim=(0, 1))
    counts.set(title="Expected over found flows", xlabel="Importers learnt from", ylim=(0.5, 1.5))
    counts.axhline(1, color=COLOURS[-1], lw=0.8, ls="--")
    figure.legend(*ranking.get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return figure


def _exporters_omission(reports: TwoReports, rng: np.random.Generator) -> pd.Series:
    return pd.Series(np.median(reporters.omission(reports, "exporter", rng), axis=0), reports.flows.rows.labels)


def _halves(network: Network) -> Records:
    rng = _rng(network)
    reports = _real(network, PLAIN)[0]
    splits = [
        [_exporters_omission(_without(reports, half), rng) for half in _parts(reports, 2, rng)] for _ in range(SPLITS)
    ]
    return [{"between": f"halves, {network[1]}", "correlation": one.corr(other, "spearman")} for one, other in splits]


def stability(folder: Path) -> pd.DataFrame:
    """Return rank correlations of the exporters' omission, between halves of the importers and between years."""
    halves = repeat("halves of the importers", _halves, [each for each in networks(folder) if each[1] in COMMODITIES])
    wood = [_exporters_omission(_real(each, PLAIN)[0], _rng(each)) for each in networks(folder) if each[1] == "wood"]
    years = pd.DataFrame({"correlation": [one.corr(other, "spearman") for one, other in pairwise(wood)]})
    table = pd.concat([halves, halves.assign(between="halves, all three"), years.assign(between="years of wood")])
    return table.groupby("between", sort=False)["correlation"].agg(["mean", "min", "max"])


def _simulated(seed: int) -> Records:
    data = censar.data.demo_panel(seed, countries=SIMULATED_COUNTRIES, years=1, mirror=True)
    flows = censar.Model(data.formula, data.panel).specification.flows
    reports = TwoReports(flows, data.panel.frame()["mirror"].to_numpy())
    table = reporters.assess(reports, np.random.default_rng(seed)).table()
    records = []
    for side, name in product(flows.rows.sides, ("omission", "gap")):
        held = data.reporters[name].between(table[f"{name}_lower"], table[f"{name}_upper"])
        records.append({"of": name, "side": side, "coverage": held[table[name].notna() & (table.side == side)].mean()})
    return records


def _with_figures(flows: Flows, figures: Array) -> Flows:
    return replace(flows, y=np.log(np.where(figures > 0, figures, np.nan)))


def coverage() -> pd.DataFrame:
    table = repeat("simulated reporters", _simulated, range(SIMULATIONS))
    return table.groupby(["of", "side"], sort=False)["coverage"].agg(with_error).to_frame()


def _tampered(item: tuple[Network, int]) -> Records:
    """Erase half of one exporter's flows, or cut them all to a tenth, and return its rank."""
    network, trial = item
    rng = _rng(network, trial)
    reports = _real(network, PLAIN)[0]
    flows = reports.flows
    exporter = rng.choice(np.flatnonzero(flows.rows.margins(flows.reported)[0] >= MIN_FLOWS))
    own = np.flatnonzero(flows.reported & (flows.rows.exporter == exporter))
    erased = reports.own.copy()
    erased[rng.choice(own, len(own) // 2, replace=False)] = 0
    cut = reports.own.copy()
    cut[own] /= 10
    omission = reporters.omission(replace(reports, flows=_with_figures(flows, erased)), "exporter", rng)
    gap = reporters.gaps(replace(reports, flows=_with_figures(flows, cut)), rng)["exporter"]
    medians = {"half erased": np.median(omission, axis=0), "cut to a tenth": -np.median(gap, axis=0)}
    return [{"commodity": network[1], **{name: np.sum(each >= each[exporter]) for name, each in medians.items()}}]


def tampering(folder: Path) -> pd.DataFrame:
    items = [(each, trial) for each in networks(folder) for trial in range(TRIALS if each[1] in COMMODITIES else 1)]
    ranks = repeat("tampered exporters", _tampered, items)
    ranks = pd.concat([ranks, ranks.assign(commodity="all")]).groupby("commodity", sort=False)
    return ranks.agg(lambda rank: f"top three in {(rank <= 3).sum()} of {len(rank)}, worst rank {rank.max()}")


def _seconds(reports: TwoReports, score: Array, X: Array) -> float:
    """Return the CPU time of all three tables and the self-check."""
    rng = np.random.default_rng(1)
    start = time.process_time()
    reporters.assess(reports, rng).table()
    missing = uncovered.assess(reports, score, X, rng)
    missing.table()
    missing.hidden_flows()
    return time.process_time() - start


def _world(folder: Path) -> tuple[TwoReports, Array, Array]:
    """Return the arms trade of all countries. A side that lists no partner did not report."""
    table = pd.read_csv(folder / "arms_2003_world.csv").rename(columns={"exporter_report": "value"})
    panel = censar.read_flows(table, value_column="value", missing="zero", reported_by="exporter")
    imports = table.pivot(index="exporter", columns="importer", values="importer_report").dropna(axis=1, how="all")
    imports = imports.reindex(pd.Index(panel.labels, name="exporter")).fillna(0)
    return _inputs(
        censar.Model("value ~ 1", panel).fit("ep", seed=1, progress=False),
        imports.stack().rename("mirror").reset_index(),
    )


def cost(folder: Path) -> pd.DataFrame:
    """Time one network of each commodity with a quarter of the importers silent, and a simulated year."""
    cases = {}
    for commodity, network in {each[1]: each for each in networks(folder)}.items():
        reports, score, X = _real(network, PLAIN)
        cases[commodity] = _without(reports, _parts(reports, FOLDS, _rng(network))[0]), score, X
    data = censar.data.demo_panel(countries=SIMULATED_COUNTRIES, years=1, mirror=True)
    fit = censar.Model(data.formula, data.panel).fit("ep", seed=1, progress=False)
    cases["simulated"] = _inputs(fit, data.panel.frame())
    records = [(name, case[0].flows.rows.n, _seconds(*case)) for name, case in cases.items()]
    return pd.DataFrame(records, columns=["network", "countries", "CPU seconds"])


def world(folder: Path) -> pd.DataFrame:
    case = _world(folder)
    total = predict_withheld(*case, np.random.default_rng(1))
    return pd.DataFrame([_prediction_row(total) | {"CPU seconds": _seconds(*case)}])
