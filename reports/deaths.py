"""Kill a worker, or the command itself, at seeded moments of real runs. Writes the tables of ``deaths.md``."""

import multiprocessing
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil

import censar
from reports.study import publish
from tests.support.deaths import is_alive, loopback_cluster

PAGE = Path(__file__).with_suffix(".md")
KILLS = 50
SIGNALS = 5
WORKERS = 2
YEARS = 2
METHODS = ("mcem", "ep")
FITS = YEARS * len(METHODS)
PATIENCE = 300  # seconds, after which a run counts as hanging
POLL_SECONDS = 0.02
DEMO = censar.data.demo_panel(countries=12, years=YEARS)


def wait_until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(POLL_SECONDS)


def saved(folder: Path) -> int:
    return len(list(folder.glob("fits/*.nc")))


def run(folder: Path | None, **where: Any) -> censar.Results:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", censar.FitWarning)
        return censar.fit_panel(
            DEMO.formula, DEMO.panel, methods=METHODS, out=folder, report=False, progress=False, **where
        )


def _workers(cluster: Any) -> list[int]:
    """Return the process ids of the cluster's workers, or of this process's own, which loky names."""
    if cluster:
        return sorted(nanny.pid for nanny in cluster.workers.values() if nanny.pid)
    return sorted(child.pid for child in multiprocessing.active_children() if "Loky" in child.name)


def _kill_one(folder: Path, seed: int, fit_seconds: float, cluster: Any) -> bool:
    """Kill a worker after a random number of saved fits and a random share of the next. Say if the run was still on."""
    rng = np.random.default_rng(seed)
    fits, share = divmod(rng.uniform(0, FITS - 1), 1)
    wait_until(lambda: (folder / "run.json").exists() and saved(folder) >= fits and _workers(cluster))
    moment = time.monotonic() + share * fit_seconds
    wait_until(lambda: time.monotonic() > moment or saved(folder) >= FITS - 1)  # any later, and the run may be over
    psutil.Process(int(rng.choice(_workers(cluster)))).kill()
    return saved(folder) < FITS


def kill_workers(seeds: Iterable[int], home: Path, cluster: Any = None) -> pd.DataFrame:
    """Return a row for each run in which a worker was killed. A run that hangs ends the study with a traceback."""
    where = {"scheduler": cluster.scheduler_address} if cluster else {"jobs": WORKERS}
    start = time.monotonic()
    undisturbed = run(None, jobs=1)
    fit_seconds = (time.monotonic() - start) / FITS
    rows = []
    for seed in seeds:
        folder = home / str(seed)
        if cluster:
            wait_until(lambda: len(cluster.scheduler.workers) == WORKERS)
        start = time.monotonic()
        with ThreadPoolExecutor(1) as killer, _limited(PATIENCE):
            during = killer.submit(_kill_one, folder, seed, fit_seconds, cluster)
            results = run(folder, **where)
        row = {"seed": seed, "during": during.result(), "seconds": time.monotonic() - start}
        row["lost"] = int(results.status["failed"].sum())
        row["saved"] = sum(fit.summary().equals(undisturbed.fits[key].summary()) for key, fit in results.fits.items())
        print(row, file=sys.stderr, flush=True)
        rows.append(row)
    return pd.DataFrame(rows)


@contextmanager
def _limited(seconds: int) -> Iterator[None]:
    def give_up(*_: Any) -> None:
        raise SystemExit(f"The run still waits after {seconds} s.")

    previous = signal.signal(signal.SIGALRM, give_up)
    signal.alarm(seconds)
    try:
        yield
    finally:
        signal.alarm(0)
        signal.signal(signal.SIGALRM, previous)


def stop_command(stop: signal.Signals, seed: int, folder: Path) -> dict[str, float]:
    """Signal the command alone, at a random moment. Return its number of children, and how long the last lived on."""
    rng = np.random.default_rng(seed)
    folder.mkdir()
    flows = pd.concat({year: DEMO.panel.frame(year) for year in DEMO.panel.years}, names=["year"]).reset_index(0)
    flows.to_csv(folder / "flows.csv", index=False)
    model = ["--formula", DEMO.formula, "--method", "gibbs,ep", "--jobs", str(WORKERS)]
    command = [sys.executable, "-m", "censar", "fit", folder / "flows.csv", *model, "--out", folder / "run"]
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        fits = rng.integers(FITS - 1)
        wait_until(lambda: len(process.children()) > WORKERS and saved(folder / "run") >= fits)
        time.sleep(rng.uniform())
        children = process.children(recursive=True)
        process.send_signal(stop)
        start = time.monotonic()
        wait_until(lambda: not any(map(is_alive, children)))
        return {"children": len(children), "seconds": time.monotonic() - start}


def _kills(home: Path, cluster: Any = None) -> pd.DataFrame:
    runs = kill_workers(range(KILLS), home, cluster)
    summary = {
        "runs that ended": len(runs),
        "killed before the last fit was saved": runs["during"].sum(),
        "lost no fit": (runs["lost"] == 0).sum(),
        "lost one": (runs["lost"] == 1).sum(),
        "all others saved and right": (runs["saved"] == FITS - runs["lost"]).sum(),
        "longest run, s": runs["seconds"].max(),
    }
    return pd.DataFrame([summary])


def _kills_on_dask(home: Path) -> pd.DataFrame:
    with loopback_cluster(WORKERS) as cluster:
        return _kills(home, cluster)


def _signals(home: Path) -> pd.DataFrame:
    rows = [
        {"signal": stop.name} | stop_command(stop, seed, home / f"{stop.name}-{seed}")
        for stop in (signal.SIGTERM, signal.SIGKILL)
        for seed in range(SIGNALS)
    ]
    columns = {"runs": ("seconds", "size"), "children": ("children", "sum"), "longest life, s": ("seconds", "max")}
    return pd.DataFrame(rows).groupby("signal", sort=False).agg(**columns)


PARTS = {"processes": _kills, "dask": _kills_on_dask, "signals": _signals}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        with tempfile.TemporaryDirectory() as name:
            publish(PAGE, part, PARTS[part](Path(name)))
