"""Warm timings, each group in a process of its own: ``python -m reports.benchmark.timings GROUP [COUNTRIES]``.

The result is printed as JSON. Times are CPU seconds.
"""

import json
import resource
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import censar
from censar.common.arrays import Array
from censar.inference.sample.augmentation import Sampler
from censar.inference.sample.coordinates import with_coordinates
from censar.inference.sample.nuts_chains import Density
from censar.models import sweeps
from reports import networks
from reports.benchmark import baselines, cases
from reports.benchmark.cases import YEARS

SEEDS = (1, 2, 3)
ITERATIONS = 100


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    started = time.process_time()
    result = call()
    return time.process_time() - started, result


def median(call: Callable[[], Any], repeats: int = 5) -> float:
    return float(np.median([timed(call)[0] for _ in range(repeats)]))


def peak() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _gradient(model: censar.Model) -> float:
    (problem,) = model.specification.problems
    evaluate = Density(with_coordinates(problem.equation, problem.priors))
    raw = np.random.default_rng(0).normal(size=len(model.terms) + len(problem.equation.latent))
    count = max(3, 1_000_000 // problem.equation.size)
    return median(lambda: [evaluate(raw) and None for _ in range(count)]) / count


def _by_seed(model: censar.Model, method: str, **options: Any) -> tuple[Array, list[censar.Fit]]:
    """Return the seconds and the fit of each seed."""
    runs = [timed(partial(model.fit, method, seed=seed, progress=False, **options)) for seed in SEEDS]
    return np.array([seconds for seconds, _ in runs]), [fit for _, fit in runs]


def real_year(model: censar.Model) -> dict[str, float]:
    """Time each of our methods on one year."""
    theta = model.fit("ep").summary()["estimate"].to_numpy()
    times = {
        "loglik": median(lambda: model.loglik(theta[:3], theta[3:-1], theta[-1]), 21),
        "ep": median(lambda: model.fit("ep", progress=False)),
        "gradient": _gradient(model),
    }
    for method, options in (("mcem", {}), ("gibbs", {"cores": 1}), ("nuts", {"cores": 1})):
        seconds, fits = _by_seed(model, method, **options)
        times[method] = float(np.median(seconds))
        times[f"{method} bands"] = float(np.median([timed(fit.forensic)[0] for fit in fits]))
        if method != "mcem":
            rates = [fit.summary()["ess"].min() for fit in fits] / seconds
            times[f"{method} ess"] = float(np.median(rates))
            times[f"{method} spread"] = rates.max() / rates.min()
    return times


def real() -> dict[str, Any]:
    models = {year: networks.model(year) for year in YEARS}
    for method, options in (("mcem", {}), ("gibbs", {"draws": 10}), ("nuts", {"draws": 10, "tune": 10})):
        models[2014].fit(method, seed=0, progress=False, **options).forensic()
    equation = models[2014].specification.family.existence
    return {
        "ours": {year: real_year(model) for year, model in models.items()},
        "spreg": median(baselines.spreg_fit(equation), 3),
        "pymc ess": baselines.users_tobit(equation, country_effects=False),
        "logdet": median(baselines.eigenvalue_logdet(equation.structure.rows.n), 1),
        "dense gradient": median(baselines.dense_pymc_gradient(equation), 1),
    }


def with_weights() -> dict[str, float]:
    """Time NUTS with a user's weights beside the built-in effects."""
    cases.katrina().fit("nuts", seed=0, draws=10, tune=10, progress=False)  # compiles
    seconds, fit = timed(partial(cases.nearby_exporters().fit, "nuts", seed=1, cores=1, progress=False))
    return {"seconds": seconds, "ess": fit.summary()["ess"].min(), "converged": fit.converged}


def growth(countries: int) -> dict[str, float]:
    """Time the building blocks at one size. The peak memory is taken before NUTS is compiled."""
    cases.invented(20).fit("mcem", seed=0, progress=False).forensic()
    model, rng, out = cases.invented(countries), np.random.default_rng(0), {}
    runs = [
        timed(lambda s=seed: model.fit("mcem", seed=s, progress=False)) for seed in range(1 if countries > 200 else 5)
    ]
    out["mcem"], fit = float(np.median([seconds for seconds, _ in runs])), runs[0][1]
    out["bands"], out["memory"], out["converged"] = timed(fit.forensic)[0], peak(), fit.converged
    equation = model.specification.family.existence
    count = max(5, 2_000_000 // equation.size)
    lay = sweeps.layout(equation, fit.fitted.result.expected)
    parameters = sweeps.kernel_parameters(equation, lay, fit.fitted.result.theta)
    u = np.zeros(equation.size)
    out["sweep"] = median(lambda: sweeps.advance(lay, parameters, u, count, rng)) / count
    out["ep"] = median(lambda: model.fit("ep", progress=False), 1 if countries > 200 else 3)
    return out | {"dyads": equation.size, "gradient": _gradient(model)}


def countries() -> dict[str, dict[str, float]]:
    """Time each method with country effects and without, in turn, and a user's own PyMC model beside them."""
    models = {str(year): (networks.model(year), networks.model(year, country_effects=True)) for year in YEARS}
    models |= {f"{n} invented countries": (cases.invented(n), cases.invented(n, True)) for n in (59, 190)}
    times: dict[str, dict[str, float]] = {}
    for method, options in (("mcem", {}), ("gibbs", {"draws": 10})):
        models["2014"][1].fit(method, seed=0, progress=False, **options)
    for name, (plain, model) in models.items():
        row = times[name] = {"dyads": model.specification.flows.size}
        for method in ("mcem", "ep"):
            row[f"{method} without"], row[method] = (np.median(_by_seed(each, method)[0]) for each in (plain, model))
        if name.isdecimal():
            seconds, fits = _by_seed(model, "gibbs", cores=1)
            row["gibbs ess"] = np.median([fit.summary()["ess"].min() for fit in fits] / seconds)
        sampler = Sampler(model.specification.problems[0])
        rng = np.random.default_rng(0)
        row["iteration"] = median(partial(sampler.advance, sampler.start(rng), ITERATIONS, rng)) / ITERATIONS
    times["2014"]["pymc ess"] = baselines.users_tobit(models["2014"][1].specification.family.existence, True)
    return times


def large_nuts(countries: int) -> dict[str, float]:
    """Run NUTS with chains long enough to fill the store of latent draws, which is all that grows."""
    seconds, fit = timed(lambda: cases.invented(countries).fit("nuts", seed=1, draws=139, progress=False))
    fit.forensic()
    return {"seconds": seconds, "memory": peak(), "ess": fit.summary()["ess"].min()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    groups = {each.__name__: each for each in (real, with_weights, countries, growth, large_nuts)}
    print(json.dumps(groups[sys.argv[1]](*map(int, sys.argv[2:]))))
