"""The benchmark's tables of warm timings. Each part returns its tables by the name of their place on a page."""

import json
import os
import subprocess
import sys
from importlib.metadata import version
from typing import Any

import pandas as pd

Tables = dict[str, pd.DataFrame]

LIBRARIES = ("numpy", "numba", "pymc", "pytensor", "nutpie", "spreg")
COUNTRIES = (20, 59, 190)
MAX_COUNTRIES = 590
PLACES = (10_000, 100_000)


def _measure(module: str, *arguments: Any) -> Any:
    """Run a group of timings in a process of its own, on one thread."""
    command = [sys.executable, "-m", f"reports.benchmark.{module}", *map(str, arguments)]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


def _span(values: pd.Series) -> str:
    """Return the range of the values, to two digits."""
    ends = (f"{float(f'{value:.2g}'):,g}" for value in (values.min(), values.max()))
    return " to ".join(dict.fromkeys(ends))


def _speed(ours: pd.DataFrame, spreg: float) -> pd.DataFrame:
    """Return the README's table."""
    times_as_fast = spreg / ours["2014"]
    rows = {
        "MCEM with standard errors": f"{_span(ours.loc['mcem'])} s; in 2014, {times_as_fast['mcem']:.0f} times as fast "
        "as spreg's `ML_Lag` with one matrix and no censoring",
        "EP with standard errors": f"{_span(ours.loc['ep'])} s; in 2014, {times_as_fast['ep']:.0f} times as fast",
        "Gibbs": f"{_span(ours.loc['gibbs ess'])} effective draws a second",
        "NUTS": f"{_span(ours.loc['nuts ess'])} effective draws a second",
    }
    return pd.DataFrame(rows.items(), columns=["method", "speed"])


def real() -> Tables:
    times = _measure("timings", "real")
    ours = pd.DataFrame(times["ours"])
    rows = {
        "`loglik`, ms": ours.loc["loglik"] * 1e3,
        "EP with errors, s": ours.loc["ep"],
        "MCEM with errors, s": ours.loc["mcem"],
        "Gibbs, s": ours.loc["gibbs"],
        "Gibbs, smallest ESS per second": ours.loc["gibbs ess"],
        "Gibbs, best seed over worst": ours.loc["gibbs spread"],
        "NUTS, s": ours.loc["nuts"],
        "NUTS, smallest ESS per second": ours.loc["nuts ess"],
        "NUTS, best seed over worst": ours.loc["nuts spread"],
        "NUTS gradient, µs": ours.loc["gradient"] * 1e6,
        "Forensic bands of MCEM, s": ours.loc["mcem bands"],
        "Forensic bands of NUTS, s": ours.loc["nuts bands"],
    }
    pairs = [
        ("spreg `ML_Lag`: one matrix, nothing censored", "spreg", "MCEM with errors", "mcem"),
        ("the same", "spreg", "EP with errors", "ep"),
        ("one dense eigenvalue log-determinant", "logdet", "a whole MCEM fit", "mcem"),
        ("one gradient of the dense PyMC model", "dense gradient", "one gradient", "gradient"),
    ]
    baselines = [(label, times[other], name, times[other] / ours.loc[key, "2014"]) for label, other, name, key in pairs]
    versions = {"cores": os.cpu_count(), "Python": sys.version.split()[0]} | {name: version(name) for name in LIBRARIES}
    return {
        "real": pd.DataFrame(rows).T.rename_axis("one year"),
        "baselines": pd.DataFrame(baselines, columns=["baseline", "CPU s", "censar", "times as fast"]),
        "versions": pd.DataFrame([versions]),
        "speed": _speed(ours, times["spreg"]),
    }


def hard() -> Tables:
    times = pd.DataFrame.from_dict(_measure("timings", "hard"), orient="index")
    per_dyad = times["mcem"] / times["dyads"]
    columns = {
        "dyads": times["dyads"].astype(float),
        "MCEM, s": times["mcem"],
        "per dyad, over 2014's": per_dyad / per_dyad["2014"],
        "seeds of 3 that converge": times["mcem converged"],
        "EP, s": times["ep"].where(times["ep converged"], "does not converge"),
    }
    return {"hard": pd.DataFrame(columns).rename_axis("network")}


def countries() -> Tables:
    times = pd.DataFrame.from_dict(_measure("timings", "countries"), orient="index")
    columns = {
        "dyads": times["dyads"].astype(float),
        "MCEM, s": times["mcem"],
        "MCEM, over that without": times["mcem"] / times["mcem without"],
        "EP, s": times["ep"],
        "EP, over that without": times["ep"] / times["ep without"],
        "a Gibbs iteration, ms": times["iteration"] * 1e3,
        "Gibbs, smallest ESS per second": times["gibbs ess"],
        "plain PyMC, the same": times["pymc ess"],
    }
    return {"countries": pd.DataFrame(columns).rename_axis("network")}


def structures() -> Tables:
    year = pd.DataFrame(_measure("structures", "one_year")).T
    names = {"rows": "rows", "mcem": "MCEM, s", "ep": "EP, s", "gibbs ess": "Gibbs, smallest ESS per second"}
    lucas = _measure("structures", "lucas")
    boston = _measure("structures", "boston")
    rows = {
        "Lucas County, nothing censored: reading the weights and the exact fit, s": lucas["censar"],
        "Lucas County: one sparse LU of A, s": lucas["LU"],
        "Boston, censored from above: MCEM, s": boston["mcem"],
        "Boston, censored from above: EP, s": boston["ep"],
        "Boston, nothing censored: spreg's `ML_Lag`, s": boston["spreg"],
        "Katrina, probit: Gibbs, smallest ESS per second": _measure("structures", "katrina")["gibbs ess"],
    }
    return {
        "structures": year[list(names)].rename(columns=names).rename_axis("2005"),
        "weights": pd.DataFrame(rows.items(), columns=["data and task", "measured"]),
    }


def _growth(countries: int) -> dict[str, float]:
    times = _measure("timings", "growth", countries)
    if not times["converged"]:
        raise RuntimeError("An MCEM fit did not converge, so its time means nothing.")
    return {
        "dyads": float(times["dyads"]),
        "sweep, ms": times["sweep"] * 1e3,
        "NUTS gradient, ms": times["gradient"] * 1e3,
        "MCEM with errors, s": times["mcem"],
        "EP with errors, s": times["ep"],
        "forensic bands, s": times["bands"],
        "peak of MCEM with bands, MB": times["memory"],
    }


def _places(rows: int) -> dict[str, Any]:
    times = _measure("structures", "places", rows)
    fits = {
        f"{label}, s": times[method] if times[f"{method} converged"] else f"{times[method]:.3g}, not converged"
        for label, method in (("MCEM", "mcem"), ("Gibbs", "gibbs"))
    }
    return {"places": float(rows), "sweep, ms": times["sweep"] * 1e3, **fits, "peak MB": times["memory"]}


def growth() -> Tables:
    table = pd.DataFrame({countries: _growth(countries) for countries in COUNTRIES}).rename_axis("countries")
    return {
        "growth": table.assign(**{"190 over 59": table[190] / table[59]}),
        "places": pd.DataFrame(map(_places, PLACES)),
    }


def large() -> Tables:
    nuts = _measure("timings", "large_nuts", max(COUNTRIES))
    return {
        "largest": pd.DataFrame([_growth(MAX_COUNTRIES)]),
        "large": pd.DataFrame([{"CPU s": nuts["seconds"], "peak MB": nuts["memory"], "smallest ESS": nuts["ess"]}]),
    }
