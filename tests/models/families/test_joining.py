"""The size of a flow that is not on record, against the dense joint normal of the network with that flow in it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.special import ndtr

from censar.analysis.replicates import replicate_given_rest
from censar.models.families.contract import Covariates
from censar.models.families.hurdle import Hurdle
from censar.models.flows import Flows
from censar.models.structures.sparse import Sparse
from tests.support.hurdles import two_part_fit
from tests.support.oracle import given
from tests.support.structures import operator, random_structure, standardise


@pytest.mark.parametrize("kind", ["complete", "incomplete", "bipartite", "places", "beside", "sums"])
def test_a_joining_flow_has_the_conditional_of_the_larger_network(kind):
    rng = np.random.default_rng(3)
    structure, weights = random_structure("places" if kind == "sums" else kind, rng)
    if kind == "sums":
        weights = weights * rng.uniform(0.3, 1.2, weights.shape)
        structure = Sparse(
            structure.rows, (), dict(zip(structure.effects, map(sparse.csr_array, weights), strict=True))
        )
    size = structure.size
    present = rng.random(size) < 0.55
    y = np.where(present, rng.normal(5, 2, size), np.nan)
    X = Covariates(np.column_stack([np.ones(size), rng.normal(size=size)]), ("Intercept", "x"))
    flows = Flows(structure.rows, y, np.zeros(size, bool), np.zeros(size), np.full(size, np.inf))
    family = Hurdle(flows, (X, X), structure)
    rho = np.array([0.15, 0.25, -0.2, 0.3][: len(weights)])
    theta = np.array([[*0 * rho, 0, 0, *rho, 2.0, 0.7, 1.3]] * 2)
    rows = np.flatnonzero(~present)

    median, one_sd_above = family.size_quantiles(theta, rows, np.zeros((2, len(rows))), ndtr([[0.0], [1.0]]))

    for k, mean, sd in zip(rows, median, one_sd_above - median, strict=True):
        kept = present | (np.arange(size) == k)
        among = weights[:, kept][:, :, kept]
        among = among if kind == "sums" else np.array([standardise(W) for W in among])
        total = weights[:, present][:, :, present].sum(axis=2).mean(axis=1, keepdims=True) if kind == "sums" else 1
        right_side = X.X[kept] @ [2.0, 0.7] + np.nanmean(y) * rho @ (total - among.sum(axis=2))
        inverse = np.linalg.inv(operator(rho, among))
        exact_mean, variance = given(inverse @ right_side, 1.3**2 * inverse @ inverse.T, present[kept], y[kept])
        assert_allclose([mean, sd], [exact_mean[0], np.sqrt(variance[0, 0])], rtol=1e-9)


def test_conditional_replicates_draw_each_size_around_its_mean_given_the_other_flows():
    fitted = two_part_fit().fitted
    family = fitted.family
    draws = fitted.draws.thinned(50)
    y = replicate_given_rest(family, draws, np.random.default_rng(0))[:, family.flows.reported]
    mean, sd = family.size_given_rest(draws.theta)
    residuals = (y - mean) / sd
    assert stats.kstest(residuals[~np.isnan(y)], "norm").pvalue > 0.01
    assert np.nanmean(residuals, axis=1).std() < 2 / np.sqrt(np.mean(np.sum(~np.isnan(y), axis=1)))  # no common swing
