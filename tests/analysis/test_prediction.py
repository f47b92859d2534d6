"""Prediction against dense simulation, and its warning."""

import warnings

import numpy as np
import pandas as pd
import pytest

import censar
from censar.analysis import replicates
from tests.support import oracle
from tests.support.hurdles import two_part_fit, two_part_flows
from tests.support.models import CASES


@pytest.mark.parametrize("grand_mean", ["free", "held"])
def test_prediction_matches_dense_simulation(grand_mean):
    fit = oracle.small_model(1, n=12, censored=0.3).fit("gibbs", seed=1)
    new, rng, z = oracle.simulated(9, n=7)[0].drop(columns="y"), np.random.default_rng(0), []
    X = np.column_stack([np.ones(42), new[["x1", "x2"]]])
    for theta, own, _ in fit.fitted.draws.thinned(400).each(oracle.equation_of(fit)):
        draws = np.linalg.solve(
            oracle.operator(theta[:3], 7), (X @ theta[3:-1] + theta[-1] * rng.normal(size=(100, 42))).T
        )
        z.append(draws - (draws.mean(axis=0) - own.mean()) * (grand_mean == "held"))
    z, table = np.hstack(z), fit.predict(new, quantiles=[0.9], grand_mean=grand_mean)
    np.testing.assert_allclose(table["probability"], (z > fit.model.threshold).mean(axis=1), atol=0.01)
    flows = table["probability"].to_numpy() > 0.1
    np.testing.assert_allclose((z < table[["q90"]].to_numpy()).mean(axis=1)[flows], 0.9, atol=0.006)


def test_a_held_level_warns_of_a_counterfactual_and_its_advice_works():
    table = pd.read_csv(CASES / "predict-counterfactual" / "flows.csv")
    fit = censar.Model("value ~ log(dist)", table).fit("ep", seed=1)
    far = table.assign(dist=1000 * table["dist"])
    with pytest.warns(censar.FitWarning, match=r'move the mean of X beta.* about -\d.*grand_mean="free"'):
        fit.predict(far)
    with warnings.catch_warnings():
        warnings.simplefilter("error", censar.FitWarning)
        assert fit.predict(table)["probability"].mean() == pytest.approx((table["value"] > 0).mean(), abs=0.05)
        assert fit.predict(far, grand_mean="free")["probability"].mean() < 0.01


def test_a_hurdles_prediction_matches_its_replicates():
    fit = two_part_fit()
    predicted = fit.predict(two_part_flows(), quantiles=[0.7, 0.95])
    flows = np.nan_to_num(np.exp(replicates.of_fit(fit.fitted)))
    assert (flows > 0).mean() == pytest.approx(predicted["probability"].mean(), abs=0.005)
    for name, share in (("q70", 0.3), ("q95", 0.05)):
        above = (flows > predicted[name].to_numpy())[:, predicted[name] > 0]
        assert above.mean() == pytest.approx(share, abs=0.01)
