"""Bias, error and coverage of the estimators, and the coverage of the bands of pi."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

import censar
from censar.common.arrays import tails
from censar.forensics.probabilities import score
from reports.study import model_of, with_error

REAL = "like the real data"
RUNS = {"DGP1": 100, REAL: 200, "hurdle": 100}
RUNS_WITH_BANDS = 40  # of each design
OPTIONS: dict[str, dict[str, Any]] = {"mcem": {}, "ep": {}, "gibbs": {"cores": 1}}
COVARIATE_SEED = 10_000  # no run has it, or its noise would be a covariate
OPEN_QUESTION = (0.01, 0.99)  # the bands are judged where the true pi lies between these


class Simulated(NamedTuple):
    """``model`` takes further settings of `censar.Model`."""

    model: Callable[..., censar.Model]
    truth: pd.Series
    latent: np.ndarray


@cache
def _real_like() -> tuple[Any, censar.Model]:
    """Return the demonstration covariates for 59 countries, with parameters near those of the real 1990s."""
    data = replace(censar.data.demo_panel(countries=59, years=1), threshold=500.0)
    truth = data.parameters.copy()
    truth.iloc[:] = [0.04, 0.47, 0.44, 0.0, 0.15, 0.2, -0.3, 0.4, 0.6, 3.4]
    model = model_of(data)
    mean = model.simulate(truth.iloc[:3], truth.iloc[3:-1], 1e-9, seed=0)["latent"]
    truth["Intercept"] = (1 - truth.iloc[:3].sum()) * (np.log(500) - mean.quantile(0.72) - 0.6)
    return replace(data, parameters=truth), model


def _hurdle(seed: int) -> Simulated:
    """Simulate 30 countries, of whose pairs about a third trade."""
    pairs = [(f"c{i:02}", f"c{j:02}") for i in range(30) for j in range(30) if i != j]
    x1, x2 = np.random.default_rng(COVARIATE_SEED).normal(size=(2, len(pairs)))
    table = pd.DataFrame(pairs, columns=["exporter", "importer"]).assign(
        x1=x1, x2=x2, value=np.exp(x2) * (x1 + x2[::-1] > 0)
    )
    template = censar.Model("value ~ x1 + x2", table.assign(value=table["value"] * np.exp(x1[::-1])), family="hurdle")
    truth = pd.Series([0.1, 0.4, 0.3, -0.15, 0.8, -0.5, 0.05, 0.25, 0.2, 4.0, 1.0, 0.5, 2.0], template.terms)
    rho = truth.filter(like="rho_")
    table = template.simulate(rho, truth.drop([*rho.index, "size_sigma"]), truth["size_sigma"], seed=seed)
    return Simulated(lambda: censar.Model(template.formula, table, family="hurdle"), truth, table["latent"].to_numpy())


def _simulate(design: str, seed: int) -> Simulated:
    if design == "hurdle":
        return _hurdle(seed)
    if design == "DGP1":
        data = censar.data.dgp1(seed)
        return Simulated(lambda **more: model_of(data, **more), data.parameters, data.truth["latent"].to_numpy())
    data, template = _real_like()
    truth = data.parameters
    table = template.simulate(truth.iloc[:3], truth.iloc[3:-1], truth["sigma"], seed=seed)
    return Simulated(lambda **more: model_of(data, table, **more), truth, table["latent"].to_numpy())


def _bands(fit: censar.Fit, simulated: Simulated) -> dict[str, float]:
    """Return the share of open questions whose true pi lies in its band."""
    family = fit.fitted.family
    theta = simulated.truth.to_numpy()
    shares = {}
    for definition, z in (("predictive", simulated.latent), ("paper", None)):
        pi = ndtr(score(family, theta, z))
        bands = fit.forensic(definition)
        inside = (bands["pi_lower"] <= pi) & (pi <= bands["pi_upper"])
        shares[definition] = inside[(pi > OPEN_QUESTION[0]) & (pi < OPEN_QUESTION[1])].mean()
    return shares


def _on_intercept(fit: censar.Fit) -> pd.DataFrame:
    """Return the summary under ``prior_on="intercept"``, by weighting each draw with the ratio of the two priors."""
    draws = fit.trace[list(fit.model.terms)]
    equation = fit.fitted.family.existence
    rho, beta, _ = equation.split(draws.to_numpy())
    delta = 1 - rho.sum(axis=1)
    standardised = beta @ equation.X.mean(axis=0) / fit.model.priors["Intercept"].parameters["sigma"]
    weights = delta * np.exp(standardised**2 * (delta**-2 - 1) / 2)
    lower, upper = np.quantile(draws, tails(0.95), axis=0, weights=weights, method="inverted_cdf")
    return pd.DataFrame({"estimate": np.average(draws, 0, weights), "lower": lower, "upper": upper}, draws.columns)


def one_run(item: tuple[str, int]) -> list[dict[str, Any]]:
    design, seed = item
    simulated = _simulate(design, seed)
    model = simulated.model()
    fits = {method: model.fit(method, seed=seed, progress=False, **options) for method, options in OPTIONS.items()}
    if design != "hurdle":
        fits["tobit"] = simulated.model(effects=()).fit("ep", seed=seed, progress=False)
    summaries = {method: fit.summary() for method, fit in fits.items()}
    if design == REAL:
        fits["gibbs, prior on the intercept"] = fits["gibbs"]
        summaries["gibbs, prior on the intercept"] = _on_intercept(fits["gibbs"])
    rows = []
    for method, summary in summaries.items():
        run = {"design": design, "method": method, "seed": seed, "converged": fits[method].converged}
        if seed < RUNS_WITH_BANDS and method in ("mcem", "gibbs"):
            run |= _bands(fits[method], simulated)
        for term, row in summary.iterrows():
            true = simulated.truth[term]
            rows.append(
                run | {"term": term, "error": row["estimate"] - true, "covered": row["lower"] <= true <= row["upper"]}
            )
    return rows


def by_term(runs: pd.DataFrame, design: str, shown: list[str]) -> pd.DataFrame:
    """Return bias, RMSE and coverage for the terms ``shown``."""
    of_design = runs[(runs["design"] == design) & (runs["method"] != "ep")]
    rows = pd.concat([of_design[of_design["term"] == term] for term in shown])
    return rows.groupby(["term", "method"], sort=False).agg(
        bias=("error", lambda errors: with_error(errors, 4)),
        RMSE=("error", lambda errors: float(np.sqrt(np.mean(errors**2)))),
        coverage=("covered", with_error),
    )


def by_method(runs: pd.DataFrame) -> pd.DataFrame:
    """Return each method's coverage over all terms and of pi. A run is one observation."""

    def if_measured(shares: pd.Series) -> str:
        return with_error(shares) if shares.notna().any() else ""

    each = runs.drop(columns="term").groupby(["design", "method", "seed"], sort=False).mean()
    return each.groupby(["design", "method"], sort=False).agg(
        **{
            "runs": ("converged", "size"),
            "converged": ("converged", "sum"),
            "all terms": ("covered", with_error),
            "π, predictive": ("predictive", if_measured),
            "π, paper": ("paper", if_measured),
        }
    )
