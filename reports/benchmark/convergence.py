"""Every real network by MCEM, EP and Gibbs at their defaults, without country effects."""

import re
import sys
import time
from typing import Any

import pandas as pd

import censar
from reports import networks
from reports.benchmark import cases
from reports.study import repeat

SEEDS = (1, 2, 3)
NAMES = {"mcem": "MCEM", "ep": "EP", "gibbs": "Gibbs"}
SMALL = 15  # countries
WORLD = "world-wide arms"
NETWORKS = (2014, *networks.COMMODITIES, *networks.OTHERS, WORLD)
UNIDENTIFIED = re.compile(r"(\w+) is not identified")


def _verdict(fit: censar.Fit, ep: censar.Fit) -> str:
    if named := UNIDENTIFIED.search(" ".join(fit.problems)):
        return f"names `{named[1]}`"
    if not fit.converged:
        return "does not converge"
    if fit is ep or not ep.converged:
        return "converges"
    return "agrees" if censar.crosscheck(ep, fit).attrs["passed"] else "fails the cross-check"


def _compile(name: str | int) -> None:
    """Fit a few countries of the same kind of network, so that loading or compiling the kernels is not timed."""
    table = censar.data.demo_panel(countries=SMALL, years=1).panel.frame()
    undirected = name in networks.OTHERS and networks.OTHERS[name].undirected
    table = table[table["exporter"] < table["importer"]] if undirected else table
    for method in NAMES:
        censar.Model("value ~ 1", table, undirected=undirected).fit(method, seed=0, progress=False)


def one_seed(item: tuple[str | int, int]) -> list[dict[str, Any]]:
    name, seed = item
    model = cases.world_arms() if name == WORLD else networks.model(name)
    _compile(name)
    fits = {}
    rows = []
    for method in ("ep", "mcem", "gibbs"):
        started = time.process_time()
        fits[method] = model.fit(method, seed=seed, progress=False, **({"cores": 1} if method == "gibbs" else {}))
        seconds = time.process_time() - started
        row = {"network": str(name), "rows": model.specification.flows.size, "method": method, "seconds": seconds}
        rows.append(row | {"verdict": _verdict(fits[method], fits["ep"])})
        print(rows[-1], fits[method].problems, file=sys.stderr, flush=True)
    return rows


def _counted(verdicts: pd.Series) -> str:
    counts = verdicts.value_counts()
    return counts.index[0] if len(counts) == 1 else "; ".join(f"{text} ({count})" for text, count in counts.items())


def convergence() -> dict[str, pd.DataFrame]:
    runs = pd.concat(repeat(f"convergence, {name}", one_seed, [(name, seed) for seed in SEEDS]) for name in NETWORKS)
    table = runs.groupby("network", sort=False)[["rows"]].first().astype(float)
    for method, label in NAMES.items():
        own = runs[runs["method"] == method].groupby("network")
        table[label] = own["verdict"].agg(_counted)
        table[f"{label}, s"] = own["seconds"].median()
    per_row = table["MCEM, s"] / table["rows"]
    return {"convergence": table.assign(**{"MCEM a row, over 2014's": per_row / per_row["2014"]})}
