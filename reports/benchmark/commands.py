"""Wall time and memory of whole commands."""

import contextlib
import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import pandas as pd
import psutil


def run_command(*arguments: Any, **environment: str) -> dict[str, float]:
    """Run a module of Python. Return the wall time, and the peak of the memory of all its processes together."""
    command, peak, started = [sys.executable, "-m", *map(str, arguments)], 0, time.perf_counter()
    with tempfile.TemporaryFile() as log:
        process = psutil.Popen(command, env=os.environ | environment, stdout=log, stderr=log)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in [process, *process.children(True)]))
            time.sleep(0.005 if time.perf_counter() - started < 1 else 0.25)
        if process.returncode:
            log.seek(0)
            raise RuntimeError(f"{arguments} ended with status {process.returncode}:\n{log.read().decode()}")
    return {"wall s": time.perf_counter() - started, "peak MB": peak / 2**20}


def commands() -> dict[str, pd.DataFrame]:
    rows = {}
    with tempfile.TemporaryDirectory() as name:
        work = Path(os.environ.get("CENSAR_BENCHMARK_OUT", name))
        caches = {"NUMBA_CACHE_DIR": f"{name}/numba", "PYTENSOR_FLAGS": f"base_compiledir={name}/pytensor"}
        rows["`censar --help`"] = run_command("censar", "--help")
        runs = {
            "`censar demo`, cold": ["demo"],
            "`censar demo`": ["demo"],
            "`censar replicate --method mcem`": ["replicate", "--method", "mcem"],
            "`censar replicate`": ["replicate"],
        }
        for number, (label, arguments) in enumerate(runs.items()):
            out = work / str(number)
            rows[label] = run_command("censar", *arguments, "--out", out, **caches)
            rows[label]["report MB"] = (out / "report.html").stat().st_size / 2**20
            rows[label]["folder MB"] = sum(path.stat().st_size for path in out.rglob("*")) / 2**20
    return {"commands": pd.DataFrame(rows).T.rename_axis("command")}
