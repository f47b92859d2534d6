"""Gibbs under the prior on the mean level, and under that on the intercept, against quadrature."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import censar
from tests.support import oracle
from tests.support.structures import operator, random_structure


def exact_means(table, weights, priors, on_level):
    """Return the posterior means of rho, beta and sigma: beta in closed form, and the others on a grid."""
    y = table["y"].to_numpy()
    X = np.column_stack([np.ones(len(y)), table["x"]])
    to_beta = np.linalg.inv([X.mean(axis=0), [0, 1]])  # from mean(X beta) and the slope
    level_sd, slope_sd, sigma_sd = (priors[term].parameters["sigma"] for term in ("Intercept", "x", "sigma"))
    sigma = np.linspace(0.3, 3, 150)
    log_masses = []
    values = []
    for rho in np.arange(-0.999, 1, 0.002):
        A = operator([rho], weights)
        delta = A.sum() / len(A) if on_level else 1
        prior_covariance = to_beta * [(delta * level_sd) ** 2, slope_sd**2] @ to_beta.T
        eigenvalues, axes = np.linalg.eigh(X @ prior_covariance @ X.T)
        variances = eigenvalues + sigma[:, None] ** 2  # of A y along the axes
        rotated = A @ y @ axes
        log_likelihood = np.linalg.slogdet(A)[1] - np.sum(np.log(variances) + rotated**2 / variances, axis=1) / 2
        log_masses.append(log_likelihood - (sigma / sigma_sd) ** 2 / 2)
        beta = rotated / variances @ axes.T @ X @ prior_covariance
        values.append(np.column_stack([np.full(len(sigma), rho), beta, sigma]))
    mass = np.exp(np.concatenate(log_masses) - np.max(log_masses))
    return np.average(np.concatenate(values), axis=0, weights=mass)


@pytest.mark.parametrize("kind", ["complete", "incomplete"])
def test_each_prior_gives_its_exact_posterior(kind):
    rng = np.random.default_rng(0)
    structure, weights = random_structure(kind, rng, n=7, effects=("exporter",))
    x = 2 + rng.normal(size=structure.size)
    y = np.linalg.solve(operator([0.7], weights), x - 1.5 + rng.normal(size=structure.size))
    table = pd.DataFrame({**structure.rows.columns, "y": y, "x": x})
    panel = censar.read_flows(table, value_column="y", allow_negative=True, absent="impossible")
    settings = {"effects": ["exporter"], "transform": "identity", "threshold": -np.inf}
    for prior_on in ("level", "intercept"):
        model = censar.Model("y ~ x", panel, prior_on=prior_on, **settings)
        draws = model.fit("gibbs", seed=1, draws=5000).trace[list(model.terms)].to_numpy()
        right, wrong = (
            np.abs(draws.mean(axis=0) - exact_means(table, weights, model.priors, on_level)) / oracle.mcse(draws)
            for on_level in (prior_on == "level", prior_on != "level")
        )
        assert right.max() < stats.t(39).isf(0.001 / 32)
        assert wrong.max() > 10


def test_under_censoring_the_level_prior_reweights_the_draws_of_the_other():
    models = [oracle.small_model(3, n=10, prior_on=each) for each in ("level", "intercept")]
    level, flat = (model.fit("gibbs", seed=1, draws=5000).trace[list(model.terms)].to_numpy() for model in models)
    centred = flat[:, 3:6] @ oracle.equation_of(models[0]).X.mean(axis=0)
    sd = models[0].priors["Intercept"].parameters["sigma"]
    weights = stats.norm.pdf(centred, 0, sd * (1 - flat[:, :3].sum(axis=1))) / stats.norm.pdf(centred, 0, sd)
    reweighted = np.average(flat, axis=0, weights=weights)
    error = np.hypot(oracle.mcse(level), oracle.mcse(weights[:, None] * (flat - reweighted) / weights.mean()))
    assert np.abs((level.mean(axis=0) - reweighted) / error).max() < 4
    assert np.abs((level.mean(axis=0) - flat.mean(axis=0)) / error).max() > 8
