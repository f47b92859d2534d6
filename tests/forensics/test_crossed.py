"""The crossed regressions against a plain Metropolis sampler of the same posterior, written with dense algebra."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit, log_expit

from censar.forensics import crossed
from censar.forensics.crossed import CrossedDesign, standardised
from censar.models.directed import Directed

COUNTRIES = 7
CHAINS = 200
SWEEPS = 250


@pytest.fixture(scope="module")
def design():
    """The last country imports nothing, so its effect as an importer must come from the prior."""
    rows = Directed.complete(tuple("ABCDEFG"))
    rows = rows.take(rows.importer < COUNTRIES - 1)
    return CrossedDesign(standardised(np.random.default_rng(0).normal(size=(rows.size, 1))), rows)


def dense(design):
    return np.hstack([design.X, np.eye(COUNTRIES)[design.rows.exporter], np.eye(COUNTRIES)[design.rows.importer]])


def coefficients_of(state):
    """The state is beta, the effects over their standard deviations, and the logs of those."""
    return np.hstack([state[:, :2], state[:, 2:16] * np.exp(state[:, 16:18]).repeat(COUNTRIES, axis=1)])


def metropolis(log_likelihood, start, step):
    """Run many chains side by side, one coordinate at a time, and keep their second halves."""

    def log_posterior(state):
        of_sds = state[:, 16:18] - np.exp(state[:, 16:18])
        prior = -(state[:, :2] ** 2).sum(axis=1) / 50 - (state[:, 2:16] ** 2).sum(axis=1) / 2 + of_sds.sum(axis=1)
        return prior + log_likelihood(state)

    rng = np.random.default_rng(1)
    state = np.tile(start, (CHAINS, 1))
    height = log_posterior(state)
    kept = []
    for _ in range(SWEEPS):
        for coordinate in range(len(start)):
            proposal = state.copy()
            proposal[:, coordinate] += step * rng.normal(size=CHAINS)
            reached = log_posterior(proposal)
            accepted = np.log(rng.random(CHAINS)) < reached - height
            state[accepted], height[accepted] = proposal[accepted], reached[accepted]
        kept.append(state.copy())
    return np.vstack(kept[SWEEPS // 2 :])


def test_the_blocks_equal_the_dense_products(design):
    rng = np.random.default_rng(2)
    Z = dense(design)
    weights = rng.random(len(Z))
    covariance = np.cov(rng.normal(size=(Z.shape[1], 40)))
    assert design.predictor(covariance) == pytest.approx(covariance @ Z.T)
    assert design.sums(weights) == pytest.approx(Z.T @ weights)
    assert np.tril(design.gram(weights)) == pytest.approx(np.tril(Z.T * weights @ Z))
    assert design.variances(covariance) == pytest.approx(np.diag(Z @ covariance @ Z.T))


def test_the_logit_agrees_with_metropolis(design, monkeypatch):
    """With 36 rows and few events the approximation is at its worst."""
    monkeypatch.setattr(crossed, "SLOPE_SDS", [5.0])
    Z = dense(design)
    rng = np.random.default_rng(3)
    y = rng.random(len(Z)) < expit(Z @ np.append([-1.5, 1], rng.normal(size=14)))
    states = metropolis(lambda state: log_expit((2 * y - 1) * (coefficients_of(state) @ Z.T)).sum(1), np.zeros(18), 1.5)
    exact = coefficients_of(states)
    draws = crossed.logit(design, y, 20_000, rng)
    assert np.abs((draws.mean(axis=0) - exact.mean(axis=0)) / exact.std(axis=0)).max() < 0.15
    assert draws.std(axis=0) == pytest.approx(exact.std(axis=0), rel=0.2)
    assert expit(draws @ Z.T).mean() == pytest.approx(expit(exact @ Z.T).mean(), rel=0.05)


def test_the_t_regression_agrees_with_metropolis(design):
    Z = dense(design)
    rng = np.random.default_rng(4)
    y = Z @ np.append([0, 1], rng.normal(0, 0.5, 14)) + 0.6 * rng.standard_t(2, len(Z))
    y -= np.median(y)

    def log_likelihood(state):
        scale, excess = np.exp(state[:, 18:]).T
        df = 1 + excess
        squares = ((y - coefficients_of(state) @ Z.T) / scale[:, None]) ** 2
        loglik = len(y) * stats.t.logpdf(0, df, scale=scale) - (df + 1) / 2 * np.log1p(squares / df[:, None]).sum(1)
        return loglik - np.log(scale) - (0.1 / scale) ** 2 / 2 + np.log(df) - 0.1 * df + np.log(excess)

    states = metropolis(log_likelihood, np.zeros(20), 0.7)
    exact = np.column_stack([coefficients_of(states), states[:, 18], np.log1p(np.exp(states[:, 19]))])
    draws = crossed.student(design, y, 5000, rng)
    draws = np.column_stack([draws.coefficients, np.log(draws.scale), np.log(draws.df)])
    assert np.abs((draws.mean(axis=0) - exact.mean(axis=0)) / exact.std(axis=0)).max() < 0.15
    assert draws.std(axis=0) == pytest.approx(exact.std(axis=0), rel=0.1)


def test_useless_covariates_are_shrunk_and_a_strong_one_is_not():
    rows = Directed.complete(tuple("ABCDEFGHIJKLMNOPQRST"))
    rng = np.random.default_rng(7)
    X = standardised(rng.normal(size=(rows.size, 40)))
    y = rng.random(rows.size) < 0.5
    unpenalised = minimize(lambda beta: -log_expit((2 * y - 1) * (X @ beta)).sum(), np.zeros(41)).x
    noise = crossed.logit(CrossedDesign(X, rows), y, 2000, rng)
    assert noise[:, 1:41].mean(axis=0).std() < 0.9 * unpenalised[1:].std()
    strong = crossed.logit(CrossedDesign(X[:, :2], rows), rng.random(rows.size) < expit(8 * X[:, 1]), 2000, rng)
    assert abs(strong[:, 1].mean() - 8) < 3 * strong[:, 1].std()


def test_a_logit_without_events_expects_almost_none(design):
    draws = crossed.logit(design, np.zeros(design.rows.size, bool), 2000, np.random.default_rng(5))
    assert np.median(expit(design.predictor(draws)).sum(axis=1)) < 1


def test_standardised_columns_do_not_depend_on_units():
    rng = np.random.default_rng(6)
    columns = np.column_stack([rng.normal(size=50), np.arange(50) < 3, np.ones(50)])
    X = standardised(columns)
    assert standardised(1e9 * columns + 7) == pytest.approx(X)
    assert X[:, 1].std() == pytest.approx(0.5)
    assert X[:, [0, 2]] == pytest.approx(columns[:, [2, 1]])
