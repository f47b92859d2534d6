"""Impacts on the probability, against differences of the marginal probability by dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

from censar import InputError
from censar.analysis import probability_impacts
from censar.models.families.contract import Covariates
from censar.models.families.probit import Probit
from censar.models.families.tobit import Tobit
from censar.models.flows import Flows
from tests.support.hurdles import two_part_fit
from tests.support.structures import operator, random_structure

STEP = 1e-6


def case(kind, family_type, n):
    rng = np.random.default_rng(1)
    structure, weights = random_structure(kind, rng, n)
    size = structure.size
    X = Covariates(np.column_stack([np.ones(size), rng.normal(size=size)]), ("Intercept", "x"))
    flows = Flows(structure.rows, np.ones(size), np.zeros(size, bool), rng.normal(size=size), np.full(size, np.inf))
    family = family_type(flows, (X,), structure)
    rho = np.array([0.15, 0.35, 0.3, 0.1][: len(weights)])
    return family, family.existence.join(rho, np.array([0.05, 0.8]), 1.7), weights


def by_differences(family, theta, weights):
    rho, beta, sigma = family.existence.split(theta)
    S = np.linalg.inv(operator(rho, weights))
    mean = (S @ family.existence.X @ beta - family.cut)[:, None]
    sd = sigma * np.linalg.norm(S, axis=1, keepdims=True)
    derivatives = (ndtr((mean + STEP * S) / sd) - ndtr((mean - STEP * S) / sd)) / (2 * STEP)
    return derivatives.diagonal().mean(), derivatives.sum(axis=1).mean()


@pytest.mark.parametrize("family_type", [Probit, Tobit])
@pytest.mark.parametrize("kind", ["complete", "incomplete", "bipartite", "places", "beside"])
def test_the_multipliers_are_the_derivatives_of_the_marginal_probability(kind, family_type):
    family, theta, weights = case(kind, family_type, n=6)
    (multipliers,) = probability_impacts.multipliers(family, theta[None], theta, np.random.default_rng(0))
    assert_allclose(multipliers, by_differences(family, theta, weights), rtol=1e-6)


@pytest.mark.parametrize("kind", ["incomplete", "places", "beside"])
def test_the_few_probes_of_a_large_structure_are_within_two_percent(kind, monkeypatch):
    monkeypatch.setattr(probability_impacts, "FINE_VALUES", 0)
    family, centre, weights = case(kind, Probit, n=26)
    theta = centre * np.array([[1.0], [0.9], [1.04]])
    exact = [by_differences(family, each, weights) for each in theta]
    assert_allclose(probability_impacts.multipliers(family, theta, centre, np.random.default_rng(0)), exact, rtol=0.02)


def test_a_hurdle_has_its_probits_impacts_with_intervals_around_them():
    table = two_part_fit().impacts(on="probability")
    assert_allclose(table, two_part_fit("probit").impacts(on="probability"))
    assert list(table.index.unique("term")) == ["x1", "x2"]
    assert ((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])).all()
    with pytest.raises(InputError, match="probability"):
        two_part_fit().impacts(on="odds")
