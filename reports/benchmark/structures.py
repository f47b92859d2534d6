"""Warm timings of the other structures and families: ``python -m reports.benchmark.structures GROUP [ROWS]``.

The result is printed as JSON. Times are CPU seconds. The real data are those that the tests read.
"""

import contextlib
import io
import json
import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

import censar
from censar.data import paper
from censar.models import sweeps
from reports.benchmark.timings import median, peak, timed

SHARED = Path(os.environ.get("CENSAR_SHARED", Path(__file__).resolve().parents[3] / "shared"))
REFERENCE = SHARED / "reference" / "weights"
BOSTON = (
    "CMEDV ~ CRIM + ZN + INDUS + CHAS + I(NOX**2) + I(RM**2) + AGE + log(DIS) + log(RAD) + TAX + PTRATIO + B"
    " + log(LSTAT)"
)
LUCAS = "price ~ age + I(age**2) + I(age**3) + log(lotsize) + rooms + log(TLA) + beds + C(syear)"
YEAR = 2005
KEPT_PAIRS = 0.85  # of the year's, in the incomplete network
NEIGHBOURS = 5
SEEDS = (1, 2, 3)


def _from_tables(name: str, formula: str, **settings: Any) -> Callable[[], censar.Model]:
    """Return what makes a reference's model from its two tables, which are read from disk only once."""
    table = pd.read_csv(REFERENCE / f"{name}.csv")
    links = pd.read_csv(REFERENCE / f"{name}_weights.csv")
    return lambda: censar.Model(formula, table, unit="id", weights={"lag": censar.read_weights(links)}, **settings)


def _seconds(model: Callable[[], censar.Model], method: str, **options: Any) -> float:
    def fit() -> None:
        if not model().fit(method, seed=1, progress=False, **options).converged:
            raise RuntimeError(f"A fit by {method} did not converge, so its time means nothing.")

    fit()
    return median(fit, 3)


def _draws_per_second(model: censar.Model) -> float:
    """Return the slowest parameter's effective draws per CPU second by Gibbs, as the median over the seeds."""
    model.fit("gibbs", seed=0, draws=10, cores=1, progress=False)
    runs = [timed(lambda seed=seed: model.fit("gibbs", seed=seed, cores=1, progress=False)) for seed in SEEDS]
    return float(np.median([fit.summary()["ess"].min() / seconds for seconds, fit in runs]))


def lucas() -> dict[str, float]:
    model = _from_tables("lucas", LUCAS, threshold=-np.inf)
    W = model().specification.family.structure.user_weights["lag"]
    A = sparse.csc_array(sparse.eye_array(W.shape[0]) - W / 2)
    return {"censar": _seconds(model, "mcem"), "LU": median(lambda: splu(A), 9)}


def boston() -> dict[str, float]:
    import libpysal
    import spreg

    model = _from_tables("boston", BOSTON, threshold=-np.inf, upper=50)
    built = model()
    equation = built.specification.family.existence
    w = libpysal.weights.WSP(sparse.csr_matrix(equation.structure.user_weights["lag"])).to_W(silence_warnings=True)

    def by_spreg() -> None:
        with contextlib.redirect_stdout(io.StringIO()):
            spreg.ML_Lag(equation.filled[:, None], equation.X[:, 1:], w)

    by_spreg()
    return {"spreg": median(by_spreg), **{method: _seconds(lambda: built, method) for method in ("mcem", "ep")}}


def katrina() -> dict[str, float]:
    formula = json.loads((REFERENCE / "katrina.json").read_text())["fixture"]["formula"]
    return {"gibbs ess": _draws_per_second(_from_tables("katrina", formula, family="probit")())}


def one_year() -> dict[str, dict[str, float]]:
    """Time a real year as it is, with some of its pairs left out, and as a hurdle."""
    frame = censar.data.load_paper().frame(YEAR)
    thinned = censar.read_flows(frame.sample(frac=KEPT_PAIRS, random_state=1), absent="impossible")
    models = {
        "complete": censar.Model(paper.FORMULA, frame),
        "incomplete": censar.Model(paper.FORMULA, thinned),
        "hurdle": censar.Model(paper.FORMULA, frame, family="hurdle"),
    }
    times = {}
    for name, model in models.items():
        times[name] = {method: _seconds(lambda model=model: model, method) for method in ("mcem", "ep")}
        times[name] |= {"gibbs ess": _draws_per_second(model), "rows": model.specification.flows.size}
    return times


def places(rows: int) -> dict[str, float]:
    """Time a sweep and whole fits for places in the plane, half of them censored, labelled in no spatial order."""
    rng = np.random.default_rng(0)
    points = rng.random((rows, 2))
    nearest = KDTree(points).query(points, NEIGHBOURS + 1)[1][:, 1:]
    x = rng.normal(size=rows)
    z = shock = x + rng.normal(size=rows)
    for _ in range(60):
        z = z[nearest].mean(axis=1) / 2 + shock
    links = pd.DataFrame({"from": np.repeat(np.arange(rows), NEIGHBOURS), "to": nearest.ravel()})
    table = pd.DataFrame({"id": np.arange(rows), "x": x, "y": np.maximum(z, 0)})
    weights = {"lag": censar.read_weights(links, standardise=True)}
    model = censar.Model("y ~ x", table, unit="id", weights=weights, transform="identity", threshold=0)

    equation = model.specification.family.existence
    lay = sweeps.layout(equation, equation.filled)
    parameters = sweeps.kernel_parameters(equation, lay, np.array([0.5, 0, 1, 1]))
    u = np.zeros(rows)
    count = 2_000_000 // rows
    sweeps.advance(lay, parameters, u, count, rng)
    times = {"sweep": median(lambda: [sweeps.advance(lay, parameters, u, 1, rng) for _ in range(count)]) / count}
    for method, options in (("mcem", {}), ("gibbs", {"cores": 1, "chains": 2, "draws": 500})):
        times[method], fit = timed(lambda m=method, o=options: model.fit(m, seed=1, progress=False, **o))
        times[f"{method} converged"] = fit.converged
        fit.forensic()
    return times | {"memory": peak()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    group = {each.__name__: each for each in (lucas, boston, katrina, one_year, places)}[sys.argv[1]]
    print(json.dumps(group(*map(int, sys.argv[2:]))))
