"""Limits that miss their values and ties that no limit explains get a warning, whose remedy gives the right fit."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import censar

N = 150
X, NOISE = np.random.default_rng(0).normal(size=(2, N))
Z = 7 + X + NOISE
TOP = np.log(1923)
LINEAR = {"transform": "identity", "threshold": -np.inf}


def built(y, columns=None, **settings):
    """Return the model and its warnings, which its notes must hold too."""
    table = pd.DataFrame({"id": range(len(y)), "x": np.resize(X, len(y)), "y": y, **(columns or {})})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", censar.FitWarning)
        model = censar.Model("y ~ x", table, unit="id", **settings)
    said = [str(each.message) for each in caught]
    assert set(said) <= set(model.notes)
    return model, " ".join(said)


def offered(said):
    argument, value = re.search(r"(?:use|as in) (upper|threshold)=(\S+)", said).groups()
    return {argument: float(value)}


def assert_is_tobit(model, z, lower=-np.inf, upper=np.inf):
    def minus_loglik(theta):
        normal = stats.norm(theta[0] + theta[1] * X, np.exp(theta[2]))
        measured = np.where(z >= upper, normal.logsf(upper), normal.logpdf(z))
        return -np.where(z <= lower, normal.logcdf(lower), measured).sum()

    best = optimize.minimize(minus_loglik, [z.mean(), 0, 0]).x
    assert_allclose(model.fit("ep").summary()["estimate"], [*best[:2], np.exp(best[2])], atol=1e-3)


@pytest.mark.parametrize("upper", [TOP, None, 8.0], ids=["missed by rounding", "not given", "too high"])
def test_a_top_code_in_single_precision(upper):
    y = np.minimum(Z, TOP).astype(np.float32)
    _, said = built(y, upper=upper, **LINEAR)
    assert f"{np.sum(Z >= TOP)} values" in said
    model, said = built(y, **LINEAR | offered(said))
    assert not said
    assert_is_tobit(model, Z, upper=TOP)


@pytest.mark.parametrize("threshold", [None, 500 * (1 - 1e-7)], ids=["not given", "missed by rounding"])
def test_a_bottom_code_under_the_logarithm(threshold):
    y = np.maximum(np.exp(Z), 500)
    _, said = built(y, threshold=threshold)
    model, said = built(y, **offered(said))
    assert not said
    assert_is_tobit(model, Z, lower=np.log(500))


def test_non_detects_at_several_limits_are_not_offered_one_number():
    limits = np.resize([500.0, 1000, 2000], N)
    y = np.maximum(np.exp(Z), limits)
    _, said = built(y)
    assert "also tied at 1000.0 and 2000.0" in said
    assert "threshold=500" not in said
    model, said = built(y, {"limit": limits}, threshold="limit")
    assert not said
    assert_is_tobit(model, Z, lower=np.log(limits))


def test_a_column_that_misses_some_of_its_values_by_rounding():
    limits = np.resize([7.5, 8.1], N)
    y = np.minimum(Z, limits * np.resize([1, 1 - 1e-7], N))
    _, said = built(y, {"top": limits}, upper="top", **LINEAR)
    assert f'upper="top" (--upper top) misses {np.sum(Z[1::2] >= 8.1)} values' in said


@pytest.mark.parametrize("limit", [{"threshold": 0.5}, {"upper": 1e9}, {"threshold": "low"}, {"upper": "high"}])
def test_a_limit_that_censors_nothing(limit):
    _, said = built(np.exp(Z), {"low": 0.5, "high": 1e9}, **limit)
    assert "censors nothing" in said


@pytest.mark.parametrize("settings", [{}, {"threshold": -np.inf, "upper": np.inf}, {"threshold": 500, "upper": 3000}])
def test_limits_that_suit_the_values_get_no_warning(settings):
    assert not built(np.exp(Z), **settings)[1]


def test_values_that_lie_near_a_limit_by_chance_get_none():
    assert not built(np.append(1000 + np.linspace(-0.1, 0.1, 1000), np.exp(Z)), transform="identity", threshold=1000)[1]


COUNTS = {
    "Poisson": lambda rng: rng.poisson(3, 2000),
    "negative binomial": lambda rng: rng.negative_binomial(0.1, 0.02, 2000),
    "Zipf": lambda rng: rng.zipf(2.7, 2000),
    "rounded": lambda rng: rng.lognormal(-2, 2, 2000).round(1),
    "five-point scale": lambda rng: rng.choice(np.arange(1, 6), 2000, p=[0.02, 0.02, 0.02, 0.04, 0.9]),
}


@pytest.mark.parametrize("kind", COUNTS)
def test_ordinary_counts_get_none(kind):
    y = COUNTS[kind](np.random.default_rng(1))
    assert not built(y)[1]
    assert not built(np.log1p(y), **LINEAR)[1]


def test_ties_matter_to_a_hurdle_and_not_to_a_probit():
    y = np.minimum(np.exp(Z), 2000) * (NOISE > -1)
    assert 'family="tobit"' in built(y, family="hurdle")[1]
    assert not built(y, family="probit")[1]
