"""The model with dense N x N matrices, written from its definition, and the networks that tests share."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import censar
from censar.models import sweeps

REFERENCE = Path(__file__).parents[1] / "reference"
EFFECTS = ("reciprocity", "exporter", "importer")


def weights(n):
    i, j = np.array([(i, j) for i in range(n) for j in range(n) if i != j]).T
    other = ~np.eye(len(i), dtype=bool)
    reverse = (i[:, None] == j) & (j[:, None] == i)
    return np.array([reverse, ((i[:, None] == i) & other) / (n - 2), ((j[:, None] == j) & other) / (n - 2)])


def operator(rho, n):
    return np.eye(n * (n - 1)) - np.tensordot(rho, weights(n), 1)


def operator_of(equation, rho):
    """Return A for a complete network whose ``rho`` follows its own effects."""
    by_effect = dict(zip(equation.effects, rho, strict=True))
    return operator([by_effect.get(effect, 0.0) for effect in EFFECTS], equation.structure.rows.n)


def moments(equation, theta):
    """Return the mean and covariance of z."""
    rho, beta, sigma = equation.split(np.asarray(theta, float))
    inverse = np.linalg.inv(operator_of(equation, rho))
    return inverse @ equation.X @ beta, sigma**2 * inverse @ inverse.T


def log_density(equation, theta, z):
    return stats.multivariate_normal(*moments(equation, theta)).logpdf(z)


def given(mean, covariance, seen, values):
    """Condition a normal distribution on the entries marked in ``seen``."""
    slope = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[np.ix_(seen, ~seen)]).T
    rest = covariance[np.ix_(~seen, ~seen)] - slope @ covariance[np.ix_(seen, ~seen)]
    return mean[~seen] + slope @ (values[seen] - mean[seen]), rest


def one_given_rest(equation, theta, z):
    """Return the mean and standard deviation of each z_k given all the others."""
    mean, covariance = moments(equation, theta)
    parts = [given(mean, covariance, np.arange(len(z)) != k, z) for k in range(len(z))]
    return np.array([m[0] for m, _ in parts]), np.sqrt([v[0, 0] for _, v in parts])


def simulated(seed, n=8, rho=(0.1, 0.2, 0.3), censored=0.6, unknown=0.0, effects=EFFECTS):
    """Return a table drawn with dense algebra, the settings of its model, and the true theta."""
    rng, size = np.random.default_rng(seed), n * (n - 1)
    x = rng.normal(size=(size, 2))
    z = np.linalg.solve(operator(np.array(rho), n), 0.5 + x @ [1.0, -0.5] + rng.normal(size=size))
    threshold = float(np.quantile(z, censored))
    value = np.where(rng.random(size) < unknown, np.nan, np.maximum(z, threshold))
    pairs = [(f"c{i:02}", f"c{j:02}") for i in range(n) for j in range(n) if i != j]
    table = pd.DataFrame(pairs, columns=["exporter", "importer"]).assign(y=value, x1=x[:, 0], x2=x[:, 1])
    theta = np.array([*(rho[EFFECTS.index(effect)] for effect in effects), 0.5, 1.0, -0.5, 1.0])
    return table, {"transform": "identity", "threshold": threshold, "effects": effects}, theta


def small_model(seed, priors=None, hidden=False, prior_on="level", **design):
    table, settings, _ = simulated(seed, **design)
    panel = censar.read_flows(table, value_column="y", allow_negative=True, missing="unknown")
    return censar.Model("y ~ x1 + x2", panel, priors=priors, hidden=hidden, prior_on=prior_on, **settings)


def small_equation(seed, **design):
    """Return the equation of `small_model`, and the true theta."""
    return equation_of(small_model(seed, **design)), simulated(seed, **design)[2]


def family_of(model_or_fit):
    return getattr(model_or_fit, "model", model_or_fit).specification.family


def equation_of(model_or_fit):
    return family_of(model_or_fit).existence


def flows_of(model_or_fit):
    return family_of(model_or_fit).flows


def priors_of(model):
    return model.specification.problems[0].priors


def swept(equation, theta, count, seed, hiding=0.0):
    """Return the latent values after each of ``count`` sweeps at fixed parameters, once they have settled."""
    lay = sweeps.layout(equation, equation.filled)
    lay.hiding[:] = hiding
    parameters = sweeps.kernel_parameters(equation, lay, theta)
    u = np.zeros(equation.size)
    rng = np.random.default_rng(seed)
    sweeps.advance(lay, parameters, u, 100, rng)
    rows = np.empty((count, len(equation.latent)))
    for row in rows:
        sweeps.advance(lay, parameters, u, 1, rng)
        row[:] = equation.censoring_point + u[equation.latent]
    return rows


def reciprocal_model(n, rho, seed=1):
    """Return the model of a network with two thirds zeros that is too large for dense algebra."""
    rng = np.random.default_rng(seed)
    off_diagonal = ~np.eye(n, dtype=bool)
    x = rng.normal(size=(2, n, n))
    shock = 0.5 + x[0] - 0.5 * x[1] + rng.normal(size=(n, n))
    z = np.zeros((n, n))
    for _ in range(500):  # z = rho W z + shock is a contraction while the rho sum to well below 1
        by_exporter = (z.sum(axis=1, keepdims=True) - z) / (n - 2)
        by_importer = (z.sum(axis=0) - z) / (n - 2)
        z = off_diagonal * (rho[0] * z.T + rho[1] * by_exporter + rho[2] * by_importer + shock)
    threshold = float(np.quantile(z[off_diagonal], 2 / 3))
    table = pd.DataFrame(np.argwhere(off_diagonal), columns=["exporter", "importer"]).map("c{:03}".format)
    table = table.assign(y=np.maximum(z[off_diagonal], threshold), x1=x[0][off_diagonal], x2=x[1][off_diagonal])
    return censar.Model("y ~ x1 + x2", table, transform="identity", threshold=threshold)


def reference(name, folder=REFERENCE, **settings):
    """Return the model of a reference network and what other programs found for it."""
    table, found = pd.read_csv(folder / f"{name}.csv"), json.loads((folder / f"{name}.json").read_text())
    threshold = -np.inf if found["fixture"]["threshold"] is None else found["fixture"]["threshold"]
    table["y"] = table["y"].fillna(threshold)
    for side in ("exporter", "importer"):
        table[side] = table[side].map("{:02}".format)  # keeps the rows in the file's order
    formula = "y ~ " + " + ".join(column for column in table if column.startswith("x"))
    return censar.Model(formula, table, transform="identity", threshold=threshold, **settings), found


def model_of(data, **settings):
    """Return the model of a simulation."""
    return censar.Model(data.formula, data.panel, transform=data.transform, threshold=data.threshold, **settings)


def mcse(draws, batches=40):
    """Return the Monte Carlo error of each column's mean, by batch means."""
    means = np.array([part.mean(axis=0) for part in np.array_split(draws, batches)])
    return means.std(axis=0, ddof=1) / np.sqrt(batches)


def in_mcse(first, second):
    """Return the largest difference between two summaries' estimates, in Monte Carlo errors."""
    return ((first["estimate"] - second["estimate"]).abs() / np.hypot(first["mcse"], second["mcse"])).max()


def assert_close(fit, estimates, errors):
    """Hold a fit to a tenth of a standard error, and its standard errors to 5%."""
    summary = fit.summary()
    assert fit.converged
    assert np.abs((summary["estimate"] - estimates) / errors).max() < 0.1
    np.testing.assert_allclose(summary["se"], errors, rtol=0.05)
