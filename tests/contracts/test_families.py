"""Every family on every structure, against dense algebra and the table that the user gave.

The oracle follows from what a family declares: whether its latent values are the flows, and whether sizes are apart.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import censar
from censar.models.conditionals import given_rest
from censar.models.families.choice import families
from tests.support import oracle
from tests.support.models import RHO, example
from tests.support.structures import KINDS, operator, standardise

FAMILIES = families()
pytestmark = [pytest.mark.parametrize("kind", KINDS), pytest.mark.parametrize("name", FAMILIES)]
BETA = np.array([0.2, 0.7, -0.3])
SIZE_BETA = np.array([0.5, 0.4])
SIGMA = 1.3
SIZE_SIGMA = 0.6


class Dense:
    """One example by its definition, at fixed parameters."""

    def __init__(self, kind, name):
        self.model, table, self.weights = example(kind, name)
        self.family = oracle.family_of(self.model)
        self.censors = self.family.latent_has_units
        self.sizes_apart = self.family.formulas > 1
        self.X = np.column_stack([np.ones(len(table)), table[["x1", "x2"]]])
        with np.errstate(divide="ignore"):
            self.y, self.low, self.high = np.log(table[["value", "low", "high"]].to_numpy()).T
        self.flow = self.y > self.low
        self.zero = self.y <= self.low
        self.capped = self.y >= self.high
        self.cut = self.low if self.censors else np.zeros(len(table))
        self.rho = np.array(RHO[: len(self.weights)])
        self.size_rho = self.rho[::-1] / 2
        self.sigma = SIGMA if self.censors else 1.0
        sigma = [SIGMA] if self.censors else []
        of_sizes = [*self.size_rho, *SIZE_BETA, SIZE_SIGMA] if self.sizes_apart else []
        self.theta = np.array([*self.rho, *BETA, *sigma, *of_sizes])
        self.z = np.random.default_rng(1).normal(0, 2, len(table))
        self.level = np.minimum(self.y, self.high)[self.flow].mean() if self.family.models_sizes else 0
        level = self.level if self.censors else 0
        self.given_rest = each_given_rest(*moments(self.rho, self.weights, self.X @ BETA, self.sigma, level), self.z)

    def size_moments(self, present):
        weights = np.array([standardise(W[np.ix_(present, present)]) for W in self.weights])
        return moments(self.size_rho, weights, self.X[present, :2] @ SIZE_BETA, SIZE_SIGMA, self.level)

    def ours_given_rest(self):
        return given_rest(self.family.existence, self.theta, self.z)


dense_example = cache(Dense)


def moments(rho, weights, mean, sigma, level):
    """A row without neighbours has the lag ``level``."""
    inverse = np.linalg.inv(operator(rho, weights))
    return inverse @ (mean + level * rho @ (weights.sum(axis=2) == 0)), sigma**2 * inverse @ inverse.T


def each_given_rest(mean, covariance, z):
    parts = [oracle.given(mean, covariance, np.arange(len(z)) != k, z) for k in range(len(z))]
    return stats.norm([centre[0] for centre, _ in parts], np.sqrt([variance[0, 0] for _, variance in parts]))


def test_the_equations_have_the_bounds_that_the_data_imply(kind, name):
    dense = dense_example(kind, name)
    existence, *others = dense.family.equations
    lower = np.where(dense.flow, np.minimum(dense.y, dense.high) if dense.censors else 0, -np.inf)
    upper = np.where(dense.zero, dense.cut, np.inf)
    if dense.censors:
        upper = np.where(dense.flow & ~dense.capped, dense.y, upper)
        assert dense.capped.any() == ("upper" in dense.family.options)
    assert dense.zero.any() and np.isnan(dense.y).any()
    assert_allclose([existence.lower, existence.upper], [lower, upper])
    assert_allclose(existence.X, dense.X)
    assert_allclose(existence.structure.lags(dense.z), dense.weights @ dense.z, atol=1e-12)
    assert len(others) == dense.family.formulas - 1 == len(dense.family.parts) - 1
    for size in others:
        assert_allclose([size.lower, size.upper], [dense.y[dense.flow]] * 2)
        assert_allclose(size.X, dense.X[dense.flow, :2])
    assert len(dense.model.terms) == len(dense.theta)


def test_the_score_gives_the_conditional_probability_of_a_flow(kind, name):
    dense = dense_example(kind, name)
    score = dense.family.flow_score(dense.ours_given_rest())
    assert_allclose(stats.norm.cdf(score), dense.given_rest.sf(dense.cut), atol=1e-10)


def test_pointwise_terms_are_conditional_probabilities_and_densities(kind, name):
    dense = dense_example(kind, name)
    normal = dense.given_rest
    exact = np.where(dense.zero, normal.logcdf(dense.cut), normal.logsf(dense.cut))
    if dense.censors:
        exact[dense.flow] = np.where(dense.capped, normal.logsf(dense.high), normal.logpdf(dense.y))[dense.flow]
    if dense.sizes_apart:
        y = dense.y[dense.flow]
        exact[dense.flow] += each_given_rest(*dense.size_moments(dense.flow), y).logpdf(y)
    known = dense.flow | dense.zero
    assert_allclose(dense.family.log_pointwise(dense.theta, dense.ours_given_rest())[known], exact[known], atol=1e-9)


def test_what_is_observed_of_latent_values(kind, name):
    dense = dense_example(kind, name)
    rng = np.random.default_rng(2)
    known = dense.flow | dense.zero
    present = (dense.z > dense.cut) & known
    y = np.array([dense.family.observe(dense.theta, dense.z, rng) for _ in range(40)])
    assert_array_equal(np.isnan(y[0, known]), ~present[known])
    if dense.sizes_apart:
        mean, covariance = dense.size_moments(present)
        white = np.linalg.solve(np.linalg.cholesky(covariance), (y[:, present] - mean).T)
        assert stats.kstest(white.ravel(), "norm").pvalue > 1e-3
    else:
        exact = np.minimum(dense.z, dense.high) if dense.censors else np.zeros(len(known))
        assert_allclose(y[0, present], exact[present])


def test_quantiles_of_a_missing_flows_size(kind, name):
    dense = dense_example(kind, name)
    rows = np.flatnonzero(~dense.flow)
    shares = np.array([[0.05], [0.5], [0.9]])
    scores = np.tile(dense.family.flow_score(dense.ours_given_rest())[rows], (3, 1))
    quantiles = dense.family.size_quantiles(np.tile(dense.theta, (3, 1)), rows, scores, shares)
    if dense.censors:
        mean, sd = dense.given_rest.mean()[rows], dense.given_rest.std()[rows]
        exact = stats.truncnorm.ppf(shares, (dense.cut[rows] - mean) / sd, np.inf, mean, sd)
    elif dense.sizes_apart:
        larger = [dense.flow | (np.arange(len(dense.flow)) == row) for row in rows]
        moments = [oracle.given(*dense.size_moments(kept), dense.flow[kept], dense.y[kept]) for kept in larger]
        exact = np.hstack([stats.norm.ppf(shares, mean, np.sqrt(variance)) for mean, variance in moments])
    else:
        exact = np.full(scores.shape, np.nan)
    assert_allclose(quantiles, exact, atol=1e-8)


@pytest.mark.filterwarnings("ignore::censar.FitWarning")
def test_a_saved_fit_has_the_same_model_and_tables(kind, name, tmp_path):
    """The kinds take turns between a maximum and a posterior."""
    model = example(kind, name, n=10).model
    is_bayesian = (KINDS.index(kind) + list(FAMILIES).index(name)) % 2
    method, options = ("gibbs", {"draws": 20, "chains": 2, "thin": 1}) if is_bayesian else ("ep", {})
    fit = model.fit(method, seed=1, **options)
    fit.save(tmp_path / "fit.nc")
    loaded = censar.load(tmp_path / "fit.nc")
    assert (loaded.model.family, loaded.model.effects, loaded.model.priors) == (name, model.effects, model.priors)
    for limit in ("threshold", "cap"):
        assert_array_equal(getattr(oracle.flows_of(loaded), limit), getattr(oracle.flows_of(model), limit))
    for table in ("summary", "forensic", "latent"):
        pd.testing.assert_frame_equal(getattr(loaded, table)(), getattr(fit, table)(), check_exact=True)
    pd.testing.assert_frame_equal(loaded.model.fit(method, seed=1, **options).summary(), fit.summary())
