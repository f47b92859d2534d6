"""Speed and memory. Run ``python -m reports.benchmark [real] [growth] [commands]`` on an idle machine.

The real networks come from ``censar.data.load_paper``.
"""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
import psutil

from reports.study import publish

PAGE = Path(__file__).parent / "README.md"


def _timings(*arguments: Any) -> Any:
    command = [sys.executable, "-m", "reports.benchmark.timings", *map(str, arguments)]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


def real() -> None:
    found = _timings("real")
    ours = pd.DataFrame(found["ours"])
    rows = {
        "`loglik`, ms": ours.loc["loglik"] * 1e3,
        "EP with errors, s": ours.loc["ep"],
        "MCEM with errors, s": ours.loc["mcem"],
        "Gibbs, s": ours.loc["gibbs"],
        "Gibbs, smallest ESS per second": ours.loc["gibbs ess"],
        "NUTS, s": ours.loc["nuts"],
        "NUTS, smallest ESS per second": ours.loc["nuts ess"],
        "NUTS gradient, µs": ours.loc["gradient"] * 1e6,
        "Forensic bands of MCEM, s": ours.loc["mcem bands"],
        "Forensic bands of NUTS, s": ours.loc["nuts bands"],
    }
    publish(PAGE, "real", pd.DataFrame(rows).T.rename_axis("one year"))
    pairs = [
        ("spreg `ML_Lag`: one matrix, nothing censored", "spreg", "MCEM with errors", "mcem"),
        ("the same", "spreg", "EP with errors", "ep"),
        ("one dense eigenvalue log-determinant", "logdet", "a whole MCEM fit", "mcem"),
        ("one gradient of the dense PyMC model", "dense gradient", "one gradient", "gradient"),
    ]
    table = [(label, found[theirs], name, found[theirs] / ours.loc[own, "2014"]) for label, theirs, name, own in pairs]
    publish(PAGE, "baselines", pd.DataFrame(table, columns=["baseline", "CPU s", "censar", "times as fast"]))
    libraries = {name: version(name) for name in ("numpy", "numba", "pymc", "pytensor", "nutpie", "spreg")}
    publish(
        PAGE,
        "versions",
        pd.DataFrame([{"cores": os.cpu_count(), "Python": sys.version.split()[0], **libraries}]),
    )


def growth() -> None:
    found = pd.DataFrame({n: _timings("growth", n) for n in (20, 59, 190, 590)}).astype(float)
    if not found.loc["converged"].all():
        raise RuntimeError("An MCEM fit did not converge, so its time means nothing.")
    rows = {
        "dyads": found.loc["dyads"],
        "sweep, ms": found.loc["sweep"] * 1e3,
        "NUTS gradient, ms": found.loc["gradient"] * 1e3,
        "MCEM with errors, s": found.loc["mcem"],
        "EP with errors, s": found.loc["ep"],
        "forensic bands, s": found.loc["bands"],
        "peak of MCEM with bands, MB": found.loc["memory"],
    }
    table = pd.DataFrame(rows).T.rename_axis("countries")
    publish(PAGE, "growth", table.assign(**{"190 over 59": table[190] / table[59]}))
    large = _timings("large_nuts", 190)
    publish(
        PAGE,
        "large",
        pd.DataFrame([{"CPU s": large["seconds"], "peak MB": large["memory"], "smallest ESS": large["ess"]}]),
    )


def _command(*arguments: Any, **environment: str) -> dict[str, float]:
    """Run ``censar``. Return the wall time, and the peak of the memory of all its processes together."""
    command, peak, started = [sys.executable, "-m", "censar", *map(str, arguments)], 0, time.perf_counter()
    with tempfile.TemporaryFile() as log:
        process = psutil.Popen(command, env=os.environ | environment, stdout=log, stderr=log)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in [process, *process.children(True)]))
            time.sleep(0.005 if time.perf_counter() - started < 1 else 0.25)
        if process.returncode:
            log.seek(0)
            raise RuntimeError(f"censar {arguments} ended with status {process.returncode}:\n{log.read().decode()}")
    return {"wall s": time.perf_counter() - started, "peak MB": peak / 2**20}


def commands() -> None:
    rows = {}
    with tempfile.TemporaryDirectory() as name:
        work = Path(os.environ.get("CENSAR_BENCHMARK_OUT", name))
        caches = {"NUMBA_CACHE_DIR": f"{name}/numba", "PYTENSOR_FLAGS": f"base_compiledir={name}/pytensor"}
        rows["`censar --help`"] = _command("--help")
        runs = {
            "`censar demo`, cold": ["demo"],
            "`censar demo`": ["demo"],
            "`censar replicate --method mcem`": ["replicate", "--method", "mcem"],
            "`censar replicate`": ["replicate"],
        }
        for number, (label, arguments) in enumerate(runs.items()):
            out = work / str(number)
            rows[label] = _command(*arguments, "--out", out, **caches)
            rows[label]["report MB"] = (out / "report.html").stat().st_size / 2**20
            rows[label]["folder MB"] = sum(path.stat().st_size for path in out.rglob("*")) / 2**20
    publish(PAGE, "commands", pd.DataFrame(rows).T.rename_axis("command"))


if __name__ == "__main__":
    for part in sys.argv[1:] or ("real", "growth", "commands"):
        {"real": real, "growth": growth, "commands": commands}[part]()
