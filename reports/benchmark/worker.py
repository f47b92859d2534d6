"""A process that times fits on request, with whichever censar it imports. Requests and answers are lines of JSON."""

import json
import os
import subprocess
import sys
import time
import warnings
from functools import cache
from typing import Any

from reports.benchmark.cases import CASES

ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
OPTIONS: dict[str, dict[str, Any]] = {"gibbs": {"cores": 1}, "nuts": {"cores": 1}}
SHORTEST = {  # the options of a fit that only compiles
    "mcem": {"max_iterations": 1},
    "ep": {"max_iterations": 1},
    "gibbs": {"draws": 10, "tune": 1},
    "nuts": {"draws": 10, "tune": 10},
}


@cache
def _compiled(case: str, method: str) -> None:
    """Run the shortest fit, so that compiling is not timed."""
    CASES[case]().fit(method, seed=0, progress=False, **SHORTEST[method])


def timed_fit(case: str, method: str, seed: int, bands: bool) -> dict[str, Any]:
    """Return the CPU seconds of a fit of a new model, its smallest ESS, and the seconds of its forensic bands."""
    _compiled(case, method)
    model = CASES[case]()
    started = time.process_time()
    fit = model.fit(method, seed=seed, progress=False, **OPTIONS.get(method, {}))
    result = {"seconds": time.process_time() - started, "converged": fit.converged}
    if method in OPTIONS:
        result["ess"] = fit.summary()["ess"].min()
    if bands:
        started = time.process_time()
        fit.forensic()
        result["bands"] = time.process_time() - started
    return result


def started(**variables: str) -> subprocess.Popen:
    """Start a worker on one thread, with these variables of the environment."""
    command = [sys.executable, "-m", "reports.benchmark.worker"]
    environment = os.environ | ONE_THREAD | variables
    return subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def ask(worker: subprocess.Popen, **request: Any) -> dict[str, Any]:
    """Have a worker call `timed_fit`."""
    print(json.dumps(request), file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        print(json.dumps(timed_fit(**json.loads(line))), flush=True)
