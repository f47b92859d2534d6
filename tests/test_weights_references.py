"""A user's weights against other programs' results and exact values, from the files to the estimates."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from censar import Model, read_flows, read_weights

EXACT = Path(__file__).parent / "reference"
UNCENSORED = {"transform": "identity", "threshold": -np.inf}
BOSTON = (
    "CMEDV ~ CRIM + ZN + INDUS + CHAS + I(NOX**2) + I(RM**2) + AGE + log(DIS) + log(RAD) + TAX + PTRATIO + B"
    " + log(LSTAT)"
)
LUCAS = "price ~ age + I(age**2) + I(age**3) + log(lotsize) + rooms + log(TLA) + beds + C(syear)"
PARIS = "log(NB_COMPANY_importer) + log(MED_INCOME_importer) + log(POPULATION_exporter) + log(MED_INCOME_exporter)"


@pytest.fixture
def folder(shared):
    return shared / "reference" / "weights"


def results(folder, name):
    return json.loads((folder / f"{name}.json").read_text())


def lag_model(folder, name, formula, weights=None, **settings):
    lag = read_weights(folder / (weights or f"{name}_weights.csv"))
    return Model(formula, folder / f"{name}.csv", unit="id", weights={"lag": lag}, **settings)


def assert_same_maximum(fit, target):
    rho = np.atleast_1d(target["rho"])
    estimates = fit.summary()["estimate"].to_numpy()
    assert fit.converged
    assert_allclose(estimates[: len(rho)], rho, rtol=0, atol=1e-4)
    assert np.abs((estimates[len(rho) : -1] - target["beta"]) / target["beta_se"]).max() < 0.01
    assert estimates[-1] ** 2 == pytest.approx(target["sigma2"], rel=1e-4)
    assert fit.loglik == pytest.approx(target["loglik"], abs=1e-4)


def assert_same_errors(fit, target, rtol):
    expected = np.append(target["rho_se"], target["beta_se"])
    assert_allclose(fit.summary()["se"].iloc[: len(expected)], expected, rtol=rtol)


def assert_same_impacts(fit, target):
    impacts = fit.impacts()["estimate"]
    for kind in ("direct", "indirect", "total"):
        assert_allclose(impacts.xs(kind, level="impact"), np.ravel(target["impacts"][kind]), rtol=1e-4)


@pytest.mark.parametrize("name", ["exact_left_a", "exact_both_a"])
def test_the_likelihood_with_limits_by_row_is_the_exact_one(name):
    table = pd.read_csv(EXACT / f"{name}.csv")
    upper = "upper" if "upper" in table else None
    table["y"] = table["y"].fillna(table["lower"].where(table["censored"] == "left", table.get("upper")))
    weights = {f"w{k}": read_weights(EXACT / f"exact_weights{k}_a.csv") for k in (1, 2)}
    model = Model(
        "y ~ x1 + x2", table[::-1], unit="id", weights=weights, transform="identity", threshold="lower", upper=upper
    )
    for point in results(EXACT, name)["points"]:
        assert model.loglik(point["rho"], point["beta"], point["sigma"]) == pytest.approx(point["loglik"], abs=0.05)


@pytest.mark.parametrize(("weights", "peer"), [(None, "spatialreg"), ("columbus_weights_gal.csv", "spatialreg_gal")])
@pytest.mark.parametrize("method", ["mcem", "ep"])
def test_columbus_equals_spatialreg(folder, weights, peer, method):
    fit = lag_model(folder, "columbus", "CRIME ~ INC + HOVAL", weights, **UNCENSORED).fit(method, seed=1)
    target = results(folder, "columbus")["peers"][peer]
    assert_same_maximum(fit, target)
    assert_same_impacts(fit, target)


def test_boston_equals_spatialreg(folder):
    fit = lag_model(folder, "boston", BOSTON).fit(seed=1)
    target = results(folder, "boston")["peers"]["spatialreg"]
    assert_same_maximum(fit, target)
    assert_same_impacts(fit, target)


@pytest.mark.parametrize("method", ["mcem", "ep"])
def test_boston_censored_at_50_has_the_exact_maximum(folder, method):
    fit = lag_model(folder, "boston", BOSTON, upper=50).fit(method, seed=1)
    target = results(folder, "boston")["reference"]
    estimates = np.array([target["rho"], *target["beta"], target["sigma"]])
    errors = np.array([target["rho_se"], *target["beta_se"], target["sigma_se"]])
    assert fit.converged
    assert np.abs((fit.summary()["estimate"] - estimates) / errors).max() < 0.1
    assert_allclose(fit.summary()["se"], errors, rtol=0.05)
    assert fit.loglik == pytest.approx(target["loglik"], abs=0.05)


def test_boston_without_weights_is_the_tobit_of_aer(folder):
    fit = Model(BOSTON, folder / "boston.csv", unit="id", upper=50).fit("ep")
    target = results(folder, "boston")["peers"]["AER"]
    assert_allclose(fit.summary()["estimate"], [*target["beta"], target["sigma"]], rtol=1e-4)
    assert_allclose(fit.summary()["se"], [*target["beta_se"], target["sigma_se"]], rtol=1e-3)


def test_lucas_equals_spatialreg_with_exact_errors(folder):
    fit = lag_model(folder, "lucas", LUCAS).fit(seed=1)
    target = results(folder, "lucas")
    assert_same_maximum(fit, target["peers"]["spatialreg"])
    assert_same_errors(fit, target["reference"], rtol=1e-3)
    assert_same_impacts(fit, target["peers"]["spatialreg"])


def paris_flows(folder):
    table = pd.read_csv(folder / "paris.csv", dtype={"origin": str, "destination": str})
    return table.assign(y=np.log1p(table["flow"]))


def test_the_incomplete_paris_network_has_the_exact_maximum(folder):
    flows = paris_flows(folder).query("in_subset == 1")[["origin", "destination", "y", "distance"]]
    panel = read_flows(flows, folder / "paris_nodes.csv", value_column="y", absent="impossible")
    ends = {"d": "importer", "o": "exporter", "w": "both"}
    contiguity = folder / "paris_node_weights.csv"
    weights = {name: read_weights(contiguity, over=over, standardise=False) for name, over in ends.items()}
    fit = Model(f"y ~ {PARIS} + log1p(distance)", panel, effects=(), weights=weights, **UNCENSORED).fit(seed=1)
    target = results(folder, "paris_incomplete")["reference"]
    assert_same_maximum(fit, target)
    assert_same_errors(fit, target, rtol=1e-3)


@pytest.mark.slow
def test_paris_with_its_flows_within_zones_equals_spflow(folder):
    """A network has no flows from a zone to itself, so here each pair is a unit."""
    table = paris_flows(folder)
    zones = pd.read_csv(folder / "paris_nodes.csv", dtype={"id": str}).set_index("id")
    table = table.join(zones.add_suffix("_exporter"), "origin").join(zones.add_suffix("_importer"), "destination")
    table["intra"] = table["origin"] == table["destination"]
    table["own_population"] = table["intra"] * np.log(table["POPULATION_exporter"])
    weights = {name: read_weights(folder / f"paris_weights_{name}.csv.gz") for name in "dow"}
    formula = f"y ~ intra + {PARIS} + own_population + log1p(distance)"
    fit = Model(formula, table, unit="id", weights=weights, **UNCENSORED).fit(seed=1)
    target = results(folder, "paris")["peers"]["spflow_order40"]
    assert_same_maximum(fit, target)
    assert_same_errors(fit, target, rtol=1e-3)
