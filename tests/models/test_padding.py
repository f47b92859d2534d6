"""The lag of a row without neighbours, against dense algebra and a known truth."""

from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize_scalar

import censar
from tests.support.models import CASES

CASE = CASES / "hurdle-size-units"
TOWNS = pd.read_csv(CASE / "towns.csv").sort_values("id", ignore_index=True)
LINKS = pd.read_csv(CASE / "links.csv")
SOLD = TOWNS[TOWNS["dollars"] > 0].reset_index(drop=True)
AFFECTED = Path(__file__).parents[1] / "saved" / "run-2" / "hurdle-places" / "fits" / "network-ep.nc"


def dense_weights(standardise):
    W = pd.crosstab(LINKS["from"], LINKS["to"]).reindex(index=SOLD["id"], columns=SOLD["id"], fill_value=0).to_numpy()
    return W / np.maximum(W.sum(axis=1, keepdims=True), 1) if standardise else W


def sold_model(formula="dollars ~ x", standardise=True, table=SOLD, **arguments):
    weights = {"near": censar.read_weights(LINKS, standardise=standardise).among(SOLD["id"])}
    return censar.Model(formula, table, unit="id", weights=weights, threshold=-np.inf, **arguments)


def dense_maximum(z, lag, W, X):
    def regression(rho):
        beta, (squares,), *_ = np.linalg.lstsq(X, z - rho * lag)
        return beta, np.sqrt(squares / len(z))

    def loglik(rho):
        beta, sigma = regression(rho)
        return np.linalg.slogdet(np.eye(len(z)) - rho * W)[1] + stats.norm.logpdf(z - rho * lag, X @ beta, sigma).sum()

    limit = 0.99 / np.abs(np.linalg.eigvals(W)).max()
    rho = minimize_scalar(lambda rho: -loglik(rho), bounds=(-limit, limit), options={"xatol": 1e-9}).x
    return np.hstack([rho, *regression(rho)]), loglik(rho)


@pytest.mark.parametrize("standardise", [True, False])
def test_the_mean_of_the_logarithms_stands_in_for_missing_neighbours(standardise):
    W = dense_weights(standardise)
    z = np.log(SOLD["dollars"].to_numpy())
    total = 1 if standardise else W.sum(axis=1).mean()
    lag = W @ z + (total - W.sum(axis=1)) * z.mean()
    theta, loglik = dense_maximum(z, lag, W, np.column_stack([np.ones(len(z)), SOLD["x"]]))
    fit = sold_model(standardise=standardise).fit("ep", seed=1)
    assert_allclose(fit.summary()["estimate"], theta, atol=1e-5)
    assert fit.loglik == pytest.approx(loglik, abs=1e-8)
    assert any("mean of the logarithms" in note for note in fit.model.notes)


@pytest.mark.parametrize(("formula", "transform"), [("dollars ~ 0 + x", "log"), ("dollars ~ x", "identity")])
def test_the_lag_is_0_without_an_intercept_or_a_logarithm(formula, transform):
    W = dense_weights(standardise=True)
    z = np.log(SOLD["dollars"].to_numpy()) if transform == "log" else SOLD["dollars"].to_numpy()
    X = SOLD[["x"]].to_numpy() if transform == "log" else np.column_stack([np.ones(len(z)), SOLD["x"]])
    fit = sold_model(formula, transform=transform).fit("ep", seed=1)
    assert_allclose(fit.summary()["estimate"], dense_maximum(z, W @ z, W, X)[0], rtol=1e-5)


def test_a_full_set_of_dummies_counts_as_an_intercept():
    table = SOLD.assign(side=np.resize(["east", "west"], len(SOLD)))
    without, with_one = (sold_model(f"dollars ~ {one} + side + x", table=table).fit("ep", seed=1) for one in (0, 1))
    assert without.loglik == pytest.approx(with_one.loglik, abs=1e-8)


@pytest.mark.parametrize("unit", ["dollars", "millions"])
def test_a_hurdles_size_effects_are_near_the_truth_in_any_unit(unit):
    """The references are dense maxima with a dummy for the rows without a neighbour. The truths are 0.4 and 0.5."""
    network = censar.Model(f"{unit} ~ x", pd.read_csv(CASE / "flows.csv"), family="hurdle").fit("ep", seed=1)
    weights = {"near": censar.read_weights(LINKS, standardise=True)}
    places = censar.Model(f"{unit} ~ x", TOWNS, unit="id", weights=weights, family="hurdle").fit("ep", seed=1)
    assert network.summary().loc["size_rho_reciprocity", "estimate"] == pytest.approx(0.410, abs=0.005)
    assert places.summary().loc["size_rho_near", "estimate"] == pytest.approx(0.491, abs=0.005)


@pytest.mark.parametrize("standardise", [True, False])
def test_a_simulation_follows_its_own_level_and_not_that_of_the_placeholders(standardise):
    truth = [0.5 if standardise else 0.1, 9.0, 0.6, 1e-3]
    template = sold_model(standardise=standardise, table=SOLD.assign(dollars=SOLD["millions"]))
    drawn = template.simulate(truth[:1], truth[1:3], truth[3], seed=1).rename(columns={"unit": "id"})
    summary = sold_model(standardise=standardise, table=drawn).fit("ep", seed=1).summary()
    assert ((summary["estimate"] - truth).abs() / summary["se"]).max() < 4
    assert summary["se"].max() < 0.01


def test_both_pymc_forms_have_the_padded_density():
    model = sold_model()
    rho, beta, sigma = np.array([0.4]), np.array([8.0, 0.5]), 0.6
    expected = model.loglik(rho, beta, sigma)
    plain = model.to_pymc("plain")
    y = plain["y"]
    of_y = pm.logp(y, plain.rvs_to_values[y])
    at = {plain["rho"]: rho, plain["beta"]: beta, plain["sigma"]: sigma}
    fast = {"mode": "FAST_COMPILE", "on_unused_input": "ignore"}
    assert (of_y + plain["log_det_A"]).eval(at, **fast) == pytest.approx(expected)
    tuned = model.to_pymc("tuned")
    at = {tuned["theta"]: np.hstack([rho, beta, sigma])}
    assert (tuned["log_residual_density"] + tuned["log_det_A"]).eval(at, **fast) == pytest.approx(expected)


def test_a_fit_saved_with_the_lag_0_says_so_also_when_it_is_saved_again(tmp_path):
    fit = censar.load(AFFECTED)
    fit.save(tmp_path / "again.nc")
    again = censar.load(tmp_path / "again.nc")
    assert "depend on the unit" in fit.notes[0]
    assert again.notes == fit.notes
    assert again.forensic(fdr=0.1).equals(fit.forensic(fdr=0.1))
    assert censar.collect(AFFECTED.parents[1]).status["notes"].str.contains("depend on the unit").all()


def test_a_fit_of_version_3_opens_with_its_padding():
    fit = censar.load(AFFECTED.parents[3] / "fit-3" / "padded-ep.nc")
    estimates = fit.summary()["estimate"]
    assert_allclose(estimates, sold_model().fit("ep", seed=1).summary()["estimate"], atol=1e-6)
    assert fit.model.loglik(estimates[:1], estimates[1:3], estimates["sigma"]) == pytest.approx(fit.loglik)


def test_no_other_fit_says_that_it_depends_on_the_unit(tmp_path):
    sold_model().fit("ep", seed=1).save(tmp_path / "new.nc")
    for path in (tmp_path / "new.nc", AFFECTED.parents[2] / "tobit-complete" / "fits" / "network-mcem.nc"):
        assert "depend on the unit" not in " ".join(censar.load(path).notes)
