"""Simulation-based calibration (Talts et al. 2018), judged by simultaneous ECDF bands (Säilynoja et al. 2022)."""

from contextlib import ExitStack
from functools import cache
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

import censar
from censar import Prior
from censar.inference.sample import density
from reports.study import COLOURS

COUNTRIES, RUNS, KEPT, THIN = 10, 200, 99, 5
RHO = ["rho_reciprocity", "rho_exporter", "rho_importer"]
PRIORS = {name: Prior("Normal", mu=0.2, sigma=0.15) for name in RHO} | {
    "Intercept": Prior("Normal", mu=0, sigma=0.2),
    "x1": Prior("Normal", mu=1, sigma=0.5),
    "x2": Prior("Normal", mu=0, sigma=1),
    "sigma": Prior("TruncatedNormal", mu=1, sigma=0.3, lower=0.3, upper=np.inf),
}
RATE = Prior("Beta", alpha=2, beta=8)
WRONG, EXTENDED, MORE_RUNS = "NUTS without log det A", "Gibbs, hidden flows", 1000
# The method and the kind of hiding.
CASES: dict[str, tuple[str, bool | str]] = {
    "Gibbs": ("gibbs", False),
    "NUTS": ("nuts", False),
    EXTENDED: ("gibbs", True),
    "Gibbs, hidden by exporter": ("gibbs", "exporter"),
    WRONG: ("nuts", False),
}
GRID = np.arange(5, 100, 5)


def _model(value: Any, hidden: bool | str = False) -> censar.Model:
    pairs = [(f"c{i}", f"c{j}") for i in range(COUNTRIES) for j in range(COUNTRIES) if i != j]
    x1, x2 = np.random.default_rng(0).normal(size=(2, len(pairs)))
    table = pd.DataFrame(pairs, columns=["exporter", "importer"]).assign(x1=x1, x2=x2, y=value)
    priors = PRIORS | ({"hidden_rate": RATE} if hidden else {})
    return censar.Model("y ~ x1 + x2", table, transform="identity", threshold=0.3, priors=priors, hidden=hidden)


def _draw(hidden: bool | str, rng: np.random.Generator) -> tuple[dict[str, float], censar.Model]:
    """Draw parameters and data. Redrawing data that cannot be fitted conditions on the data alone, which is fair."""
    template = _model(np.arange(COUNTRIES * (COUNTRIES - 1)))
    while True:
        truth = {name: rng.normal(p.parameters["mu"], p.parameters["sigma"]) for name, p in PRIORS.items()}
        values = list(truth.values())
        if truth["sigma"] < 0.3 or np.abs(values[:3]).max() >= 1:
            continue
        rates = np.zeros(COUNTRIES)
        if hidden:
            rates += truth.setdefault("hidden_rate", rng.beta(*RATE.parameters.values()))
        if hidden == "exporter":
            rates = rng.beta(10 * rates / (1 - rates), 10)
        try:
            y = template.simulate(values[:3], values[3:6], values[6], seed=int(rng.integers(2**31)))["y"]
            return truth, _model(y.where(rng.random(len(y)) >= np.repeat(rates, COUNTRIES - 1), 0).to_numpy(), hidden)
        except censar.InputError:
            continue


def one_run(item: tuple[str, int]) -> list[dict[str, Any]]:
    (case, seed), (method, hidden) = item, CASES[item[0]]
    truth, model = _draw(hidden, np.random.default_rng([seed, list(CASES).index(case)]))
    with ExitStack() as stack:
        if case == WRONG:  # the only way to get this model is to break the library's own
            stack.enter_context(patch("censar.models.operator.multiplicities", lambda n: (0.0,) * 4))
            stack.enter_context(patch.object(density, "_compiled", vars(density).setdefault("_wrong", {})))
        fit = model.fit(method, seed=seed, draws=KEPT * THIN, chains=1, progress=False)
    draws, divergent = fit.trace.iloc[THIN - 1 :: THIN], np.sum(fit.trace.get("diverging", 0))
    ranks = {term: (draws[term] < value).sum() for term, value in truth.items()}
    return [
        {"case": case, "seed": seed, "term": term, "rank": rank, "divergent": divergent} for term, rank in ranks.items()
    ]


def _extremity(counts: np.ndarray, runs: int) -> np.ndarray:
    """Return the smallest pointwise two-sided tail probability of counts of ranks below each point of GRID."""
    binomial = stats.binom(runs, GRID / (KEPT + 1))
    return 2 * np.minimum(binomial.cdf(counts), binomial.sf(counts - 1)).min(axis=-1)


@cache
def _null(runs: int) -> np.ndarray:
    """Return the sorted extremities of uniform ranks."""
    uniform = np.random.default_rng(0).multinomial(runs, np.full(len(GRID) + 1, 1 / (len(GRID) + 1)), 100_000)
    return np.sort(_extremity(uniform.cumsum(axis=1)[:, :-1], runs))


def judge(ranks: pd.DataFrame) -> tuple[pd.DataFrame, Figure]:
    """Test each case's ranks against bands that hold for all points and all its terms at once, 95% of the time."""
    figure, rows, shares = Figure(figsize=(11, 6), layout="constrained"), [], GRID / (KEPT + 1)
    colours = dict(zip(ranks["term"].unique(), [*COLOURS, "#56B4E9", "#000000"], strict=True))
    for axes, (case, own) in zip(figure.subplots(2, 3).flat, ranks.groupby("case", sort=False), strict=True):
        runs = own["seed"].nunique()
        null = _null(runs)
        counts = {t: (r.to_numpy()[:, None] < GRID).sum(axis=0) for t, r in own.groupby("term", sort=False)["rank"]}
        limit = np.quantile(null, 0.05 / len(counts))  # Bonferroni's correction for the number of terms
        extremity = {term: _extremity(count, runs) for term, count in counts.items()}
        smallest = np.searchsorted(null, min(extremity.values()), "right") / len(null)
        outside = [term for term, value in extremity.items() if value < limit]
        band = stats.binom(runs, shares).ppf([[limit / 2], [1 - limit / 2]]) / runs - shares
        axes.fill_between(shares, *band, color="0.88")
        for term, count in counts.items():
            axes.plot(shares, count / runs - shares, color=colours[term], label=term, linewidth=1.2)
        axes.set(title=case, xlabel="Rank of the truth")
        axes.title.set_fontsize(10)
        rows.append(
            {
                "sampler": case,
                "runs": runs,
                "terms": len(counts),
                "smallest p, corrected": min(1.0, smallest * len(counts)),
                "outside the band": ", ".join(outside) or "none",
                "divergent draws": f"{own['divergent'].mean() / (KEPT * THIN):.2%}",
            }
        )
    figure.supylabel("ECDF minus uniform", fontsize=10)
    figure.legend(*figure.axes[2].get_legend_handles_labels(), loc="outside lower center", ncols=8, frameon=False)
    return pd.DataFrame(rows), figure
