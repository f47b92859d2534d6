"""This checkout against the last release, timed in turn. Each figure is the median of three runs."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from reports.benchmark.cases import PLACES, YEARS
from reports.benchmark.commands import run_command
from reports.benchmark.worker import ask, started

RELEASE = "12aa82b"
SEEDS = (1, 2, 3)
QUICK = ("mcem", "ep")
ALL = (*QUICK, "gibbs", "nuts")
FITS = {
    **dict.fromkeys(map(str, YEARS), ALL),
    "2014, hurdle": ALL,
    "2014, incomplete": ALL,
    "Boston": QUICK,
    "Lucas County": ("mcem",),
    "Katrina": ("gibbs",),
    "small economies": QUICK,
    "all economies": QUICK,
    "190 invented countries": QUICK,
    **{f"{rows:,} places": ("mcem",) for rows in PLACES},
}
TASKS = [(case, method) for case, methods in FITS.items() for method in methods]
COMMANDS = {  # each ends with the folder
    "the release's demonstration, cold": ["reports.benchmark.demo"],
    "the release's demonstration": ["reports.benchmark.demo"],
    "`censar replicate`": ["censar", "replicate", "--out"],
}


@contextmanager
def _environments() -> Iterator[dict[str, dict[str, str]]]:
    """Yield the variables under which Python imports the release, and those for this checkout."""
    archive = subprocess.run(["git", "archive", RELEASE], capture_output=True, check=True).stdout
    with tempfile.TemporaryDirectory() as name, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(name, filter="data")
        for package in ("models", "inference"):
            Path(name, package).rename(Path(name, "src", "censar", package))
        source = os.environ.get("CENSAR_RELEASE_SOURCE", f"{name}/src")  # one that is compiled already
        yield {"release": {"PYTHONPATH": source}, "now": {}}


def _side_by_side(runs: pd.DataFrame, keys: list[str], column: str) -> pd.DataFrame:
    medians = runs.dropna(subset=column).groupby([*keys, "version"], sort=False)[column].median()
    table = medians.unstack(sort=False)[["release", "now"]]
    return table.assign(ratio=table["now"] / table["release"]).rename_axis(columns=None)


def timed_in_turn(tasks: list[tuple[str, str]]) -> list[dict[str, Any]]:
    rows = []
    with _environments() as environments, ExitStack() as stack:
        workers = {version: stack.enter_context(started(**variables)) for version, variables in environments.items()}
        for (case, method), seed in product(tasks, SEEDS):
            request = {"case": case, "method": method, "seed": seed, "bands": method == "mcem" and case.isdecimal()}
            for version, worker in workers.items():
                rows.append(request | {"bands": None, "version": version} | ask(worker, **request))
                print(rows[-1], file=sys.stderr, flush=True)
    return rows


def fits() -> dict[str, pd.DataFrame]:
    return tables_of(timed_in_turn(TASKS))


def tables_of(rows: list[dict[str, Any]]) -> dict[str, pd.DataFrame]:
    runs = pd.DataFrame(rows).astype({"bands": float})
    runs["rate"] = runs["ess"] / runs["seconds"]
    seconds = _side_by_side(runs[runs["method"].isin(QUICK)], ["case", "method"], "seconds")
    places = seconds.xs("mcem", level="method").filter(like="places", axis=0)[["release", "now"]]
    return {
        "release seconds": seconds,
        "release draws": _side_by_side(runs, ["case", "method"], "rate"),
        "release bands": _side_by_side(runs, ["case"], "bands"),
        "release places": (places / places.shift()).dropna(),
    }


def whole_commands() -> dict[str, pd.DataFrame]:
    """Each repeat starts with empty caches, which its first command fills."""
    rows = []
    with _environments() as environments, tempfile.TemporaryDirectory() as name:
        for repeat, (version, variables) in ((seed, each) for seed in SEEDS for each in environments.items()):
            work = Path(name, f"{version}-{repeat}")
            caches = {"NUMBA_CACHE_DIR": f"{work}/numba", "PYTENSOR_FLAGS": f"base_compiledir={work}/pytensor"}
            for number, (label, arguments) in enumerate(COMMANDS.items()):
                measured = run_command(*arguments, work / str(number), **variables, **caches)
                rows.append({"command": label, "version": version} | measured)
                print(rows[-1], file=sys.stderr, flush=True)
    return {"release commands": _side_by_side(pd.DataFrame(rows), ["command"], "wall s")}
