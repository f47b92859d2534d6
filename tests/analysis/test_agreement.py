"""The cross-check passes for the right reasons, and can fail."""

import censar
from censar import Prior
from tests.support import oracle


def test_crosscheck_explains_the_edge_and_can_fail():
    design = {"n": 25, "rho": (0.1, 0.45, 0.448), "censored": 0.7}
    model = oracle.small_model(1, **design)
    maximum = model.fit("ep")
    on_level = censar.crosscheck(maximum, model.fit("gibbs", seed=1))
    assert on_level.attrs["passed"] and abs(on_level.loc["rho_importer", "expected"]) < 0.2
    flat = oracle.small_model(1, prior_on="intercept", **design)
    check = censar.crosscheck(maximum, flat.fit("gibbs", seed=1))
    assert check.attrs["passed"] and "near the edge" in check.loc["rho_importer", "note"]
    assert "near the edge" not in check.loc["sigma", "note"]
    pulled = oracle.small_model(1, priors={"x1": Prior("Normal", mu=0.8, sigma=0.05)}, **design).fit("gibbs", seed=1)
    check = censar.crosscheck(pulled, maximum)
    assert not check.attrs["passed"] and check.loc["x1", "verdict"] == "fail" and check.loc["x1", "difference"] > 1
