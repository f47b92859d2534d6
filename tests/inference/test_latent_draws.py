"""A likelihood fit's latent draws against long runs of sweeps."""

import numpy as np

import censar
from tests.support import oracle


def test_latent_draws_of_a_likelihood_fit_have_caught_up_with_their_parameters():
    fit = oracle.model_of(censar.data.dgp1(2)).fit("ep", seed=1)
    equation, scores = oracle.equation_of(fit), []
    for seed, (theta, z, _) in enumerate(fit.fitted.draws.thinned(150).each(equation)):
        totals = oracle.swept(equation, theta, 600, seed)[200:].sum(axis=1)
        scores.append((z[equation.latent].sum() - totals.mean()) / totals.std())
    assert abs(np.mean(scores)) < 0.35 and 0.75 < np.std(scores) < 1.3
