"""Models that are hard or impossible to fit: separation, degenerate terms and wild scales."""

import numpy as np
import pytest

import censar
from censar.common.errors import FitWarning
from tests.support import oracle


def test_separation_is_refused_or_left_to_the_prior():
    table, settings, _ = oracle.simulated(3, n=12)
    table["embargo"] = ((table["y"] <= settings["threshold"]) & (table.index % 5 == 0)).astype(float)
    model = censar.Model("y ~ x1 + embargo", table, **settings)
    for method in ("mcem", "ep"):
        with pytest.raises(censar.InputError, match="'embargo', so no maximum-likelihood estimate exists"):
            model.fit(method)
    with pytest.warns(FitWarning) as caught:
        fit = model.fit("gibbs", seed=1)
    assert "'embargo', so the prior decides it" in str(caught[0].message) and "prior decides" in repr(fit)
    assert fit.summary().loc["embargo", "upper"] < 0


@pytest.mark.parametrize(
    ("formula", "level", "message"),
    [
        ("y ~ x1 + C(exporter)", 0, "each exporter a fixed effect.*rho_exporter"),
        ("y ~ x1 + leak", 0, "exactly, so sigma would be 0.*'y'"),
        ("y ~ x1", 1e7, "'y' varies too little for its level"),
    ],
)
def test_degenerate_models_are_refused(formula, level, message):
    table, settings, _ = oracle.simulated(1, n=12, censored=0.3)
    table = table.assign(y=table["y"] + level, leak=2 * table["y"])
    settings["threshold"] = settings["threshold"] + level
    with pytest.raises(censar.InputError, match=message):
        censar.Model(formula, table, **settings)


def test_fixed_effects_can_replace_a_network_effect():
    table, settings, _ = oracle.simulated(1, n=12, censored=0.3, effects=("reciprocity", "importer"))
    assert censar.Model("y ~ x1 + x2 + C(exporter)", table, **settings).fit("ep").converged


@pytest.mark.parametrize("method", ["ep", "gibbs"])
def test_the_largest_level_that_is_allowed_loses_no_accuracy(method):
    table, settings, _ = oracle.simulated(1, n=12, censored=0.3)
    level = 0.9e4 * table["y"][table["y"] > settings["threshold"]].std(ddof=0)
    shifted = settings | {"threshold": settings["threshold"] + level}
    near = censar.Model("y ~ x1 + x2", table, **settings).fit(method, seed=1).summary()
    far = censar.Model("y ~ x1 + x2", table.assign(y=table["y"] + level), **shifted).fit(method, seed=1).summary()
    assert ((far["estimate"] - near["estimate"]) / near["se"]).drop("Intercept").abs().max() < 0.1
    np.testing.assert_allclose(far["se"].drop("Intercept"), near["se"].drop("Intercept"), rtol=0.1)


@pytest.mark.parametrize("method", ["mcem", "ep", "gibbs"])
def test_wild_scales_only_rescale_the_estimates(method):
    table, settings, _ = oracle.simulated(1, n=12)
    tame = censar.Model("y ~ x1 + x2", table, **settings).fit(method, seed=1)
    table = table.assign(x1=table["x1"] * 1e13, x2=table["x2"] * 1e-9, y=table["y"] * 1e6)
    wild = censar.Model("y ~ x1 + x2", table, **settings | {"threshold": settings["threshold"] * 1e6}).fit(
        method, seed=1
    )
    scale = np.array([1, 1, 1, 1e6, 1e-7, 1e15, 1e6])
    assert wild.converged
    assert np.abs((wild.summary()["estimate"] / scale - tame.summary()["estimate"]) / tame.summary()["se"]).max() < 0.1
    assert wild.forensic()["pi"].corr(tame.forensic()["pi"]) > 0.999
