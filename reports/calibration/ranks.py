"""Simulation-based calibration (Talts et al. 2018), judged by simultaneous ECDF bands (Säilynoja et al. 2022).

The truth is drawn with dense algebra. The default priors follow the data's scale, which this check forbids, so it
gives the estimators fixed priors of the same form, with that of the intercept on the mean level.
"""

from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure
from scipy import stats

from censar import Prior
from censar.common.progress import silent
from censar.inference import methods
from censar.models.equation import Equation
from censar.models.prior_set import Problem, resolve
from censar.models.structures import complete_kernel
from censar.models.structures.complete import Complete
from tests.support.structures import indicators, operator, random_structure

RUNS, MORE_RUNS = 200, 1000
KEPT, THIN = 99, 3
SIZE = 10  # countries, or the root of the number of places
THRESHOLD = 0.3
MIN_REPORTED = 8
LEVEL_SD = 0.5
RHO = Prior("Normal", mu=0.2, sigma=0.15)
SLOPES = {"x1": Prior("Normal", mu=1, sigma=0.5), "x2": Prior("Normal", mu=0, sigma=1)}
SIGMA = Prior("TruncatedNormal", mu=1, sigma=0.3, lower=0.3, upper=np.inf)
SD = Prior("HalfNormal", sigma=0.8)
RATE = Prior("Beta", alpha=2, beta=8)
GRID = np.arange(5, 100, 5)
NULL_SAMPLES = 100_000


class Case(NamedTuple):
    stream: int  # of random numbers
    method: str
    structure: str = "complete"
    probit: bool = False
    hidden: bool | str = False
    wrong: bool = False
    runs: int = RUNS
    country_effects: bool = False


CASES = {
    "Gibbs": Case(0, "gibbs"),
    "NUTS": Case(1, "nuts"),
    "Gibbs, hidden flows": Case(2, "gibbs", hidden=True, runs=MORE_RUNS),
    "Gibbs, hidden by exporter": Case(3, "gibbs", hidden="exporter"),
    "Gibbs, incomplete network": Case(4, "gibbs", "incomplete"),
    "Gibbs, two asymmetric matrices": Case(6, "gibbs", "places"),
    "Gibbs, probit": Case(8, "gibbs", probit=True),
    "NUTS, probit": Case(9, "nuts", probit=True),
    "Gibbs, undirected": Case(11, "gibbs", "undirected", runs=MORE_RUNS),
    "NUTS, undirected": Case(12, "nuts", "undirected"),
    "Gibbs, country effects": Case(13, "gibbs", country_effects=True),
    "NUTS, country effects": Case(14, "nuts", country_effects=True),
    "Gibbs, probit, country effects": Case(15, "gibbs", probit=True, country_effects=True),
    "NUTS, probit, country effects": Case(16, "nuts", probit=True, country_effects=True),
    "Gibbs, undirected, country effects": Case(17, "gibbs", "undirected incomplete", country_effects=True),
    "Gibbs with a wrong log det A": Case(10, "gibbs", wrong=True),
}


class WrongDeterminant(Complete):
    """Wrong on purpose, to show that the check can fail."""

    def logdet_kernel(self) -> Any:
        return complete_kernel.ClosedForm(2 * self.rows.n, self.slots)


@cache
def _design(kind: str) -> tuple[Any, np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    structure, weights = random_structure(kind, rng, SIZE, density=0.75)
    return structure, weights, np.column_stack([np.ones(structure.size), rng.normal(size=(structure.size, 2))])


def _truth(case: Case, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Draw theta from the priors, and z from the model."""
    structure, weights, X = _design(case.structure)
    while True:
        rho = rng.normal(*RHO.parameters.values(), len(weights))
        sigma = 1.0 if case.probit else rng.normal(SIGMA.parameters["mu"], SIGMA.parameters["sigma"])
        A = operator(rho, weights)
        if sigma > SIGMA.parameters["lower"] and np.linalg.eigvals(A).real.min() > 0:
            break
    slopes = np.array([rng.normal(*prior.parameters.values()) for prior in SLOPES.values()])
    beta = np.append(rng.normal(0, LEVEL_SD) * A.sum() / len(A) - X[:, 1:].mean(axis=0) @ slopes, slopes)
    e = sigma * rng.normal(size=len(A))
    sd = np.abs(rng.normal(0, SD.parameters["sigma"], len(structure.rows.sides) * case.country_effects))
    if case.country_effects:
        e += indicators(structure.rows) @ rng.normal(0, sd.repeat(structure.rows.n))
    return np.concatenate([rho, beta, sd, [sigma]]), np.linalg.solve(A, X @ beta + e)


def _draw(case: Case, rng: np.random.Generator) -> tuple[np.ndarray, Problem]:
    """Draw parameters and data. Drawing again where there are too few flows conditions on the data, which is fair."""
    structure, _, X = _design(case.structure)
    threshold = 0.0 if case.probit else THRESHOLD
    while True:
        theta, z = _truth(case, rng)
        rate = rng.beta(*RATE.parameters.values()) if case.hidden else 0.0
        rates = np.full(structure.rows.n, rate)
        if case.hidden == "exporter":
            rates = rng.beta(10 * rates / (1 - rates), 10)
        reported = (z > threshold) & (rng.random(len(z)) >= rates[structure.rows.exporter])
        if MIN_REPORTED <= reported.sum() <= len(z) - MIN_REPORTED:
            break
    lower = np.where(reported, threshold if case.probit else z, -np.inf)
    upper = np.where(reported, np.inf if case.probit else z, threshold)
    structure = WrongDeterminant(structure.rows) if case.wrong else structure
    equation = Equation(structure, X, ("Intercept", *SLOPES), lower, upper, has_sigma=not case.probit)
    equation = replace(equation, sides=structure.rows.sides * case.country_effects)
    chosen = (
        dict.fromkeys(equation.parameters[equation.blocks.rho], RHO) | SLOPES | {"sigma": SIGMA, "hidden_rate": RATE}
    )
    chosen |= dict.fromkeys(equation.parameters[equation.blocks.sd], SD)
    on_level = resolve(equation, chosen, bool(case.hidden), on_level=True)
    fixed = resolve(equation, chosen | {"Intercept": Prior("Normal", mu=0, sigma=LEVEL_SD)}, bool(case.hidden), True)
    priors = replace(fixed, centring=on_level.centring, level=on_level.level)
    truth = np.append(theta[: len(equation.parameters)], [rate] if case.hidden else [])
    return truth, Problem(equation, priors, case.hidden)


def one_run(item: tuple[str, int]) -> list[dict[str, Any]]:
    name, seed = item
    case = CASES[name]
    truth, problem = _draw(case, np.random.default_rng([seed, case.stream]))
    options = methods.options_for(case.method, {"draws": KEPT * THIN, "chains": 1})
    posterior: Any = methods.estimator(case.method).fit(problem, options, seed, silent)
    ranks = np.sum(posterior.terms[THIN - 1 :: THIN] < truth, axis=0)
    divergent = np.sum(posterior.sample_stats.get("diverging", 0))
    return [
        {"case": name, "seed": seed, "term": term, "rank": rank, "divergent": divergent}
        for term, rank in zip(problem.priors.by_term, ranks, strict=True)
    ]


def _extremity(counts: np.ndarray, runs: int) -> np.ndarray:
    """Return the smallest pointwise two-sided tail probability of counts of ranks below each point of GRID."""
    binomial = stats.binom(runs, GRID / (KEPT + 1))
    return 2 * np.minimum(binomial.cdf(counts), binomial.sf(counts - 1)).min(axis=-1)


@cache
def _null(runs: int) -> np.ndarray:
    """Return the sorted extremities of uniform ranks."""
    uniform = np.random.default_rng(0).multinomial(runs, np.full(len(GRID) + 1, 1 / (len(GRID) + 1)), NULL_SAMPLES)
    return np.sort(_extremity(uniform.cumsum(axis=1)[:, :-1], runs))


def judge(ranks: pd.DataFrame) -> tuple[pd.DataFrame, Figure]:
    """Test each case's ranks against bands that hold for all points and all its terms at once, 95% of the time."""
    figure = Figure(figsize=(14, 11), layout="constrained")
    shares = GRID / (KEPT + 1)
    colours = dict(zip(ranks["term"].unique(), colormaps["tab20"].colors, strict=False))
    rows = []
    lines = {}
    for position, (case, of_case) in enumerate(ranks.groupby("case", sort=False), start=1):
        runs = of_case["seed"].nunique()
        null = _null(runs)
        by_term = of_case.groupby("term", sort=False)["rank"]
        counts = {term: (each.to_numpy()[:, None] < GRID).sum(axis=0) for term, each in by_term}
        limit = np.quantile(null, 0.05 / len(counts))  # Bonferroni's correction for the number of terms
        extremity = {term: _extremity(count, runs) for term, count in counts.items()}
        smallest = np.searchsorted(null, min(extremity.values()), "right") / len(null)
        axes = figure.add_subplot(4, 4, position)
        axes.fill_between(
            shares, *stats.binom(runs, shares).ppf([[limit / 2], [1 - limit / 2]]) / runs - shares, color="0.88"
        )
        for term, count in counts.items():
            (lines[term],) = axes.plot(shares, count / runs - shares, color=colours[term], linewidth=1.2)
        axes.set_title(str(case), fontsize=10)
        rows.append(
            {
                "sampler": case,
                "runs": runs,
                "terms": len(counts),
                "smallest p, corrected": min(1.0, smallest * len(counts)),
                "outside the band": ", ".join(term for term, value in extremity.items() if value < limit) or "none",
                "divergent draws": f"{of_case['divergent'].mean() / (KEPT * THIN):.2%}",
            }
        )
    figure.supxlabel("Rank of the truth", fontsize=10)
    figure.supylabel("ECDF minus uniform", fontsize=10)
    figure.legend(lines.values(), lines.keys(), loc="outside right center", frameon=False)
    return pd.DataFrame(rows), figure
