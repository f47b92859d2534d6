"""Sensitivity to the threshold and to the priors, against fitting again."""

import numpy as np
import pytest

import censar
from censar import Prior
from tests.support import oracle


def test_threshold_sensitivity_equals_fitting_at_that_threshold():
    data = censar.data.demo_panel(countries=20, years=1)
    fit = censar.Model(data.formula, data.panel).fit("ep", seed=1)
    direct = censar.Model(data.formula, data.panel, threshold=5000).fit("ep", seed=1)
    row = fit.threshold_sensitivity([5000]).iloc[1]
    before, after = ((each.forensic()["flag"] == "under") & ~fit.forensic()["reported"] for each in (fit, direct))
    assert row["sigma"] == pytest.approx(direct.summary().loc["sigma", "estimate"])
    assert row["jaccard"] == pytest.approx((before & after).sum() / (before | after).sum())
    assert len(fit.threshold_sensitivity([5000], by_pair=True)) == (before | after).sum()
    assert len(fit.threshold_sensitivity()) == 5


def test_prior_sensitivity_finds_the_prior_that_matters():
    assert set(oracle.small_model(3, n=12).fit("gibbs", seed=1).prior_sensitivity()["verdict"]) == {"robust"}
    fit = oracle.small_model(3, n=12, priors={"x2": Prior("Normal", mu=0, sigma=0.25)}).fit("gibbs", seed=1)
    local = fit.prior_sensitivity().loc["x2"]
    doubled = fit.prior_sensitivity({"x2": Prior("Normal", mu=0, sigma=0.25 / np.sqrt(2))}).loc["x2"]
    assert local["verdict"] == doubled["verdict"] == "sensitive"
    assert local["shift"] == pytest.approx(doubled["shift"], rel=0.35)
