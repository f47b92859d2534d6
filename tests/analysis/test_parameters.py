"""A model's log-likelihood and simulated flows, against other programs and dense algebra."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import censar
from tests.support import oracle, places


def test_loglik_matches_mvtnorm():
    model, found = oracle.reference("d_exact_n6")
    for point in found["points"]:
        assert model.loglik(point["rho"], point["beta"], point["sigma"]) == pytest.approx(point["loglik"], abs=0.005)
    assert model.loglik([0.5, 0.4, 0.3], [0, 0, 0], 1) == model.loglik([0, 0, 0], [0, 0, 0], 0) == -np.inf
    with pytest.raises(censar.InputError, match=r"beta needs .* Intercept, x1, x2"):
        model.loglik([0, 0, 0], [1, 2], 1)


def test_loglik_matches_the_reference_at_the_papers_size(shared):
    model, found = oracle.reference("e_paper_size", shared / "reference")
    assert model.loglik(**found["fixture"]["truth"]) == pytest.approx(found["at_truth"]["loglik"], abs=0.005)


def test_loglik_integrates_unknown_dyads_out_exactly():
    table, _, theta = oracle.simulated(1, censored=0, unknown=0.3)
    panel = censar.read_flows(table, value_column="y", allow_negative=True, missing="unknown")
    model = censar.Model("y ~ x1 + x2", panel, transform="identity", threshold=-np.inf)
    seen, (mean, covariance) = table["y"].notna().to_numpy(), oracle.moments(oracle.equation_of(model), theta)
    exact = stats.multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)]).logpdf(table["y"][seen])
    assert model.loglik(theta[:3], theta[3:-1], theta[-1]) == pytest.approx(exact, abs=1e-8)


def test_effects_follow_the_users_order():
    table, settings, _ = oracle.simulated(4, n=12)
    one, other = (
        censar.Model("y ~ x1 + x2", table, **settings | {"effects": effects})
        for effects in (("reciprocity", "importer"), ("importer", "reciprocity"))
    )
    assert one.loglik([0.1, 0.3], [0, 1, 0], 1) == pytest.approx(other.loglik([0.3, 0.1], [0, 1, 0], 1))
    pd.testing.assert_frame_equal(one.fit("ep").summary(), other.fit("ep").summary(), check_like=True, atol=1e-3)


def test_simulated_networks_have_the_dense_mean_and_covariance():
    model = oracle.small_model(1, n=5, censored=0.3)
    tables = [model.simulate([0.2, 0.3, 0.3], [1, 1, -1], 2, seed=seed) for seed in range(300)]
    mean, covariance = oracle.moments(oracle.equation_of(model), [0.2, 0.3, 0.3, 1, 1, -1, 2])
    white = np.linalg.solve(np.linalg.cholesky(covariance), (np.array([t["latent"] for t in tables]) - mean).T)
    assert stats.kstest(white.ravel(), "norm").pvalue > 1e-3 and abs(white[-1].std() - 1) < 0.15
    assert ((tables[0]["y"] > model.threshold) == (tables[0]["latent"] > model.threshold)).all()


def test_a_simulated_value_at_its_upper_limit_is_that_limit():
    model = censar.Model("value ~ x", places.flows(), upper=25)
    drawn = model.simulate([0.0] * len(model.effects), [3.0, 0.0], 1.0, seed=1)
    assert drawn["value"].max() == 25
