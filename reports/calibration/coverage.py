"""Bias, error, coverage and time of every estimator, and the coverage of the bands of pi."""

import time
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

import censar
from censar.forensics.probabilities import score
from reports.study import largest, model_of, with_error

DESIGNS = {"DGP1": 100, "like the real data": 60}  # with the number of runs
SHORT = {"chains": 2, "draws": 400, "cores": 1}
OPTIONS: dict[str, dict[str, Any]] = {"mcem": {}, "ep": {}, "gibbs": SHORT, "nuts": SHORT, "tobit": {}}


@cache
def _template() -> tuple[Any, censar.Model]:
    """Return the demonstration covariates for 59 countries, with parameters near those of the real 1990s."""
    data = censar.data.demo_panel(countries=59, years=1)
    data, truth = replace(data, threshold=500.0), data.parameters.copy()
    truth.iloc[:] = [0.04, 0.47, 0.44, 0.0, 0.15, 0.2, -0.3, 0.4, 0.6, 3.4]
    model = model_of(data)
    mean = model.simulate(truth.iloc[:3], truth.iloc[3:-1], 1e-9, seed=0)["latent"]
    truth["Intercept"] = (1 - truth.iloc[:3].sum()) * (np.log(500) - mean.quantile(0.72) - 0.6)
    return replace(data, parameters=truth), model


def _simulate(design: str, seed: int) -> tuple[Any, Any, np.ndarray]:
    if design == "DGP1":
        data = censar.data.dgp1(seed)
        return data, data.panel, data.truth["latent"].to_numpy()
    data, model = _template()
    truth = data.parameters
    table = model.simulate(truth.iloc[:3], truth.iloc[3:-1], truth["sigma"], seed=seed)
    return data, table, table["latent"].to_numpy()


def one_run(item: tuple[str, int]) -> list[dict[str, Any]]:
    (design, seed), rows = item, []
    data, table, latent = _simulate(design, seed)
    model = model_of(data, table)
    theta, network = data.parameters.to_numpy(), model._network
    true_pi = {"predictive": ndtr(score(network, theta, latent)), "paper": ndtr(score(network, theta))}
    for method, options in OPTIONS.items():
        own, started = model_of(data, table, effects=()) if method == "tobit" else model, time.process_time()
        fit = own.fit("ep" if method == "tobit" else method, seed=seed, progress=False, **options)
        seconds, summary = time.process_time() - started, fit.summary()
        shared = {"design": design, "method": method, "seed": seed, "density": network.reported.mean()}
        shared |= {
            "seconds": seconds,
            "converged": fit.converged,
            "divergent": np.sum(fit.trace.get("diverging", 0)),
        }
        shared["r_hat"] = summary["r_hat"].max() if "r_hat" in summary else np.nan
        for definition, pi in true_pi.items():
            bands, open_question = fit.forensic(definition), (pi > 0.01) & (pi < 0.99)
            inside = (bands["pi_lower"] <= pi) & (pi <= bands["pi_upper"])
            shared[definition] = inside[open_question].mean()
        for term, row in summary.iterrows():
            true = data.parameters[term]
            rows.append(
                shared
                | {
                    "term": term,
                    "error": row["estimate"] - true,
                    "covered": row["lower"] <= true <= row["upper"],
                }
            )
    return rows


def reweighted(seed: int) -> list[dict[str, Any]]:
    """Judge Gibbs's intervals for rho on the real-like design as they are, and with each draw weighted by 1/delta."""
    data, table, _ = _simulate("like the real data", seed)
    draws = model_of(data, table).fit("gibbs", seed=seed, cores=1, progress=False).trace.filter(like="rho_")
    rows = []
    for term in ("rho_exporter", "rho_importer"):
        errors, delta = draws[term].to_numpy() - data.parameters[term], 1 - draws.sum(axis=1).to_numpy()
        for prior, weights in (("uniform", np.ones(len(delta))), ("1/δ", 1 / delta)):
            lower, upper = np.quantile(errors, [0.025, 0.975], weights=weights, method="inverted_cdf")
            found = {"bias": np.average(errors, weights=weights), "coverage": lower <= 0 <= upper}
            rows.append({"term": term, "prior of ρ": prior, **found})
    return rows


def by_term(runs: pd.DataFrame, design: str, shown: list[str]) -> pd.DataFrame:
    """Return bias, RMSE and coverage for the terms ``shown``."""
    own = runs[runs["design"] == design]
    groups = pd.concat([own[own["term"] == term] for term in shown]).groupby(["term", "method"], sort=False)
    return groups.agg(
        bias=("error", lambda e: with_error(e, 4)),
        RMSE=("error", lambda e: float(np.sqrt(np.mean(e**2)))),
        coverage=("covered", lambda c: with_error(c, 2)),
    )


def by_method(runs: pd.DataFrame) -> pd.DataFrame:
    """Return each method's coverage over all terms and of pi, with its time. A run is one observation."""
    each = runs.drop(columns="term").groupby(["design", "method", "seed"], sort=False).mean()
    return each.groupby(["design", "method"], sort=False).agg(
        **{
            "all terms": ("covered", with_error),
            "π, predictive": ("predictive", with_error),
            "π, paper": ("paper", with_error),
            "median CPU s": ("seconds", "median"),
            "converged": ("converged", "sum"),
            "largest R-hat": ("r_hat", largest),
            "divergent draws": ("divergent", "sum"),
        }
    )
