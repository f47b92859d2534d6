"""A process that times fits on request, with whichever censar it imports. Requests and answers are lines of JSON."""

import json
import sys
import time
import warnings
from functools import cache
from typing import Any

from reports.benchmark.cases import CASES

OPTIONS: dict[str, dict[str, Any]] = {"gibbs": {"cores": 1}, "nuts": {"cores": 1}}
SHORTEST = {"mcem": {"max_iterations": 1}, "ep": {"max_iterations": 1}, "gibbs": {"draws": 10, "tune": 1}}
SHORTEST["nuts"] = {"draws": 10, "tune": 10}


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


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        print(json.dumps(timed_fit(**json.loads(line))), flush=True)
