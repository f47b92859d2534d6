"""`Model.from_draws`: a user's own draws give the same tables as censar's, and wrong draws are refused."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import censar
from censar.inference.compat import inference_data
from tests.support import oracle


@pytest.fixture(scope="module")
def gibbs():
    return oracle.small_model(3, n=10, unknown=0.1).fit("gibbs", seed=1)


@pytest.fixture
def groups(gibbs):
    """Gibbs's draws, laid out as ``pm.sample`` gives those of the plain model."""
    names = ("posterior", "latent", "observed_data")
    copies = {name: xr.Dataset(dict(gibbs.idata[name].data_vars)).copy(deep=True) for name in names}
    diverging = xr.zeros_like(copies["posterior"]["sigma"], bool)
    return {
        "posterior": copies["posterior"].merge(copies["latent"]),
        "observed_data": copies["observed_data"],
        "sample_stats": xr.Dataset({"diverging": diverging}),
    }


def test_the_same_draws_give_the_same_tables_in_any_order_and_after_saving(gibbs, groups, tmp_path):
    backwards = slice(None, None, -1)
    groups["posterior"] = groups["posterior"].isel(term=backwards, latent_dyad=backwards).transpose("draw", ...)
    fit = gibbs.model.from_draws(inference_data(groups), seed=1)
    fit.save(tmp_path / "own.nc")
    for each in (fit, censar.load(tmp_path / "own.nc")):
        assert each.converged and "made outside censar" in repr(each)
        pd.testing.assert_frame_equal(each.summary(), gibbs.summary())
        pd.testing.assert_frame_equal(each.forensic(), gibbs.forensic(), atol=1e-6)
        with pytest.raises(censar.InputError, match="priors of your own draws"):
            each.prior_sensitivity()
        with pytest.raises(censar.InputError, match="priors of your own draws"):
            each.threshold_sensitivity()
    assert not hasattr(fit.idata, "log_prior") and not hasattr(fit.predictive(8), "prior")
    assert list(censar.collect([fit]).coefficients["term"]) == list(fit.model.terms)


def test_divergences_and_stuck_chains_are_reported(gibbs, groups):
    groups["sample_stats"]["diverging"][1, 5] = True
    groups["posterior"]["sigma"][0] += 1
    with pytest.warns(censar.FitWarning, match="1 of the draws diverged.*R-hat of sigma"):
        fit = gibbs.model.from_draws(inference_data(groups))
    assert not fit.summary()["converged"].any()


def with_value(name, value):
    def change(posterior):
        posterior[name][2, 4] = value
        return posterior

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: p.drop_vars("z"), "no variable 'z'"),
        (lambda p: p.drop_vars("rho"), "no variable 'rho'.*pm.do"),
        (lambda p: p.isel(chain=0), r"must have the dimensions.*chain=\[0\]"),
        (lambda p: p.isel(draw=slice(3)), "4 or more draws"),
        (lambda p: p.assign_coords(term=["Intercept", "x1", "x3"]), "'beta' lacks 'x2', and has 'x3'"),
        (lambda p: p.isel(latent_dyad=slice(1, None)), "'z' lacks 'c00 → c0"),
        (lambda p: p.assign_coords(draw=p["draw"] + 1), "sample_stats lacks"),
        (with_value("beta", np.nan), "'beta' is not finite in chain 2, draw 4"),
        (with_value("rho", 0.4), "not admissible.*in chain 2, draw 4"),
        (with_value("z", 100), "c00 → c0. lies above the threshold in chain 2, draw 4"),
    ],
)
def test_wrong_draws_are_refused(gibbs, groups, change, message):
    with pytest.raises(censar.InputError, match=message):
        gibbs.model.from_draws(inference_data(groups | {"posterior": change(groups["posterior"])}))


def test_other_flows_and_other_objects_are_refused(gibbs, groups):
    groups["observed_data"]["y"][3] += 0.01
    with pytest.raises(censar.InputError, match="fitted to another value for c00"):
        gibbs.model.from_draws(inference_data(groups))
    with pytest.raises(censar.InputError, match="this DataFrame has none"):
        gibbs.model.from_draws(gibbs.trace)


def test_a_hurdles_draws_hold_both_parts():
    table, settings, _ = oracle.simulated(1, n=12, censored=0.4)
    model = censar.Model("y ~ x1 + x2", table, family="hurdle", **settings)
    gibbs = model.fit("gibbs", seed=1)
    posterior = xr.Dataset({**gibbs.idata["posterior"].data_vars, **gibbs.idata["latent"].data_vars})
    fit = model.from_draws(inference_data({"posterior": posterior}), seed=1)
    pd.testing.assert_frame_equal(fit.summary(), gibbs.summary())
    with pytest.raises(censar.InputError, match="no variable 'size_beta'"):
        model.from_draws(inference_data({"posterior": posterior.drop_vars("size_beta")}))
    with pytest.raises(censar.InputError, match="lies below its bound"):
        model.from_draws(inference_data({"posterior": posterior.assign(z=-abs(posterior["z"]))}))
