"""What two reports can find. Run ``python -m reports.validation.two_reports FOLDER [PART ...]``.

FOLDER holds the Comtrade extracts that the page describes. They may not be passed on, so censar does not ship them.
"""

import argparse
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import censar
from censar.common.arrays import Array
from censar.forensics import probabilities, reporters, uncovered
from censar.forensics.flags import within_fdr
from censar.forensics.simulated_reports import draw_reports
from censar.forensics.two_reports import TwoReports
from censar.models.flows import Flows
from reports.study import markdown, repeat, with_error
from reports.validation.__main__ import FILES, GRAVITY

Network = tuple[Path, str, int]
Records = list[dict[str, Any]]

COMMODITIES = ("arms", "gems", "cereals")
FOLDS = 4
PARTITIONS = 5
TOP = 20
LEVELS = (0.2, 0.3)
SPLITS = 10
SIMULATIONS = 80
SIMULATED_COUNTRIES = 59
TRIALS = 10  # for each commodity, and for wood one a year
MIN_FLOWS = 20  # of an exporter that is tampered with


@cache
def _panel(folder: Path, commodity: str) -> Any:
    return censar.read_flows(folder / FILES[commodity])


def networks(folder: Path) -> list[Network]:
    return [(folder, commodity, year) for commodity in FILES for year in _panel(folder, commodity).years]


def _fit(model: censar.Model, table: pd.DataFrame) -> tuple[TwoReports, Array, Array]:
    """Return the two reports, and the scores and covariates of a fit to the first."""
    fitted = model.fit("ep", seed=1, progress=False).fitted
    mirror = pd.DataFrame(fitted.flows.rows.columns).merge(table, how="left")["mirror"].to_numpy(float)
    score = probabilities.mean_score(probabilities.scores(fitted.family, fitted.draws, "predictive"))
    return TwoReports(fitted.flows, mirror), score, fitted.family.covariates[0].X


@cache
def _real(network: Network) -> tuple[TwoReports, Array, Array]:
    folder, commodity, year = network
    panel = _panel(folder, commodity)
    return _fit(censar.Model(GRAVITY, panel, year=year), panel.frame(year))


def _rng(network: Network, *more: int) -> np.random.Generator:
    return np.random.default_rng([*network[1].encode(), network[2], *more])


def _withheld(reports: TwoReports, parts: int, rng: np.random.Generator) -> Iterator[TwoReports]:
    """Yield the reports without each of some equal parts of the reporting importers."""
    importer = reports.flows.rows.ends[1]
    for part in np.array_split(rng.permutation(np.unique(importer[reports.covered])), parts):
        yield replace(reports, evidence=np.where(np.isin(importer, part), np.nan, reports.evidence))


def predict_withheld(reports: TwoReports, score: Array, X: Array, rng: np.random.Generator) -> pd.Series:
    """Predict each quarter of the importers from the others, and compare with what they report."""
    totals = []
    zeros = []
    for rest in _withheld(reports, FOLDS, rng):
        missing = uncovered.assess(rest, score, X, rng, check=False)
        withheld = missing.uncovered & reports.covered
        table = missing.table().assign(mirror=reports.evidence, found=reports.evidence > 0)[withheld]
        found = table["found"].sum()
        whole = missing.hidden_flows().iloc[0]
        total = {"expected": table["p_hidden"].sum(), "found": found}
        if (withheld == missing.uncovered).all():
            total |= {"intervals": 1, "held": whole.hidden_lower <= whole.confirmed + found <= whole.hidden_upper}
        total["sizes held"] = table["mirror"].between(table["size_lower"], table["size_upper"]).sum()
        total["top of fold"] = table.nlargest(TOP, "p_hidden")["found"].sum()
        for level in LEVELS:
            flagged = within_fdr(table["p_hidden"].to_numpy(), level)
            total |= {f"flags {level}": flagged.sum(), f"confirmed {level}": table["found"][flagged].sum()}
        totals.append(total)
        zeros.append(table)
    top = pd.concat(zeros).nlargest(TOP, "p_hidden")["found"].sum()
    return pd.Series({"networks": 1, "top": top, **pd.DataFrame(totals).astype(float).sum()})


def _predict_real(item: tuple[Network, int]) -> Records:
    network, partition = item
    total = predict_withheld(*_real(network), _rng(network, partition))
    return [{"commodity": network[1], "partition": f"partition {partition + 1}", **total}]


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


def withholding(folder: Path) -> pd.DataFrame:
    """Pool the results by commodity, by random partition of the importers into quarters, and over all."""
    table = repeat("withheld importers", _predict_real, product(networks(folder), range(PARTITIONS)))
    totals = pd.concat(table.groupby(key, sort=False).sum(numeric_only=True) for key in ("commodity", "partition"))
    totals.loc["all"] = table.sum(numeric_only=True)
    return totals.apply(_prediction_row, axis=1, result_type="expand").rename_axis("networks")


def _exporters_omission(reports: TwoReports, rng: np.random.Generator) -> pd.Series:
    return pd.Series(np.median(reporters.omission(reports, "exporter", rng), axis=0), reports.flows.rows.labels)


def _halves(network: Network) -> Records:
    rng = _rng(network)
    splits = [[_exporters_omission(half, rng) for half in _withheld(_real(network)[0], 2, rng)] for _ in range(SPLITS)]
    return [{"between": f"halves, {network[1]}", "correlation": one.corr(other, "spearman")} for one, other in splits]


def stability(folder: Path) -> pd.DataFrame:
    """Return rank correlations of the exporters' omission, between halves of the importers and between years."""
    halves = repeat("halves of the importers", _halves, [each for each in networks(folder) if each[1] in COMMODITIES])
    wood = [_exporters_omission(_real(each)[0], _rng(each)) for each in networks(folder) if each[1] == "wood"]
    years = pd.DataFrame({"correlation": [one.corr(other, "spearman") for one, other in pairwise(wood)]})
    table = pd.concat([halves, halves.assign(between="halves, all three"), years.assign(between="years of wood")])
    return table.groupby("between", sort=False)["correlation"].agg(["mean", "min", "max"])


def _simulated(seed: int) -> Records:
    data = censar.data.demo_panel(seed, countries=SIMULATED_COUNTRIES, years=1)
    flows = censar.Model(data.formula, data.panel).specification.flows
    rng = np.random.default_rng(seed).spawn(1)[0]  # the panel's own stream would tie the reporters to their sizes
    drawn = draw_reports(flows.rows, np.nan_to_num(flows.to_units(flows.y)), rng, silent_share=0.2)
    reports = TwoReports(_with_figures(flows, drawn.exporter), drawn.importer)
    table = reporters.assess(reports, rng).table()
    records = []
    for side, name in product(flows.rows.sides, ("omission", "gap")):
        held = drawn.truth[name].between(table[f"{name}_lower"], table[f"{name}_upper"])
        records.append({"of": name, "side": side, "coverage": held[table[name].notna() & (table.side == side)].mean()})
    return records


def _with_figures(flows: Flows, figures: Array) -> Flows:
    return replace(flows, y=np.log(np.where(figures > 0, figures, np.nan)))


def coverage(folder: Path) -> pd.DataFrame:
    table = repeat("simulated reporters", _simulated, range(SIMULATIONS))
    return table.groupby(["of", "side"], sort=False)["coverage"].agg(with_error).to_frame()


def _tampered(item: tuple[Network, int]) -> Records:
    """Erase half of one exporter's flows, or cut them all to a tenth, and return its rank."""
    network, trial = item
    rng = _rng(network, trial)
    reports = _real(network)[0]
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
    return _fit(censar.Model("value ~ 1", panel), imports.stack().rename("mirror").reset_index())


def cost(folder: Path) -> pd.DataFrame:
    """Time one network of each commodity with a quarter of the importers silent, and a simulated year."""
    cases = {}
    for commodity, network in {each[1]: each for each in networks(folder)}.items():
        reports, score, X = _real(network)
        cases[commodity] = next(_withheld(reports, FOLDS, _rng(network))), score, X
    data = censar.data.demo_panel(countries=SIMULATED_COUNTRIES, years=1)
    table = data.panel.frame()
    rows = censar.Model(data.formula, data.panel).specification.flows.rows
    drawn = draw_reports(rows, table["value"].to_numpy(), np.random.default_rng(1), silent_share=1 / FOLDS)
    table = table.assign(value=drawn.exporter, mirror=drawn.importer)
    cases["simulated"] = _fit(censar.Model(data.formula, table), table)
    records = [(name, case[0].flows.rows.n, _seconds(*case)) for name, case in cases.items()]
    return pd.DataFrame(records, columns=["network", "countries", "CPU seconds"])


def world(folder: Path) -> pd.DataFrame:
    case = _world(folder)
    total = predict_withheld(*case, np.random.default_rng(1))
    return pd.DataFrame([_prediction_row(total) | {"CPU seconds": _seconds(*case)}])


PARTS = {part.__name__: part for part in (withholding, stability, coverage, tampering, cost, world)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=f"any of {', '.join(PARTS)}; all by default")
    arguments = parser.parse_args()
    for name in arguments.parts:
        print(f"\n{name}\n{markdown(PARTS[name](arguments.folder))}", flush=True)


if __name__ == "__main__":
    main()
