"""The corrected score against the plain E-step, where EP alone is clearly off."""

import numpy as np
import pytest

from censar.inference.optimise import estep
from censar.inference.optimise.ep import propagation
from censar.inference.optimise.ep_correction import Correction
from censar.models import likelihood
from tests.support import oracle
from tests.support.structures import error_covariance, operator, random_equation


@pytest.mark.parametrize(("kind", "sides"), [("complete", 2), ("incomplete", 2), ("incomplete", 0), ("beside", 0)])
def test_each_algebra_knows_the_precision_within_a_pair(kind, sides):
    equation, theta, weights = random_equation(kind, np.random.default_rng(1), "probit", sides=slice(sides))
    A = operator(equation.split(theta).rho, weights)
    precision = equation.split(theta).sigma ** 2 * A.T @ np.linalg.solve(error_covariance(equation, theta), A)
    first = np.flatnonzero(np.arange(len(equation.latent)) < equation.latent_partners)
    pairs = np.array([first, equation.latent_partners[first]])
    assert len(first) > 2
    between = propagation.propagate(equation, theta).between(pairs)
    np.testing.assert_allclose(between, precision[*equation.latent[pairs]], atol=1e-12)


def test_the_correction_takes_eps_score_to_the_exact_one():
    rng = np.random.default_rng(1)
    equation, theta, _ = random_equation("complete", rng, "probit", (0.2, 0.5, 0.25), n=4)
    equation, _ = equation.orthonormal()
    guide = propagation.guide(equation, theta)
    plain = estep.expectation(equation, theta, guide, np.zeros(equation.size), 200_000, rng).scores
    correction = Correction(equation, theta, guide)
    corrected = correction.expectation(np.zeros(equation.size), 6000, rng).scores
    error = np.hypot(oracle.mcse(plain, estep.BATCHES), oracle.mcse(corrected, estep.BATCHES))
    by_ep = likelihood.score(equation, theta, correction.statistics)
    assert np.abs((corrected - plain).mean(axis=0) / error).max() < 4
    assert np.abs((by_ep - plain.mean(axis=0)) / error).max() > 8
