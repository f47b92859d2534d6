"""The benchmark's tables of warm timings. Each part returns its tables by the name of their place on a page."""

import json
import os
import subprocess
import sys
from importlib.metadata import version
from typing import Any

import pandas as pd

from reports.benchmark.worker import ONE_THREAD

Tables = dict[str, pd.DataFrame]

LIBRARIES = ("numpy", "numba", "pymc", "pytensor", "nutpie", "spreg")
COUNTRIES = (20, 59, 190)
MAX_COUNTRIES = 590


def _measure(*arguments: Any) -> Any:
    """Run a group of timings in a process of its own, on one thread."""
    command = [sys.executable, "-m", "reports.benchmark.timings", *map(str, arguments)]
    return json.loads(subprocess.run(command, env=os.environ | ONE_THREAD, stdout=subprocess.PIPE, check=True).stdout)


def _speed(ours: pd.Series, spreg: float, pymc: float) -> pd.DataFrame:
    """Return the README's table."""
    ml_lag = f"spreg's `ML_Lag`, with one matrix and no censoring: {spreg:.2g} s"
    tobit = f"a plain Tobit in PyMC, with no network effect: {pymc:.0f}"
    rows = [
        ("MCEM with standard errors", f"{ours['mcem']:.2g} s", ml_lag, spreg / ours["mcem"]),
        ("EP with standard errors", f"{ours['ep']:.2g} s", "the same", spreg / ours["ep"]),
        ("Gibbs", f"{ours['gibbs ess']:,.0f} effective draws a second", tobit, ours["gibbs ess"] / pymc),
        ("NUTS", f"{ours['nuts ess']:,.0f} effective draws a second", "the same", ours["nuts ess"] / pymc),
    ]
    return pd.DataFrame(rows, columns=["method", "speed", "a peer in the same run", "times as fast"])


def real() -> Tables:
    times = _measure("real")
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
        ("one dense eigenvalue log-determinant", "logdet", "a whole MCEM fit", "mcem"),
        ("one gradient of the dense PyMC model", "dense gradient", "one gradient", "gradient"),
    ]
    baselines = [(label, times[other], name, times[other] / ours.loc[key, "2014"]) for label, other, name, key in pairs]
    versions = {"cores": os.cpu_count(), "Python": sys.version.split()[0]} | {name: version(name) for name in LIBRARIES}
    return {
        "real": pd.DataFrame(rows).T.rename_axis("one year"),
        "baselines": pd.DataFrame(baselines, columns=["baseline", "CPU s", "censar", "times as fast"]),
        "versions": pd.DataFrame([versions]),
        "speed": _speed(ours["2014"], times["spreg"], times["pymc ess"]),
    }


def weights() -> Tables:
    names = {"seconds": "CPU s", "ess": "smallest ESS", "converged": "converged"}
    return {"weights": pd.DataFrame([_measure("with_weights")]).rename(columns=names)}


def countries() -> Tables:
    times = pd.DataFrame.from_dict(_measure("countries"), orient="index")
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


def _growth(countries: int) -> dict[str, float]:
    times = _measure("growth", countries)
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


def growth() -> Tables:
    table = pd.DataFrame({countries: _growth(countries) for countries in COUNTRIES}).rename_axis("countries")
    return {
        "growth": table.assign(**{"190 over 59": table[190] / table[59]}),
    }


def large() -> Tables:
    nuts = _measure("large_nuts", max(COUNTRIES))
    return {
        "largest": pd.DataFrame([_growth(MAX_COUNTRIES)]),
        "large": pd.DataFrame([{"CPU s": nuts["seconds"], "peak MB": nuts["memory"], "smallest ESS": nuts["ess"]}]),
    }
