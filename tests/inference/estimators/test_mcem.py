"""MCEM's Monte Carlo error, latent values, stopping rules and advice."""

import numpy as np
import pytest

import censar
from censar.common.errors import FitWarning
from tests.support import oracle


def test_reported_monte_carlo_error_matches_the_spread_between_seeds():
    model = oracle.small_model(1, n=15)
    summaries = [model.fit("mcem", seed=seed).summary() for seed in range(25)]
    spread = np.std([each["estimate"] for each in summaries], axis=0, ddof=1)
    ratio = spread / np.sqrt(np.mean([each["mcse"] ** 2 for each in summaries], axis=0))
    assert ((ratio > 0.55) & (ratio < 1.7)).all()


def test_expected_latent_values_track_the_truth():
    data = censar.data.dgp1(1)
    latent = oracle.model_of(data).fit("mcem", seed=1).latent()
    zero, truth = ~latent["reported"], data.truth["latent"]
    np.testing.assert_allclose(latent["expected"][~zero], truth[~zero])
    assert latent["expected"][zero].max() < data.threshold
    assert np.corrcoef(latent["expected"][zero], truth[zero])[0, 1] > 0.97


def test_the_papers_rule_stops_early_and_says_so():
    model = oracle.model_of(censar.data.dgp1(1))
    with pytest.warns(FitWarning, match="paper's rule stopped"):
        fit = model.fit("mcem", seed=1, stop="paper")
    with pytest.warns(FitWarning):
        path = fit.trace[list(model.terms)].assign(sigma=lambda table: table["sigma"] ** 2)
    steps = (path.diff() ** 2).sum(axis=1).iloc[1:]
    assert steps.iloc[-1] < 0.1 <= steps.iloc[:-1].min()
