"""The probit and the hurdle against exact values and other programs, and the hurdle on the paper's data."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import censar
from censar import Model, read_weights
from censar.analysis import impacts
from censar.data import load_paper, paper
from tests.support.hurdles import two_part_fit

EXACT = Path(__file__).parent / "reference"
SIZE = "log_gdp_exporter + log_gdp_importer + log_distance + lag_saa"


def test_the_probits_likelihood_is_the_exact_one():
    weights = {f"w{k}": read_weights(EXACT / f"exact_weights{k}_a.csv") for k in (1, 2)}
    model = Model("y ~ x1 + x2", EXACT / "exact_probit_a.csv", unit="id", weights=weights, family="probit")
    for point in json.loads((EXACT / "exact_probit_a.json").read_text())["points"]:
        assert model.loglik(point["rho"], point["beta"]) == pytest.approx(point["loglik"], abs=0.05)


@pytest.fixture(scope="module")
def katrina(shared):
    """The model, and the reference's results."""
    folder = shared / "reference" / "weights"
    record = json.loads((folder / "katrina.json").read_text())
    weights = {"lag": read_weights(folder / "katrina_weights.csv")}
    model = Model(record["fixture"]["formula"], folder / "katrina.csv", unit="id", weights=weights, family="probit")
    return model, record["reference"]


def rho_first(values):
    return np.roll(values, 1)


@pytest.mark.parametrize("method", ["mcem", "ep"])
def test_katrina_has_the_exact_maximum(katrina, method):
    model, reference = katrina
    target = reference["mle"]
    errors = np.append(target["rho_se"], target["beta_se"])
    fit = model.fit(method, seed=1)
    assert fit.converged
    assert np.abs((fit.summary()["estimate"] - np.append(target["rho"], target["beta"])) / errors).max() < 0.1
    assert_allclose(fit.summary()["se"], errors, rtol=0.05)
    assert fit.loglik == pytest.approx(target["loglik"], abs=0.05)


def test_katrina_has_the_references_posterior_under_its_flat_priors(katrina, shared):
    model, reference = katrina
    target = {name: rho_first(reference["posterior"][name]) for name in ("mean", "sd", "mcse")}
    flat = {term: censar.Prior("Normal", mu=0, sigma=1e4) for term in model.terms[1:]}
    table = shared / "reference" / "weights" / "katrina.csv"
    model = Model(model.formula, table, unit="id", weights=model.origin.weights, family="probit", priors=flat)
    summary = model.fit("gibbs", seed=1, cores=1).summary()
    noise = np.hypot(summary["mcse"], target["mcse"])
    assert summary["converged"].all()
    assert np.abs((summary["estimate"] - target["mean"]) / noise).max() < 3.5
    assert np.abs((summary["se"] - target["sd"]) / (noise / np.sqrt(2))).max() < 3.5


def test_katrina_has_the_references_impacts_on_the_probability(katrina):
    model, reference = katrina
    theta = rho_first(reference["posterior"]["mean"])
    target = reference["posterior"]["impacts_at_mean"]["scaled"]
    fitted = model.fit("ep").fitted
    at_theirs = replace(fitted, result=replace(fitted.result, theta=theta))
    table = impacts.impacts(at_theirs, 0.95, "probability")["estimate"]
    for kind in ("direct", "total"):
        assert_allclose(table.xs(kind, level="impact"), target[kind], rtol=1e-6)


@pytest.mark.parametrize("method", ["mcem", "ep"])
def test_without_effects_the_parts_are_rs_glm_and_lm(shared, method):
    peers = json.loads((shared / "reference" / "weights" / "heckman_2005.json").read_text())["peers"]
    probit = peers["glm_probit"]
    sizes = peers["two_part"]
    table = pd.read_csv(shared / "data" / "paper" / "authors_design.csv.gz").query("year == 2005")
    settings = {"effects": (), "family": "hurdle", "size": SIZE, "transform": "identity", "threshold": 0}
    fit = Model(f"y ~ {SIZE} + alliance", table, **settings).fit(method, seed=1)
    summary = fit.summary()
    assert_allclose(summary["estimate"], [*probit["gamma"], *sizes["beta"], sizes["sigma"]], rtol=0, atol=1e-5)
    noise = 1e-3 if method == "mcem" else 0  # its information is a Monte Carlo mean
    assert_allclose(summary["se"][:-1], [*probit["gamma_se_observed"], *sizes["beta_se"]], rtol=noise, atol=1e-5)
    assert fit.loglik == pytest.approx(sizes["loglik"], abs=1e-5)


def test_compare_ranks_a_hurdle_beside_a_tobit_and_refuses_a_probit():
    table = censar.compare([two_part_fit("tobit"), two_part_fit("hurdle")])
    assert list(table["family"]) == ["hurdle", "tobit"]
    with pytest.raises(censar.InputError, match="cannot be compared"):
        censar.compare([two_part_fit("probit"), two_part_fit("hurdle")])


@pytest.fixture(scope="module")
def year_2005(shared):
    return load_paper(shared / "data" / "paper" / paper.FILE).frame(2005)


def fit_of(table, family="hurdle"):
    return Model(paper.FORMULA, table, family=family).fit("ep", seed=1)


def test_on_real_flows_the_hurdle_fits_the_sizes_that_the_tobit_misses(year_2005):
    hurdle = fit_of(year_2005)
    checks = hurdle.check()
    assert fit_of(year_2005, "tobit").loglik < hurdle.loglik - 150
    assert 0.6 < checks.loc["tiny_flows", "predicted"] / checks.loc["tiny_flows", "observed"] < 1.4
    assert hurdle.size_flags()["flagged"].sum() <= 3


@pytest.mark.slow
def test_the_hurdle_finds_real_flows_that_were_erased_without_a_gross_excess_of_false_flags(shared):
    """Five years give some 200 flags. They can show a power below a quarter, or a false discovery rate near a fifth.

    They cannot show that the rule holds its rate of 0.1. Over all 22 years it does not quite: reports/detection
    measures a power above 0.3 and a rate just under 0.13, to which these bounds add their sampling error.
    """
    panel = load_paper(shared / "data" / "paper" / paper.FILE)
    hits = flags = total = 0
    for year in paper.YEARS[2::4]:
        table = panel.frame(year)
        flows = table.index[table["value"] > 0]
        erased = table.index.isin(np.random.default_rng([year, 0]).choice(flows, len(flows) // 10, replace=False))
        flagged = fit_of(table.assign(value=table["value"].mask(erased, 0))).forensic(fdr=0.1)["flag"] == "under"
        hits += flagged[erased].sum()
        flags += flagged.sum()
        total += erased.sum()
    assert hits >= stats.binom.ppf(0.01, total, 0.3)
    assert flags - hits <= stats.binom.ppf(0.99, flags, 0.13)
