"""The marginal distribution of each z, against dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

from censar.analysis import marginals
from censar.models.families.contract import Covariates
from censar.models.families.probit import Probit
from censar.models.families.tobit import Tobit
from censar.models.flows import Flows
from tests.support.structures import KINDS, operator, random_structure


def case(kind, family_type, n):
    rng = np.random.default_rng(1)
    structure, weights = random_structure(kind, rng, n)
    size = structure.size
    X = Covariates(np.column_stack([np.ones(size), rng.normal(size=size)]), ("Intercept", "x"))
    flows = Flows(structure.rows, np.zeros(size), np.zeros(size, bool), rng.normal(size=size), np.full(size, np.inf))
    family = family_type(flows, (X,), structure)
    rho = np.array([0.15, 0.35, 0.3, 0.1][: len(weights)])
    return family, family.existence.join(rho, np.array([0.05, 0.8]), 1.7), weights


def dense(family, theta, weights):
    rho, beta, sigma = family.existence.split(theta)
    S = np.linalg.inv(operator(rho, weights))
    return S @ family.existence.X @ beta, sigma * np.linalg.norm(S, axis=1), S.diagonal()


def found(family, theta, centre):
    normal, diagonal, _ = marginals.marginals_near(family, 0, centre, np.random.default_rng(0))(theta)
    return np.broadcast_arrays(*normal, diagonal)


@pytest.mark.parametrize("family_type", [Probit, Tobit])
@pytest.mark.parametrize("kind", KINDS)
def test_the_marginals_of_a_small_structure_are_exact_at_the_centre(kind, family_type):
    family, theta, weights = case(kind, family_type, n=6)
    assert_allclose(found(family, theta, theta), dense(family, theta, weights), rtol=1e-9)


@pytest.mark.parametrize("kind", ["incomplete", "places", "beside"])
def test_the_few_probes_of_a_large_structure_give_impacts_within_two_percent(kind, monkeypatch):
    def averages(mean, sd, diagonal):
        density = np.exp(-((mean / sd) ** 2) / 2) / sd
        return np.mean(density * diagonal), density.mean(), ndtr(mean / sd).mean()

    monkeypatch.setattr(marginals, "FINE_VALUES", 0)
    family, centre, weights = case(kind, Probit, n=26)
    for theta in centre * np.array([[1.0], [0.9], [1.04]]):
        assert_allclose(averages(*found(family, theta, centre)), averages(*dense(family, theta, weights)), rtol=0.02)
