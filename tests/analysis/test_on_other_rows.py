"""What follows a fit, on places and on a bipartite network, against dense algebra."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.stats import norm

from censar import load, read_flows
from censar.analysis import replicates
from censar.analysis.marginals import multipliers_of_draws
from tests.support.other_rows import on_sales, on_towns


class Case:
    """A posterior, with the dense A, X beta, sigma and z of each of its draws."""

    def __init__(self, make):
        model, self.table, self.matrices = make()
        self.fit = model.fit("gibbs", seed=1, chains=2, draws=600, cores=1)
        self.flows = self.fit.fitted.flows
        self.draws = self.fit.fitted.draws
        self.z = self.draws.z(self.fit.fitted.family.existence, slice(None))

    def operator(self, theta):
        return np.eye(len(self.table)) - np.tensordot(theta[:2], self.matrices, 1)

    def mean(self, theta, shift=0):
        """A row without neighbours has the mean of the logarithms as its lag."""
        padding = np.nanmean(self.flows.y) * theta[:2] @ (np.sum(self.matrices, axis=2) == 0)
        return theta[2] + theta[3] * (self.table.x.to_numpy() + shift) + padding

    def given_rest(self):
        means, sds = [], []
        for theta, z in zip(self.draws.theta, self.z, strict=True):
            A = self.operator(theta)
            precision = (A**2).sum(axis=0)
            means.append(z - A.T @ (A @ z - self.mean(theta)) / precision)
            sds.append(theta[-1] / np.sqrt(precision))
        return np.array(means), np.array(sds)


@pytest.fixture(scope="module", params=[on_towns, on_sales])
def case(request):
    return Case(request.param)


def test_impacts_and_their_intervals_are_those_of_each_draws_inverse(case):
    impacts = []
    for theta in np.concatenate(case.fit.fitted.result.theta):
        inverse = theta[3] * np.linalg.inv(case.operator(theta))
        direct = np.diag(inverse).mean()
        total = inverse.sum(axis=1).mean()
        impacts.append([direct, total - direct, total])
    expected = np.quantile(impacts, [0.5, 0.025, 0.975], axis=0).T
    assert_allclose(case.fit.impacts().loc["x", ["estimate", "lower", "upper"]], expected, rtol=1e-3, atol=1e-4)


def test_pi_is_the_chance_of_passing_the_rows_own_threshold(case):
    means, sds = case.given_rest()
    assert_allclose(case.fit.forensic()["pi"], norm.sf(case.flows.threshold, means, sds).mean(axis=0), atol=1e-5)


def test_pointwise_likelihoods_respect_both_limits(case):
    flows = case.flows
    conditional = norm(*case.given_rest())
    expected = np.where(flows.censored, conditional.logcdf(flows.threshold), conditional.logpdf(flows.y))
    expected = np.where(flows.capped, conditional.logsf(flows.cap), expected)
    assert_allclose(replicates.log_likelihood(case.fit.fitted.family, case.draws), expected, atol=1e-5)


def test_likely_sizes_are_quantiles_above_the_rows_own_threshold(case):
    means, sds = case.given_rest()
    table = case.fit.forensic(fdr=0.1)
    for row in np.flatnonzero(case.flows.censored):
        beyond = norm(means[:, row], sds[:, row]).sf
        sizes = np.log(table.loc[row, ["size_lower", "size", "size_upper"]].to_numpy(float))
        shares = [1 - beyond(size).mean() / beyond(case.flows.threshold[row]).mean() for size in sizes]
        assert_allclose(shares, [0.025, 0.5, 0.975], atol=0.05)


def held(case, theta, level, shift=0):
    """Return the mean and covariance of z given its grand mean."""
    inverse = np.linalg.inv(case.operator(theta))
    mean = inverse @ case.mean(theta, shift)
    covariance = theta[-1] ** 2 * inverse @ inverse.T
    with_level = covariance.mean(axis=1)
    slope = with_level / with_level.mean()
    return mean + slope * (level - mean.mean()), covariance - np.outer(slope, with_level)


def test_replicates_with_a_held_grand_mean_have_the_conditional_distribution(case):
    theta = case.draws.theta[0]
    rng = np.random.default_rng(0)
    count = 1500
    z = np.array([replicates.draw_latent(case.fit.fitted.family, theta, rng, 1.5) for _ in range(count)])
    mean, covariance = held(case, theta, 1.5)
    sd = np.sqrt(np.diag(covariance))
    assert_allclose(z.mean(axis=1), 1.5)
    assert np.abs((z.mean(axis=0) - mean) / sd).max() < 4 / np.sqrt(count)
    assert np.abs((np.cov(z.T) - covariance) / np.outer(sd, sd)).max() < 6 / np.sqrt(count)


def test_a_held_prediction_is_the_mixture_of_dense_conditionals(case):
    shift = np.resize([1.0, -1.0], len(case.table))
    normals = [held(case, theta, z.mean(), shift) for theta, z in zip(case.draws.theta, case.z, strict=True)]
    means = np.array([mean for mean, _ in normals])
    sds = np.sqrt([np.diag(covariance) for _, covariance in normals])
    new = case.table.assign(x=case.table.x + shift)
    predicted = case.fit.predict(new if "id" in new else read_flows(new, absent="impossible"), quantiles=[0.9])
    errors = predicted["probability"] - norm.sf(case.flows.threshold, means, sds).mean(axis=0)
    assert errors.abs().max() < 0.04 and abs(errors.mean()) < 0.005

    latent = [brentq(lambda y, at=at: norm.cdf(y, means[:, at], sds[:, at]).mean() - 0.9, -20, 20) for at in range(20)]
    threshold, cap = case.flows.threshold[:20], case.flows.cap[:20]
    clear = np.abs(latent - threshold) > 0.2
    expected = np.where(latent > threshold, np.exp(np.minimum(latent, cap)), 0)
    assert_allclose(predicted["q90"][:20][clear], expected[clear], rtol=0.2)


def test_a_loaded_fit_gives_the_same_tables(case, tmp_path):
    case.fit.save(tmp_path / "fit.nc")
    loaded = load(tmp_path / "fit.nc")
    for table in ("forensic", "hidden_flows", "impacts", "check", "latent"):
        pd.testing.assert_frame_equal(getattr(loaded, table)(), getattr(case.fit, table)())


def test_sensitivity_names_a_column_of_thresholds_and_never_lowers_one():
    model, towns, _ = on_towns()
    fit = model.fit("ep", seed=1)
    assert list(fit.threshold_sensitivity([1.5], by_pair=True)) == ["unit", "limit", "1.5", "share"]
    newly_censored = (towns.value > towns.limit) & (towns.value <= 1.5)
    assert list(fit.threshold_sensitivity([1.5])["flows_censored"]) == [0, newly_censored.sum()]


def test_widely_spread_draws_get_their_multipliers_from_a_fraction_of_the_values(monkeypatch):
    model, _, matrices = on_towns()
    structure = model.specification.family.structure
    rho = np.random.default_rng(0).normal([0.35, 0], [0.13, 0.1], (4000, 2))
    rho = rho[np.abs(rho).sum(axis=1) < 0.95]
    asked = []
    exact = type(structure).multipliers
    monkeypatch.setattr(type(structure), "multipliers", lambda self, each: asked.append(each) or exact(self, each))
    multipliers = multipliers_of_draws(structure, rho)[::10]
    inverses = np.linalg.inv(np.eye(80) - np.tensordot(rho[::10], matrices, 1))
    assert_allclose(multipliers[:, 0], np.einsum("dii->d", inverses) / 80, rtol=2e-3)
    assert_allclose(multipliers[:, 1], inverses.sum(axis=2).mean(axis=1), rtol=2e-3)
    assert len(asked) < len(rho) / 3
