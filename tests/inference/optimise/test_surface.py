"""The posterior mean's shift against a posterior on a grid."""

from itertools import product

import numpy as np

import censar
from censar.inference.optimise.surface import mean_shift
from tests.support import oracle


def test_mean_shift_is_that_of_a_posterior_on_a_grid():
    table, settings, _ = oracle.simulated(1, n=14, rho=(0.5, 0, 0), effects=("reciprocity",))
    model = censar.Model("y ~ 1", table, **settings)
    fit = model.fit("ep")
    estimate, se = fit.summary()[["estimate", "se"]].to_numpy().T
    # Gauss-Hermite nodes for the asymptotic normal, weighted by the likelihood's ratio to it.
    nodes, weights = np.polynomial.hermite_e.hermegauss(7)
    grid = np.array(list(product(nodes, repeat=3)))
    thetas = estimate + grid @ np.linalg.cholesky(fit.covariance).T
    loglik = np.array([model.loglik(theta[:1], theta[1:2], theta[2]) for theta in thetas])
    mass = np.prod(list(product(weights, repeat=3)), axis=1) * np.exp(loglik - fit.loglik + (grid**2).sum(axis=1) / 2)
    exact = (mass @ thetas / mass.sum() - estimate) / se
    assert np.abs(exact).max() > 0.2
    np.testing.assert_allclose(mean_shift(oracle.equation_of(fit), fit.fitted.result) / se, exact, atol=0.03)
